//! A result as JSON, byte for byte as its `Serialize` gives it, in half the time. Every run is published this way.
//!
//! The test builds a result with every field, so it does not compile until a new field has been thought of here.

use super::{Amount, Properties, RunResult};
use crate::json::Object;

impl RunResult {
    /// Appends what `serde_json::to_writer` would.
    ///
    /// # Errors
    /// As `serde_json::to_writer`.
    pub fn write_json(&self, out: &mut Vec<u8>) -> serde_json::Result<()> {
        let mut object = Object::new(out);
        object.field("schema", &self.schema)?;
        object.text("id", &self.id)?;
        object.field("time", &self.time)?;
        object.text("lab", &self.lab)?;
        object.text("instrument", &self.instrument)?;
        object.text("method", &self.method)?;
        object.text("method_version", &self.method_version)?;
        object.text("method_hash", &self.method_hash)?;
        object.text("kind", self.kind.as_str())?;
        object.field("sample", &self.sample)?;
        object.field("material", &self.material)?;
        object.unless_none("study", &self.study)?;
        object.unless_none("stream", &self.stream)?;
        object.unless_none("operator", &self.operator)?;
        object.field("revision", &self.revision)?;
        object.text("status", self.status.as_str())?;
        object.field("usable", &self.usable)?;
        object.field("calibration", &self.calibration)?;
        object.field("raw_total", &self.raw_total)?;
        if self.acid_gas_free {
            object.field("acid_gas_free", &true)?;
        }
        write_amounts(&self.results, object.key("results"))?;
        object.unless_none("reference", &self.reference)?;
        if let Some(properties) = &self.properties {
            write_properties(properties, object.key("properties"))?;
        }
        object.unless_empty("factors", &self.factors)?;
        object.unless_empty("curves", &self.curves)?;
        object.unless_empty("single_point_errors", &self.single_point_errors)?;
        object.unless_empty("linearity", &self.linearity)?;
        object.unless_none("heavies", &self.heavies)?;
        object.unless_empty("unknown_peaks", &self.unknown_peaks)?;
        object.unless_empty("drift", &self.drift)?;
        object.unless_empty("certificates", &self.certificates)?;
        object.unless_empty("specifications", &self.specifications)?;
        object.field("findings", &self.findings)?;
        object.unless_none("correction", &self.correction)?;
        object.end()
    }
}

fn write_amounts(amounts: &[Amount], out: &mut Vec<u8>) -> serde_json::Result<()> {
    out.push(b'[');
    for (index, amount) in amounts.iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        let mut object = Object::new(out);
        object.text("component", &amount.component)?;
        object.field("value", &amount.value)?;
        object.text("reported", &amount.reported)?;
        object.text("unit", &amount.unit)?;
        object.unless_none("mg_m3", &amount.mg_m3)?;
        object.unless_none("final", &amount.final_reported)?;
        object.unless_none("final_value", &amount.final_value)?;
        object.unless_none("recovery_percent", &amount.recovery_percent)?;
        object.unless_none("u", &amount.u)?;
        object.unless_none("u_repeatability", &amount.u_repeatability)?;
        object.unless_none("u_mg_m3", &amount.u_mg_m3)?;
        object.unless_none("u_final", &amount.u_final)?;
        object.end()?;
    }
    out.push(b']');
    Ok(())
}

fn write_properties(properties: &Properties, out: &mut Vec<u8>) -> serde_json::Result<()> {
    let mut object = Object::new(out);
    object.field("gross_mj_m3", &properties.gross_mj_m3)?;
    object.field("net_mj_m3", &properties.net_mj_m3)?;
    object.field("wobbe_mj_m3", &properties.wobbe_mj_m3)?;
    object.field("net_wobbe_mj_m3", &properties.net_wobbe_mj_m3)?;
    object.field("gross_kj_mol", &properties.gross_kj_mol)?;
    object.field("gross_mj_kg", &properties.gross_mj_kg)?;
    object.field("density_kg_m3", &properties.density_kg_m3)?;
    object.field("relative_density", &properties.relative_density)?;
    object.field("compression_factor", &properties.compression_factor)?;
    object.field("molar_mass", &properties.molar_mass)?;
    object.field("combustion_c", &properties.combustion_c)?;
    object.field("metering_c", &properties.metering_c)?;
    object.field("pressure_kpa", &properties.pressure_kpa)?;
    if let Some(uncertainty) = &properties.uncertainty {
        object.field("u_gross_mj_m3", &uncertainty.u_gross_mj_m3)?;
        object.field("u_net_mj_m3", &uncertainty.u_net_mj_m3)?;
        object.field("u_wobbe_mj_m3", &uncertainty.u_wobbe_mj_m3)?;
        object.field("u_net_wobbe_mj_m3", &uncertainty.u_net_wobbe_mj_m3)?;
        object.field("u_gross_kj_mol", &uncertainty.u_gross_kj_mol)?;
        object.field("u_gross_mj_kg", &uncertainty.u_gross_mj_kg)?;
        object.field("u_density_kg_m3", &uncertainty.u_density_kg_m3)?;
        object.field("u_relative_density", &uncertainty.u_relative_density)?;
    }
    object.end()
}

#[cfg(test)]
mod tests {
    use jiff::Timestamp;
    use serde_json::{from_value, json};

    use super::*;
    use crate::alarm::Move;
    use crate::finding::{Code, Finding};
    use crate::method::Library;
    use crate::result::{Factor, Heavies, Linearity, PropertyUncertainties, Reference, Status};
    use crate::run::{Kind, Peak, Run};
    use crate::working::Working;

    fn with_every_field(text: &str) -> RunResult {
        let label = |suffix: &str| crate::Text::from(format!("{text}{suffix}"));
        let amount = Amount {
            component: label("a"),
            value: Some(f64::NAN),
            reported: label("b"),
            unit: label("c"),
            mg_m3: Some(1e-30),
            final_reported: Some(label("d")),
            final_value: Some(-0.0),
            recovery_percent: Some(99.5),
            u: Some(0.1),
            u_repeatability: Some(0.2),
            u_mg_m3: Some(0.3),
            u_final: Some(0.4),
        };
        let properties = Properties {
            gross_mj_m3: 1.5,
            net_mj_m3: 2.5,
            wobbe_mj_m3: 3.5,
            net_wobbe_mj_m3: 4.5,
            gross_kj_mol: 5.5,
            gross_mj_kg: 6.5,
            density_kg_m3: 7.5,
            relative_density: 8.5,
            compression_factor: 9.5,
            molar_mass: 10.5,
            combustion_c: 11.5,
            metering_c: 12.5,
            pressure_kpa: 13.5,
            uncertainty: Some(PropertyUncertainties {
                u_gross_mj_m3: 14.5,
                u_net_mj_m3: 15.5,
                u_wobbe_mj_m3: 16.5,
                u_net_wobbe_mj_m3: 17.5,
                u_gross_kj_mol: 18.5,
                u_gross_mj_kg: 19.5,
                u_density_kg_m3: 20.5,
                u_relative_density: 21.5,
            }),
        };
        let moved =
            Move { component: label("e"), material: None, from: 1.0, to: 2.0, limit: None, has_recovered: false };
        let curve = json!({
            "component": "v", "function": "linear", "parameters": [], "u_parameters": [],
            "residual_sum": 1.0, "goodness_of_fit": 1.0, "is_accepted": true, "points": []
        });
        let verdict = json!({
            "name": "y", "stream": "z", "rule": "simple", "alarm_after": 1, "clear_after": 5, "verdict": "conforms",
            "limits": []
        });
        RunResult {
            schema: 1,
            id: label("f"),
            time: Timestamp::constant(1_700_000_000, 5_000),
            lab: label("g"),
            instrument: label("h"),
            method: label("i"),
            method_version: label("j"),
            method_hash: label("k"),
            kind: Kind::Control,
            sample: Some(label("l")),
            material: Some(label("m")),
            study: Some(label("n")),
            stream: Some(label("o")),
            operator: Some(label("p")),
            revision: 2,
            status: Status::Suspect,
            usable: false,
            awaits_injection: true,
            calibration: vec![label("q")],
            raw_total: Some(100.0),
            acid_gas_free: true,
            results: vec![amount, Amount::default()],
            reference: Some(Reference { temperature_c: 20.0, pressure_kpa: 101.325, molar_volume_l_mol: 24.0 }),
            properties: Some(properties),
            factors: vec![Factor { component: label("r"), channel: None, factor: 0.1 }],
            curves: vec![from_value(curve).unwrap()],
            single_point_errors: vec![from_value(json!({ "run": "w", "components": [] })).unwrap()],
            linearity: vec![from_value::<Linearity>(json!({ "component": "s", "points": [] })).unwrap()],
            heavies: Some(Heavies { fractions: Vec::new(), molar_mass: 92.0 }),
            unknown_peaks: vec![Peak::default()],
            drift: vec![moved],
            certificates: vec![from_value(json!({ "cylinder": "x", "edition": 1, "is_injected": true })).unwrap()],
            specifications: vec![from_value(verdict).unwrap()],
            findings: vec![Finding::note(Code::Air, text)],
            correction: Some(from_value(json!({ "who": "t", "why": "u", "time": "2026-03-02T08:00:00Z" })).unwrap()),
            working: Working::default(),
        }
    }

    #[test]
    fn it_writes_what_serde_does() {
        let library = Library::new(&[]).unwrap();
        let mut results = vec![RunResult::empty(&Run::default(), library.get("generic").unwrap())];
        results.extend((0..128).map(char::from).chain(['北']).map(|letter| with_every_field(&letter.to_string())));
        for result in results {
            let mut written = Vec::new();
            result.write_json(&mut written).unwrap();
            assert_eq!(String::from_utf8(written).unwrap(), serde_json::to_string(&result).unwrap());
        }
    }
}

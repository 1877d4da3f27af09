//! What makes two runs the same run, and the same content.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::{Reading, Run};
use crate::Text;

/// Identifies a run.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, schemars::JsonSchema)]
pub struct RunKey {
    pub lab: Text,
    pub instrument: Text,
    #[schemars(with = "crate::time::Rfc3339")]
    pub time: Timestamp,
    pub id: Text,
}

/// A hash of a run's content apart from its id, whatever the spacing, key order or zone of its JSON.
///
/// The history stores it and derived ids are made of it, so it must never change for a run that it covers today.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Digest(pub u64);

impl Digest {
    /// The id of a run that came without one. Identical rows of one file count their `occurrence` from 1.
    pub fn derived_id(self, occurrence: u32) -> Text {
        match occurrence {
            0 | 1 => smol_str::format_smolstr!("{:016x}", self.0),
            _ => smol_str::format_smolstr!("{:016x}-{occurrence}", self.0),
        }
    }
}

/// The Kafka key of an instrument's runs and results.
pub fn partition_key(lab: &str, instrument: &str) -> String {
    [lab, "/", instrument].concat()
}

/// The bytes that a digest hashes: each field that is present, after its tag. An absent field adds nothing, so a field
/// that is added to runs later leaves earlier digests alone.
struct Canonical(Vec<u8>);

impl Canonical {
    fn text(&mut self, tag: u8, text: Option<&str>) {
        if let Some(text) = text {
            self.0.push(tag);
            self.0.extend_from_slice(text.as_bytes());
            self.0.push(0xff);
        }
    }

    fn number(&mut self, tag: u8, number: Option<f64>) {
        if let Some(number) = number {
            self.0.push(tag);
            self.0.extend_from_slice(&number.to_le_bytes());
        }
    }

    fn json(&mut self, tag: u8, value: &impl Serialize) {
        let mut value = serde_json::to_value(value).unwrap_or_default();
        value.sort_all_objects();
        let json = value.to_string();
        if json != "{}" {
            self.text(tag, Some(&json));
        }
    }
}

fn sorted_by_name<T>(amounts: &[(Text, T)]) -> Vec<&(Text, T)> {
    let mut sorted: Vec<_> = amounts.iter().collect();
    sorted.sort_by(|a, b| a.0.cmp(&b.0));
    sorted
}

impl Run {
    pub fn key(&self) -> RunKey {
        RunKey { lab: self.lab.clone(), instrument: self.instrument.clone(), time: self.time, id: self.id.clone() }
    }

    pub fn digest(&self) -> Digest {
        let mut out = Canonical(Vec::with_capacity(1024));
        out.0.extend_from_slice(&self.time.as_microsecond().to_le_bytes());
        for (tag, text) in (1..).zip([&self.lab, &self.instrument, &self.method, self.kind.as_str()]) {
            out.text(tag, Some(text));
        }
        let labels = [
            &self.sample,
            &self.material,
            &self.study,
            &self.stream,
            &self.operator,
            &self.unit,
            &self.incomplete,
            &self.fault,
        ];
        for (tag, label) in (10..).zip(labels) {
            out.text(tag, label.as_deref());
        }
        out.number(30, self.raw_total);
        for peak in &self.peaks {
            out.0.push(40);
            out.text(41, peak.component.as_deref());
            out.text(42, peak.channel.as_deref());
            for (tag, number) in
                (43..).zip([peak.rt, peak.area, peak.height, peak.width, peak.attenuation, peak.valley])
            {
                out.number(tag, number);
            }
        }
        for (name, reading) in sorted_by_name(&self.values.0) {
            out.text(60, Some(name));
            match *reading {
                Reading::Value(value) => out.number(61, Some(value)),
                Reading::Below(limit) => out.number(62, Some(limit)),
                Reading::NotDetected => {}
            }
        }
        for (name, certified) in sorted_by_name(&self.standard.0) {
            out.text(70, Some(name));
            out.number(71, Some(certified.value));
        }
        if let Some(conditions) = &self.conditions {
            out.json(80, conditions);
        }
        if !self.info.is_empty() {
            out.json(81, &self.info);
        }
        if let Some(uncertainty) = &self.uncertainty.0 {
            // Stored digests count it among the fields that are kept but not used.
            let mut extra = self.extra.clone();
            extra.insert("uncertainty".to_owned(), (**uncertainty).clone());
            out.json(82, &extra);
        } else if !self.extra.is_empty() {
            out.json(82, &self.extra);
        }
        Digest(xxh3_64(&out.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn digest(json: &str) -> Digest {
        Run::from_json(json.as_bytes()).unwrap().digest()
    }

    #[test]
    fn an_uncertainty_counts_as_it_does_in_stored_digests() {
        let json =
            r#"{"time":"2026-03-02T08:00:00Z","lab":"a","instrument":"b","method":"m","z":1,"uncertainty":"±2 %"}"#;
        let mut as_unused_field = Run::from_json(json.as_bytes()).unwrap();
        as_unused_field.uncertainty = Default::default();
        assert_ne!(digest(json), as_unused_field.digest());
        as_unused_field.extra.insert("uncertainty".to_owned(), "±2 %".into());
        assert_eq!(digest(json), as_unused_field.digest());
    }

    #[test]
    fn spelling_is_not_content() {
        let run = r#"{"time":"2026-03-02T08:00:00+08:00","lab":"a","instrument":"b","method":"m","values":{"x":1,"y":2.50},"note":{"p":1,"q":2}}"#;
        let respelt = r#"{ "note":{"q":2,"p":1}, "schema":1, "kind":"sample", "values":{"y":2.5,"x":1.0}, "conditions":{},
            "method":"m", "instrument":"b", "lab":"a", "time":"2026-03-02T00:00:00Z", "sample":null }"#;
        assert_eq!(digest(run), digest(respelt));
        for (old, new) in [("2.50", "2.51"), ("2.50", "\"<2.5\""), ("\"q\":2", "\"q\":3"), ("08:00:00", "08:00:01")] {
            assert_ne!(digest(run), digest(&run.replace(old, new)), "{new}");
        }
    }
}

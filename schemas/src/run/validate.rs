//! From JSON to a run that the processors can trust, or to the reason why not.

use serde::Deserialize;

use super::{Conditions, Peak, Reading, Run, plain};
use crate::rejection::{Reason, Refusal};
use crate::wording::{quoted, with_suggestion};
use crate::{SCHEMA_VERSION, Text};

/// The size limit of a run's JSON. Kafka's brokers take about a megabyte by default, and a run may have to be forwarded.
pub const MAX_RUN_BYTES: usize = 900_000;
pub const MAX_PEAKS: usize = 5_000;
/// The limit for `values`, and separately for `standard`.
pub const MAX_COMPONENTS: usize = 500;
/// The size limit of an id, a name or any other label.
pub const MAX_LABEL_BYTES: usize = 256;
/// Keeps sums and products of a run's figures finite.
const MAX_MAGNITUDE: f64 = 1e30;

impl Run {
    /// Reads and checks one run. Its `id` is empty if it came without one.
    ///
    /// # Errors
    /// A refusal that names the field, the cause and the cure.
    pub fn from_json(bytes: &[u8]) -> Result<Self, Refusal> {
        if bytes.len() > MAX_RUN_BYTES {
            let message =
                format!("{} bytes, where a run may have {MAX_RUN_BYTES}; send one run a message", bytes.len());
            return Err(Refusal::new(Reason::TooLarge, message));
        }
        let text = std::str::from_utf8(bytes).map_err(|error| {
            Refusal::new(Reason::Malformed, format!("byte {} is not UTF-8; send JSON in UTF-8", error.valid_up_to()))
        })?;
        let text = text.trim_start_matches('\u{feff}');
        let run = match plain::read(text) {
            Some(run) => run,
            None => serde_json::from_str(text).map_err(|error| explain(text, &error))?,
        };
        run.validate()?;
        Ok(run)
    }

    /// Checks what the types alone can't.
    ///
    /// # Errors
    /// A refusal that names the field, the cause and the cure.
    pub fn validate(&self) -> Result<(), Refusal> {
        check_version(self.schema)?;
        for (field, text) in [("lab", &self.lab), ("instrument", &self.instrument), ("method", &self.method)] {
            if text.trim().is_empty() {
                return Err(Refusal::invalid(field, "is empty; every run needs a lab, an instrument and a method"));
            }
        }
        self.check_sizes()?;
        if !self.peaks.is_empty() && !self.values.is_empty() {
            return Err(Refusal::invalid("values", "the run has both peaks and values; send one of them"));
        }
        for (index, peak) in self.peaks.iter().enumerate() {
            peak.validate().map_err(|refusal| refusal.inside(&format!("peaks[{index}]")))?;
        }
        for (name, reading) in &self.values.0 {
            let checked = match *reading {
                Reading::Value(value) => check(name, Some(value), Sign::Any),
                Reading::Below(limit) => check(name, Some(limit), Sign::Positive),
                Reading::NotDetected => Ok(()),
            };
            checked.map_err(|refusal| refusal.inside("values"))?;
        }
        for (name, certified) in &self.standard.0 {
            check(name, Some(certified.value), Sign::NotNegative).map_err(|refusal| refusal.inside("standard"))?;
        }
        check("raw_total", self.raw_total, Sign::Any)?;
        if let Some(conditions) = &self.conditions {
            conditions.validate().map_err(|refusal| refusal.inside("conditions"))?;
        }
        Ok(())
    }

    fn check_sizes(&self) -> Result<(), Refusal> {
        let too_large = |field: &str, message: String| Err(Refusal::new(Reason::TooLarge, message).at(field));
        let counts = [
            ("peaks", self.peaks.len(), MAX_PEAKS),
            ("values", self.values.0.len(), MAX_COMPONENTS),
            ("standard", self.standard.0.len(), MAX_COMPONENTS),
        ];
        for (field, count, max) in counts {
            if count > max {
                return too_large(field, format!("has {count} entries, where a run may have {max}; send fewer"));
            }
        }
        if let Some((field, label)) = self.labels().find(|(_, label)| label.len() > MAX_LABEL_BYTES) {
            let message = format!("{} is longer than {MAX_LABEL_BYTES} bytes; put long text in `info`", quoted(label));
            return too_large(field, message);
        }
        Ok(())
    }

    /// Every label in the run, with the name of its field.
    fn labels(&self) -> impl Iterator<Item = (&'static str, &Text)> {
        let required =
            [("id", &self.id), ("lab", &self.lab), ("instrument", &self.instrument), ("method", &self.method)];
        let optional = [
            ("sample", &self.sample),
            ("material", &self.material),
            ("study", &self.study),
            ("stream", &self.stream),
            ("operator", &self.operator),
            ("unit", &self.unit),
            ("incomplete", &self.incomplete),
            ("fault", &self.fault),
        ];
        let of_peaks = self.peaks.iter().flat_map(|peak| [("peaks", &peak.component), ("peaks", &peak.channel)]);
        let present = optional.into_iter().chain(of_peaks).filter_map(|(field, label)| Some((field, label.as_ref()?)));
        let of_values = self.values.0.iter().map(|(name, _)| ("values", name));
        let of_standard = self.standard.0.iter().map(|(name, _)| ("standard", name));
        required.into_iter().chain(present).chain(of_values).chain(of_standard)
    }
}

impl Peak {
    /// # Errors
    /// A refusal that names the field, the cause and the cure.
    pub fn validate(&self) -> Result<(), Refusal> {
        if self.area.is_none() && self.height.is_none() {
            let peak = self.component.as_deref().map_or_else(|| "the peak".to_owned(), quoted);
            return Err(Refusal::invalid(
                "area",
                format!("{peak} has no area and no height; give one, or leave the peak out"),
            ));
        }
        check("area", self.area, Sign::Any)?;
        check("height", self.height, Sign::Any)?;
        check("valley", self.valley, Sign::Any)?;
        check("rt", self.rt, Sign::NotNegative)?;
        check("width", self.width, Sign::NotNegative)?;
        check("attenuation", self.attenuation, Sign::Positive)
    }
}

impl Conditions {
    fn validate(&self) -> Result<(), Refusal> {
        check("sample_mass_g", self.sample_mass_g, Sign::Positive)?;
        // A blank has no internal standard.
        check("istd_mass_g", self.istd_mass_g, Sign::NotNegative)?;
        check("istd_percent", self.istd_percent, Sign::NotNegative)?;
        check("pressure_kpa", self.pressure_kpa, Sign::Positive)?;
        check("ambient_kpa", self.ambient_kpa, Sign::Positive)?;
        check("dilution", self.dilution, Sign::Positive)?;
        match self.istd_percent {
            Some(percent) if percent > 100.0 => {
                Err(Refusal::invalid("istd_percent", format!("{percent} is over 100; give mass %")))
            }
            _ => Ok(()),
        }
    }
}

#[derive(Clone, Copy)]
enum Sign {
    Any,
    NotNegative,
    Positive,
}

fn check(field: &str, number: Option<f64>, sign: Sign) -> Result<(), Refusal> {
    match number {
        Some(number) if !(number > 0.0 && number <= MAX_MAGNITUDE) => check_unusual(field, number, sign),
        _ => Ok(()),
    }
}

#[cold]
fn check_unusual(field: &str, number: f64, sign: Sign) -> Result<(), Refusal> {
    let cause = match sign {
        _ if !number.is_finite() || number.abs() > MAX_MAGNITUDE => {
            format!("{number:e} is beyond ±{MAX_MAGNITUDE:e}")
        }
        Sign::NotNegative | Sign::Positive if number < 0.0 => format!("{number} is negative"),
        Sign::Positive if number == 0.0 => "is 0".to_owned(),
        _ => return Ok(()),
    };
    Err(Refusal::invalid(field, format!("{cause}; correct it and send the run again")))
}

fn check_version(schema: u32) -> Result<(), Refusal> {
    if (1..=SCHEMA_VERSION).contains(&schema) {
        return Ok(());
    }
    let message = format!("schema {schema} is not known here; send schema {SCHEMA_VERSION}, or upgrade assayline");
    Err(Refusal::new(Reason::Schema, message))
}

/// Parses a second time to find the field at fault, so that good runs don't pay for the bookkeeping.
fn explain(text: &str, error: &serde_json::Error) -> Refusal {
    #[derive(Deserialize)]
    struct Versioned {
        schema: u32,
    }
    if let Ok(run) = serde_json::from_str::<Versioned>(text)
        && let Err(unknown_version) = check_version(run.schema)
    {
        return unknown_version;
    }
    let traced = serde_path_to_error::deserialize::<_, Run>(&mut serde_json::Deserializer::from_str(text));
    let field = traced.err().map(|error| error.path().to_string()).filter(|path| path != "." && !path.contains('?'));
    let message = error.to_string();
    let cause: String =
        message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause).chars().take(300).collect();

    let mut refusal = if error.is_data() {
        match cause.strip_prefix("missing field ") {
            Some(name) => Refusal::invalid(
                name.trim_matches('`'),
                "is missing; every run needs a time, a lab, an instrument and a method",
            ),
            None => Refusal::new(Reason::Invalid, with_suggestion(&cause.replace("expected f64", "expected a number"))),
        }
    } else if error.is_eof() && !text.trim().is_empty() {
        Refusal::new(
            Reason::Malformed,
            format!("the JSON is cut off at character {}; send the whole run", error.column()),
        )
    } else if field.is_some() && stopped_at_non_finite(text, error) {
        Refusal::new(Reason::Invalid, "NaN and Infinity are not numbers; send a number, or leave the field out")
    } else {
        Refusal::new(
            Reason::Malformed,
            format!("not JSON: {cause} at character {}; send one JSON object a run", error.column()),
        )
    };
    refusal.field = refusal.field.or(field);
    refusal
}

/// Whether the parser stopped at `NaN` or `Infinity`. It takes the `n` of `nan` for the start of `null`, and stops at `an`.
fn stopped_at_non_finite(text: &str, error: &serde_json::Error) -> bool {
    let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
    let rest = line.as_bytes().get(error.column().saturating_sub(1)..).unwrap_or_default();
    [&b"NaN"[..], b"Inf", b"an", b"inf"].iter().any(|word| rest.starts_with(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(fields: &str) -> Result<Run, Refusal> {
        Run::from_json(
            format!(r#"{{"time":"2026-03-02T08:00:00Z","lab":"a","instrument":"b","method":"m",{fields}}}"#).as_bytes(),
        )
    }

    #[test]
    fn each_fault_is_named() {
        let cases = [
            (r#""peaks":[{"area":1},{"area":NaN}]"#, "peaks[1].area: NaN and Infinity are not numbers"),
            (r#""peaks":[{"area":-Infinity}]"#, "peaks[0].area: NaN and Infinity"),
            (r#""values":{"methane":"NaN"}"#, "values.methane: \"NaN\" is not a number"),
            (r#""values":{"methane":1e300}"#, "values.methane: 1e300 is beyond"),
            (r#""peaks":[{"component":"ethane"}]"#, "peaks[0].area: \"ethane\" has no area and no height"),
            (r#""conditions":{"sample_mass_g":-1}"#, "conditions.sample_mass_g: -1 is negative"),
            (
                r#""conditions":{"sampled":"2026-03-02 08:00"}"#,
                "conditions.sampled: \"2026-03-02 08:00\" has no time zone",
            ),
            (r#""kind":"calibraton""#, "did you mean `calibration`?"),
            (r#""schema":2,"peaks":"another form""#, "schema 2 is not known here"),
            (r#""peaks":[{"area":1}],"values":{"x":1}"#, "both peaks and values"),
        ];
        for (fields, expected) in cases {
            let message = with(fields).unwrap_err().to_string();
            assert!(message.contains(expected), "{fields}: {message}");
        }
    }

    #[test]
    fn limits_of_size_and_nesting_are_refused() {
        let peaks = |count| format!(r#""peaks":[{}]"#, vec![r#"{"area":1}"#; count].join(","));
        assert!(with(&peaks(MAX_PEAKS)).is_ok());
        assert_eq!(with(&peaks(MAX_PEAKS + 1)).unwrap_err().reason, Reason::TooLarge);
        assert_eq!(with(&format!(r#""sample":"{}""#, "x".repeat(257))).unwrap_err().reason, Reason::TooLarge);
        assert_eq!(with(&format!(r#""x":{}"#, "[".repeat(100_000))).unwrap_err().reason, Reason::Malformed);
    }

    #[test]
    fn nulls_numbers_as_labels_and_unknown_fields_are_taken() {
        let run = with(r#""id":42,"peaks":null,"info":null,"conditions":null,"sample":"","vendor":{"x":1}"#).unwrap();
        assert_eq!((run.id.as_str(), run.sample, run.peaks.len()), ("42", None, 0));
        assert_eq!(run.extra["vendor"]["x"], 1);
    }

    #[test]
    fn a_certificate_keeps_its_trailing_zeros() {
        let run = with(r#""standard":{"a":0.50,"b":92,"c":"4.0"}"#).unwrap();
        assert_eq!(run.standard.0.iter().map(|(_, certified)| certified.figures).collect::<Vec<_>>(), [2, 2, 2]);
        assert_eq!(serde_json::to_string(&run.standard).unwrap(), r#"{"a":0.50,"b":92,"c":4.0}"#);
    }
}

//! A run may carry fields that its sender has made up. One that looks like a misplaced or misspelt field of ours gets a
//! finding.

use std::cell::OnceCell;

use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Extra, Kind, Peak, Run};
use assayline_schemas::wording::{is_slip_for, quoted};
use serde_json::Value;

use Place::{InConditions, InInfo, InPeak, TopLevel};
use Severity::{Note, Suspect};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Place {
    TopLevel,
    InConditions,
    InPeak,
    InInfo,
}

/// Our fields: where each belongs, the severity of leaving it unread, and its name, followed by names that senders use.
#[rustfmt::skip]
const FIELDS: [(Place, Severity, &[&str]); 36] = [
    (TopLevel, Suspect, &["kind", "run_type", "sample_type", "type"]),
    (TopLevel, Suspect, &["unit", "standard_unit", "certificate_unit", "value_unit"]),
    (TopLevel, Suspect, &["conditions"]),
    (TopLevel, Suspect, &["standard", "certificate", "certified"]),
    (TopLevel, Suspect, &["material"]),
    (TopLevel, Suspect, &["raw_total", "unnormalised_total", "unnormalized_total"]),
    (TopLevel, Suspect, &["sample"]),
    (TopLevel, Suspect, &["stream"]),
    (TopLevel, Suspect, &["peaks"]),
    (TopLevel, Suspect, &["values"]),
    (TopLevel, Suspect, &["incomplete"]),
    (TopLevel, Suspect, &["fault", "error"]),
    (TopLevel, Note, &["uncertainty", "uncertainties", "u", "standard_uncertainty", "expanded_uncertainty"]),
    (TopLevel, Note, &["study"]),
    (TopLevel, Note, &["operator", "analyst"]),
    (TopLevel, Note, &["info"]),
    (InConditions, Suspect, &["dilution", "dilution_factor", "dilution_ratio", "dil_factor", "dil", "df"]),
    (InConditions, Suspect, &["pressure_kpa", "injection_pressure", "injection_pressure_kpa", "loop_pressure"]),
    (InConditions, Suspect, &["ambient_kpa", "ambient_pressure", "ambient_pressure_kpa"]),
    (InConditions, Suspect, &["sample_mass_g", "sample_mass", "sample_weight"]),
    (InConditions, Suspect, &["istd_mass_g", "istd_mass"]),
    (InConditions, Suspect, &["istd_percent"]),
    (InConditions, Suspect, &["acid_gas_free"]),
    (InConditions, Suspect, &["diluted_air"]),
    (InConditions, Suspect, &["sampled", "sampled_at", "sampling_time"]),
    (InConditions, Note, &["container"]),
    (InConditions, Note, &["oven_c"]),
    (InConditions, Note, &["oven_programmed"]),
    (InConditions, Note, &["detector_c"]),
    (InConditions, Note, &["carrier_ml_min"]),
    (InPeak, Suspect, &["attenuation", "atten"]),
    (InPeak, Note, &["area"]),
    (InPeak, Note, &["component", "name", "compound"]),
    (InPeak, Note, &["channel", "detector"]),
    (InPeak, Note, &["rt", "retention_time", "ret_time"]),
    (InPeak, Note, &["width"]),
];

/// Among the conditions, a name with one of these words is that condition in some other form, such as `pressure_bar`.
const STEMS: [(&str, &str); 8] = [
    ("ambient", "ambient_kpa"),
    ("pressure", "pressure_kpa"),
    ("dilut", "dilution"),
    ("稀释", "dilution"),
    ("разбавл", "dilution"),
    ("multiplier", "dilution"),
    ("istd", "istd_mass_g"),
    ("mass", "sample_mass_g"),
];
/// This many findings of one severity are enough to show the fault, however many fields a sender has.
const MAX_FINDINGS: usize = 16;
/// A name with one of these words is about something other than the injection, such as `line_pressure`.
const UNRELATED_WORDS: [&str; 7] = ["carrier", "column", "inlet", "line", "cylinder", "temp", "humid"];

/// The field of ours that an unread field probably stands for.
#[derive(Clone, Copy)]
struct IntendedField {
    name: &'static str,
    /// Where the field belongs.
    home: Place,
    severity: Severity,
}

/// Collects the findings on one run.
struct FieldCheck<'a> {
    run: &'a Run,
    /// The run as it was read, made when it is first needed.
    run_json: OnceCell<Value>,
    findings: Vec<Finding>,
}

pub(crate) fn unread_fields(run: &Run, result: &mut RunResult) {
    let mut check = FieldCheck { run, run_json: OnceCell::new(), findings: Vec::new() };
    check.check_fields(&run.extra, TopLevel, None);
    if let Some(conditions) = &run.conditions {
        check.check_fields(&conditions.extra, InConditions, None);
    }
    for peak in &run.peaks {
        check.check_fields(&peak.extra, InPeak, Some(peak));
    }
    check.check_fields(&run.info, InInfo, None);
    for finding in check.findings {
        result.flag(finding);
    }
    if run.raw_total.is_some() && !run.peaks.is_empty() {
        result.flag(Finding::note(Code::UnreadField, "`raw_total` is not used beside `peaks`, which give their own"));
    }
}

impl FieldCheck<'_> {
    fn check_fields(&mut self, unread: &Extra, place: Place, peak: Option<&Peak>) {
        let peak_json = OnceCell::new();
        for (name, value) in unread.iter() {
            for (path, intended, value) in lookalikes(name, value, place) {
                if value.is_null() {
                    continue;
                }
                let run_json = || self.run_json.get_or_init(|| serde_json::json!(self.run));
                let home = match intended.home {
                    InPeak => peak_json.get_or_init(|| serde_json::json!(peak)),
                    InConditions => &run_json()["conditions"],
                    TopLevel | InInfo => run_json(),
                };
                if !changes_nothing(intended.name, value, home.get(intended.name), self.run) {
                    self.add(Finding::new(Code::UnreadField, intended.severity, describe(&path, place, intended)));
                }
            }
        }
    }

    fn add(&mut self, finding: Finding) {
        let has_room = self.findings.iter().filter(|other| other.severity == finding.severity).count() < MAX_FINDINGS;
        if has_room && !self.findings.contains(&finding) {
            self.findings.push(finding);
        }
    }
}

/// The path, meaning and value of an unread field that looks like one of ours, or else of such fields inside it.
fn lookalikes<'a>(name: &str, value: &'a Value, place: Place) -> Vec<(String, IntendedField, &'a Value)> {
    if let Some(intended) = intended_field(name, place) {
        return vec![(name.to_owned(), intended, value)];
    }
    let mut found = Vec::new();
    // A section that the sender has made up, such as `meta`, may hold the dilution.
    if place == TopLevel
        && let Some(section) = value.as_object()
    {
        for (inner_name, inner_value) in section {
            if let Some(intended) = intended_field(inner_name, TopLevel)
                && intended.name == "dilution"
            {
                found.push((format!("{name}.{inner_name}"), intended, inner_value));
            }
        }
    }
    found
}

fn intended_field(name: &str, place: Place) -> Option<IntendedField> {
    for (home, severity, names) in FIELDS {
        let may_be_meant = match place {
            TopLevel | InConditions => home != InPeak || names[0] == "attenuation",
            InPeak => home == InPeak || names[0] == "dilution",
            // `info` is for free text, so only a figure that changes results is out of place there.
            InInfo => home == InConditions && severity == Suspect,
        };
        if may_be_meant && names.iter().any(|known| is_slip_for(name, known)) {
            let severity = if place == InInfo { Note } else { severity };
            return Some(IntendedField { name: names[0], home, severity });
        }
    }
    let name = name.to_lowercase();
    if !matches!(place, TopLevel | InConditions) || UNRELATED_WORDS.iter().any(|word| name.contains(word)) {
        return None;
    }
    let (_, meant) = STEMS.iter().find(|(stem, _)| name.contains(stem))?;
    // At the top level, a pressure or a mass may describe the plant and not the injection.
    let severity = if place == InConditions || *meant == "dilution" { Suspect } else { Note };
    Some(IntendedField { name: meant, home: InConditions, severity })
}

/// Whether the result would be the same had `value` been read as the field `meant`. `used` is what the run has there.
fn changes_nothing(meant: &str, value: &Value, used: Option<&Value>, run: &Run) -> bool {
    match meant {
        "dilution" | "attenuation" => {
            let figure = value.as_f64().or_else(|| value.as_str()?.trim().parse().ok());
            figure == Some(used.and_then(Value::as_f64).unwrap_or(1.0))
        }
        "kind" => run.kind != Kind::Sample || !value.as_str().is_some_and(names_another_kind),
        "unit" => {
            let is_as_read = value.as_str().is_some_and(|unit| Some(unit) == run.unit.as_deref());
            is_as_read || (run.values.is_empty() && run.standard.is_empty())
        }
        "fault" | "incomplete" | "acid_gas_free" | "diluted_air" => used.is_some() || is_nothing(value),
        "sample_mass_g" | "istd_mass_g" if !run.values.is_empty() => true,
        _ => used.is_some(),
    }
}

/// Whether the text names a kind of run other than a sample. A sender's `type` may also be `natural gas` or the like.
fn names_another_kind(text: &str) -> bool {
    const PREFIXES: [&str; 15] = [
        "cal", "std", "stand", "contr", "ctrl", "qc", "check", "blank", "blk", "lin", "spik", "标", "校准", "质控",
        "空白",
    ];
    const RUSSIAN_PREFIXES: [&str; 4] = ["калибр", "градуир", "контрол", "холост"];
    let text = text.trim().to_lowercase();
    !text.starts_with("line ") && PREFIXES.iter().chain(&RUSSIAN_PREFIXES).any(|prefix| text.starts_with(prefix))
}

fn describe(name: &str, place: Place, intended: IntendedField) -> String {
    let meant = intended.name;
    let path = match intended.home {
        InConditions => format!("conditions.{meant}"),
        InPeak => format!("peaks[].{meant}"),
        TopLevel | InInfo => meant.to_owned(),
    };
    let otherwise = if place == InInfo { "" } else { ", and otherwise put it in `info`" };
    format!("the field {} was not used; if it means `{path}`, send it so{otherwise}", quoted(name))
}

fn is_nothing(value: &Value) -> bool {
    let says_so = |text: &str| ["", "0", "no", "none", "ok", "false"].contains(&text.trim().to_lowercase().as_str());
    *value == false || *value == 0 || value.as_str().is_some_and(says_so) || value.as_array().is_some_and(Vec::is_empty)
}

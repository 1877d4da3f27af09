//! A run may carry fields of its sender's own. One that is ours but for its place or its spelling gets a finding.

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

/// Our fields: where each belongs, how grave it is to miss it, and its name with others that senders give it.
#[rustfmt::skip]
const FIELDS: [(Place, Severity, &[&str]); 35] = [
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
const MOST_SHOWN: usize = 16;
/// Other things have a pressure or a temperature too.
const OTHER_THINGS: [&str; 7] = ["carrier", "column", "inlet", "line", "cylinder", "temp", "humid"];

/// The findings on one run.
struct Slips<'a> {
    run: &'a Run,
    /// The run as it was read, made when it is first needed.
    as_read: OnceCell<Value>,
    findings: Vec<Finding>,
}

pub(crate) fn unread_fields(run: &Run, result: &mut RunResult) {
    let mut slips = Slips { run, as_read: OnceCell::new(), findings: Vec::new() };
    slips.look_at(&run.extra, TopLevel, None);
    if let Some(conditions) = &run.conditions {
        slips.look_at(&conditions.extra, InConditions, None);
    }
    for peak in &run.peaks {
        slips.look_at(&peak.extra, InPeak, Some(peak));
    }
    slips.look_at(&run.info, InInfo, None);
    for finding in slips.findings {
        result.flag(finding);
    }
    if run.raw_total.is_some() && !run.peaks.is_empty() {
        result.flag(Finding::note(Code::UnreadField, "`raw_total` is not used beside `peaks`, which give their own"));
    }
}

impl Slips<'_> {
    fn look_at(&mut self, unread: &Extra, place: Place, peak: Option<&Peak>) {
        let peak_as_read = OnceCell::new();
        let used = |as_read: &OnceCell<Value>, home: Place, name: &str| {
            let holder = match home {
                InPeak => peak_as_read.get_or_init(|| serde_json::json!(peak)),
                InConditions => &as_read.get_or_init(|| serde_json::json!(self.run))["conditions"],
                TopLevel | InInfo => as_read.get_or_init(|| serde_json::json!(self.run)),
            };
            // Only a figure is ever compared, and the peaks are long.
            holder.get(name).map(Value::as_f64)
        };
        for (name, value) in unread.iter() {
            let mut fields = vec![(name.to_string(), meaning(name, place), value)];
            // A sender's own section, such as `meta`, may hold the dilution.
            if let Some(section) = value.as_object().filter(|_| place == TopLevel && fields[0].1.is_none()) {
                for (inner, value) in section {
                    let meant = meaning(inner, TopLevel).filter(|(.., meant)| *meant == "dilution");
                    fields.push((format!("{name}.{inner}"), meant, value));
                }
            }
            for (name, meant, value) in fields {
                let Some((home, severity, meant)) = meant else { continue };
                if value.is_null() || changes_nothing(meant, value, used(&self.as_read, home, meant), self.run) {
                    continue;
                }
                let finding = Finding::new(Code::UnreadField, severity, describe(&name, place, home, meant));
                // Enough to show the fault, however many fields a sender has.
                let has_room = self.findings.iter().filter(|found| found.severity == severity).count() < MOST_SHOWN;
                if has_room && !self.findings.contains(&finding) {
                    self.findings.push(finding);
                }
            }
        }
    }
}

/// Where the field that `name` stands for belongs, how grave its loss is, and its right name.
fn meaning(name: &str, place: Place) -> Option<(Place, Severity, &'static str)> {
    for (home, severity, names) in FIELDS {
        let may_be_meant = match place {
            TopLevel | InConditions => home != InPeak || names[0] == "attenuation",
            InPeak => home == InPeak || names[0] == "dilution",
            // It is for free text, so only a figure that changes results is out of place there.
            InInfo => home == InConditions && severity == Suspect,
        };
        if may_be_meant && names.iter().any(|known| is_slip_for(name, known)) {
            return Some((home, if place == InInfo { Note } else { severity }, names[0]));
        }
    }
    let name = name.to_lowercase();
    if !matches!(place, TopLevel | InConditions) || OTHER_THINGS.iter().any(|word| name.contains(word)) {
        return None;
    }
    let (_, meant) = STEMS.iter().find(|(stem, _)| name.contains(stem))?;
    // Beside the run's own fields, a pressure or a mass may as well be the plant's.
    let severity = if place == InConditions || *meant == "dilution" { Suspect } else { Note };
    Some((InConditions, severity, meant))
}

/// `used` is `Some` if the run has the field that is `meant`, with its figure if it is one.
fn changes_nothing(meant: &str, value: &Value, used: Option<Option<f64>>, run: &Run) -> bool {
    match meant {
        "dilution" | "attenuation" => {
            let figure = value.as_f64().or_else(|| value.as_str()?.trim().parse().ok());
            figure == Some(used.flatten().unwrap_or(1.0))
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

/// A sender's `type` may as well be `natural gas`.
fn names_another_kind(text: &str) -> bool {
    const STARTS: [&str; 15] = [
        "cal", "std", "stand", "contr", "ctrl", "qc", "check", "blank", "blk", "lin", "spik", "标", "校准", "质控",
        "空白",
    ];
    const RUSSIAN: [&str; 4] = ["калибр", "градуир", "контрол", "холост"];
    let text = text.trim().to_lowercase();
    !text.starts_with("line ") && STARTS.iter().chain(&RUSSIAN).any(|start| text.starts_with(start))
}

fn describe(name: &str, place: Place, home: Place, meant: &str) -> String {
    let path = match home {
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

//! What chromatography data systems export. Each reader gives injections; here they become runs.

mod allotrope;
mod andi;
mod chemstation_csv;
mod chemstation_text;
mod chemstation_xml;
mod columns;
mod fusion;
mod fusion_csv;
mod shimadzu;
mod totalchrom;
mod tree;

use std::io::Read;

use assayline_schemas::rejection::Reason;
use assayline_schemas::run::{MAX_PEAKS, Peak};
use serde_json::json;

use super::draft::Drafts;
use super::input::{Decoded, Format};
use super::{Fault, Input, Item, Stop, when};

/// The limit is this high because most of an export is its traces.
const MAX_EXPORT_BYTES: u64 = 128 << 20;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Vendor {
    ChemStationText,
    ChemStationCsv,
    ChemStationXml,
    Shimadzu,
    TotalChrom,
    Fusion,
    FusionCsv,
    Allotrope,
    Andi,
}

#[derive(Debug, Default)]
struct Injection {
    sample: Option<String>,
    /// As the file writes it.
    time: Option<String>,
    instrument: Option<String>,
    operator: Option<String>,
    dilution: Option<f64>,
    /// ChemStation multiplies every amount by it, as it does by the dilution.
    multiplier: Option<f64>,
    /// The data system's own warning that a peak is not what it seems.
    fault: Option<String>,
    peaks: Vec<Peak>,
}

#[derive(Debug, Default)]
struct Export {
    injections: Vec<Injection>,
    /// The file's other dates, which may show whether the day comes first.
    dates: Vec<String>,
    warnings: Vec<String>,
}

/// What is wrong with an export.
struct ParseError {
    /// This counts from 1, and is `None` if the file as a whole is at fault.
    line: Option<usize>,
    message: String,
}

impl ParseError {
    fn in_file(message: impl Into<String>) -> Self {
        Self { line: None, message: message.into() }
    }

    /// `index` counts lines from 0.
    fn at(index: usize, message: impl Into<String>) -> Self {
        Self { line: Some(index + 1), message: message.into() }
    }

    fn cut_off(index: usize, evidence: impl std::fmt::Display) -> Self {
        Self::at(index, format!("the file is cut off: {evidence}; export or copy it again"))
    }

    fn into_fault(self, input: &Input) -> Fault {
        let place = match self.line {
            Some(line) => format!("{}, line {line}", input.name),
            None => input.name.clone(),
        };
        Fault::new(place, Reason::Malformed, self.message)
    }
}

/// The trimmed text, unless it is blank.
fn non_blank(text: &str) -> Option<String> {
    let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\0');
    (!text.is_empty()).then(|| text.to_owned())
}

/// Whether JSON has a field of this name, and not only such a text.
fn has_key(json: &str, name: &str) -> bool {
    json.split(&format!("\"{name}\"")).skip(1).any(|after| after.trim_start().starts_with(':'))
}

/// A line in which a data system warns that the detector or its converter was past its range.
fn overload(line: &str) -> Option<String> {
    const WORDS: [&str; 11] = [
        "out-of-range",
        "out of range",
        "overrange",
        "over-range",
        "over range",
        "overload",
        "saturat",
        "overflow",
        "过载",
        "超出量程",
        "饱和",
    ];
    let lower = line.to_lowercase();
    let is_warning = ["warning", "error", "警告", "错误"].iter().any(|word| lower.contains(word));
    // An amount outside the vendor's own calibration says nothing of the area.
    let is_about_amounts = ["calibrat", "amount", "校正"].iter().any(|word| lower.contains(word));
    let words = line.trim_matches(|c: char| c.is_whitespace() || "\",;".contains(c));
    (is_warning && !is_about_amounts && WORDS.iter().any(|word| lower.contains(word)))
        .then(|| words.chars().filter(|c| !c.is_control()).take(120).collect())
}

pub(super) fn id_of_time(time: jiff::Timestamp) -> String {
    time.to_string().replace(['-', ':'], "")
}

impl Export {
    fn of(injection: Injection) -> Self {
        Self { injections: vec![injection], ..Self::default() }
    }

    fn injection_times(&self) -> impl Iterator<Item = &String> {
        self.injections.iter().flat_map(|injection| &injection.time)
    }

    /// The order of day and month that the file's dates prove, unless they disagree.
    fn date_order(&self) -> Option<when::DateOrder> {
        let mut orders = self.dates.iter().chain(self.injection_times()).filter_map(|date| when::order_shown(date));
        let first = orders.next()?;
        orders.all(|order| order == first).then_some(first)
    }
}

impl Vendor {
    pub(super) fn of(format: &Format<'_>) -> Option<Self> {
        let start = match format {
            Format::Text(text) => text.start.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}'),
            Format::NetCdf => return Some(Self::Andi),
            Format::Workbook | Format::Archive => return None,
        };
        // One of our own runs may carry any of a vendor's words in its `info`.
        let is_foreign_json = start.starts_with('{') && !has_key(start, "lab");
        if is_foreign_json && allotrope::matches(start) {
            Some(Self::Allotrope)
        } else if is_foreign_json && fusion::matches(start) {
            Some(Self::Fusion)
        } else if chemstation_xml::matches(start) {
            Some(Self::ChemStationXml)
        } else if fusion_csv::matches(start) {
            Some(Self::FusionCsv)
        } else if shimadzu::matches(start) {
            Some(Self::Shimadzu)
        } else if totalchrom::matches(start) {
            Some(Self::TotalChrom)
        } else if chemstation_csv::matches(start) {
            Some(Self::ChemStationCsv)
        } else if chemstation_text::matches(start) {
            Some(Self::ChemStationText)
        } else {
            None
        }
    }

    fn has_file_per_channel(self) -> bool {
        matches!(self, Self::TotalChrom | Self::Andi)
    }

    fn name(self) -> &'static str {
        match self {
            Self::ChemStationText => "an Agilent ChemStation text report",
            Self::ChemStationCsv => "an Agilent ChemStation CSV report",
            Self::ChemStationXml => "an Agilent ChemStation XML result",
            Self::Shimadzu => "a Shimadzu LabSolutions export",
            Self::TotalChrom => "a PerkinElmer TotalChrom report",
            Self::Fusion => "an INFICON Fusion run",
            Self::FusionCsv => "an INFICON Fusion table of runs",
            Self::Allotrope => "an Allotrope Simple Model",
            Self::Andi => "an ANDI/AIA file",
        }
    }
}

fn check_size(input: &Input) -> Result<(), Fault> {
    if input.size()? > MAX_EXPORT_BYTES {
        let message = format!("is an export of over {} MiB; export it without its traces", MAX_EXPORT_BYTES >> 20);
        return Err(Fault::new(&input.name, Reason::TooLarge, message));
    }
    Ok(())
}

fn whole_text(text: &Decoded<'_>) -> Result<String, Fault> {
    check_size(text.input)?;
    let mut whole = String::new();
    text.reader()?.read_to_string(&mut whole).map_err(|error| text.input.unreadable(&error))?;
    let whole = whole.replace('\u{a0}', " ");
    Ok(if whole.contains('\n') { whole } else { whole.replace('\r', "\n") })
}

pub(super) fn read(vendor: Vendor, format: &Format<'_>, input: &Input, drafts: &mut Drafts<'_>) -> Result<(), Stop> {
    drafts.pass(Item::Decision(format!("{}: {}", input.name, vendor.name())))?;
    let text = match format {
        Format::Text(text) => {
            text.announce(&mut |item| drafts.pass(item))?;
            whole_text(text)?
        }
        _ => {
            check_size(input)?;
            String::new()
        }
    };
    let export = match vendor {
        Vendor::ChemStationText => chemstation_text::read(&text),
        Vendor::ChemStationCsv => chemstation_csv::read(&text, input, drafts.options),
        Vendor::ChemStationXml => chemstation_xml::read(&text),
        Vendor::Shimadzu => shimadzu::read(&text),
        Vendor::TotalChrom => totalchrom::read(&text),
        Vendor::Fusion => fusion::read(&text),
        Vendor::FusionCsv => fusion_csv::read(&text),
        Vendor::Allotrope => allotrope::read(&text),
        Vendor::Andi => andi::read(input.bytes()?, drafts.options),
    };
    let export = export.map_err(|error| error.into_fault(input))?;
    for warning in &export.warnings {
        drafts.pass(Item::Warning(format!("{}: {warning}", input.name)))?;
    }
    let order = drafts.options.date_order.or_else(|| export.date_order());
    let year_may_lead =
        drafts.options.date_order.is_none() && export.injection_times().all(|time| when::year_may_lead(time));
    if year_may_lead && let Some(time) = export.injection_times().next() {
        drafts.pass(Item::Warning(format!("{}: {}", input.name, when::year_warning(time))))?;
    }
    let count = export.injections.len();
    for (number, injection) in (1..).zip(export.injections) {
        let place = if count == 1 { input.name.clone() } else { format!("{}, injection {number}", input.name) };
        if injection.peaks.is_empty() {
            drafts.pass(Item::Warning(format!(
                "{place}: no peaks were found; check that the export has its peak table"
            )))?;
        }
        let json = draft(injection, vendor.has_file_per_channel(), order, drafts.options);
        drafts.take(json.to_string().as_bytes(), order, place)?;
    }
    Ok(())
}

fn draft(
    injection: Injection,
    is_of_one_channel: bool,
    order: Option<when::DateOrder>,
    options: &super::Options,
) -> serde_json::Value {
    let Injection { sample, time, instrument, operator, dilution, multiplier, fault, mut peaks } = injection;
    peaks.truncate(MAX_PEAKS + 1);
    let channel_suffix = match peaks.first().and_then(|peak| peak.channel.as_ref()) {
        Some(channel) if is_of_one_channel => format!(" {channel}"),
        _ => String::new(),
    };
    // The id comes from the time alone, so that one injection exported twice, or in two forms, is never two runs.
    let timestamp = time.as_ref().and_then(|time| when::resolve(time, order, options.timezone.as_ref()).ok());
    let id = timestamp.map(|time| id_of_time(time) + &channel_suffix);
    // Data systems call their instruments `Instrument 1`, so here the user's name wins.
    let instrument = options.instrument.as_deref().or(instrument.as_deref());
    let dilution: f64 = [dilution, multiplier].into_iter().flatten().filter(|factor| *factor > 0.0).product();
    let conditions = (dilution != 1.0).then(|| json!({ "dilution": dilution }));
    let mut run = json!({
        "id": id,
        "time": time,
        "instrument": instrument,
        "sample": sample,
        "operator": operator,
        "conditions": conditions,
        "fault": fault,
        "peaks": peaks,
    });
    if let Some(fields) = run.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    run
}

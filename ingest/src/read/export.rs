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
use assayline_schemas::run::{MOST_PEAKS, Peak};
use serde_json::json;

use super::draft::Drafts;
use super::input::{Decoded, Format};
use super::{Fault, Input, Item, Stop, when};

/// Most of an export is its traces.
const LARGEST_EXPORT: u64 = 128 << 20;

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

/// What is wrong with an export, and the line if it has one.
struct Flaw(Option<usize>, String);

impl Flaw {
    fn whole(message: impl Into<String>) -> Self {
        Self(None, message.into())
    }

    /// `index` counts lines from 0.
    fn at(index: usize, message: impl Into<String>) -> Self {
        Self(Some(index + 1), message.into())
    }

    fn cut_off(index: usize, evidence: impl std::fmt::Display) -> Self {
        Self::at(index, format!("the file is cut off: {evidence}; export or copy it again"))
    }
}

/// Text that says something.
fn filled(text: &str) -> Option<String> {
    Some(text.trim_matches(|c: char| c.is_whitespace() || c == '\0').to_owned()).filter(|text| !text.is_empty())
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
}

impl Vendor {
    pub(super) fn of(format: &Format<'_>) -> Option<Self> {
        let start = match format {
            Format::Text(text) => text.start.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}'),
            Format::NetCdf => return Some(Self::Andi),
            Format::Workbook | Format::Archive => return None,
        };
        let has = |words: &[&str]| words.iter().all(|word| start.contains(word));
        // One of our own runs may carry any of these words in its `info`.
        let is_foreign_json = start.starts_with('{') && !has_key(start, "lab");
        let tests = [
            (
                Self::Allotrope,
                is_foreign_json
                    && (has(&["chromatography aggregate document\""])
                        || has(&["ChromatographyAggregateDocument\""])
                        || has(&["\"$asm.manifest\""])),
            ),
            (
                Self::Fusion,
                is_foreign_json
                    && has(&["\"detectors\""])
                    && ["\"runTimeStamp\"", "\"methodName\"", "\"nValuesPerSecond\"", "\"analysis\""]
                        .iter()
                        .any(|word| has(&[word])),
            ),
            (Self::ChemStationXml, start.starts_with('<') && has(&["<ChemStationResult"])),
            (Self::FusionCsv, fusion_csv::is_one(start)),
            (Self::Shimadzu, shimadzu::is_one(start)),
            (Self::TotalChrom, totalchrom::is_one(start)),
            (Self::ChemStationCsv, chemstation_csv::is_one(start)),
            (Self::ChemStationText, chemstation_text::is_one(start)),
        ];
        tests.into_iter().find(|(_, holds)| *holds).map(|(vendor, _)| vendor)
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
    match input.size()? > LARGEST_EXPORT {
        true => Err(Fault::new(
            &input.name,
            Reason::TooLarge,
            format!("is an export of over {} MiB; export it without its traces", LARGEST_EXPORT >> 20),
        )),
        false => Ok(()),
    }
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
        Format::Text(text) => text.announce(&mut |item| drafts.pass(item)).and_then(|()| Ok(whole_text(text)?))?,
        _ => check_size(input).map(|()| String::new())?,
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
    let Export { injections, dates, warnings } = export.map_err(|Flaw(line, message)| {
        Fault::new(
            line.map_or_else(|| input.name.clone(), |line| format!("{}, line {line}", input.name)),
            Reason::Malformed,
            message,
        )
    })?;
    warnings.into_iter().try_for_each(|warning| drafts.pass(Item::Warning(format!("{}: {warning}", input.name))))?;
    let mut orders =
        dates.iter().chain(injections.iter().flat_map(|own| &own.time)).filter_map(|date| when::order_shown(date));
    let order = drafts.options.date_order.or(orders.next().filter(|first| orders.all(|other| other == *first)));
    let times = || injections.iter().flat_map(|own| &own.time);
    if let Some(time) =
        times().next().filter(|_| drafts.options.date_order.is_none() && times().all(|time| when::year_may_lead(time)))
    {
        drafts.pass(Item::Warning(format!("{}: {}", input.name, when::year_warning(time))))?;
    }
    let count = injections.len();
    for (number, injection) in (1..).zip(injections) {
        let place = if count == 1 { input.name.clone() } else { format!("{}, injection {number}", input.name) };
        if injection.peaks.is_empty() {
            drafts.pass(Item::Warning(format!(
                "{place}: no peaks were found; check that the export has its peak table"
            )))?;
        }
        let json = draft(injection, matches!(vendor, Vendor::TotalChrom | Vendor::Andi), order, drafts.options);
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
    peaks.truncate(MOST_PEAKS + 1);
    // From the time alone, so that one injection exported twice, or in two forms, is never two runs.
    let channel = peaks
        .first()
        .and_then(|peak| peak.channel.as_ref())
        .filter(|_| is_of_one_channel)
        .map(|channel| format!(" {channel}"));
    let settled = time.as_ref().and_then(|time| when::resolve(time, order, options.timezone.as_ref()).ok());
    let id = settled.map(|time| id_of_time(time) + &channel.unwrap_or_default());
    // Data systems call their instruments `Instrument 1`, so here the user's name wins.
    let instrument = options.instrument.as_deref().or(instrument.as_deref());
    let dilution: f64 = [dilution, multiplier].into_iter().flatten().filter(|factor| *factor > 0.0).product();
    let conditions = (dilution != 1.0).then(|| json!({ "dilution": dilution }));
    let mut run = json!({ "id": id, "time": time, "instrument": instrument, "sample": sample, "operator": operator, "conditions": conditions, "fault": fault, "peaks": peaks });
    run.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    run
}

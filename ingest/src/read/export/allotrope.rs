//! Allotrope Simple Model JSON, for gas or liquid chromatography. Each version nests its documents differently.

use assayline_schemas::run::Peak;
use assayline_schemas::wording::quoted;
use foldhash::HashMap;
use serde_json::Value;

use super::columns::compound;
use super::tree::{self, each, text};
use super::{Export, Injection, ParseError};
use crate::read::table::per_minute;

pub(super) fn matches(start: &str) -> bool {
    const KEYS: [&str; 3] =
        ["chromatography aggregate document\"", "ChromatographyAggregateDocument\"", "\"$asm.manifest\""];
    KEYS.iter().any(|key| start.contains(key))
}

/// The documents under the keys that have this ending.
fn documents<'a>(parent: &'a Value, ending: &'a str) -> impl Iterator<Item = &'a Value> {
    parent
        .as_object()
        .into_iter()
        .flatten()
        .filter(move |(key, _)| key.ends_with(ending))
        .flat_map(|(_, documents)| each(documents))
}

/// The documents of a kind, directly in their parent or in their aggregate.
fn within<'a>(parent: &'a Value, kind: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    let key = format!("{kind} document");
    let aggregate = &parent[format!("{kind} aggregate document")];
    each(&parent[&key]).chain(each(&aggregate[&key]))
}

/// Some writers spell the schema's keys as `peakArea`.
fn with_plain_keys(value: Value) -> Value {
    let plain = |key: String| {
        let mut words = String::new();
        for letter in key.chars() {
            if letter.is_ascii_uppercase() && !key.contains(' ') && !words.is_empty() {
                words.push(' ');
            }
            words.push(letter.to_ascii_lowercase());
        }
        words
    };
    match value {
        Value::Object(fields) => fields.into_iter().map(|(key, value)| (plain(key), with_plain_keys(value))).collect(),
        Value::Array(items) => items.into_iter().map(with_plain_keys).collect(),
        other => other,
    }
}

pub(super) fn read(json: &str) -> Result<Export, ParseError> {
    let root = with_plain_keys(tree::parse(json)?);
    let mut export = Export::default();
    // One injection has a measurement for each detector, and they need not be neighbours.
    let mut places = HashMap::<(Option<String>, Option<String>), usize>::default();
    for aggregate in documents(&root, "chromatography aggregate document") {
        for document in documents(aggregate, "chromatography document") {
            places.retain(|(_, time), _| time.is_some());
            let measurements: Vec<&Value> = within(document, "measurement").collect();
            for (number, measurement) in measurements.iter().enumerate() {
                let nearest = |name: &str, field: &str| {
                    let holders = [measurement, &document["measurement aggregate document"], document];
                    holders.into_iter().find_map(|holder| each(&holder[name]).find_map(|inner| text(&inner[field])))
                };
                let mut lists = peak_lists(measurement);
                let mut channel = text(&measurement["chromatogram data cube"]["label"]);
                if lists.is_empty() && number == 0 && measurements.iter().all(|other| peak_lists(other).is_empty()) {
                    lists = peak_lists(document);
                    // The document's peaks may be from any of its detectors.
                    if measurements.len() > 1 {
                        channel = None;
                    }
                }
                let mut injection = Injection {
                    sample: nearest("sample document", "sample identifier")
                        .or_else(|| nearest("sample document", "written name")),
                    time: nearest("injection document", "injection time")
                        .or_else(|| text(&measurement["measurement time"])),
                    instrument: text(&aggregate["device system document"]["asset management identifier"]),
                    operator: text(&document["analyst"]).filter(|name| name != "N/A"),
                    peaks: peaks(&lists, channel, &mut export.warnings)?,
                    ..Injection::default()
                };
                let place = *places
                    .entry((injection.sample.clone(), injection.time.clone()))
                    .or_insert(export.injections.len());
                match export.injections.get_mut(place) {
                    Some(same) => same.peaks.append(&mut injection.peaks),
                    None => export.injections.push(injection),
                }
            }
        }
    }
    export.warnings.dedup();
    if export.injections.is_empty() {
        Err(ParseError::in_file("it holds no chromatography measurement; check that it is the right file"))
    } else {
        Ok(export)
    }
}

/// Each processing of a measurement or a document, as the lists that its peaks are in.
fn peak_lists(holder: &Value) -> Vec<Vec<&Value>> {
    let has_peaks = |list: &&Value| !list.is_null();
    let processed = [holder].into_iter().chain(within(holder, "processed data"));
    let mut lists: Vec<Vec<&Value>> =
        processed.map(|holder| &holder["peak list"]).filter(has_peaks).map(|list| vec![list]).collect();
    // Here each analyte may have a list of its own.
    let of_analytes: Vec<&Value> =
        within(holder, "analyte").map(|analyte| &analyte["peak list"]).filter(has_peaks).collect();
    if lists.is_empty() && !of_analytes.is_empty() {
        lists.push(of_analytes);
    }
    lists
}

fn peaks(
    processings: &[Vec<&Value>],
    channel: Option<String>,
    warnings: &mut Vec<String>,
) -> Result<Vec<Peak>, ParseError> {
    if processings.len() > 1 {
        return Err(ParseError::in_file(
            "a measurement has several peak lists, and which one counts is not known; export one processing of it",
        ));
    }
    let figure = |field: &Value| field["value"].as_f64().or(field.as_f64());
    let peak = |peak: &Value| {
        let time = &peak["retention time"];
        let per_minute = match time["unit"].as_str() {
            Some(unit) => per_minute(unit).ok_or_else(|| {
                ParseError::in_file(format!("retention times are in {}; export them in s or min", quoted(unit)))
            })?,
            None => {
                if figure(time).is_some() {
                    let warning = "retention times have no unit, and are assumed to be in seconds, as Allotrope's schema has them";
                    warnings.push(warning.to_owned());
                }
                60.0
            }
        };
        Ok(Peak {
            component: ["written name", "peak name", "analyte name"]
                .into_iter()
                .find_map(|field| compound(peak[field].as_str()?)),
            channel: channel.as_ref().map(Into::into),
            rt: figure(time).map(|time| time / per_minute),
            area: figure(&peak["peak area"]),
            height: figure(&peak["peak height"]),
            ..Peak::default()
        })
    };
    let in_list = |list| {
        each(list).flat_map(|list: &Value| if list["peak"].is_null() { each(list) } else { each(&list["peak"]) })
    };
    let is_peak =
        |peak: &&Value| ["retention time", "peak area", "peak height"].iter().any(|field| !peak[field].is_null());
    processings.iter().flatten().copied().flat_map(in_list).filter(is_peak).map(peak).collect()
}

//! ChemStation's `Result.xml`. It lists each peak twice; only the list under `Results` has the names.

use std::collections::BTreeMap;

use quick_xml::events::Event;
use quick_xml::{Reader, escape};

use super::chemstation_text::channel;
use super::columns::{Columns, number};
use super::{Export, Injection, ParseError, non_blank};

const MAX_DEPTH: usize = 32;

/// An element's text, and its `Unit`.
type Fields = BTreeMap<String, (String, String)>;

pub(super) fn matches(start: &str) -> bool {
    start.starts_with('<') && start.contains("<ChemStationResult")
}

pub(super) fn read(text: &str) -> Result<Export, ParseError> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let mut path = Vec::<String>::new();
    let mut content = String::new();
    let mut unit = String::new();
    let mut injection = Injection::default();
    let mut peak = Fields::new();
    let mut has_results = false;
    let line = |position: u64| text.bytes().take(position as usize).filter(|byte| *byte == b'\n').count();
    loop {
        let broken = |reader: &Reader<&[u8]>, cause: &dyn std::fmt::Display| {
            ParseError::cut_off(line(reader.buffer_position()), cause)
        };
        match reader.read_event().map_err(|error| broken(&reader, &error))? {
            Event::Start(element) if path.len() < MAX_DEPTH => {
                path.push(String::from_utf8_lossy(element.local_name().as_ref()).into_owned());
                unit = element
                    .try_get_attribute("Unit")
                    .ok()
                    .flatten()
                    .map(|attribute| String::from_utf8_lossy(&attribute.value).into_owned())
                    .unwrap_or_default();
                content.clear();
            }
            Event::Start(_) => {
                return Err(ParseError::in_file(format!(
                    "elements lie over {MAX_DEPTH} deep, which no result needs; check that it is the right file"
                )));
            }
            Event::Text(part) => content += &String::from_utf8_lossy(&part),
            Event::CData(part) => content += &String::from_utf8_lossy(&part),
            Event::GeneralRef(name) => {
                content += &escape::unescape(&format!("&{};", String::from_utf8_lossy(&name)))
                    .map_err(|error| broken(&reader, &error))?;
            }
            Event::End(_) => {
                match path.iter().skip(1).map(String::as_str).collect::<Vec<_>>()[..] {
                    ["SampleInformation", "SampleName"] => injection.sample = non_blank(&content),
                    ["SampleInformation", "InjectionDateTime"] => injection.time = non_blank(&content),
                    ["SampleInformation", "Operator"] => injection.operator = non_blank(&content),
                    ["SampleInformation", "Dilution"] => injection.dilution = number(content.trim(), ""),
                    ["SampleInformation", "Multiplier"] => injection.multiplier = number(content.trim(), ""),
                    ["Acquisition", "InstrumentName"] => injection.instrument = non_blank(&content),
                    [
                        "Results",
                        "ResultsGroup",
                        "Peak",
                        field @ ("SignalDesc" | "MeasRetTime" | "ExpRetTime" | "Area" | "Height" | "Name"),
                    ] => {
                        peak.insert(field.to_owned(), (content.clone(), unit.clone()));
                    }
                    ["Results", "ResultsGroup", "Peak"] => add_peak(std::mem::take(&mut peak), &mut injection)
                        .map_err(|ParseError { message, .. }| {
                            ParseError::at(line(reader.buffer_position()), message)
                        })?,
                    ["Results"] => has_results = true,
                    _ => {}
                }
                path.pop();
            }
            Event::Eof => match path.last() {
                Some(open) => return Err(broken(&reader, &format_args!("<{open}> is not closed"))),
                None if !has_results => {
                    return Err(ParseError::in_file(
                        "there is no <Results> element; process the run before it is exported",
                    ));
                }
                None => return Ok(Export::of(injection)),
            },
            _ => {}
        }
    }
}

fn add_peak(mut fields: Fields, injection: &mut Injection) -> Result<(), ParseError> {
    let signal = fields.remove("SignalDesc").unwrap_or_default().0;
    // A compound that was not found has only the time at which it was expected.
    let was_found = fields.get("MeasRetTime").is_some_and(|(time, _)| number(time.trim(), "").unwrap_or(0.0) != 0.0);
    let expected = fields.remove("ExpRetTime");
    if !was_found && let Some(expected) = expected {
        fields.insert("MeasRetTime".to_owned(), expected);
    }
    let (headers, cells): (Vec<String>, Vec<String>) =
        fields.into_iter().map(|(name, (text, unit))| (format!("{name} [{unit}]"), text)).unzip();
    let columns = Columns::of(&headers)
        .ok_or_else(|| ParseError::in_file("a peak lacks its retention time or its area; export the result again"))?;
    columns.read(&cells, Some(channel(&signal)), 0, &mut injection.peaks)
}

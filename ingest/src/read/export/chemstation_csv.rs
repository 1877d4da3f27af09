//! ChemStation's CSV report: `Report00.CSV` names the sample and the columns, and `REPORTnn.CSV` has signal nn's peaks.

use super::chemstation_text::channel;
use super::columns::{Columns, cells, number, separator};
use super::{Export, Injection, ParseError, non_blank, whole_text};
use crate::read::input::Format;
use crate::read::{Fault, Input, Options};

const MAX_SIGNALS: usize = 99;

pub(super) fn matches(start: &str) -> bool {
    start.starts_with("\"Sample Name\"") && start.contains("\"Data File\"") && start.contains("\"Injection Date\"")
}

pub(super) fn read(text: &str, input: &Input, options: &Options) -> Result<Export, ParseError> {
    let separator = separator(text);
    let rows: Vec<Vec<String>> = text.lines().take(1_000).map(|line| cells(line, separator)).collect();
    let row = |name: &str| rows.iter().find(|row| row.len() > 1 && row[0] == name);
    let field = |name: &str| non_blank(&row(name)?[1]);
    let listed = |noun: &str| {
        let count = field(&format!("Number of {noun}s"))
            .and_then(|count| count.parse::<usize>().ok())
            .filter(|count| *count <= MAX_SIGNALS);
        let all = count
            .and_then(|count| (1..=count).map(|number| row(&format!("{noun} {number}"))).collect::<Option<Vec<_>>>());
        all.ok_or_else(|| {
            ParseError::cut_off(
                rows.len().saturating_sub(1),
                format_args!("it does not list all its {}s", noun.to_lowercase()),
            )
        })
    };
    let signals = listed("Signal")?;
    let headers: Vec<String> =
        listed("Column")?.iter().map(|row| format!("{} [{}]", row[1], row.get(2).map_or("", String::as_str))).collect();
    let columns = Columns::of(&headers).ok_or_else(|| {
        ParseError::in_file("no column holds areas or heights by retention time; choose a report style that has them")
    })?;

    let mut peaks = Vec::new();
    // Sorted by retention time, all signals share the first file.
    let file_count = if columns.signal.is_some() { 1 } else { MAX_SIGNALS };
    for (file_number, signal) in (1..).zip(&signals).take(file_count) {
        let name = format!("REPORT{file_number:02}.CSV");
        let table = table(input, &name, options)?;
        for (index, line) in table.lines().enumerate().filter(|(_, line)| !line.trim().is_empty()) {
            let row = cells(line, separator);
            let signal_of_row = match columns.signal {
                Some(column) => {
                    row.get(column).and_then(|cell| signals.get(cell.parse::<usize>().ok()?.checked_sub(1)?))
                }
                None => Some(signal),
            };
            let description = signal_of_row.map(|signal| channel(&signal[1]));
            columns.read(&row, description, index, &mut peaks).map_err(|ParseError { message, .. }| {
                ParseError::in_file(format!("{name}, line {}: {message}", index + 1))
            })?;
        }
        if !table.is_empty() && !table.ends_with(['\n', '"']) {
            return Err(ParseError::in_file(format!("{name} is cut off in its last line; export or copy it again")));
        }
    }
    let dilution = field("Dilution").and_then(|factor| number(&factor, ""));
    let injection = Injection {
        sample: field("Sample Name"),
        time: field("Injection Date"),
        instrument: field("Acq. Instrument"),
        dilution,
        multiplier: field("Multiplier").and_then(|factor| number(&factor, "")),
        peaks,
        ..Injection::default()
    };
    Ok(Export { dates: field("Results Created").into_iter().collect(), ..Export::of(injection) })
}

fn table(input: &Input, name: &str, options: &Options) -> Result<String, ParseError> {
    let file = input.beside(name).ok_or_else(|| {
        ParseError::in_file(format!("{name}, which holds peaks, is not beside it; give the whole .D folder"))
    })?;
    table_text(&file, options).map_err(|fault| ParseError::in_file(fault.to_string()))
}

fn table_text(file: &Input, options: &Options) -> Result<String, Fault> {
    // A signal with no peaks leaves only a byte-order mark.
    if file.size()? <= 4 {
        return Ok(String::new());
    }
    match file.format(options)? {
        Format::Text(text) => whole_text(&text),
        _ => Err(file.malformed("is not text")),
    }
}

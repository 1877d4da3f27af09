//! The table of runs that INFICON's Micro GC Fusion exports. It has each compound four times: as a concentration, a
//! normalised one, an area and a retention time in seconds.

use assayline_schemas::run::Peak;
use assayline_schemas::wording::quoted;

use super::columns::{cells, compound, number, separator};
use super::{Export, Injection, ParseError, non_blank};

pub(super) fn matches(start: &str) -> bool {
    let lines = || start.split(['\n', '\r']).take(40).map(|line| line.trim_start_matches('"'));
    lines().any(|line| line.starts_with("Detectors")) && lines().any(|line| line.starts_with("Time (GMT"))
}

/// Each cell of a row of the header, or else the last one before it that is filled.
fn fill_right(row: &[String]) -> Vec<&str> {
    let mut last = "";
    let mut headers = Vec::new();
    for cell in row {
        if !cell.is_empty() {
            last = cell;
        }
        headers.push(last);
    }
    headers
}

/// `Time (GMT -300 mins)` as `-05:00`.
fn offset(header: &str) -> Option<String> {
    let minutes: i32 = header.strip_prefix("Time (GMT")?.split_whitespace().next()?.parse().ok()?;
    let sign = if minutes < 0 { '-' } else { '+' };
    let size = minutes.unsigned_abs();
    Some(format!("{sign}{:02}:{:02}", size / 60, size % 60))
}

pub(super) fn read(text: &str) -> Result<Export, ParseError> {
    let separator = separator(text.lines().find(|line| line.contains("Detectors")).unwrap_or_default());
    let mut rows = text
        .lines()
        .map(|line| cells(line, separator))
        .enumerate()
        .filter(|(_, row)| row.iter().any(|cell| !cell.is_empty()));
    let mut above: [Vec<String>; 2] = Default::default();
    let (header_index, names) = loop {
        let (index, row) = rows
            .next()
            .ok_or_else(|| ParseError::in_file("it has no row that names the compounds; export it again"))?;
        if row[0].starts_with("Time (GMT") {
            break (index, row);
        }
        above = [std::mem::take(&mut above[1]), row];
    };
    let quantities = fill_right(&above[0]);
    let detectors = fill_right(&above[1]);
    let offset = offset(&names[0]).ok_or_else(|| {
        ParseError::at(header_index, format!("{} gives no offset; export it again", quoted(&names[0])))
    })?;
    let columns_of = |quantity: &str| -> Vec<usize> {
        (0..names.len())
            .filter(|column| quantities.get(*column) == Some(&quantity) && !names[*column].is_empty())
            .collect()
    };
    let areas = columns_of("Area");
    let times = columns_of("RT(s)");
    if areas.is_empty() {
        return Err(ParseError::at(
            header_index,
            "it has no areas; export it with them, or give the runs' .fusion-data files",
        ));
    }
    let sample_column = quantities.iter().position(|quantity| *quantity == "SampleName");

    let mut export = Export::default();
    for (index, row) in rows {
        if !row[0].starts_with(|c: char| c.is_ascii_digit()) {
            export.warnings.push(format!("line {}: left out, as a summary", index + 1));
            continue;
        }
        if row.len() != names.len() {
            let shape = format!("a run has {} cells, where the header has {}", row.len(), names.len());
            return Err(if row.len() < names.len() {
                ParseError::cut_off(index, shape)
            } else {
                ParseError::at(index, format!("{shape}; take any comma out of the sample's name"))
            });
        }
        let figure = |column: usize| match row[column].as_str() {
            "" => Ok(None),
            text => number(text, if separator == b',' { "." } else { "" })
                .map(Some)
                .ok_or_else(|| ParseError::at(index, format!("{} is not a number; export it again", quoted(text)))),
        };
        let mut peaks = Vec::new();
        for column in areas.iter().copied() {
            let Some(area) = figure(column)? else { continue };
            let time = times
                .iter()
                .find(|time| names[**time] == names[column] && detectors.get(**time) == detectors.get(column));
            peaks.push(Peak {
                component: compound(&names[column]),
                channel: detectors.get(column).map(|name| (*name).into()),
                rt: time.map(|time| figure(*time)).transpose()?.flatten().map(|seconds| seconds / 60.0),
                area: Some(area),
                ..Peak::default()
            });
        }
        let sample = sample_column.and_then(|column| non_blank(row.get(column)?));
        let time = Some(format!("{} {offset}", row[0]));
        export.injections.push(Injection { sample, time, peaks, ..Injection::default() });
    }
    // The export has the newest first, and a calibration must come before its samples.
    export.injections.sort_by(|a, b| a.time.cmp(&b.time));
    Ok(export)
}

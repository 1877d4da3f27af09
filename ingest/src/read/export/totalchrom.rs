//! PerkinElmer TotalChrom's ASCII report, `.TX0`. Its columns are the user's choice.

use super::columns::{Columns, cells, check_total, number, separator};
use super::{Export, Injection, ParseError, non_blank, overload};

pub(super) fn matches(start: &str) -> bool {
    start
        .split(['\n', '\r'])
        .filter(|line| !line.trim().is_empty())
        .take(5)
        .any(|line| line.trim_start_matches('"').starts_with("Software Version"))
}

fn is_dashes(cell: &str) -> bool {
    cell.len() > 1 && cell.bytes().all(|byte| byte == b'-')
}

/// A header may take the two rows above the dashes.
fn headers(above: &[Vec<String>; 2], width: usize) -> Vec<String> {
    let header = |column: usize| {
        let words: Vec<&str> = above.iter().filter(|row| row.len() == width).map(|row| row[column].as_str()).collect();
        words.join(" ")
    };
    (0..width).map(header).collect()
}

/// The header's numbers are not quoted, so a decimal comma cuts them into two cells.
fn header_number(cell: &str, next: Option<&String>, separator: u8) -> Option<f64> {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    match next {
        Some(decimals) if separator == b',' && is_digits(decimals) => number(&format!("{cell}.{decimals}"), ""),
        _ => number(cell, ""),
    }
}

pub(super) fn read(text: &str) -> Result<Export, ParseError> {
    let separator = separator(text.lines().find(|line| line.contains("Software Version")).unwrap_or_default());
    let mut rows = text
        .lines()
        .map(|line| cells(line, separator))
        .enumerate()
        .filter(|(_, row)| row.iter().any(|cell| !cell.is_empty()));
    let mut export = Export::default();
    let mut injection = Injection::default();
    let mut channel = None;
    let mut above = [Vec::new(), Vec::new()];
    let mut last = 0;
    let columns = loop {
        let Some((index, row)) = rows.next() else {
            return Err(ParseError::cut_off(last, "there is no peak table with times and areas"));
        };
        if row.iter().all(|cell| is_dashes(cell))
            && let Some(columns) = Columns::of(&headers(&above, row.len()))
        {
            break columns;
        }
        for (place, pair) in row.windows(2).enumerate().filter(|(_, pair)| pair[0].ends_with(':')) {
            match pair[0].trim_end_matches([':', ' ']) {
                "Data Acquisition Time" => injection.time = non_blank(&pair[1]),
                "Sample Name" => injection.sample = non_blank(&pair[1]),
                "Instrument Name" => injection.instrument = non_blank(&pair[1]),
                "Operator" => injection.operator = non_blank(&pair[1]),
                "Channel" => channel = non_blank(&pair[1]),
                "Date" => export.dates = vec![pair[1].clone()],
                "Dilution Factor" => injection.dilution = header_number(&pair[1], row.get(place + 2), separator),
                _ => {}
            }
        }
        above = [std::mem::take(&mut above[1]), row];
        last = index;
    };
    loop {
        let Some((index, row)) = rows.next() else {
            return Err(ParseError::cut_off(last, "the peak table has no end"));
        };
        last = index;
        let is_rule = row.iter().all(|cell| cell.is_empty() || is_dashes(cell));
        let is_title = row.len() == 1 && row[0].contains(char::is_alphabetic);
        if is_rule || is_title {
            break;
        }
        // A component that was not found has no number, and without its name says nothing.
        if row[0] != "-" || columns.name.is_some() {
            columns.read(&row, channel.as_deref(), index, &mut injection.peaks)?;
        }
    }
    let total = rows.next().and_then(|(_, row)| {
        number(row.get(columns.area?).filter(|cell| cell.contains(['.', ',']) && !cell.contains('e'))?, "")
    });
    if let Some(warning) = check_total(total, &injection.peaks) {
        export.warnings.push(warning);
    }
    if rows.any(|(_, row)| row[0].starts_with("Software Version")) {
        return Err(ParseError::in_file("the file holds several reports; write one file for each"));
    }
    injection.fault = text.lines().find_map(overload);
    export.injections.push(injection);
    Ok(export)
}

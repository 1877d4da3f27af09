//! PerkinElmer TotalChrom's ASCII report, `.TX0`. Its columns are the user's choice.

use super::columns::{Columns, cells, check_total, number, separator};
use super::{Export, Flaw, Injection, filled, overload};

pub(super) fn is_one(start: &str) -> bool {
    start
        .split(['\n', '\r'])
        .filter(|line| !line.trim().is_empty())
        .take(5)
        .any(|line| line.trim_start_matches('"').starts_with("Software Version"))
}

fn is_dashes(cell: &str) -> bool {
    cell.len() > 1 && cell.bytes().all(|byte| byte == b'-')
}

pub(super) fn read(text: &str) -> Result<Export, Flaw> {
    let separator = separator(text.lines().find(|line| line.contains("Software Version")).unwrap_or_default());
    let mut rows = text
        .lines()
        .map(|line| cells(line, separator))
        .enumerate()
        .filter(|(_, row)| row.iter().any(|cell| !cell.is_empty()));
    let (mut export, mut injection, mut channel) = (Export::default(), Injection::default(), None);
    let (mut above, mut last): ([Vec<String>; 2], _) = Default::default();
    let columns = loop {
        let Some((index, row)) = rows.next() else {
            return Err(Flaw::cut_off(last, "there is no peak table with times and areas"));
        };
        let header = |column: usize| {
            above
                .iter()
                .filter(|own| own.len() == row.len())
                .map(|own| own[column].as_str())
                .collect::<Vec<_>>()
                .join(" ")
        };
        if let Some(columns) = row
            .iter()
            .all(|cell| is_dashes(cell))
            .then(|| Columns::of(&(0..row.len()).map(header).collect::<Vec<_>>()))
            .flatten()
        {
            break columns;
        }
        for (place, pair) in row.windows(2).enumerate().filter(|(_, pair)| pair[0].ends_with(':')) {
            match pair[0].trim_end_matches([':', ' ']) {
                "Data Acquisition Time" => injection.time = filled(&pair[1]),
                "Sample Name" => injection.sample = filled(&pair[1]),
                "Instrument Name" => injection.instrument = filled(&pair[1]),
                "Operator" => injection.operator = filled(&pair[1]),
                "Channel" => channel = filled(&pair[1]),
                "Date" => export.dates = vec![pair[1].clone()],
                // The header's numbers are not quoted, so a decimal comma cuts them in two.
                "Dilution Factor" => {
                    let decimals = row.get(place + 2).filter(|cell| {
                        separator == b',' && !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit())
                    });
                    injection.dilution = number(
                        &decimals.map_or_else(|| pair[1].clone(), |decimals| format!("{}.{decimals}", pair[1])),
                        "",
                    );
                }
                _ => {}
            }
        }
        (above, last) = ([std::mem::take(&mut above[1]), row], index);
    };
    loop {
        let Some((index, row)) = rows.next() else { return Err(Flaw::cut_off(last, "the peak table has no end")) };
        last = index;
        if row.iter().all(|cell| cell.is_empty() || is_dashes(cell))
            || (row.len() == 1 && row[0].contains(char::is_alphabetic))
        {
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
    export.warnings.extend(check_total(total, &injection.peaks));
    if rows.any(|(_, row)| row[0].starts_with("Software Version")) {
        return Err(Flaw::whole("the file holds several reports; write one file for each"));
    }
    injection.fault = text.lines().find_map(overload);
    export.injections.push(injection);
    Ok(export)
}

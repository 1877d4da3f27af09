//! The ASCII export of Shimadzu's LabSolutions, GCsolution and LCsolution: sections in brackets.

use super::columns::{Columns, cells, number, separator};
use super::{Export, Injection, ParseError, non_blank};

pub(super) fn matches(start: &str) -> bool {
    ["[Header]", "[File Information]", "[Sample Information]", "[Peak Table"]
        .iter()
        .any(|section| start.trim_start_matches('"').starts_with(section))
}

type Lines<'a, 'b> = &'a mut dyn Iterator<Item = (usize, &'b str)>;

fn heading(line: &str) -> Option<&str> {
    line.trim().trim_end_matches([',', ';']).trim_matches('"').strip_prefix('[')?.strip_suffix(']')
}

/// A line of a name and a value. The value may hold the separator.
fn pair(line: &str) -> (&str, &str) {
    let (name, value) = line.split_once(['\t', ',', ';']).unwrap_or((line, ""));
    (name.trim().trim_matches('"'), value.trim().trim_end_matches([',', ';']).trim_matches('"'))
}

pub(super) fn read(text: &str) -> Result<Export, ParseError> {
    let mut export = Export::of(Injection::default());
    let mut has_table = false;
    let mut last = 0;
    let mut tables = Vec::new();
    let mut lines = text
        .lines()
        .enumerate()
        .filter(|(_, line)| !line.trim_matches(|c: char| c.is_whitespace() || ",;\u{1a}".contains(c)).is_empty())
        .peekable();
    while let Some((index, line)) = lines.next() {
        let Some(name) = heading(line) else { continue };
        // A batch writes one export after another into the same file.
        let starts_export = matches!(name, "Header" | "File Information" | "Sample Information");
        if has_table && (starts_export || tables.contains(&name)) {
            if !starts_export {
                return Err(ParseError::at(
                    index,
                    format!(
                        "[{name}] comes twice, and nothing says of which sample; export the sample information too"
                    ),
                ));
            }
            has_table = false;
            tables.clear();
            export.injections.push(Injection::default());
        }
        let section = &mut std::iter::from_fn(|| lines.next_if(|(_, line)| heading(line).is_none()));
        let Some(injection) = export.injections.last_mut() else { break };
        if let Some(channel) = name.strip_prefix("Peak Table").or(name.strip_prefix("MC Peak Table")) {
            tables.push(name);
            read_peaks(section, channel.trim().trim_start_matches('(').strip_suffix(')'), index, injection)?;
            has_table = true;
            // A name that has lost its end is another name: CO2 would be CO.
            if lines.peek().is_none() && ends_mid_cell(text) && !injection.peaks.is_empty() {
                let last_line = text.lines().count().saturating_sub(1);
                return Err(ParseError::cut_off(last_line, "its last line has no end"));
            }
        } else if name.contains("Chromatogram") || name.contains("Trace") {
            let outcome = check_trace(section, name, index);
            // In the middle of a file, a short trace was trimmed and hides nothing.
            if lines.peek().is_none() {
                outcome?;
            }
        } else if matches!(name, "Header" | "File Information" | "Sample Information" | "Configuration") {
            for (_, line) in section {
                let (name, value) = pair(line);
                read_field(name, value, injection, &mut export.dates);
            }
        }
        last = index;
    }
    if has_table {
        Ok(export)
    } else {
        Err(ParseError::at(
            last,
            "there is no peak table: the file is cut off, or was exported without it; export it with its peak table",
        ))
    }
}

fn ends_mid_cell(text: &str) -> bool {
    !text.trim_end_matches(['\u{1a}', '\0', ' ']).ends_with(['\n', '\r', '\t', ',', ';', '"'])
}

fn read_field(name: &str, value: &str, injection: &mut Injection, dates: &mut Vec<String>) {
    match name {
        "Acquired" | "Acquisition Date" => injection.time = non_blank(value),
        "Sample Name" => injection.sample = non_blank(value),
        "Operator Name" => injection.operator = non_blank(value),
        "Instrument Name" => injection.instrument = non_blank(value),
        "Dilution Factor" => injection.dilution = number(value, ""),
        "Output Date" | "Generated" | "Modified" if dates.len() < 100 => dates.push(value.to_owned()),
        _ => {}
    }
}

fn read_peaks(
    lines: Lines<'_, '_>,
    channel: Option<&str>,
    mut last: usize,
    injection: &mut Injection,
) -> Result<(), ParseError> {
    let declared = lines
        .next()
        .map(|(_, line)| pair(line))
        .filter(|(name, _)| *name == "# of Peaks")
        .and_then(|(_, count)| count.parse::<usize>().ok());
    let declared =
        declared.ok_or_else(|| ParseError::cut_off(last, "the peak table does not say how many peaks it has"))?;
    let before = injection.peaks.len();
    // A mass spectrometer's table first says which ions it is of.
    let mut lines = lines.skip_while(|(_, line)| pair(line).0 == "Mass");
    if let Some((index, header)) = lines.next() {
        let separator = separator(header);
        let columns = Columns::of(&cells(header, separator)).ok_or_else(|| {
            ParseError::at(index, "the peak table has no retention times with areas or heights; export them too")
        })?;
        for (index, line) in lines {
            let row = peak_cells(line, separator, &columns, index)?;
            columns.read(&row, channel, index, &mut injection.peaks)?;
            last = index;
        }
    }
    match injection.peaks.len() - before {
        held if held < declared => {
            Err(ParseError::cut_off(last, format_args!("the table declares {declared} peaks and holds {held}")))
        }
        held if held > declared => Err(ParseError::at(
            last,
            format!("the table declares {declared} peaks and holds {held}; export it again, and don't edit it"),
        )),
        _ => Ok(()),
    }
}

fn peak_cells(line: &str, separator: u8, columns: &Columns, index: usize) -> Result<Vec<String>, ParseError> {
    let mut row = if separator == b'\t' && !line.contains('"') {
        line.split('\t').take(500).map(str::to_owned).collect()
    } else {
        cells(line, separator)
    };
    while row.len() > columns.count && row.last().is_some_and(|cell| cell.trim().is_empty()) {
        row.pop();
    }
    // A name such as 2,2-dimethylbutane is not quoted.
    let name_may_be_split = row.len() > columns.count && separator == b',' && row[columns.time].contains('.');
    if name_may_be_split && let Some(name) = columns.name {
        let pieces = name..=name + row.len() - columns.count;
        if !is_name_with_commas(&row[pieces.clone()]) {
            let message = "a peak has more cells than the header, as when its thousands are grouped by commas; export with tabs between the cells";
            return Err(ParseError::at(index, message));
        }
        let whole = row.drain(pieces).collect::<Vec<_>>().join(",");
        row.insert(name, whole);
    }
    Ok(row)
}

/// `2,2-dimethylbutane` and `N,N-diethylamine` are cut inside their locants, and a slipped row is not.
fn is_name_with_commas(pieces: &[String]) -> bool {
    let is_locant =
        |text: &str| (1..=3).contains(&text.len()) && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '\'');
    let starts_with_locant =
        |text: &str| is_locant(text.split('-').next().unwrap_or(text)) && (text.contains('-') || is_locant(text));
    let Some((last, others)) = pieces.split_last() else { return false };
    let has_words = |piece: &String| piece.contains(char::is_alphabetic);
    // `Butane, 2-methyl-` starts with its word.
    let is_inverted = others.first().is_some_and(|first| first.chars().filter(|c| c.is_alphabetic()).count() > 2);
    is_inverted
        || (has_words(last)
            && last.contains('-')
            && starts_with_locant(last)
            && others.iter().all(|piece| is_locant(piece) && piece.len() <= 2))
}

/// More peak tables may have followed a trace that ends early.
fn check_trace(lines: Lines<'_, '_>, name: &str, mut last: usize) -> Result<(), ParseError> {
    let mut declared = 0;
    let mut held = 0;
    for (index, line) in lines {
        match pair(line) {
            ("# of Points", count) => declared = count.parse().unwrap_or(0),
            _ => held += usize::from(line.trim_start_matches(['"', '-']).starts_with(|c: char| c.is_ascii_digit())),
        }
        last = index;
    }
    if held < declared {
        Err(ParseError::cut_off(last, format_args!("[{name}] declares {declared} points and holds {held}")))
    } else {
        Ok(())
    }
}

//! Cuts JSON into runs: JSON Lines, an array, or objects one after another. A bad run does not affect the others.

use std::io::{BufRead, Read};

use assayline_schemas::rejection::Reason;
use assayline_schemas::run::MAX_RUN_BYTES;

use super::draft::Drafts;
use super::input::Decoded;
use super::{Fault, Item, Stop};

fn lines(start: &str) -> impl Iterator<Item = &str> {
    start.split(['\n', '\r']).map(|line| line.trim_matches(is_padding)).filter(|line| !line.is_empty())
}

fn is_padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{1a}' | '\0')
}

fn opens_array(start: &str) -> bool {
    let rest = start.trim_start_matches(is_padding).strip_prefix('[').map(str::trim_start);
    rest.is_some_and(|rest| !rest.starts_with(char::is_alphabetic) || rest.starts_with("null"))
}

pub(super) fn is_json(start: &str) -> bool {
    opens_array(start) || lines(start).take(3).any(|line| line.starts_with('{'))
}

pub(super) fn read(text: &Decoded<'_>, drafts: &mut Drafts<'_>) -> Result<(), Stop> {
    let mut first_lines = lines(&text.start);
    let is_pretty_printed = first_lines.next().is_some_and(|line| line.starts_with('{') && !line.ends_with('}'))
        && first_lines.next().is_some_and(|line| !line.starts_with('{'));
    let ends_lines_with_return = text.start.contains('\r') && !text.start.contains('\n');
    if opens_array(&text.start) || is_pretty_printed || ends_lines_with_return {
        by_brackets(text, drafts)
    } else {
        by_lines(text, drafts)
    }
}

fn by_lines(text: &Decoded<'_>, drafts: &mut Drafts<'_>) -> Result<(), Stop> {
    let input = text.input;
    let mut reader = text.reader()?;
    let mut line = Vec::new();
    for number in 1u64.. {
        line.clear();
        let mut limited = reader.by_ref().take(MAX_RUN_BYTES as u64 + 3);
        let length = limited.read_until(b'\n', &mut line).map_err(|error| input.unreadable(&error))?;
        if length == 0 {
            break;
        }
        let place = format!("{}, line {number}", input.name);
        if line.len() > MAX_RUN_BYTES + 2 {
            if line.last() != Some(&b'\n') {
                reader.skip_until(b'\n').map_err(|error| input.unreadable(&error))?;
            }
            drafts.pass(too_large(place))?;
            continue;
        }
        let json = String::from_utf8_lossy(&line);
        let json = json.trim_matches(is_padding).trim_end_matches(',');
        if !json.is_empty() {
            drafts.take(json.as_bytes(), None, place)?;
        }
    }
    Ok(())
}

fn too_large(place: String) -> Item<()> {
    Item::Refused(Fault::new(
        place,
        Reason::TooLarge,
        format!("is over the {MAX_RUN_BYTES} bytes that a run may have; send fewer peaks or less text"),
    ))
}

/// Follows brackets and strings only, and leaves the rest to the parser of each run.
#[derive(Default)]
struct Scanner {
    /// The brackets that are open in the current run.
    depth: usize,
    is_in_array: bool,
    is_in_string: bool,
    is_escaped: bool,
}

impl Scanner {
    fn is_at_top_level(&self) -> bool {
        self.depth == 0 && !self.is_in_string
    }

    fn is_between_runs(&self, byte: u8) -> bool {
        let opens_array = byte == b'[' && !self.is_in_array;
        self.is_at_top_level() && (matches!(byte, b',' | b']' | 0x1a) || byte.is_ascii_whitespace() || opens_array)
    }

    fn advance_between_runs(&mut self, byte: u8) {
        match byte {
            b'[' => self.is_in_array = true,
            b']' => self.is_in_array = false,
            _ => {}
        }
    }

    fn advance_in_run(&mut self, byte: u8) {
        match byte {
            _ if self.is_escaped => self.is_escaped = false,
            b'\\' => self.is_escaped = self.is_in_string,
            b'"' => self.is_in_string = !self.is_in_string,
            b'{' | b'[' if !self.is_in_string => self.depth += 1,
            b'}' | b']' if !self.is_in_string => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
    }
}

fn by_brackets(text: &Decoded<'_>, drafts: &mut Drafts<'_>) -> Result<(), Stop> {
    let input = text.input;
    let mut scanner = Scanner::default();
    let mut line = 1u64;
    let mut first_line = 1;
    let mut count = 0u64;
    let mut element = Vec::new();
    for byte in text.reader()?.bytes() {
        let byte = byte.map_err(|error| input.unreadable(&error))?;
        if byte == b'\n' {
            line += 1;
        }
        let is_between = scanner.is_between_runs(byte);
        if is_between {
            scanner.advance_between_runs(byte);
        } else {
            if element.is_empty() {
                first_line = line;
            }
            if element.len() <= MAX_RUN_BYTES {
                element.push(byte);
            }
            scanner.advance_in_run(byte);
        }
        let ends_run = is_between || (byte == b'}' && scanner.is_at_top_level());
        if ends_run && !element.is_empty() {
            count += 1;
            let place = format!("{}, run {count} at line {first_line}", input.name);
            if element.len() > MAX_RUN_BYTES {
                drafts.pass(too_large(place))?;
            } else {
                drafts.take(&element, None, place)?;
            }
            element.clear();
        }
    }
    if !element.is_empty() || scanner.is_in_array {
        let place = format!("{}, line {line}", input.name);
        return Err(Fault::new(
            place,
            Reason::Malformed,
            format!("the JSON is cut off after {count} runs, or a bracket or quote is not closed; send the whole file"),
        )
        .into());
    }
    Ok(())
}

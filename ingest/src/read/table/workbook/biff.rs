//! Percentages and hidden rows and columns in an xls file, from its records ([MS-XLS], 2.4).

use std::io::{Cursor, Read};

use foldhash::HashSet;

use super::appearance::Appearance;
use super::is_percent_format;

const FORMULA: u16 = 0x0006;
const END: u16 = 0x000A;
const COLUMN_INFO: u16 = 0x007D;
const SHEET: u16 = 0x0085;
const MULTIPLE_RK: u16 = 0x00BD;
const CELL_FORMAT: u16 = 0x00E0;
const NUMBER: u16 = 0x0203;
const ROW: u16 = 0x0208;
const RK: u16 = 0x027E;
const NUMBER_FORMAT: u16 = 0x041E;
/// `0%` and `0.00%`.
const BUILT_IN_PERCENTAGES: [u16; 2] = [9, 10];

fn word(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// The type and the content of each record, up to the end of the part that `stream` starts with.
fn records(mut stream: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let kind = word(stream, 0)?;
        let length = word(stream, 2)?;
        let (content, rest) = stream[4..].split_at_checked(length.into())?;
        stream = rest;
        (kind != END).then_some((kind, content))
    })
}

/// The appearance of each sheet, in the workbook's order.
pub(super) fn appearances(bytes: &[u8]) -> Option<Vec<Appearance>> {
    let mut file = cfb::CompoundFile::open(Cursor::new(bytes)).ok()?;
    let name = ["Workbook", "Book"].into_iter().find(|name| file.is_stream(name))?;
    let mut stream = Vec::new();
    file.open_stream(name).ok()?.take(bytes.len() as u64).read_to_end(&mut stream).ok()?;

    let mut percent_formats: HashSet<u16> = BUILT_IN_PERCENTAGES.into_iter().collect();
    let mut number_formats = Vec::new();
    let mut starts = Vec::new();
    for (kind, content) in records(&stream) {
        match kind {
            NUMBER_FORMAT => {
                // Its text has one or two bytes a character, after its length and a flag.
                let text: String = content
                    .iter()
                    .skip(if name == "Book" { 3 } else { 5 })
                    .filter(|byte| **byte != 0)
                    .map(|byte| char::from(*byte))
                    .collect();
                if is_percent_format(&text) {
                    percent_formats.insert(word(content, 0)?);
                }
            }
            CELL_FORMAT => number_formats.push(word(content, 2)?),
            SHEET => starts.push(u32::from_le_bytes(*content.first_chunk()?) as usize),
            _ => {}
        }
    }
    let is_percent =
        |format: u16| number_formats.get(usize::from(format)).is_some_and(|id| percent_formats.contains(id));
    let mut seen = HashSet::default();
    let mut appearances = Vec::new();
    for start in starts {
        // A damaged file may list one sheet many times, and it is read only once.
        let is_new = seen.insert(start);
        let appearance = match stream.get(start..) {
            Some(sheet) if is_new => of_sheet(sheet, &is_percent),
            _ => None,
        };
        appearances.push(appearance.unwrap_or_default());
    }
    Some(appearances)
}

fn of_sheet(stream: &[u8], is_percent: &dyn Fn(u16) -> bool) -> Option<Appearance> {
    let mut appearance = Appearance::default();
    for (kind, content) in records(stream) {
        let [first, second] = [0, 2].map(|at| u32::from(word(content, at).unwrap_or(0)));
        match kind {
            ROW if word(content, 12)? & 0x20 != 0 => appearance.hidden_rows.push(first..first + 1),
            COLUMN_INFO if word(content, 8)? & 1 != 0 => appearance.hidden_column_ranges.push(first..second + 1),
            NUMBER | RK | FORMULA if is_percent(word(content, 4)?) => {
                appearance.percentages.insert((first, second));
            }
            MULTIPLE_RK => {
                for (column, cell) in (second..).zip(content.get(4..)?.chunks_exact(6)) {
                    if is_percent(word(cell, 0)?) {
                        appearance.percentages.insert((first, column));
                    }
                }
            }
            _ => {}
        }
    }
    appearance.hidden_rows.sort_by_key(|rows| rows.start);
    Some(appearance)
}

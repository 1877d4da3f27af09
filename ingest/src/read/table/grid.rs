//! Rows of cells, from delimited text or from a workbook's sheets.

use std::collections::VecDeque;
use std::io::{self, Read};

use assayline_schemas::Text;
use assayline_schemas::rejection::Reason;
use assayline_schemas::wording::{listed, quoted};

use super::Pass;
use super::header::Header;
use super::row::{Cell, Row};
use super::workbook;
use crate::read::input::{Decoded, Format};
use crate::read::{Fault, Input, Item, Options, Stop};

/// How far down a header is looked for.
pub(super) const FIRST_ROWS: usize = 100;
const MAX_ROW_BYTES: usize = 1 << 20;

pub(super) struct Grid<'a> {
    /// The file, and the sheet if it has sheets.
    pub(super) name: String,
    pub(super) hidden_columns: Vec<usize>,
    content: Content<'a>,
}

enum Content<'a> {
    Delimited(Decoded<'a>, u8),
    Sheet(Text, Vec<Row>),
}

impl<'a> Grid<'a> {
    pub(super) fn all(
        format: Format<'a>,
        input: &'a Input,
        options: &Options,
        pass: Pass<'_>,
    ) -> Result<Vec<Self>, Stop> {
        let Format::Text(text) = format else { return Self::of_workbook(input, options, pass) };
        text.announce(pass)?;
        let delimiter = delimiter(&text.start, options);
        pass(Item::Decision(format!("{}: cells are separated by {:?}", input.name, char::from(delimiter))))?;
        Ok(vec![Self {
            name: input.name.clone(),
            hidden_columns: Vec::new(),
            content: Content::Delimited(text, delimiter),
        }])
    }

    fn of_workbook(input: &Input, options: &Options, pass: Pass<'_>) -> Result<Vec<Self>, Stop> {
        let mut sheets = workbook::sheets(input)?;
        if let Some(wanted) = &options.sheet {
            let names = listed(sheets.iter().map(|sheet| quoted(&sheet.name)));
            sheets.retain(|sheet| sheet.name == *wanted);
            if sheets.is_empty() {
                let message = format!("has no sheet {}; give --sheet one of {names}", quoted(wanted));
                return Err(input.malformed(message).into());
            }
        } else {
            for hidden in sheets.extract_if(.., |sheet| sheet.is_hidden) {
                pass(Item::Warning(format!(
                    "{}: the hidden sheet {} was left out; --sheet reads it",
                    input.name,
                    quoted(&hidden.name)
                )))?;
            }
        }
        let grid = |sheet: workbook::Sheet| Self {
            name: format!("{}, sheet {}", input.name, quoted(&sheet.name)),
            hidden_columns: sheet.hidden_columns,
            content: Content::Sheet(sheet.name, sheet.rows),
        };
        Ok(sheets.into_iter().filter(|sheet| !sheet.rows.is_empty()).map(grid).collect())
    }

    pub(super) fn sheet_name(&self) -> Option<&Text> {
        match &self.content {
            Content::Sheet(name, _) => Some(name),
            Content::Delimited(..) => None,
        }
    }

    pub(super) fn first_rows(&self) -> Result<Vec<Row>, Fault> {
        let mut rows = Vec::new();
        let outcome = self.for_each_row(|row| {
            rows.push(row.clone());
            if rows.len() < FIRST_ROWS { Ok(()) } else { Err(Stop::Asked) }
        });
        crate::read::finished(outcome).map(|()| rows)
    }

    pub(super) fn for_each_row(&self, mut take: impl FnMut(&Row) -> Result<(), Stop>) -> Result<(), Stop> {
        let (text, delimiter) = match &self.content {
            Content::Sheet(_, rows) => {
                for row in rows {
                    take(row)?;
                }
                return Ok(());
            }
            Content::Delimited(text, delimiter) => (text, *delimiter),
        };
        let mut reader = csv_reader(LineCounter::new(text.reader()?), delimiter);
        let mut record = csv::StringRecord::new();
        let mut row = Row::default();
        loop {
            reader.get_mut().bytes_in_row = 0;
            let is_read = reader.read_record(&mut record).map_err(|error| {
                let place = format!("{}, after row {}", self.name, row.number);
                Fault::new(place, Reason::Malformed, format!("{error}; look for a quote that is not closed"))
            })?;
            if !is_read {
                return Ok(());
            }
            row.number = reader.get_mut().line_of(record.position().map_or(0, csv::Position::byte));
            row.cells.resize(record.len(), Cell::EMPTY);
            for (cell, text) in row.cells.iter_mut().zip(&record) {
                cell.set(text);
            }
            if row.filled().next().is_some() {
                take(&row)?;
            }
        }
    }
}

fn csv_reader<R: Read>(text: R, delimiter: u8) -> csv::Reader<R> {
    csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text)
}

/// Counts lines as they pass, empty ones too, and refuses a row without end, as an unclosed quote makes.
struct LineCounter<R> {
    inner: R,
    bytes_in_row: usize,
    position: u64,
    line: u64,
    last_byte: u8,
    /// The position and number of each line that has text and has not been asked for yet.
    starts: VecDeque<(u64, u64)>,
}

impl<R> LineCounter<R> {
    fn new(inner: R) -> Self {
        Self { inner, bytes_in_row: 0, position: 0, line: 1, last_byte: b'\n', starts: VecDeque::new() }
    }

    /// `text` has no line end, and may be only a part of its line.
    fn pass_text(&mut self, text: &[u8]) {
        let Some(last_byte) = text.last() else { return };
        if matches!(self.last_byte, b'\r' | b'\n') {
            self.starts.push_back((self.position, self.line));
        }
        self.last_byte = *last_byte;
        self.position += text.len() as u64;
    }

    fn pass_line_end(&mut self, byte: u8) {
        if (self.last_byte, byte) != (b'\r', b'\n') {
            self.line += 1;
        }
        self.last_byte = byte;
        self.position += 1;
    }

    /// The number of the first line with text from `position` on.
    fn line_of(&mut self, position: u64) -> u64 {
        while self.starts.pop_front_if(|(start, _)| *start < position).is_some() {}
        self.starts.front().map_or(self.line, |(_, line)| *line)
    }
}

impl<R: Read> Read for LineCounter<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.bytes_in_row > MAX_ROW_BYTES {
            return Err(io::Error::other(format!("a row is longer than {} MiB", MAX_ROW_BYTES >> 20)));
        }
        let length = self.inner.read(buffer)?;
        let mut start = 0;
        for end in memchr::memchr2_iter(b'\r', b'\n', &buffer[..length]) {
            self.pass_text(&buffer[start..end]);
            self.pass_line_end(buffer[end]);
            start = end + 1;
        }
        self.pass_text(&buffer[start..length]);
        self.bytes_in_row += length;
        Ok(length)
    }
}

/// What a `sep=` line says, or else the delimiter that brings out the most known headers in one row.
fn delimiter(start: &str, options: &Options) -> u8 {
    let first = start.trim_start_matches(['\u{feff}', '"']).as_bytes();
    if let Some((mark, [stated, ..])) = first.split_at_checked(4)
        && mark.eq_ignore_ascii_case(b"sep=")
        && stated.is_ascii()
    {
        return *stated;
    }
    let score = |delimiter: &u8| {
        let mut most_known = 0;
        let mut widths = Vec::new();
        for row in csv_reader(start.as_bytes(), *delimiter).into_records().take(FIRST_ROWS).flatten() {
            let known = row.iter().take(200).filter(|cell| Header::read(&Cell::new(cell).text(), options).is_known());
            most_known = most_known.max(known.count());
            widths.push(row.len());
        }
        // With no known header, the delimiter that gives the most rows one width wins. A decimal comma loses, since
        // it does not split the header.
        let alike = |width: &usize| widths.iter().filter(|other| *other == width && *width > 1).count();
        let rows_alike = if most_known == 0 { widths.iter().map(alike).max() } else { None };
        (most_known, rows_alike, widths.iter().copied().max())
    };
    let present: Vec<u8> =
        [b'|', b'\t', b';', b','].into_iter().filter(|mark| start.contains(char::from(*mark))).collect();
    match present[..] {
        [only] => only,
        _ => present.into_iter().max_by_key(score).unwrap_or(b','),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_counted_wherever_a_read_ends() {
        let text = b"ab\r\n\r\ncd\ref\n\n\rgh";
        for piece in 1..=text.len() {
            let mut counter = LineCounter::new(&text[..]);
            while counter.read(&mut vec![0; piece]).unwrap() > 0 {}
            assert_eq!(counter.starts, [(0, 1), (6, 3), (9, 4), (14, 7)], "in pieces of {piece}");
        }
    }
}

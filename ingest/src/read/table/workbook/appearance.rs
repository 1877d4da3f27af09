//! What a person sees in a sheet beside its values, and `calamine` does not report.

use std::io::{BufReader, Cursor};
use std::ops::Range;

use calamine::Dimensions;
use foldhash::HashSet;
use quick_xml::events::{BytesStart, Event};

use crate::read::table::heading::MAX_COLUMNS;

/// Rows and columns count from 0.
#[derive(Debug, Default)]
pub(super) struct Appearance {
    /// In order.
    pub(super) hidden_rows: Vec<Range<u32>>,
    pub(super) hidden_column_ranges: Vec<Range<u32>>,
    pub(super) percentages: HashSet<(u32, u32)>,
    /// Formulas whose values were never stored.
    pub(super) uncomputed: Vec<(u32, u32)>,
    pub(super) merged: Vec<Dimensions>,
}

impl Appearance {
    pub(super) fn hides_row(&self, row: u32) -> bool {
        let place = self.hidden_rows.partition_point(|rows| rows.end <= row);
        self.hidden_rows.get(place).is_some_and(|rows| rows.contains(&row))
    }

    pub(super) fn hidden_columns(&self) -> Vec<usize> {
        let is_hidden = |column: &usize| {
            self.hidden_column_ranges.iter().take(MAX_COLUMNS).any(|range| range.contains(&(*column as u32)))
        };
        (0..MAX_COLUMNS).filter(is_hidden).collect()
    }
}

pub(super) type Archive<'a> = zip::ZipArchive<Cursor<&'a [u8]>>;

/// Hands each event of one XML file in an archive to `take`. An element with no content still starts and ends.
pub(super) fn for_each_event(archive: &mut Archive<'_>, path: &str, mut take: impl FnMut(&Event<'_>)) -> Option<()> {
    let mut reader = quick_xml::Reader::from_reader(BufReader::new(archive.by_name(path).ok()?));
    reader.config_mut().expand_empty_elements = true;
    let mut buffer = Vec::new();
    loop {
        match reader.read_event_into(&mut buffer).ok()? {
            Event::Eof => return Some(()),
            event => take(&event),
        }
        buffer.clear();
    }
}

/// Finds an attribute by its name without a namespace prefix.
pub(super) fn attribute(element: &BytesStart<'_>, name: &str) -> Option<String> {
    let mut attributes = element.attributes();
    let found = attributes
        .with_checks(false)
        .flatten()
        .find(|attribute| attribute.key.local_name().as_ref() == name.as_bytes())?;
    Some(String::from_utf8_lossy(&found.value).into_owned())
}

pub(super) fn number(element: &BytesStart<'_>, name: &str) -> Option<u32> {
    attribute(element, name)?.parse().ok()
}

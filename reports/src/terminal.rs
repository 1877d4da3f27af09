//! A table in aligned columns, for a terminal.

use std::io::{self, Write};

use assayline_schemas::decimal::Figure;
use assayline_schemas::wording::printable;
use unicode_width::UnicodeWidthStr;

use super::sheet::exact;
use super::{Sheet, Value, component_name};

const MAX_PADDED_WIDTH: usize = 100;

/// The value as people read it, with numbers to six significant figures.
pub fn shown(value: &Value) -> String {
    match value {
        Value::Number(number) if number.is_finite() => Figure(*number).to_string(),
        Value::Component(id) => component_name(id).to_string(),
        other => exact(other).into_owned(),
    }
}

impl Sheet {
    pub fn write_aligned(&self, out: &mut impl Write) -> io::Result<()> {
        let header = self.header();
        let line = |row: &Vec<Value>| row.iter().map(|value| printable(&shown(value)).into_owned()).collect();
        let lines: Vec<Vec<String>> = [&header].into_iter().chain(&self.rows).map(line).collect();
        let width = |column: usize| {
            lines.iter().filter_map(|line| line.get(column)).map(|cell| cell.width()).max().unwrap_or(0)
        };
        let columns: Vec<(usize, bool)> =
            (0..header.len()).map(|column| (width(column).min(MAX_PADDED_WIDTH), self.is_numeric(column))).collect();
        for line in &lines {
            let pad = |(cell, (width, is_numeric)): (&String, &(usize, bool))| {
                let gap = " ".repeat(width.saturating_sub(cell.width()));
                if *is_numeric { format!("{gap}{cell}") } else { format!("{cell}{gap}") }
            };
            let cells: Vec<String> = line.iter().zip(&columns).map(pad).collect();
            writeln!(out, "{}", cells.join("  ").trim_end())?;
        }
        Ok(())
    }
}

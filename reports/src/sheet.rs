//! A table of values, and its forms for spreadsheets. Text stays text in each.

use std::borrow::Cow;
use std::io::{self, Write};

use assayline_schemas::Text;
use jiff::Timestamp;
use rust_xlsxwriter::{Format, Workbook, XlsxError};

/// Excel's limits.
const MAX_ROWS: usize = 1_048_575;
const MAX_TEXT_LENGTH: usize = 32_767;

/// The headers under which a table for people lists components.
const COMPONENT_COLUMNS: [&str; 3] = ["component", "found to be", "heavies"];

/// One cell.
#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    Null,
    Bool(bool),
    Integer(i64),
    Number(f64),
    Time(Timestamp),
    Text(String),
    /// An id, which people see as the component's name.
    Component(Text),
}

/// Why a table can't be had in the form that was asked for.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unwritable(pub(crate) String);

#[derive(Debug, Clone)]
pub struct Sheet {
    pub name: &'static str,
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Value>>,
}

/// What can stand in a sheet.
pub trait Cell {
    fn value(&self) -> Value;
}

macro_rules! cells {
    ($($type:ty => $make:expr,)+) => {
        $(impl Cell for $type {
            fn value(&self) -> Value {
                $make(self)
            }
        })+
    };
}

cells! {
    str => |text: &str| Value::Text(text.to_owned()),
    String => |text: &str| Value::Text(text.to_owned()),
    Text => |text: &str| Value::Text(text.to_owned()),
    bool => |flag: &bool| Value::Bool(*flag),
    f64 => |number: &f64| Value::Number(*number),
    usize => |count: &usize| Value::Integer(*count as i64),
    u32 => |count: &u32| Value::Integer((*count).into()),
    Timestamp => |time: &Timestamp| Value::Time(*time),
}

impl<T: Cell> Cell for Option<T> {
    fn value(&self) -> Value {
        self.as_ref().map_or(Value::Null, T::value)
    }
}

impl<T: Cell + ?Sized> Cell for &T {
    fn value(&self) -> Value {
        T::value(self)
    }
}

/// A row, from anything that is a [`Cell`].
#[macro_export]
macro_rules! row {
    ($($cell:expr),* $(,)?) => { Vec::from([$($crate::Cell::value(&$cell)),*]) };
}

impl Sheet {
    pub fn new<T: ToString>(name: &'static str, columns: impl IntoIterator<Item = T>) -> Self {
        Self { name, columns: columns.into_iter().map(|column| column.to_string()).collect(), rows: Vec::new() }
    }

    pub fn with(mut self, rows: impl IntoIterator<Item = Vec<Value>>) -> Self {
        self.rows.extend(rows);
        self
    }

    /// A row in JSON, with the columns as its keys.
    pub fn object(&self, row: &[Value]) -> serde_json::Map<String, serde_json::Value> {
        self.columns.iter().zip(row).map(|(column, value)| (column.clone(), to_json(value))).collect()
    }

    pub fn header(&self) -> Vec<Value> {
        self.columns.iter().map(Cell::value).collect()
    }

    /// For a table that people read: shows components by their names, and drops the columns that hold nothing.
    pub fn tidy(self) -> Self {
        self.with_component_names().without_empty_columns()
    }

    /// The terminal and the pages then show components by their names. CSV and JSON keep the ids.
    pub fn with_component_names(mut self) -> Self {
        for row in &mut self.rows {
            for (header, cell) in self.columns.iter().zip(row) {
                if COMPONENT_COLUMNS.contains(&header.as_str())
                    && let Value::Text(id) = cell
                {
                    *cell = Value::Component(id.as_str().into());
                }
            }
        }
        self
    }

    pub(crate) fn without_empty_columns(mut self) -> Self {
        for column in (0..self.columns.len()).rev() {
            let is_empty = |row: &Vec<Value>| row.get(column).is_none_or(|cell| exact(cell).is_empty());
            if !self.rows.is_empty() && self.rows.iter().all(is_empty) {
                self.columns.remove(column);
                for row in self.rows.iter_mut().filter(|row| column < row.len()) {
                    row.remove(column);
                }
            }
        }
        self
    }

    /// Whether a column holds figures. A figure may be text, to keep its trailing zeros or to carry a mark.
    pub(crate) fn is_numeric(&self, column: usize) -> bool {
        let cells = || self.rows.iter().filter_map(|row| row.get(column));
        let texts = || cells().filter_map(|cell| if let Value::Text(text) = cell { Some(text) } else { None });
        let is_figure = |text: &String| text.chars().all(|c| c.is_ascii_digit() || ".-<[]*/ ".contains(c));
        let has_number = cells().any(|cell| matches!(cell, Value::Number(_) | Value::Integer(_)));
        has_number || (texts().any(|text| text.contains('.')) && texts().all(is_figure))
    }
}

fn to_json(value: &Value) -> serde_json::Value {
    match value {
        Value::Null => serde_json::Value::Null,
        Value::Bool(flag) => (*flag).into(),
        Value::Integer(integer) => (*integer).into(),
        Value::Number(number) => (*number).into(),
        Value::Time(_) | Value::Text(_) | Value::Component(_) => exact(value).into(),
    }
}

/// The value as text, with every digit.
pub(super) fn exact(value: &Value) -> Cow<'_, str> {
    match value {
        Value::Null => "".into(),
        Value::Bool(flag) => flag.to_string().into(),
        Value::Integer(integer) => integer.to_string().into(),
        Value::Number(number) => number.to_string().into(),
        Value::Time(time) => time.to_string().into(),
        Value::Text(text) => text.into(),
        Value::Component(id) => id.as_str().into(),
    }
}

/// A spreadsheet would run text such as `=1+1`, so that gets an apostrophe in front. So does text after a semicolon, a tab
/// or a line break, since some spreadsheets start a new cell there.
fn inert(value: &Value) -> Cow<'_, str> {
    let text = exact(value);
    if !matches!(value, Value::Text(_) | Value::Component(_)) {
        return text;
    }
    const SEPARATORS: [char; 4] = [';', '\t', '\n', '\r'];
    let mut inert = String::new();
    for piece in text.split_inclusive(SEPARATORS) {
        let cell = piece.trim_end_matches(SEPARATORS);
        let starts_formula = cell.trim_start_matches([' ', '"']).trim_start().starts_with(['=', '+', '-', '@']);
        if starts_formula && !cell.trim().parse::<f64>().is_ok_and(f64::is_finite) {
            inert.push('\'');
        }
        inert.push_str(piece);
    }
    inert.into()
}

pub fn write_csv_row(out: &mut impl Write, row: &[Value]) -> io::Result<()> {
    let mut line = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
    line.write_record(row.iter().map(|value| inert(value).into_owned()))?;
    out.write_all(&line.into_inner().map_err(csv::IntoInnerError::into_error)?)
}

pub fn csv_bytes(sheet: &Sheet) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    write_csv_row(&mut bytes, &sheet.header())?;
    for row in &sheet.rows {
        write_csv_row(&mut bytes, row)?;
    }
    // Without a byte order mark Excel reads UTF-8 as the local code worksheet.
    Ok(if bytes.is_ascii() { bytes } else { ["\u{feff}".as_bytes(), &bytes].concat() })
}

pub fn xlsx_bytes(sheets: &[Sheet]) -> Result<Vec<u8>, Unwritable> {
    let is_too_long =
        |value: &Value| matches!(value, Value::Text(text) if text.encode_utf16().count() > MAX_TEXT_LENGTH);
    if sheets.iter().any(|sheet| sheet.rows.len() > MAX_ROWS || sheet.rows.iter().flatten().any(is_too_long)) {
        let limits = format!("a sheet holds {MAX_ROWS} rows, and a cell {MAX_TEXT_LENGTH} characters");
        return Err(Unwritable(format!("{limits}; select less, or write CSV")));
    }
    workbook(sheets).and_then(|mut workbook| workbook.save_to_buffer()).map_err(|error| Unwritable(error.to_string()))
}

fn workbook(sheets: &[Sheet]) -> Result<Workbook, XlsxError> {
    let bold = Format::new().set_bold();
    let date = Format::new().set_num_format("yyyy-mm-dd hh:mm:ss \"UTC\"");
    let mut workbook = Workbook::new();
    for sheet in sheets {
        let worksheet = workbook.add_worksheet().set_name(sheet.name)?.set_freeze_panes(1, 0)?;
        worksheet.write_row_with_format(0, 0, &sheet.columns, &bold)?;
        for (row, values) in (1..).zip(&sheet.rows) {
            for (column, value) in (0..).zip(values) {
                match value {
                    Value::Null => continue,
                    Value::Bool(flag) => worksheet.write_boolean(row, column, *flag),
                    Value::Integer(integer) => worksheet.write_number(row, column, *integer as f64),
                    Value::Number(number) => worksheet.write_number(row, column, *number),
                    Value::Time(time) => worksheet.set_column_width(column, 24)?.write_number_with_format(
                        row,
                        column,
                        excel_days(*time),
                        &date,
                    ),
                    Value::Text(text) => worksheet.write_string(row, column, text),
                    Value::Component(id) => worksheet.write_string(row, column, id.as_str()),
                }?;
            }
        }
        worksheet.autofit();
    }
    Ok(workbook)
}

fn excel_days(time: Timestamp) -> f64 {
    const DAYS_TO_1970: f64 = 25_569.0;
    DAYS_TO_1970 + time.as_microsecond() as f64 / 86_400e6
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_that_a_spreadsheet_would_run_is_made_inert() {
        let mut csv = Vec::new();
        write_csv_row(&mut csv, &row!["=1+1", "@x", "-0.14", "a\"b", -2.5, None::<f64>]).unwrap();
        assert_eq!(String::from_utf8(csv).unwrap(), "'=1+1,'@x,-0.14,\"a\"\"b\",-2.5,\n");
    }
}

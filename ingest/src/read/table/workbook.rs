//! The sheets of an xlsx, xls or ods file.

mod appearance;
mod biff;
mod ods;
mod xlsx;

use std::collections::BTreeMap;
use std::io::{self, Cursor, Read};
use std::sync::Arc;

use assayline_schemas::Text;
use assayline_schemas::rejection::Reason;
use assayline_schemas::unit::Shift;
use calamine::{Data, Dimensions, Reader, SheetVisible, Sheets};

use self::appearance::Appearance;
use super::row::{Cell, Decimals, Row};
use crate::read::{Fault, Input, Stop};

const MAX_UNPACKED_BYTES: u64 = 512 << 20;
/// Counted over the rows that are not empty, up to the last filled cell of each.
const MAX_CELLS: usize = 20_000_000;

pub(super) struct Sheet {
    pub(super) name: Text,
    pub(super) is_hidden: bool,
    pub(super) rows: Vec<Row>,
    pub(super) hidden_columns: Vec<usize>,
}

type Workbook = Sheets<Cursor<Arc<[u8]>>>;

pub(super) fn sheets(input: &Input) -> Result<Vec<Sheet>, Stop> {
    let too_large = |what: String| {
        Fault::new(&input.name, Reason::TooLarge, format!("{what}; save it as CSV, which may be any length")).into()
    };
    let bytes = input.bytes()?;
    if unpacks_too_far(&bytes) {
        return Err(too_large(format!("unpacks to over {} MiB", MAX_UNPACKED_BYTES >> 20)));
    }
    let bytes: Arc<[u8]> = Arc::from(bytes);
    // The parser is not ours, and a damaged file must not take the service down.
    let sheets = std::panic::catch_unwind(|| parse(&bytes)).unwrap_or_else(|_| Err("it is damaged".to_owned()));
    let has_sheet = |name: &str| sheets.iter().flatten().any(|sheet| sheet.name == name);
    let is_chemstation_report =
        has_sheet("Peak") && has_sheet("Signal") && (has_sheet("Labels") || has_sheet("IntResults1"));
    if is_chemstation_report {
        let message = "is the Excel report of Agilent ChemStation, which is not read; have the method write its report as TXT, CSV or XML";
        return Err(input.malformed(message).into());
    }
    sheets.map_err(|cause| {
        let message = format!("can't be read as a workbook: {cause}; save it again as xlsx or CSV, without a password");
        input.malformed(message).into()
    })
}

fn parse(bytes: &Arc<[u8]>) -> Result<Vec<Sheet>, String> {
    let mut workbook =
        calamine::open_workbook_auto_from_rs(Cursor::new(Arc::clone(bytes))).map_err(|error| error.to_string())?;
    let appearances = match workbook {
        Sheets::Xlsx(_) => xlsx::appearances(bytes),
        Sheets::Xls(_) => biff::appearances(bytes),
        Sheets::Ods(_) => ods::appearances(bytes),
        Sheets::Xlsb(_) => None,
    };
    let mut appearances = appearances.unwrap_or_default();
    appearances.resize_with(workbook.sheets_metadata().len(), Appearance::default);
    let mut cells_left = MAX_CELLS;
    let mut sheets = Vec::new();
    for (sheet, appearance) in workbook.sheets_metadata().to_vec().into_iter().zip(appearances) {
        if sheet.typ == calamine::SheetType::WorkSheet {
            sheets.push(Sheet {
                rows: rows(&mut workbook, &sheet.name, &appearance, &mut cells_left)?,
                name: sheet.name.into(),
                is_hidden: sheet.visible != SheetVisible::Visible,
                hidden_columns: appearance.hidden_columns(),
            });
        }
    }
    Ok(sheets)
}

/// Counts what really comes out, since an archive's own figures may lie.
fn unpacks_too_far(bytes: &[u8]) -> bool {
    let Ok(mut archive) = zip::ZipArchive::new(Cursor::new(bytes)) else { return false };
    let mut bytes_left = MAX_UNPACKED_BYTES;
    for index in 0..archive.len() {
        let Ok(file) = archive.by_index(index) else { continue };
        if file.size() >= bytes_left {
            return true;
        }
        bytes_left -= io::copy(&mut file.take(bytes_left), &mut io::sink()).unwrap_or(0);
        if bytes_left == 0 {
            return true;
        }
    }
    false
}

/// A `%` in quotes or after a backslash is only printed; any other shows the number a hundred times larger.
fn is_percent_format(code: &str) -> bool {
    code.split('"').step_by(2).any(|part| part.replace("\\%", "").replace("_%", "").contains('%'))
}

/// 3 for `0.000`, and 1 for `0.0##`. Those of `0.00E+00` are not the number's own, so they don't count.
fn fixed_decimals(code: &str) -> Decimals {
    let unquoted: String = code.split('"').step_by(2).collect();
    let for_positives = unquoted.split(';').next().unwrap_or_default();
    let Some((_, fraction)) = for_positives.split_once('.') else { return Decimals(0) };
    let rest = fraction.trim_start_matches('0');
    if rest.trim_start_matches(['#', '?']).starts_with(['E', 'e', ',']) {
        return Decimals(0);
    }
    Decimals(u8::try_from(fraction.len() - rest.len()).unwrap_or(0))
}

/// The cells of one sheet, by row. Rows and columns count from 0.
struct SheetCells<'a> {
    rows: BTreeMap<u32, Vec<Cell>>,
    /// How many more cells the whole workbook may have.
    cells_left: &'a mut usize,
}

impl SheetCells<'_> {
    fn put(&mut self, (row, column): (u32, u32), cell: Cell) -> Result<(), String> {
        if cell.is_empty() {
            return Ok(());
        }
        let cells = self.rows.entry(row).or_default();
        let width = cells.len().max(column as usize + 1);
        let added = (width - cells.len()).max(1);
        *self.cells_left =
            self.cells_left.checked_sub(added).ok_or_else(|| format!("it has over {MAX_CELLS} cells"))?;
        cells.resize(width, Cell::EMPTY);
        cells[column as usize] = cell;
        Ok(())
    }

    /// A label that spans several rows holds for each of them.
    fn fill_down(&mut self, span: Dimensions) -> Result<(), String> {
        let Dimensions { start: (top, left), end: (bottom, _) } = span;
        let Some(label) = self.rows.get(&top).and_then(|cells| cells.get(left as usize)).cloned() else {
            return Ok(());
        };
        let below: Vec<u32> = self.rows.range(top + 1..=bottom).map(|(row, _)| *row).collect();
        for row in below {
            self.put((row, left), Cell::Spanned(Box::new(label.clone())))?;
        }
        Ok(())
    }
}

fn rows(
    workbook: &mut Workbook,
    name: &str,
    appearance: &Appearance,
    cells_left: &mut usize,
) -> Result<Vec<Row>, String> {
    let mut sheet = SheetCells { rows: BTreeMap::new(), cells_left };
    let to_percent = Shift::between("mol/mol", "%").unwrap_or(Shift::NONE);
    let mut merged: Vec<Dimensions> = if let Sheets::Xlsx(xlsx) = workbook {
        // Cell by cell, so that one stray cell far away does not make a vast rectangle.
        let mut cells = xlsx.worksheet_cells_reader(name).map_err(|error| error.to_string())?;
        let formats = cells.styles().iter().map(|style| style.number_format.as_ref());
        let codes = formats.map(|format| format.map_or("", |format| format.format_code.as_str()));
        let formats: Vec<(bool, Decimals)> =
            codes.map(|code| (is_percent_format(code), fixed_decimals(code))).collect();
        while let Some((found, style)) = cells.next_cell_with_style_id().map_err(|error| error.to_string())? {
            let (is_percent, decimals) = formats.get(style).copied().unwrap_or_default();
            let cell = match cell(&found.get_value().clone().into()) {
                Cell::Number(number, _) if is_percent => Cell::Percent(to_percent.apply(number), decimals),
                Cell::Number(number, _) => Cell::Number(number, decimals),
                cell => cell,
            };
            sheet.put(found.get_position(), cell)?;
        }
        drop(cells);
        xlsx.merge_cells_by_sheet_name(name).unwrap_or_default()
    } else {
        let range = workbook.worksheet_range(name).map_err(|error| error.to_string())?;
        let (top, left) = range.start().unwrap_or_default();
        for (row, column, data) in range.used_cells() {
            let place = (top + row as u32, left + column as u32);
            let cell = match cell(data) {
                Cell::Number(number, decimals) if appearance.percentages.contains(&place) => {
                    Cell::Percent(to_percent.apply(number), decimals)
                }
                cell => cell,
            };
            sheet.put(place, cell)?;
        }
        if let Sheets::Xls(xls) = workbook {
            xls.merge_cells_by_sheet_name(name).unwrap_or_default()
        } else {
            Vec::new()
        }
    };
    merged.extend(appearance.merged.iter().copied());
    for place in &appearance.uncomputed {
        sheet.put(*place, Cell::UNCOMPUTED)?;
    }
    for span in merged.iter().filter(|span| span.end.0 > span.start.0) {
        sheet.fill_down(*span)?;
    }
    let mut spans = BTreeMap::<u32, Vec<(usize, usize)>>::new();
    for span in merged.iter().filter(|span| span.end.1 > span.start.1) {
        spans.entry(span.start.0).or_default().push((span.start.1 as usize, span.end.1 as usize));
    }
    let row = |(row, cells)| Row {
        number: u64::from(row) + 1,
        cells,
        spans: spans.remove(&row).unwrap_or_default(),
        is_hidden: appearance.hides_row(row),
    };
    Ok(sheet.rows.into_iter().map(row).collect())
}

fn cell(data: &Data) -> Cell {
    match data {
        Data::Float(number) => Cell::Number(*number, Decimals::default()),
        Data::Int(number) => Cell::Number(*number as f64, Decimals::default()),
        Data::DateTime(time) if time.is_datetime() && (0.0..3e6).contains(&time.as_f64()) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            let clock = format!("{hour:02}:{minute:02}:{second:02}.{milli:03}");
            let date = format!("{year:04}-{month:02}-{day:02}");
            let days = time.as_f64();
            if days < 1.0 {
                Cell::new(&clock)
            } else if days.fract() == 0.0 {
                Cell::new(&date)
            } else {
                Cell::new(&format!("{date} {clock}"))
            }
        }
        other => Cell::new(&other.to_string()),
    }
}

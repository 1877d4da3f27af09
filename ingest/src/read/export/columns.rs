//! A peak table of an export, whose columns depend on the version, the language and the report's style.

use assayline_schemas::component::fold;
use assayline_schemas::run::{MAX_PEAKS, Peak};
use assayline_schemas::wording::quoted;

use super::{ParseError, non_blank};
use crate::read::number::{Clues, Readings};
use crate::read::table::per_minute;

const TIME: [&str; 10] = [
    "rettime",
    "retentiontime",
    "rtime",
    "time",
    "rt",
    "measrettime",
    "保留时间",
    "保持時間",
    "время",
    "времяудерживания",
];
const AREA: [&str; 6] = ["area", "peakarea", "峰面积", "面积", "面積", "площадь"];
const HEIGHT: [&str; 6] = ["height", "peakheight", "峰高", "高度", "高さ", "высота"];
const NAME: [&str; 11] = [
    "name",
    "compoundname",
    "componentname",
    "component",
    "peakname",
    "名称",
    "化合物名",
    "化合物名称",
    "组分名",
    "название",
    "имя",
];
const SIGNAL: [&str; 4] = ["sig", "signal", "signalnumber", "信号"];

#[derive(Debug, Clone)]
pub(super) struct Columns {
    pub(super) time: usize,
    per_minute: f64,
    pub(super) area: Option<usize>,
    pub(super) height: Option<usize>,
    pub(super) name: Option<usize>,
    pub(super) signal: Option<usize>,
    pub(super) count: usize,
}

/// `Area [pA*s]` as its folded name and its unit.
fn split(header: &str) -> (String, &str) {
    let (name, unit) = header.split_once(['[', '(']).unwrap_or((header, ""));
    (fold(name), unit.trim_matches([']', ')', ' ']))
}

/// Exports write the decimal mark of their computer. The retention time `beside` a number shows which that is.
pub(super) fn number(text: &str, beside: &str) -> Option<f64> {
    let comma = beside.contains(',') || (!beside.contains('.') && text.contains(','));
    Readings::of(text).resolve(text, None, Clues { point: !comma, comma }).ok()
}

/// The compound that a name stands for, if it stands for one.
pub(super) fn compound(name: &str) -> Option<assayline_schemas::Text> {
    non_blank(name).filter(|name| name != "?" && !name.starts_with('<')).map(Into::into)
}

impl Columns {
    /// `None` if these are not the headers of a peak table.
    pub(super) fn of(headers: &[String]) -> Option<Self> {
        let headers: Vec<(String, &str)> = headers.iter().map(|header| split(header)).collect();
        let find =
            |names: &[&str]| headers.iter().position(|(name, unit)| names.contains(&name.as_str()) && *unit != "%");
        let time = find(&TIME)?;
        let area = find(&AREA);
        let height = find(&HEIGHT);
        // A calibration table has levels, and areas that are not this run's.
        let is_calibration_table = find(&["lvl", "级别"]).is_some();
        if is_calibration_table || (area.is_none() && height.is_none()) {
            return None;
        }
        let per_minute = if headers[time].1.is_empty() { 1.0 } else { per_minute(headers[time].1)? };
        Some(Self { time, per_minute, area, height, name: find(&NAME), signal: find(&SIGNAL), count: headers.len() })
    }

    /// Adds the peak in the row at line `index`.
    pub(super) fn read(
        &self,
        cells: &[impl AsRef<str>],
        channel: Option<&str>,
        index: usize,
        peaks: &mut Vec<Peak>,
    ) -> Result<(), ParseError> {
        if cells.len() != self.count {
            let shape = format!("a peak has {} cells, where the header has {}", cells.len(), self.count);
            return Err(if cells.len() < self.count {
                ParseError::cut_off(index, shape)
            } else {
                ParseError::at(index, format!("{shape}; export with tabs between the cells"))
            });
        }
        if peaks.len() >= MAX_PEAKS {
            return Err(ParseError::at(
                index,
                format!("there are over {MAX_PEAKS} peaks; raise the integration's threshold"),
            ));
        }
        let cell = |column: usize| cells[column].as_ref().trim();
        let figure = |column: usize| match cell(column) {
            // A compound that was not found.
            dashes if !dashes.is_empty() && dashes.bytes().all(|byte| byte == b'-') => Ok(0.0),
            text => number(text, cell(self.time)).ok_or_else(|| {
                ParseError::at(index, format!("{} is not a number; export the report again", quoted(text)))
            }),
        };
        peaks.push(Peak {
            component: self.name.and_then(|column| compound(cell(column))),
            channel: channel.and_then(non_blank).map(Into::into),
            rt: Some(figure(self.time)? / self.per_minute),
            area: self.area.map(figure).transpose()?,
            height: self.height.map(figure).transpose()?,
            ..Peak::default()
        });
        Ok(())
    }
}

/// What to say if a report's own total is not that of its peaks, as when a row was deleted.
pub(super) fn check_total(printed: Option<f64>, peaks: &[Peak]) -> Option<String> {
    let printed = printed?;
    let sum: f64 = peaks.iter().filter_map(|peak| peak.area).sum();
    ((printed - sum).abs() > 1e-3 * printed.abs() + 0.01).then(|| {
        format!("the areas add up to {sum:.2}, and the report's total is {printed}; check that no peak is missing")
    })
}

/// The cells of one line, with quotes as in CSV.
pub(super) fn cells(line: &str, separator: u8) -> Vec<String> {
    const MAX_CELLS: usize = 500;
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .delimiter(separator)
        .buffer_capacity(256)
        .from_reader(line.as_bytes());
    reader
        .records()
        .next()
        .and_then(Result::ok)
        .map(|record| record.iter().take(MAX_CELLS).map(|cell| cell.trim().to_owned()).collect())
        .unwrap_or_default()
}

/// The first of comma, semicolon and tab in a line.
pub(super) fn separator(line: &str) -> u8 {
    line.bytes().find(|byte| b",;\t".contains(byte)).unwrap_or(b',')
}

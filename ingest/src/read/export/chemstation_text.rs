//! ChemStation's printed report, `Report.TXT`. Its tables are cut at the bars of their ruler line.

use unicode_width::UnicodeWidthStr;

use super::columns::{Columns, check_total, number};
use super::{Export, Injection, ParseError, non_blank, overload};

const INJECTED: [&str; 2] = ["Injection Date", "进样日期"];
const SAMPLE: [&str; 2] = ["Sample Name", "样品名称"];
const DATA_FILE: [&str; 2] = ["Data File", "数据文件"];
const MAX_DATES: usize = 100;

pub(super) fn matches(start: &str) -> bool {
    let lines = || start.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty()).take(60);
    let starts_with_data_file = lines()
        .next()
        .is_some_and(|first| DATA_FILE.iter().any(|word| first.starts_with(word)) && first.contains(['\\', '/']));
    starts_with_data_file
        || (lines().any(|line| line.starts_with("=====")) && lines().any(|line| field(line, &INJECTED).is_some()))
}

/// `Injection Date  : 7/24/2023 9:37:10 PM        Inj : 1`
fn field(line: &str, names: &[&str]) -> Option<String> {
    let rest =
        names.iter().find_map(|name| line.trim_start().strip_prefix(name))?.trim_start().strip_prefix([':', '：'])?;
    // A wide gap starts the next field, even if this one is empty.
    non_blank(rest.split("   ").next()?).or_else(|| non_blank(rest).filter(|only| !only.contains(':')))
}

/// `FID1 A, Front Signal` is the channel `FID1 A`.
pub(super) fn channel(description: &str) -> &str {
    description.split(',').next().unwrap_or_default().trim()
}

/// The number and the channel in `Signal 1: FID1 A, Front Signal`.
fn signal(line: &str) -> Option<(String, String)> {
    let (number, description) =
        ["Signal", "信号"].iter().find_map(|word| line.trim_start().strip_prefix(word))?.split_once([':', '：'])?;
    let number = number.trim();
    number.parse::<u32>().is_ok().then(|| (number.to_owned(), channel(description).to_owned()))
}

fn is_ruler(line: &str) -> bool {
    line.contains("-|") && line.trim().bytes().all(|byte| byte == b'-' || byte == b'|')
}

/// Each piece goes to the column that its middle lies in. A Chinese character takes two places.
fn cut_at_ruler<'a>(pieces: impl Iterator<Item = &'a str>, ruler: &str) -> Vec<String> {
    const MAX_COLUMNS: usize = 40;
    let ruler = ruler.trim_end().trim_end_matches('|');
    let bars: Vec<usize> = ruler.match_indices('|').map(|(place, _)| place).take(MAX_COLUMNS).collect();
    let mut cells = vec![String::new(); bars.len() + 1];
    let mut place = 0;
    for piece in pieces {
        let middle = place + piece.trim_end().width().saturating_sub(1) / 2;
        cells[bars.partition_point(|bar| *bar < middle)].push_str(piece);
        place += piece.width();
    }
    cells
}

/// In a row that has slipped, a bar falls inside a number.
fn is_misaligned(cells: &[String], columns: &Columns) -> bool {
    let is_of_number = |c: char| c.is_ascii_digit() || ".,e".contains(c);
    let splits = |left: usize| {
        cells.get(left + 1).is_some_and(|right| cells[left].ends_with(is_of_number) && right.starts_with(is_of_number))
    };
    [Some(columns.time), columns.area, columns.height]
        .into_iter()
        .flatten()
        .any(|column| splits(column) || column.checked_sub(1).is_some_and(splits))
}

/// The peak table that is being read.
struct PeakTable<'a> {
    ruler: &'a str,
    columns: Columns,
    /// Where its peaks start among those of the injection.
    first_peak: usize,
}

#[derive(Default)]
struct Report<'a> {
    export: Export,
    injection: Injection,
    signals: Vec<(String, String)>,
    table: Option<PeakTable<'a>>,
    /// Peaks before this are from an earlier report in the file, which a later one only repeats.
    earlier_reports: usize,
    /// Peaks before this are in an earlier total.
    totalled: usize,
    has_table: bool,
    data_file: Option<String>,
    /// The sample's name at the top of the page.
    sample_above: Option<String>,
}

pub(super) fn read(text: &str) -> Result<Export, ParseError> {
    let mut report = Report::default();
    let mut above = ["", ""];
    let mut is_ended = false;
    let mut last = 0;
    for (index, line) in text.lines().enumerate() {
        if line.trim().starts_with("***") && line.trim().ends_with("***") {
            report.finish(index)?;
            is_ended = true;
        } else if is_ruler(line) {
            let [names, units] = above.map(|header| cut_at_ruler(header.split_inclusive(' '), line));
            let headers: Vec<String> = names.iter().zip(units).map(|(name, unit)| format!("{name} {unit}")).collect();
            report.table = Columns::of(&headers).map(|columns| PeakTable {
                ruler: line,
                columns,
                first_peak: report.injection.peaks.len(),
            });
            report.has_table |= report.table.is_some();
        } else {
            report.end_at_next_injection(line, index)?;
            report.read_line(line, index)?;
            if report.injection.time.is_some() || report.has_table {
                is_ended = false;
            }
        }
        above = [above[1], line];
        last = index;
    }
    if is_ended { Ok(report.export) } else { Err(ParseError::cut_off(last, "there is no `End of Report`")) }
}

impl Report<'_> {
    /// A sequence's reports may follow each other with one `End of Report` for all. Each page names its data file too.
    fn end_at_next_injection(&mut self, line: &str, index: usize) -> Result<(), ParseError> {
        let sample = field(line, &SAMPLE);
        let differs = |new: &Option<String>, old: &Option<String>| new.is_some() && old.is_some() && new != old;
        let data_file = DATA_FILE.iter().find_map(|word| line.trim_start().strip_prefix(word)).and_then(non_blank);
        let is_next = differs(&sample, &self.injection.sample)
            || differs(&field(line, &INJECTED), &self.injection.time)
            || differs(&data_file, &self.data_file);
        if is_next && self.has_table {
            let starts_page = sample.is_some() || data_file.is_some();
            let sample_above = if starts_page { None } else { self.sample_above.take() };
            self.finish(index)?;
            self.injection.sample = sample_above;
        }
        if sample.is_some() {
            self.sample_above = sample;
        }
        self.data_file = self.data_file.take().or(data_file);
        Ok(())
    }

    fn read_line(&mut self, line: &str, index: usize) -> Result<(), ParseError> {
        let Some(table) = self.table.take() else {
            self.read_header_line(line);
            return Ok(());
        };
        let columns = &table.columns;
        let untrimmed = cut_at_ruler(line.split_inclusive(|_| true), table.ruler);
        let cells: Vec<&str> = untrimmed.iter().map(|cell| cell.trim()).collect();
        let is_only_filled =
            |wanted: usize| cells.iter().enumerate().all(|(column, cell)| cell.is_empty() != (column == wanted));
        if ["Totals", "总量", "总计"].iter().any(|word| line.trim_start().starts_with(word)) {
            self.read_total(&cells, columns);
        } else if cells[columns.time].starts_with(|c: char| c.is_ascii_digit()) {
            if is_misaligned(&untrimmed, columns) {
                return Err(ParseError::at(
                    index,
                    "the figures do not line up with the table's ruler; print the report again, and don't edit it",
                ));
            }
            self.read_peak(&cells, columns, index)?;
            self.table = Some(table);
        } else if line.trim().is_empty() || line.contains(['\u{c}', '=', ':', '\\']) {
            // The page ends, and the table may go on under another ruler.
            self.read_header_line(line);
        } else if let Some(name) = columns.name
            && is_only_filled(name)
        {
            // A long name continues on the next line.
            if let Some(peak) = self.injection.peaks[table.first_peak..].last_mut() {
                peak.component = Some([peak.component.as_deref().unwrap_or_default(), cells[name]].concat().into());
            }
            self.table = Some(table);
        } else {
            return Err(ParseError::at(
                index,
                "this line of the peak table has no retention time; print the report again, and don't edit it",
            ));
        }
        Ok(())
    }

    fn read_total(&mut self, cells: &[&str], columns: &Columns) {
        let total = columns.area.and_then(|column| number(cells[column], ""));
        if self.earlier_reports == 0
            && let Some(warning) = check_total(total, &self.injection.peaks[self.totalled..])
        {
            self.export.warnings.push(warning);
        }
        self.totalled = self.injection.peaks.len();
    }

    fn read_peak(&mut self, cells: &[&str], columns: &Columns, index: usize) -> Result<(), ParseError> {
        let signal = match columns.signal {
            Some(column) => self.signals.iter().rfind(|(number, _)| *number == cells[column]),
            None => self.signals.last(),
        };
        let channel = signal.map(|(_, channel)| channel.as_str());
        let peaks = &mut self.injection.peaks;
        let is_repeat = peaks[..self.earlier_reports].iter().any(|peak| peak.channel.as_deref() == channel);
        if is_repeat {
            return Ok(());
        }
        columns.read(cells, channel, index, peaks)?;
        // The peak's type ends with this sign if the signal was past the detector's range.
        if cells.get(columns.time + 1).is_some_and(|kind| kind.len() <= 6 && kind.contains('>')) {
            self.injection.fault =
                Some(format!("the peak at {} min is over the detector's range", cells[columns.time]));
        }
        Ok(())
    }

    fn read_header_line(&mut self, line: &str) {
        let injection = &mut self.injection;
        injection.time = injection.time.take().or_else(|| field(line, &INJECTED));
        injection.sample = injection.sample.take().or_else(|| field(line, &SAMPLE));
        injection.instrument = injection.instrument.take().or_else(|| field(line, &["Acq. Instrument", "仪器"]));
        injection.operator = injection.operator.take().or_else(|| field(line, &["Acq. Operator", "操作者"]));
        let factor = |names: &[&str]| number(field(line, names)?.trim_start_matches([':', ' ']), "");
        injection.dilution = injection.dilution.or_else(|| factor(&["Dilution", "稀释因子"]));
        injection.multiplier = injection.multiplier.or_else(|| factor(&["Multiplier", "乘积因子"]));
        injection.fault = injection.fault.take().or_else(|| overload(line));
        if line.starts_with("=====") {
            self.earlier_reports = injection.peaks.len();
        }
        if self.signals.len() < 1_000
            && let Some(signal) = signal(line)
        {
            self.signals.push(signal);
        }
        self.collect_dates(line);
    }

    /// Only a date that the data system wrote shows its order. It puts a clock after each, and a name has none.
    fn collect_dates(&mut self, line: &str) {
        let is_typed = field(line, &SAMPLE).is_some() || field(line, &["Sample Info", "样品信息"]).is_some();
        if is_typed {
            return;
        }
        let words: Vec<&str> = line.split_whitespace().take(100).collect();
        for (place, word) in words.iter().enumerate() {
            let is_date = word.len() <= 10
                && word.starts_with(|c: char| c.is_ascii_digit())
                && word.matches(['/', '-']).count() == 2;
            let has_clock = words.iter().skip(place + 1).take(2).any(|next| next.matches(':').count() == 2);
            if is_date && has_clock && self.export.dates.len() < MAX_DATES {
                self.export.dates.push((*word).to_owned());
            }
        }
    }

    /// A sequence's reports may follow each other in one file.
    fn finish(&mut self, index: usize) -> Result<(), ParseError> {
        if !self.has_table && self.injection.time.is_none() {
            return Err(ParseError::at(
                index,
                "the report has no injection date and no peak table that is known; print it in English, or export CSV or XML",
            ));
        }
        let mut export = std::mem::take(&mut self.export);
        export.injections.push(std::mem::take(&mut self.injection));
        *self = Self { export, ..Self::default() };
        Ok(())
    }
}

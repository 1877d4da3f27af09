//! Results as series of subgroups: one series for each instrument, material and component.

use std::collections::{BTreeMap, BTreeSet};

use assayline_schemas::Text;
use assayline_schemas::run::Reading;
use assayline_schemas::table::LabResult;
use assayline_schemas::unit::Shift;
use assayline_schemas::wording::{listed, quoted};
use assayline_schemas::zone::Zone;
use serde::Serialize;

use super::Rules;
use crate::{Error, Result, StudyInput};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Grouping {
    Day,
    /// The results of one row of a table.
    Row,
    /// Results in a row that have one label in a column of subgroups.
    Stretch,
    Size(usize),
}

impl Grouping {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        match text {
            "day" => Ok(Self::Day),
            "none" => Ok(Self::Size(1)),
            size => size
                .parse()
                .ok()
                .filter(|size| *size > 0)
                .map(Self::Size)
                .ok_or("say day, none, or a number of results"),
        }
    }
}

#[derive(Debug, Default, Serialize)]
pub struct Series {
    pub lab: Option<Text>,
    pub instrument: Option<Text>,
    pub material: Option<Text>,
    pub component: Option<Text>,
    pub unit: Option<Text>,
    pub censored: usize,
    #[serde(skip)]
    pub subgroups: Vec<Vec<f64>>,
    #[serde(skip)]
    pub labels: Vec<String>,
    #[serde(skip)]
    pub notes: Vec<String>,
}

impl Series {
    pub fn name(&self) -> String {
        let names = [&self.lab, &self.instrument, &self.material, &self.component];
        Some(names.into_iter().flatten().map(Text::as_str).collect::<Vec<_>>().join(" / "))
            .filter(|name| !name.is_empty())
            .unwrap_or_else(|| "The series".to_owned())
    }
}

pub(super) fn split(evidence: &mut StudyInput, rules: &Rules, zone: &Zone) -> Result<Vec<Series>> {
    let key = |result: &LabResult| {
        let lab = Some(result.lab.clone()).filter(|lab| !lab.is_empty());
        [lab, result.instrument.clone(), result.material.clone(), result.component.clone()]
    };
    let mut groups = BTreeMap::<[Option<Text>; 4], Vec<LabResult>>::new();
    for result in std::mem::take(&mut evidence.results) {
        groups.entry(key(&result)).or_default().push(result);
    }
    let mut columns = evidence.reading.tables.iter().flat_map(|table| &table.columns);
    let numbers_replicates = columns.any(|column| column.role == "replicate");
    let mut all = Vec::new();
    for (labels, results) in groups {
        let above_range = evidence.above_range.iter().filter(|result| key(result) == labels).count();
        let [lab, instrument, material, component] = labels;
        let mut series = Series { lab, instrument, material, component, ..Series::default() };
        if above_range > 0 {
            series
                .notes
                .push(format!("Above a limit, and left out: {above_range}. Such a result may well be out of control."));
        }
        if evidence.sources.len() > 1 && results.iter().all(|result| result.time.is_none() && !has_date(result)) {
            let files = listed(evidence.sources.iter().map(|source| &source.name));
            series
                .notes
                .push(format!("The results have no times, and are charted in the order of their files: {files}."));
        }
        if rules.subgroup.is_none() && !numbers_replicates {
            series.check_days(&results)?;
        }
        all.push(series.fill(results, rules.subgroup, zone)?);
    }
    Ok(all)
}

fn day_number(result: &LabResult) -> Option<u32> {
    result.day.as_ref()?.parse().ok()
}

/// Whether the days are numbered, and the newest comes first.
fn counts_down(results: &[LabResult]) -> bool {
    results.iter().all(|result| day_number(result).is_some()) && results.iter().rev().map(day_number).is_sorted()
}

fn has_date(result: &LabResult) -> bool {
    result.day.as_ref().is_some_and(|day| day.parse::<jiff::civil::Date>().is_ok())
}

impl Series {
    /// A day's number that comes again may be one more replicate, or the next month's day.
    fn check_days(&self, results: &[LabResult]) -> Result<()> {
        let mut seen = BTreeSet::new();
        for stretch in results
            .chunk_by(|a, b| a.day == b.day)
            .filter(|stretch| stretch[0].time.is_none() && !has_date(&stretch[0]))
        {
            if let Some(day) = stretch[0].day.as_ref().filter(|day| !seen.insert(*day)) {
                return Err(Error::Unusable(format!(
                    "{}: day {} comes again in row {}, after other days; if it is the same day, give --subgroup day, and otherwise add a date, or give --subgroup none",
                    self.name(),
                    quoted(day),
                    stretch[0].source
                )));
            }
        }
        Ok(())
    }

    fn fill(mut self, mut results: Vec<LabResult>, grouping: Option<Grouping>, zone: &Zone) -> Result<Self> {
        let refused = |series: &Self, cause: &str| Error::Unusable(format!("{}: {cause}", series.name()));
        let timed = results.iter().filter(|result| result.time.is_some()).count();
        if timed == results.len() {
            results.sort_by_key(|result| result.time);
        } else if timed > 0 {
            return Err(refused(
                &self,
                "only some results have a time that can be read, so their order is not known; complete the times, or give --date-order",
            ));
        } else if results.iter().all(has_date) {
            results.sort_by(|a, b| a.day.cmp(&b.day));
        } else if counts_down(&results) {
            results.sort_by_key(day_number);
        }
        let has_days = results.iter().all(|result| result.day.is_some());
        let grouping = grouping.unwrap_or(if has_days && timed == 0 {
            Grouping::Day
        } else if has_days && !results.iter().any(has_date) {
            Grouping::Stretch
        } else if results[0].is_of_run {
            Grouping::Size(1)
        } else {
            Grouping::Row
        });
        if grouping == Grouping::Day && !has_days {
            return Err(refused(&self, "a result has no day; add a day or time column, or leave out --subgroup day"));
        }
        self.unit = results.iter().find_map(|result| result.unit.clone());
        let mut places = BTreeMap::<Option<&Text>, usize>::new();
        let mut last_row = None;
        let mut last_day = None;
        for result in &results {
            let shift = result
                .unit
                .as_ref()
                .zip(self.unit.as_ref())
                .map_or(Some(Shift::NONE), |(from, to)| Shift::between(from, to));
            let shift = shift
                .ok_or_else(|| refused(&self, "the results are in units that do not convert; give them in one"))?;
            let Reading::Value(value) = result.reading else {
                self.censored += 1;
                continue;
            };
            let count = self.subgroups.len();
            let place = match grouping {
                Grouping::Day => *places.entry(result.day.as_ref()).or_insert(count),
                Grouping::Row if last_row.replace(&result.source) == Some(&result.source) => count - 1,
                Grouping::Stretch if last_day.replace(&result.day) == Some(&result.day) => count - 1,
                Grouping::Size(size) if self.subgroups.last().is_some_and(|last| last.len() < size) => count - 1,
                _ => count,
            };
            if place == count {
                let time = result
                    .time
                    .filter(|_| grouping != Grouping::Day)
                    .map(|time| zone.show(time).replace(" 00:00:00", ""));
                self.labels.push(
                    time.or(result.day.as_ref().map(Text::to_string))
                        .unwrap_or_else(|| format!("row {}", result.source)),
                );
                self.subgroups.push(Vec::new());
            }
            self.subgroups[place].push(shift.apply(value));
        }
        Ok(self)
    }
}

//! Results as series of subgroups: one series for each instrument, material and component.

use std::collections::{BTreeMap, BTreeSet};

use assayline_schemas::Text;
use assayline_schemas::run::Reading;
use assayline_schemas::table::LabResult;
use assayline_schemas::unit::Shift;
use assayline_schemas::wording::{listed, quoted};
use assayline_schemas::zone::Zone;
use jiff::civil::Date;
use serde::Serialize;

use super::Rules;
use crate::{Error, Result, StudyInput};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Grouping {
    Day,
    /// The results of one row of a table.
    Row,
    /// Consecutive results that have one label in a column of subgroups.
    Stretch,
    Size(usize),
}

impl Grouping {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        match text {
            "day" => Ok(Self::Day),
            "none" => Ok(Self::Size(1)),
            size => match size.parse() {
                Ok(size) if size > 0 => Ok(Self::Size(size)),
                _ => Err("say day, none, or a number of results"),
            },
        }
    }
}

#[derive(Debug, Default, Serialize)]
pub struct Series {
    pub lab: Option<Text>,
    pub instrument: Option<Text>,
    pub material: Option<Text>,
    pub component: Option<Text>,
    #[serde(skip)]
    pub component_name: Option<Text>,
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
        let names = [&self.lab, &self.instrument, &self.material, &self.component_name];
        let name = names.into_iter().flatten().map(Text::as_str).collect::<Vec<_>>().join(" / ");
        if name.is_empty() { "The series".to_owned() } else { name }
    }
}

pub(super) fn split(input: &mut StudyInput, rules: &Rules, zone: &Zone) -> Result<Vec<Series>> {
    let key = |result: &LabResult| {
        let lab = (!result.lab.is_empty()).then(|| result.lab.clone());
        [lab, result.instrument.clone(), result.material.clone(), result.component.clone()]
    };
    let mut groups = BTreeMap::<[Option<Text>; 4], Vec<LabResult>>::new();
    for result in std::mem::take(&mut input.results).iter() {
        groups.entry(key(&result)).or_default().push(result);
    }
    let mut columns = input.reading.tables.iter().flat_map(|table| &table.columns);
    let has_replicate_column = columns.any(|column| column.role == "replicate");
    let mut all = Vec::new();
    for (labels, mut results) in groups {
        let above_range = input.above_range.iter().filter(|result| key(result) == labels).count();
        let [lab, instrument, material, component] = labels;
        let component_name = component.as_ref().map(|id| input.typed_names.of(id));
        let mut series = Series { lab, instrument, material, component, component_name, ..Series::default() };
        if above_range > 0 {
            series
                .notes
                .push(format!("Above a limit, and left out: {above_range}. Such a result may well be out of control."));
        }
        if input.sources.len() > 1 && results.iter().all(is_undated) {
            let files = listed(input.sources.iter().map(|source| &source.name));
            series
                .notes
                .push(format!("The results have no times, and are charted in the order of their files: {files}."));
        }
        if rules.subgroup.is_none() && !has_replicate_column {
            series.check_days(&results)?;
        }
        series.sort(&mut results)?;
        let grouping = rules.subgroup.unwrap_or_else(|| usual_grouping(&results));
        series.fill(&results, grouping, zone)?;
        all.push(series);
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
    result.day.as_ref().is_some_and(|day| day.parse::<Date>().is_ok())
}

fn is_undated(result: &LabResult) -> bool {
    result.time.is_none() && !has_date(result)
}

fn all_have_days(results: &[LabResult]) -> bool {
    results.iter().all(|result| result.day.is_some())
}

/// The grouping that the columns of the results suggest.
fn usual_grouping(results: &[LabResult]) -> Grouping {
    let has_days = all_have_days(results);
    let has_times = results.iter().any(|result| result.time.is_some());
    if has_days && !has_times {
        Grouping::Day
    } else if has_days && !results.iter().any(has_date) {
        Grouping::Stretch
    } else if results[0].is_of_run {
        Grouping::Size(1)
    } else {
        Grouping::Row
    }
}

/// The label of the subgroup that starts with `first`.
fn subgroup_label(first: &LabResult, grouping: Grouping, zone: &Zone) -> String {
    match (first.time, &first.day) {
        (Some(time), _) if grouping != Grouping::Day => zone.show(time).replace(" 00:00:00", ""),
        (_, Some(day)) => day.to_string(),
        (_, None) => format!("row {}", first.source),
    }
}

impl Series {
    fn refusal(&self, cause: &str) -> Error {
        Error::Unusable(format!("{}: {cause}", self.name()))
    }

    /// Refuses a day's number that comes again, since it may be one more replicate or the next month's day.
    fn check_days(&self, results: &[LabResult]) -> Result<()> {
        let mut seen = BTreeSet::new();
        let firsts = results.chunk_by(|a, b| a.day == b.day).map(|stretch| &stretch[0]);
        for first in firsts.filter(|first| is_undated(first)) {
            let Some(day) = &first.day else { continue };
            let is_new = seen.insert(day);
            if !is_new {
                return Err(self.refusal(&format!(
                    "day {} comes again in row {}, after other days; if it is the same day, give --subgroup day, and otherwise add a date, or give --subgroup none",
                    quoted(day),
                    first.source
                )));
            }
        }
        Ok(())
    }

    /// Puts the results in order of time, where they tell it.
    fn sort(&self, results: &mut [LabResult]) -> Result<()> {
        let timed = results.iter().filter(|result| result.time.is_some()).count();
        if timed == results.len() {
            results.sort_by_key(|result| result.time);
        } else if timed > 0 {
            return Err(self.refusal(
                "only some results have a time that can be read, so their order is not known; complete the times, or give --date-order",
            ));
        } else if results.iter().all(has_date) {
            results.sort_by(|a, b| a.day.cmp(&b.day));
        } else if counts_down(results) {
            results.sort_by_key(day_number);
        }
        Ok(())
    }

    /// How a result is converted to the unit of the series.
    fn shift_for(&self, result: &LabResult) -> Result<Shift> {
        let (Some(from), Some(to)) = (&result.unit, &self.unit) else { return Ok(Shift::NONE) };
        Shift::between(from, to)
            .ok_or_else(|| self.refusal("the results are in units that do not convert; give them in one"))
    }

    /// Puts sorted results into subgroups.
    fn fill(&mut self, results: &[LabResult], grouping: Grouping, zone: &Zone) -> Result<()> {
        if grouping == Grouping::Day && !all_have_days(results) {
            return Err(self.refusal("a result has no day; add a day or time column, or leave out --subgroup day"));
        }
        self.unit = results.iter().find_map(|result| result.unit.clone());
        let mut subgroup_of_day = BTreeMap::<Option<&Text>, usize>::new();
        let mut previous: Option<&LabResult> = None;
        for result in results {
            let shift = self.shift_for(result)?;
            let Reading::Value(value) = result.reading else {
                self.censored += 1;
                continue;
            };
            let next = self.subgroups.len();
            let index = match grouping {
                Grouping::Day => *subgroup_of_day.entry(result.day.as_ref()).or_insert(next),
                Grouping::Row if previous.is_some_and(|previous| previous.source == result.source) => next - 1,
                Grouping::Stretch if previous.is_some_and(|previous| previous.day == result.day) => next - 1,
                Grouping::Size(size) if self.subgroups.last().is_some_and(|last| last.len() < size) => next - 1,
                _ => next,
            };
            if index == next {
                self.labels.push(subgroup_label(result, grouping, zone));
                self.subgroups.push(Vec::new());
            }
            self.subgroups[index].push(shift.apply(value));
            previous = Some(result);
        }
        Ok(())
    }
}

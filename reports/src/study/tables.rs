//! A study's tables: rounded for people, or with every digit for spreadsheets. This file says which tables go where, and
//! its child modules make them.

mod labs;
mod precision;
mod record;

use assayline_schemas::Text;
use assayline_schemas::decimal::Rounded;
use assayline_study::{Level, Study};
use serde::Serialize;

pub(super) use self::labs::Form;
use crate::{Cell, Sheet, Value, reading, row};

/// A figure that needs more decimals than this is left as a number.
const MAX_DECIMALS: i32 = 12;
/// With more levels than this, the variance components would flood a terminal.
const MAX_LEVELS_WITH_VARIANCES: usize = 6;

#[derive(Clone, Copy)]
pub struct Tables<'a> {
    study: &'a Study,
    is_exact: bool,
}

impl<'a> Tables<'a> {
    pub fn rounded(study: &'a Study) -> Self {
        Self { study, is_exact: false }
    }

    pub fn exact(study: &'a Study) -> Self {
        Self { study, is_exact: true }
    }

    /// What the terminal shows under the conclusion.
    pub fn summary(self) -> Vec<Sheet> {
        let mut sheets = vec![
            self.precision(),
            self.with_outliers(),
            self.exclusions(),
            self.exceeded_claims(),
            self.bias(),
            self.chosen_fits(),
        ];
        if self.study.levels.len() <= MAX_LEVELS_WITH_VARIANCES {
            sheets.push(self.variances());
        }
        sheets.push(self.notes());
        sheets.retain(|sheet| !sheet.rows.is_empty());
        sheets
    }

    /// Every table of the report.
    pub fn workbook(self) -> Vec<Sheet> {
        let levels = &self.study.levels;
        let mut sheets = vec![
            self.conclusion(),
            self.precision(),
            self.results(),
            self.form(Form::Means, levels),
            self.form(Form::Deviations, levels),
            self.cells(),
            self.with_outliers(),
            self.intervals(),
            self.claims(),
            self.bias(),
            self.fits(),
            self.variances(),
            self.robust(),
            self.tests(),
            self.exclusions(),
            self.notes(),
        ];
        if let Some(record) = &self.study.reading {
            sheets.push(reading::sheet(record));
        }
        sheets.push(self.provenance());
        sheets.retain(|sheet| !sheet.rows.is_empty());
        sheets
    }

    /// A figure, rounded to `decimals` unless the tables are exact.
    fn number(self, decimals: i32, value: Option<f64>) -> Value {
        match value {
            Some(value) if !self.is_exact && decimals <= MAX_DECIMALS => Rounded::new(value, decimals).text().value(),
            value => value.value(),
        }
    }

    fn numbers<const N: usize>(self, decimals: i32, values: [Option<f64>; N]) -> Vec<Value> {
        values.map(|value| self.number(decimals, value)).into()
    }

    /// Exact tables keep their empty columns, so that programs always find the same ones.
    fn tidy_unless_exact(self, sheet: Sheet) -> Sheet {
        if self.is_exact { sheet } else { sheet.without_empty_columns() }
    }

    /// The id in exact tables, and the name in those for people.
    fn component(self, level: &Level) -> Option<&Text> {
        if self.is_exact { level.component.as_ref() } else { level.component_name.as_ref() }
    }

    /// A table whose rows start with their level's component and material.
    fn by_level<I: IntoIterator<Item = Vec<Value>>>(
        self,
        name: &'static str,
        columns: &[&str],
        rows: impl Fn(&'a Level) -> I,
    ) -> Sheet {
        let mut sheet = Sheet::new(name, ["component", "material"].iter().chain(columns));
        for level in &self.study.levels {
            for cells in rows(level) {
                sheet.rows.push([row![self.component(level), level.material], cells].concat());
            }
        }
        self.tidy_unless_exact(sheet)
    }
}

/// The name that a value has in JSON, with spaces.
fn word(value: impl Serialize) -> String {
    serde_json::to_value(value).ok().and_then(|name| Some(name.as_str()?.replace('_', " "))).unwrap_or_default()
}

fn yes_or_no(answer: bool) -> &'static str {
    if answer { "yes" } else { "no" }
}

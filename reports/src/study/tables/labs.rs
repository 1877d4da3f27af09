//! The tables of each lab's results, cells and scores.

use assayline_schemas::decimal::Rounded;
use assayline_study::{CellFigures, Entry, Level, Performance, Verdict};

use super::{Tables, word, yes_or_no};
use crate::study::{has_one_component, labs_of};
use crate::{Cell, Sheet, Value, row};

/// The standard's forms A, B and C (ISO 5725-2, 7.2).
#[derive(Clone, Copy)]
pub(crate) enum Form {
    Results,
    Means,
    Deviations,
}

impl Tables<'_> {
    /// For people, with `*` on a straggler, `**` on an outlier, and brackets around what does not count.
    pub(crate) fn form(self, form: Form, levels: &[Level]) -> Sheet {
        match form {
            Form::Results => self.labs_by_levels("Form A, results", levels, results_as_given),
            Form::Means => self.labs_by_levels("Form B, cell means", levels, |level, lab| {
                let mean = level.cell(lab).map(|cell| cell.mean);
                self.marked_figure(level, lab, mean, level.verdict_on_mean(lab))
            }),
            Form::Deviations => self.labs_by_levels("Form C, cell deviations", levels, |level, lab| {
                let sd = level.cell(lab).and_then(|cell| cell.sd);
                self.marked_figure(level, lab, sd, level.verdict_on_spread(lab))
            }),
        }
    }

    /// A table with a row for each lab and a column for each level.
    fn labs_by_levels(self, name: &'static str, levels: &[Level], cell: impl Fn(&Level, &str) -> Value) -> Sheet {
        let material_suffices = has_one_component(levels);
        let heading = |level: &Level| match &level.material {
            Some(material) if material_suffices => material.to_string(),
            _ if self.is_exact => level.name_with_id(),
            _ => level.name(),
        };
        let mut sheet = Sheet::new(name, ["lab".to_owned()].into_iter().chain(levels.iter().map(heading)));
        for lab in labs_of(levels) {
            let mut row = row![lab];
            row.extend(levels.iter().map(|level| cell(level, lab)));
            sheet.rows.push(row);
        }
        sheet
    }

    /// Only a rounded figure is text, and so can carry marks.
    fn marked_figure(self, level: &Level, lab: &str, figure: Option<f64>, verdict: Verdict) -> Value {
        match self.number(level.decimals(), figure) {
            Value::Text(text) => Value::Text(bracketed_if(level.is_removed(lab), text + stars(verdict))),
            other => other,
        }
    }

    pub(crate) fn scores(self, levels: &[Level]) -> Sheet {
        self.labs_by_levels("Scores, z / z′", levels, |level, lab| level.cell(lab).and_then(marked_scores).value())
    }

    pub(super) fn cells(self) -> Sheet {
        let columns = ["lab", "n", "mean", "sd", "h", "k", "z", "z_prime", "Cochran", "Grubbs", "removed"];
        self.by_level("Cells", &columns, |level| {
            level.unscreened().cells.iter().map(|cell| {
                let CellFigures { lab, n, mean, sd, h, k, z, z_prime } = cell;
                let cochran = word(level.verdict_on_spread(lab));
                let grubbs = word(level.verdict_on_mean(lab));
                let removed = level.is_removed(lab).then_some("yes");
                row![lab, n, mean, sd, h, k, z, z_prime, cochran, grubbs, removed]
            })
        })
    }

    pub(super) fn results(self) -> Sheet {
        let columns = ["lab", "instrument", "day", "row or run", "given", "value", "n", "sd", "unit", "counts"];
        self.by_level("Results", &columns, |level| {
            level.entries.iter().map(|entry| {
                let details = &entry.details;
                let n = details.summary.map(|(n, _)| n);
                let sd = details.summary.and_then(|(_, sd)| sd);
                row![
                    details.lab,
                    details.instrument,
                    details.day,
                    entry.source,
                    entry.as_given(),
                    entry.value,
                    n,
                    sd,
                    level.unit,
                    yes_or_no(counts(level, entry))
                ]
            })
        })
    }
}

/// Whether a result is in the level's figures.
fn counts(level: &Level, entry: &Entry) -> bool {
    entry.counted().is_some() && !level.is_removed(&entry.details.lab)
}

fn results_as_given(level: &Level, lab: &str) -> Value {
    let results: Vec<String> =
        level.entries_of(lab).iter().map(|entry| bracketed_if(!counts(level, entry), entry.as_given())).collect();
    Value::Text(results.join("; "))
}

fn bracketed_if(is_left_out: bool, text: String) -> String {
    if is_left_out { format!("[{text}]") } else { text }
}

fn stars(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Ok => "",
        Verdict::Straggler => "*",
        Verdict::Outlier => "**",
    }
}

fn marked_scores(cell: &CellFigures) -> Option<String> {
    let stars = match cell.performance()? {
        Performance::Acceptable => "",
        Performance::Warning => "*",
        Performance::Action => "**",
    };
    Some(format!("{} / {}{stars}", Rounded::new(cell.z?, 1).text(), Rounded::new(cell.z_prime?, 1).text()))
}

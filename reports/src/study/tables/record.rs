//! The tables of what was done in a study, and why.

use assayline_schemas::decimal::Rounded;
use assayline_schemas::wording::listed;
use assayline_study::{Level, OddInstrument};

use super::{Tables, word};
use crate::{Sheet, row};

impl Tables<'_> {
    pub(super) fn conclusion(self) -> Sheet {
        Sheet::new("Conclusion", ["conclusion"]).with(self.study.conclusion.iter().map(|line| row![line]))
    }

    pub(crate) fn exclusions(self) -> Sheet {
        self.by_level("Exclusions and outliers", &["lab", "result", "fate", "reason"], |level| {
            let removed = level.removed.iter().map(|removal| (removal, "removed"));
            let kept = level.kept.iter().map(|removal| (removal, "kept"));
            removed.chain(kept).map(|(removal, fate)| row![removal.lab, removal.result, fate, removal.reason])
        })
    }

    pub(crate) fn tests(self) -> Sheet {
        self.by_level("Outlier tests", &["test", "cells", "lab", "statistic", "5 %", "1 %", "verdict"], |level| {
            level.tests.iter().map(move |outcome| {
                let subject = row![outcome.test.to_string(), outcome.cells, listed(&outcome.labs)];
                let numbers = self.numbers(4, [outcome.statistic, outcome.critical_5, outcome.critical_1].map(Some));
                [subject, numbers, row![word(outcome.verdict)]].concat()
            })
        })
    }

    pub(crate) fn notes(self) -> Sheet {
        self.by_level("Notes", &["note"], |level| notes_on(level).into_iter().map(|note| row![note]))
    }

    pub(crate) fn provenance(self) -> Sheet {
        let study = self.study;
        let mut rows = Vec::new();
        for source in &study.inputs {
            rows.push(row!["input", source.name]);
            rows.push(row!["its SHA-256", source.sha256]);
        }
        rows.push(row!["procedure", study.procedure]);
        rows.push(row!["software", format!("assayline {}", study.version)]);
        rows.extend(study.notes.iter().map(|note| row!["note", note]));
        rows.extend(study.refused.iter().map(|fault| row!["refused", fault]));
        Sheet::new("Record", ["item", "value"]).with(rows)
    }
}

/// Why r or R is missing, which instrument stands apart, and then the level's own notes.
fn notes_on(level: &Level) -> Vec<String> {
    let mut notes = Vec::new();
    for name in ["r", "R"] {
        if let Some(reason) = level.figures.reasons.get(name) {
            notes.push(format!("No {name}: {reason}."));
        }
    }
    if let Some(OddInstrument { lab, instrument, difference }) = &level.odd_instrument {
        let difference = Rounded::new(*difference, level.decimals()).text();
        notes.push(format!("Instrument {instrument} of {lab} lies {difference} from the median of the others."));
    }
    notes.extend_from_slice(&level.notes);
    notes
}

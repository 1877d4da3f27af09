//! The plant's labels, as they were first written. They are spread over a few pages, each stored like a material.

use assayline_schemas::finding::RunFinding;
use assayline_schemas::result::RunResult;
use assayline_schemas::{Text, label, stable_id};
use smol_str::format_smolstr;

use super::{Material, Measurement};
use crate::labels::Label;

const MAX_LABELS_PER_PAGE: usize = 400;
/// This lies beyond the numbers that the other findings of both stages get.
const FIRST_ORDINAL: usize = 2_000_000;

impl Label {
    /// The name of the register's page that holds this label. Labels that are alike share one of 256 pages.
    pub(crate) fn page_name(&self) -> Text {
        format_smolstr!("labels-{}", &stable_id(&[&label::plain(&self.text)])[..2])
    }
}

impl Measurement {
    /// Tells the register of a label.
    pub(crate) fn of_label(label: Label, result: &RunResult) -> Self {
        Self {
            material: label.page_name(),
            method: Text::default(),
            run: result.key(),
            revision: result.revision,
            sample: None,
            unit: Text::default(),
            values: Vec::new(),
            drift: None,
            limits: Vec::new(),
            label: Some((label, result.method.clone())),
        }
    }
}

impl Material {
    /// No run has an empty method, so no material does.
    pub fn is_page_of_labels(&self) -> bool {
        self.method.is_empty()
    }

    pub(super) fn register(&mut self, measurement: Measurement) -> Option<RunFinding> {
        let (label, method) = measurement.label?;
        let Some(first) = self.labels.iter().find(|known| known.is_like(&label)) else {
            self.labels.push(label);
            self.labels.drain(..self.labels.len().saturating_sub(MAX_LABELS_PER_PAGE));
            return None;
        };
        if *first == label {
            return None;
        }
        let ordinal = FIRST_ORDINAL + label.field as usize;
        Some(RunFinding::new(measurement.run, measurement.revision, &method, None, ordinal, label.finding(&first.text)))
    }
}

//! Labels that differ only in case, width or spaces are probably meant to be one, and are kept apart all the same.
//!
//! An instrument notices that among its own streams and materials. It tells stage 2 of each label that is new to it,
//! and a register there notices it across the plant.

use assayline_schemas::Text;
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::label::are_alike;
use assayline_schemas::result::RunResult;
use assayline_schemas::wording::quoted;
use serde::{Deserialize, Serialize};
use smol_str::format_smolstr;

use crate::agreement::Measurement;

const MAX_RECENT_LABELS: usize = 24;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Field {
    #[serde(rename = "Lab")]
    Lab,
    #[serde(rename = "Instrument")]
    Instrument,
    #[serde(rename = "Material")]
    Material,
    #[serde(rename = "Stream")]
    Stream,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Label {
    pub(crate) field: Field,
    pub(crate) text: Text,
}

impl Label {
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        self.field == other.field && are_alike(&self.text, &other.text)
    }

    /// The note on a run with this label, where an earlier one had `first`.
    pub(crate) fn finding(&self, first: &Text) -> Finding {
        let field = match self.field {
            Field::Lab => "lab",
            Field::Instrument => "instrument",
            Field::Material => "material",
            Field::Stream => "stream",
        };
        let message = format!(
            "the {field} {} is kept apart from {}, which differs only in case, width or spaces; if they are one, write them alike",
            quoted(&self.text),
            quoted(first)
        );
        Finding::note(Code::SimilarLabel, message)
    }
}

/// An instrument's recent labels, the least recently used first, each with the earlier one that it resembles.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Labels {
    recent: Vec<(Label, Option<Text>)>,
    /// Whether stage 2 has been sent the names of the lab and the instrument.
    is_announced: bool,
}

impl Labels {
    /// Flags a label that resembles an earlier one, and returns the new labels for stage 2 to register.
    pub(crate) fn check(&mut self, result: &mut RunResult) -> Vec<Measurement> {
        let mut new = Vec::new();
        if !self.is_announced {
            self.is_announced = true;
            new.push(Label { field: Field::Lab, text: result.lab.clone() });
            new.push(Label { field: Field::Instrument, text: format_smolstr!("{}/{}", result.lab, result.instrument) });
        }
        for (field, text) in [(Field::Material, result.material.clone()), (Field::Stream, result.stream.clone())] {
            let Some(text) = text else { continue };
            let label = Label { field, text };
            let resembles = match self.recent.iter().position(|(known, _)| *known == label) {
                Some(index) => self.recent.remove(index).1,
                None => {
                    let first = self.recent.iter().find(|(known, _)| known.is_like(&label));
                    if first.is_none() && field == Field::Material {
                        new.push(label.clone());
                    }
                    first.map(|(known, _)| known.text.clone())
                }
            };
            if let Some(first) = &resembles {
                result.flag(label.finding(first));
            }
            self.recent.push((label, resembles));
        }
        self.recent.drain(..self.recent.len().saturating_sub(MAX_RECENT_LABELS));
        new.into_iter().map(|label| Measurement::of_label(label, result)).collect()
    }
}

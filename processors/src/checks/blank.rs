//! A blank must show no analyte. After one that does, results are suspect until a clean one follows (T/CIESC, 9.1).

use assayline_schemas::Text;
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Run};
use assayline_schemas::wording::{listed, named};
use assayline_schemas::working::Step;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::amendment::Amendment;
use crate::identify::Chromatogram;

const MAX_BLANKS: usize = 32;

/// The latest blanks, by time, each with its id if it was dirty.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Blanks(Vec<(Timestamp, Option<Text>)>);

impl Blanks {
    /// A dirty blank that comes late marks the results from it to the next blank, or else to `last_run`.
    pub(crate) fn check(
        &mut self,
        run: &Run,
        peaks: Option<&Chromatogram<'_>>,
        last_run: Option<Timestamp>,
        method: &Method,
        result: &mut RunResult,
    ) -> Option<Amendment> {
        let check = method.checks.blank.as_ref()?;
        let position = self.0.partition_point(|(time, _)| *time <= run.time);
        let dirty_blank = self.0[..position].last().and_then(|(_, id)| id.as_ref());
        let finding = |message| Finding::suspect(Code::Blank, message).clause(&check.clause);
        let after_dirty = |id: &Text| finding(format!("blank {id} was not clean, and no clean one has followed"));
        if run.kind != Kind::Blank {
            result.working.show(|| {
                Step::check(Code::Blank, dirty_blank.is_none(), "no blank before it is known to be dirty".to_owned())
                    .clause(&check.clause)
            });
            if let Some(id) = dirty_blank {
                result.flag(after_dirty(id));
            }
            return None;
        }
        let found = analytes_found(peaks, result);
        let is_clean = found.is_empty();
        if !is_clean {
            result.flag(finding(format!(
                "the blank shows {}; clean the system and run another",
                listed(found.iter().map(|id| named(id)))
            )));
        }
        let until = self.0.get(position).map(|(next, _)| *next).or(last_run);
        let id_if_dirty = if is_clean { None } else { Some(run.id.clone()) };
        self.0.insert(position, (run.time, id_if_dirty));
        self.0.drain(..self.0.len().saturating_sub(MAX_BLANKS));
        if is_clean || until <= Some(run.time) {
            return None;
        }
        let tick = SignedDuration::from_micros(1);
        Some(Amendment::of_range(run, run.time + tick, until?, after_dirty(&run.id)))
    }
}

/// The method's components that have a peak, and any component with an amount above zero.
fn analytes_found(peaks: Option<&Chromatogram<'_>>, result: &RunResult) -> Vec<Text> {
    let with_peak = peaks
        .iter()
        .flat_map(|peaks| &peaks.signals)
        .filter(|signal| signal.is_detected())
        .filter_map(|signal| signal.component)
        .filter(|component| component.is_listed)
        .map(|component| component.id.clone());
    let with_value =
        result.results.iter().filter(|amount| amount.value > Some(0.0)).map(|amount| amount.component.clone());
    with_peak.chain(with_value).collect()
}

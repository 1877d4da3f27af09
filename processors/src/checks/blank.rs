//! A blank shows nothing; after one that does, results are suspect until a clean one (T/CIESC, 9.1).

use assayline_schemas::Text;
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Run};
use assayline_schemas::wording::listed;
use assayline_schemas::working::Step;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::amendment::Amendment;
use crate::identify::Chromatogram;

const KEPT: usize = 32;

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
        let place = self.0.partition_point(|(time, _)| *time <= run.time);
        let dirty = self.0[..place].last().and_then(|(_, id)| id.as_ref());
        let finding = |message| Finding::suspect(Code::Blank, message).clause(&check.clause);
        let after_dirty = |id: &Text| finding(format!("blank {id} was not clean, and no clean one has followed"));
        if run.kind != Kind::Blank {
            result.working.show(|| {
                Step::check(Code::Blank, dirty.is_none(), "no blank before it is known to be dirty".to_owned())
                    .clause(&check.clause)
            });
            if let Some(id) = dirty {
                result.flag(after_dirty(id));
            }
            return None;
        }
        let of_peaks = peaks
            .iter()
            .flat_map(|peaks| &peaks.signals)
            .filter(|signal| signal.is_detected())
            .filter_map(|signal| signal.component);
        let of_peaks = of_peaks.filter(|component| component.is_listed).map(|component| component.id.clone());
        let of_values =
            result.results.iter().filter(|amount| amount.value > Some(0.0)).map(|amount| amount.component.clone());
        let found: Vec<Text> = of_peaks.chain(of_values).collect();
        if !found.is_empty() {
            result.flag(finding(format!("the blank shows {}; clean the system and run another", listed(&found))));
        }
        let until = self.0.get(place).map(|(next, _)| *next).or(last_run);
        self.0.insert(place, (run.time, (!found.is_empty()).then(|| run.id.clone())));
        self.0.drain(..self.0.len().saturating_sub(KEPT));
        if found.is_empty() || until <= Some(run.time) {
            return None;
        }
        let tick = SignedDuration::from_micros(1);
        Some(Amendment::of_range(run, run.time + tick, until?, after_dirty(&run.id)))
    }
}

//! Released names that have plainer successors. Each forwards to its successor.

use std::time::Duration;

use assayline_schemas::Text;
use assayline_schemas::alarm::{Intervention, Signature};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Digest, Run, RunKey};
use jiff::Timestamp;

use crate::{
    Calibration, Consequences, CorrectionContext, Fleet, InstrumentStatus, Material, Materials, Name, Part,
    RecentActivity, Trend,
};

#[deprecated(note = "use `Trend`")]
pub type Course = Trend;

#[deprecated(note = "use `RecentActivity`")]
pub type Portrait = RecentActivity;

#[deprecated(note = "use `CorrectionContext`")]
pub type Verdict<'a> = CorrectionContext<'a>;

impl Fleet {
    #[deprecated(note = "use `register`")]
    pub fn enrol(&mut self, status: &InstrumentStatus) {
        self.register(status);
    }

    #[deprecated(note = "use `needs_restore`")]
    pub fn is_away(&self, name: &Name) -> bool {
        self.needs_restore(name)
    }

    #[deprecated(note = "use `prepare_dedup`")]
    pub fn expect(&mut self, run: &Run) -> bool {
        self.prepare_dedup(run)
    }

    #[deprecated(note = "use `restore_digest`")]
    pub fn recall_run(&mut self, key: RunKey, digest: Digest) {
        self.restore_digest(key, digest);
    }

    #[deprecated(note = "use `restore_calibrations`")]
    pub fn recall_calibrations(&mut self, name: Name, method: &Text, stored: Vec<Calibration>, times: &[Timestamp]) {
        self.restore_calibrations(name, method, stored, times);
    }

    #[deprecated(note = "use `record_void_run`")]
    pub fn pass_over(&mut self, result: &RunResult, digest: Digest) {
        self.record_void_run(result, digest);
    }

    #[deprecated(note = "use `record_arrival`")]
    pub fn hear(&mut self, run: &Run, now: Timestamp) {
        self.record_arrival(run, now);
    }

    #[deprecated(note = "use `add_caught_up_time`")]
    pub fn listen(&mut self, time: Duration) -> bool {
        self.add_caught_up_time(time)
    }

    #[deprecated(note = "use `affected_by`")]
    pub fn concerned(&self, intervention: &Intervention) -> Vec<Name> {
        self.affected_by(intervention)
    }

    #[deprecated(note = "use `replay_intervention`")]
    pub fn intervene_again(&mut self, name: &Name, intervention: &Intervention, by: &Signature) -> Consequences {
        self.replay_intervention(name, intervention, by)
    }

    /// # Errors
    /// If `store` fails.
    #[deprecated(note = "use `flush`")]
    pub fn settle<E>(
        &mut self,
        room: usize,
        store: impl FnMut(&Part<'_>) -> Result<(), E>,
    ) -> Result<Vec<InstrumentStatus>, E> {
        self.flush(room, store)
    }

    #[deprecated(note = "use `recent_activity`")]
    pub fn portrait(&self, name: &Name) -> Option<RecentActivity> {
        self.recent_activity(name)
    }
}

impl Materials {
    /// # Errors
    /// If `store` fails.
    #[deprecated(note = "use `flush`")]
    pub fn settle<E>(&mut self, room: usize, store: impl FnMut(&Material) -> Result<(), E>) -> Result<(), E> {
        self.flush(room, store)
    }
}

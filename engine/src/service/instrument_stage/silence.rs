//! Alarms for instruments that have fallen silent, and keeping the count across restarts.

use std::time::Duration;

use assayline_history::Chain;
use assayline_processors::Name;

use super::InstrumentStage;
use crate::failure::Result;
use crate::service::stage::{Batch, StageLogic, unpack};

/// The count is stored after a second, and then whenever the time since the load has doubled. So a worker that is killed
/// keeps at least half of what it has counted, however soon that happens, and an idle one writes four times an hour.
const FIRST_INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_INTERVAL: Duration = Duration::from_mins(15);

/// The time that a partition has spent caught up since its load.
#[derive(Default)]
pub(super) struct Listening {
    total: Duration,
    /// How much of it has come since the count was last stored, or found not to need it.
    unstored: Duration,
    is_count_due: bool,
    has_silent_instruments: bool,
}

impl InstrumentStage {
    pub(super) fn restore_quiet(&mut self, chain: &Chain) -> Result<()> {
        chain.fetch(&self.fleet.quiet_keys(), |_, part| unpack(&part).map(|quiet| self.fleet.restore_quiet(&quiet)))
    }

    /// Says whether there is an alarm to raise or a count to store.
    pub(super) fn listen_for(&mut self, time: Duration) -> bool {
        let listening = &mut self.listening;
        listening.has_silent_instruments = self.fleet.add_caught_up_time(time);
        listening.total += time;
        listening.unstored += time;
        if listening.unstored >= (listening.total - listening.unstored).clamp(FIRST_INTERVAL, LONGEST_INTERVAL) {
            self.ask_to_store_count();
        }
        self.listening.is_count_due || self.listening.has_silent_instruments
    }

    /// Says whether there is a count to store. An instrument that keeps sending has none.
    pub(super) fn ask_to_store_count(&mut self) -> bool {
        let listening = &mut self.listening;
        listening.is_count_due =
            !listening.unstored.is_zero() && self.fleet.quiet_for(listening.unstored).next().is_some();
        if !listening.is_count_due {
            listening.unstored = Duration::ZERO;
        }
        listening.is_count_due
    }

    pub(super) fn raise_silence_alarms(&mut self, batch: &mut Batch<'_>) -> Result<()> {
        if !std::mem::take(&mut self.listening.has_silent_instruments) {
            return Ok(());
        }
        let silent: Vec<Name> = self.fleet.silent().take(Self::MAX_CACHED).cloned().collect();
        self.restore_state(silent.iter().cloned(), batch)?;
        for name in &silent {
            batch.add_alarms(&self.fleet.raise_silence(name, batch.context.now))?;
        }
        Ok(())
    }

    /// This must follow the flush, which counts the batch's runs.
    pub(super) fn store_count(&mut self, batch: &mut Batch<'_>) -> Result<()> {
        if std::mem::take(&mut self.listening.is_count_due) {
            for quiet in self.fleet.quiet_for(std::mem::take(&mut self.listening.unstored)) {
                batch.store(quiet.key(), &quiet)?;
            }
        }
        Ok(())
    }
}

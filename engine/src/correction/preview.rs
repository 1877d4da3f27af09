//! Works out what a correction would revise, by the steps that a worker takes, and stores nothing.

use std::time::Instant;

use assayline_history::{CheckpointFile, Decision, Folder};
use assayline_processors::{Fleet, Name, Part};
use assayline_schemas::alarm::Signature;
use assayline_schemas::audit::{Effect, Preview};
use jiff::Timestamp;

use super::progress::{REPORT_EVERY, StateReader};
use super::{Checkpoints, MethodCache, Plan, Progress, Replayer, Request, Step, differences, names};
use crate::failure::Result;
use crate::storage::home;

/// A preview is held in memory, so it lists no more runs than this. It counts them all.
const MAX_LISTED: usize = 100_000;

pub struct Previewed {
    pub preview: Preview,
    /// How many runs would get a new revision.
    pub revised: usize,
}

/// The instrument's checkpoints, with the runs and decisions that have come since they were stored.
fn checkpoints_of(reader: &mut StateReader<'_>, home: u32, name: &Name, decisions: &[Decision]) -> Result<Checkpoints> {
    let mut fleet = Fleet::default();
    for part in reader.read::<Part<'_>>(home, &Fleet::part_keys(name).collect::<Vec<_>>())? {
        fleet.restore(part);
    }
    let stored = reader.read(home, &[Fleet::timeline_key(name)])?.pop();
    let mut checkpoints = stored.unwrap_or_else(|| Checkpoints::new(decisions));
    checkpoints.forget_correction();
    checkpoints.begin_round(name, &mut fleet.arrivals(name), decisions);
    Ok(checkpoints)
}

impl Plan {
    /// `on_progress` is called about once a second, if it takes that long.
    pub fn preview(
        &self,
        folder: &Folder,
        by: Option<&Signature>,
        on_progress: &mut dyn FnMut(Progress),
    ) -> Result<Previewed> {
        let nobody = Signature { time: Timestamp::now(), who: String::new(), why: String::new() };
        let by = by.unwrap_or(&nobody);
        let decisions = folder.decisions_after(0)?;
        let mut method_cache = MethodCache::new(&decisions);
        for (hash, text) in &self.methods {
            method_cache.put(hash, text)?;
        }
        let warnings = [self.warnings.clone(), self.check_pending(folder, &decisions)?].concat();
        let mut preview = Preview { effects: Vec::new(), warnings };
        let mut revised = 0;
        let mut reader = StateReader::new(folder);
        let mut next_report = Instant::now() + REPORT_EVERY;
        for (target, name) in self.correction.targets.iter().zip(names(&self.correction)) {
            let request = Some(Request { target, change: &self.correction.change, by });
            let mut checkpoints = checkpoints_of(&mut reader, home(folder, &name), &name, &decisions)?;
            let mut file = CheckpointFile::default();
            let mut counted_until = None;
            folder.view(|view| {
                let mut replayer =
                    Replayer::new((folder, view), &name, request, &decisions, &mut method_cache, &mut file)?;
                loop {
                    match checkpoints.step(&mut replayer)? {
                        Step::RoundEnded => return Ok(()),
                        Step::Replayed | Step::LostCheckpoint => {}
                        Step::Compared(mut pairs) => {
                            pairs.retain(|(old, _)| counted_until < Some(old.result.time));
                            counted_until = pairs.last().map(|(old, _)| old.result.time).or(counted_until);
                            revised += pairs.len();
                            for (old, new) in pairs.iter().take(MAX_LISTED - preview.effects.len()) {
                                let changes = differences(&old.result, &new.result);
                                let revision = new.result.revision;
                                preview.effects.push(Effect { run: new.result.key(), revision, changes });
                            }
                        }
                    }
                    if Instant::now() >= next_report {
                        next_report = Instant::now() + REPORT_EVERY;
                        on_progress(Progress { revised, ..checkpoints.progress(decisions.len()) });
                    }
                }
            })?;
        }
        if revised > MAX_LISTED {
            preview.warnings.push(format!("only the first {MAX_LISTED} of the {revised} runs are listed"));
        }
        Ok(Previewed { preview, revised })
    }
}

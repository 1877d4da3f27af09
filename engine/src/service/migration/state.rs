//! Carries each instrument's and material's state to its new home, byte for byte.

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use assayline_history::{Chain, ChainId, Commit, Decision, Folder, Progress, Stage};
use assayline_ingest::log::home_partition;
use assayline_processors::{Fleet, Material};
use assayline_schemas::Text;
use assayline_schemas::alarm::{AlarmKind, AlarmName, Intervention};
use assayline_schemas::run::partition_key;
use foldhash::HashMap;
use foldhash::quality::FixedState;
use jiff::Timestamp;

use crate::failure::{Failure, Result};
use crate::service::recovery::stored::{KEYS_OF_LOG, StoredPartitions};
use crate::service::stage::unpack;
use crate::service::status::StatusRecord;

/// A commit holds its state in memory.
const PARTS_PER_COMMIT: usize = 1_000;

/// What goes where. Making it shows whether all of the state can be carried, before anything is written.
pub(super) struct Plan {
    /// By the old chain and the new one.
    moves: BTreeMap<(ChainId, ChainId), Move>,
    /// How many decisions each new chain counts as applied.
    decided: BTreeMap<ChainId, usize>,
    pub(super) instruments: usize,
    pub(super) materials: usize,
}

#[derive(Default)]
struct Move {
    keys: Vec<Text>,
    notices: Vec<(Text, Vec<u8>)>,
}

impl Plan {
    pub(super) fn of(source: &Folder, chains: &StoredPartitions, partitions: u32) -> Result<Self> {
        let decisions = source.decisions_after(0)?;
        let mut plan = Self { moves: BTreeMap::new(), decided: BTreeMap::new(), instruments: 0, materials: 0 };
        for stage in [Stage::First, Stage::Second] {
            plan.add_stage(source, chains, stage, partitions, &decisions)?;
        }
        Ok(plan)
    }

    fn add_stage(
        &mut self,
        source: &Folder,
        chains: &StoredPartitions,
        stage: Stage,
        partitions: u32,
        decisions: &[Decision],
    ) -> Result<()> {
        let old_chains = || chains.iter().filter(|(id, _)| id.stage == stage).map(|(id, stored)| (*id, &stored.chain));
        let applied = || old_chains().map(|(_, chain)| chain.progress().decided);
        let applied_by_all = applied().min().unwrap_or(0);
        // The old chains may have come unequally far in the decisions, and a new one has a single count. It must
        // include each decision that was applied to something that it gets, and none that is still due to anything.
        let mut possible_counts = vec![applied_by_all..=applied().max().unwrap_or(0); partitions as usize];
        for (old, chain) in old_chains() {
            let home_of = |key: &str| ChainId { stage, partition: home_partition(key.as_bytes(), partitions) };
            let mut homes = HashMap::default();
            for notice in chain.notices() {
                let status: StatusRecord = unpack(notice)?;
                let new = match &status {
                    StatusRecord::Instrument(status) => {
                        let new = home_of(&partition_key(&status.lab, &status.instrument));
                        homes.extend(
                            Fleet::keys(&(status.lab.clone(), status.instrument.clone())).map(|key| (key, new)),
                        );
                        self.instruments += 1;
                        new
                    }
                    StatusRecord::Material(material) => {
                        homes.insert(status.key(), home_of(&material.material));
                        self.materials += 1;
                        home_of(&material.material)
                    }
                };
                self.moves.entry((old, new)).or_default().notices.push((status.key(), notice.to_vec()));
                let counts = &mut possible_counts[new.partition as usize];
                for (index, decision) in decisions.iter().enumerate().skip(applied_by_all) {
                    if !bears_on(decision, &status) {
                        continue;
                    }
                    if index < chain.progress().decided {
                        *counts = (index + 1).max(*counts.start())..=*counts.end();
                    } else {
                        *counts = *counts.start()..=index.min(*counts.end());
                    }
                }
            }
            for key in chain.keys().into_iter().filter(|key| !KEYS_OF_LOG.contains(key)) {
                let new = match homes.get(&key) {
                    Some(new) => Some(*new),
                    None => page_of_labels(chain, &key)?.map(|name| home_of(&name)),
                };
                let new =
                    new.ok_or_else(|| unsettled(source, &format!("{old} has the state `{key}`, of work in hand")))?;
                self.moves.entry((old, new)).or_default().keys.push(key);
            }
        }
        for (partition, counts) in (0..).zip(possible_counts) {
            if counts.is_empty() {
                return Err(unsettled(source, "some partitions have applied a decision that others have not"));
            }
            self.decided.insert(ChainId { stage, partition }, *counts.end());
        }
        Ok(())
    }

    /// Writes the state into the chains of `target`, and reads it back.
    pub(super) fn carry(self, chains: &StoredPartitions, target: &Folder) -> Result<()> {
        for (&new, &decided) in &self.decided {
            let mut chain = Chain::load(&target.store, new)?;
            let progress = Progress { decided, ..chain.progress() };
            let mut notices = Vec::new();
            let mut written = 0u64;
            for (old, stored) in chains {
                let Some(carried) = self.moves.get(&(*old, new)) else { continue };
                for keys in carried.keys.chunks(PARTS_PER_COMMIT) {
                    let mut state = Vec::new();
                    stored.chain.fetch(keys, |key, part| {
                        written = written.wrapping_add(hash(key, &part));
                        state.push((key.clone(), part.to_vec()));
                        Ok::<_, Failure>(())
                    })?;
                    chain.commit(Commit { progress, state, ..Commit::default() }, Timestamp::now())?;
                }
                notices.extend(carried.notices.iter().cloned());
            }
            written = notices.iter().fold(written, |sum, (_, notice)| sum.wrapping_add(hash("", notice)));
            chain.commit(Commit { progress, notices, ..Commit::default() }, Timestamp::now())?;
            if sum_of_hashes(&Chain::load(&target.store, new)?)? != written {
                let place = &target.store.location;
                return Err(Failure::Failed(format!("{place} does not give back the state of {new} as it was given")));
            }
        }
        Ok(())
    }
}

fn unsettled(source: &Folder, cause: &str) -> Failure {
    let place = &source.store.location;
    Failure::Failed(format!(
        "{place} can't be carried as it stands, since {cause}; run `assayline serve --drain` on it, and migrate again"
    ))
}

/// The name of the page of labels that is stored under `key`, if one is. Such a page has no status.
fn page_of_labels(chain: &Chain, key: &Text) -> Result<Option<Text>> {
    let mut name = None;
    chain.fetch(std::slice::from_ref(key), |_, part| {
        name = unpack::<Material>(&part).ok().filter(|page| page.key() == *key).map(|page| page.name);
        Ok::<_, Failure>(())
    })?;
    Ok(name)
}

/// Whether applying a decision may change an instrument or a material.
fn bears_on(decision: &Decision, status: &StatusRecord) -> bool {
    let instrument = match status {
        StatusRecord::Instrument(instrument) => instrument,
        StatusRecord::Material(status) => {
            let Some(Intervention::Acknowledge(alarm) | Intervention::Clear(alarm)) = decision.intervention() else {
                return false;
            };
            return alarm.material.as_ref() == Some(&status.material);
        }
    };
    let is_it = |lab: &Text, name: &Text| *lab == instrument.lab && *name == instrument.instrument;
    if let Some(correction) = decision.correction() {
        return correction.targets.iter().any(|target| is_it(&target.lab, &target.instrument));
    }
    match decision.intervention() {
        Some(Intervention::Clear(AlarmName { alarm: AlarmKind::Cylinder, material, .. })) => {
            material.as_ref().is_some_and(|material| instrument.control_materials.contains(material))
        }
        Some(Intervention::Acknowledge(alarm) | Intervention::Clear(alarm)) => is_it(&alarm.lab, &alarm.instrument),
        Some(Intervention::ClearAsFalse(alarm)) => is_it(&alarm.lab, &alarm.instrument),
        Some(Intervention::Maintenance { lab, instrument, .. }) => is_it(lab, instrument),
        None => false,
    }
}

fn hash(key: &str, bytes: &[u8]) -> u64 {
    FixedState::default().hash_one((key, bytes))
}

/// The sum over a chain's notices, which does not depend on their order.
pub(super) fn sum_of_notices(chain: &Chain) -> u64 {
    chain.notices().fold(0, |sum, notice| sum.wrapping_add(hash("", notice)))
}

fn sum_of_hashes(chain: &Chain) -> Result<u64> {
    let mut sum = sum_of_notices(chain);
    for keys in chain.keys().chunks(PARTS_PER_COMMIT) {
        chain.fetch(keys, |key, part| {
            sum = sum.wrapping_add(hash(key, &part));
            Ok::<_, Failure>(())
        })?;
    }
    Ok(sum)
}

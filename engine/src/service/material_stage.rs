//! Stage 2: the results of one partition's materials, compared across labs and instruments.

use std::collections::BTreeSet;
use std::sync::Arc;

use assayline_history::Stage;
use assayline_ingest::log::Topic;
use assayline_processors::{Material, Materials, Measurement};
use assayline_schemas::Text;
use assayline_schemas::method::{Library, Method};
use foldhash::HashMap;
use jiff::Timestamp;

use super::relay::Arrival;
use super::stage::{Batch, Received, StageLogic, unpack};
use super::status::{MaterialStatus, Notice, Update};
use crate::failure::{Failure, Result};

/// Of more in one partition, those measured longest ago are forgotten. A study still finds them in the history.
const MOST_MATERIALS: usize = 10_000;

#[derive(Default)]
pub(super) struct MaterialStage {
    materials: Materials,
    /// By key: whether it has an open alarm, and its last run.
    roll: HashMap<Text, (bool, Option<Timestamp>)>,
}

impl StageLogic for MaterialStage {
    const STAGE: Stage = Stage::Second;
    const TOPIC: Topic = Topic::Materials;
    const MAX_CACHED: usize = 400;

    fn enrol(&mut self, notice: &Notice) {
        if let Notice::Material(own) = notice {
            self.roll.insert(notice.key(), (!own.alarms.is_empty(), own.last_run));
        }
    }

    fn size(&self) -> usize {
        self.roll.len()
    }

    fn process(&mut self, messages: &[Received], batch: &mut Batch<'_>) -> Result<Update> {
        let (library, mut measurements) = (batch.setting.library, Vec::<Measurement>::new());
        for received in messages {
            // Another data folder may share the topic.
            if batch.arrival(Self::TOPIC, received)? == Arrival::Next {
                measurements.push(unpack(&received.message.payload)?);
            }
        }
        let alarmed = self.roll.iter().filter(|(_, (has_alarm, _))| *has_alarm).map(|(key, _)| key.clone());
        let alarmed = (!batch.due.is_empty()).then_some(alarmed).into_iter().flatten();
        let away: BTreeSet<Text> =
            measurements.iter().map(Measurement::key).chain(alarmed).filter(|key| !self.materials.has(key)).collect();
        batch.chain.fetch(&Vec::from_iter(away), |_, part| unpack(&part).map(|own| self.materials.restore(own)))?;

        for (intervention, by) in batch.due.iter().filter_map(|own| Some((own.intervention()?, &own.by))) {
            batch.add_alarms(&self.materials.intervene(intervention, by))?;
        }
        for measurement in measurements {
            let method = limits(&measurement.method, library)?;
            let (findings, alarms) = self.materials.compare(measurement, method);
            findings.iter().try_for_each(|finding| batch.add_finding(finding))?;
            batch.add_alarms(&alarms)?;
        }
        let mut notices = Vec::new();
        self.materials.flush(batch.setting.room, |material| {
            if !material.is_page_of_labels() {
                notices.push(Notice::Material(Arc::new(status(material, library))));
            }
            batch.store(material.key(), material)
        })?;
        notices.iter().for_each(|notice| self.enrol(notice));
        Ok(Update { notices, forgotten: self.retire(), ..Update::default() })
    }
}

impl MaterialStage {
    /// A tenth at a time, so that sorting them is rare.
    fn retire(&mut self) -> Vec<Text> {
        if self.roll.len() <= MOST_MATERIALS {
            return Vec::new();
        }
        let mut idle: Vec<_> =
            self.roll.iter().filter(|(_, (has_alarm, _))| !has_alarm).map(|(key, own)| (own.1, key.clone())).collect();
        idle.sort();
        idle.truncate(self.roll.len() - MOST_MATERIALS / 10 * 9);
        let forget = |(_, key)| {
            self.roll.remove(&key);
            self.materials.forget(&key);
            key
        };
        idle.into_iter().map(forget).collect()
    }
}

/// A method that was removed since stage 1 used it states no limit, which the findings then say.
fn limits<'a>(id: &str, library: &'a Library) -> Result<&'a Method> {
    library.get(id).or_else(|_| library.get("generic")).map_err(Failure::failed)
}

fn status(material: &Material, library: &Library) -> MaterialStatus {
    MaterialStatus {
        material: material.name.clone(),
        method: material.method.clone(),
        last_run: material.last_run(),
        alarms: material.open_alarms().to_vec(),
        ratios: library.get(&material.method).map(|method| material.precision_ratios(method)).unwrap_or_default(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_materials_measured_longest_ago_are_forgotten_unless_they_have_an_alarm() {
        let entry = |second: i64| (second.to_string().into(), (second == 0, Timestamp::from_second(second).ok()));
        let mut stage = MaterialStage { roll: (0..10_000).map(entry).collect(), ..MaterialStage::default() };
        assert!(stage.retire().is_empty());
        stage.roll.extend([entry(10_000)]);
        assert_eq!(stage.retire(), (1..=1_001).map(|second| entry(second).0).collect::<Vec<Text>>());
    }
}

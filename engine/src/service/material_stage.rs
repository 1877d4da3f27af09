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
use super::status::{MaterialStatus, StatusRecord, Update};
use crate::failure::{Failure, Result};

/// If a partition has more materials, those measured longest ago are forgotten. A study still finds them in the history.
const MAX_MATERIALS: usize = 10_000;

#[derive(Default)]
pub(super) struct MaterialStage {
    materials: Materials,
    /// Every material of the partition by its key, whether or not its state is in memory.
    known: HashMap<Text, Summary>,
}

struct Summary {
    has_alarm: bool,
    last_run: Option<Timestamp>,
}

impl StageLogic for MaterialStage {
    const STAGE: Stage = Stage::Second;
    const TOPIC: Topic = Topic::Materials;
    const MAX_CACHED: usize = 400;

    fn register(&mut self, status: &StatusRecord) {
        if let StatusRecord::Material(material) = status {
            let summary = Summary { has_alarm: !material.alarms.is_empty(), last_run: material.last_run };
            self.known.insert(status.key(), summary);
        }
    }

    fn size(&self) -> usize {
        self.known.len()
    }

    fn process(&mut self, messages: &[Received], batch: &mut Batch<'_>) -> Result<Update> {
        let library = batch.context.library;
        let mut measurements = Vec::<Measurement>::new();
        for received in messages {
            // Another data folder may share the topic.
            if batch.arrival(Self::TOPIC, received)? == Arrival::Next {
                measurements.push(unpack(&received.message.payload)?);
            }
        }
        self.restore_state(&measurements, batch)?;

        for decision in batch.due {
            if let Some(intervention) = decision.intervention() {
                batch.add_alarms(&self.materials.intervene(intervention, &decision.by))?;
            }
        }
        for measurement in measurements {
            let method = method_or_generic(&measurement.method, library)?;
            let (findings, alarms) = self.materials.compare(measurement, method);
            for finding in &findings {
                batch.add_finding(finding)?;
            }
            batch.add_alarms(&alarms)?;
        }
        let mut statuses = Vec::new();
        self.materials.flush(batch.context.max_cached, |material| {
            if !material.is_page_of_labels() {
                statuses.push(StatusRecord::Material(Arc::new(status(material, library))));
            }
            batch.store(material.key(), material)
        })?;
        for status in &statuses {
            self.register(status);
        }
        Ok(Update { statuses, forgotten: self.forget_oldest(), ..Update::default() })
    }
}

impl MaterialStage {
    /// Brings back the state of the measured materials and, if a decision is due, of those with an open alarm.
    fn restore_state(&mut self, measurements: &[Measurement], batch: &Batch<'_>) -> Result<()> {
        let mut missing: BTreeSet<Text> =
            measurements.iter().map(Measurement::key).filter(|key| !self.materials.has(key)).collect();
        if !batch.due.is_empty() {
            for (key, summary) in &self.known {
                if summary.has_alarm && !self.materials.has(key) {
                    missing.insert(key.clone());
                }
            }
        }
        batch.fetch(&Vec::from_iter(missing), |part| unpack(part).map(|material| self.materials.restore(material)))
    }

    /// Returns the keys of those forgotten. A tenth goes at a time, so that sorting them is rare.
    fn forget_oldest(&mut self) -> Vec<Text> {
        if self.known.len() <= MAX_MATERIALS {
            return Vec::new();
        }
        let without_alarm = self.known.iter().filter(|(_, summary)| !summary.has_alarm);
        let mut oldest: Vec<_> = without_alarm.map(|(key, summary)| (summary.last_run, key.clone())).collect();
        oldest.sort();
        oldest.truncate(self.known.len() - MAX_MATERIALS / 10 * 9);
        for (_, key) in &oldest {
            self.known.remove(key);
            self.materials.forget(key);
        }
        oldest.into_iter().map(|(_, key)| key).collect()
    }
}

/// A method that was removed since stage 1 used it states no limit, which the findings then say.
fn method_or_generic<'a>(id: &str, library: &'a Library) -> Result<&'a Method> {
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
        let entry = |second: i64| {
            (
                second.to_string().into(),
                Summary { has_alarm: second == 0, last_run: Timestamp::from_second(second).ok() },
            )
        };
        let mut stage = MaterialStage { known: (0..10_000).map(entry).collect(), ..MaterialStage::default() };
        assert!(stage.forget_oldest().is_empty());
        stage.known.extend([entry(10_000)]);
        assert_eq!(stage.forget_oldest(), (1..=1_001).map(|second| entry(second).0).collect::<Vec<Text>>());
    }
}

//! An exported run's id is its time. This module handles the two cases where that is not enough: it joins the files of
//! one injection's channels, and it tells apart two samples that have the same time.

use std::hash::BuildHasher;
use std::ops::ControlFlow;

use assayline_schemas::Text;
use assayline_schemas::run::{MAX_LABEL_BYTES, Run};
use foldhash::HashMap;
use jiff::Timestamp;
use serde_json::Value;

use super::export::id_of_time;
use super::{Fault, Item, ReadRun, Sink};

/// The limit on the injections that wait for more channels, and on the ids that are remembered.
const MAX_KEPT: usize = 20_000;

/// The lab, the instrument and the time.
type InjectionKey = (Text, Text, Timestamp);

#[derive(Debug, Default)]
pub(super) struct Injections {
    /// The channels of each injection, in the order in which the injections came.
    held: Vec<Vec<ReadRun>>,
    /// Where in `held` the injections with each key are.
    positions: HashMap<InjectionKey, Vec<usize>>,
    /// For each id that has been handed over: the sample, and a hash of the areas.
    seen: HashMap<(InjectionKey, Text), (Option<Text>, u64)>,
}

fn injection_key(run: &Run) -> InjectionKey {
    (run.lab.clone(), run.instrument.clone(), run.time)
}

/// The channel of a run whose export can hold only one. Its id then ends with that.
fn sole_channel(run: &Run) -> Option<&Text> {
    let channel = run.peaks.first()?.channel.as_ref()?;
    let id_without_channel = run.id.strip_suffix(channel.as_str())?.strip_suffix(' ')?;
    (id_without_channel == id_of_time(run.time)).then_some(channel)
}

impl Injections {
    pub(super) fn add(&mut self, read: ReadRun, sink: Sink<'_, ReadRun>) -> ControlFlow<()> {
        let Some(channel) = sole_channel(&read.run) else {
            // A calibration must stay ahead of its samples.
            self.release(sink)?;
            return self.hand_over(read, sink);
        };
        let can_join = |channels: &[ReadRun]| {
            let is_same_injection =
                |other: &Run| (&other.sample, &other.method) == (&read.run.sample, &read.run.method);
            channels.iter().all(|other| is_same_injection(&other.run) && sole_channel(&other.run) != Some(channel))
        };
        let positions = self.positions.entry(injection_key(&read.run)).or_default();
        match positions.iter().find(|position| can_join(&self.held[**position])) {
            Some(position) => self.held[*position].push(read),
            None => {
                positions.push(self.held.len());
                self.held.push(vec![read]);
            }
        }
        if self.held.len() > MAX_KEPT { self.release(sink) } else { ControlFlow::Continue(()) }
    }

    pub(super) fn release(&mut self, sink: Sink<'_, ReadRun>) -> ControlFlow<()> {
        if self.held.is_empty() {
            return ControlFlow::Continue(());
        }
        self.positions.clear();
        for mut channels in std::mem::take(&mut self.held) {
            // The run takes the id of one channel, so that it conflicts with that channel stored by itself.
            channels.sort_by(|a, b| a.run.id.cmp(&b.run.id));
            let mut first = channels.remove(0);
            if channels.is_empty() {
                self.hand_over(first, sink)?;
                continue;
            }
            for other in &channels {
                first.place = format!("{} + {}", first.place, other.place);
            }
            sink(Item::Decision(format!("{}: one run, since they have the same time and sample", first.place)))?;
            match edited(first, |fields| add_channels(fields, &channels)) {
                Ok(joined) => self.hand_over(joined, sink)?,
                Err(fault) => sink(Item::Refused(fault))?,
            }
        }
        ControlFlow::Continue(())
    }

    /// A second sample at one instant has its name in its id. The same peaks under another name stay a conflict.
    fn hand_over(&mut self, read: ReadRun, sink: Sink<'_, ReadRun>) -> ControlFlow<()> {
        let run = &read.run;
        let looks_exported = run.id.len() > 15 && run.id.as_bytes()[8] == b'T';
        if !looks_exported || !run.id.starts_with(&id_of_time(run.time)) {
            return sink(Item::Found(read));
        }
        if self.seen.len() > MAX_KEPT {
            self.seen.clear();
        }
        // Exports of one injection in two forms round its areas differently.
        let areas: Vec<String> = run.peaks.iter().map(|peak| format!("{:.2e}", peak.area.unwrap_or(0.0))).collect();
        let areas = foldhash::quality::FixedState::default().hash_one(areas);
        let (first_sample, first_areas) =
            self.seen.entry((injection_key(run), run.id.clone())).or_insert((run.sample.clone(), areas));
        let is_other_injection = first_sample.is_some() && *first_sample != run.sample && *first_areas != areas;
        let sample = match &run.sample {
            Some(sample) if is_other_injection => sample,
            _ => return sink(Item::Found(read)),
        };
        let mut id = format!("{} {sample}", run.id);
        id.truncate(id.floor_char_boundary(MAX_LABEL_BYTES));
        match edited(read, |fields| fields["id"] = id.into()) {
            Ok(renamed) => sink(Item::Found(renamed)),
            Err(fault) => sink(Item::Refused(fault)),
        }
    }
}

fn add_channels(fields: &mut Value, channels: &[ReadRun]) {
    for ReadRun { run, .. } in channels {
        if let Some(peaks) = fields["peaks"].as_array_mut() {
            peaks.extend(run.peaks.iter().map(|peak| serde_json::json!(peak)));
        }
        if let Some(fault) = &run.fault {
            fields["fault"] = fault.as_str().into();
        }
        let dilution = run.condition(|conditions| conditions.dilution);
        if fields.pointer("/conditions/dilution").and_then(Value::as_f64) != dilution {
            fields["fault"] = "the files of its channels give different dilutions".into();
        }
    }
}

fn edited(ReadRun { run, json, place }: ReadRun, edit: impl FnOnce(&mut Value)) -> Result<ReadRun, Fault> {
    let mut fields: Value = serde_json::from_slice(&json).unwrap_or_default();
    edit(&mut fields);
    let json = fields.to_string().into_bytes();
    // When reading is lenient, the JSON lacks what the run has placeholders for.
    for (name, label) in [("lab", &run.lab), ("instrument", &run.instrument), ("method", &run.method)] {
        fields[name] = label.as_str().into();
    }
    match Run::from_json(fields.to_string().as_bytes()) {
        Ok(run) => Ok(ReadRun { run, json, place }),
        Err(refusal) => Err(Fault { place, refusal }),
    }
}

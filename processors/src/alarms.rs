//! The life of an alarm. Each opens once, and stays open until it is cleared.

use std::sync::Arc;

use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmSeverity, AlarmState, Cause, Move, Signature};
use assayline_schemas::run::Run;
use assayline_schemas::{SCHEMA_VERSION, Text, stable_id};
use jiff::Timestamp;

/// Where and when a step is taken: at a run, by the clock, or by a person.
#[derive(Debug, Clone)]
pub(crate) struct AlarmOrigin {
    pub(crate) lab: Text,
    pub(crate) instrument: Text,
    pub(crate) method: Text,
    pub(crate) run_id: Text,
    pub(crate) time: Timestamp,
}

impl AlarmOrigin {
    pub(crate) fn of(run: &Run) -> Self {
        Self {
            lab: run.lab.clone(),
            instrument: run.instrument.clone(),
            method: run.method.clone(),
            run_id: run.id.clone(),
            time: run.time,
        }
    }
}

/// What an alarm says about a fault.
#[derive(Debug, Default)]
pub(crate) struct AlarmDetails {
    pub(crate) what: String,
    pub(crate) cause: Option<Cause>,
    pub(crate) moves: Vec<Move>,
    pub(crate) since: Option<Timestamp>,
    pub(crate) in_doubt_from: Option<Timestamp>,
}

impl From<String> for AlarmDetails {
    fn from(what: String) -> Self {
        Self { what, ..Self::default() }
    }
}

impl AlarmDetails {
    /// Writes these details, and the message made of them, into `alarm`.
    pub(crate) fn write_to(self, alarm: &mut Alarm) {
        let since = self.since.map(|since| format!(", since {since}")).unwrap_or_default();
        let cause = self.cause.map(|cause| format!(". Likely cause: {}", cause.advice())).unwrap_or_default();
        let doubt =
            self.in_doubt_from.map(|from| format!(". Sample results from {from} on are in doubt")).unwrap_or_default();
        alarm.message = format!("{}{since}{cause}{doubt}", self.what);
        alarm.cause = self.cause;
        alarm.moves = self.moves;
        alarm.since = self.since;
        alarm.in_doubt_from = self.in_doubt_from;
    }
}

/// The open alarms while one run or intervention changes them. Each change is a step: a new revision of an alarm.
pub(crate) struct Alarms<'a> {
    pub(crate) at: AlarmOrigin,
    pub(crate) open: &'a mut Vec<Alarm>,
    pub(crate) steps: Vec<Alarm>,
    /// The alarms that have proved false, as they were before they were cleared.
    pub(crate) refuted: Vec<Alarm>,
    /// In a replay: the id that a new alarm would get, and the one that it takes in its place.
    pub(crate) ids: Option<Arc<[(Text, Text)]>>,
}

impl<'a> Alarms<'a> {
    pub(crate) fn new(at: AlarmOrigin, open: &'a mut Vec<Alarm>) -> Self {
        Self { at, open, steps: Vec::new(), refuted: Vec::new(), ids: None }
    }

    pub(crate) fn position(&self, kind: AlarmKind, material: Option<&Text>) -> Option<usize> {
        self.open.iter().position(|alarm| {
            alarm.alarm == kind && alarm.method == self.at.method && alarm.material.as_ref() == material
        })
    }

    pub(crate) fn position_of(&self, id: &Text) -> Option<usize> {
        self.open.iter().position(|alarm| alarm.id == *id)
    }

    /// Opens an alarm, unless one of this kind is open for the material.
    pub(crate) fn raise<S: Into<AlarmDetails>>(
        &mut self,
        kind: AlarmKind,
        material: Option<&Text>,
        severity: AlarmSeverity,
        details: impl FnOnce() -> S,
    ) {
        if self.position(kind, material).is_none() {
            self.add(kind, material, severity, details().into());
        }
    }

    pub(crate) fn add(
        &mut self,
        kind: AlarmKind,
        material: Option<&Text>,
        severity: AlarmSeverity,
        details: AlarmDetails,
    ) {
        self.add_with(kind, material, severity, |alarm| details.write_to(alarm));
    }

    fn add_with(
        &mut self,
        kind: AlarmKind,
        material: Option<&Text>,
        severity: AlarmSeverity,
        fill_in: impl FnOnce(&mut Alarm),
    ) {
        let AlarmOrigin { lab, instrument, method, run_id, time } = self.at.clone();
        let mut alarm = Alarm {
            schema: SCHEMA_VERSION,
            id: stable_id(&[
                &lab,
                &instrument,
                &run_id,
                &time.to_string(),
                kind.as_str(),
                material.map_or("", Text::as_str),
            ]),
            revision: 0,
            time,
            lab,
            instrument,
            method,
            material: material.cloned(),
            alarm: kind,
            severity,
            state: AlarmState::Open,
            opened: time,
            run_id,
            message: String::new(),
            cause: None,
            moves: Vec::new(),
            since: None,
            in_doubt_from: None,
            in_doubt_until: None,
            acknowledged: None,
            cleared: None,
            resolution: None,
        };
        if let Some((_, id)) = self.ids.iter().flat_map(|ids| ids.iter()).find(|(usual, _)| *usual == alarm.id) {
            alarm.id = id.clone();
        }
        fill_in(&mut alarm);
        self.open.push(alarm.clone());
        self.steps.push(alarm);
    }

    /// Opens and clears the alarm for a fault that was over by `until`, and has only now come to light.
    pub(crate) fn record_past(
        &mut self,
        kind: AlarmKind,
        material: Option<&Text>,
        details: AlarmDetails,
        until: Timestamp,
    ) {
        self.add_with(kind, material, AlarmSeverity::Warning, |alarm| {
            details.write_to(alarm);
            alarm.in_doubt_until = Some(until);
        });
        self.close(self.open.len() - 1, "these runs came late, and later ones say how things stand", None);
    }

    /// Opens the alarm for results that lack a late calibration, or widens the range of the open one.
    pub(crate) fn raise_late_calibration(&mut self, from: Timestamp, until: Timestamp) {
        let id = self.at.run_id.clone();
        let widen = |alarm: &mut Alarm| {
            let from = alarm.in_doubt_from.map_or(from, |earlier| earlier.min(from));
            let until = alarm.in_doubt_until.map_or(until, |earlier| earlier.max(until));
            alarm.in_doubt_from = Some(from);
            alarm.in_doubt_until = Some(until);
            alarm.message = format!(
                "calibration {id} arrived late, and the results from {from} to {until} lack it; `reprocess` that range"
            );
        };
        match self.position(AlarmKind::CalibrationLate, None) {
            Some(index) => self.step(index, widen),
            None => self.add_with(AlarmKind::CalibrationLate, None, AlarmSeverity::Warning, widen),
        }
    }

    /// Makes the next revision of an open alarm.
    pub(crate) fn step(&mut self, index: usize, change: impl FnOnce(&mut Alarm)) {
        let alarm = &mut self.open[index];
        alarm.revision += 1;
        alarm.time = self.at.time;
        if !self.at.run_id.is_empty() {
            alarm.run_id = self.at.run_id.clone();
        }
        change(alarm);
        let step = if alarm.state == AlarmState::Cleared { self.open.remove(index) } else { alarm.clone() };
        self.steps.push(step);
    }

    pub(crate) fn close(&mut self, index: usize, resolution: &str, by: Option<&Signature>) {
        self.step(index, |alarm| {
            alarm.state = AlarmState::Cleared;
            alarm.resolution = Some(resolution.to_owned());
            alarm.cleared = by.cloned();
        });
    }

    /// Closes an alarm whose doubt had no ground.
    pub(crate) fn refute(&mut self, index: usize, resolution: &str, by: Option<&Signature>) {
        let alarm = &mut self.open[index];
        self.refuted.push(alarm.clone());
        alarm.in_doubt_from = None;
        alarm.in_doubt_until = None;
        self.close(index, resolution, by);
    }

    /// A run from before an alarm opened says nothing of how things stand now, and clears nothing.
    pub(crate) fn clear(&mut self, kind: AlarmKind, material: Option<&Text>, resolution: &str) {
        if let Some(index) = self.position(kind, material)
            && self.open[index].opened <= self.at.time
        {
            self.close(index, resolution, None);
        }
    }

    pub(crate) fn acknowledge(&mut self, id: &Text, by: &Signature) {
        if let Some(index) = self.position_of(id) {
            self.step(index, |alarm| {
                alarm.state = AlarmState::Acknowledged;
                alarm.acknowledged = Some(by.clone());
            });
        }
    }

    /// Clears the alarms that `is_selected` picks, and returns them. Results stay in doubt up to `until`.
    pub(crate) fn dismiss(
        &mut self,
        action: &str,
        by: &Signature,
        until: Option<Timestamp>,
        is_selected: impl Fn(&Alarm) -> bool,
    ) -> Vec<Alarm> {
        let before = self.steps.len();
        while let Some(index) = self.open.iter().position(&is_selected) {
            let alarm = &mut self.open[index];
            if alarm.in_doubt_from.is_some() {
                alarm.in_doubt_until = alarm.in_doubt_until.or(until);
            }
            self.close(index, &resolution(action, by), Some(by));
        }
        self.steps[before..].to_vec()
    }

    /// Clears the alarms that `is_selected` picks, and takes back the doubt that they cast.
    pub(crate) fn dismiss_as_false(&mut self, action: &str, by: &Signature, is_selected: impl Fn(&Alarm) -> bool) {
        while let Some(index) = self.open.iter().position(&is_selected) {
            self.refute(index, &resolution(action, by), Some(by));
        }
    }
}

fn resolution(action: &str, by: &Signature) -> String {
    format!("{action} by {}: {}", by.who, by.why)
}

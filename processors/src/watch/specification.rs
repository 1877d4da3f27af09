//! The alarm for a stream whose gas is beyond a limit. It opens at the limit, and clears only well inside it.

use assayline_schemas::Text;
use assayline_schemas::alarm::{AlarmKind, AlarmSeverity, AlarmState};
use assayline_schemas::label::are_alike;
use assayline_schemas::result::RunResult;
use assayline_schemas::specification::{Conformity, JudgedLimit, Terms};
use assayline_schemas::wording::quoted;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::alarms::{AlarmDetails, Alarms};

/// The usual deadband, as a share of the limit. A gas's properties vary far less than its components do.
const DEADBAND_OF_COMPONENT: f64 = 0.01;
const DEADBAND_OF_PROPERTY: f64 = 0.001;
/// Gas that settles within the deadband clears the alarm after so many times `clear_after` results.
const SETTLING_FACTOR: u16 = 6;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Excursions {
    /// The limits that the latest results have been beyond.
    current: Vec<Excursion>,
    /// For each stream that has a specification, the time of the last sample that was counted.
    counted_until: Vec<(Text, Timestamp)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Excursion {
    stream: Text,
    specification: Text,
    quantity: Text,
    /// The time of its first result.
    since: Timestamp,
    /// The results in a row that were beyond the limit, within it, and within it by the deadband.
    beyond: u16,
    within: u16,
    well_within: u16,
    /// What the alarm says of it. It is said only once, so that a person can clear the alarm.
    told: Option<String>,
}

impl Excursion {
    fn is_of(&self, terms: &Terms, limit: &JudgedLimit) -> bool {
        (&self.stream, &self.specification, &self.quantity) == (&terms.stream, &terms.name, &limit.bounds.quantity)
    }

    fn count(&mut self, limit: &JudgedLimit) {
        if limit.verdict == Conformity::DoesNotConform {
            self.beyond = self.beyond.saturating_add(1);
            self.within = 0;
            self.well_within = 0;
        } else if limit.value.is_some() || limit.verdict == Conformity::Conforms {
            self.beyond = 0;
            self.within = self.within.saturating_add(1);
            self.well_within = if is_well_within(limit) { self.well_within.saturating_add(1) } else { 0 };
        }
    }

    fn is_over(&self, terms: &Terms) -> bool {
        if self.told.is_none() {
            return self.beyond == 0;
        }
        self.well_within >= terms.clear_after || self.within >= terms.clear_after.saturating_mul(SETTLING_FACTOR)
    }
}

fn is_well_within(JudgedLimit { bounds, value, .. }: &JudgedLimit) -> bool {
    let Some(value) = *value else { return true };
    let limits = bounds.lower().into_iter().chain(bounds.max);
    let nearest = limits.min_by(|a, b| (a - value).abs().total_cmp(&(b - value).abs())).unwrap_or_default();
    let share = if bounds.is_on_property() { DEADBAND_OF_PROPERTY } else { DEADBAND_OF_COMPONENT };
    bounds.admit(value, bounds.deadband.unwrap_or(share * nearest))
}

impl Excursions {
    pub(crate) fn is_empty(&self) -> bool {
        self.current.is_empty() && self.counted_until.is_empty()
    }

    pub(crate) fn has_current(&self) -> bool {
        !self.current.is_empty()
    }

    /// Says whether the sample is its stream's newest. `last_run` is the instrument's, and follows a clock that was set back.
    fn advance(&mut self, stream: &Text, result: &RunResult, last_run: Option<Timestamp>) -> bool {
        let is_late = |(other, until): &(Text, Timestamp)| {
            are_alike(other, stream) && Some(result.time) < last_run.min(Some(*until))
        };
        if self.counted_until.iter().any(is_late) {
            return false;
        }
        self.counted_until.retain(|(other, _)| !are_alike(other, stream));
        if !result.specifications.is_empty() {
            let place = self.counted_until.partition_point(|(other, _)| other < stream);
            self.counted_until.insert(place, (stream.clone(), result.time));
        }
        true
    }

    /// Takes a usable sample of `stream`. One that comes late says nothing of the present.
    pub(crate) fn watch(
        &mut self,
        stream: &Text,
        result: &RunResult,
        last_run: Option<Timestamp>,
        alarms: &mut Alarms<'_>,
    ) {
        if !self.advance(stream, result, last_run) {
            return;
        }
        let is_of_stream = |excursion: &Excursion| are_alike(&excursion.stream, stream);
        let limits = || {
            result.specifications.iter().flat_map(|verdict| verdict.limits.iter().map(|limit| (&verdict.terms, limit)))
        };
        let is_lifted = |excursion: &mut Excursion| {
            is_of_stream(excursion) && !limits().any(|(terms, limit)| excursion.is_of(terms, limit))
        };
        let mut ended: Vec<Excursion> = self.current.extract_if(.., is_lifted).collect();
        let resolution =
            if ended.is_empty() { "the gas is back within its limits" } else { "the limit no longer holds" };
        let mut newly_told = None;
        for (terms, limit) in limits() {
            let index = match self.current.iter().position(|excursion| excursion.is_of(terms, limit)) {
                Some(index) => index,
                None if limit.verdict == Conformity::DoesNotConform => self.begin(terms, limit, result.time),
                None => continue,
            };
            let excursion = &mut self.current[index];
            excursion.count(limit);
            if excursion.is_over(terms) {
                ended.push(self.current.remove(index));
            } else if excursion.told.is_none() && excursion.beyond >= terms.alarm_after {
                excursion.told = Some(format!("{} ({})", limit.in_words(), quoted(&terms.name)));
                newly_told = Some(&terms.stream);
            }
        }
        if let Some(stream) = newly_told {
            self.tell(stream, alarms);
        }
        self.clear_after(&ended, resolution, alarms);
    }

    /// Forgets the excursions that began with a result which has since come into doubt.
    pub(crate) fn drop_doubted(&mut self, is_doubted: impl Fn(Timestamp) -> bool, alarms: &mut Alarms<'_>) {
        let doubted: Vec<Excursion> = self.current.extract_if(.., |excursion| is_doubted(excursion.since)).collect();
        self.clear_after(&doubted, "the results that were beyond the limit are in doubt", alarms);
    }

    fn begin(&mut self, terms: &Terms, limit: &JudgedLimit, time: Timestamp) -> usize {
        self.current.push(Excursion {
            stream: terms.stream.clone(),
            specification: terms.name.clone(),
            quantity: limit.bounds.quantity.clone(),
            since: time,
            beyond: 0,
            within: 0,
            well_within: 0,
            told: None,
        });
        self.current.len() - 1
    }

    fn told_of<'a>(&'a self, stream: &'a Text) -> impl Iterator<Item = (&'a str, Timestamp)> {
        let of_stream = self.current.iter().filter(move |excursion| excursion.stream == *stream);
        of_stream.filter_map(|excursion| Some((excursion.told.as_deref()?, excursion.since)))
    }

    /// A further limit that is crossed needs a person's attention anew.
    fn tell(&self, stream: &Text, alarms: &mut Alarms<'_>) {
        let texts: Vec<&str> = self.told_of(stream).map(|(text, _)| text).collect();
        let what = format!("stream {} is off specification: {}", quoted(stream), texts.join("; "));
        let since = self.told_of(stream).map(|(_, since)| since).min();
        let details = AlarmDetails { what, since, ..AlarmDetails::default() };
        match alarms.position(AlarmKind::Specification, Some(stream)) {
            Some(index) => alarms.step(index, |alarm| {
                details.write_to(alarm);
                alarm.state = AlarmState::Open;
                alarm.acknowledged = None;
            }),
            None => alarms.add(AlarmKind::Specification, Some(stream), AlarmSeverity::Critical, details),
        }
    }

    fn clear_after(&self, ended: &[Excursion], resolution: &str, alarms: &mut Alarms<'_>) {
        for Excursion { stream, .. } in ended {
            if self.told_of(stream).next().is_none()
                && let Some(index) = alarms.position(AlarmKind::Specification, Some(stream))
            {
                alarms.close(index, resolution, None);
            }
        }
    }
}

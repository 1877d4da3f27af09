//! How an instrument's time divides, month by month. Each sample run stands for the time until the next, but for no longer
//! than it *holds*: twice the instrument's usual interval.

use std::collections::BTreeMap;

use assayline_schemas::Text;
use jiff::{SignedDuration, Timestamp};

use super::{Calendar, Interval, Period};

/// A longer interval is never taken as the usual one.
const LONGEST_USUAL_MINUTES: i64 = 24 * 60;
/// How long a result holds in a month that has no interval to go by.
const DEFAULT_HOLD: SignedDuration = SignedDuration::from_hours(1);
/// How far the maintenance reaches to either side of the time that was recorded for it.
const MAINTENANCE_REACH: SignedDuration = SignedDuration::from_hours(24);

/// What a run means for the time after it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Outcome {
    UsableSample,
    UnusableSample,
    /// A calibration, a control, or any other run that gives no sample's result.
    Check,
}

/// At each moment an instrument is in one of these.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum State {
    Usable,
    Unusable,
    Checks,
    Maintenance,
    Silent,
}

impl State {
    pub const ALL: [Self; 5] = [Self::Usable, Self::Unusable, Self::Checks, Self::Maintenance, Self::Silent];
}

#[derive(Debug)]
pub struct Availability {
    pub lab: Text,
    pub instrument: Text,
    pub month: String,
    pub hold: SignedDuration,
    times: [SignedDuration; 5],
    /// It overlaps the states.
    pub under_alarm: SignedDuration,
}

impl Availability {
    pub fn time(&self, state: State) -> SignedDuration {
        self.times[state as usize]
    }

    pub fn total(&self) -> SignedDuration {
        self.times.iter().sum()
    }

    pub fn percent(&self, time: SignedDuration) -> f64 {
        100.0 * time.as_secs_f64() / self.total().as_secs_f64()
    }
}

/// The intervals between an instrument's sample runs, which must come in the order of their times.
#[derive(Debug, Default)]
pub struct Cadence {
    last: Option<Timestamp>,
    /// By the start of the month in which an interval begins, how many there are of each length in minutes.
    intervals: BTreeMap<Timestamp, BTreeMap<i64, usize>>,
}

impl Cadence {
    pub fn add_sample(&mut self, time: Timestamp, calendar: &Calendar) {
        // The channels of one injection may come as runs of their own.
        if let Some(last) = self.last.replace(time).filter(|last| *last < time) {
            let minutes = ((time.duration_since(last).as_secs() + 30) / 60).clamp(1, LONGEST_USUAL_MINUTES);
            let month = calendar.period_of(last, Interval::Month);
            *self.intervals.entry(month.start).or_default().entry(minutes).or_default() += 1;
        }
    }

    /// The usual interval is the upper quartile, so that neither replicates nor a few outages decide it. A month with too
    /// few intervals for that goes by the last one that had enough.
    fn hold_in(&self, month: Period) -> SignedDuration {
        let so_far = || self.intervals.range(..=month.start).rev().map(|(_, counts)| counts);
        let has_enough = |counts: &&BTreeMap<i64, usize>| counts.values().sum::<usize>() >= 4;
        let Some(counts) = so_far().find(has_enough) else {
            let shortest = so_far().next().and_then(|counts| counts.keys().next());
            return shortest.map_or(DEFAULT_HOLD, |minutes| SignedDuration::from_mins(2 * minutes));
        };
        let rank = (3 * counts.values().sum::<usize>()).div_ceil(4);
        let mut passed = 0;
        for (minutes, count) in counts {
            passed += count;
            if passed >= rank {
                return SignedDuration::from_mins(2 * minutes);
            }
        }
        DEFAULT_HOLD
    }
}

/// What is known of an instrument before its runs are gone through.
#[derive(Debug, Default)]
pub struct Background {
    pub cadence: Cadence,
    /// It overrules the cadence.
    pub stated_hold: Option<SignedDuration>,
    /// Whether it has runs from before those that will be given.
    pub has_run_before: bool,
    pub maintenance: Vec<Timestamp>,
    /// While each alarm was open.
    pub alarms: Vec<Period>,
}

/// Takes one instrument's runs in the order of their times. Its time counts from its first run.
pub struct Timeline<'a> {
    calendar: &'a Calendar,
    range: Period,
    background: Background,
    first: Option<Timestamp>,
    /// Up to here the states are known.
    reached: Option<Timestamp>,
    /// The last sample run: whether it is usable, and while it holds.
    sample: Option<(State, Period)>,
    checks_until: Timestamp,
    /// The states since the last sample run. Whether they were maintenance shows only at the next.
    stretch: Vec<(State, Period)>,
    months: BTreeMap<Period, [SignedDuration; 5]>,
}

impl<'a> Timeline<'a> {
    pub fn new(calendar: &'a Calendar, range: Period, background: Background) -> Self {
        let first = background.has_run_before.then_some(Timestamp::MIN);
        let months = BTreeMap::new();
        Self {
            calendar,
            range,
            background,
            first,
            reached: first,
            sample: None,
            checks_until: Timestamp::MIN,
            stretch: Vec::new(),
            months,
        }
    }

    pub fn add(&mut self, time: Timestamp, outcome: Outcome) {
        self.first.get_or_insert(time);
        self.advance_to(time);
        let holds = Period::starting(time, self.hold_in(self.calendar.period_of(time, Interval::Month)));
        let state = match outcome {
            Outcome::UsableSample => State::Usable,
            Outcome::UnusableSample => State::Unusable,
            Outcome::Check => {
                self.checks_until = holds.end;
                return;
            }
        };
        self.count_stretch();
        self.sample = Some((state, holds));
    }

    fn hold_in(&self, month: Period) -> SignedDuration {
        self.background.stated_hold.unwrap_or_else(|| self.background.cadence.hold_in(month))
    }

    fn advance_to(&mut self, time: Timestamp) {
        let mut start = self.reached.unwrap_or(time);
        let (of_sample, sample_until) = self.sample.map_or((State::Silent, start), |(state, holds)| (state, holds.end));
        for (state, until) in [(of_sample, sample_until), (State::Checks, self.checks_until), (State::Silent, time)] {
            let end = until.min(time);
            if start < end {
                match self.stretch.last_mut() {
                    Some((last_state, period)) if *last_state == state => period.end = end,
                    _ => self.stretch.push((state, Period { start, end })),
                }
                start = end;
            }
        }
        self.reached = Some(start);
    }

    /// Only the end of maintenance is recorded. The work is taken to be the break in the results in which that end lies.
    fn count_stretch(&mut self) {
        let stretch = std::mem::take(&mut self.stretch);
        let Some(((_, first), (_, last))) = stretch.first().zip(stretch.last()) else { return };
        let recorded = self.background.maintenance.iter().filter(|time| (first.start..=last.end).contains(time));
        let work =
            merged(recorded.map(|time| Period { start: *time, end: *time }.widened(MAINTENANCE_REACH)).collect());
        for (state, period) in stretch {
            let is_break = matches!(state, State::Checks | State::Silent);
            let mut rest = period.overlap(self.range);
            while !rest.is_empty() {
                let month = self.calendar.period_of(rest.start, Interval::Month);
                let part = rest.overlap(month);
                let in_maintenance = if is_break { time_within(part, &work) } else { SignedDuration::ZERO };
                let times = self.months.entry(month).or_default();
                times[State::Maintenance as usize] += in_maintenance;
                times[state as usize] += part.length() - in_maintenance;
                rest.start = month.end;
            }
        }
    }

    pub fn finish(mut self, lab: &Text, instrument: &Text) -> Vec<Availability> {
        self.advance_to(self.range.end);
        self.count_stretch();
        let life = Period { start: self.first.unwrap_or(self.range.end), end: self.range.end }.overlap(self.range);
        let alarms = merged(std::mem::take(&mut self.background.alarms));
        let availability = |(month, times): (&Period, &[SignedDuration; 5])| Availability {
            lab: lab.clone(),
            instrument: instrument.clone(),
            month: self.calendar.name(*month, Interval::Month),
            hold: self.hold_in(*month),
            times: *times,
            under_alarm: time_within(month.overlap(life), &alarms),
        };
        self.months.iter().map(availability).collect()
    }
}

/// The same times, as periods that do not overlap.
fn merged(mut periods: Vec<Period>) -> Vec<Period> {
    periods.sort_unstable();
    let mut merged = Vec::<Period>::new();
    for period in periods {
        match merged.last_mut() {
            Some(last) if period.start <= last.end => last.end = last.end.max(period.end),
            _ => merged.push(period),
        }
    }
    merged
}

fn time_within(period: Period, apart: &[Period]) -> SignedDuration {
    apart.iter().map(|other| period.overlap(*other).length()).sum()
}

#[cfg(test)]
mod tests {
    use assayline_schemas::zone::Zone;

    use super::*;
    use crate::streams::GasDay;

    fn hour(count: i64) -> Timestamp {
        "2026-03-31T00:00:00Z".parse::<Timestamp>().unwrap() + SignedDuration::from_hours(count)
    }

    #[test]
    fn each_hour_is_in_one_state_and_one_month_and_alarms_that_overlap_count_once() {
        let calendar = Calendar { zone: Zone::of(None), gas_day: GasDay::default() };
        let mut runs: Vec<(i64, Outcome)> = (0..10).map(|count| (count, Outcome::UsableSample)).collect();
        // It is silent from 11 to 20, and mended between 23 and 30, with a calibration at 29.
        runs.extend([(20, Outcome::UnusableSample), (21, Outcome::UnusableSample), (29, Outcome::Check)]);
        runs.extend((30..40).map(|count| (count, Outcome::UsableSample)));
        runs.extend((40..44).map(|count| (count, Outcome::Check)));
        let mut background = Background {
            maintenance: vec![hour(28)],
            alarms: vec![Period { start: hour(20), end: hour(28) }, Period { start: hour(22), end: hour(26) }],
            ..Background::default()
        };
        for (count, _) in runs.iter().filter(|(_, outcome)| *outcome != Outcome::Check) {
            background.cadence.add_sample(hour(*count), &calendar);
        }
        let mut timeline = Timeline::new(&calendar, Period { start: Timestamp::MIN, end: hour(48) }, background);
        for (count, outcome) in runs {
            timeline.add(hour(count), outcome);
        }
        let months = timeline.finish(&"north".into(), &"gc-1".into());
        let hours =
            |month: &Availability| (State::ALL.map(|state| month.time(state).as_hours()), month.under_alarm.as_hours());
        assert_eq!(months.iter().map(hours).collect::<Vec<_>>(), [([11, 3, 0, 1, 9], 4), ([11, 0, 4, 6, 3], 4)]);
    }
}

//! Hours, gas days and gas months in a plant's zone.

use std::fmt;
use std::str::FromStr;

use assayline_schemas::wording::quoted;
use assayline_schemas::zone::Zone;
use jiff::civil::{Date, Time};
use jiff::{SignedDuration, Timestamp, ToSpan};

use crate::Choice;

/// The time on the plant's clocks at which a gas day begins.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct GasDay(Time);

impl FromStr for GasDay {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts: Option<Vec<i8>> = text.trim().split(':').map(|part| part.parse().ok()).collect();
        let time = match parts.as_deref() {
            Some(&[hour]) => Time::new(hour, 0, 0, 0).ok(),
            Some(&[hour, minute] | &[hour, minute, 0]) => Time::new(hour, minute, 0, 0).ok(),
            _ => None,
        };
        time.map(Self).ok_or_else(|| format!("{} is not a time of day; write it like 06:00", quoted(text)))
    }
}

impl fmt::Display for GasDay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02}:{:02}", self.0.hour(), self.0.minute())
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Interval {
    Hour,
    Day,
    Month,
}

impl Choice for Interval {
    const CHOICES: &'static [(&'static str, Self, &'static str)] =
        &[("hour", Self::Hour, ""), ("day", Self::Day, ""), ("month", Self::Month, "")];
}

/// From `start` up to `end`, which is not included.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Period {
    pub start: Timestamp,
    pub end: Timestamp,
}

impl Period {
    pub const ALWAYS: Self = Self { start: Timestamp::MIN, end: Timestamp::MAX };

    pub fn contains(self, time: Timestamp) -> bool {
        (self.start..self.end).contains(&time)
    }

    pub fn is_empty(self) -> bool {
        self.end <= self.start
    }

    pub fn overlap(self, other: Self) -> Self {
        Self { start: self.start.max(other.start), end: self.end.min(other.end) }
    }

    pub fn length(self) -> SignedDuration {
        self.end.duration_since(self.start).max(SignedDuration::ZERO)
    }

    pub fn widened(self, margin: SignedDuration) -> Self {
        Self {
            start: self.start.checked_sub(margin).unwrap_or(Timestamp::MIN),
            end: self.end.checked_add(margin).unwrap_or(Timestamp::MAX),
        }
    }

    pub(super) fn starting(start: Timestamp, length: SignedDuration) -> Self {
        Self { start, end: start.checked_add(length).unwrap_or(Timestamp::MAX) }
    }
}

#[derive(Debug, Clone)]
pub struct Calendar {
    pub zone: Zone,
    pub gas_day: GasDay,
}

impl Calendar {
    /// If the clocks pass the gas day's hour twice, the day begins the first time. If they skip it, it begins when it would
    /// have without the change.
    pub fn start_of(&self, day: Date) -> Timestamp {
        let beyond = if day.year() < 0 { Timestamp::MIN } else { Timestamp::MAX };
        self.zone.0.to_ambiguous_timestamp(day.to_datetime(self.gas_day.0)).compatible().unwrap_or(beyond)
    }

    /// A gas day has the date on which it begins.
    pub fn day_of(&self, time: Timestamp) -> Date {
        let date = self.zone.0.to_datetime(time).date();
        if time < self.start_of(date) { date.saturating_sub(1.day()) } else { date }
    }

    pub fn period_of(&self, time: Timestamp, interval: Interval) -> Period {
        let (first_day, length) = match interval {
            Interval::Hour => return self.hour_of(time),
            Interval::Day => (self.day_of(time), 1.day()),
            Interval::Month => (self.day_of(time).first_of_month(), 1.month()),
        };
        Period { start: self.start_of(first_day), end: self.start_of(first_day.saturating_add(length)) }
    }

    fn hour_of(&self, time: Timestamp) -> Period {
        let clock = self.zone.0.to_datetime(time).time();
        let past_the_hour =
            SignedDuration::new(i64::from(clock.minute()) * 60 + i64::from(clock.second()), clock.subsec_nanosecond());
        Period::starting(time.checked_sub(past_the_hour).unwrap_or(time), SignedDuration::from_hours(1))
    }

    /// An hour's name has its offset, which tells apart the two that share a time when summer time ends.
    pub fn name(&self, period: Period, interval: Interval) -> String {
        match interval {
            Interval::Hour => period.start.display_with_offset(self.zone.0.to_offset(period.start)).to_string(),
            Interval::Day => self.day_of(period.start).to_string(),
            Interval::Month => self.day_of(period.start).strftime("%Y-%m").to_string(),
        }
    }
}

/// Whether it is what a date without a time of day is read as.
pub fn is_midnight(zone: &Zone, time: Timestamp) -> bool {
    zone.0.to_datetime(time).time() == Time::midnight()
}

impl fmt::Display for Calendar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Days begin at {} in {}.", self.gas_day, self.zone.name())
    }
}

#[cfg(test)]
mod tests {
    use jiff::tz::TimeZone;

    use super::*;

    fn period(zone: &str, gas_day: &str, time: &str, interval: Interval) -> (String, i64) {
        let calendar = Calendar { zone: Zone(TimeZone::get(zone).unwrap()), gas_day: gas_day.parse().unwrap() };
        let time = time.parse().unwrap();
        let period = calendar.period_of(time, interval);
        assert!(period.contains(time));
        (calendar.name(period, interval), period.length().as_hours())
    }

    /// In 2026, Berlin's clocks change on 29 March and on 25 October, both at 01:00 UTC.
    #[test]
    fn the_gas_day_that_holds_a_change_of_the_clocks_is_an_hour_shorter_or_longer() {
        let cases = [
            ("6", "2026-03-29T03:59:59Z", Interval::Day, "2026-03-28", 23),
            ("6", "2026-03-29T04:00:00Z", Interval::Day, "2026-03-29", 24),
            ("6", "2026-10-25T04:59:59Z", Interval::Day, "2026-10-24", 25),
            ("6", "2026-04-01T03:59:59Z", Interval::Month, "2026-03", 743),
            ("6", "2026-10-25T00:30:00Z", Interval::Hour, "2026-10-25T02:00:00+02:00", 1),
            ("6", "2026-10-25T01:30:00Z", Interval::Hour, "2026-10-25T02:00:00+01:00", 1),
            ("02:00", "2026-03-29T01:00:00Z", Interval::Day, "2026-03-29", 23),
            ("02:30", "2026-10-25T01:10:00Z", Interval::Day, "2026-10-25", 25),
        ];
        for (gas_day, time, interval, name, hours) in cases {
            assert_eq!(period("Europe/Berlin", gas_day, time, interval), (name.to_owned(), hours), "{time}");
        }
    }

    #[test]
    fn hours_are_those_of_the_plants_clocks() {
        assert_eq!(period("Asia/Kolkata", "0", "2026-03-01T00:10:00Z", Interval::Hour).0, "2026-03-01T05:00:00+05:30");
    }

    #[test]
    fn a_gas_day_begins_at_a_time_of_day() {
        assert_eq!("06:30:00".parse::<GasDay>().unwrap().to_string(), "06:30");
        for text in ["24", "-1", "6 am", "06:60", "6.5", ""] {
            assert!(text.parse::<GasDay>().is_err(), "{text}");
        }
    }
}

//! Times and periods as people type them: in the plant's zone.

use assayline_history::Selection;
use assayline_ingest::read::{DateOrder, parse_time};
use assayline_schemas::wording::quoted;
use assayline_schemas::zone::Zone;
use assayline_study::streams::{Calendar, Period};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp, ToSpan};

use crate::failure::{Failure, Result};

/// A bare date is its midnight. `field` is what to call it in a message.
pub fn start(zone: &Zone, field: &str, text: &str) -> Result<Timestamp> {
    parse_time(text, None, Some(&zone.0)).map_err(|cause| {
        // The reader's own cure is --date-order, which is for files only.
        let cause = if needs_date_order(text) {
            format!("{} does not show the order of day, month and year; write the date like 2026-03-25", quoted(text))
        } else {
            cause
        };
        Failure::Usage(format!("{field}: {cause}"))
    })
}

fn needs_date_order(text: &str) -> bool {
    let can_be_read = |order| parse_time(text, order, Some(&TimeZone::UTC)).is_ok();
    let orders = [DateOrder::DayFirst, DateOrder::MonthFirst, DateOrder::YearFirst];
    !can_be_read(None) && orders.into_iter().any(|order| can_be_read(Some(order)))
}

/// Narrows `selection` to a period, of which each end is a field's name and what was given for it.
pub fn narrow(zone: &Zone, selection: Selection, [from, to]: [(&str, Option<&str>); 2]) -> Result<Selection> {
    let (from_field, from_text) = from;
    let (to_field, to_text) = to;
    let before = to_text.map(|text| after(zone, to_field, text)).transpose()?;
    let from = from_text.map(|text| start(zone, from_field, text)).transpose()?;
    Ok(Selection { from, before, ..selection })
}

/// The first moment after a time, or after the whole of a bare date.
fn after(zone: &Zone, field: &str, text: &str) -> Result<Timestamp> {
    let time = start(zone, field, text)?.to_zoned_datetime(zone.0.clone());
    let next = if text.contains(':') { time.checked_add(SignedDuration::from_micros(1)) } else { time.tomorrow() };
    Ok(next.map_or(Timestamp::MAX, |next| next.timestamp()))
}

/// As [`narrow`], where a bare date means its gas day.
pub fn of_gas_days(calendar: &Calendar, [from, to]: [(&str, Option<&str>); 2]) -> Result<Period> {
    let zone = &calendar.zone;
    let date = |field, text| start(zone, field, text).map(|midnight| zone.0.to_datetime(midnight).date());
    let first = match from {
        (_, None) => Timestamp::MIN,
        (field, Some(text)) if text.contains(':') => start(zone, field, text)?,
        (field, Some(text)) => calendar.start_of(date(field, text)?),
    };
    let end = match to {
        (_, None) => Timestamp::MAX,
        (field, Some(text)) if text.contains(':') => after(zone, field, text)?,
        (field, Some(text)) => calendar.start_of(date(field, text)?.saturating_add(1.day())),
    };
    if end <= first {
        return Err(Failure::Usage(format!("{}: lies after {}; swap them", from.0, to.0)));
    }
    Ok(Period { start: first, end })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_ends_at_its_own_midnight() {
        let zone = Zone(TimeZone::get("Asia/Shanghai").unwrap());
        assert_eq!(after(&zone, "to", "2026-03-02").unwrap().to_string(), "2026-03-02T16:00:00Z");
    }
}

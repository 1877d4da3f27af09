//! Times and periods as people type them: in the plant's zone.

use assayline_history::Selection;
use assayline_ingest::read::parse_time;
use assayline_schemas::zone::Zone;
use jiff::{SignedDuration, Timestamp};

use crate::failure::{Failure, Result};

/// A bare date is its midnight. `field` is what to call it in a message.
pub fn start(zone: &Zone, field: &str, text: &str) -> Result<Timestamp> {
    parse_time(text, None, Some(&zone.0)).map_err(|cause| Failure::Usage(format!("{field}: {cause}")))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_ends_at_its_own_midnight() {
        let zone = Zone(jiff::tz::TimeZone::get("Asia/Shanghai").unwrap());
        assert_eq!(after(&zone, "to", "2026-03-02").unwrap().to_string(), "2026-03-02T16:00:00Z");
    }
}

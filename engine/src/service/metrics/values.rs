//! The latest usable value of each component and property, by stream.

use std::cmp::Reverse;
use std::sync::Arc;

use assayline_processors::InstrumentStatus;
use assayline_schemas::Text;
use assayline_study::streams::StreamStatus;
use foldhash::HashMap;

use super::Family;

/// Of one instrument's streams, those that were measured last are kept.
const MAX_STREAMS: usize = 32;
/// Of one stream's quantities, the properties come first, and then the components in their method's order.
const MAX_QUANTITIES: usize = 64;
const MAX_VALUES: usize = 250_000;

/// `instruments` are this worker's, the most important first. Only the first `exported` of them get series.
pub(super) fn families(
    streams: &[StreamStatus],
    instruments: &[Arc<InstrumentStatus>],
    exported: usize,
    over_cap: &mut Family,
) -> [Family; 3] {
    const LABELS: &[&str] = &["lab", "instrument", "stream", "quantity"];
    let mut values = Family::gauge("assayline_value", "The latest usable value of a component or a property.", LABELS);
    let mut times = Family::gauge(
        "assayline_last_usable_timestamp_seconds",
        "Time of a stream's newest usable run; 0 if it has none.",
        &LABELS[..3],
    );
    let mut value_times =
        Family::gauge("assayline_value_timestamp_seconds", "Time of the run that a value is from.", LABELS);
    if streams.is_empty() {
        return [values, times, value_times];
    }
    let mut by_instrument = HashMap::<(&Text, &Text), Vec<&StreamStatus>>::default();
    for stream in streams {
        by_instrument.entry((&stream.lab, &stream.instrument)).or_default().push(stream);
    }
    let mut left_out = 0;
    for (rank, instrument) in instruments.iter().enumerate() {
        let mut streams = by_instrument.remove(&(&instrument.lab, &instrument.instrument)).unwrap_or_default();
        streams.sort_by_key(|stream| Reverse(stream.last_run));
        for (place, status) in streams.into_iter().enumerate() {
            let StreamStatus { lab, instrument, stream, .. } = status;
            let latest = status.values();
            let has_room = rank < exported && place < MAX_STREAMS && values.series.len() + MAX_QUANTITIES <= MAX_VALUES;
            if !has_room {
                left_out += latest.len();
                continue;
            }
            let time = status.last_usable().map_or(0.0, |run| run.time.as_duration().as_secs_f64());
            times.set(&[lab, instrument, stream], time);
            left_out += latest.len().saturating_sub(MAX_QUANTITIES);
            for value in latest.iter().take(MAX_QUANTITIES) {
                let id = &value.quantity.id;
                values.set(&[lab, instrument, stream, id], value.level.value());
                value_times.set(&[lab, instrument, stream, id], value.run.time.as_duration().as_secs_f64());
            }
        }
    }
    over_cap.set(&["values"], left_out as f64);
    [values, times, value_times]
}

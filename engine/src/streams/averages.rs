//! Averages over any length of history, in the memory that their rows take.

use assayline_history::{Error, Folder, View};
use assayline_study::streams::average::{Averager, Averages};
use assayline_study::streams::{Calendar, Interval, Samples, Simultaneous};
use jiff::{SignedDuration, Timestamp};

use super::samples::{Picked, StoredMethods};
use super::{MAX_ROWS, RESULTS_PER_SLICE, Scope};
use crate::failure::{Failure, Result};

/// So much is read before and after the range at first. It is twice the usual `replicate_hours`.
const MARGIN: SignedDuration = SignedDuration::from_hours(24);

/// Of the `quantities` that are named, or else of all.
pub fn averages(
    folder: &Folder,
    scope: &Scope<'_>,
    calendar: &Calendar,
    interval: Interval,
    quantities: &[&str],
) -> Result<Averages> {
    let averager = || Averager::new(calendar.clone(), interval, scope.range, quantities);
    let averages = folder.view(|view| {
        let mut methods = StoredMethods::default();
        let averages = read(view, scope, calendar, MARGIN, &mut methods, averager())?;
        // Whether a run is a replicate, and of which first injection, shows within twice its method's hours.
        let needed = methods.longest_replicate_time().saturating_mul(2);
        if needed <= MARGIN {
            return Ok(averages);
        }
        read(view, scope, calendar, needed, &mut methods, averager())
    })?;
    averages.ok_or_else(|| {
        Failure::Usage(format!("that is over {MAX_ROWS} rows; ask for fewer streams, a shorter time or longer periods"))
    })
}

/// `None` if there are too many rows.
fn read(
    view: &View,
    scope: &Scope<'_>,
    calendar: &Calendar,
    margin: SignedDuration,
    methods: &mut StoredMethods,
    mut averager: Averager,
) -> Result<Option<Averages>, Error> {
    // A replicate need not repeat its sample's stream, so the stream is picked from the samples.
    let selection = Scope { stream: None, range: scope.range.widened(margin), ..*scope }.samples();
    let mut samples = Samples::default();
    let mut simultaneous = Simultaneous::new(&calendar.zone, scope.range);
    let slices = view.slices(&selection, RESULTS_PER_SLICE)?;
    for (index, slice) in slices.iter().enumerate() {
        let injections = Picked::of_stream(view, slice, scope.stream)?.into_injections(view, methods)?;
        simultaneous.look_at(&injections, scope.stream);
        for injection in injections {
            samples.add(injection);
        }
        let next_start = slices.get(index + 1).and_then(|next| next.from).unwrap_or(Timestamp::MAX);
        for sample in samples.complete_at(next_start) {
            if scope.stream.is_none_or(|stream| sample.stream.as_deref() == Some(stream)) {
                averager.add(&sample);
            }
        }
        if averager.rows() > MAX_ROWS {
            return Ok(None);
        }
    }
    let mut averages = averager.finish();
    averages.notes.extend(simultaneous.warning("both are in the means"));
    Ok(Some(averages))
}

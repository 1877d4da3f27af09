//! Gathers what an instrument's availability is made from: its runs, its alarms and its maintenance.

use std::collections::BTreeMap;

use assayline_history::{Error, Folder, RunOutline, Selection, View};
use assayline_processors::Name;
use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmState};
use assayline_schemas::audit::Maintenance;
use assayline_schemas::result::Status;
use assayline_schemas::run::Kind;
use assayline_study::natural;
use assayline_study::streams::availability::{Availability, Background, Outcome, Timeline};
use assayline_study::streams::{Calendar, Interval, Period};
use jiff::{SignedDuration, Timestamp};

use super::{MAX_ROWS, OUTLINES_PER_SLICE, Scope, during};
use crate::alarms::maintenance_log;
use crate::failure::{Failure, Result};

const MAX_HOLD_MINUTES: u32 = 14 * 24 * 60;
const SHORTEST_MONTH: SignedDuration = SignedDuration::from_hours(28 * 24);

/// By instrument and month, up to the present at most. `hold_minutes` says for how long a result stands.
pub fn availability(
    folder: &Folder,
    scope: &Scope<'_>,
    calendar: &Calendar,
    hold_minutes: Option<u32>,
) -> Result<Vec<Availability>> {
    if hold_minutes.is_some_and(|minutes| !(1..=MAX_HOLD_MINUTES).contains(&minutes)) {
        return Err(Failure::Usage(format!("hold: give 1 to {MAX_HOLD_MINUTES} minutes")));
    }
    let hold = hold_minutes.map(|minutes| SignedDuration::from_mins(minutes.into()));
    let scope = Scope { range: Period { end: scope.range.end.min(Timestamp::now()), ..scope.range }, ..*scope };
    if scope.range.is_empty() {
        return Ok(Vec::new());
    }
    let maintenance = maintenance_log(&folder.decisions_after(0)?);
    let months = folder.view(|view| read(view, &scope, calendar, hold, &maintenance))?;
    months
        .ok_or_else(|| Failure::Usage(format!("that is over {MAX_ROWS} rows; ask for one lab, or for a shorter time")))
}

/// `None` if there are too many rows.
fn read(
    view: &View,
    scope: &Scope<'_>,
    calendar: &Calendar,
    stated_hold: Option<SignedDuration>,
    maintenance: &[Maintenance],
) -> Result<Option<Vec<Availability>>, Error> {
    // Whole months are read, and those beside them, so that a month's figures do not depend on what else is asked for.
    let around = scope.range.widened(SHORTEST_MONTH);
    let start = if around.start == Timestamp::MIN {
        around.start
    } else {
        calendar.period_of(around.start, Interval::Month).start
    };
    let end = calendar.period_of(scope.range.end, Interval::Month).end;
    let slices = view.slices(
        &during(Period { start, end }.widened(SignedDuration::from_hours(48)), scope.instruments()),
        OUTLINES_PER_SLICE,
    )?;

    let mut backgrounds = BTreeMap::<Name, Background>::new();
    if start > Timestamp::MIN {
        let earlier = Selection { before: Some(start), ..scope.instruments() };
        for [lab, instrument, _] in view.owners(&earlier)? {
            backgrounds.entry((lab, instrument)).or_default().has_run_before = true;
        }
    }
    each_run(view, &slices, |name, time, outcome| {
        let background = backgrounds.entry(name).or_default();
        if outcome != Outcome::Check {
            background.cadence.add_sample(time, calendar);
        }
    })?;
    for entry in maintenance {
        if let Some(background) = backgrounds.get_mut(&(entry.lab.clone(), entry.instrument.clone())) {
            background.maintenance.push(entry.at);
        }
    }
    // Silence has a share of its own, and an alarm on the gas or on a date says nothing against the instrument.
    let left_out = [AlarmKind::Silent, AlarmKind::Specification, AlarmKind::CylinderExpiry];
    for alarm in view.alarms(&scope.instruments())?.iter().filter(|alarm| !left_out.contains(&alarm.alarm)) {
        if let Some(background) = backgrounds.get_mut(&(alarm.lab.clone(), alarm.instrument.clone())) {
            background.alarms.push(while_open(view, alarm)?);
        }
    }

    let timeline =
        |(name, background)| (name, Timeline::new(calendar, scope.range, Background { stated_hold, ..background }));
    let mut timelines: BTreeMap<Name, Timeline<'_>> = backgrounds.into_iter().map(timeline).collect();
    each_run(view, &slices, |name, time, outcome| {
        if let Some(timeline) = timelines.get_mut(&name) {
            timeline.add(time, outcome);
        }
    })?;
    let mut months = Vec::new();
    for ((lab, instrument), timeline) in timelines {
        months.extend(timeline.finish(&lab, &instrument));
        if months.len() > MAX_ROWS {
            return Ok(None);
        }
    }
    months.sort_by(|a, b| natural(&a.lab, &b.lab).then_with(|| natural(&a.instrument, &b.instrument)));
    Ok(Some(months))
}

/// Visits the runs in the order of their times. Of those that share a time, an unusable one comes last, and so decides.
fn each_run(view: &View, slices: &[Selection], mut visit: impl FnMut(Name, Timestamp, Outcome)) -> Result<(), Error> {
    for slice in slices {
        let objected_to = view.objected_to(slice)?;
        let outcome = |run: &RunOutline| match (run.kind, run.status) {
            (Kind::Sample, Status::Ok) if !objected_to.contains(&run.version()) => Outcome::UsableSample,
            (Kind::Sample, Status::Ok | Status::Suspect | Status::Invalid) => Outcome::UnusableSample,
            _ => Outcome::Check,
        };
        let mut runs = Vec::new();
        view.each_outline(slice, |run| runs.push((run.key.time, outcome(&run), (run.key.lab, run.key.instrument))))?;
        runs.sort_unstable_by_key(|(time, outcome, _)| (*time, *outcome == Outcome::UnusableSample));
        for (time, outcome, name) in runs {
            visit(name, time, outcome);
        }
    }
    Ok(())
}

fn while_open(view: &View, alarm: &Alarm) -> Result<Period, Error> {
    let mut end = if alarm.state == AlarmState::Cleared { alarm.time } else { Timestamp::MAX };
    // One that a person found false may have cleared by itself long before.
    let may_be_refuted = alarm.cleared.is_some() && alarm.in_doubt_from.is_none();
    if may_be_refuted
        && let Some(step) = view.alarm_steps(&alarm.id)?.iter().find(|step| step.state == AlarmState::Cleared)
    {
        end = step.time;
    }
    Ok(Period { start: alarm.opened, end })
}

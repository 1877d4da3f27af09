//! One drift alarm for one fault, however many components and materials show it.

use assayline_schemas::Text;
use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmSeverity, Cause, Move};
use assayline_schemas::decimal::Rounded;
use assayline_schemas::wording::listed;

use crate::alarms::{Alarms, Story};

fn position(alarms: &Alarms<'_>, holds: impl Fn(&Alarm) -> bool) -> Option<usize> {
    alarms
        .open
        .iter()
        .position(|alarm| alarm.alarm == AlarmKind::Drift && alarm.method == alarms.at.method && holds(alarm))
}

fn is_on(own: &Move, material: Option<&Text>) -> bool {
    own.material.as_ref() == material
}

/// Takes what one material shows now: its moves, the largest first, or nothing.
pub(super) fn report(material: Option<&Text>, story: Option<Story>, alarms: &mut Alarms<'_>) {
    let Some(story) = story else { return withdraw(material, "the results are back at their baseline", alarms) };
    let is_vague = |cause| cause == Some(Cause::InstrumentOrCylinder);
    let is_alike = |alarm: &Alarm| {
        let has_same_move = alarm
            .moves
            .iter()
            .any(|own| !own.has_recovered && story.moves.first().is_some_and(|largest| own.is_like(largest)));
        has_same_move || (alarm.cause == story.cause && !is_vague(story.cause))
    };
    let own = position(alarms, |alarm| alarm.moves.iter().any(|own| is_on(own, material)));
    let Some(index) = own.or_else(|| position(alarms, is_alike)) else {
        return alarms.add(
            AlarmKind::Drift,
            material,
            AlarmSeverity::Warning,
            Story { what: describe(&story.moves), ..story },
        );
    };
    let alarm = &alarms.open[index];
    let cause = match () {
        () if !is_vague(story.cause) && (is_vague(alarm.cause) || alarm.cause == Some(Cause::Instrument)) => {
            story.cause
        }
        // Two cylinders don't go off alike.
        () if own.is_none() && is_vague(alarm.cause) => Some(Cause::Instrument),
        () => alarm.cause,
    };
    let is_told =
        |new: &Move| alarm.moves.iter().any(|own| is_on(own, material) && own.is_like(new) && !own.has_recovered);
    let begins_to_matter = alarm.in_doubt_from.is_none() && story.in_doubt_from.is_some();
    if cause != alarm.cause || begins_to_matter || !story.moves.iter().all(is_told) {
        // What was told of this material stays, so that a component on the edge does not make a step at every run.
        let is_replaced = |own: &&Move| is_on(own, material) && story.moves.iter().any(|new| new.is_like(own));
        let mut moves: Vec<Move> =
            alarm.moves.iter().filter(|own| !is_replaced(own)).chain(&story.moves).cloned().collect();
        moves.sort_by(|a, b| b.size().total_cmp(&a.size()));
        let [since, in_doubt_from] = [[alarm.since, story.since], [alarm.in_doubt_from, story.in_doubt_from]]
            .map(|times| times.into_iter().flatten().min());
        alarms.step(index, |alarm| Story { what: describe(&moves), cause, moves, since, in_doubt_from }.tell(alarm));
    }
}

/// The alarm clears when the last of its materials is withdrawn.
pub(super) fn withdraw(material: Option<&Text>, resolution: &str, alarms: &mut Alarms<'_>) {
    let Some(index) =
        position(alarms, |alarm| alarm.moves.iter().any(|own| is_on(own, material) && !own.has_recovered))
    else {
        return;
    };
    let moves = &mut alarms.open[index].moves;
    moves.iter_mut().filter(|own| is_on(own, material)).for_each(|own| own.has_recovered = true);
    if moves.iter().all(|own| own.has_recovered) {
        alarms.close(index, resolution, None);
    }
}

/// `ethane rose from 4.409 to 4.505 on CTRL-1 (1.4 times r)`
pub(crate) fn describe(moves: &[Move]) -> String {
    listed(moves.iter().map(|own| {
        let change = (own.to - own.from).abs();
        let [from, to] = [own.from, own.to]
            .map(|value| Rounded::new(value, assayline_schemas::decimal::decimals_for(change, 2).max(0)).text());
        let material = own.material.as_ref().map(|material| format!(" on {material}")).unwrap_or_default();
        let need = own.limit.map_or_else(
            || format!("{:.2} %; no r is stated", 100.0 * own.size()),
            |r| format!("{:.1} times r", change / r),
        );
        format!(
            "{} {} from {from} to {to}{material} ({need})",
            own.component,
            if own.is_up() { "rose" } else { "fell" }
        )
    }))
}

//! One drift alarm for one fault, however many components and materials show it.

use assayline_schemas::Text;
use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmSeverity, Cause, Move};
use assayline_schemas::decimal::{Rounded, decimals_for};
use assayline_schemas::wording::{listed, named};

use crate::alarms::{AlarmDetails, Alarms};

/// The index of an open drift alarm of this method that `matches`.
fn position(alarms: &Alarms<'_>, matches: impl Fn(&Alarm) -> bool) -> Option<usize> {
    alarms
        .open
        .iter()
        .position(|alarm| alarm.alarm == AlarmKind::Drift && alarm.method == alarms.at.method && matches(alarm))
}

fn is_on(moved: &Move, material: Option<&Text>) -> bool {
    moved.material.as_ref() == material
}

fn is_vague(cause: Option<Cause>) -> bool {
    cause == Some(Cause::InstrumentOrCylinder)
}

/// Whether an alarm from another material already has this one's largest move, or names the same definite cause.
fn is_same_fault(alarm: &Alarm, details: &AlarmDetails) -> bool {
    let has_same_move = details
        .moves
        .first()
        .is_some_and(|largest| alarm.moves.iter().any(|moved| !moved.has_recovered && moved.is_like(largest)));
    has_same_move || (alarm.cause == details.cause && !is_vague(details.cause))
}

/// The cause that an alarm names once a material has shown `new_cause`.
fn combined_cause(cause: Option<Cause>, new_cause: Option<Cause>, is_new_material: bool) -> Option<Cause> {
    let can_be_narrowed = is_vague(cause) || cause == Some(Cause::Instrument);
    if can_be_narrowed && !is_vague(new_cause) {
        new_cause
    } else if is_new_material && is_vague(cause) {
        // Two cylinders don't go off alike.
        Some(Cause::Instrument)
    } else {
        cause
    }
}

/// Opens, updates or clears the drift alarm for what one material shows now. Its moves come largest first.
pub(super) fn report(material: Option<&Text>, details: Option<AlarmDetails>, alarms: &mut Alarms<'_>) {
    let Some(details) = details else { return withdraw(material, "the results are back at their baseline", alarms) };
    let with_material = position(alarms, |alarm| alarm.moves.iter().any(|moved| is_on(moved, material)));
    let Some(index) = with_material.or_else(|| position(alarms, |alarm| is_same_fault(alarm, &details))) else {
        let details = AlarmDetails { what: describe(&details.moves), ..details };
        return alarms.add(AlarmKind::Drift, material, AlarmSeverity::Warning, details);
    };
    let alarm = &alarms.open[index];
    let cause = combined_cause(alarm.cause, details.cause, with_material.is_none());
    let is_reported =
        |new: &Move| alarm.moves.iter().any(|old| is_on(old, material) && old.is_like(new) && !old.has_recovered);
    let begins_to_matter = alarm.in_doubt_from.is_none() && details.in_doubt_from.is_some();
    let has_news = cause != alarm.cause || begins_to_matter || !details.moves.iter().all(is_reported);
    if !has_news {
        return;
    }
    // This material's earlier moves stay, so that a component on the edge does not revise the alarm at every run.
    let is_replaced = |old: &Move| is_on(old, material) && details.moves.iter().any(|new| new.is_like(old));
    let mut moves: Vec<Move> =
        alarm.moves.iter().filter(|old| !is_replaced(old)).chain(&details.moves).cloned().collect();
    moves.sort_by(|a, b| b.size().total_cmp(&a.size()));
    let since = alarm.since.into_iter().chain(details.since).min();
    let in_doubt_from = alarm.in_doubt_from.into_iter().chain(details.in_doubt_from).min();
    let combined = AlarmDetails { what: describe(&moves), cause, moves, since, in_doubt_from };
    alarms.step(index, |alarm| combined.write_to(alarm));
}

/// Marks a material's moves as recovered. The alarm clears when the last of its materials is withdrawn.
pub(super) fn withdraw(material: Option<&Text>, resolution: &str, alarms: &mut Alarms<'_>) {
    let is_still_off = |moved: &Move| is_on(moved, material) && !moved.has_recovered;
    let Some(index) = position(alarms, |alarm| alarm.moves.iter().any(is_still_off)) else { return };
    let moves = &mut alarms.open[index].moves;
    for moved in moves.iter_mut().filter(|moved| is_on(moved, material)) {
        moved.has_recovered = true;
    }
    if moves.iter().all(|moved| moved.has_recovered) {
        alarms.close(index, resolution, None);
    }
}

/// Lists moves in words, such as `ethane rose from 4.409 to 4.505 on CTRL-1 (1.4 times r)`.
pub(crate) fn describe(moves: &[Move]) -> String {
    listed(moves.iter().map(describe_move))
}

fn describe_move(moved: &Move) -> String {
    let change = (moved.to - moved.from).abs();
    let decimals = decimals_for(change, 2).max(0);
    let from = Rounded::new(moved.from, decimals).text();
    let to = Rounded::new(moved.to, decimals).text();
    let direction = if moved.is_up() { "rose" } else { "fell" };
    let material = moved.material.as_ref().map(|material| format!(" on {material}")).unwrap_or_default();
    let size = match moved.limit {
        Some(r) => format!("{:.1} times r", change / r),
        None => format!("{:.2} %; no r is stated", 100.0 * moved.size()),
    };
    format!("{} {direction} from {from} to {to}{material} ({size})", named(&moved.component))
}

//! An alarm as people read it: one sentence, then its figures in a table.

use assayline_schemas::Text;
use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmSeverity, Move};
use assayline_schemas::decimal::{Figure, Rounded, decimals_for};
use assayline_schemas::wording::{named, titled};

use crate::{Sheet, row};

/// A sentence names no more components than this, since the table has them all.
const MAX_NAMED: usize = 3;

/// What is wrong, in one sentence without figures.
pub fn headline(alarm: &Alarm) -> String {
    let has_all_recovered = alarm.moves.iter().all(|moved| moved.has_recovered);
    let moves: Vec<&Move> = alarm.moves.iter().filter(|moved| has_all_recovered || !moved.has_recovered).collect();
    let materials = joined(moves.iter().filter_map(|moved| moved.material.clone()));
    let place = if materials.is_empty() { "On this instrument".to_owned() } else { format!("On {materials}") };
    let subject = alarm.material.as_deref().unwrap_or_default();
    let sentence = match alarm.alarm {
        AlarmKind::Drift => &format!("{place}, {}", directions(&moves, "rose", "fell")),
        AlarmKind::Cylinder => &format!("{place}, most instruments find that {}", directions(&moves, "rose", "fell")),
        AlarmKind::ControlBias => {
            &format!("{place}, {} against the certificate", directions(&moves, "read high", "read low"))
        }
        AlarmKind::CalibrationRejected => "A calibration was rejected",
        AlarmKind::CalibrationLate => "A calibration arrived after results that should have used it",
        AlarmKind::CalibrationOverdue => "The instrument is overdue for a calibration",
        AlarmKind::ResponseDrift => "The response factors moved too far between calibrations",
        AlarmKind::ResponseTrend => "The response factors have left their usual level",
        AlarmKind::RetentionDrift => "The retention times have moved",
        AlarmKind::RawTotal => "The raw total stays away from 100",
        AlarmKind::CylinderExpiry if alarm.severity == AlarmSeverity::Critical => {
            &format!("The certificate of {subject} has expired")
        }
        AlarmKind::CylinderExpiry => &format!("The certificate of {subject} expires soon"),
        AlarmKind::Specification => &format!("The gas of {subject} is off specification"),
        AlarmKind::Silent => "The instrument has stopped sending runs",
        AlarmKind::Clock => "Runs keep coming that are dated before the instrument's newest",
    };
    format!("{sentence}.")
}

/// The alarm's message, where it says more than the headline, the table and the alarm's other fields do.
pub fn details(alarm: &Alarm) -> Option<&str> {
    let is_told_by_moves = matches!(alarm.alarm, AlarmKind::Drift | AlarmKind::ControlBias);
    if is_told_by_moves { None } else { Some(&alarm.message) }
}

/// Such as `ethane and propane rose, and methane fell`.
fn directions(moves: &[&Move], up: &str, down: &str) -> String {
    let mut clauses = Vec::new();
    for (is_up, verb) in [(true, up), (false, down)] {
        let names = joined(moves.iter().filter(|moved| moved.is_up() == is_up).map(|moved| named(&moved.component)));
        if !names.is_empty() {
            clauses.push(format!("{names} {verb}"));
        }
    }
    clauses.join(", and ")
}

/// Such as `a, b and c`, with each name once.
fn joined(names: impl Iterator<Item = Text>) -> String {
    let mut distinct = Vec::new();
    for name in names {
        if !distinct.contains(&name) {
            distinct.push(name);
        }
    }
    if distinct.len() > MAX_NAMED {
        let others = distinct.split_off(MAX_NAMED - 1);
        distinct.push(format!("{} others", others.len()).into());
    }
    match distinct.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => distinct.concat(),
    }
}

/// A row for each figure that has moved; none for an alarm without figures.
pub fn moves_sheet(alarm: &Alarm) -> Sheet {
    let [from, to, limit] = match alarm.alarm {
        AlarmKind::Drift | AlarmKind::Cylinder => ["from", "to", "r"],
        AlarmKind::ControlBias => ["certified", "found", "limit"],
        AlarmKind::RetentionDrift => ["from (min)", "to (min)", "limit"],
        AlarmKind::ResponseDrift | AlarmKind::ResponseTrend => ["factor before", "factor after", "limit (%)"],
        _ => ["from", "to", "limit"],
    };
    let is_of_factors = matches!(alarm.alarm, AlarmKind::ResponseDrift | AlarmKind::ResponseTrend);
    let change = if is_of_factors { "change (%)" } else { "change" };
    let rows = alarm.moves.iter().map(|moved| {
        let [from, to, ..] = figures(moved);
        let [.., change, limit] = if is_of_factors { figures(&in_percent(moved)) } else { figures(moved) };
        let recovered = moved.has_recovered.then_some("recovered");
        row![titled(&moved.component), moved.material, from, to, change, limit, recovered]
    });
    Sheet::new("What moved", ["component", "material", from, to, change, limit, ""]).with(rows).tidy()
}

/// A response factor's size depends on the detector's unit, so only its relative change means something.
fn in_percent(moved: &Move) -> Move {
    let percent = |figure: f64| 100.0 * figure / moved.from;
    Move { from: 100.0, to: percent(moved.to), limit: moved.limit.map(percent), ..moved.clone() }
}

/// From, to, the change and its limit: to two digits of the change and of the limit, or as many as tell them apart.
fn figures(moved: &Move) -> [Option<String>; 4] {
    const MAX_DECIMALS: i32 = 12;
    let change = moved.to - moved.from;
    let least = decimals_for(change, 2).max(moved.limit.map_or(0, |limit| decimals_for(limit, 2))).max(0);
    let differs = |places: &i32| {
        moved.limit.is_none_or(|limit| Rounded::new(change.abs(), *places) != Rounded::new(limit, *places))
    };
    let decimals = (least..=MAX_DECIMALS).find(differs).unwrap_or(least);
    let shown = |figure: f64| {
        if decimals > MAX_DECIMALS { Figure(figure).to_string() } else { Rounded::new(figure, decimals).text().into() }
    };
    [Some(moved.from), Some(moved.to), Some(change), moved.limit].map(|figure| figure.map(shown))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn moved(component: &str, from: f64, to: f64) -> Move {
        Move { component: component.into(), material: None, from, to, limit: Some(0.07), has_recovered: false }
    }

    #[test]
    fn a_sentence_groups_components_by_direction() {
        let moves = [moved("carbon-dioxide", 1.0, 1.2), moved("methane", 91.0, 90.6), moved("ethane", 4.4, 4.6)];
        let moves: Vec<&Move> = moves.iter().collect();
        assert_eq!(directions(&moves, "rose", "fell"), "carbon dioxide and ethane rose, and methane fell");
        assert_eq!(joined(["a", "b", "a", "c", "d"].into_iter().map(Text::from)), "a, b and 2 others");
    }

    #[test]
    fn a_factors_change_is_in_percent() {
        let factor = Move { limit: Some(0.000_001_6), ..moved("ethane", 0.000_08, 0.000_083_2) };
        assert_eq!(figures(&in_percent(&factor)).map(Option::unwrap)[2..], ["4.0", "2.0"]);
    }

    #[test]
    fn a_change_is_told_from_its_limit() {
        let shown = |to| figures(&moved("ethane", 4.409_12, to)).map(Option::unwrap);
        assert_eq!(shown(4.505_31), ["4.409", "4.505", "0.096", "0.070"]);
        assert_eq!(shown(4.479_32), ["4.4091", "4.4793", "0.0702", "0.0700"]);
    }
}

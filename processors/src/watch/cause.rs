//! What one material's moves say of their cause. Several materials, or several instruments, say more.

use assayline_schemas::alarm::{Cause, Move};
use assayline_schemas::method::Method;

pub(super) const OXYGEN: [&str; 2] = ["oxygen", "oxygen-argon"];
pub(super) const NITROGEN: &str = "nitrogen";
/// Air has 3.7 parts of nitrogen to one of oxygen. The range is wide because noise blurs that.
pub(super) const MIN_NITROGEN_TO_OXYGEN: f64 = 1.5;
const MAX_NITROGEN_TO_OXYGEN: f64 = 12.0;
const HEAVY_FROM_CARBON: u16 = 5;

/// The likely cause. `moves` have raised the alarm, and come largest first. `leanings` are where every chart tends.
pub(super) fn of(moves: &[Move], leanings: &[Move], method: &Method) -> Cause {
    let rise = |names: &[&str]| {
        moves
            .iter()
            .chain(leanings)
            .find(|moved| names.contains(&moved.component.as_str()))
            .map(|moved| moved.to - moved.from)
    };
    let is_air =
        |moved: &Move| moved.is_up() && (moved.component == NITROGEN || OXYGEN.contains(&moved.component.as_str()));
    let is_heavy = |moved: &Move| {
        let is_group = method.heavies.as_ref().is_some_and(|heavies| heavies.molar_mass.contains_key(&moved.component));
        is_group
            || method
                .component(&moved.component)
                .and_then(|known| known.formula)
                .is_some_and(|formula| formula.carbon >= HEAVY_FROM_CARBON)
    };
    let rises_as_air = rise(&OXYGEN).zip(rise(&[NITROGEN])).is_some_and(|(oxygen, nitrogen)| {
        oxygen > 0.0 && (MIN_NITROGEN_TO_OXYGEN..MAX_NITROGEN_TO_OXYGEN).contains(&(nitrogen / oxygen))
    });
    match moves.first() {
        Some(largest) if is_air(largest) && rises_as_air => Cause::AirLeak,
        // GB/T 13610, D.1.
        Some(largest) if method.composition.is_some() && largest.is_up() && is_heavy(largest) => Cause::Loop,
        _ => Cause::InstrumentOrCylinder,
    }
}

//! Air in a sample, as from a cylinder that was not purged. It dilutes everything else, and the total stays 100.

use assayline_schemas::decimal::Figure;
use assayline_schemas::finding::{Code, Severity};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Run};

use crate::judge::Judge;

const OXYGEN_IN_AIR: f64 = 20.95;
/// Air has 3.7 parts of nitrogen to one of oxygen.
const LEAST_NITROGEN_TO_OXYGEN: f64 = 3.0;

pub(crate) fn air(run: &Run, method: &Method, result: &mut RunResult) {
    // A material is what it is, and may have been blended with oxygen.
    let Some(limit) = method.soundness.air_oxygen else { return };
    if run.kind != Kind::Sample || run.material.is_some() || !result.is_valid() {
        return;
    }
    let measured = |id: &str| result.amount(id).and_then(|amount| Some((amount.component.clone(), amount.value?)));
    let Some((id, oxygen)) = measured("oxygen").or(measured("oxygen-argon")) else { return };
    let Some((_, nitrogen)) = measured("nitrogen") else { return };
    let is_air = oxygen >= limit.0 && nitrogen >= LEAST_NITROGEN_TO_OXYGEN * oxygen;
    Judge::new(Code::Air, &None, result).flag_unless(!is_air, Severity::Suspect, &id, result, || {
        let rule = format!("from {} on, with its nitrogen, it is taken for air", limit.0);
        if is_air {
            let share = 100.0 * oxygen / OXYGEN_IN_AIR;
            format!("{id} is {}, and {rule}: about {share:.1} % of the sample; purge, and sample again", Figure(oxygen))
        } else {
            format!("{id} is {}; {rule}", Figure(oxygen))
        }
    });
}

//! Air in a sample, as from a cylinder that was not purged. It dilutes everything else, while the total stays 100.

use assayline_schemas::finding::{Code, Severity};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Run};
use assayline_schemas::wording::named;

use crate::checker::Checker;
use crate::figures::with_limit;

const OXYGEN_IN_AIR: f64 = 20.95;
/// Air has 3.7 parts of nitrogen to one of oxygen.
const MIN_NITROGEN_TO_OXYGEN: f64 = 3.0;

pub(crate) fn air(run: &Run, method: &Method, result: &mut RunResult) {
    let Some(limit) = method.soundness.air_oxygen else { return };
    // A reference material may have been blended with oxygen on purpose.
    if run.kind != Kind::Sample || run.material.is_some() || !result.is_valid() {
        return;
    }
    let measured = |id: &str| result.amount(id).and_then(|amount| Some((amount.component.clone(), amount.value?)));
    let Some((id, oxygen)) = measured("oxygen").or(measured("oxygen-argon")) else { return };
    let Some((_, nitrogen)) = measured("nitrogen") else { return };
    let is_air = oxygen >= limit.0 && nitrogen >= MIN_NITROGEN_TO_OXYGEN * oxygen;
    Checker::new(Code::Air, &None, result).flag_unless(!is_air, Severity::Suspect, &id, result, || {
        let rule = format!("from {} on, with its nitrogen, it is taken for air", limit.0);
        let name = named(&id);
        let [shown, _] = with_limit(oxygen, limit.0);
        if is_air {
            let share = 100.0 * oxygen / OXYGEN_IN_AIR;
            format!("{name} is {shown}, and {rule}: about {share:.1} % of the sample; purge, and sample again")
        } else {
            format!("{name} is {shown}; {rule}")
        }
    });
}

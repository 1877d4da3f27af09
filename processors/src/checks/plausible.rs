//! Conditions that enter the calculation but have an implausible value, most often because it is in another unit.

use assayline_schemas::decimal::{Figure, agree_in_percent};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{Method, Quantifier};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Run};

use crate::checker::Checker;

pub(crate) fn plausible_conditions(run: &Run, method: &Method, result: &mut RunResult) {
    let Some(conditions) = run.conditions.as_deref() else { return };
    let limits = &method.soundness;
    let mut figures = vec![("dilution", conditions.dilution, limits.dilution, "write 1 in 10 as 10")];
    if method.quantification.kind == Quantifier::InternalStandard && run.kind != Kind::Blank {
        figures.extend([
            ("sample_mass_g", conditions.sample_mass_g, limits.sample_mass_g, "give grams"),
            ("istd_mass_g", conditions.istd_mass_g, limits.istd_mass_g, "give grams"),
            ("istd_percent", conditions.istd_percent, limits.istd_percent, "give mass %"),
        ]);
    } else {
        figures.extend([
            ("pressure_kpa", conditions.pressure_kpa, limits.pressure_kpa, "give the absolute pressure in kPa"),
            ("ambient_kpa", conditions.ambient_kpa, limits.ambient_kpa, "give kPa"),
        ]);
    }
    let checker = Checker::new(Code::Implausible, &None, result);
    for (name, figure, range, advice) in figures {
        let Some(figure) = figure else { continue };
        let describe = || format!("`conditions.{name}` is {}, and is believed from {range}", Figure(figure));
        if let Some(fault) = checker.fault(range.holds(figure), describe) {
            result.flag(Finding::suspect(Code::Implausible, format!("{fault}; {advice}")));
        }
    }
    if !run.values.is_empty() {
        flag_unapplied(run, result);
    }
}

/// Given values are not corrected for dilution or pressure, because the sender may have done that already.
fn flag_unapplied(run: &Run, result: &mut RunResult) {
    let is_diluted = run.condition(|conditions| conditions.dilution).is_some_and(|dilution| dilution != 1.0);
    let pressures = run.condition(|conditions| conditions.pressure_kpa.zip(conditions.ambient_kpa));
    let is_short = pressures.is_some_and(|(injection, ambient)| !agree_in_percent(injection, ambient, 5.0));
    for (name, matters) in [("dilution", is_diluted), ("pressure_kpa", is_short)] {
        if matters {
            let message = format!(
                "`conditions.{name}` was not applied, since `values` are taken as given; send the sample's own values without it"
            );
            result.flag(Finding::suspect(Code::UnreadField, message));
        }
    }
}

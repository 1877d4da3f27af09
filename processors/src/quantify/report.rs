//! The reported figures: rounded once, and closed to exactly 100 where they are a whole.

use assayline_schemas::Text;
use assayline_schemas::decimal::{Figure, Rounded, decimals_for};
use assayline_schemas::method::Method;
use assayline_schemas::result::{Amount, Reference, RunResult};
use assayline_schemas::run::{Reading, Run};
use assayline_schemas::working::{Phase, Step, Working};
use smol_str::format_smolstr;

use super::element::{TOTAL_CARBON, TOTAL_SULFUR};
use super::{Line, mg_m3_per_ppmv, molar_volume};

/// A value as the method reports it.
pub(crate) fn reported(value: f64, method: &Method) -> Text {
    match method.report.decimals {
        Some(decimals) => Rounded::new(value, decimals.into()).text(),
        None => format_smolstr!("{value}"),
    }
}

fn round(line: &Line<'_>, method: &Method) -> Option<Rounded> {
    let value = line.value()?;
    let decimals = method.report.decimals?.into();
    Some(match line.standard {
        Some(standard) if method.report.certificate_figures => Rounded::to_figures(value, decimals, standard.figures),
        _ => Rounded::new(value, decimals),
    })
}

/// The largest component takes up what rounding lost, as in GB/T 13610, Annex E, if it is reported finely enough.
fn adjusted_largest(rounded: &[Option<Rounded>]) -> Option<(usize, Rounded)> {
    let figures = || rounded.iter().enumerate().filter_map(|(index, figure)| Some((index, (*figure)?)));
    let (largest, largest_figure) = figures().max_by(|a, b| a.1.value().total_cmp(&b.1.value()))?;
    let others: f64 = figures().filter(|(index, _)| *index != largest).map(|(_, figure)| figure.value()).sum();
    let is_finest = figures().all(|(_, figure)| figure.decimals() <= largest_figure.decimals());
    is_finest.then(|| (largest, Rounded::new(100.0 - others, largest_figure.decimals())))
}

/// A scaled limit has two figures, and is rounded up, so that no more is claimed than was seen.
fn below(limit: f64, scale: f64) -> Text {
    if scale == 1.0 {
        return format_smolstr!("<{limit}");
    }
    let steps_per_unit = 10f64.powi(decimals_for(limit * scale, 2));
    let steps = (limit * scale * steps_per_unit - 1e-9).ceil();
    format_smolstr!("<{}", Figure(steps / steps_per_unit))
}

/// Detection limits are multiplied by `limit_scale`.
pub(super) fn write(
    mut lines: Vec<Line<'_>>,
    sums_to_100: bool,
    limit_scale: f64,
    run: &Run,
    method: &Method,
    result: &mut RunResult,
) {
    lines.sort_by_cached_key(report_order);
    let rounded = round_all(&lines, sums_to_100, method, &result.working);
    let unit = method.unit.as_ref().or(run.unit.as_ref()).cloned().unwrap_or_default();
    let amount = |(line, rounded): (Line<'_>, Option<Rounded>)| Amount {
        value: line.value(),
        reported: reported_text(&line, rounded, limit_scale, method),
        mg_m3: mass_concentration(&line, method, &result.working),
        component: line.id,
        unit: unit.clone(),
        ..Amount::default()
    };
    result.results = lines.into_iter().zip(rounded).map(amount).collect();
    result.reference = method.mass_concentration.as_ref().map(|rules| Reference {
        temperature_c: rules.temperature_c,
        pressure_kpa: rules.pressure_kpa.0,
        molar_volume_l_mol: molar_volume(rules),
    });
    let is_always_scrubbed = method.composition.as_ref().is_some_and(|rules| rules.acid_gas_free);
    result.acid_gas_free = run.condition(|conditions| conditions.acid_gas_free).unwrap_or(is_always_scrubbed);
}

/// The method's components come first, then other names, and the totals last.
fn report_order(line: &Line<'_>) -> (bool, usize, Text) {
    let is_total = [TOTAL_SULFUR, TOTAL_CARBON].contains(&line.id.as_str());
    (is_total, line.component.map_or(usize::MAX, |component| component.order), line.id.clone())
}

fn round_all(lines: &[Line<'_>], sums_to_100: bool, method: &Method, working: &Working) -> Vec<Option<Rounded>> {
    let mut rounded: Vec<Option<Rounded>> = lines.iter().map(|line| round(line, method)).collect();
    for (line, figure) in lines.iter().zip(&rounded) {
        let (Some(value), Some(figure)) = (line.value(), figure) else { continue };
        working.show(|| {
            let text = format!("{:.9} → {}, half to even", Figure(value), figure.text());
            Step::new(Phase::Rounding, text).on(&line.id).clause(&Some("GB/T 8170".into()))
        });
    }
    if sums_to_100
        && let Some((largest, adjusted)) = adjusted_largest(&rounded)
        && rounded[largest] != Some(adjusted)
    {
        working.show(|| {
            let others = Figure(100.0 - adjusted.value());
            let text = format!("the largest takes up what rounding lost: 100 − {others} = {}", adjusted.text());
            Step::new(Phase::Rounding, text).on(&lines[largest].id)
        });
        rounded[largest] = Some(adjusted);
    }
    rounded
}

fn reported_text(line: &Line<'_>, rounded: Option<Rounded>, limit_scale: f64, method: &Method) -> Text {
    match line.reading {
        Reading::Value(value) => rounded.map_or_else(|| reported(value, method), Rounded::text),
        Reading::Below(limit) => below(limit, 1.0),
        Reading::NotDetected => match method.detection_limit(line.component) {
            Some(limit) => below(limit, limit_scale),
            None => Text::new_static("n.d."),
        },
    }
}

/// mg/m³ = C · (M / V_m) (ASTM D6968, 10.4).
fn mass_concentration(line: &Line<'_>, method: &Method, working: &Working) -> Option<f64> {
    let value = line.value()?;
    let per_ppmv = mg_m3_per_ppmv(&line.id, method)?;
    let mass = value * per_ppmv;
    working.show(|| {
        let [value, per_ppmv, mass] = [value, per_ppmv, mass].map(Figure);
        let text = format!("mg/m³ = C · (M / V_m) = {value:.9} · {per_ppmv:.9} = {mass:.9}");
        Step::new(Phase::Amount, text).on(&line.id)
    });
    Some(mass)
}

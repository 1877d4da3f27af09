//! A result's verdicts, as a table and as lines on a trend.

use assayline_schemas::Text;
use assayline_schemas::audit::JudgedInjection;
use assayline_schemas::result::RunResult;
use assayline_schemas::specification::{Bounds, Conformity, Specification, Terms, Verdict};
use assayline_study::streams::{Quantity, levels_of};

use crate::explanation::expanded;
use crate::{Sheet, row};

/// One sentence, with the decision rule.
pub fn statement(Verdict { terms, verdict, .. }: &Verdict) -> String {
    let name = &terms.name;
    match verdict {
        Conformity::NotJudged => format!("{name}: not judged, since the result is not usable"),
        _ => format!("{name}: {}, by {}", verdict.in_words(), terms.rule.in_words()),
    }
}

/// A row for each limit.
pub fn limits_sheet(result: &RunResult) -> Sheet {
    sheet_of([(None, &result.specifications[..])])
}

/// A row for each limit and each injection of a sample. The runs are named if there are several.
pub fn injections_sheet(injections: &[JudgedInjection]) -> Sheet {
    let are_several = injections.len() > 1;
    sheet_of(
        injections
            .iter()
            .map(|JudgedInjection { run, specifications }| (are_several.then_some(&run.id), &specifications[..])),
    )
}

fn sheet_of<'a>(runs: impl IntoIterator<Item = (Option<&'a Text>, &'a [Verdict])>) -> Sheet {
    let columns = ["run", "specification", "rule", "quantity", "limits", "found", "U (k = 2)", "verdict"];
    let mut sheet = Sheet::new("Specifications", columns);
    for (run, verdicts) in runs {
        for Verdict { terms, limits, .. } in verdicts {
            for limit in limits {
                let (name, bounds) = (limit.bounds.name(), limit.bounds.in_words());
                let (rule, verdict) = (terms.rule.as_str(), limit.verdict.in_words());
                sheet.rows.push(row![
                    run,
                    terms.name,
                    rule,
                    name,
                    bounds,
                    limit.figure(),
                    limit.u.map(expanded),
                    verdict
                ]);
            }
        }
    }
    sheet.without_empty_columns()
}

/// The limits on a trend's quantity, each with its name and its level in the trend's unit. `results` are the trend's.
pub fn lines(
    quantity: &Quantity,
    specifications: &[&Specification],
    results: &[RunResult],
) -> Vec<(&'static str, f64)> {
    let mut lines = Vec::new();
    for specification in specifications {
        let covered =
            || results.iter().filter(|result| specification.covers(&specification.terms.stream, &result.method));
        for bounds in &specification.limits {
            let Some(scale) = covered().find_map(|result| to_trend(quantity, bounds, &specification.terms, result))
            else {
                continue;
            };
            for (name, limit) in [("min", bounds.min), ("max", bounds.max)] {
                lines.extend(limit.map(|limit| (name, limit * scale)));
            }
        }
    }
    lines
}

/// What a limit is multiplied by to be a level of the trend, if it is about the trend's quantity as `result` has it.
fn to_trend(quantity: &Quantity, bounds: &Bounds, terms: &Terms, result: &RunResult) -> Option<f64> {
    let is_by_mass = quantity.id.strip_suffix("_mg_m3") == Some(&bounds.quantity);
    if !is_by_mass && quantity.id != bounds.quantity {
        return None;
    }
    let (in_result, _) = levels_of(result).into_iter().find(|(other, _)| other.id == quantity.id)?;
    let to_result = in_result.shift_to(quantity)?.apply(1.0) / bounds.scale(terms, result)?;
    if !is_by_mass {
        return Some(to_result);
    }
    let amount = result.amount(&bounds.quantity)?;
    Some(to_result * amount.mg_m3? / amount.value?).filter(|scale| scale.is_finite())
}

//! A study's r and R as a method's limits.

use assayline_schemas::method::{AdoptedLimits, Adoption, Band, Curve, Limit, Measure, Method};
use assayline_stats::fit::{Model, Point};
use jiff::Timestamp;

use super::{Choice, Level, Study, by_component, fits};
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum LimitModel {
    Chosen,
    Constant,
    Proportional,
    Linear,
    Power,
    ByLevel,
}

impl Choice for LimitModel {
    const CHOICES: &[(&str, Self, &str)] = &[
        ("chosen", Self::Chosen, "The simplest that fits, as the study chose it"),
        ("constant", Self::Constant, ""),
        ("proportional", Self::Proportional, ""),
        ("linear", Self::Linear, ""),
        ("power", Self::Power, ""),
        ("by-level", Self::ByLevel, "Each level's own figure, up to halfway to the next level"),
    ];
}

/// `warn` is told of each component for which the study gives no limit.
pub fn adoption(
    study: &Study,
    method: &Method,
    from: Timestamp,
    measures: &[Measure],
    model: LimitModel,
    warn: fn(&str),
) -> Result<Adoption> {
    let mut components = Vec::new();
    for levels in by_component(&study.levels) {
        let Some(name) = &levels[0].component else {
            return Err(Error::Usage("the results name no component; give --component".to_owned()));
        };
        let component = method.component_id(name);
        if let Some(level) = levels.iter().find(|level| !is_by_method(level, method)) {
            let name = level.name();
            return Err(Error::Unusable(format!(
                "{name}: the results are not all by {} and in its unit; leave them out, or correct them",
                method.id
            )));
        }
        let [r, big_r] = [Measure::Repeatability, Measure::Reproducibility]
            .map(|measure| if measures.contains(&measure) { limit(study, levels, measure, model) } else { None });
        let has_limit = r.is_some() || big_r.is_some();
        if has_limit && let Some(levels) = range_of_means(levels) {
            components.push(AdoptedLimits { component, levels, r, big_r });
        } else {
            let name = crate::component_name(&component);
            warn(&format!("the study gives no limit for {name}, which keeps what it has"));
        }
    }
    if components.is_empty() {
        return Err(Error::Unusable(
            "the study gives no limit to adopt; it needs two labs with two results each, and a model that can be fitted".to_owned(),
        ));
    }
    Ok(Adoption { method: method.id.clone(), from, components })
}

fn is_by_method(level: &Level, method: &Method) -> bool {
    let is_in_its_unit = method.unit.is_none() || level.unit == method.unit;
    level.method.as_ref() == Some(&method.id) && is_in_its_unit
}

fn range_of_means(levels: &[Level]) -> Option<[f64; 2]> {
    let means = || levels.iter().filter_map(|level| level.figures.mean);
    Some([means().reduce(f64::min)?, means().reduce(f64::max)?])
}

/// Each level's limit holds up to halfway to the next level.
fn bands(points: &[Point]) -> Limit {
    let ends = points.windows(2).map(|pair| Some(pair[0].level.midpoint(pair[1].level))).chain([None]);
    Limit::Bands(
        points.iter().zip(ends).map(|(point, up_to)| Band { below: None, up_to, limit: point.spread }).collect(),
    )
}

fn limit(study: &Study, levels: &[Level], of: Measure, model: LimitModel) -> Option<Limit> {
    let points: Vec<Point> = fits::points(levels, of).into_iter().filter(|point| point.spread > 0.0).collect();
    if points.is_empty() {
        return None;
    }
    let wanted = match model {
        LimitModel::ByLevel => return Some(bands(&points)),
        LimitModel::Chosen => None,
        LimitModel::Constant => Some(Model::Constant),
        LimitModel::Proportional => Some(Model::Proportional),
        LimitModel::Linear => Some(Model::Linear),
        LimitModel::Power => Some(Model::Power),
    };
    let mut candidates = study.fits.iter().filter(|fit| fit.component == levels[0].component && fit.of == of);
    let law = candidates.find(|fit| wanted.map_or(fit.chosen, |wanted| fit.model == wanted))?.law?;
    Some(match law.model {
        Model::Constant => Limit::Constant(law.a),
        Model::Proportional | Model::Linear => Limit::Curve(Curve::Linear { a: law.a, b: law.b }),
        Model::Power => Limit::Curve(Curve::Power { a: law.a, b: law.b }),
    })
}

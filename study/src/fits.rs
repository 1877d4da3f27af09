//! r and R of one component against the level.

use assayline_schemas::Text;
use assayline_schemas::decimal::Rounded;
use assayline_schemas::method::Measure;
use assayline_stats::fit::{self, Law, Model, Point};
use assayline_stats::{LIMIT_FACTOR, Undefined};
use serde::Serialize;

use super::Level;

#[derive(Debug, Serialize)]
pub struct Fit {
    pub component: Option<Text>,
    pub of: Measure,
    pub model: Model,
    pub a: Option<f64>,
    pub b: Option<f64>,
    pub chosen: bool,
    /// Why it was chosen, or why it can't be fitted.
    pub reason: Option<&'static str>,
    /// Whether it was chosen only as the closest, since no model fits.
    #[serde(skip)]
    pub is_poor: bool,
    #[serde(skip)]
    pub law: Option<Law>,
}

/// r or R at each level that has it, by rising level.
pub fn points(levels: &[Level], of: Measure) -> Vec<Point> {
    let point = |level: &Level| {
        let estimate = level.figures.estimates[of as usize]?;
        Some(Point { level: level.figures.mean?, spread: LIMIT_FACTOR * estimate.sd, df: estimate.df })
    };
    let mut points: Vec<Point> = levels.iter().filter_map(point).collect();
    points.sort_by(|a, b| a.level.total_cmp(&b.level));
    points
}

pub(crate) fn against_level(levels: &[Level]) -> Vec<Fit> {
    let has_one_unit = levels.iter().all(|level| level.unit == levels[0].unit);
    let mut fits = Vec::new();
    for &measure in Measure::ALL {
        let points = if has_one_unit { points(levels, measure) } else { Vec::new() };
        for fit in fit::against_level(&points) {
            let reason = match fit.law {
                _ if !has_one_unit => Some("the levels have different units"),
                Ok(_) => fit.chosen,
                Err(Undefined(reason)) => Some(reason),
            };
            let law = fit.law.ok();
            fits.push(Fit {
                component: levels[0].component.clone(),
                of: measure,
                model: fit.model,
                a: law.map(|law| law.a),
                b: law.map(|law| law.b),
                chosen: fit.chosen.is_some(),
                reason,
                is_poor: fit.is_poor,
                law,
            });
        }
    }
    fits
}

impl Fit {
    /// `R = 0.3874·X^0.7870`
    pub fn formula(&self) -> Option<String> {
        let figure = |value: f64| Rounded::to_figures(value, 15, 4).text();
        let Law { a, b, .. } = self.law?;
        let of = self.of;
        Some(match self.model {
            Model::Constant => format!("{of} = {}", figure(a)),
            Model::Proportional => format!("{of} = {}·X", figure(b)),
            Model::Linear => format!("{of} = {} {} {}·X", figure(a), if b < 0.0 { '−' } else { '+' }, figure(b.abs())),
            Model::Power => format!("{of} = {}·X^{}", figure(a), figure(b)),
        })
    }
}

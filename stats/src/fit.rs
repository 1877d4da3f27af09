//! Precision as a function of the level (ISO 5725-2, 7.5).
//!
//! ```
//! use assayline_stats::fit::{self, Model, Point};
//!
//! let points = [0.05, 0.2, 0.8, 2.0].map(|level: f64| Point { level, spread: 0.39 * level.powf(0.6), df: 10.0 });
//! let fits = fit::against_level(&points);
//! let power = fits.iter().find(|fit| fit.chosen.is_some()).unwrap();
//! assert_eq!(power.model, Model::Power);
//! assert!((power.law.unwrap().b - 0.6).abs() < 1e-9);
//! ```

use serde::Serialize;

use crate::summary::{Line, mean, sum};
use crate::{Undefined, critical};

/// One level's precision.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Point {
    pub level: f64,
    /// A standard deviation, or a limit that is a multiple of it.
    pub spread: f64,
    /// The degrees of freedom of `spread`.
    pub df: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Model {
    /// s = a
    Constant,
    /// s = b·m
    Proportional,
    /// s = a + b·m
    Linear,
    /// s = a·m^b
    Power,
}

/// A model with its coefficients. One that the model lacks is 0.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Law {
    pub model: Model,
    pub a: f64,
    pub b: f64,
}

impl Law {
    pub fn at(&self, level: f64) -> f64 {
        if self.model == Model::Power { self.a * level.powf(self.b) } else { self.a + self.b * level }
    }
}

#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    pub model: Model,
    pub law: Result<Law, Undefined>,
    /// Why this model was chosen, if it was.
    pub chosen: Option<&'static str>,
    /// Whether this model was chosen only as the closest, since no model fits within sampling error.
    pub is_poor: bool,
}

/// Fits all four models, and chooses the simplest that fits.
pub fn against_level(points: &[Point]) -> [Fit; 4] {
    let mut points = points.to_vec();
    points.sort_by(|a, b| a.level.total_cmp(&b.level).then(a.spread.total_cmp(&b.spread)));
    let pairs: Vec<(f64, f64)> = points.iter().map(|point| (point.level, point.spread)).collect();
    let models = [Model::Constant, Model::Proportional, Model::Linear, Model::Power];
    let mut fits = models.map(|model| Fit { model, law: fit_law(model, &pairs), chosen: None, is_poor: false });
    if let Some(Choice { model, reason, is_poor }) = choose(&fits, &points) {
        for fit in &mut fits {
            if fit.model == model {
                fit.chosen = Some(reason);
                fit.is_poor = is_poor;
            }
        }
    }
    fits
}

const SAME_LEVEL: Undefined = Undefined("needs two different levels");

fn fit_law(model: Model, points: &[(f64, f64)]) -> Result<Law, Undefined> {
    let (a, b) = coefficients(model, points)?;
    if (a + b).is_finite() { Ok(Law { model, a, b }) } else { Err(SAME_LEVEL) }
}

/// A model's a and b, from points of a level m and a spread s.
fn coefficients(model: Model, points: &[(f64, f64)]) -> Result<(f64, f64), Undefined> {
    let each = |figure: fn(f64, f64) -> f64| points.iter().map(|&(m, s)| figure(m, s)).collect::<Vec<_>>();
    match model {
        _ if points.is_empty() => Err(Undefined("no level has this figure")),
        Model::Constant => Ok((mean(&each(|_, s| s)), 0.0)),
        _ if points.len() < 2 => Err(SAME_LEVEL),
        Model::Proportional | Model::Power if points.iter().any(|(m, _)| *m <= 0.0) => {
            Err(Undefined("a level's mean is not above zero"))
        }
        // With weights 1/ŝ² the slope through the origin is the mean ratio.
        Model::Proportional => Ok((0.0, mean(&each(|m, s| s / m)))),
        _ if points.iter().any(|(_, s)| *s <= 0.0) => Err(Undefined("a level has no spread")),
        Model::Linear => linear(points),
        Model::Power => {
            let logarithms: Vec<_> = points.iter().map(|(m, s)| (m.ln(), s.ln())).collect();
            let line = Line::fit(&logarithms).ok_or(SAME_LEVEL)?;
            Ok((line.intercept.exp(), line.slope))
        }
    }
}

/// Fits a line with weights 1/ŝ², where ŝ is the observed s at first, and then what the previous fit predicts.
fn linear(points: &[(f64, f64)]) -> Result<(f64, f64), Undefined> {
    let mut line = Line::weighted(points, |(_, s)| s.powi(-2)).ok_or(SAME_LEVEL)?;
    let at = |line: Line, m: f64| line.intercept + line.slope * m;
    for _ in 0..500 {
        if points.iter().any(|(m, _)| at(line, *m) <= 0.0) {
            return Err(Undefined("the line falls to zero within the levels"));
        }
        let before = line;
        line = Line::weighted(points, |(m, _)| at(before, m).powi(-2)).ok_or(SAME_LEVEL)?;
        if points.iter().all(|(m, _)| (at(line, *m) / at(before, *m) - 1.0).abs() < 1e-12) {
            return Ok((line.intercept, line.slope));
        }
    }
    Err(Undefined("the weighted fit does not settle"))
}

/// A model that could be fitted, and how far the points lie from it.
#[derive(Clone, Copy)]
struct Candidate {
    model: Model,
    /// Distributed as χ² where the model holds, since ln s has a variance of about 1/(2ν).
    misfit: f64,
}

impl Candidate {
    fn of(fit: &Fit, points: &[&Point]) -> Option<Self> {
        let law = fit.law.ok()?;
        let misfit = sum(points.iter().map(|point| 2.0 * point.df * (point.spread / law.at(point.level)).ln().powi(2)));
        Some(Self { model: fit.model, misfit })
    }

    fn fits_within_chance(self, df: f64) -> bool {
        critical::chi_squared(0.95, df).is_some_and(|critical| self.misfit <= critical)
    }

    /// The F test of this model, with two coefficients, against a `simple` model with one.
    fn is_significantly_better(self, simple: Self, levels: f64) -> bool {
        if simple.misfit > 1e-12 {
            let explained = 1.0 - self.misfit / simple.misfit;
            critical::share(1.0, levels - 2.0, 0.05).is_some_and(|critical| explained > critical)
        } else {
            false
        }
    }
}

struct Choice {
    model: Model,
    reason: &'static str,
    is_poor: bool,
}

/// The simplest model that fits, and the reason for choosing it.
fn choose(fits: &[Fit; 4], points: &[Point]) -> Option<Choice> {
    let points: Vec<&Point> = points.iter().filter(|point| point.spread > 0.0).collect();
    let [constant, proportional, linear, power] = fits.each_ref().map(|fit| Candidate::of(fit, &points));
    let simple = [constant, proportional].into_iter().flatten().min_by(|a, b| a.misfit.total_cmp(&b.misfit))?;
    if points.len() < 3 {
        let reason = "with fewer than three levels, only one coefficient can be judged";
        return Some(Choice { model: simple.model, reason, is_poor: false });
    }
    let richer = match (linear, power) {
        // The power law can't turn negative, so the line must be clearly closer to be preferred.
        (Some(linear), Some(power)) => Some(if linear.misfit < power.misfit / 2.0 { linear } else { power }),
        (linear, power) => linear.or(power),
    };
    let levels = points.len() as f64;
    let better = richer.filter(|richer| richer.is_significantly_better(simple, levels));
    if better.is_none() && simple.fits_within_chance(levels - 1.0) {
        let reason = "it fits within sampling error, and a second coefficient is not significantly better";
        return Some(Choice { model: simple.model, reason, is_poor: false });
    }
    if let Some(richer) = richer
        && richer.fits_within_chance(levels - 2.0)
    {
        let reason = "it fits within sampling error, and no model with one coefficient does as well";
        return Some(Choice { model: richer.model, reason, is_poor: false });
    }
    let closest = better.unwrap_or(simple);
    let reason =
        "no other is significantly closer, but no model fits within sampling error: use each level's own figure";
    Some(Choice { model: closest.model, reason, is_poor: true })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fits(spreads: [f64; 3]) -> [Fit; 4] {
        against_level(&[1, 2, 3].map(|level| Point { level: level as f64, spread: spreads[level - 1], df: 50.0 }))
    }

    #[test]
    fn only_a_chosen_model_that_misses_the_points_is_poor() {
        // A constant passes through equal spreads, so its misfit is 0.
        assert!(fits([1.0, 1.0, 1.0]).iter().all(|fit| !fit.is_poor));
        // No model rises and falls again, so each misses a point by a factor of √10 or more. That is a misfit of at
        // least 2·50·(ln √10)² = 133, and χ² allows 5.99 at most.
        let peaked = fits([1.0, 10.0, 1.0]);
        assert_eq!(peaked.iter().filter(|fit| fit.is_poor).count(), 1);
        assert!(peaked.iter().all(|fit| fit.is_poor == fit.chosen.is_some()));
    }
}

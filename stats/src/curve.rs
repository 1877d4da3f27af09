//! Calibration curves by the generalised least squares of ISO 6143:2001, in which both the amounts and the responses
//! have uncertainties.

use serde::{Deserialize, Serialize};

use crate::Undefined;

/// A curve fits if no point lies further from it than this many of its standard uncertainties.
pub const MAX_GOODNESS_OF_FIT: f64 = 2.0;

const MAX_ITERATIONS: usize = 200;
/// A step of this many standard uncertainties is none.
const CONVERGED: f64 = 1e-7;

/// The analysis function x = G(y), which gives the amount for a response.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Function {
    /// b0 + b1·y
    Linear,
    /// b0 + b1·y + b2·y²
    Quadratic,
    /// b0 + b1·y + b2·y² + b3·y³
    Cubic,
    /// b0 + b1·y^(1 + b2)
    Power,
    /// b0 + b1·exp(b2·y)
    Exponential,
}

impl Function {
    fn parameters(self) -> usize {
        match self {
            Self::Linear => 2,
            Self::Quadratic | Self::Power | Self::Exponential => 3,
            Self::Cubic => 4,
        }
    }

    /// The number of points that ISO 6143 recommends at the least: 3, 5 or 7.
    pub fn least_points(self) -> usize {
        2 * self.parameters() - 1
    }
}

/// A standard: its amount x and the response y to it, with their standard uncertainties.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Point {
    pub x: f64,
    pub u_x: f64,
    pub y: f64,
    pub u_y: f64,
}

/// A fitted analysis function.
///
/// It is held as a function of t = y / `scale`, since powers of an area would cost all digits. The exponential is held
/// as a0 + a1·(exp(a2·t) − 1) / a2, which stays finite for a response that is straight.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Curve {
    function: Function,
    scale: f64,
    a: Vec<f64>,
    /// The upper triangle R, whose RᵀR is the inverse of the covariance of `a`.
    information: Vec<Vec<f64>>,
    /// The sum of the squares of the weighted deviations.
    pub residual_sum: f64,
    /// Γ, the largest weighted deviation of an amount or a response.
    pub goodness_of_fit: f64,
}

/// The function at one response.
struct Local {
    x: f64,
    /// dx/dy
    slope: f64,
    /// dx/da
    gradient: Vec<f64>,
}

impl Curve {
    /// Minimises Σ (x − x̂)² / u²(x) + (y − ŷ)² / u²(y), where x̂ = G(ŷ), by Gauss–Newton steps.
    ///
    /// # Errors
    /// If the points don't determine the function.
    pub fn fit(function: Function, points: &[Point]) -> Result<Self, Undefined> {
        let undetermined = Undefined("the points don't determine such a function");
        let mut curve = Self::chord(function, points).ok_or(undetermined)?;
        let mut adjusted: Vec<f64> = points.iter().map(|point| point.y).collect();
        for _ in 0..MAX_ITERATIONS {
            if curve.step(points, &mut adjusted).ok_or(undetermined)? < CONVERGED {
                return Ok(curve);
            }
        }
        Err(undetermined)
    }

    /// The line through the first and the last point, to start from.
    fn chord(function: Function, points: &[Point]) -> Option<Self> {
        let first = points.iter().min_by(|a, b| a.y.total_cmp(&b.y))?;
        let last = points.iter().max_by(|a, b| a.y.total_cmp(&b.y))?;
        let scale = first.y.abs().max(last.y.abs());
        let slope = (last.x - first.x) / (last.y - first.y);
        let mut a = vec![first.x - slope * first.y, slope * scale];
        a.resize(function.parameters(), 0.0);
        Some(Self { function, scale, a, information: Vec::new(), residual_sum: 0.0, goodness_of_fit: 0.0 })
    }

    /// Moves the parameters and the `adjusted` responses ŷ, and returns by how many standard uncertainties.
    fn step(&mut self, points: &[Point], adjusted: &mut [f64]) -> Option<f64> {
        // With G taken as straight around ŷ, each point is one equation, with u² = u²(x) + G′² · u²(y).
        let mut equations = Vec::with_capacity(points.len());
        let mut shares = Vec::with_capacity(points.len());
        for (point, y) in points.iter().zip(adjusted.iter()) {
            let Local { x, slope, gradient } = self.at(*y);
            let u = point.u_x.hypot(slope * point.u_y);
            let deviation = point.x - x - slope * (point.y - y);
            equations.push(gradient.iter().chain([&deviation]).map(|term| term / u).collect::<Vec<_>>());
            shares.push((point.u_x / u, slope * point.u_y / u));
        }
        let (information, change) = least_squares(&equations, self.a.len())?;
        let mut moved = information.iter().map(|row| dot(row, &change).abs()).fold(0.0, f64::max);
        self.residual_sum = 0.0;
        self.goodness_of_fit = 0.0;
        for (index, (share_x, share_y)) in shares.into_iter().enumerate() {
            let Point { y, u_y, .. } = points[index];
            let residual = equations[index][change.len()] - dot(&equations[index], &change);
            self.residual_sum += residual * residual;
            self.goodness_of_fit = self.goodness_of_fit.max(residual.abs() * share_x.max(share_y.abs()));
            let next = y + u_y * share_y * residual;
            if u_y > 0.0 {
                moved = moved.max((next - adjusted[index]).abs() / u_y);
            }
            adjusted[index] = next;
        }
        for (a, change) in self.a.iter_mut().zip(change) {
            *a += change;
        }
        self.information = information;
        self.residual_sum.is_finite().then_some(moved)
    }

    fn at(&self, y: f64) -> Local {
        let a = &self.a;
        let t = y / self.scale;
        let (x, by_t, gradient) = match self.function {
            Function::Linear | Function::Quadratic | Function::Cubic => {
                let powers: Vec<f64> = (0..a.len()).map(|power| t.powi(power as i32)).collect();
                let by_t = (1..a.len()).map(|power| power as f64 * a[power] * powers[power - 1]).sum();
                (dot(a, &powers), by_t, powers)
            }
            Function::Power => {
                let term = t.powf(1.0 + a[2]);
                (a[0] + a[1] * term, a[1] * (1.0 + a[2]) * term / t, vec![1.0, term, a[1] * term * t.ln()])
            }
            Function::Exponential => {
                let z = a[2] * t;
                // Near zero the quotients lose their digits, and their series take over.
                let (term, by_rate) = if z.abs() < 1e-4 {
                    (t * (1.0 + z / 2.0 + z * z / 6.0), t * t * (0.5 + z / 3.0 + z * z / 8.0))
                } else {
                    (z.exp_m1() / a[2], (z * z.exp() - z.exp_m1()) / (a[2] * a[2]))
                };
                (a[0] + a[1] * term, a[1] * z.exp(), vec![1.0, term, a[1] * by_rate])
            }
        };
        Local { x, slope: by_t / self.scale, gradient }
    }

    /// x = G(y)
    pub fn amount(&self, y: f64) -> f64 {
        self.at(y).x
    }

    /// dx/dy
    pub fn slope(&self, y: f64) -> f64 {
        self.at(y).slope
    }

    /// The standard uncertainty of G(y) that comes from the parameters. That of the response itself is not in it.
    pub fn u_amount(&self, y: f64) -> f64 {
        self.u_along(&self.at(y).gradient)
    }

    /// The response at which the curve gives `x`, sought from one that is `near` it.
    pub fn response(&self, x: f64, near: f64) -> Option<f64> {
        let mut y = near;
        for _ in 0..MAX_ITERATIONS {
            let local = self.at(y);
            let change = (x - local.x) / local.slope;
            y += change;
            if change.abs() <= 1e-12 * self.scale {
                return Some(y);
            }
        }
        None
    }

    /// b0, b1 and so on, as [`Function`] writes them, each with its standard uncertainty.
    pub fn parameters(&self) -> Vec<(f64, f64)> {
        let Self { a, scale, .. } = self;
        let plain = |index: usize, divisor: f64| {
            let mut gradient = vec![0.0; a.len()];
            gradient[index] = divisor.recip();
            (a[index] / divisor, self.u_along(&gradient))
        };
        match self.function {
            Function::Linear | Function::Quadratic | Function::Cubic => {
                (0..a.len()).map(|power| plain(power, scale.powi(power as i32))).collect()
            }
            Function::Power => {
                let divisor = scale.powf(1.0 + a[2]);
                let b1 = a[1] / divisor;
                vec![plain(0, 1.0), (b1, self.u_along(&[0.0, divisor.recip(), -b1 * scale.ln()])), plain(2, 1.0)]
            }
            Function::Exponential => {
                // At a rate of exactly zero, b0 and b1 would be infinite.
                let rate = a[2].abs().max(1e-12).copysign(a[2]);
                let b1 = a[1] / rate;
                vec![
                    (a[0] - b1, self.u_along(&[1.0, -rate.recip(), b1 / rate])),
                    (b1, self.u_along(&[0.0, rate.recip(), -b1 / rate])),
                    (rate / scale, plain(2, *scale).1),
                ]
            }
        }
    }

    /// √(gᵀ·V·g) for a quantity with the `gradient` g, which is the length of the z that solves Rᵀ·z = g.
    fn u_along(&self, gradient: &[f64]) -> f64 {
        let mut z: Vec<f64> = Vec::with_capacity(gradient.len());
        for (column, term) in gradient.iter().enumerate() {
            let known: f64 = z.iter().zip(&self.information).map(|(z, row)| z * row[column]).sum();
            z.push((term - known) / self.information[column][column]);
        }
        dot(&z, &z).sqrt()
    }
}

fn dot(first: &[f64], second: &[f64]) -> f64 {
    first.iter().zip(second).map(|(a, b)| a * b).sum()
}

/// Each equation has the coefficients of the `unknowns`, and then its right side. Returns the triangle R of their QR
/// decomposition, by Givens rotations, and the solution.
fn least_squares(equations: &[Vec<f64>], unknowns: usize) -> Option<(Vec<Vec<f64>>, Vec<f64>)> {
    let mut triangle = vec![vec![0.0_f64; unknowns + 1]; unknowns];
    for equation in equations {
        let mut rest = equation.clone();
        for (column, row) in triangle.iter_mut().enumerate() {
            let length = row[column].hypot(rest[column]);
            if length == 0.0 {
                continue;
            }
            let cos = row[column] / length;
            let sin = rest[column] / length;
            for (upper, lower) in row.iter_mut().zip(&mut rest).skip(column) {
                let rotated = cos * *upper + sin * *lower;
                *lower = cos * *lower - sin * *upper;
                *upper = rotated;
            }
        }
    }
    let mut solution = vec![0.0; unknowns];
    for (column, row) in triangle.iter_mut().enumerate().rev() {
        let length = equations.iter().map(|equation| equation[column].powi(2)).sum::<f64>().sqrt();
        let is_independent = row[column] > 1e-10 * length;
        if !is_independent {
            return None;
        }
        let right_side = row.pop()?;
        solution[column] = (right_side - dot(row, &solution)) / row[column];
    }
    Some((triangle, solution))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn on(function: impl Fn(f64) -> f64) -> Vec<Point> {
        (1..=8).map(|step| f64::from(step) * 1e5).map(|y| Point { x: function(y), u_x: 0.01, y, u_y: 200.0 }).collect()
    }

    #[test]
    fn each_function_is_found_again_from_points_on_it() {
        let cases = [
            (Function::Linear, vec![0.1, 2e-5], on(|y| 0.1 + 2e-5 * y)),
            (Function::Quadratic, vec![0.1, 2e-5, 3e-12], on(|y| 0.1 + 2e-5 * y + 3e-12 * y * y)),
            (Function::Cubic, vec![0.1, 2e-5, 3e-12, 1e-18], on(|y| 0.1 + y * (2e-5 + y * (3e-12 + y * 1e-18)))),
            (Function::Power, vec![0.1, 2e-6, 0.2], on(|y| 0.1 + 2e-6 * y.powf(1.2))),
            (Function::Exponential, vec![-20.0, 21.0, 1e-6], on(|y| -20.0 + 21.0 * (1e-6 * y).exp())),
        ];
        for (function, expected, points) in cases {
            let curve = Curve::fit(function, &points).unwrap();
            for ((found, _), expected) in curve.parameters().into_iter().zip(expected) {
                assert!((found / expected - 1.0).abs() < 1e-7, "{function:?}: {found} is not {expected}");
            }
            assert!(curve.goodness_of_fit < 1e-6);
            assert!((curve.response(points[2].x, 5e5).unwrap() - points[2].y).abs() < 1e-3);
        }
    }

    #[test]
    fn a_straight_response_has_an_exponential_too() {
        let curve = Curve::fit(Function::Exponential, &on(|y| 2e-5 * y)).unwrap();
        assert!((curve.amount(2.5e5) - 5.0).abs() < 1e-9);
        assert!(curve.parameters().iter().all(|(b, u)| b.is_finite() && u.is_finite()));
    }

    #[test]
    fn too_few_levels_give_no_curve() {
        let points = on(|y| y);
        assert!(Curve::fit(Function::Linear, &[]).is_err());
        assert!(Curve::fit(Function::Linear, &[points[0]; 4]).is_err());
        assert!(Curve::fit(Function::Quadratic, &[points[0], points[1], points[0], points[1]]).is_err());
    }
}

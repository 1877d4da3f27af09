//! The input quantities of one run, with their standard uncertainties as far as those are known.

use assayline_schemas::Text;
use assayline_schemas::method::Method;
use assayline_schemas::result::Basis;
use assayline_schemas::run::{Run, StatedUncertainty};
use assayline_schemas::working::Working;
use serde::{Deserialize, Serialize};

use super::Budget;
use super::repeatability::{Origin, repeatability};
use super::working::show_standard;
use crate::calibration::{Calibration, ResponseFactor};
use crate::identify::Signal;
use crate::quantify::convert;

/// What a standard's injections say of one factor, beside its value.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct FactorUncertainty {
    /// Relative, of the certified amount.
    pub(crate) certificate: Option<f64>,
    /// Relative, of the response or of the mean of two.
    pub(crate) response: Option<f64>,
    /// The certified amount times the share of a full loop that was injected.
    pub(crate) injected: f64,
}

impl FactorUncertainty {
    /// Of one injection. `certificate` is relative.
    pub(crate) fn of(
        factor: &ResponseFactor,
        certificate: Option<f64>,
        pressure: f64,
        signal: &Signal<'_>,
        (run, method): (&Run, &Method),
        working: &Working,
    ) -> Self {
        let injected = factor.certified * pressure;
        let response = repeatability(signal, factor.basis, injected, method, run.time);
        show_standard(&factor.component, certificate, response, working);
        Self { certificate, response: response.map(|(relative, _)| relative), injected }
    }

    /// Of the mean of two injections. They share the certificate, which need come with only one of them.
    ///
    /// If their relative `difference` is more than the repeatability allows, it is the better evidence of that.
    pub(crate) fn of_mean(first: Option<&Self>, second: Option<&Self>, difference: f64) -> Option<Self> {
        let (first, second) = (first.or(second)?, second.or(first)?);
        let of_responses = |(a, b): (f64, f64)| {
            let u_difference = a.hypot(b);
            if difference > 2.0 * u_difference { difference / 2.0 } else { u_difference / 2.0 }
        };
        Some(Self {
            certificate: second.certificate.or(first.certificate),
            response: first.response.zip(second.response).map(of_responses),
            injected: first.injected.midpoint(second.injected),
        })
    }
}

/// The kinds of input, in the order in which a budget lists them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Source {
    GivenValue,
    Certificate,
    StandardResponse,
    Curve,
    BorrowedFactor,
    SampleResponse,
    CalorificValue,
    SummationFactor,
    Constant,
}

pub(super) struct Input {
    pub(super) source: Source,
    /// A component's id, or the name of an unknown peak or a constant.
    pub(super) name: Text,
    channel: Option<Text>,
    /// Relative for a certificate, a response or a factor, and else absolute. `None` if it is not known.
    pub(super) u: Option<f64>,
    pub(super) origin: Option<Origin>,
}

/// Where no uncertainty comes with the values or the calibration, it stays empty, and so do all budgets.
pub(crate) struct Inputs<'a> {
    run: &'a Run,
    method: &'a Method,
    is_wanted: bool,
    pub(super) list: Vec<Input>,
    /// Two places in `list`, and the coefficient of their correlation. All others are independent.
    correlations: Vec<(usize, usize, f64)>,
}

impl<'a> Inputs<'a> {
    fn new(run: &'a Run, method: &'a Method, is_wanted: bool) -> Self {
        Self { run, method, is_wanted, list: Vec::new(), correlations: Vec::new() }
    }

    pub(crate) fn of_peaks(run: &'a Run, method: &'a Method, calibration: &Calibration) -> Self {
        Self::new(run, method, calibration.factors().any(|factor| factor.uncertainty.is_some()))
    }

    pub(crate) fn of_values(run: &'a Run, method: &'a Method) -> Self {
        let stated = run.uncertainty.read(method).unwrap_or_default();
        let mut inputs = Self::new(run, method, !stated.is_empty());
        for StatedUncertainty { component, u, .. } in &stated {
            let u = convert(*u, component, run, method).ok();
            inputs.list.push(Input {
                source: Source::GivenValue,
                name: component.clone(),
                channel: None,
                u,
                origin: None,
            });
        }
        for (first, entry) in stated.iter().enumerate() {
            for (other, coefficient) in &entry.correlations {
                let Some(second) = stated.iter().position(|entry| entry.component == *other) else { continue };
                let is_counted =
                    second < first && stated[second].correlations.iter().any(|(id, _)| *id == entry.component);
                if first != second && !is_counted {
                    inputs.correlations.push((first, second, *coefficient));
                }
            }
        }
        inputs
    }

    pub(crate) fn is_wanted(&self) -> bool {
        self.is_wanted
    }

    /// The budget of the input itself. One that is listed already keeps the uncertainty that it has.
    pub(crate) fn input(&mut self, source: Source, name: &Text, channel: Option<&Text>, u: Option<f64>) -> Budget {
        if !self.is_wanted {
            return Budget::default();
        }
        let is_same = |input: &Input| (input.source, &input.name, input.channel.as_ref()) == (source, name, channel);
        let index = self.list.iter().position(is_same).unwrap_or_else(|| {
            self.list.push(Input { source, name: name.clone(), channel: channel.cloned(), u, origin: None });
            self.list.len() - 1
        });
        // An unknown one gets a part all the same, so that each figure that rests on it shows that.
        Budget::of_input(index, self.list[index].u.unwrap_or(1.0))
    }

    /// The relative budget of a factor, which is a certified amount over a response.
    pub(crate) fn factor(&mut self, factor: &ResponseFactor) -> Budget {
        let known = factor.uncertainty.as_deref();
        let id = &factor.component;
        let mut budget = self.input(Source::Certificate, id, None, known.and_then(|known| known.certificate));
        if let Some(known) = known {
            budget.add(-1.0, &self.input(Source::StandardResponse, id, factor.channel.as_ref(), known.response));
        }
        budget
    }

    /// The relative budget of a response of this run. `level` is the amount that it stands for, as it was injected.
    pub(crate) fn response(&mut self, signal: &Signal<'_>, basis: Basis, level: f64) -> Budget {
        if !self.is_wanted {
            return Budget::default();
        }
        let known = repeatability(signal, basis, level, self.method, self.run.time);
        let count_before = self.list.len();
        let budget = self.input(Source::SampleResponse, &name_of(signal), signal.channel, known.map(|(u, _)| u));
        if let Some(added) = self.list.get_mut(count_before) {
            added.origin = known.map(|(_, origin)| origin);
        }
        budget
    }

    /// The budget of an `amount` that is in proportion to a factor and a response.
    pub(crate) fn by_factor(&mut self, factor: &ResponseFactor, signal: &Signal<'_>, amount: f64) -> Budget {
        if !self.is_wanted {
            return Budget::default();
        }
        let mut relative = self.factor(factor);
        relative.add(1.0, &self.response(signal, factor.basis, amount));
        relative.times(amount)
    }

    /// The relative budget of how far the true factor of a peak lies from the one that it takes from other components.
    pub(crate) fn borrowed_factor(&mut self, signal: &Signal<'_>) -> Budget {
        if !self.is_wanted {
            return Budget::default();
        }
        let stated = self.method.uncertainty.borrowed_factor_percent.map(|percent| (percent.0, Origin::Stated));
        // The factors of a channel may lie anywhere in a range of this width (JCGM 100, 4.3.7).
        let equimolar = self.method.checks.equimolar_response.as_ref();
        let by_range = equimolar.map(|check| (check.percent.0 / 12f64.sqrt(), Origin::EquimolarLimit));
        // The formula for the heavies is part of what the method defines them to be.
        let by_definition = self.method.heavies.as_ref().map(|_| (0.0, Origin::Definition));
        let known = stated.or(by_range).or(by_definition);
        let u = known.map(|(percent, _)| percent / 100.0);
        let budget = self.input(Source::BorrowedFactor, &name_of(signal), signal.channel, u);
        if let Some(added) = self.list.last_mut() {
            added.origin = known.map(|(_, origin)| origin);
        }
        budget
    }

    /// The inputs that move the figure.
    pub(super) fn behind<'s>(&'s self, budget: &'s Budget) -> impl Iterator<Item = &'s Input> {
        self.list.iter().enumerate().filter(|(index, _)| budget.part(*index) != 0.0).map(|(_, input)| input)
    }

    /// The standard uncertainty of a figure, if those of all its inputs are known.
    pub(crate) fn u(&self, budget: &Budget) -> Option<f64> {
        if self.behind(budget).any(|input| input.u.is_none()) {
            return None;
        }
        Some(self.u_from(budget, |_| true).unwrap_or(0.0)).filter(|u| u.is_finite())
    }

    /// u² = Σ c²·u² + 2 · Σ r·c·u·c′·u′ over the inputs that `count`. `None` if none of them moves the figure.
    pub(super) fn u_from(&self, budget: &Budget, counts: impl Fn(&Input) -> bool) -> Option<f64> {
        let part = |index: usize| if counts(&self.list[index]) { budget.part(index) } else { 0.0 };
        let squares: f64 = (0..self.list.len()).map(|index| part(index).powi(2)).sum();
        let products: f64 = self.correlations.iter().map(|(first, second, r)| r * part(*first) * part(*second)).sum();
        (squares != 0.0).then(|| (squares + 2.0 * products).abs().sqrt())
    }
}

fn name_of(signal: &Signal<'_>) -> Text {
    signal.id.clone().unwrap_or_else(|| smol_str::format_smolstr!("peak {}", signal.index + 1))
}

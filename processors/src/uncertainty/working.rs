//! Budgets in words, for `explain`.

use assayline_schemas::Text;
use assayline_schemas::decimal::Figure;
use assayline_schemas::run::Run;
use assayline_schemas::wording::{listed, named};
use assayline_schemas::working::{Phase, Step, Working};

use super::inputs::Input;
use super::repeatability::Origin;
use super::{Budget, Inputs, Source};

impl Source {
    fn name(self) -> &'static str {
        match self {
            Self::GivenValue => "given values",
            Self::Certificate => "certificate",
            Self::StandardResponse => "standard's repeatability",
            Self::Curve => "calibration curve",
            Self::BorrowedFactor => "borrowed factor",
            Self::SampleResponse => "sample's repeatability",
            Self::CalorificValue => "tabled calorific values",
            Self::SummationFactor => "summation factors",
            Self::Constant => "other constants",
        }
    }

    /// What is not known of the inputs with these `names`, and how to supply it.
    fn lack(self, names: &str) -> String {
        match self {
            Self::GivenValue => format!("the run's `uncertainty` lacks {names}"),
            Self::Certificate => format!("the `uncertainty` of the calibration's certificate lacks {names}"),
            Self::StandardResponse | Self::SampleResponse => format!(
                "the {} is not known for {names} (set the method's `uncertainty.repeatability_percent`)",
                self.name()
            ),
            Self::Curve => format!("no calibration curve holds for {names}"),
            Self::BorrowedFactor => {
                format!("the standard lacks {names} (set the method's `uncertainty.borrowed_factor_percent`)")
            }
            Self::CalorificValue | Self::SummationFactor | Self::Constant => {
                format!("ISO 6976 has no data for {names}")
            }
        }
    }
}

fn relative(name: &str, u: Option<f64>, origin: Option<Origin>) -> String {
    let Some(u) = u else { return format!("{name} not known") };
    let origin = match origin {
        None => "",
        Some(Origin::Peak) => " (as the peak states)",
        Some(Origin::Stated) => " (as the method states)",
        Some(Origin::LimitR) => " (r / 2.8)",
        Some(Origin::RepeatAreasLimit) => " (the limit for repeat areas / 2.8)",
        Some(Origin::EquimolarLimit) => " (the limit for equimolar response / √12)",
        Some(Origin::Definition) => " (the method's formula is taken as exact)",
    };
    format!("{name} {:.3} %{origin}", Figure(100.0 * u))
}

/// For a run that came with no uncertainty at all.
pub(crate) fn show_none(run: &Run, working: &Working) {
    working.show(|| {
        let lack = if run.values.is_empty() {
            "the calibration has no `uncertainty` beside its `standard`"
        } else {
            "the run has no `uncertainty` beside its `values`"
        };
        Step::new(Phase::Uncertainty, format!("none is given, since {lack}"))
    });
}

pub(super) fn show_standard(id: &Text, certificate: Option<f64>, response: Option<(f64, Origin)>, working: &Working) {
    working.show(|| {
        let (u, origin) = response.unzip();
        let parts = [relative("certificate", certificate, None), relative("repeatability of one injection", u, origin)];
        Step::new(Phase::Uncertainty, parts.join(", ")).on(id)
    });
}

/// One step for each component, with the relative uncertainties of its inputs.
pub(super) fn show_inputs(inputs: &Inputs<'_>, working: &Working) {
    let relative_ones =
        || inputs.list.iter().filter(|input| ![Source::GivenValue, Source::Curve].contains(&input.source));
    if !working.is_kept() {
        return;
    }
    let mut shown: Vec<&Text> = Vec::new();
    for Input { name, .. } in relative_ones() {
        if shown.contains(&name) {
            continue;
        }
        shown.push(name);
        let of_name = relative_ones().filter(|input| input.name == *name);
        let parts: Vec<String> = of_name.map(|input| relative(input.source.name(), input.u, input.origin)).collect();
        working.show(|| Step::new(Phase::Uncertainty, format!("inputs: {}", parts.join(", "))).on(name));
    }
}

/// The standard uncertainty of a figure with its parts by their source, or else what is lacking for it.
pub(crate) fn show_budget(
    component: Option<&Text>,
    symbol: &str,
    unit: &str,
    budget: &Budget,
    inputs: &Inputs<'_>,
    working: &Working,
) {
    working.show(|| {
        let mut sources: Vec<Source> = inputs.behind(budget).map(|input| input.source).collect();
        sources.sort();
        sources.dedup();
        let text = match inputs.u(budget) {
            Some(u) => {
                let sum = format!("{symbol} = {:.3} {unit}", Figure(u));
                format!("{}{}", sum.trim_end(), parts(component, &sources, budget, inputs))
            }
            None => format!("no {symbol}, since {}", lacks(&sources, budget, inputs)),
        };
        Step { component: component.cloned(), ..Step::new(Phase::Uncertainty, text) }
    });
}

fn parts(component: Option<&Text>, sources: &[Source], budget: &Budget, inputs: &Inputs<'_>) -> String {
    let mut text = String::new();
    for source in sources {
        let u = inputs.u_from(budget, |input| input.source == *source).unwrap_or(0.0);
        text += &format!("{} {} {:.3}", if text.is_empty() { ":" } else { "," }, source.name(), Figure(u));
    }
    let has_inputs_itself = inputs.behind(budget).any(|input| Some(&input.name) == component);
    if has_inputs_itself && let Some(u) = inputs.u_from(budget, |input| Some(&input.name) != component) {
        text += &format!("; in these, other components {:.3}", Figure(u));
    }
    text
}

fn lacks(sources: &[Source], budget: &Budget, inputs: &Inputs<'_>) -> String {
    let mut lacks = Vec::new();
    for source in sources {
        let unknown = inputs.behind(budget).filter(|input| input.source == *source && input.u.is_none());
        let names: Vec<Text> = unknown.map(|input| named(&input.name)).collect();
        if !names.is_empty() {
            lacks.push(source.lack(&listed(names)));
        }
    }
    if lacks.is_empty() { "it comes out beyond any number".to_owned() } else { lacks.join("; ") }
}

//! The standard uncertainty of each amount, by the law of propagation (JCGM 100, 5.1 and 5.2; ISO 6974-2).
//!
//! Each formula that makes an amount also makes its [`Budget`], which says how far each of the [`Inputs`] moves it.
//! Amounts that share an input are thus correlated, and normalising, totals and the gas properties need no matrix.

mod budget;
mod inputs;
mod repeatability;
mod working;

use assayline_schemas::Text;
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;

pub(crate) use self::budget::Budget;
pub(crate) use self::inputs::{FactorUncertainty, Inputs, Source};
pub(crate) use self::working::{show_budget, show_none};
use crate::quantify::mg_m3_per_ppmv;

/// The budget of each amount of a run, with the inputs that they refer to.
pub(crate) struct Budgets<'a> {
    pub(crate) inputs: Inputs<'a>,
    pub(crate) by_component: Vec<(Text, Budget)>,
}

impl Budgets<'_> {
    /// Gives each amount whose inputs are all known its uncertainty.
    pub(crate) fn attach(&self, method: &Method, result: &mut RunResult) {
        working::show_inputs(&self.inputs, &result.working);
        for amount in &mut result.results {
            let Some((id, budget)) = self.by_component.iter().find(|(id, _)| *id == amount.component) else { continue };
            show_budget(Some(id), "u", &amount.unit, budget, &self.inputs, &result.working);
            let Some(u) = self.inputs.u(budget) else { continue };
            amount.u = Some(u);
            amount.u_repeatability = self.inputs.u_from(budget, |input| input.source == Source::SampleResponse);
            amount.u_mg_m3 = mg_m3_per_ppmv(id, method).map(|per_ppmv| u * per_ppmv);
        }
    }
}

//! The uncertainties of the gas properties (ISO 6976:2016, Annex B): from the composition, and from the tabled data.

use assayline_schemas::Text;
use assayline_schemas::method::PropertiesRules;
use assayline_schemas::result::{Properties, PropertyUncertainties, RunResult};

use super::{AIR_COMPRESSION, AIR_MOLAR_MASS, TABLES, compounds};
use crate::quantify::GAS_CONSTANT;
use crate::uncertainty::{Budget, Budgets, Inputs, Source, show_budget};

const U_GAS_CONSTANT: f64 = 0.000_007_5;
const U_AIR_MOLAR_MASS: f64 = 0.000_17;
const U_AIR_COMPRESSION: f64 = 0.000_015;
const U_ATOMIC_MASSES: [(&str, f64); 5] =
    [("C", 0.000_4), ("H", 0.000_035), ("N", 0.000_1), ("O", 0.000_15), ("S", 0.002_5)];

/// The budgets of the sums over the components that all properties are made of.
#[derive(Default)]
struct SumBudgets {
    /// Σ x·M
    molar_mass: Budget,
    /// Σ x·s
    summation: Budget,
    /// Σ x·Hc
    gross: Budget,
    /// Σ x·Hc − L · Σ x·b / 2
    net: Budget,
    /// Σ x·s itself.
    summation_value: f64,
}

fn constant(name: &'static str, u: f64, inputs: &mut Inputs<'_>) -> Budget {
    inputs.input(Source::Constant, &Text::new_static(name), None, Some(u))
}

/// Each component's mole fraction x, with its budget.
///
/// Values that add up to 100 count as they are, as in the standard's examples. Others were normalised for the
/// properties, which correlates them.
fn fractions(
    by_component: Vec<(Text, Budget)>,
    is_normalised_here: bool,
    result: &RunResult,
) -> Vec<(Text, f64, Budget)> {
    let total: f64 = result.results.iter().filter_map(|amount| amount.value).sum();
    let of_total = Budget::sum(by_component.iter().map(|(_, budget)| (1.0, budget)));
    let mut fractions = Vec::with_capacity(by_component.len());
    for (id, mut budget) in by_component {
        let fraction = result.amount(&id).and_then(|amount| amount.value).unwrap_or(0.0) / total;
        if is_normalised_here {
            budget.add(-fraction, &of_total);
        }
        fractions.push((id, fraction, budget.times(total.recip())));
    }
    fractions
}

fn sums(fractions: &[(Text, f64, Budget)], rules: &PropertiesRules, inputs: &mut Inputs<'_>) -> Option<SumBudgets> {
    let water = TABLES.get("water")?;
    let vaporisation = water.gross[rules.combustion_c.index];
    let mut sums = SumBudgets::default();
    // Of each element, in a mole of the gas. Molar masses are correlated through the atomic masses.
    let mut atoms = [0.0; 5];
    for (id, fraction, of_fraction) in fractions {
        for (compound, share) in compounds(id, rules) {
            let x = fraction * share;
            // Only a component that is given as 0 can lack data here.
            let Some(constants) = TABLES.get(compound.as_str()) else { continue };
            let formula = constants.formula;
            let summation = *constants.summation.get(rules.metering_c.index)?;
            let gross = constants.gross[rules.combustion_c.index];
            sums.summation_value += x * summation;
            sums.molar_mass.add(share * formula.molar_mass, of_fraction);
            sums.summation.add(share * summation, of_fraction);
            sums.gross.add(share * gross, of_fraction);
            sums.net.add(share * (gross - vaporisation * f64::from(formula.hydrogen) / 2.0), of_fraction);

            sums.summation.add(x, &inputs.input(Source::SummationFactor, compound, None, Some(constants.u_summation)));
            let of_gross = inputs.input(Source::CalorificValue, compound, None, Some(constants.u_gross));
            sums.gross.add(x, &of_gross);
            sums.net.add(x, &of_gross);
            let [carbon, hydrogen, sulfur] = [formula.carbon, formula.hydrogen, formula.sulfur].map(f64::from);
            for (sum, count) in atoms.iter_mut().zip([carbon, hydrogen, constants.nitrogen, constants.oxygen, sulfur]) {
                *sum += x * count;
            }
        }
    }
    for ((element, u), count) in U_ATOMIC_MASSES.into_iter().zip(atoms) {
        sums.molar_mass.add(count, &constant(element, u, inputs));
    }
    let [_, hydrogen, ..] = atoms;
    sums.net.add(-hydrogen / 2.0, &constant("L", water.u_gross, inputs));
    Some(sums)
}

/// Gives the result's properties their uncertainties, if those of all components are known.
pub(super) fn attach(budgets: Budgets<'_>, is_normalised_here: bool, rules: &PropertiesRules, result: &mut RunResult) {
    let Budgets { mut inputs, mut by_component } = budgets;
    // A value of 0 with no uncertainty says that the component is absent.
    let is_zero = |id: &Text| result.amount(id).is_some_and(|amount| amount.value == Some(0.0));
    by_component.retain(|(id, budget)| !is_zero(id) || inputs.u(budget).is_some());
    let fractions = fractions(by_component, is_normalised_here, result);
    let Some(gas) = result.properties else { return };
    let uncertainty =
        sums(&fractions, rules, &mut inputs).and_then(|sums| propagate(&sums, &gas, rules, &mut inputs, result));
    result.properties = Some(Properties { uncertainty, ..gas });
}

fn propagate(
    sums: &SumBudgets,
    gas: &Properties,
    rules: &PropertiesRules,
    inputs: &mut Inputs<'_>,
    result: &RunResult,
) -> Option<PropertyUncertainties> {
    let molar_volume = gas.molar_mass / gas.density_kg_m3;
    // These four are relative.
    let molar_mass = sums.molar_mass.clone().times(gas.molar_mass.recip());
    // Z = 1 − (Σ x·s)²
    let compression = sums.summation.clone().times(-2.0 * sums.summation_value / gas.compression_factor);
    // V = Z·R·T / p
    let volume = Budget::sum([(1.0, &compression), (GAS_CONSTANT.recip(), &constant("R", U_GAS_CONSTANT, inputs))]);
    // G = (M / M_air) · (Z_air / Z)
    let relative_density = Budget::sum([
        (1.0, &molar_mass),
        (-AIR_MOLAR_MASS.recip(), &constant("M_air", U_AIR_MOLAR_MASS, inputs)),
        (AIR_COMPRESSION.get(rules.metering_c.index)?.recip(), &constant("Z_air", U_AIR_COMPRESSION, inputs)),
        (-1.0, &compression),
    ]);
    // H / V
    let by_volume = |molar: &Budget, value: f64| Budget::sum([(molar_volume.recip(), molar), (-value, &volume)]);
    // (H / V) / √G
    let wobbe = |by_volume: &Budget, value: f64| {
        Budget::sum([(gas.relative_density.sqrt().recip(), by_volume), (-value / 2.0, &relative_density)])
    };
    let gross = by_volume(&sums.gross, gas.gross_mj_m3);
    let net = by_volume(&sums.net, gas.net_mj_m3);
    let gross_by_mass = Budget::sum([(gas.molar_mass.recip(), &sums.gross), (-gas.gross_mj_kg, &molar_mass)]);
    let shown = |symbol: &str, unit: &str, budget: &Budget| {
        show_budget(None, symbol, unit, budget, inputs, &result.working);
        inputs.u(budget)
    };
    Some(PropertyUncertainties {
        u_gross_mj_m3: shown("u(gross)", "MJ/m³", &gross)?,
        u_net_mj_m3: shown("u(net)", "MJ/m³", &net)?,
        u_wobbe_mj_m3: shown("u(Wobbe index)", "MJ/m³", &wobbe(&gross, gas.wobbe_mj_m3))?,
        u_density_kg_m3: shown("u(density)", "kg/m³", &by_volume(&sums.molar_mass, gas.density_kg_m3))?,
        u_relative_density: shown("u(relative density)", "", &relative_density.clone().times(gas.relative_density))?,
        u_net_wobbe_mj_m3: inputs.u(&wobbe(&net, gas.net_wobbe_mj_m3))?,
        u_gross_kj_mol: inputs.u(&sums.gross)?,
        u_gross_mj_kg: inputs.u(&gross_by_mass)?,
    })
}

//! Calorific value, density and Wobbe index of a natural gas, by ISO 6976:2016.

mod uncertainty;

use std::sync::LazyLock;

use assayline_schemas::Text;
use assayline_schemas::component::{self, Formula};
use assayline_schemas::decimal::{Figure, agree};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{Closure, Method, PropertiesRules};
use assayline_schemas::result::{Properties, RunResult};
use assayline_schemas::run::Run;
use assayline_schemas::wording::{listed, named};
use assayline_schemas::working::{Phase, Step, Working};
use foldhash::HashMap;

use crate::figures::beside;
use crate::quantify::{GAS_CONSTANT, counted_twice};
use crate::uncertainty::Budgets;

const PRESSURE_KPA: f64 = 101.325;
const AIR_MOLAR_MASS: f64 = 28.965_46;
/// At 0, 15, 15.55 and 20 °C.
const AIR_COMPRESSION: [f64; 4] = [0.999_419, 0.999_595, 0.999_601, 0.999_645];
/// Below this the standard's formula for Z does not hold.
const MIN_COMPRESSION: f64 = 0.9;
/// A total this near 100 is off by rounding alone.
const ROUNDING_OF_TOTAL: f64 = 0.05;

struct Constants {
    formula: Formula,
    /// The summation factor s, at each metering temperature.
    summation: [f64; 4],
    /// The gross calorific value Hc in kJ/mol, at each combustion temperature.
    gross: [f64; 5],
    u_summation: f64,
    u_gross: f64,
    /// Atoms in a molecule.
    nitrogen: f64,
    oxygen: f64,
}

static TABLES: LazyLock<HashMap<&'static str, Constants>> = LazyLock::new(|| {
    let row = |line: &'static str| {
        let (id, figures) = line.split_once(' ')?;
        let figures: Vec<f64> = figures.split(' ').map(|figure| figure.parse().ok()).collect::<Option<_>>()?;
        let (&summation, rest) = figures.split_first_chunk()?;
        let (&gross, rest) = rest.split_first_chunk()?;
        let [u_summation, u_gross, nitrogen, oxygen] = rest.try_into().ok()?;
        let formula = component::find(id)?.formula?;
        Some((id, Constants { formula, summation, gross, u_summation, u_gross, nitrogen, oxygen }))
    };
    include_str!("../data/iso6976.txt").lines().filter_map(row).collect()
});

/// Sums over the components, each weighted by its amount.
#[derive(Default)]
struct Sums {
    amount: f64,
    molar_mass: f64,
    summation: f64,
    gross: f64,
    hydrogen: f64,
}

impl Sums {
    /// Returns `None` if the standard has no data for the component.
    fn add(&mut self, id: &str, amount: f64, rules: &PropertiesRules) -> Option<()> {
        let constants = TABLES.get(id)?;
        self.amount += amount;
        self.molar_mass += amount * constants.formula.molar_mass;
        self.summation += amount * constants.summation.get(rules.metering_c.index)?;
        self.gross += amount * constants.gross[rules.combustion_c.index];
        self.hydrogen += amount * f64::from(constants.formula.hydrogen);
        Some(())
    }

    fn properties(&self, rules: &PropertiesRules, working: &Working) -> Option<Properties> {
        // M = Σ x·M
        let molar_mass = self.molar_mass / self.amount;
        // Z = 1 − (Σ x·s)²
        let compression = 1.0 - (self.summation / self.amount).powi(2);
        let gross = self.gross / self.amount;
        let vaporisation = TABLES.get("water")?.gross[rules.combustion_c.index];
        // Net = Σ x·Hc − L · Σ x·b / 2, where b counts hydrogen atoms and L is the heat of vaporisation of water.
        let net = gross - vaporisation * self.hydrogen / self.amount / 2.0;
        // V = Z·R·T / p
        let molar_volume = compression * GAS_CONSTANT * rules.metering_c.kelvin() / PRESSURE_KPA;
        let air = *AIR_COMPRESSION.get(rules.metering_c.index)?;
        // G = (M / M_air) · (Z_air / Z)
        let relative_density = (molar_mass / AIR_MOLAR_MASS) * (air / compression);
        let properties = Properties {
            gross_mj_m3: gross / molar_volume,
            net_mj_m3: net / molar_volume,
            wobbe_mj_m3: gross / molar_volume / relative_density.sqrt(),
            net_wobbe_mj_m3: net / molar_volume / relative_density.sqrt(),
            gross_kj_mol: gross,
            gross_mj_kg: gross / molar_mass,
            density_kg_m3: molar_mass / molar_volume,
            relative_density,
            compression_factor: compression,
            molar_mass,
            combustion_c: rules.combustion_c.celsius(),
            metering_c: rules.metering_c.celsius(),
            pressure_kpa: PRESSURE_KPA,
            uncertainty: None,
        };
        let [m, s, z, hg, hn, v, g] =
            [molar_mass, self.summation / self.amount, compression, gross, net, molar_volume, relative_density]
                .map(Figure);
        let show = |formula: std::fmt::Arguments<'_>, value: f64, unit: &str| {
            let text = || format!("{formula} = {:.9}{unit}", Figure(value));
            working.show(|| Step::new(Phase::Properties, text()).clause(&Some("ISO 6976".into())));
        };
        show(format_args!("molar mass M = Σ x·M"), molar_mass, " kg/kmol");
        show(format_args!("Z = 1 − (Σ x·s)² = 1 − {s:.9}²"), compression, "");
        show(
            format_args!(
                "V = Z·R·T / p = {z:.9} · {GAS_CONSTANT} · {} / {PRESSURE_KPA}",
                Figure(rules.metering_c.kelvin())
            ),
            molar_volume,
            " m³/kmol",
        );
        show(
            format_args!("gross, at {} °C: Σ x·Hc / V = {hg:.9} / {v:.9}", properties.combustion_c),
            properties.gross_mj_m3,
            " MJ/m³",
        );
        show(format_args!("net: (Σ x·Hc − L · Σ x·b / 2) / V = {hn:.9} / {v:.9}"), properties.net_mj_m3, " MJ/m³");
        show(format_args!("density M / V = {m:.9} / {v:.9}"), properties.density_kg_m3, " kg/m³");
        show(
            format_args!(
                "relative density G = (M / M_air) · (Z_air / Z) = ({m:.9} / {AIR_MOLAR_MASS}) · ({air} / {z:.9})"
            ),
            relative_density,
            "",
        );
        show(
            format_args!("Wobbe index: gross / √G = {:.9} / √{g:.9}", Figure(properties.gross_mj_m3)),
            properties.wobbe_mj_m3,
            " MJ/m³",
        );
        (compression > MIN_COMPRESSION).then_some(properties)
    }
}

/// Gives a valid, full composition its properties, or a note on why it has none.
pub(crate) fn attach(run: &Run, method: &Method, budgets: Option<Budgets<'_>>, result: &mut RunResult) {
    let Some((rules, composition)) = method.properties.as_ref().zip(method.composition.as_ref()) else { return };
    let total: f64 = result.results.iter().filter_map(|amount| amount.value).sum();
    let is_full = composition.closure != Closure::Partial && agree(total, 100.0, composition.total_within.0);
    if !(is_full && result.is_valid() && run.kind.is_measurement()) {
        return;
    }
    let note = |message: String| Finding::note(Code::Properties, message);
    match compute(rules, method, result) {
        Ok(properties) => result.properties = Some(properties),
        Err(reason) => return result.flag(note(format!("no gas properties: {reason}"))),
    }
    let is_normalised_here = !agree(total, 100.0, ROUNDING_OF_TOTAL);
    if let Some(budgets) = budgets {
        uncertainty::attach(budgets, is_normalised_here, rules, result);
    }
    if is_normalised_here {
        result.flag(note(format!(
            "the values add up to {}; the gas properties are of the composition normalised to 100",
            beside(total, 100.0, 2)
        )));
    }
}

/// The compounds that a component is counted as, each with its share.
fn compounds<'a>(id: &'a Text, rules: &'a PropertiesRules) -> impl Iterator<Item = (&'a Text, f64)> {
    let mixture = rules.count_as.get(id);
    let itself = mixture.is_none().then_some((id, 1.0));
    mixture.into_iter().flatten().map(|(id, fraction)| (id, fraction.0)).chain(itself)
}

/// In MJ/m³, of a whole gas, if the method and the standard give one.
pub(crate) fn gross_calorific_value(amounts: &[(&Text, f64)], method: &Method) -> Option<f64> {
    let rules = method.properties.as_ref()?;
    let mut sums = Sums::default();
    for (id, amount) in amounts {
        for (compound, share) in compounds(id, rules) {
            sums.add(compound, amount * share, rules)?;
        }
    }
    Some(sums.properties(rules, &Working::default())?.gross_mj_m3)
}

fn compute(rules: &PropertiesRules, method: &Method, result: &RunResult) -> Result<Properties, String> {
    if result.acid_gas_free {
        return Err("the sample was scrubbed, so this is not the composition of the gas".to_owned());
    }
    let lacks_component = result
        .findings
        .iter()
        .any(|finding| matches!(finding.code, Code::Incomplete | Code::NotCalibrated | Code::MissingChannel));
    if lacks_component {
        return Err("a component is missing from the composition".to_owned());
    }
    if result.has_finding(Code::AmbiguousPeak) && counted_twice(result, method).is_some() {
        return Err("a component may be counted twice".to_owned());
    }
    let mut sums = Sums::default();
    for amount in &result.results {
        let Some(value) = amount.value.filter(|value| *value != 0.0) else { continue };
        let no_data = || {
            format!(
                "ISO 6976 has no data for {}; the method's `count_as` can say what to count it as",
                named(&amount.component)
            )
        };
        if let Some(mixture) = rules.count_as.get(&amount.component) {
            result.working.show(|| {
                let parts = listed(mixture.iter().map(|(id, fraction)| format!("{} {}", fraction.0, named(id))));
                Step::new(Phase::Properties, format!("counted as {parts}")).on(&amount.component)
            });
            for (id, fraction) in mixture {
                sums.add(id, value * fraction.0, rules).ok_or_else(no_data)?;
            }
        } else {
            sums.add(&amount.component, value, rules).ok_or_else(no_data)?;
        }
    }
    sums.properties(rules, &result.working)
        .ok_or_else(|| format!("ISO 6976 holds only for a compression factor above {MIN_COMPRESSION}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_of_the_tables_is_a_known_compound() {
        assert_eq!(TABLES.len(), 60);
    }
}

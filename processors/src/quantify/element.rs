//! Quantification by the response of single elements (ASTM D6968, clause 10).

use assayline_schemas::Text;
use assayline_schemas::decimal::{Figure, agree};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::{Component, Element, Method, Quantifier};
use assayline_schemas::result::{Basis, RunResult};
use assayline_schemas::run::Reading;
use assayline_schemas::wording::{listed, named};
use assayline_schemas::working::{Phase, Step, Working};

use super::groups::Group;
use super::{Line, leave_out, response};
use crate::calibration::{Calibration, ResponseFactor};
use crate::identify::{Chromatogram, Signal};
use crate::uncertainty::{Budget, Inputs};

pub(crate) const TOTAL_SULFUR: &str = "total-sulfur";
pub(super) const TOTAL_CARBON: &str = "total-carbon";
pub(super) const UNKNOWN_SULFUR: &str = "unknown-sulfur";
pub(super) const UNKNOWN_CARBON: &str = "unknown-carbon";

/// Every peak must be on one of the method's channels, because the channel says which element its area measures.
pub(crate) fn check_channels(peaks: &Chromatogram<'_>, method: &Method) -> Result<(), Finding> {
    if method.quantification.kind != Quantifier::ElementResponse {
        return Ok(());
    }
    let Some(signal) = peaks.signals.iter().find(|signal| signal.is_detected() && signal.element.is_none()) else {
        return Ok(());
    };
    let channels = listed(method.quantification.channels.iter().map(|channel| &channel.name));
    let message =
        format!("{} is on none of the method's channels; set its `channel` to one of {channels}", signal.label());
    Err(Finding::fail(Code::MissingData, message))
}

/// An amount of one element's atoms.
#[derive(Default)]
struct Atoms {
    amount: f64,
    budget: Budget,
}

impl Atoms {
    fn add(&mut self, times: f64, amount: f64, budget: &Budget) {
        self.amount += amount * times;
        self.budget.add(times, budget);
    }
}

/// The amounts so far, and the atoms in them.
struct Tally<'a> {
    method: &'a Method,
    lines: Vec<Line<'a>>,
    sulfur: Atoms,
    carbon: Atoms,
    working: Working,
}

impl<'a> Tally<'a> {
    fn show(&self, id: &Text, text: impl FnOnce() -> String) {
        self.working.show(|| Step::new(Phase::Amount, text()).on(id).clause(&self.method.quantification.clause));
    }

    /// C = A · F / L (10.1), where `found` is A · F; the totals are Σ L · C (10.2, 10.3).
    fn add_compound(&mut self, compound: &'a Component, element: Element, found: &Atoms) {
        let atoms = f64::from(compound.atoms(element));
        let amount = found.amount / atoms;
        let budget = found.budget.clone().times(atoms.recip());
        self.show(&compound.id, || {
            format!("C = A · F / L = {:.9} / {} = {:.9}", Figure(found.amount), compound.atoms(element), Figure(amount))
        });
        self.sulfur.add(f64::from(compound.atoms(Element::Sulfur)), amount, &budget);
        self.carbon.add(f64::from(compound.atoms(Element::Carbon)), amount, &budget);
        self.lines.push(Line {
            id: compound.id.clone(),
            component: Some(compound),
            reading: Reading::Value(amount),
            standard: None,
            budget,
        });
    }

    /// The group's molecules count as having so many `atoms`.
    fn add_to_group(&mut self, id: Text, found: &Atoms, atoms: u16) {
        let amount = found.amount / f64::from(atoms);
        let budget = found.budget.clone().times(f64::from(atoms).recip());
        self.show(&id, || format!("the group gains A · F / L = {:.9}", Figure(amount)));
        match self.lines.iter_mut().find(|line| line.id == id) {
            Some(line) => {
                line.reading = Reading::Value(line.value().unwrap_or(0.0) + amount);
                line.budget.add(1.0, &budget);
            }
            None => {
                self.lines.push(Line { id, component: None, reading: Reading::Value(amount), standard: None, budget });
            }
        }
    }

    /// A group holds its unknown peaks, and its named aliphatics too (9.6).
    fn add_hydrocarbon(
        &mut self,
        compound: Option<&'a Component>,
        rt: Option<f64>,
        alkanes: &[(f64, u16)],
        carbon: &Atoms,
    ) {
        if let Some(compound) = compound.filter(|compound| compound.atoms(Element::Carbon) > 0) {
            self.add_compound(compound, Element::Carbon, carbon);
            if let Some(group) = Group::of_compound(compound, rt, alkanes)
                && self.method.report.whole_groups_from.is_some_and(|first| first <= group.after)
            {
                self.add_to_group(group.id(), carbon, group.after);
            }
            return;
        }
        self.carbon.add(1.0, carbon.amount, &carbon.budget);
        match Group::at(rt, alkanes) {
            Some(group) => self.add_to_group(group.id(), carbon, group.after),
            None => self.add_to_group(Text::new_static(UNKNOWN_CARBON), carbon, 1),
        }
    }

    fn add_total(&mut self, element: Element) {
        let (id, &Atoms { amount: total, ref budget }) = match element {
            Element::Sulfur => (Text::new_static(TOTAL_SULFUR), &self.sulfur),
            Element::Carbon => (Text::new_static(TOTAL_CARBON), &self.carbon),
        };
        self.show(&id, || format!("Σ L · C = {:.9}", Figure(total)));
        let reading = if total > 0.0 { Reading::Value(total) } else { Reading::NotDetected };
        self.lines.push(Line { budget: budget.clone(), ..Line::new(&id, self.method, reading) });
    }

    fn line(&self, compound: &Component) -> Option<&Line<'a>> {
        self.lines.iter().find(|line| line.component.is_some_and(|component| component.order == compound.order))
    }

    fn amount(&self, compound: &Component) -> Option<f64> {
        self.line(compound).and_then(Line::value)
    }

    /// The carbon peak of a sulfur compound confirms what it is (9.6). Returns any carbon that is another compound's.
    fn confirm(&self, compound: &Component, found: Atoms, result: &mut RunResult) -> Option<Atoms> {
        let Atoms { amount: carbon, mut budget } = found;
        let check = self.method.checks.identity.as_ref()?;
        let sulfur_atoms = f64::from(compound.atoms(Element::Sulfur));
        let carbon_atoms = f64::from(compound.atoms(Element::Carbon));
        let amount = self.amount(compound).unwrap_or(0.0);
        let expected = amount * carbon_atoms;
        let is_confirmed = agree(carbon, expected, expected * check.percent.0 / 100.0);
        self.working.show(|| {
            let text = format!(
                "its carbon is {}, and its sulfur implies {}; the limit is {} %",
                Figure(carbon),
                Figure(expected),
                check.percent.0
            );
            Step::check(Code::Identity, is_confirmed, text).on(&compound.id).clause(&check.clause)
        });
        if is_confirmed {
            return None;
        }
        let found = if amount > 0.0 {
            format!("{:.3} carbon atoms for each of sulfur", Figure(carbon / (amount * sulfur_atoms)))
        } else {
            "carbon but no sulfur".to_owned()
        };
        let message = format!(
            "{} shows {found}, where its formula has {}; it is another compound, or not alone",
            named(&compound.id),
            Figure(carbon_atoms / sulfur_atoms)
        );
        result.flag(Finding::suspect(Code::Identity, message).on(&compound.id).clause(&check.clause));
        let excess = carbon - expected;
        if let Some(line) = self.line(compound) {
            budget.add(-carbon_atoms, &line.budget);
        }
        (excess > 0.0).then_some(Atoms { amount: excess, budget })
    }
}

pub(super) fn quantify<'a, 'p: 'a>(
    peaks: &mut Chromatogram<'p>,
    method: &'p Method,
    calibration: &'a Calibration,
    inputs: &mut Inputs<'_>,
    result: &mut RunResult,
) -> Result<Vec<Line<'a>>, Finding> {
    check_channels(peaks, method)?;
    let lines = Vec::with_capacity(peaks.signals.len() + 4);
    let mut tally =
        Tally { method, lines, sulfur: Atoms::default(), carbon: Atoms::default(), working: result.working.clone() };
    for element in [Element::Sulfur, Element::Carbon] {
        quantify_element(element, peaks, calibration, &mut tally, inputs, result)?;
    }
    for signal in peaks.signals.iter().filter(|signal| !signal.is_detected()) {
        if let Some(compound) = signal.component
            && !tally.lines.iter().any(|line| line.id == compound.id)
        {
            tally.lines.push(Line::new(&compound.id, method, Reading::NotDetected));
        }
    }
    Ok(tally.lines)
}

/// Adds the peaks on the element's channels, and then its total. A peak that several channels show counts once.
fn quantify_element<'a, 'p: 'a>(
    element: Element,
    peaks: &mut Chromatogram<'p>,
    calibration: &Calibration,
    tally: &mut Tally<'a>,
    inputs: &mut Inputs<'_>,
    result: &mut RunResult,
) -> Result<(), Finding> {
    let method = tally.method;
    let is_among = |index: usize, others: &[usize], signals: &[Signal<'_>]| {
        others.iter().any(|other| is_same_peak(&signals[index], &signals[*other], method))
    };
    let mut counted = Vec::new();
    let mut uncalibrated = Vec::new();
    let mut is_calibrated = false;
    for channel in method.quantification.channels.iter().filter(|channel| channel.element == element) {
        let factors: Vec<&ResponseFactor> =
            calibration.factors().filter(|factor| factor.channel.as_ref() == Some(&channel.name)).collect();
        is_calibrated |= !factors.is_empty();
        let on_other_channels = counted.len();
        for index in 0..peaks.signals.len() {
            let signal = &peaks.signals[index];
            let is_detected_here = signal.channel == Some(&channel.name) && signal.is_detected();
            if !is_detected_here || is_among(index, &counted[..on_other_channels], &peaks.signals) {
                continue;
            }
            match atoms_found(signal, &factors, method, inputs, &result.working)? {
                Some(found) => {
                    counted.push(index);
                    add_peak(&mut peaks.signals[index], element, found, &peaks.alkanes, tally, result);
                }
                None => uncalibrated.push(index),
            }
        }
    }
    for index in uncalibrated {
        let has_amount = peaks.signals[index].component.is_some_and(|compound| tally.amount(compound).is_some());
        if !has_amount && !is_among(index, &counted, &peaks.signals) {
            leave_out(&mut peaks.signals[index], method, result);
        }
    }
    // Without a calibrated channel, the total would be only a part of the element.
    if is_calibrated {
        tally.add_total(element);
    }
    Ok(())
}

fn add_peak<'a, 'p: 'a>(
    signal: &mut Signal<'p>,
    element: Element,
    found: Atoms,
    alkanes: &[(f64, u16)],
    tally: &mut Tally<'a>,
    result: &mut RunResult,
) {
    let sulfur_compound = signal.component.filter(|compound| compound.atoms(Element::Sulfur) > 0);
    match (element, sulfur_compound) {
        (Element::Sulfur, Some(compound)) => tally.add_compound(compound, element, &found),
        // An unknown counts as one sulfur atom (10.1).
        (Element::Sulfur, None) => {
            signal.name_as(None, None);
            tally.sulfur.add(1.0, found.amount, &found.budget);
            tally.add_to_group(Text::new_static(UNKNOWN_SULFUR), &found, 1);
        }
        (Element::Carbon, Some(compound)) => {
            if let Some(excess) = tally.confirm(compound, found, result) {
                tally.add_hydrocarbon(signal.beneath, signal.peak.rt, alkanes, &excess);
            }
        }
        (Element::Carbon, None) => {
            if signal.component.is_none() {
                signal.name_as(None, None);
            }
            tally.add_hydrocarbon(signal.component, signal.peak.rt, alkanes, &found);
        }
    }
}

fn is_same_peak(a: &Signal<'_>, b: &Signal<'_>, method: &Method) -> bool {
    match (&a.id, &b.id) {
        (Some(a), Some(b)) => a == b,
        _ => a.peak.rt.zip(b.peak.rt).is_some_and(|(a, b)| agree(a, b, method.identification.coelution_min.0)),
    }
}

/// A · F, with the compound's own F, or else that of the nearest calibrated compound on the channel (10.1).
/// Where no retention time says which is nearest, F is the channel's mean.
fn atoms_found(
    signal: &Signal<'_>,
    factors: &[&ResponseFactor],
    method: &Method,
    inputs: &mut Inputs<'_>,
    working: &Working,
) -> Result<Option<Atoms>, Finding> {
    let Some(first) = factors.first() else { return Ok(None) };
    let chosen = factors
        .iter()
        .copied()
        .find(|factor| signal.is(&factor.component))
        .or_else(|| nearest_factor(signal, factors, method));
    let (factor, basis) = match chosen {
        Some(factor) => (factor.factor, factor.basis),
        None => (factors.iter().map(|factor| factor.factor).sum::<f64>() / factors.len() as f64, first.basis),
    };
    let response = response(signal, basis)?;
    let found = response * factor;
    working.show(|| {
        let channel = signal.channel.map_or("", Text::as_str);
        let whose = chosen.map_or("the channel's mean".into(), |factor| named(&factor.component));
        let [response, factor, found] = [response, factor, found].map(Figure);
        let text = format!(
            "{} on {channel}, with the F of {whose}: A · F = {response:.9} · {factor:.9} = {found:.9}",
            signal.label()
        );
        Step { component: signal.id.clone(), ..Step::new(Phase::Amount, text).clause(&method.quantification.clause) }
    });
    let mut budget = Budget::default();
    if inputs.is_wanted() {
        let used = if chosen.is_some() { chosen.as_slice() } else { factors };
        budget = relative_budget(signal, used, found, inputs).times(found);
    }
    Ok(Some(Atoms { amount: found, budget }))
}

/// Of the atoms `found` in a peak, where F is the mean of the factors that were `used`.
fn relative_budget(signal: &Signal<'_>, used: &[&ResponseFactor], found: f64, inputs: &mut Inputs<'_>) -> Budget {
    let mut budget = Budget::default();
    let sum: f64 = used.iter().map(|factor| factor.factor).sum();
    for factor in used {
        budget.add(factor.factor / sum, &inputs.factor(factor));
    }
    if !used.iter().any(|factor| signal.is(&factor.component)) {
        budget.add(1.0, &inputs.borrowed_factor(signal));
    }
    let atoms = signal.component.zip(signal.element).map_or(1, |(compound, element)| compound.atoms(element).max(1));
    let basis = used.first().map_or(Basis::Area, |factor| factor.basis);
    budget.add(1.0, &inputs.response(signal, basis, found / f64::from(atoms)));
    budget
}

/// The factor of the compound that elutes nearest to the peak. The method's table supplies any time that is missing.
fn nearest_factor<'f>(
    signal: &Signal<'_>,
    factors: &[&'f ResponseFactor],
    method: &Method,
) -> Option<&'f ResponseFactor> {
    let tabled_rt = |component: Option<&Component>| Some(component?.rules.rt?.0);
    let rt = signal.peak.rt.or(tabled_rt(signal.component))?;
    let with_distance = factors.iter().filter_map(|&factor| {
        let factor_rt = factor.rt.or_else(|| tabled_rt(method.component(&factor.component)))?;
        Some(((factor_rt - rt).abs(), factor))
    });
    with_distance.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, factor)| factor)
}

//! What a study comes to, in plain words.

use std::collections::{BTreeMap, BTreeSet};

use assayline_schemas::decimal::Rounded;
use assayline_schemas::method::Measure;
use assayline_schemas::wording::{counted, listed};
use assayline_stats::inference::Claim;
use assayline_stats::outliers::Verdict;

use super::{DecidedBy, Level, Study, Tier, by_component, natural};

/// ISO 5725-1, 6.3.4.
const ENOUGH_LABS: usize = 8;

pub(crate) fn of(study: &Study) -> Vec<String> {
    let levels = &study.levels;
    let entries = || levels.iter().flat_map(|level| &level.entries);
    let labs: BTreeSet<_> = entries().map(|entry| &entry.result.lab).collect();
    let results = entries().map(|entry| entry.result.summary.map_or(1, |(n, _)| n)).sum();
    let mut lines = vec![format!(
        "{} gave {} at {}.",
        counted(labs.len(), "lab"),
        counted(results, "result"),
        counted(levels.len(), "level")
    )];
    lines.extend(
        (!study.refused.is_empty()).then(|| "Some input could not be used, so the study is incomplete.".to_owned()),
    );
    lines
        .extend((study.invalid_runs > 0).then(|| format!("Left out: {}.", counted(study.invalid_runs, "invalid run"))));
    lines.extend(precision(study));
    lines.extend(Measure::ALL.iter().filter_map(|measure| claim(levels, *measure)));
    lines.extend(consistency(levels));
    lines.extend(scatter(levels));
    lines.extend(
        at(levels, |level| level.bias.is_some_and(|bias| bias.significant == Some(true)))
            .map(|at| format!("The mean is off the certified value for {at}.")),
    );
    let censored: usize = levels.iter().map(|level| level.censored).sum();
    lines.extend(
        (censored > 0)
            .then(|| format!("Below a limit: {}; the notes say how they were treated.", counted(censored, "result"))),
    );
    let few = at(levels, |level| level.figures.labs < ENOUGH_LABS);
    lines.extend(few.map(|at| format!("Warning: fewer than {ENOUGH_LABS} labs count for {at}, so R is uncertain.")));
    lines
}

fn figure(value: f64) -> String {
    Rounded::to_figures(value, 15, 3).text().to_string()
}

/// The levels of which something holds.
fn at(levels: &[Level], holds: impl Fn(&Level) -> bool) -> Option<String> {
    let names: Vec<String> = levels.iter().filter(|level| holds(level)).map(Level::name).collect();
    match names.len() {
        0 => None,
        count if count == levels.len() && count > 1 => Some("every level".to_owned()),
        count if count > 4 => Some(format!("{count} of the {} levels", levels.len())),
        _ => Some(listed(names)),
    }
}

fn precision(study: &Study) -> Vec<String> {
    if let [level] = &study.levels[..] {
        let unit = level.unit.as_ref().map(|unit| format!(" {unit}")).unwrap_or_default();
        let sentence = |(who, name, limit): (&str, &'static str, Option<f64>)| match limit {
            Some(limit) => {
                format!("Two results from {who} differ by at most {name} = {}{unit}, 19 times in 20.", figure(limit))
            }
            None => {
                format!("{name} can't be computed: {}.", level.figures.reasons.get(name).unwrap_or(&"too few results"))
            }
        };
        return [("one lab", "r", level.figures.r), ("two labs", "R", level.figures.big_r)].map(sentence).into();
    }
    let laws = by_component(&study.levels).filter(|levels| levels.len() > 1).filter_map(|levels| {
        let chosen: Vec<_> =
            study.fits.iter().filter(|fit| fit.chosen && fit.component == levels[0].component).collect();
        let formulas: Vec<String> = chosen.iter().filter_map(|fit| fit.formula()).collect();
        let component = levels[0].component.as_ref().map(|component| format!(" of {component}")).unwrap_or_default();
        let poor = chosen.iter().filter(|fit| fit.is_poor);
        let poor: Vec<&str> = poor.map(|fit| fit.of.as_str()).collect();
        let caution = match poor[..] {
            [] => String::new(),
            _ => format!("; the fit of {} is poor, so use each level's own figure", poor.join(" and ")),
        };
        (!formulas.is_empty()).then(|| format!("At a level X{component}, {}{caution}.", formulas.join(" and ")))
    });
    let laws: Vec<String> = laws.collect();
    if laws.len() > 6 { Vec::new() } else { laws }
}

fn claim(levels: &[Level], measure: Measure) -> Option<String> {
    let with = |verdict| {
        at(levels, |level| level.claims.iter().any(|claim| claim.limit == measure && claim.verdict == verdict))
    };
    let verdicts = [
        (Claim::NotMet, "is NOT met"),
        (Claim::Undecided, "is exceeded, though within chance,"),
        (Claim::Met, "is met"),
    ];
    let parts: Vec<String> =
        verdicts.into_iter().filter_map(|(verdict, words)| Some(format!("{words} for {}", with(verdict)?))).collect();
    (!parts.is_empty()).then(|| format!("The method's {measure} {}.", parts.join("; it ")))
}

/// `lab 1 (material 3, material 4)`, for the labs that `pick` names at each level.
fn labs_with<'a, I: Iterator<Item = &'a String>>(levels: &'a [Level], pick: impl Fn(&'a Level) -> I) -> Option<String> {
    let mut places = BTreeMap::<&String, BTreeSet<usize>>::new();
    for (index, level) in levels.iter().enumerate() {
        for lab in pick(level) {
            places.entry(lab).or_default().insert(index);
        }
    }
    let mut labs: Vec<_> = places.into_iter().collect();
    labs.sort_by(|a, b| natural(a.0, b.0));
    let name = |(lab, own): &(&String, BTreeSet<usize>)| {
        let lab = if lab.to_lowercase().starts_with("lab") { lab.to_string() } else { format!("lab {lab}") };
        match own.len() {
            _ if levels.len() == 1 => lab,
            1 | 2 => format!("{lab} ({})", listed(own.iter().map(|index| levels[*index].name()))),
            count => format!("{lab} ({count} levels)"),
        }
    };
    (!labs.is_empty()).then(|| listed(labs.iter().map(name)))
}

fn consistency(levels: &[Level]) -> Vec<String> {
    let removed_by = |by: DecidedBy| {
        labs_with(levels, |level| level.removed.iter().filter(move |own| own.by == by).map(|own| &own.lab))
    };
    let staying = |verdict: Verdict| {
        labs_with(levels, |level| {
            let is_worst = move |lab: &&String| level.verdict(lab, true).max(level.verdict(lab, false)) == verdict;
            level.figures.cells.iter().map(|cell| &cell.lab).filter(is_worst)
        })
    };
    let found = [
        ("Removed as outliers", removed_by(DecidedBy::Test)),
        ("Outliers that stay in the figures", staying(Verdict::Outlier)),
        ("Stragglers, which stay in", staying(Verdict::Straggler)),
        ("Past the 0.5 % value of h or k", labs_with(levels, |level| level.inconsistent.iter())),
    ];
    let mut lines: Vec<String> =
        found.into_iter().filter_map(|(what, labs)| Some(format!("{what}: {}.", labs?))).collect();
    if lines.is_empty() {
        let was_tested = levels.iter().any(|level| !level.tests.is_empty());
        lines.push(
            if was_tested { "No lab stands out from the others." } else { "No outlier test could be applied." }
                .to_owned(),
        );
    }
    lines.extend(removed_by(DecidedBy::Person).map(|labs| format!("Excluded by a person, wholly or in part: {labs}.")));
    lines
}

/// Whether the labs differ, or one instrument does.
fn scatter(levels: &[Level]) -> Vec<String> {
    let odd: BTreeSet<_> = levels
        .iter()
        .filter_map(|level| level.odd_instrument.as_ref())
        .map(|odd| (&odd.lab, &odd.instrument))
        .collect();
    let of_instrument = odd.into_iter().filter_map(|(lab, instrument)| {
        let at = at(levels, |level| {
            level.odd_instrument.as_ref().is_some_and(|odd| (&odd.lab, &odd.instrument) == (lab, instrument))
        })?;
        Some(format!("One instrument differs, not its lab: {instrument} of {lab}, for {at}."))
    });
    let places = [
        (Tier::Lab, "The labs differ: most of the scatter lies between them"),
        (Tier::Instrument, "Most of the scatter lies between the instruments of a lab"),
        (Tier::Day, "Most of the scatter lies between days"),
    ];
    let of_factor = places.into_iter().filter_map(|(factor, words)| {
        let largest = |level: &Level| level.figures.nested.as_ref().and_then(|nested| nested.largest());
        let at = at(levels, |level| {
            level.odd_instrument.is_none() && largest(level).is_some_and(|(own, share)| own == factor && share > 0.5)
        })?;
        Some(format!("{words}, for {at}."))
    });
    of_instrument.chain(of_factor).collect()
}

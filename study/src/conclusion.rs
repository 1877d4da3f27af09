//! What a study comes to, in plain words.

use std::collections::{BTreeMap, BTreeSet};

use assayline_schemas::decimal::Rounded;
use assayline_schemas::method::Measure;
use assayline_schemas::wording::{counted, listed};
use assayline_stats::inference::Claim;
use assayline_stats::outliers::Verdict;
use foldhash::HashSet;

use super::{DecidedBy, Level, Study, Tier, by_component, natural};

/// ISO 5725-1, 6.3.4.
const ENOUGH_LABS: usize = 8;
/// With more components than this, their laws are left to the tables.
const MAX_LAWS: usize = 6;

pub(crate) fn of(study: &Study) -> Vec<String> {
    let levels = &study.levels;
    let entries = || levels.iter().flat_map(|level| &level.entries);
    let labs: HashSet<_> = levels.iter().flat_map(Level::labs).collect();
    let results = entries().map(|entry| entry.details.summary.map_or(1, |(n, _)| n)).sum();
    let mut lines = vec![format!(
        "{} gave {} at {}.",
        counted(labs.len(), "lab"),
        counted(results, "result"),
        counted(levels.len(), "level")
    )];
    if !study.refused.is_empty() {
        lines.push("Some input could not be used, so the study is incomplete.".to_owned());
    }
    if study.invalid_runs > 0 {
        lines.push(format!("Left out: {}.", counted(study.invalid_runs, "invalid run")));
    }
    lines.extend(precision(study));
    lines.extend(Measure::ALL.iter().filter_map(|measure| claim(levels, *measure)));
    lines.extend(consistency(levels));
    lines.extend(scatter(levels));
    if let Some(biased) = levels_where(levels, |level| level.bias.is_some_and(|bias| bias.significant == Some(true))) {
        lines.push(format!("The mean is off the certified value for {biased}."));
    }
    let censored: usize = levels.iter().map(|level| level.censored).sum();
    let below = levels.iter().flat_map(|level| &level.entries).filter(|entry| entry.is_censored()).count();
    for (side, count) in [("Below", below), ("Above", censored - below)] {
        if count > 0 {
            lines.push(format!("{side} a limit: {}; the notes say how they were treated.", counted(count, "result")));
        }
    }
    if let Some(uncertain) = levels_where(levels, |level| level.figures.labs < ENOUGH_LABS) {
        lines.push(format!("Warning: fewer than {ENOUGH_LABS} labs count for {uncertain}, so R is uncertain."));
    }
    lines
}

fn figure(value: f64) -> String {
    Rounded::to_figures(value, 15, 3).text().to_string()
}

/// Names the levels of which something holds, if there are any.
fn levels_where(levels: &[Level], holds: impl Fn(&Level) -> bool) -> Option<String> {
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
        return vec![limit(level, "one lab", "r", level.figures.r), limit(level, "two labs", "R", level.figures.big_r)];
    }
    let components = by_component(&study.levels).filter(|levels| levels.len() > 1);
    let laws: Vec<String> = components.filter_map(|levels| law(study, &levels[0])).collect();
    if laws.len() > MAX_LAWS { Vec::new() } else { laws }
}

/// What r or R means at a level, or why it is missing.
fn limit(level: &Level, labs: &str, name: &str, value: Option<f64>) -> String {
    let Some(value) = value else {
        let reason = level.figures.reasons.get(name).unwrap_or(&"too few results");
        return format!("{name} can't be computed: {reason}.");
    };
    let unit = level.unit.as_ref().map(|unit| format!(" {unit}")).unwrap_or_default();
    format!("Two results from {labs} differ by at most {name} = {}{unit}, 19 times in 20.", figure(value))
}

/// How r and R of a level's component depend on the level.
fn law(study: &Study, level: &Level) -> Option<String> {
    let chosen: Vec<_> = study.fits.iter().filter(|fit| fit.chosen && fit.component == level.component).collect();
    let formulas: Vec<String> = chosen.iter().filter_map(|fit| fit.formula()).collect();
    if formulas.is_empty() {
        return None;
    }
    let of_component = level.component_name.as_ref().map(|name| format!(" of {name}")).unwrap_or_default();
    let poor: Vec<&str> = chosen.iter().filter(|fit| fit.is_poor).map(|fit| fit.of.as_str()).collect();
    let caution = if poor.is_empty() {
        String::new()
    } else {
        format!("; the fit of {} is poor, so use each level's own figure", poor.join(" and "))
    };
    Some(format!("At a level X{of_component}, {}{caution}.", formulas.join(" and ")))
}

fn claim(levels: &[Level], measure: Measure) -> Option<String> {
    let levels_with = |verdict| {
        levels_where(levels, |level| {
            level.claims.iter().any(|claim| claim.limit == measure && claim.verdict == verdict)
        })
    };
    let verdicts = [
        (Claim::NotMet, "is NOT met"),
        (Claim::Undecided, "is exceeded, though within chance,"),
        (Claim::Met, "is met"),
    ];
    let parts: Vec<String> = verdicts
        .into_iter()
        .filter_map(|(verdict, words)| Some(format!("{words} for {}", levels_with(verdict)?)))
        .collect();
    (!parts.is_empty()).then(|| format!("The method's {measure} {}.", parts.join("; it ")))
}

/// `lab 1 (material 3, material 4)`, for the labs that `pick` names at each level.
fn labs_with<'a, I: Iterator<Item = &'a String>>(levels: &'a [Level], pick: impl Fn(&'a Level) -> I) -> Option<String> {
    let mut levels_of_lab = BTreeMap::<&String, BTreeSet<usize>>::new();
    for (index, level) in levels.iter().enumerate() {
        for lab in pick(level) {
            levels_of_lab.entry(lab).or_default().insert(index);
        }
    }
    let mut labs: Vec<_> = levels_of_lab.into_iter().collect();
    labs.sort_by(|a, b| natural(a.0, b.0));
    let name = |(lab, indices): &(&String, BTreeSet<usize>)| {
        let lab = if lab.to_lowercase().starts_with("lab") { lab.to_string() } else { format!("lab {lab}") };
        match indices.len() {
            _ if levels.len() == 1 => lab,
            1 | 2 => format!("{lab} ({})", listed(indices.iter().map(|index| levels[*index].name()))),
            count => format!("{lab} ({count} levels)"),
        }
    };
    (!labs.is_empty()).then(|| listed(labs.iter().map(name)))
}

fn consistency(levels: &[Level]) -> Vec<String> {
    let removed_by = |by: DecidedBy| {
        labs_with(levels, |level| {
            level.removed.iter().filter(move |removal| removal.by == by).map(|removal| &removal.lab)
        })
    };
    let staying = |verdict: Verdict| {
        labs_with(levels, |level| {
            let is_worst = move |lab: &&String| level.verdict_on_spread(lab).max(level.verdict_on_mean(lab)) == verdict;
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
    if let Some(labs) = removed_by(DecidedBy::Person) {
        lines.push(format!("Excluded by a person, wholly or in part: {labs}."));
    }
    lines
}

/// Whether the labs differ, or one instrument does.
fn scatter(levels: &[Level]) -> Vec<String> {
    let odd: BTreeSet<_> = levels
        .iter()
        .filter_map(|level| level.odd_instrument.as_ref())
        .map(|odd| (&odd.lab, &odd.instrument))
        .collect();
    let mut lines = Vec::new();
    for (lab, instrument) in odd {
        let is_odd_at = |level: &Level| {
            level.odd_instrument.as_ref().is_some_and(|odd| odd.lab == *lab && odd.instrument == *instrument)
        };
        if let Some(names) = levels_where(levels, is_odd_at) {
            lines.push(format!("One instrument differs, not its lab: {instrument} of {lab}, for {names}."));
        }
    }
    let sentences = [
        (Tier::Lab, "The labs differ: most of the scatter lies between them"),
        (Tier::Instrument, "Most of the scatter lies between the instruments of a lab"),
        (Tier::Day, "Most of the scatter lies between days"),
    ];
    for (tier, words) in sentences {
        let is_dominant_at = |level: &Level| level.odd_instrument.is_none() && dominant_tier(level) == Some(tier);
        if let Some(names) = levels_where(levels, is_dominant_at) {
            lines.push(format!("{words}, for {names}."));
        }
    }
    lines
}

/// The tier that has more than half of the variance.
fn dominant_tier(level: &Level) -> Option<Tier> {
    let (tier, share) = level.figures.nested.as_ref()?.largest()?;
    (share > 0.5).then_some(tier)
}

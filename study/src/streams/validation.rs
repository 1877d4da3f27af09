//! An on-line analyser against a lab: each spot sample beside the analyser's result for the time at which it was taken.

use std::collections::{BTreeMap, BTreeSet};

use assayline_schemas::Text;
use assayline_schemas::decimal::agree;
use assayline_schemas::method::{Measure, Method};
use assayline_schemas::run::RunKey;
use assayline_schemas::unit::Shift;
use assayline_schemas::wording::{counted, listed, quoted};
use assayline_schemas::zone::Zone;
use assayline_stats::critical;
use jiff::{SignedDuration, Timestamp};

use super::{Level, Period, Quantity, Sample, is_midnight};

#[derive(Debug, Default)]
pub struct Validation {
    pub comparisons: Vec<Comparison>,
    pub unpaired: Vec<Unpaired>,
    pub notes: Vec<String>,
}

/// One quantity of one stream, as its analyser and one instrument of a lab find it.
#[derive(Debug)]
pub struct Comparison {
    pub stream: Text,
    /// Both are written `lab/instrument`.
    pub analyser: String,
    pub lab: String,
    /// In the analyser's unit.
    pub quantity: Quantity,
    pub pairs: Vec<Pair>,
    /// `None` if no pair has two figures.
    pub bias: Option<Bias>,
}

#[derive(Debug)]
pub struct Pair {
    pub sampled: Timestamp,
    /// The spot sample's name, or else its run's id.
    pub sample: Text,
    pub lab_run: RunKey,
    pub analyser_run: RunKey,
    pub lab: Level,
    pub analyser: Level,
    pub big_r: Option<f64>,
}

/// The mean of the differences, analyser minus lab.
#[derive(Debug, Clone, Copy)]
pub struct Bias {
    /// How many independent differences it rests on.
    pub count: usize,
    pub mean: f64,
    pub sd: Option<f64>,
    /// At 95 %: mean ± t · s / √n.
    pub interval: Option<[f64; 2]>,
}

#[derive(Debug)]
pub struct Unpaired {
    pub run: RunKey,
    pub sample: Option<Text>,
    pub stream: Option<Text>,
    pub sampled: Option<Timestamp>,
    pub reason: Reason,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Reason {
    NoStream,
    NoSamplingTime,
    NoAnalyser,
    NotUsable,
    NoResultNear,
    NoUsableResultNear,
    NothingInCommon,
}

impl Reason {
    pub fn words(self) -> &'static str {
        match self {
            Self::NoStream => "it names no stream",
            Self::NoSamplingTime => "it has no sampling time",
            Self::NoAnalyser => "its stream has no analyser",
            Self::NotUsable => "it is not usable",
            Self::NoResultNear => "the analyser has no result near that time",
            Self::NoUsableResultNear => "the analyser's results near that time are not usable",
            Self::NothingInCommon => "it has no quantity in the analyser's unit and on its basis",
        }
    }
}

impl Pair {
    /// Analyser minus lab, if both detected it.
    pub fn difference(&self) -> Option<f64> {
        Some(self.analyser.detected()? - self.lab.detected()?)
    }

    /// The two figures, as near each other as "below the limit" allows.
    fn nearest(&self) -> Option<(f64, f64)> {
        match (self.analyser, self.lab) {
            (Level::At(analyser), Level::At(lab)) => Some((analyser, lab)),
            (Level::At(value), Level::Below(limit)) | (Level::Below(limit), Level::At(value)) => {
                Some((value, limit?.min(value)))
            }
            (Level::Below(_), Level::Below(_)) => None,
        }
    }

    pub fn is_within_big_r(&self) -> Option<bool> {
        let (first, second) = self.nearest()?;
        Some(agree(first, second, self.big_r?))
    }
}

impl Bias {
    fn of(differences: &[f64]) -> Option<Self> {
        let count = differences.len();
        if count == 0 {
            return None;
        }
        let n = count as f64;
        let mean = differences.iter().sum::<f64>() / n;
        let squares: f64 = differences.iter().map(|difference| (difference - mean).powi(2)).sum();
        let sd = (count > 1).then(|| (squares / (n - 1.0)).sqrt());
        let half_width = sd.and_then(|sd| Some(critical::student_t(count - 1, 0.05)? * sd / n.sqrt()));
        Some(Self { count, mean, sd, interval: half_width.map(|half_width| [mean - half_width, mean + half_width]) })
    }

    /// Whether the interval leaves out zero.
    pub fn is_significant(&self) -> Option<bool> {
        self.interval.map(|[low, high]| low > 0.0 || high < 0.0)
    }
}

impl Comparison {
    /// `None` if no pair has an R.
    pub fn beyond_big_r(&self) -> Option<usize> {
        let verdicts: Vec<bool> = self.pairs.iter().filter_map(Pair::is_within_big_r).collect();
        (!verdicts.is_empty()).then(|| verdicts.iter().filter(|is_within| !**is_within).count())
    }

    /// Spot samples that share a partner share its error, so together they give one difference.
    fn independent_differences(&self) -> Vec<f64> {
        let mut by_partner = BTreeMap::<&RunKey, Vec<f64>>::new();
        for pair in &self.pairs {
            if let Some(difference) = pair.difference() {
                by_partner.entry(&pair.analyser_run).or_default().push(difference);
            }
        }
        by_partner.values().map(|shared| shared.iter().sum::<f64>() / shared.len() as f64).collect()
    }
}

impl Validation {
    pub fn has_objection(&self) -> bool {
        self.comparisons.iter().any(|comparison| comparison.beyond_big_r() > Some(0))
    }

    pub fn leave_unpaired(&mut self, spot: &Sample, reason: Reason) {
        let Sample { run, name, stream, sampled, .. } = spot.clone();
        self.unpaired.push(Unpaired { run, sample: name, stream, sampled, reason });
    }

    /// Compares the spot samples of one stream with its analyser's samples. `method_of` gives a sample's method.
    pub fn compare<'a>(
        &mut self,
        stream: &Text,
        mut spots: Vec<Sample>,
        mut on_line: Vec<Sample>,
        within: SignedDuration,
        method_of: impl Fn(&Sample) -> Option<&'a Method>,
    ) {
        spots.sort_by_key(Sample::taken);
        on_line.sort_by_key(Sample::taken);
        let mut comparisons = Vec::new();
        let mut not_compared = BTreeSet::new();
        for spot in &spots {
            let near = near(&on_line, spot.taken(), within);
            let usable: Vec<&Sample> = near.iter().copied().filter(|sample| sample.is_usable).collect();
            let partners = partners(spot, &usable);
            if !spot.is_usable {
                self.leave_unpaired(spot, Reason::NotUsable);
            } else if near.is_empty() {
                self.leave_unpaired(spot, Reason::NoResultNear);
            } else if usable.is_empty() {
                self.leave_unpaired(spot, Reason::NoUsableResultNear);
            } else if partners.iter().all(Option::is_none) {
                self.leave_unpaired(spot, Reason::NothingInCommon);
            } else {
                for ((quantity, level), partner) in spot.levels.iter().zip(partners) {
                    match partner {
                        Some(partner) => {
                            let methods = [spot, partner.sample].map(&method_of);
                            add_pair(&mut comparisons, stream, spot, (quantity, *level), &partner, methods);
                        }
                        None if level.detected().is_some() => {
                            not_compared.insert(quantity.id.clone());
                        }
                        None => {}
                    }
                }
            }
        }
        if !not_compared.is_empty() {
            self.notes.push(format!(
                "On {stream}, these were not compared where the analyser lacks them, or has another unit or basis: {}.",
                listed(not_compared)
            ));
        }
        comparisons.sort_by(|a, b| a.lab.cmp(&b.lab));
        for mut comparison in comparisons {
            comparison.bias = Bias::of(&comparison.independent_differences());
            self.comparisons.push(comparison);
        }
    }

    /// A stored time does not say whether its time of day was given, so a spot sample of midnight stays paired.
    pub fn warn_of_bare_dates(&mut self, zone: &Zone) {
        let pairs = self.comparisons.iter().flat_map(|comparison| &comparison.pairs);
        let at_midnight = pairs.filter(|pair| is_midnight(zone, pair.sampled));
        let runs: BTreeSet<&RunKey> = at_midnight.map(|pair| &pair.lab_run).collect();
        if !runs.is_empty() {
            self.notes.push(format!(
                "Warning: these runs were paired at 00:00:00, which is also how a date without a time of day is read: \
                 {}. If the bottle was filled at another time, give that with \
                 `assayline amend ID --set conditions.sampled=TIME`.",
                listed(runs.iter().map(|run| quoted(&run.id)))
            ));
        }
    }

    /// Puts the count of the spot samples before the other notes.
    pub fn sum_up(&mut self, within: SignedDuration) {
        let pairs = self.comparisons.iter().flat_map(|comparison| &comparison.pairs);
        let paired: BTreeSet<&RunKey> = pairs.map(|pair| &pair.lab_run).collect();
        let summary = format!(
            "{} paired within {}, and {} not. Differences are analyser minus lab.",
            counted(paired.len(), "spot sample"),
            counted(within.as_mins().unsigned_abs() as usize, "minute"),
            self.unpaired.len()
        );
        self.notes.insert(0, summary);
        self.unpaired.sort_by_key(|unpaired| unpaired.sampled.unwrap_or(unpaired.run.time));
    }
}

/// The nearest first, and of two that are equally near, the earlier.
fn near(by_time: &[Sample], time: Timestamp, within: SignedDuration) -> Vec<&Sample> {
    let window = Period { start: time, end: time }.widened(within);
    let first = by_time.partition_point(|sample| sample.taken() < window.start);
    let mut near: Vec<&Sample> = by_time[first..].iter().take_while(|sample| sample.taken() <= window.end).collect();
    near.sort_by_key(|sample| sample.taken().duration_since(time).abs());
    near
}

struct Partner<'a> {
    sample: &'a Sample,
    quantity: &'a Quantity,
    level: Level,
}

/// For each level of the spot sample, the nearest sample that has it. An analyser may send its sulfur in runs of its own.
fn partners<'a>(spot: &Sample, nearest_first: &[&'a Sample]) -> Vec<Option<Partner<'a>>> {
    let partner_in = |sample: &'a Sample, wanted: &Quantity| {
        let (quantity, level) = sample.levels.iter().find(|(quantity, _)| wanted.shift_to(quantity).is_some())?;
        Some(Partner { sample, quantity, level: *level })
    };
    let partner = |wanted| nearest_first.iter().find_map(|sample| partner_in(sample, wanted));
    spot.levels.iter().map(|(quantity, _)| partner(quantity)).collect()
}

fn add_pair(
    comparisons: &mut Vec<Comparison>,
    stream: &Text,
    spot: &Sample,
    (quantity, level): (&Quantity, Level),
    partner: &Partner<'_>,
    [lab_method, analyser_method]: [Option<&Method>; 2],
) {
    if level.detected().or(partner.level.detected()).is_none() {
        return;
    }
    let [lab, analyser] = [&spot.run, &partner.sample.run].map(|run| format!("{}/{}", run.lab, run.instrument));
    let is_alike = |known: &Comparison| known.lab == lab && partner.quantity.shift_to(&known.quantity).is_some();
    let index = comparisons.iter().position(is_alike).unwrap_or(comparisons.len());
    if index == comparisons.len() {
        let quantity = partner.quantity.clone();
        comparisons.push(Comparison { stream: stream.clone(), analyser, lab, quantity, pairs: Vec::new(), bias: None });
    }
    let comparison = &mut comparisons[index];
    let shown = &comparison.quantity;
    let shift_of = |quantity: &Quantity| quantity.shift_to(shown).unwrap_or(Shift::NONE);
    let mut pair = Pair {
        sampled: spot.taken(),
        sample: spot.name.clone().unwrap_or_else(|| spot.run.id.clone()),
        lab_run: spot.run.clone(),
        analyser_run: partner.sample.run.clone(),
        lab: level.shifted(shift_of(quantity)),
        analyser: partner.level.shifted(shift_of(partner.quantity)),
        big_r: None,
    };
    // R is taken at the mean of the two, from the lab's method, or else from the analyser's.
    let stated_by = |method: Option<&Method>, measured: &Quantity| {
        let (first, second) = pair.nearest().filter(|_| measured.is_component())?;
        let level = shown.shift_to(measured)?.apply(first.midpoint(second));
        let limit = method?.limit(Measure::Reproducibility, &measured.id, level, pair.sampled)?;
        Some(shift_of(measured).apply(limit.value))
    };
    pair.big_r = stated_by(lab_method, quantity).or_else(|| stated_by(analyser_method, partner.quantity));
    comparison.pairs.push(pair);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn t_is_as_the_tables_have_it() {
        for (degrees_of_freedom, t) in [(1, 12.706), (2, 4.303), (4, 2.776), (9, 2.262), (30, 2.042), (1_000, 1.962)] {
            assert!((critical::student_t(degrees_of_freedom, 0.05).unwrap() - t).abs() < 5e-4, "{degrees_of_freedom}");
        }
    }

    /// Student's own pairs (Biometrika 6, 1908), with the interval that R's `t.test` prints for them.
    #[test]
    fn the_interval_is_that_of_the_paired_t_test() {
        let bias = Bias::of(&[1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4]).unwrap();
        let [low, high] = bias.interval.unwrap();
        assert!((low - 0.700_114_2).abs() < 1e-6 && (high - 2.459_885_8).abs() < 1e-6);
        assert_eq!(Bias::of(&[0.1]).unwrap().is_significant(), None);
    }
}

//! Control charts of results from a file or the history. The formulas are in `stats`.

mod series;

use assayline_schemas::zone::Zone;
use assayline_stats::control::{self, Point, Points, Process, Spread};
use serde::{Serialize, Serializer};

pub use self::series::{Grouping, Series};
use crate::{Choice, Error, StudyInput};

const RUN: usize = 7;

#[derive(Debug, Clone)]
pub struct Rules {
    /// Empty for all that the subgroups allow.
    pub chart: Vec<Kind>,
    pub subgroup: Option<Grouping>,
    /// How many subgroups, from the first, set the centre and σ.
    pub baseline: u32,
    pub center: Option<f64>,
    pub sigma: Option<f64>,
    /// The EWMA's weight.
    pub lambda: f64,
    /// The CUSUM's allowance and its decision interval, in standard errors.
    pub cusum_k: f64,
    pub cusum_h: f64,
}

impl Rules {
    pub const USUAL: Self = Self {
        chart: Vec::new(),
        subgroup: None,
        baseline: 25,
        center: None,
        sigma: None,
        lambda: 0.2,
        cusum_k: 0.5,
        cusum_h: 5.0,
    };
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Individuals,
    XbarR,
    XbarS,
    Ewma,
    Cusum,
    Westgard,
}

impl Choice for Kind {
    const CHOICES: &[(&str, Self, &str)] = &[
        ("individuals", Self::Individuals, ""),
        ("xbar-r", Self::XbarR, ""),
        ("xbar-s", Self::XbarS, ""),
        ("ewma", Self::Ewma, ""),
        ("cusum", Self::Cusum, ""),
        ("westgard", Self::Westgard, ""),
    ];
}

/// What one chart plots. A [`Kind`] asks for one or two of these.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ChartType {
    Individuals,
    MovingRange,
    Xbar,
    Range,
    XbarS,
    Sd,
    Ewma,
    CusumUpper,
    CusumLower,
    Westgard,
}

impl ChartType {
    /// The name that it has in JSON and CSV.
    pub fn name(self) -> &'static str {
        match self {
            Self::Individuals => "individuals",
            Self::MovingRange => "moving_range",
            Self::Xbar => "xbar",
            Self::Range => "range",
            Self::XbarS => "xbar_s",
            Self::Sd => "sd",
            Self::Ewma => "ewma",
            Self::CusumUpper => "cusum_upper",
            Self::CusumLower => "cusum_lower",
            Self::Westgard => "westgard",
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Individuals => "Individuals",
            Self::MovingRange => "Moving range",
            Self::Xbar => "Means, with σ from the ranges",
            Self::Range => "Ranges",
            Self::XbarS => "Means, with σ from the deviations",
            Self::Sd => "Standard deviations",
            Self::Ewma => "EWMA",
            Self::CusumUpper => "CUSUM upwards, in standard errors",
            Self::CusumLower => "CUSUM downwards, in standard errors",
            Self::Westgard => "Westgard rules, in standard errors",
        }
    }
}

impl Serialize for ChartType {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

#[derive(Debug, Serialize)]
pub struct Charted {
    #[serde(flatten)]
    pub series: Series,
    /// How many subgroups set the limits.
    pub baseline: usize,
    pub charts: Vec<Chart>,
    pub notes: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct Chart {
    pub chart: ChartType,
    /// Of the process.
    pub center: f64,
    pub sigma: f64,
    pub points: Vec<Plotted>,
}

#[derive(Debug, Serialize)]
pub struct Plotted {
    /// From 1: of the subgroup or, among individuals, of the result.
    pub number: usize,
    pub label: String,
    pub value: f64,
    pub center: f64,
    pub lcl: f64,
    pub ucl: f64,
    pub signals: Vec<&'static str>,
}

impl Chart {
    pub fn signals(&self) -> impl Iterator<Item = &Plotted> {
        self.points.iter().filter(|point| !point.signals.is_empty())
    }

    fn new(
        chart: ChartType,
        process: Process,
        points: &Points,
        labels: &[String],
        signals: impl IntoIterator<Item = (usize, &'static str)>,
    ) -> Self {
        let plot = |&Point { index, value, center, lcl, ucl, .. }: &Point| Plotted {
            number: index + 1,
            label: labels[index].clone(),
            value,
            center,
            lcl,
            ucl,
            signals: Vec::new(),
        };
        let mut points: Vec<Plotted> = points.0.iter().map(plot).collect();
        for (index, signal) in signals {
            points
                .binary_search_by_key(&(index + 1), |point| point.number)
                .into_iter()
                .for_each(|place| points[place].signals.push(signal));
        }
        Self { chart, center: process.center, sigma: process.sigma, points }
    }
}

fn beyond(points: &Points) -> impl Iterator<Item = (usize, &'static str)> + use<> {
    points.beyond_limits().into_iter().map(|index| (index, "beyond limits"))
}

fn shewhart(chart: ChartType, process: Process, points: &Points, labels: &[String]) -> Chart {
    Chart::new(
        chart,
        process,
        points,
        labels,
        beyond(points).chain(points.runs_of(RUN).into_iter().map(|index| (index, "run of 7"))),
    )
}

/// Charts each series in the evidence, and takes its results.
pub fn of(evidence: &mut StudyInput, rules: &Rules, zone: &Zone) -> Result<Vec<Charted>, Error> {
    let all = series::split(evidence, rules, zone)?;
    let differ = |pair: &[Series]| (&pair[0].material, &pair[0].component) != (&pair[1].material, &pair[1].component);
    if (rules.center.is_some() || rules.sigma.is_some()) && all.windows(2).any(differ) {
        return Err(Error::Usage(format!(
            "--center and --sigma hold for one material and component, and there are several: {}; pick one with --material or --component",
            assayline_schemas::wording::listed(all.iter().map(Series::name))
        )));
    }
    Ok(all.into_iter().map(|series| Charted::of(series, rules)).collect())
}

impl Charted {
    fn of(series: Series, rules: &Rules) -> Self {
        let baseline = series.subgroups.len().min(rules.baseline as usize);
        let mut notes = series.notes.clone();
        let largest = series.subgroups.iter().map(Vec::len).max().unwrap_or(0);
        let usual = Spread::for_size(largest);
        let mut kinds = rules.chart.clone();
        if kinds.is_empty() {
            kinds = vec![Kind::Individuals, Kind::XbarR, Kind::XbarS, Kind::Ewma, Kind::Cusum, Kind::Westgard];
            kinds.retain(|kind| {
                !(*kind == Kind::XbarR && (largest < 2 || usual != Spread::Range)
                    || *kind == Kind::XbarS && largest < 2)
            });
        }
        let mut charts = Vec::new();
        for kind in kinds {
            match draw(kind, &series, baseline, usual, rules) {
                Ok(own) => charts.extend(own.into_iter().filter(|chart| !chart.points.is_empty())),
                Err(reason) => {
                    notes.push(format!("No limits can be set, since {reason}; give --sigma, or a longer --baseline."))
                }
            }
        }
        notes.dedup();
        if largest > 1 && rules.sigma.is_none() && !control::has_replicates(&series.subgroups[..baseline]) {
            notes.push(
                "Too few subgroups of the baseline have replicates to give σ, so it comes from the moving ranges."
                    .to_owned(),
            );
        }
        notes.extend(
            (baseline < 20 && rules.sigma.is_none())
                .then(|| format!("The limits rest on only {baseline} subgroups; 20 or more are advised.")),
        );
        notes.extend((series.censored > 0).then(|| format!("Below a limit, and left out: {}.", series.censored)));
        Self { series, baseline, charts, notes }
    }

    pub fn has_signals(&self) -> bool {
        self.charts.iter().flat_map(|chart| &chart.points).any(|point| !point.signals.is_empty())
    }
}

fn draw(
    kind: Kind,
    series: &Series,
    baseline: usize,
    usual: Spread,
    rules: &Rules,
) -> Result<Vec<Chart>, assayline_stats::Undefined> {
    let process = |baseline: &[Vec<f64>], spread| {
        let estimated = match rules.sigma {
            Some(sigma) => Process::with_sigma(baseline, sigma),
            None => Process::from_baseline(baseline, spread)?,
        };
        Ok(Process { center: rules.center.unwrap_or(estimated.center), ..estimated })
    };
    let (subgroups, labels) = (&series.subgroups[..], &series.labels[..]);
    let with_spread = |spread, of_means, of_spreads| {
        let process = process(&subgroups[..baseline], spread)?;
        Ok(vec![
            shewhart(of_means, process, &control::means(subgroups, process), labels),
            shewhart(of_spreads, process, &control::spreads(subgroups, spread, process), labels),
        ])
    };
    let usual = || process(&subgroups[..baseline], usual);
    match kind {
        Kind::Individuals => {
            let (singles, labels): (Vec<_>, Vec<_>) = subgroups
                .iter()
                .zip(labels)
                .flat_map(|(own, label)| own.iter().map(|value| (vec![*value], label.clone())))
                .unzip();
            let process = process(&singles[..subgroups[..baseline].iter().map(Vec::len).sum()], Spread::Range)?;
            let ranges = control::moving_ranges(&subgroups.concat(), process);
            // Moving ranges share their results, so runs among them mean nothing.
            let moving = Chart::new(ChartType::MovingRange, process, &ranges, &labels, beyond(&ranges));
            Ok(vec![shewhart(ChartType::Individuals, process, &control::means(&singles, process), &labels), moving])
        }
        Kind::XbarR => with_spread(Spread::Range, ChartType::Xbar, ChartType::Range),
        Kind::XbarS => with_spread(Spread::Deviation, ChartType::XbarS, ChartType::Sd),
        Kind::Ewma => {
            let points = control::ewma(subgroups, usual()?, rules.lambda);
            Ok(vec![Chart::new(ChartType::Ewma, usual()?, &points, labels, beyond(&points))])
        }
        Kind::Cusum => {
            let (process, names) = (usual()?, [ChartType::CusumUpper, ChartType::CusumLower]);
            let sums = control::cusum(subgroups, process, rules.cusum_k, rules.cusum_h);
            Ok(names
                .into_iter()
                .zip(&sums)
                .map(|(names, points)| Chart::new(names, process, points, labels, beyond(points)))
                .collect())
        }
        Kind::Westgard => {
            let scores = usual()?.scores(subgroups);
            let points = control::means(
                &scores.iter().map(|score| vec![*score]).collect::<Vec<_>>(),
                Process { center: 0.0, sigma: 1.0 },
            );
            let broken = control::westgard(&scores).into_iter().map(|(index, rule)| (index, rule.name()));
            Ok(vec![Chart::new(ChartType::Westgard, usual()?, &points, labels, broken)])
        }
    }
}

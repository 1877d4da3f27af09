//! Control charts of results from a file or the history. The formulas are in `stats`.

mod series;
mod show;

use assayline_stats::control::{self, Point, Points, Process, Spread};
use serde::Serialize;

use self::series::Series;
pub(crate) use self::show::{body, points, report, summary};
use crate::clock::Clock;
use crate::failure::Failure;
use crate::study::Evidence;

/// Above this size a range wastes too much of a subgroup.
const LARGEST_FOR_RANGE: usize = 10;
const RUN: usize = 7;

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Charting")]
pub(crate) struct Rules {
    /// Which charts [default: all that the subgroups allow]
    #[arg(long, value_enum, value_delimiter = ',')]
    chart: Vec<Kind>,
    /// `day`, `none`, or a number of results [default: a table's day or subgroup column, or else its rows]
    #[arg(long, value_parser = series::Grouping::parse)]
    subgroup: Option<series::Grouping>,
    /// How many subgroups, from the first, set the centre and σ
    #[arg(long, default_value_t = 25, value_parser = clap::value_parser!(u32).range(1..))]
    baseline: u32,
    /// A known centre, such as a certified value
    #[arg(long, alias = "centre", allow_negative_numbers = true, value_parser = within(-1e100, 1e100))]
    center: Option<f64>,
    /// A known standard deviation of single results
    #[arg(long, value_parser = within(0.0, 1e100))]
    sigma: Option<f64>,
    /// The EWMA's weight
    #[arg(long, default_value_t = 0.2, value_parser = within(0.0, 1.0))]
    lambda: f64,
    /// The CUSUM's allowance, in standard errors
    #[arg(long, default_value_t = 0.5, value_parser = within(0.0, 100.0))]
    cusum_k: f64,
    /// The CUSUM's decision interval, in standard errors
    #[arg(long, default_value_t = 5.0, value_parser = within(0.0, 100.0))]
    cusum_h: f64,
}

fn within(low: f64, high: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        text.parse()
            .ok()
            .filter(|number| *number > low && *number <= high)
            .ok_or_else(|| format!("give a number above {low:e} and up to {high:e}"))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
enum Kind {
    Individuals,
    XbarR,
    XbarS,
    Ewma,
    Cusum,
    Westgard,
}

#[derive(Debug, Serialize)]
pub(crate) struct Charted {
    #[serde(flatten)]
    series: Series,
    /// How many subgroups set the limits.
    baseline: usize,
    charts: Vec<Chart>,
    notes: Vec<String>,
}

#[derive(Debug, Serialize)]
struct Chart {
    chart: &'static str,
    #[serde(skip)]
    title: &'static str,
    /// Of the process.
    center: f64,
    sigma: f64,
    points: Vec<Plotted>,
}

#[derive(Debug, Serialize)]
struct Plotted {
    /// From 1: of the subgroup or, among individuals, of the result.
    number: usize,
    label: String,
    value: f64,
    center: f64,
    lcl: f64,
    ucl: f64,
    signals: Vec<&'static str>,
}

impl Chart {
    fn new(
        [chart, title]: [&'static str; 2],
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
        Self { chart, title, center: process.center, sigma: process.sigma, points }
    }
}

fn beyond(points: &Points) -> impl Iterator<Item = (usize, &'static str)> + use<> {
    points.beyond_limits().into_iter().map(|index| (index, "beyond limits"))
}

fn shewhart(names: [&'static str; 2], process: Process, points: &Points, labels: &[String]) -> Chart {
    Chart::new(
        names,
        process,
        points,
        labels,
        beyond(points).chain(points.runs_of(RUN).into_iter().map(|index| (index, "run of 7"))),
    )
}

/// Charts each series in the evidence, and takes its results.
pub(crate) fn of(evidence: &mut Evidence, rules: &Rules, clock: &Clock) -> Result<Vec<Charted>, Failure> {
    let all = series::split(evidence, rules, clock)?;
    let differ = |pair: &[Series]| (&pair[0].material, &pair[0].component) != (&pair[1].material, &pair[1].component);
    if (rules.center.is_some() || rules.sigma.is_some()) && all.windows(2).any(differ) {
        return Err(Failure::Usage(format!(
            "--center and --sigma hold for one material and component, and there are several: {}; pick one with --material or --component",
            assayline_schemas::wording::listed(all.iter().map(Series::name))
        )));
    }
    Ok(all.into_iter().map(|series| Charted::of(series, rules)).collect())
}

/// Whether the subgroups have enough replicates to give σ. One repeat among single results does not.
fn has_replicates(subgroups: &[Vec<f64>]) -> bool {
    let replicated = subgroups.iter().filter(|subgroup| subgroup.len() > 1).count();
    let degrees_of_freedom: usize = subgroups.iter().map(|subgroup| subgroup.len().saturating_sub(1)).sum();
    degrees_of_freedom >= 10 || (degrees_of_freedom >= 2 && replicated * 2 >= subgroups.len())
}

/// From within the subgroups if they can give it, or else from the moving ranges; never from a single pair.
fn estimate(baseline: &[Vec<f64>], spread: Spread) -> Result<Process, assayline_stats::Undefined> {
    if has_replicates(baseline) {
        return Process::estimate(baseline, spread);
    }
    let singles: Vec<Vec<f64>> = baseline.iter().flatten().map(|value| vec![*value]).collect();
    if singles.len() < 3 {
        return Err(assayline_stats::Undefined("the baseline needs three results"));
    }
    Process::estimate(&singles, Spread::Range)
}

impl Charted {
    fn of(series: Series, rules: &Rules) -> Self {
        let baseline = series.subgroups.len().min(rules.baseline as usize);
        let mut notes = series.notes.clone();
        let largest = series.subgroups.iter().map(Vec::len).max().unwrap_or(0);
        let usual = if largest <= LARGEST_FOR_RANGE { Spread::Range } else { Spread::Deviation };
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
        if largest > 1 && rules.sigma.is_none() && !has_replicates(&series.subgroups[..baseline]) {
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

    pub(crate) fn has_signals(&self) -> bool {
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
        let mean = || baseline.iter().flatten().sum::<f64>() / baseline.iter().flatten().count() as f64;
        let own =
            rules.sigma.map_or_else(|| estimate(baseline, spread), |sigma| Ok(Process { center: mean(), sigma }))?;
        Ok(Process { center: rules.center.unwrap_or(own.center), ..own })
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
            let pairs: Vec<Vec<f64>> = [Vec::new()].into_iter().chain(singles.windows(2).map(<[_]>::concat)).collect();
            let ranges = control::spreads(&pairs, Spread::Range, process);
            // Moving ranges share their results, so runs among them mean nothing.
            let moving = Chart::new(["moving_range", "Moving range"], process, &ranges, &labels, beyond(&ranges));
            Ok(vec![
                shewhart(["individuals", "Individuals"], process, &control::means(&singles, process), &labels),
                moving,
            ])
        }
        Kind::XbarR => with_spread(Spread::Range, ["xbar", "Means, with σ from the ranges"], ["range", "Ranges"]),
        Kind::XbarS => with_spread(
            Spread::Deviation,
            ["xbar_s", "Means, with σ from the deviations"],
            ["sd", "Standard deviations"],
        ),
        Kind::Ewma => {
            let points = control::ewma(subgroups, usual()?, rules.lambda);
            Ok(vec![Chart::new(["ewma", "EWMA"], usual()?, &points, labels, beyond(&points))])
        }
        Kind::Cusum => {
            let (process, names) = (
                usual()?,
                [
                    ["cusum_upper", "CUSUM upwards, in standard errors"],
                    ["cusum_lower", "CUSUM downwards, in standard errors"],
                ],
            );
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
            Ok(vec![Chart::new(["westgard", "Westgard rules, in standard errors"], usual()?, &points, labels, broken)])
        }
    }
}

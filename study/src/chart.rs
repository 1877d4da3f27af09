//! Control charts of results from a file or the history. The formulas are in `stats`.

mod plotting;
mod series;

use assayline_schemas::wording::listed;
use assayline_schemas::zone::Zone;
use assayline_stats::control::{self, Spread};
use serde::{Serialize, Serializer};

use self::plotting::Plotter;
pub use self::series::{Grouping, Series};
use crate::{Choice, Error, StudyInput};

/// Limits from fewer subgroups than this come with a warning.
const ADVISED_BASELINE: usize = 20;

#[derive(Debug, Clone)]
pub struct Rules {
    /// The charts to draw. If it is empty, all that the subgroups allow are drawn.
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
    /// The centre of the process.
    pub center: f64,
    pub sigma: f64,
    pub points: Vec<Plotted>,
}

#[derive(Debug, Serialize)]
pub struct Plotted {
    /// The number of the subgroup or, among individuals, of the result. The first is 1.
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
}

/// Charts each series in the input, and takes its results.
pub fn of(input: &mut StudyInput, rules: &Rules, zone: &Zone) -> Result<Vec<Charted>, Error> {
    let all = series::split(input, rules, zone)?;
    let has_stated_process = rules.center.is_some() || rules.sigma.is_some();
    let differ = |pair: &[Series]| pair[0].material != pair[1].material || pair[0].component != pair[1].component;
    if has_stated_process && all.windows(2).any(differ) {
        return Err(Error::Usage(format!(
            "--center and --sigma hold for one material and component, and there are several: {}; pick one with --material or --component",
            listed(all.iter().map(Series::name))
        )));
    }
    Ok(all.into_iter().map(|series| Charted::of(series, rules)).collect())
}

impl Charted {
    fn of(series: Series, rules: &Rules) -> Self {
        let baseline = series.subgroups.len().min(rules.baseline as usize);
        let mut notes = series.notes.clone();
        let largest = series.subgroups.iter().map(Vec::len).max().unwrap_or(0);
        let plotter = Plotter { series: &series, baseline, usual_spread: Spread::for_size(largest), rules };
        let kinds = if rules.chart.is_empty() { usual_kinds(largest) } else { rules.chart.clone() };
        let mut charts = Vec::new();
        for kind in kinds {
            match plotter.charts(kind) {
                Ok(drawn) => charts.extend(drawn.into_iter().filter(|chart| !chart.points.is_empty())),
                Err(reason) => {
                    notes.push(format!("No limits can be set, since {reason}; give --sigma, or a longer --baseline."));
                }
            }
        }
        notes.dedup();
        let is_sigma_estimated = rules.sigma.is_none();
        if is_sigma_estimated && largest > 1 && !control::has_replicates(&series.subgroups[..baseline]) {
            notes.push(
                "Too few subgroups of the baseline have replicates to give σ, so it comes from the moving ranges."
                    .to_owned(),
            );
        }
        if is_sigma_estimated && baseline < ADVISED_BASELINE {
            notes
                .push(format!("The limits rest on only {baseline} subgroups; {ADVISED_BASELINE} or more are advised."));
        }
        if series.censored > 0 {
            notes.push(format!("Below a limit, and left out: {}.", series.censored));
        }
        Self { series, baseline, charts, notes }
    }

    pub fn has_signals(&self) -> bool {
        self.charts.iter().flat_map(|chart| &chart.points).any(|point| !point.signals.is_empty())
    }
}

/// All the charts that suit subgroups of up to `largest` results.
fn usual_kinds(largest: usize) -> Vec<Kind> {
    let mut kinds = vec![Kind::Individuals];
    if largest > 1 {
        if Spread::for_size(largest) == Spread::Range {
            kinds.push(Kind::XbarR);
        }
        kinds.push(Kind::XbarS);
    }
    kinds.extend([Kind::Ewma, Kind::Cusum, Kind::Westgard]);
    kinds
}

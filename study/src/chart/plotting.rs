//! The points, limits and signals of each kind of chart.

use assayline_stats::Undefined;
use assayline_stats::control::{self, Point, Points, Process, Spread};

use super::{Chart, ChartType, Kind, Plotted, Rules, Series};

/// This many points on one side of the centre are a signal.
const RUN_LENGTH: usize = 7;

pub(super) struct Plotter<'a> {
    pub series: &'a Series,
    /// How many subgroups set the limits.
    pub baseline: usize,
    /// What σ comes from, on charts that do not name a measure of spread.
    pub usual_spread: Spread,
    pub rules: &'a Rules,
}

impl Plotter<'_> {
    pub(super) fn charts(&self, kind: Kind) -> Result<Vec<Chart>, Undefined> {
        match kind {
            Kind::Individuals => self.individuals(),
            Kind::XbarR => self.means_and_spreads(Spread::Range, ChartType::Xbar, ChartType::Range),
            Kind::XbarS => self.means_and_spreads(Spread::Deviation, ChartType::XbarS, ChartType::Sd),
            Kind::Ewma => self.ewma(),
            Kind::Cusum => self.cusum(),
            Kind::Westgard => self.westgard(),
        }
    }

    fn baseline_subgroups(&self) -> &[Vec<f64>] {
        &self.series.subgroups[..self.baseline]
    }

    /// The centre and σ that the rules state. What they leave open comes from the baseline.
    fn process(&self, baseline: &[Vec<f64>], spread: Spread) -> Result<Process, Undefined> {
        let mut process = match self.rules.sigma {
            Some(sigma) => Process::with_sigma(baseline, sigma),
            None => Process::from_baseline(baseline, spread)?,
        };
        if let Some(center) = self.rules.center {
            process.center = center;
        }
        Ok(process)
    }

    fn usual_process(&self) -> Result<Process, Undefined> {
        self.process(self.baseline_subgroups(), self.usual_spread)
    }

    fn individuals(&self) -> Result<Vec<Chart>, Undefined> {
        let mut singles = Vec::new();
        let mut labels = Vec::new();
        for (subgroup, label) in self.series.subgroups.iter().zip(&self.series.labels) {
            for result in subgroup {
                singles.push(vec![*result]);
                labels.push(label.clone());
            }
        }
        let baseline_results = self.baseline_subgroups().iter().map(Vec::len).sum();
        let process = self.process(&singles[..baseline_results], Spread::Range)?;
        let results = control::means(&singles, process);
        let ranges = control::moving_ranges(&singles.concat(), process);
        Ok(vec![
            Chart::with_limits_and_runs(ChartType::Individuals, process, &results, &labels),
            // Moving ranges share their results, so runs among them mean nothing.
            Chart::with_limits(ChartType::MovingRange, process, &ranges, &labels),
        ])
    }

    fn means_and_spreads(
        &self,
        spread: Spread,
        of_means: ChartType,
        of_spreads: ChartType,
    ) -> Result<Vec<Chart>, Undefined> {
        let Series { subgroups, labels, .. } = self.series;
        let process = self.process(self.baseline_subgroups(), spread)?;
        Ok(vec![
            Chart::with_limits_and_runs(of_means, process, &control::means(subgroups, process), labels),
            Chart::with_limits_and_runs(of_spreads, process, &control::spreads(subgroups, spread, process), labels),
        ])
    }

    fn ewma(&self) -> Result<Vec<Chart>, Undefined> {
        let process = self.usual_process()?;
        let points = control::ewma(&self.series.subgroups, process, self.rules.lambda);
        Ok(vec![Chart::with_limits(ChartType::Ewma, process, &points, &self.series.labels)])
    }

    fn cusum(&self) -> Result<Vec<Chart>, Undefined> {
        let Series { subgroups, labels, .. } = self.series;
        let process = self.usual_process()?;
        let [upper, lower] = control::cusum(subgroups, process, self.rules.cusum_k, self.rules.cusum_h);
        Ok(vec![
            Chart::with_limits(ChartType::CusumUpper, process, &upper, labels),
            Chart::with_limits(ChartType::CusumLower, process, &lower, labels),
        ])
    }

    fn westgard(&self) -> Result<Vec<Chart>, Undefined> {
        let process = self.usual_process()?;
        let scores = process.scores(&self.series.subgroups);
        let singles: Vec<Vec<f64>> = scores.iter().map(|score| vec![*score]).collect();
        let points = control::means(&singles, Process { center: 0.0, sigma: 1.0 });
        let mut chart = Chart::without_signals(ChartType::Westgard, process, &points, &self.series.labels);
        for (index, rule) in control::westgard(&scores) {
            chart.add_signal(index, rule.name());
        }
        Ok(vec![chart])
    }
}

impl Chart {
    fn without_signals(chart: ChartType, process: Process, points: &Points, labels: &[String]) -> Self {
        let plot = |&Point { index, value, center, lcl, ucl, .. }: &Point| Plotted {
            number: index + 1,
            label: labels[index].clone(),
            value,
            center,
            lcl,
            ucl,
            signals: Vec::new(),
        };
        Self { chart, center: process.center, sigma: process.sigma, points: points.0.iter().map(plot).collect() }
    }

    /// A chart on which a point beyond the limits is a signal.
    fn with_limits(chart_type: ChartType, process: Process, points: &Points, labels: &[String]) -> Self {
        let mut chart = Self::without_signals(chart_type, process, points, labels);
        for index in points.beyond_limits() {
            chart.add_signal(index, "beyond limits");
        }
        chart
    }

    /// A Shewhart chart, on which a run on one side of the centre is a signal too.
    fn with_limits_and_runs(chart_type: ChartType, process: Process, points: &Points, labels: &[String]) -> Self {
        let mut chart = Self::with_limits(chart_type, process, points, labels);
        for index in points.runs_of(RUN_LENGTH) {
            chart.add_signal(index, "run of 7");
        }
        chart
    }

    /// `index` is that of the subgroup. Not every subgroup has a point, so its point is searched for.
    fn add_signal(&mut self, index: usize, signal: &'static str) {
        if let Ok(place) = self.points.binary_search_by_key(&(index + 1), |point| point.number) {
            self.points[place].signals.push(signal);
        }
    }
}

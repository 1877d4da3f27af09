//! A study's charts.

use assayline_schemas::method::Measure;
use assayline_schemas::wording::listed;
use assayline_study::{CellFigures, Fit, Indicators, Level, Profile, points};
use maud::{Markup, html};

use super::labs_of;
use crate::notation::exponents;
use crate::plot::{Axis, Dash, Mark, Plot, Size};

const MAX_BARS: usize = 240;
const MAX_DOTS_PER_CELL: usize = 40;
const MAX_YOUDEN_PLOTS: usize = 4;

/// One of Mandel's statistics.
struct Statistic {
    name: &'static str,
    meaning: &'static str,
    of_cell: fn(&CellFigures) -> Option<f64>,
    /// At 5 %, 1 % and 0.5 %.
    indicators: fn(&Indicators) -> [Option<f64>; 3],
    signs: &'static [f64],
}

pub(super) fn mandel(levels: &[Level]) -> Markup {
    let h = Statistic {
        name: "h",
        meaning: "how far a lab's mean lies from the others'",
        of_cell: |cell| cell.h,
        indicators: |mandel| [mandel.h_5, mandel.h_1, mandel.h_0_5],
        signs: &[1.0, -1.0],
    };
    let k = Statistic {
        name: "k",
        meaning: "how much a lab's results scatter beside the others'",
        of_cell: |cell| cell.k,
        indicators: |mandel| [mandel.k_5, mandel.k_1, mandel.k_0_5],
        signs: &[1.0],
    };
    let labs = labs_of(levels);
    html! {
        @for statistic in [h, k] {
            @for labs in labs.chunks((MAX_BARS / levels.len()).clamp(1, 40)) { (bar_chart(levels, labs, &statistic)) }
        }
    }
}

struct Bar {
    x: f64,
    height: f64,
    is_hollow: bool,
}

/// A line at a critical value.
struct IndicatorLine {
    height: f64,
    name: &'static str,
    dash: Dash,
}

fn indicator_lines(indicators: [Option<f64>; 3], profile: Profile, signs: &[f64]) -> Vec<IndicatorLine> {
    let [at_5, at_1, at_0_5] = indicators;
    let shown = match profile {
        Profile::Iso5725 => vec![(at_5, "5 %", Dash::Dashed), (at_1, "1 %", Dash::Solid)],
        Profile::AstmE691 => vec![(at_0_5, "0.5 %", Dash::Solid)],
    };
    let mut lines = Vec::new();
    for (indicator, name, dash) in shown {
        let Some(indicator) = indicator else { continue };
        lines.extend(signs.iter().map(|sign| IndicatorLine { height: sign * indicator, name, dash }));
    }
    lines
}

fn bar_chart(levels: &[Level], labs: &[&str], statistic: &Statistic) -> Markup {
    let width = 0.8 / levels.len() as f64;
    let mut bars = Vec::new();
    for (place, lab) in labs.iter().enumerate() {
        for (index, level) in levels.iter().enumerate() {
            let Some(height) = level.cell(lab).and_then(statistic.of_cell) else { continue };
            let x = place as f64 - 0.4 + width * (index as f64 + 0.5);
            bars.push(Bar { x, height, is_hollow: index % 2 == 1 });
        }
    }
    if bars.is_empty() {
        let reason = levels[0].unscreened().reasons.get(statistic.name).unwrap_or(&"no result counts");
        return html! { p { "No " (statistic.name) ": " (reason) "." } };
    }
    // The indicators depend on the numbers of labs and results, which may differ between levels.
    let by_level: Vec<_> = levels.iter().map(|level| (statistic.indicators)(&level.unscreened().mandel)).collect();
    let commonest = by_level
        .iter()
        .max_by_key(|indicators| by_level.iter().filter(|other| other == indicators).count())
        .copied()
        .unwrap_or_default();
    let lines = indicator_lines(commonest, levels[0].profile, statistic.signs);

    let heights = bars.iter().map(|bar| bar.height).chain(lines.iter().map(|line| line.height)).chain([0.0]);
    let mut plot = Plot::new(Size::Wide, Axis::names("lab", labs), Axis::linear(statistic.name, heights));
    for bar in &bars {
        plot.bar(bar.x, width, bar.height, bar.is_hollow);
    }
    for line in &lines {
        plot.level_line(line.height, line.name, line.dash);
    }
    let levels_differ = by_level.iter().any(|indicators| *indicators != commonest);
    let remark = if levels_differ { " The lines are for the commonest numbers of labs and results." } else { "" };
    let order = listed(levels.iter().map(Level::name));
    plot.figure(&format!("{}: {}. From left to right in each lab: {order}.{remark}", statistic.name, statistic.meaning))
}

/// A lab's results in rising order, each with its mark. A large cell is thinned evenly, and keeps both its ends.
fn dots(level: &Level, lab: &str) -> Vec<(f64, Mark)> {
    let is_removed = level.is_removed(lab);
    let mut dots = Vec::new();
    for entry in level.entries_of(lab) {
        let Some(value) = entry.value else { continue };
        dots.push((value, if is_removed || entry.is_excluded() { Mark::Cross } else { Mark::Ring }));
    }
    dots.sort_by(|(a, _), (b, _)| a.total_cmp(b));
    let step = dots.len().div_ceil(MAX_DOTS_PER_CELL).max(1);
    dots.iter().step_by(step).chain(dots.last()).copied().collect()
}

pub(super) fn cells(level: &Level) -> Markup {
    let Some(mean) = level.figures.mean else { return html! {} };
    let labs = labs_of(std::slice::from_ref(level));
    let dots_by_lab: Vec<_> = labs.iter().map(|lab| dots(level, lab)).collect();
    let band = level.figures.reproducibility_band();
    let values = dots_by_lab.iter().flatten().map(|(value, _)| *value).chain(band.into_iter().flatten());
    let y = Axis::linear(level.unit.as_deref().unwrap_or("result"), values);
    let mut plot = Plot::new(Size::Half, Axis::names("lab", &labs), y);
    plot.level_line(mean, "", Dash::Solid);
    if let Some([low, high]) = band {
        plot.level_line(low, "", Dash::Dashed);
        plot.level_line(high, "", Dash::Dashed);
    }
    for (place, dots) in dots_by_lab.into_iter().enumerate() {
        for (value, mark) in dots {
            plot.mark(place as f64, value, mark);
        }
    }
    for (place, lab) in labs.iter().enumerate() {
        if let Some(cell) = level.cell(lab)
            && cell.n > 1
        {
            let x = place as f64;
            plot.line([(x - 0.3, cell.mean), (x + 0.3, cell.mean)], Dash::Solid);
        }
    }
    plot.figure(&level.name())
}

/// Each lab's mean at one level against that at the next.
pub(super) fn youden(levels: &[Level]) -> Markup {
    let mut ranked: Vec<&Level> = levels.iter().filter(|level| level.figures.mean.is_some()).collect();
    ranked.sort_by(|a, b| a.figures.mean.unwrap_or_default().total_cmp(&b.figures.mean.unwrap_or_default()));
    // The levels go in pairs. One that is left over is paired with the level before it.
    let firsts = (0..ranked.len()).step_by(2).filter_map(|first| Some(first.min(ranked.len().checked_sub(2)?)));
    let plots: Vec<Markup> =
        firsts.filter_map(|first| youden_plot(ranked[first], ranked[first + 1])).take(MAX_YOUDEN_PLOTS).collect();
    html! {
        @if plots.is_empty() { p { "A Youden plot needs two labs that measured the same two levels." } } @else {
            p.quiet { "A lab far out along the diagonal has a bias; one far from the diagonal has scatter or a slip. The dashed lines cross at the robust means." }
            div.pairs { @for plot in plots { (plot) } }
        }
    }
}

/// One lab's cells at the two levels of a Youden plot.
struct YoudenPoint<'a> {
    across: &'a CellFigures,
    up: &'a CellFigures,
}

impl YoudenPoint<'_> {
    /// How far out it lies, on axes that are scaled to the robust standard deviations.
    fn distance(&self) -> f64 {
        [self.across.z, self.up.z].into_iter().flatten().filter(|z| z.is_finite()).map(f64::abs).fold(0.0, f64::max)
    }
}

fn youden_plot(across: &Level, up: &Level) -> Option<Markup> {
    let cells = across.unscreened().cells.iter();
    let points: Vec<YoudenPoint> =
        cells.filter_map(|cell| Some(YoudenPoint { across: cell, up: up.cell(&cell.lab)? })).collect();
    if points.len() < 2 {
        return None;
    }
    let (x, x_sd) = across.robust.mean.zip(across.robust.sd)?;
    let (y, y_sd) = up.robust.mean.zip(up.robust.sd)?;
    let reach = points.iter().map(YoudenPoint::distance).fold(2.5, f64::max);
    let [left, right] = [x - reach * x_sd, x + reach * x_sd];
    let [low, high] = [y - reach * y_sd, y + reach * y_sd];
    let mut plot =
        Plot::new(Size::Square, Axis::linear(&across.name(), [left, right]), Axis::linear(&up.name(), [low, high]));
    plot.line([(left, low), (right, high)], Dash::Solid);
    plot.line([(x, low), (x, high)], Dash::Dashed);
    plot.level_line(y, "", Dash::Dashed);
    let has_room_for_all_names = points.len() <= 12;
    for point in &points {
        let lab = &point.across.lab;
        let is_removed = across.is_removed(lab) || up.is_removed(lab);
        plot.mark(point.across.mean, point.up.mean, if is_removed { Mark::Cross } else { Mark::Dot });
        if has_room_for_all_names || point.distance() > 2.0 {
            plot.label(point.across.mean, point.up.mean, lab);
        }
    }
    Some(plot.figure(&format!("Lab means: {} against {}", up.name(), across.name())))
}

/// r or R against the level: the levels' own figures, and the law that was chosen for them.
pub(super) fn against_level(levels: &[Level], fits: &[Fit]) -> Markup {
    let r_points = points(levels, Measure::Repeatability);
    let big_r_points = points(levels, Measure::Reproducibility);
    let all_points = || r_points.iter().chain(&big_r_points);
    if levels.len() < 2 || all_points().next().is_none() {
        return html! {};
    }
    let component = &levels[0].component;
    let chosen = |measure| fits.iter().find(|fit| fit.chosen && fit.of == measure && fit.component == *component);
    let r_fit = chosen(Measure::Repeatability);
    let big_r_fit = chosen(Measure::Reproducibility);

    let unit = levels[0].unit.as_deref().unwrap_or_default();
    let x = Axis::fitting(&format!("level X {unit}"), all_points().map(|point| point.level));
    let r_curve = curve(r_fit, &x);
    let big_r_curve = curve(big_r_fit, &x);
    let curve_heights = r_curve.iter().chain(&big_r_curve).map(|(_, limit)| *limit);
    let y = Axis::fitting("r and R", all_points().map(|point| point.spread).chain(curve_heights));
    let mut plot = Plot::new(Size::Half, x, y);
    plot.line(r_curve, Dash::Dashed);
    for point in &r_points {
        plot.mark(point.level, point.spread, Mark::Ring);
    }
    plot.line(big_r_curve, Dash::Solid);
    for point in &big_r_points {
        plot.mark(point.level, point.spread, Mark::Dot);
    }

    let r_law = r_fit.and_then(Fit::formula).unwrap_or_else(|| "r".to_owned());
    let big_r_law = big_r_fit.and_then(Fit::formula).unwrap_or_else(|| "R".to_owned());
    let prefix = levels[0].component_name.as_ref().map(|name| format!("{name}: ")).unwrap_or_default();
    let legend = format!("● and solid, {big_r_law}; ○ and dashed, {r_law}");
    html! { figure { (plot.svg(&format!("{prefix}{legend}"))) figcaption { (prefix) (exponents(&legend)) } } }
}

/// Points along a fitted law, where it is above zero.
fn curve(fit: Option<&Fit>, x: &Axis) -> Vec<(f64, f64)> {
    let Some(law) = fit.and_then(|fit| fit.law) else { return Vec::new() };
    x.steps(40).map(|level| (level, law.at(level))).filter(|(_, limit)| *limit > 0.0).collect()
}

//! A study's charts.

use assayline_schemas::method::Measure;
use assayline_schemas::wording::listed;
use assayline_study::{CellFigures, Fit, Indicators, Level, Profile, points};
use maud::{Markup, html};

use super::tables::labs_of;
use crate::plot::{Axis, Dash, Mark, Plot, Size};

const MOST_BARS: usize = 240;
const MOST_DOTS_A_CELL: usize = 40;
const MOST_YOUDEN_PLOTS: usize = 4;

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
        indicators: |own| [own.h_5, own.h_1, own.h_0_5],
        signs: &[1.0, -1.0],
    };
    let k = Statistic {
        name: "k",
        meaning: "how much a lab's results scatter beside the others'",
        of_cell: |cell| cell.k,
        indicators: |own| [own.k_5, own.k_1, own.k_0_5],
        signs: &[1.0],
    };
    let labs = labs_of(levels);
    html! {
        @for statistic in [h, k] {
            @for labs in labs.chunks((MOST_BARS / levels.len()).clamp(1, 40)) { (bars(levels, labs, &statistic)) }
        }
    }
}

fn bars(levels: &[Level], labs: &[&str], statistic: &Statistic) -> Markup {
    let width = 0.8 / levels.len() as f64;
    let of_lab = |(place, lab): (usize, &&str)| {
        let bar = |(index, level): (usize, &Level)| {
            Some((place as f64 - 0.4 + width * (index as f64 + 0.5), (statistic.of_cell)(level.cell(lab)?)?, index))
        };
        levels.iter().enumerate().filter_map(bar).collect::<Vec<_>>()
    };
    let bars: Vec<(f64, f64, usize)> = labs.iter().enumerate().flat_map(of_lab).collect();
    if bars.is_empty() {
        let reason = levels[0].unscreened().reasons.get(statistic.name).unwrap_or(&"no result counts");
        return html! { p { "No " (statistic.name) ": " (reason) "." } };
    }
    // The indicators depend on the numbers of labs and results, which may differ between levels.
    let all: Vec<_> = levels.iter().map(|level| (statistic.indicators)(&level.unscreened().mandel)).collect();
    let usual =
        all.iter().max_by_key(|own| all.iter().filter(|other| other == own).count()).copied().unwrap_or_default();
    let lines = match levels[0].profile {
        Profile::Iso5725 => vec![(usual[0], "5 %", Dash::Dashed), (usual[1], "1 %", Dash::Solid)],
        Profile::AstmE691 => vec![(usual[2], "0.5 %", Dash::Solid)],
    };
    let lines: Vec<_> = lines
        .into_iter()
        .flat_map(|(at, name, dash)| statistic.signs.iter().filter_map(move |sign| Some((sign * at?, name, dash))))
        .collect();
    let heights = bars.iter().map(|bar| bar.1).chain(lines.iter().map(|line| line.0)).chain([0.0]);
    let mut plot = Plot::new(Size::Wide, Axis::names("lab", labs), Axis::linear(statistic.name, heights));
    bars.iter().for_each(|(x, y, index)| plot.bar(*x, width, *y, index % 2 == 1));
    lines.iter().for_each(|(at, name, dash)| plot.level_line(*at, name, *dash));
    let differ = if all.iter().any(|own| *own != usual) {
        " The lines are for the commonest numbers of labs and results."
    } else {
        ""
    };
    plot.figure(&format!(
        "{}: {}. From left to right in each lab: {}.{differ}",
        statistic.name,
        statistic.meaning,
        listed(levels.iter().map(Level::name))
    ))
}

pub(super) fn cells(level: &Level) -> Markup {
    let labs = labs_of(std::slice::from_ref(level));
    let mut dots = Vec::new();
    for (place, lab) in labs.iter().enumerate() {
        let mut own: Vec<(f64, bool)> = level
            .entries_of(lab)
            .iter()
            .filter_map(|entry| Some((entry.value?, entry.exclusion.is_some() || level.is_removed(lab))))
            .collect();
        own.sort_by(|a, b| a.0.total_cmp(&b.0));
        // Of a large cell, an even spread with both ends.
        let thinned = own.iter().step_by(own.len().div_ceil(MOST_DOTS_A_CELL).max(1)).chain(own.last());
        dots.extend(thinned.map(|(value, is_out)| (place as f64, *value, *is_out)));
    }
    let Some(mean) = level.figures.mean else { return html! {} };
    let reach = level.figures.reproducibility_band();
    let values = dots.iter().map(|dot| dot.1).chain(reach.into_iter().flatten());
    let mut plot = Plot::new(
        Size::Half,
        Axis::names("lab", &labs),
        Axis::linear(level.unit.as_deref().unwrap_or("result"), values),
    );
    plot.level_line(mean, "", Dash::Solid);
    reach.into_iter().flatten().for_each(|at| plot.level_line(at, "", Dash::Dashed));
    dots.iter().for_each(|(x, y, is_out)| plot.mark(*x, *y, if *is_out { Mark::Cross } else { Mark::Ring }));
    for (place, cell) in labs
        .iter()
        .enumerate()
        .filter_map(|(place, lab)| Some((place as f64, level.cell(lab).filter(|cell| cell.n > 1)?)))
    {
        plot.line([(place - 0.3, cell.mean), (place + 0.3, cell.mean)], Dash::Solid);
    }
    plot.figure(&level.name())
}

/// Each lab's mean at one level against that at the next.
pub(super) fn youden(levels: &[Level]) -> Markup {
    let mut ranked: Vec<&Level> = levels.iter().filter(|level| level.figures.mean.is_some()).collect();
    ranked.sort_by(|a, b| a.figures.mean.unwrap_or_default().total_cmp(&b.figures.mean.unwrap_or_default()));
    let firsts = (0..ranked.len()).step_by(2).filter_map(|first| Some(first.min(ranked.len().checked_sub(2)?)));
    let plots: Vec<Markup> =
        firsts.filter_map(|first| youden_plot(ranked[first], ranked[first + 1])).take(MOST_YOUDEN_PLOTS).collect();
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

pub(super) fn against_level(levels: &[Level], fits: &[Fit]) -> Markup {
    let series =
        [(Measure::Repeatability, Mark::Ring, Dash::Dashed), (Measure::Reproducibility, Mark::Dot, Dash::Solid)].map(
            |(of, mark, dash)| {
                let fit = fits.iter().find(|fit| fit.chosen && fit.of == of && fit.component == levels[0].component);
                (points(levels, of), fit, mark, dash)
            },
        );
    let all = || series.iter().flat_map(|(points, ..)| points);
    if levels.len() < 2 || all().next().is_none() {
        return html! {};
    }
    let x = Axis::fitting(
        &format!("level X {}", levels[0].unit.as_deref().unwrap_or_default()),
        all().map(|point| point.level),
    );
    let curve = |fit: Option<&Fit>| {
        x.steps(40)
            .filter_map(|level| Some((level, fit?.law?.at(level))))
            .filter(|(_, limit)| *limit > 0.0)
            .collect::<Vec<_>>()
    };
    let curves = series.each_ref().map(|(_, fit, ..)| curve(*fit));
    let y =
        Axis::fitting("r and R", all().map(|point| point.spread).chain(curves.iter().flatten().map(|point| point.1)));
    let mut plot = Plot::new(Size::Half, x, y);
    for ((points, _, mark, dash), curve) in series.iter().zip(curves) {
        plot.line(curve, *dash);
        points.iter().for_each(|point| plot.mark(point.level, point.spread, *mark));
    }
    let law = |index: usize| series[index].1.and_then(Fit::formula).unwrap_or_else(|| ["r", "R"][index].to_owned());
    let component = levels[0].component.as_ref().map(|component| format!("{component}: ")).unwrap_or_default();
    plot.figure(&format!("{component}● and solid, {}; ○ and dashed, {}", law(1), law(0)))
}

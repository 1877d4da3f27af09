//! Charts as inline SVG. Shapes and dashes tell things apart, so none needs colour.

use assayline_schemas::decimal::{Figure, Rounded};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use maud::{Markup, html};
use unicode_width::UnicodeWidthStr;

const MAX_NAME_LENGTH: usize = 14;
/// About how many pixels a character of a tick's label takes.
const CHARACTER_WIDTH: f64 = 7.0;

#[derive(Debug, Clone, Copy)]
pub enum Size {
    Wide,
    Half,
    Small,
    Square,
}

#[derive(Debug, Clone, Copy)]
pub enum Dash {
    Solid,
    Dashed,
}

impl Dash {
    fn pattern(self) -> Option<&'static str> {
        match self {
            Self::Solid => None,
            Self::Dashed => Some("5 4"),
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Mark {
    Dot,
    Ring,
    Cross,
}

#[derive(Debug, Clone)]
pub struct Axis {
    title: String,
    /// The lowest and the highest value. On a logarithmic axis these and the ends are logarithms.
    data: [f64; 2],
    /// The range of the data, with a margin.
    ends: [f64; 2],
    is_logarithmic: bool,
    ticks: Vec<(f64, String)>,
}

fn extent(values: impl IntoIterator<Item = f64>) -> [f64; 2] {
    values
        .into_iter()
        .filter(|value| value.is_finite())
        .map(|value| [value; 2])
        .reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
        .unwrap_or([0.0; 2])
}

fn shortened(name: &str) -> String {
    let short: String = name.chars().take(MAX_NAME_LENGTH).collect();
    if short.len() < name.len() { short + "…" } else { short }
}

/// Widens a range a little, so that no point lies on the frame. A range that starts at 0 still does.
fn with_margin([low, high]: [f64; 2]) -> [f64; 2] {
    let hundredth = 0.01 * low.abs();
    let margin = if high > low {
        0.06 * (high - low)
    } else if hundredth > 0.0 {
        hundredth
    } else {
        1.0
    };
    let starts_at_zero = low == 0.0 && high > 0.0;
    [if starts_at_zero { 0.0 } else { low - margin }, high + margin]
}

/// The next step from `rough` upwards that is 1, 2 or 5 times a power of ten.
fn round_step(rough: f64) -> f64 {
    let exponent = rough.log10().floor() as i32;
    let steps = [1.0, 2.0, 5.0, 10.0].map(|digit| digit * 10f64.powi(exponent));
    steps.into_iter().find(|step| *step >= rough).unwrap_or(rough)
}

impl Axis {
    pub fn linear(title: &str, values: impl IntoIterator<Item = f64>) -> Self {
        let data = extent(values);
        let ends = with_margin(data);
        let step = round_step((ends[1] - ends[0]) / 6.0);
        let decimals = (-(step * 1.001).log10().floor() as i32).max(0);
        let ticks = (0..8).map(|count| ((ends[0] / step).ceil() + f64::from(count)) * step).filter(|at| *at <= ends[1]);
        let label = |at: f64| {
            if decimals > 9 || at.abs() >= 1e15 {
                format!("{at:.2e}")
            } else {
                Rounded::new(at, decimals).text().to_string()
            }
        };
        Self {
            title: title.to_owned(),
            data,
            ends,
            is_logarithmic: false,
            ticks: ticks.map(|at| (at, label(at))).collect(),
        }
    }

    /// Logarithmic where the values are positive and span more than a decade.
    pub(crate) fn fitting(title: &str, values: impl IntoIterator<Item = f64>) -> Self {
        let [low, high] = extent(values);
        if low <= 0.0 || high < 15.0 * low {
            return Self::linear(title, [low, high]);
        }
        let data = [low.log10(), high.log10()];
        let ends = [data[0] - 0.1, data[1] + 0.1];
        let digits: &[f64] = if data[1] - data[0] > 2.5 { &[1.0] } else { &[1.0, 2.0, 5.0] };
        let ticks = (ends[0].floor() as i32..=ends[1] as i32)
            .flat_map(|exponent| digits.iter().map(move |digit| digit * 10f64.powi(exponent)));
        let ticks = ticks
            .filter(|at| (ends[0]..=ends[1]).contains(&at.log10()))
            .map(|at| (at, Figure(at).to_string()))
            .collect();
        Self { title: title.to_owned(), data, ends, is_logarithmic: true, ticks }
    }

    /// Seconds since 1970, with ticks on whole minutes, hours or days of a zone.
    pub fn times(zone: &TimeZone, times: impl IntoIterator<Item = Timestamp>) -> Self {
        const DAY: f64 = 86_400.0;
        let axis = Self::linear("", times.into_iter().map(|time| time.as_second() as f64));
        let [first, last] = axis.data;
        let margin = (0.03 * (last - first)).max(60.0);
        let ends = [first - margin, last + margin];
        let steps = [60.0, 300.0, 900.0, 1_800.0, 3_600.0, 7_200.0, 10_800.0, 21_600.0, 43_200.0];
        let rough = (ends[1] - ends[0]) / 5.0;
        let step = steps.into_iter().find(|step| *step >= rough).unwrap_or((rough / DAY).ceil() * DAY);
        let moment = |at: f64| Timestamp::from_second(at as i64).unwrap_or_default();
        let offset = zone.to_offset(moment(last));
        let shift = f64::from(offset.seconds());
        let ticks = (0..6).map(|count| (((ends[0] + shift) / step).ceil() + f64::from(count)) * step - shift);
        let label = |at: f64| {
            let local = offset.to_datetime(moment(at));
            match (local.hour(), local.minute()) {
                (0, 0) => format!("{:02}-{:02}", local.month(), local.day()),
                (hour, minute) => format!("{hour:02}:{minute:02}"),
            }
        };
        Self { ends, ticks: ticks.filter(|at| *at <= ends[1]).map(|at| (at, label(at))).collect(), ..axis }
    }

    /// The first name is at 0, the next at 1.
    pub(crate) fn names(title: &str, names: &[&str]) -> Self {
        let ticks = names
            .iter()
            .enumerate()
            .step_by(names.len().div_ceil(40).max(1))
            .map(|(place, name)| (place as f64, shortened(name)))
            .collect();
        let ends = [-0.6, names.len() as f64 - 0.4];
        Self { title: title.to_owned(), data: ends, ends, is_logarithmic: false, ticks }
    }

    /// Values spread evenly over the data's range, to draw a curve by.
    pub(crate) fn steps(&self, count: u32) -> impl Iterator<Item = f64> {
        let at = move |step| self.data[0] + (self.data[1] - self.data[0]) * f64::from(step) / f64::from(count);
        (0..=count).map(move |step| if self.is_logarithmic { 10f64.powf(at(step)) } else { at(step) })
    }

    /// Where a value lies, from 0 at one end to 1 at the other.
    fn share(&self, value: f64) -> f64 {
        let scaled = if self.is_logarithmic { value.log10() } else { value };
        let share = (scaled - self.ends[0]) / (self.ends[1] - self.ends[0]);
        if share.is_finite() { share.clamp(0.0, 1.0) } else { 0.5 }
    }

    fn label_width(&self) -> f64 {
        let characters = self.ticks.iter().map(|(_, label)| label.as_str().width()).max().unwrap_or(0);
        CHARACTER_WIDTH * characters as f64
    }
}

pub struct Plot {
    x: Axis,
    y: Axis,
    /// The frame: left, top, width, height.
    frame: [f64; 4],
    whole_width: f64,
    shapes: Vec<Markup>,
}

fn round_to_tenth(pixels: f64) -> f64 {
    (pixels * 10.0).round() / 10.0
}

impl Plot {
    pub fn new(size: Size, x: Axis, y: Axis) -> Self {
        let (whole_width, right, height) = match size {
            Size::Wide => (900.0, 44.0, 200.0),
            Size::Half => (420.0, 12.0, 190.0),
            Size::Small => (380.0, 14.0, 125.0),
            Size::Square => (420.0, 30.0, 310.0),
        };
        let left = 26.0 + y.label_width();
        Self { frame: [left, 8.0, whole_width - left - right, height], whole_width, x, y, shapes: Vec::new() }
    }

    fn pixel(&self, x: f64, y: f64) -> (f64, f64) {
        let [left, top, width, height] = self.frame;
        (round_to_tenth(left + width * self.x.share(x)), round_to_tenth(top + height * (1.0 - self.y.share(y))))
    }

    pub fn mark(&mut self, x: f64, y: f64, mark: Mark) {
        let (x, y) = self.pixel(x, y);
        self.shapes.push(match mark {
            Mark::Dot => html! { circle.mark cx=(x) cy=(y) r="2.8" {} },
            Mark::Ring => html! { circle.hollow cx=(x) cy=(y) r="2.8" {} },
            Mark::Cross => html! { path.flagged d=(format!("M{x} {y}m-4 -4l8 8m-8 0l8 -8")) {} },
        });
    }

    pub(crate) fn label(&mut self, x: f64, y: f64, text: &str) {
        let (x, y) = self.pixel(x, y);
        let is_far_right = x > self.frame[0] + 0.8 * self.frame[2];
        self.shapes.push(html! { text x=(x) y=(y) dx=(if is_far_right { -6 } else { 6 }) dy="-4" text-anchor=[is_far_right.then_some("end")] { (shortened(text)) } });
    }

    /// A bar from 0 up or down to `y`.
    pub(crate) fn bar(&mut self, x: f64, width: f64, y: f64, is_hollow: bool) {
        let (left, base) = self.pixel(x - 0.36 * width, 0.0);
        let (right, top) = self.pixel(x + 0.36 * width, y);
        let width = round_to_tenth(right - left);
        let height = round_to_tenth((base - top).abs());
        self.shapes.push(html! { rect.mark[!is_hollow].hollow[is_hollow] stroke-width="0.6" x=(left) y=(base.min(top)) width=(width) height=(height) {} });
    }

    fn path(&self, points: impl IntoIterator<Item = (f64, f64)>) -> String {
        let mut pixels: Vec<(f64, f64)> = points.into_iter().map(|(x, y)| self.pixel(x, y)).collect();
        pixels.dedup();
        pixels.into_iter().map(|(x, y)| format!("{x},{y} ")).collect()
    }

    pub fn line(&mut self, points: impl IntoIterator<Item = (f64, f64)>, dash: Dash) {
        self.shapes.push(html! { polyline.line points=(self.path(points)) stroke-dasharray=[dash.pattern()] {} });
    }

    /// A thin line through the data.
    pub fn trace(&mut self, points: impl IntoIterator<Item = (f64, f64)>) {
        self.shapes.push(html! { polyline.trace points=(self.path(points)) {} });
    }

    /// A line across the whole frame, with its name to the right.
    pub fn level_line(&mut self, y: f64, name: &str, dash: Dash) {
        let [left, _, width, _] = self.frame;
        let (_, y) = self.pixel(0.0, y);
        self.shapes.push(html! {
            path.line d=(format!("M{left} {y}h{width}")) stroke-dasharray=[dash.pattern()] {}
            @if !name.is_empty() { text x=(left + width + 4.0) y=(y) dy="4" { (name) } }
        });
    }

    /// An upright line with a name, if it falls inside the frame.
    pub fn event(&mut self, x: f64, name: &str) {
        if (self.x.ends[0]..=self.x.ends[1]).contains(&x) {
            let [left, top, width, height] = self.frame;
            let (x, _) = self.pixel(x, 0.0);
            let is_right = x > left + width / 2.0;
            self.shapes.push(html! {
                path.event d=(format!("M{x} {top}v{height}")) {}
                text x=(x) y=(top + height - 12.0) dx=(if is_right { -3 } else { 3 }) font-size="10" text-anchor=[is_right.then_some("end")] { (name) }
            });
        }
    }

    pub fn figure(&self, caption: &str) -> Markup {
        html! { figure { (self.svg(caption)) figcaption { (caption) } } }
    }

    pub fn svg(&self, caption: &str) -> Markup {
        let [left, top, width, height] = self.frame;
        let is_crowded = (self.x.label_width() + 3.0) * self.x.ticks.len() as f64 > width;
        let bottom = top + height;
        let labels_height = if is_crowded { self.x.label_width() + 8.0 } else { 18.0 };
        let title_height = if self.x.title.is_empty() { 4.0 } else { 22.0 };
        html! {
            svg role="img" aria-label=(caption) viewBox=(format!("0 0 {} {}", self.whole_width, bottom + labels_height + title_height)) {
                @for (at, label) in &self.y.ticks {
                    @let y = self.pixel(0.0, *at).1;
                    path.grid d=(format!("M{left} {y}h{width}")) {}
                    text x=(left - 5.0) y=(y) dy="4" text-anchor="end" { (label) }
                }
                @for (at, label) in &self.x.ticks {
                    @let x = self.pixel(*at, 0.0).0;
                    path.frame d=(format!("M{x} {bottom}v4")) {}
                    @if is_crowded {
                        text transform=(format!("translate({} {}) rotate(-90)", x + 4.0, bottom + 6.0)) text-anchor="end" { (label) }
                    } @else {
                        text x=(x) y=(bottom + 16.0) text-anchor="middle" { (label) }
                    }
                }
                rect.frame x=(left) y=(top) width=(width) height=(height) {}
                text x=(left + width / 2.0) y=(bottom + labels_height + 15.0) text-anchor="middle" { (self.x.title) }
                text transform=(format!("translate(12 {}) rotate(-90)", top + height / 2.0)) text-anchor="middle" { (self.y.title) }
                @for shape in &self.shapes { (shape) }
            }
        }
    }
}

//! Charts as inline SVG. Shapes and dashes tell things apart, so none needs colour.

use assayline_schemas::decimal::{Figure, Rounded};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use maud::{Markup, html};

const LONGEST_NAME: usize = 14;
/// About what a character of a tick's label takes.
const CHARACTER: f64 = 7.0;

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

#[derive(Debug, Clone, Copy)]
pub enum Mark {
    Dot,
    Ring,
    Cross,
}

#[derive(Debug, Clone)]
pub struct Axis {
    title: String,
    /// Of the data, and with a margin; as logarithms on a logarithmic axis.
    data: [f64; 2],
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
    let short: String = name.chars().take(LONGEST_NAME).collect();
    if short.len() < name.len() { short + "…" } else { short }
}

impl Axis {
    pub fn linear(title: &str, values: impl IntoIterator<Item = f64>) -> Self {
        let data @ [low, high] = extent(values);
        let margin = if high > low {
            0.06 * (high - low)
        } else {
            Some(0.01 * low.abs()).filter(|margin| *margin > 0.0).unwrap_or(1.0)
        };
        let ends = [if low == 0.0 && high > 0.0 { 0.0 } else { low - margin }, high + margin];
        let rough = (ends[1] - ends[0]) / 6.0;
        let exponent = rough.log10().floor() as i32;
        let step = [1.0, 2.0, 5.0, 10.0]
            .map(|digit| digit * 10f64.powi(exponent))
            .into_iter()
            .find(|step| *step >= rough)
            .unwrap_or(rough);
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
    pub fn fitting(title: &str, values: impl IntoIterator<Item = f64>) -> Self {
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
            let own = offset.to_datetime(moment(at));
            match (own.hour(), own.minute()) {
                (0, 0) => format!("{:02}-{:02}", own.month(), own.day()),
                (hour, minute) => format!("{hour:02}:{minute:02}"),
            }
        };
        Self { ends, ticks: ticks.filter(|at| *at <= ends[1]).map(|at| (at, label(at))).collect(), ..axis }
    }

    /// The first name is at 0, the next at 1.
    pub fn names(title: &str, names: &[&str]) -> Self {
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
    pub fn steps(&self, count: u32) -> impl Iterator<Item = f64> {
        let at = move |step| self.data[0] + (self.data[1] - self.data[0]) * f64::from(step) / f64::from(count);
        (0..=count).map(move |step| if self.is_logarithmic { 10f64.powf(at(step)) } else { at(step) })
    }

    /// From 0 at one end to 1 at the other.
    fn share(&self, value: f64) -> f64 {
        let share =
            (if self.is_logarithmic { value.log10() } else { value } - self.ends[0]) / (self.ends[1] - self.ends[0]);
        if share.is_finite() { share.clamp(0.0, 1.0) } else { 0.5 }
    }

    fn longest_label(&self) -> f64 {
        CHARACTER
            * self
                .ticks
                .iter()
                .map(|(_, label)| unicode_width::UnicodeWidthStr::width(label.as_str()))
                .max()
                .unwrap_or(0) as f64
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

fn tenth(pixels: f64) -> f64 {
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
        let left = 26.0 + y.longest_label();
        Self { frame: [left, 8.0, whole_width - left - right, height], whole_width, x, y, shapes: Vec::new() }
    }

    fn at(&self, x: f64, y: f64) -> (f64, f64) {
        let [left, top, width, height] = self.frame;
        (tenth(left + width * self.x.share(x)), tenth(top + height * (1.0 - self.y.share(y))))
    }

    pub fn mark(&mut self, x: f64, y: f64, mark: Mark) {
        let (x, y) = self.at(x, y);
        self.shapes.push(match mark {
            Mark::Dot => html! { circle.mark cx=(x) cy=(y) r="2.8" {} },
            Mark::Ring => html! { circle.hollow cx=(x) cy=(y) r="2.8" {} },
            Mark::Cross => html! { path.flagged d=(format!("M{x} {y}m-4 -4l8 8m-8 0l8 -8")) {} },
        });
    }

    pub fn label(&mut self, x: f64, y: f64, text: &str) {
        let (x, y) = self.at(x, y);
        let is_far_right = x > self.frame[0] + 0.8 * self.frame[2];
        self.shapes.push(html! { text x=(x) y=(y) dx=(if is_far_right { -6 } else { 6 }) dy="-4" text-anchor=[is_far_right.then_some("end")] { (shortened(text)) } });
    }

    /// From 0 up or down to `y`.
    pub fn bar(&mut self, x: f64, width: f64, y: f64, is_hollow: bool) {
        let ((left, base), (right, top)) = (self.at(x - 0.36 * width, 0.0), self.at(x + 0.36 * width, y));
        let (width, height) = (tenth(right - left), tenth((base - top).abs()));
        self.shapes.push(html! { rect.mark[!is_hollow].hollow[is_hollow] stroke-width="0.6" x=(left) y=(base.min(top)) width=(width) height=(height) {} });
    }

    fn path(&self, points: impl IntoIterator<Item = (f64, f64)>) -> String {
        let mut pixels: Vec<(f64, f64)> = points.into_iter().map(|(x, y)| self.at(x, y)).collect();
        pixels.dedup();
        pixels.into_iter().map(|(x, y)| format!("{x},{y} ")).collect()
    }

    pub fn line(&mut self, points: impl IntoIterator<Item = (f64, f64)>, dash: Dash) {
        self.shapes.push(html! { polyline.line points=(self.path(points)) stroke-dasharray=[matches!(dash, Dash::Dashed).then_some("5 4")] {} });
    }

    /// A thin line through the data.
    pub fn trace(&mut self, points: impl IntoIterator<Item = (f64, f64)>) {
        self.shapes.push(html! { polyline.trace points=(self.path(points)) {} });
    }

    /// Across the whole frame, with its name to the right.
    pub fn level_line(&mut self, y: f64, name: &str, dash: Dash) {
        let ([left, _, width, _], (_, y)) = (self.frame, self.at(0.0, y));
        self.shapes.push(html! {
            path.line d=(format!("M{left} {y}h{width}")) stroke-dasharray=[matches!(dash, Dash::Dashed).then_some("5 4")] {}
            @if !name.is_empty() { text x=(left + width + 4.0) y=(y) dy="4" { (name) } }
        });
    }

    /// An upright line with a name, if it falls inside the frame.
    pub fn event(&mut self, x: f64, name: &str) {
        if (self.x.ends[0]..=self.x.ends[1]).contains(&x) {
            let ([left, top, width, height], (x, _)) = (self.frame, self.at(x, 0.0));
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
        let is_crowded = (self.x.longest_label() + 3.0) * self.x.ticks.len() as f64 > width;
        let (bottom, labels) = (top + height, if is_crowded { self.x.longest_label() + 8.0 } else { 18.0 });
        html! {
            svg role="img" aria-label=(caption) viewBox=(format!("0 0 {} {}", self.whole_width, bottom + labels + if self.x.title.is_empty() { 4.0 } else { 22.0 })) {
                @for (at, label) in &self.y.ticks {
                    @let y = self.at(0.0, *at).1;
                    path.grid d=(format!("M{left} {y}h{width}")) {}
                    text x=(left - 5.0) y=(y) dy="4" text-anchor="end" { (label) }
                }
                @for (at, label) in &self.x.ticks {
                    @let x = self.at(*at, 0.0).0;
                    path.frame d=(format!("M{x} {bottom}v4")) {}
                    @if is_crowded {
                        text transform=(format!("translate({} {}) rotate(-90)", x + 4.0, bottom + 6.0)) text-anchor="end" { (label) }
                    } @else {
                        text x=(x) y=(bottom + 16.0) text-anchor="middle" { (label) }
                    }
                }
                rect.frame x=(left) y=(top) width=(width) height=(height) {}
                text x=(left + width / 2.0) y=(bottom + labels + 15.0) text-anchor="middle" { (self.x.title) }
                text transform=(format!("translate(12 {}) rotate(-90)", top + height / 2.0)) text-anchor="middle" { (self.y.title) }
                @for shape in &self.shapes { (shape) }
            }
        }
    }
}

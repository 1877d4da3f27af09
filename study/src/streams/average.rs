//! The arithmetic mean of each quantity by period, over usable samples.

use std::collections::{BTreeMap, BTreeSet};

use assayline_schemas::unit::Shift;
use assayline_schemas::wording::{counted, listed, quoted};
use assayline_schemas::{Text, component};

use super::{Calendar, Interval, Level, Origin, Period, Quantity, Sample};

#[derive(Debug)]
pub struct Averages {
    pub calendar: Calendar,
    pub rows: Vec<Average>,
    pub notes: Vec<String>,
}

#[derive(Debug)]
pub struct Average {
    pub origin: Origin,
    pub period: Text,
    /// The period, or as much of it as was asked for.
    pub covered: Period,
    /// `None` in a row that only counts samples which have no figures.
    pub quantity: Option<Quantity>,
    pub summary: Summary,
    /// The period's samples that are not usable, of the methods that give this quantity.
    pub left_out: usize,
    /// The period's usable samples that do not have this quantity, of the methods that give it on this stream.
    pub lacking: usize,
}

#[derive(Debug, Clone, Default)]
pub struct Summary {
    pub count: usize,
    pub below_limit: usize,
    pub min: Option<f64>,
    pub max: Option<f64>,
    sum: f64,
    sum_of_limits: f64,
    lacks_a_limit: bool,
}

impl Summary {
    fn add(&mut self, level: Level) {
        let value = level.value();
        self.count += 1;
        self.sum += value;
        self.min = Some(self.min.map_or(value, |min| min.min(value)));
        self.max = Some(self.max.map_or(value, |max| max.max(value)));
        if let Level::Below(limit) = level {
            self.below_limit += 1;
            self.sum_of_limits += limit.unwrap_or(0.0);
            self.lacks_a_limit |= limit.is_none();
        }
    }

    pub fn mean(&self) -> Option<f64> {
        // The rounding of the sum must not carry the mean of equal values beyond them.
        Some((self.sum / self.count as f64).max(self.min?).min(self.max?))
    }

    /// The mean with each detection limit in the place of 0, if any sample was below its limit.
    pub fn mean_at_most(&self) -> Option<f64> {
        let is_known = self.below_limit > 0 && !self.lacks_a_limit;
        is_known.then(|| (self.sum + self.sum_of_limits) / self.count as f64)
    }
}

#[derive(Default)]
struct StreamSums {
    /// Each is in the unit in which it first came.
    quantities: Vec<Quantity>,
    indices_by_id: BTreeMap<Text, Vec<usize>>,
    methods_by_id: BTreeMap<Text, BTreeSet<Text>>,
    periods: BTreeMap<Period, PeriodSums>,
}

#[derive(Default)]
struct PeriodSums {
    /// By the quantity's index, with the methods that give it.
    summaries: BTreeMap<usize, (Summary, Vec<Text>)>,
    left_out_by_method: BTreeMap<Text, usize>,
    usable_by_method: BTreeMap<Text, usize>,
}

impl StreamSums {
    /// By the quantity's id, since a sample that has it in another unit or on another basis does not lack it.
    fn lacking(&self, sums: &PeriodSums) -> BTreeMap<Text, usize> {
        let mut lacking = BTreeMap::new();
        for (id, methods) in &self.methods_by_id {
            let usable: usize = methods.iter().filter_map(|method| sums.usable_by_method.get(method)).sum();
            let summaries = self.indices_by_id[id].iter().filter_map(|index| sums.summaries.get(index));
            let having: usize = summaries.map(|(summary, _)| summary.count).sum();
            if usable > having {
                lacking.insert(id.clone(), usable - having);
            }
        }
        lacking
    }

    fn place_of(&mut self, quantity: &Quantity) -> (usize, Shift) {
        let indices = self.indices_by_id.entry(quantity.id.clone()).or_default();
        if let Some(place) =
            indices.iter().find_map(|index| Some((*index, quantity.shift_to(&self.quantities[*index])?)))
        {
            return place;
        }
        indices.push(self.quantities.len());
        self.quantities.push(quantity.clone());
        (self.quantities.len() - 1, Shift::NONE)
    }
}

/// A quantity's id, or any name of a component, such as `CO2`.
struct QuantityName {
    typed: Text,
    component: Option<Text>,
}

impl QuantityName {
    fn new(typed: &str) -> Self {
        Self { typed: typed.into(), component: component::find(typed).map(|substance| substance.id.clone()) }
    }

    fn means(&self, quantity: &Quantity) -> bool {
        self.typed == quantity.id || self.component.as_ref() == Some(&quantity.id)
    }
}

/// Takes samples in any order, and keeps only their sums.
pub struct Averager {
    calendar: Calendar,
    interval: Interval,
    range: Period,
    /// The quantities that are asked for, if not all are.
    wanted: Vec<QuantityName>,
    streams: BTreeMap<Origin, StreamSums>,
    rows: usize,
    usable: usize,
    left_out: usize,
    unusable_injections: usize,
    materials: usize,
    names_of_lines: BTreeSet<Text>,
    /// How many usable samples lack each quantity that they are expected to have.
    lacking: BTreeMap<Text, usize>,
}

impl Averager {
    pub fn new(calendar: Calendar, interval: Interval, range: Period, quantities: &[&str]) -> Self {
        let wanted = quantities.iter().map(|name| QuantityName::new(name)).collect();
        let streams = BTreeMap::new();
        Self {
            calendar,
            interval,
            range,
            wanted,
            streams,
            rows: 0,
            usable: 0,
            left_out: 0,
            unusable_injections: 0,
            materials: 0,
            names_of_lines: BTreeSet::new(),
            lacking: BTreeMap::new(),
        }
    }

    /// How many rows there are so far.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// A sample belongs to the period of its first injection.
    pub fn add(&mut self, sample: &Sample) {
        let time = sample.run.time;
        if !self.range.contains(time) {
            return;
        }
        if sample.stream.is_none() && sample.material.is_some() {
            self.materials += 1;
            return;
        }
        if sample.is_named_for_line {
            self.names_of_lines.extend(sample.name.clone());
        }
        let period = self.calendar.period_of(time, self.interval);
        let stream = self.streams.entry(sample.origin()).or_default();
        let is_wanted =
            |quantity: &Quantity| self.wanted.is_empty() || self.wanted.iter().any(|name| name.means(quantity));
        let levels = sample.levels.iter().filter(|(quantity, _)| is_wanted(quantity));
        let places: Vec<_> = levels.map(|(quantity, level)| (stream.place_of(quantity), level)).collect();
        let sums = stream.periods.entry(period).or_default();
        let rows_before = sums.summaries.len();
        for ((index, shift), level) in places {
            let (summary, methods) = sums.summaries.entry(index).or_default();
            if !methods.contains(&sample.method) {
                methods.push(sample.method.clone());
                let id = stream.quantities[index].id.clone();
                stream.methods_by_id.entry(id).or_default().insert(sample.method.clone());
            }
            if sample.is_usable {
                summary.add(level.shifted(shift));
            }
        }
        self.rows += sums.summaries.len() - rows_before;
        if sample.is_usable {
            self.usable += 1;
            *sums.usable_by_method.entry(sample.method.clone()).or_default() += 1;
            self.unusable_injections += sample.unusable_injections;
        } else {
            self.left_out += 1;
            *sums.left_out_by_method.entry(sample.method.clone()).or_default() += 1;
        }
    }

    pub fn finish(mut self) -> Averages {
        let mut rows = Vec::with_capacity(self.rows);
        let mut cut_periods = BTreeSet::new();
        let mut split_quantities = BTreeSet::new();
        for (origin, mut stream) in std::mem::take(&mut self.streams) {
            for (id, _) in stream.indices_by_id.iter().filter(|(_, indices)| indices.len() > 1) {
                split_quantities.insert(id.clone());
            }
            for (period, mut sums) in std::mem::take(&mut stream.periods) {
                let lacking = stream.lacking(&sums);
                self.account_for_lacking(&stream, &lacking, &mut sums);
                let PeriodSums { summaries, left_out_by_method, .. } = sums;
                let name = Text::from(self.calendar.name(period, self.interval));
                let covered = period.overlap(self.range);
                if covered != period {
                    cut_periods.insert(name.clone());
                }
                let row = |quantity: Option<Quantity>, summary, left_out| Average {
                    origin: origin.clone(),
                    period: name.clone(),
                    covered,
                    lacking: quantity.as_ref().and_then(|quantity| lacking.get(&quantity.id)).copied().unwrap_or(0),
                    quantity,
                    summary,
                    left_out,
                };
                let mut in_no_row = left_out_by_method.clone();
                for (index, (summary, methods)) in summaries {
                    let left_out = methods.iter().filter_map(|method| left_out_by_method.get(method)).sum();
                    in_no_row.retain(|method, _| !methods.contains(method));
                    rows.push(row(Some(stream.quantities[index].clone()), summary, left_out));
                }
                if !in_no_row.is_empty() {
                    rows.push(row(None, Summary::default(), in_no_row.values().sum()));
                }
            }
        }
        let notes = self.notes(&rows, &cut_periods, &split_quantities);
        Averages { calendar: self.calendar, rows, notes }
    }

    /// A gas property, or a quantity that was asked for, is warned of, and has a row even if all of a period's samples
    /// lack it. Other components may well be measured only now and then.
    fn account_for_lacking(&mut self, stream: &StreamSums, lacking: &BTreeMap<Text, usize>, sums: &mut PeriodSums) {
        for (id, count) in lacking {
            let indices = &stream.indices_by_id[id];
            if self.wanted.is_empty() && !stream.quantities[indices[0]].is_property() {
                continue;
            }
            *self.lacking.entry(id.clone()).or_default() += count;
            if !indices.iter().any(|index| sums.summaries.contains_key(index)) {
                let methods = stream.methods_by_id[id].iter().cloned().collect();
                sums.summaries.insert(indices[0], (Summary::default(), methods));
            }
        }
    }

    fn lacking_warnings(&self) -> Vec<String> {
        let mut ids_by_count = BTreeMap::<usize, Vec<&Text>>::new();
        for (id, count) in &self.lacking {
            ids_by_count.entry(*count).or_default().push(id);
        }
        let warning = |(count, ids): (usize, Vec<&Text>)| {
            format!(
                "Warning: the means leave out {} with no {}. The column `lacking` shows when, and the findings of \
                 those runs say why.",
                counted(count, "usable sample"),
                listed(ids)
            )
        };
        ids_by_count.into_iter().map(warning).collect()
    }

    fn notes(&self, rows: &[Average], cut_periods: &BTreeSet<Text>, split_quantities: &BTreeSet<Text>) -> Vec<String> {
        let usable = counted(self.usable, "usable sample");
        let mut notes = vec![format!("{usable}; {} left out as not usable. {}", self.left_out, self.calendar)];
        let is_found = |name: &QuantityName| {
            rows.iter().filter_map(|row| row.quantity.as_ref()).any(|quantity| name.means(quantity))
        };
        if self.usable + self.left_out == 0 {
            notes.push("No sample matches. Names must be whole, and in their own case.".to_owned());
        } else if let Some(name) = self.wanted.iter().find(|name| !is_found(name)) {
            let cure = if Quantity::is_property_id(&name.typed) {
                "their method gives no gas properties, or the findings of their runs say why there are none"
            } else {
                "name a component, or a property such as gross_mj_m3"
            };
            notes.push(format!("No sample has {}; {cure}.", quoted(&name.typed)));
        }
        notes.extend(self.lacking_warnings());
        if !self.names_of_lines.is_empty() {
            let names = listed(self.names_of_lines.iter().map(|name| quoted(name)));
            notes.push(format!("Runs named {names} are taken for analyses of a line, so each counts as a sample."));
        }
        if self.unusable_injections > 0 {
            let injections = counted(self.unusable_injections, "injection");
            notes.push(format!("Left out as not usable, of samples that count by another injection: {injections}."));
        }
        if self.materials > 0 {
            notes.push(format!("Left out for having a material and no stream: {}.", counted(self.materials, "sample")));
        }
        if !cut_periods.is_empty() {
            notes.push(format!("The times that were asked for hold only a part of {}.", listed(cut_periods)));
        }
        if !split_quantities.is_empty() {
            let quantities = listed(split_quantities);
            notes.push(format!("These come in several units or on several bases, with a row for each: {quantities}."));
        }
        notes
    }
}

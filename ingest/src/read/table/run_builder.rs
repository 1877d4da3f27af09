//! One run, put together from the records of a table.

use std::collections::BTreeMap;

use assayline_schemas::Text;
use assayline_schemas::component::fold;
use assayline_schemas::run::{ByComponent, Certified, Peak, Reading};
use assayline_schemas::unit::Shift;
use assayline_schemas::wording::quoted;
use serde::Serialize;
use serde_json::Value;

use super::header::per_minute;
use super::record::Record;
use super::roles::{self, Role};
use crate::read::Fault;
use crate::read::when::{self, TimeFault};

/// The columns that are fields of the run as they stand.
pub(super) const LABELS: [Role; 10] = [
    Role::Id,
    Role::Lab,
    Role::Instrument,
    Role::Method,
    Role::Kind,
    Role::Sample,
    Role::Material,
    Role::Study,
    Role::Stream,
    Role::Operator,
];
const CONDITIONS: [Role; 6] =
    [Role::SampleMass, Role::IstdMass, Role::IstdPercent, Role::Pressure, Role::Ambient, Role::Dilution];

/// The factor that converts a condition from `unit` to the unit in which a run holds it.
fn size_of_unit(role: Role, unit: &str) -> Result<f64, String> {
    match (role, fold(unit).as_str()) {
        (Role::SampleMass | Role::IstdMass, "g" | "г" | "克") => Ok(1.0),
        (Role::SampleMass | Role::IstdMass, _) => Err(format!("is in {}; give grams", quoted(unit))),
        (Role::Pressure | Role::Ambient, "kpa" | "кпа") => Ok(1.0),
        (Role::Pressure | Role::Ambient, "hpa" | "mbar") => Ok(0.1),
        (Role::Pressure | Role::Ambient, _) => {
            Err(format!("is in {}; give the absolute pressure in kPa", quoted(unit)))
        }
        _ => Ok(1.0),
    }
}

/// A data system lists a compound that it has not found with `n.a.`, with a word for that, or with no figure at all.
/// An area that is merely empty may have been lost.
fn is_not_found(record: &Record<'_>) -> bool {
    let says_so =
        |text: &str| ["missing", "notfound", "notdetected", "bdl", "n/f", "nf"].contains(&fold(text).as_str());
    let has_response = |role| record.has(role) && !record.text(role).is_some_and(|text| says_so(&text));
    if has_response(Role::Area) || has_response(Role::Height) {
        return false;
    }
    let lacks_time =
        record.table.layout.column(Role::Rt).is_some() && !record.has(Role::Rt) && record.row.filled().count() > 1;
    record.says_none(Role::Area) || lacks_time || record.row.filled().any(|(_, cell)| says_so(&cell.text()))
}

/// What one record adds to its run.
pub(super) enum Part {
    Peak(Box<Peak>),
    Value(Text, Reading, Option<Text>),
}

impl Part {
    pub(super) fn component(&self) -> Option<&Text> {
        match self {
            Self::Peak(peak) => peak.component.as_ref(),
            Self::Value(component, ..) => Some(component),
        }
    }
}

#[derive(Default, Serialize)]
pub(super) struct RunBuilder {
    #[serde(skip)]
    pub(super) first_row: u64,
    #[serde(flatten)]
    labels: BTreeMap<&'static str, Text>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    info: BTreeMap<Text, Text>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    conditions: BTreeMap<Text, Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    raw_total: Option<f64>,
    #[serde(skip_serializing_if = "ByComponent::is_empty")]
    standard: ByComponent<Certified>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    peaks: Vec<Peak>,
    #[serde(skip_serializing_if = "ByComponent::is_empty")]
    values: ByComponent<Reading>,
}

impl RunBuilder {
    /// Checks the labels now, while a fault can still name its column. They would refuse the run later anyway.
    pub(super) fn check_labels(record: &Record<'_>) -> Result<(), Fault> {
        record.check_shape()?;
        let table = record.table;
        let options = table.options;
        let required = [
            (Role::Lab, options.lab.is_some()),
            (Role::Instrument, options.instrument.is_some()),
            (Role::Method, options.method.is_some()),
        ];
        for (role, is_given_by_flag) in required {
            let must_be_filled = !is_given_by_flag && !options.is_lenient && table.layout.column(role).is_some();
            if must_be_filled && record.text(role).is_none() {
                return Err(record.fault(role, format!("is empty; fill it in, or give --{}", role.name())));
            }
        }
        if let Some(kind) = record.text(Role::Kind) {
            roles::kind(&kind).map_err(|message| record.fault(Role::Kind, message))?;
        }
        // In a wide table the row is the whole run, which must not be stored without the figures that follow the fault.
        if record.is_in_wide_table() {
            Self::default().add_conditions(record)?;
        }
        let role = if record.has(Role::Date) { Role::Date } else { Role::Time };
        let Some(time) = record.time() else {
            let must_be_filled = table.layout.column(role).is_some() && options.time.is_none() && !options.is_lenient;
            return if must_be_filled {
                Err(record.fault(role, "is empty; fill it in, or give --time"))
            } else {
                Ok(())
            };
        };
        let find_fault = || match when::resolve(&time, table.locale.date_order(options), options.timezone.as_ref()) {
            Err(TimeFault::Unreadable(message)) => Some(message),
            Err(TimeFault::Doubtful { message, .. }) if !options.is_lenient => Some(message),
            _ => None,
        };
        match table.known_times.fault.answer(time.clone(), find_fault) {
            Some(message) => Err(record.fault(role, message)),
            None => Ok(()),
        }
    }

    /// `None` where a table has a gap.
    pub(super) fn read_part(record: &Record<'_>) -> Result<Option<Part>, Fault> {
        let component = record.text(Role::Component).or_else(|| record.table.options.component.clone());
        if record.table.layout.holds_peaks {
            Self::read_peak(record, component)
        } else {
            Self::read_value(record, component)
        }
    }

    fn read_value(record: &Record<'_>, component: Option<Text>) -> Result<Option<Part>, Fault> {
        let Some((reading, unit)) = record.reading(Role::Value)? else {
            if record.is_in_wide_table() {
                return Ok(None);
            }
            return Err(record.fault(Role::Value, "is empty; give the result, write n.d., or delete the row"));
        };
        let table = record.table;
        let component = match component {
            Some(component) => component,
            None if table.options.is_lenient && table.layout.column(Role::Component).is_none() => {
                Text::new_static("value")
            }
            None => return Err(record.fault(Role::Component, "is missing; name the component, or give --component")),
        };
        Ok(Some(Part::Value(component, reading, unit)))
    }

    fn read_peak(record: &Record<'_>, component: Option<Text>) -> Result<Option<Part>, Fault> {
        let is_wide = record.is_in_wide_table();
        if is_wide && !record.has(Role::Area) && !record.has(Role::Height) {
            return Ok(None);
        }
        let response = |role| {
            Ok(record
                .reading(role)?
                .map(|(reading, _)| if let Reading::Value(response) = reading { response } else { 0.0 }))
        };
        let minutes = |role| {
            let per_minute = match record.header_unit(role) {
                Some(unit) => per_minute(unit).ok_or_else(|| {
                    record.fault(role, format!("{} is not a unit of time; use min or s", quoted(unit)))
                })?,
                None => 1.0,
            };
            Ok(record.number(role)?.map(|time| time / per_minute))
        };
        if !is_wide && is_not_found(record) {
            let channel = record.text(Role::Channel);
            let peak =
                component.map(|name| Peak { component: Some(name), channel, area: Some(0.0), ..Peak::default() });
            return Ok(peak.map(|peak| Part::Peak(Box::new(peak))));
        }
        let peak = Peak {
            component: component.filter(|name| !matches!(name.as_str(), "n.a." | "?" | "-")),
            channel: record.text(Role::Channel),
            rt: minutes(Role::Rt)?,
            area: response(Role::Area)?,
            height: response(Role::Height)?,
            width: minutes(Role::Width)?,
            attenuation: record.number(Role::Attenuation)?,
            valley: record.number(Role::Valley)?,
            ..Peak::default()
        };
        peak.validate().map_err(|refusal| {
            let roles = [Role::Height, Role::Rt, Role::Width, Role::Attenuation, Role::Valley];
            let role = roles.into_iter().find(|role| refusal.field.as_deref() == Some(role.name()));
            record.fault(role.unwrap_or(Role::Area), refusal.message)
        })?;
        Ok(Some(Part::Peak(Box::new(peak))))
    }

    pub(super) fn start(record: &Record<'_>) -> Self {
        let mut labels: BTreeMap<_, _> =
            LABELS.into_iter().filter_map(|role| Some((role.name(), record.text(role)?))).collect();
        if let Some(time) = record.time() {
            labels.insert("time", time);
        }
        if let Some(text) = record.text(Role::Kind)
            && let Ok(kind) = roles::kind(&text)
        {
            labels.insert("kind", kind.as_str().into());
        }
        let layout = &record.table.layout;
        let mut run = Self { first_row: record.row.number, labels, ..Self::default() };
        for column in &layout.others {
            let header = &layout.headers[*column];
            let Some(cell) = record.row.get(*column) else { continue };
            // An unknown condition raises a finding, whereas in `info` it would pass for a remark.
            if header.may_scale_results(layout.holds_peaks) {
                run.conditions.insert(header.text.clone(), cell.text().as_str().into());
            } else {
                run.info.insert(header.text.clone(), cell.text());
            }
        }
        if let Some((column, file)) = layout.column(Role::File).zip(record.text(Role::File)) {
            run.info.insert(layout.headers[column].text.clone(), file);
        }
        if let Some(day) = record.text(Role::Day) {
            run.info.insert(Text::new_static("day"), day);
        }
        run
    }

    fn shift_from(&self, unit: Option<&Text>) -> Option<Shift> {
        match (unit, self.labels.get("unit")) {
            (Some(from), Some(to)) => Shift::between(from, to),
            (None, None) => Some(Shift::NONE),
            _ => self.values.is_empty().then_some(Shift::NONE),
        }
    }

    /// Whether the part can belong to this run. One that can't starts a replicate.
    pub(super) fn has_room_for(&self, part: &Part, record: &Record<'_>) -> bool {
        match part {
            Part::Value(_, _, unit) => self.shift_from(unit.as_ref()).is_some(),
            Part::Peak(_) if record.has(Role::Id) => true,
            Part::Peak(peak) => {
                let is_duplicate = |earlier: &Peak| {
                    if earlier.channel != peak.channel || earlier.component != peak.component {
                        return false;
                    }
                    earlier.rt == peak.rt || (peak.component.is_some() && record.time().is_none())
                };
                !self.peaks.iter().take(assayline_schemas::run::MAX_PEAKS).any(is_duplicate)
            }
        }
    }

    pub(super) fn add(&mut self, part: Part, record: &Record<'_>) -> Result<(), Fault> {
        self.add_conditions(record)?;
        self.add_certified_value(&part, record)?;
        match part {
            Part::Peak(peak) => self.peaks.push(*peak),
            Part::Value(component, mut reading, unit) => {
                if let Reading::Value(amount) | Reading::Below(amount) = &mut reading
                    && let Some(shift) = self.shift_from(unit.as_ref())
                {
                    *amount = shift.apply(*amount);
                }
                self.take_unit(unit);
                self.values.0.push((component, reading));
            }
        }
        Ok(())
    }

    fn add_certified_value(&mut self, part: &Part, record: &Record<'_>) -> Result<(), Fault> {
        let Some((Reading::Value(value), unit)) = record.reading(Role::Standard)? else { return Ok(()) };
        let Some(component) = part.component() else { return Ok(()) };
        if self.standard.0.iter().any(|(known, _)| known == component) {
            return Ok(());
        }
        let shift = match self.shift_from(unit.as_ref()) {
            Some(shift) => shift,
            None if unit.is_none() => Shift::NONE,
            None => {
                return Err(record.fault(Role::Standard, "has another kind of unit than the rows before; use one unit"));
            }
        };
        let certified = Certified::new(shift.apply(value), &record.text(Role::Standard).unwrap_or_default());
        self.standard.0.push((component.clone(), certified));
        if matches!(part, Part::Peak(_)) {
            self.take_unit(unit);
        }
        Ok(())
    }

    fn take_unit(&mut self, unit: Option<Text>) {
        if let Some(unit) = unit {
            self.labels.entry("unit").or_insert(unit);
        }
    }

    fn add_conditions(&mut self, record: &Record<'_>) -> Result<(), Fault> {
        self.raw_total = self.raw_total.or(record.number(Role::RawTotal)?);
        for role in CONDITIONS {
            let Some(number) = record.number(role)? else { continue };
            if number < 0.0 {
                return Err(record.fault(role, format!("{number} is negative; correct it")));
            }
            let size = match record.header_unit(role) {
                Some(unit) => size_of_unit(role, unit).map_err(|message| record.fault(role, message))?,
                None => 1.0,
            };
            self.set_condition(record, role, (number * size).into())?;
        }
        if let Some(sampled) = record.text(Role::Sampled) {
            let options = record.table.options;
            match when::parse_time(&sampled, record.table.locale.date_order(options), options.timezone.as_ref()) {
                Ok(time) => self.set_condition(record, Role::Sampled, time.to_string().into())?,
                Err(_) if options.is_lenient => {}
                Err(message) => return Err(record.fault(Role::Sampled, message)),
            }
        }
        if let Some(container) = record.text(Role::Container) {
            self.set_condition(record, Role::Container, container.as_str().into())?;
        }
        Ok(())
    }

    /// All the rows of a run must agree on a condition.
    fn set_condition(&mut self, record: &Record<'_>, role: Role, value: Value) -> Result<(), Fault> {
        let earlier = self.conditions.entry(role.name().into()).or_insert_with(|| value.clone());
        if *earlier != value {
            let message = format!("is {value}, but {earlier} in an earlier row of the run; give one figure");
            return Err(record.fault(role, message));
        }
        Ok(())
    }

    pub(super) fn json(mut self, missing: Option<String>) -> Vec<u8> {
        if let Some(missing) = missing {
            self.labels.insert("incomplete", missing.into());
        }
        serde_json::to_vec(&self).unwrap_or_default()
    }
}

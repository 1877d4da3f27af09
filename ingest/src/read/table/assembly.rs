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

/// How many of the run's own unit for a condition make one `unit`.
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
    if [Role::Area, Role::Height]
        .into_iter()
        .any(|role| record.has(role) && !record.text(role).is_some_and(|text| says_so(&text)))
    {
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
pub(super) struct Assembly {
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

impl Assembly {
    /// Finds here, where the column is known, what would refuse the run later.
    pub(super) fn check_labels(record: &Record<'_>) -> Result<(), Fault> {
        record.check_shape()?;
        let (table, options) = (record.table, record.table.options);
        let required = [
            (Role::Lab, options.lab.is_some()),
            (Role::Instrument, options.instrument.is_some()),
            (Role::Method, options.method.is_some()),
        ];
        for (role, _) in required
            .into_iter()
            .filter(|(role, is_given)| !is_given && !options.is_lenient && table.layout.column(*role).is_some())
        {
            record
                .text(role)
                .ok_or_else(|| record.fault(role, format!("is empty; fill it in, or give --{}", role.name())))?;
        }
        if let Some(kind) = record.text(Role::Kind) {
            roles::kind(&kind).map_err(|message| record.fault(Role::Kind, message))?;
        }
        let role = if record.has(Role::Date) { Role::Date } else { Role::Time };
        match record
            .time()
            .map(|time| when::resolve(&time, table.habits.date_order(options), options.timezone.as_ref()))
        {
            Some(Err(TimeFault::Unreadable(message))) => Err(record.fault(role, message)),
            Some(Err(TimeFault::Doubtful { message, .. })) if !options.is_lenient => Err(record.fault(role, message)),
            None if table.layout.column(role).is_some() && options.time.is_none() && !options.is_lenient => {
                Err(record.fault(role, "is empty; fill it in, or give --time"))
            }
            _ => Ok(()),
        }
    }

    /// `None` where a table has a gap.
    pub(super) fn read_part(record: &Record<'_>) -> Result<Option<Part>, Fault> {
        let component = record.text(Role::Component).or_else(|| record.table.options.component.clone());
        let is_wide = !record.slot.columns.is_empty();
        if !record.table.layout.holds_peaks {
            let Some((reading, unit)) = record.reading(Role::Value)? else {
                return if is_wide {
                    Ok(None)
                } else {
                    Err(record.fault(Role::Value, "is empty; give the result, write n.d., or delete the row"))
                };
            };
            let stand_in = || {
                Some(Text::new_static("value")).filter(|_| {
                    record.table.options.is_lenient && record.table.layout.column(Role::Component).is_none()
                })
            };
            let component = component
                .or_else(stand_in)
                .ok_or_else(|| record.fault(Role::Component, "is missing; name the component, or give --component"))?;
            return Ok(Some(Part::Value(component, reading, unit)));
        }
        if is_wide && !record.has(Role::Area) && !record.has(Role::Height) {
            return Ok(None);
        }
        let response = |role| {
            Ok(record
                .reading(role)?
                .map(|(reading, _)| if let Reading::Value(response) = reading { response } else { 0.0 }))
        };
        let minutes = |role| {
            let unit = record.header_unit(role).map(|unit| {
                per_minute(unit)
                    .ok_or_else(|| record.fault(role, format!("{} is not a unit of time; use min or s", quoted(unit))))
            });
            let per_minute = unit.transpose()?.unwrap_or(1.0);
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
            record.fault(
                roles.into_iter().find(|role| refusal.field.as_deref() == Some(role.name())).unwrap_or(Role::Area),
                refusal.message,
            )
        })?;
        Ok(Some(Part::Peak(Box::new(peak))))
    }

    pub(super) fn start(record: &Record<'_>) -> Self {
        let mut labels: BTreeMap<_, _> =
            LABELS.into_iter().filter_map(|role| Some((role.name(), record.text(role)?))).collect();
        labels.extend(record.time().map(|time| ("time", time)));
        labels.extend(
            record.text(Role::Kind).and_then(|kind| roles::kind(&kind).ok()).map(|kind| ("kind", kind.as_str().into())),
        );
        let layout = &record.table.layout;
        let mut run = Self { first_row: record.row.number, labels, ..Self::default() };
        for column in &layout.others {
            let (header, Some(cell)) = (&layout.headers[*column], record.row.get(*column)) else { continue };
            // Among the conditions it draws a finding, where in `info` it would pass for a remark.
            if header.may_scale_results(layout.holds_peaks) {
                run.conditions.insert(header.text.clone(), cell.text().as_str().into());
            } else {
                run.info.insert(header.text.clone(), cell.text());
            }
        }
        if let Some((column, file)) = layout.column(Role::File).zip(record.text(Role::File)) {
            run.info.insert(layout.headers[column].text.clone(), file);
        }
        run.info.extend(record.text(Role::Day).map(|day| (Text::new_static("day"), day)));
        run
    }

    fn shift_from(&self, unit: Option<&Text>) -> Option<Shift> {
        match (unit, self.labels.get("unit")) {
            (Some(from), Some(to)) => Shift::between(from, to),
            (None, None) => Some(Shift::NONE),
            _ => self.values.is_empty().then_some(Shift::NONE),
        }
    }

    /// A part that does not fit starts a replicate.
    pub(super) fn has_room_for(&self, part: &Part, record: &Record<'_>) -> bool {
        match part {
            Part::Value(_, _, unit) => self.shift_from(unit.as_ref()).is_some(),
            Part::Peak(_) if record.has(Role::Id) => true,
            Part::Peak(peak) => {
                let is_named_alike =
                    |own: &Peak| peak.component.is_some() && own.component == peak.component && record.time().is_none();
                let is_twin = |own: &Peak| {
                    own.channel == peak.channel
                        && (is_named_alike(own) || (&own.component, own.rt) == (&peak.component, peak.rt))
                };
                !self.peaks.iter().take(assayline_schemas::run::MOST_PEAKS).any(is_twin)
            }
        }
    }

    pub(super) fn add(&mut self, part: Part, record: &Record<'_>) -> Result<(), Fault> {
        self.add_conditions(record)?;
        if let Some(((Reading::Value(value), unit), component)) = record.reading(Role::Standard)?.zip(part.component())
            && !self.standard.0.iter().any(|(own, _)| own == component)
        {
            let shift = self.shift_from(unit.as_ref()).or(unit.is_none().then_some(Shift::NONE));
            let shift = shift.ok_or_else(|| {
                record.fault(Role::Standard, "has another kind of unit than the rows before; use one unit")
            })?;
            self.standard.0.push((
                component.clone(),
                Certified::new(shift.apply(value), &record.text(Role::Standard).unwrap_or_default()),
            ));
            self.take_unit(unit.filter(|_| matches!(part, Part::Peak(_))));
        }
        match part {
            Part::Peak(peak) => self.peaks.push(*peak),
            Part::Value(component, mut reading, unit) => {
                if let (Reading::Value(amount) | Reading::Below(amount), Some(shift)) =
                    (&mut reading, self.shift_from(unit.as_ref()))
                {
                    *amount = shift.apply(*amount);
                }
                self.take_unit(unit);
                self.values.0.push((component, reading));
            }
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
        let mut set =
            |role: Role, value: Value| match self.conditions.entry(role.name().into()).or_insert_with(|| value.clone())
            {
                earlier if *earlier != value => Err(record
                    .fault(role, format!("is {value}, but {earlier} in an earlier row of the run; give one figure"))),
                _ => Ok(()),
            };
        for role in CONDITIONS {
            let Some(number) = record.number(role)? else { continue };
            if number < 0.0 {
                return Err(record.fault(role, format!("{number} is negative; correct it")));
            }
            let size = record.header_unit(role).map_or(Ok(1.0), |unit| size_of_unit(role, unit));
            set(role, (number * size.map_err(|message| record.fault(role, message))?).into())?;
        }
        if let Some(sampled) = record.text(Role::Sampled) {
            let options = record.table.options;
            match when::parse_time(&sampled, record.table.habits.date_order(options), options.timezone.as_ref()) {
                Ok(time) => set(Role::Sampled, time.to_string().into())?,
                Err(_) if options.is_lenient => {}
                Err(message) => return Err(record.fault(Role::Sampled, message)),
            }
        }
        record.text(Role::Container).map_or(Ok(()), |container| set(Role::Container, container.as_str().into()))
    }

    pub(super) fn json(mut self, missing: Option<String>) -> Vec<u8> {
        self.labels.extend(missing.map(|missing| ("incomplete", missing.into())));
        serde_json::to_vec(&self).unwrap_or_default()
    }
}

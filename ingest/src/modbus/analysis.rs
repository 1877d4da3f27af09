//! Turns an analyser's registers into a run, and tells whether it is a new analysis.

use assayline_schemas::run::{ByComponent, Kind, Reading, Run};
use assayline_schemas::wording::listed;
use assayline_schemas::{SCHEMA_VERSION, Text};
use jiff::civil::DateTime;
use jiff::{SignedDuration, Timestamp, tz};
use serde::{Deserialize, Serialize};
use smol_str::format_smolstr;

use super::Registers;
use super::map::{Clock, Field, RegisterMap};

/// The component codes that mark a slot as not in use.
const UNUSED_CODES: [f64; 2] = [0.0, 255.0];

/// The caller stores the last one, so that a restart does not take it for new.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Analysis {
    /// The device's time and counter, as far as it has them.
    mark: String,
    values: Vec<(Text, f64)>,
    /// As JSON.
    pub run: String,
    /// As they were read. They tell the same analysis under a changed map.
    #[serde(default)]
    registers: Registers,
}

impl RegisterMap {
    /// `None` if the registers hold no analysis, or still the `last` one.
    ///
    /// # Errors
    /// If they hold what no analysis can be.
    pub fn analysis(
        &self,
        registers: &Registers,
        last: Option<&Analysis>,
        now: Timestamp,
    ) -> Result<Option<Analysis>, String> {
        let number = |field: Field| self.number(field, registers);
        let values = self.named_values(registers);
        let is_busy = self.busy.is_some_and(|busy| busy.holds(registers));
        if is_busy || values.iter().all(|(_, value)| *value == 0.0) {
            return Ok(None);
        }
        if let Some((name, value)) = values.iter().find(|(_, value)| !is_plausible(*value)) {
            return Err(format!("{name} reads as {value:e}; check the map's `type`, `word_order` and `offset`"));
        }
        let civil = self.time.as_ref().map(|clock| self.device_time(clock, registers)).transpose()?;
        let counter = self.counter.map(|field| format_smolstr!("{}", number(field)));
        let mark = format!("{civil:?} {counter:?}");
        let needs_new_values = self.time.as_ref().is_some_and(|clock| clock.needs_new_values);
        // New values under an old time are passed on. The service then rejects them, whereas dropping them would be silent.
        let is_repeat = last.is_some_and(|last| last.values == values && (last.mark == mark || needs_new_values));
        if is_repeat || last.is_some_and(|last| self.is_read_before(registers, &mark, last)) {
            return Ok(None);
        }
        let time = match (&self.time, civil) {
            (Some(clock), Some(civil)) => to_timestamp(civil, clock, now),
            _ => Timestamp::from_second(now.as_second()).ok(),
        };
        let time = time.ok_or("the device's time is out of range; set its clock")?;
        let stream = self.stream.map(|field| format_smolstr!("{}", number(field)));
        let material = stream.as_ref().and_then(|stream| self.controls.get(stream.as_str())).cloned();
        let faults: Vec<String> = self
            .faults
            .iter()
            .filter(|flag| flag.holds(registers))
            .map(|flag| format!("register {} is {:#06x}", flag.register, number(Field::plain(flag.register)) as u32))
            .collect();
        let kind = if self.calibration.is_some_and(|flag| flag.holds(registers)) {
            Kind::Calibration
        } else if material.is_some() {
            Kind::Control
        } else {
            Kind::Sample
        };
        let mut run = Run {
            schema: SCHEMA_VERSION,
            time,
            lab: self.lab.clone(),
            instrument: self.instrument.clone(),
            method: self.method.clone(),
            kind,
            material,
            stream,
            values: ByComponent(values.iter().map(|(name, value)| (name.clone(), Reading::Value(*value))).collect()),
            unit: self.unit.clone(),
            raw_total: self.raw_total.map(number),
            fault: (!faults.is_empty()).then(|| listed(faults).into()),
            ..Run::default()
        };
        run.id = match counter {
            Some(counter) => counter,
            None if civil.is_some() => time.to_string().replace(['-', ':'], "").into(),
            None => run.digest().derived_id(1),
        };
        run.validate().map_err(|refusal| refusal.to_string())?;
        let run = serde_json::to_string(&run).map_err(|error| error.to_string())?;
        Ok(Some(Analysis { mark, values, run, registers: registers.clone() }))
    }

    /// Whether the device still holds `last`, which an earlier map may have named or scaled otherwise.
    fn is_read_before(&self, registers: &Registers, mark: &str, last: &Analysis) -> bool {
        let agrees = |(number, content): (&u16, &u32)| last.registers.get(number).map(|before| before == content);
        let has_mark = self.counter.is_some() || self.time.is_some();
        if has_mark && last.mark == mark && !last.registers.is_empty() {
            // The time or the counter vouches for the registers that the earlier map did not read.
            registers.iter().all(|register| agrees(register) != Some(false))
        } else {
            registers.iter().all(|register| agrees(register) == Some(true))
        }
    }

    fn named_values(&self, registers: &Registers) -> Vec<(Text, f64)> {
        (0..self.count()).filter_map(|index| self.named_value(index, registers)).collect()
    }

    /// `None` if the slot is skipped or not in use.
    fn named_value(&self, index: usize, registers: &Registers) -> Option<(Text, f64)> {
        let value = || self.number(self.value(index), registers);
        let Some(codes) = &self.values.codes else {
            let name = &self.values.components[index];
            return (!name.is_empty()).then(|| (name.clone(), value()));
        };
        let code = self.number(Field::plain(codes.register + index as u16), registers);
        let name = match codes.names.get(&code.to_string()) {
            Some(name) => name.clone(),
            // A value under a code that the map lacks is kept: leaving it out would change the composition.
            None if value() != 0.0 && !UNUSED_CODES.contains(&code) => format_smolstr!("code-{code}"),
            None => return None,
        };
        Some((name, value()))
    }

    fn device_time(&self, clock: &Clock, registers: &Registers) -> Result<DateTime, String> {
        let parts: Vec<i64> =
            clock.parts.iter().map(|register| self.number(Field::plain(*register), registers) as i64).collect();
        let time = match clock.seconds {
            Some(field) => time_of_seconds(self.number(field, registers) as i64),
            None => time_of_parts(&parts),
        };
        time.ok_or_else(|| format!("{parts:?} is no time; check the map's `time`, and the device's clock"))
    }
}

/// Registers that are read with the wrong type or word order tend to give absurdly small or large numbers.
fn is_plausible(value: f64) -> bool {
    value == 0.0 || (1e-20..1e20).contains(&value.abs())
}

fn time_of_seconds(seconds: i64) -> Option<DateTime> {
    Some(tz::Offset::UTC.to_datetime(Timestamp::from_second(seconds).ok()?))
}

/// The parts are the year, month, day, hour, minute and, if there is one, second.
fn time_of_parts(parts: &[i64]) -> Option<DateTime> {
    let part = |index: usize| i8::try_from(parts.get(index).copied().unwrap_or(0)).ok();
    let year = i16::try_from(*parts.first()?).ok()?;
    let year = if year < 100 { year + 2000 } else { year };
    DateTime::new(year, part(1)?, part(2)?, part(3)?, part(4)?, part(5)?, 0).ok()
}

/// In the hour that a clock change repeats, this takes the later of the two times unless that is still in the future.
fn to_timestamp(civil: DateTime, clock: &Clock, now: Timestamp) -> Option<Timestamp> {
    let candidates = crate::read::parse_zone(&clock.timezone).ok()?.to_ambiguous_timestamp(civil);
    match candidates.later() {
        Ok(later) if later.duration_since(now) < SignedDuration::from_mins(10) => Some(later),
        _ => candidates.compatible().ok(),
    }
}

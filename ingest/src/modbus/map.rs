//! A register map: where an analyser keeps its latest analysis. `docs/sources.md` describes each key.

use std::collections::{BTreeMap, BTreeSet};

use assayline_schemas::Text;
use assayline_schemas::run::MAX_COMPONENTS;
use assayline_schemas::wording::with_suggestion;
use serde::Deserialize;

use super::Registers;

const FORMAT: u32 = 1;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RegisterMap {
    format: Option<u32>,
    pub lab: Text,
    pub instrument: Text,
    pub method: Text,
    pub(super) unit: Option<Text>,
    pub(super) address: String,
    #[serde(default = "default_unit_id")]
    pub(super) unit_id: u8,
    #[serde(default = "default_poll_seconds")]
    pub poll_seconds: f64,
    #[serde(default)]
    pub(super) table: Table,
    /// Taken off each register's number to give its address.
    #[serde(default)]
    pub(super) offset: u16,
    /// Registers from 5001 to 5999 and from 7001 on have 32 bits each.
    #[serde(default)]
    enron: bool,
    #[serde(default)]
    word_order: WordOrder,
    pub(super) values: Values,
    pub(super) time: Option<Clock>,
    /// Counts the analyses.
    pub(super) counter: Option<Field>,
    pub(super) stream: Option<Field>,
    /// The streams that carry a control gas, each with its material.
    #[serde(default)]
    pub(super) controls: BTreeMap<String, Text>,
    pub(super) raw_total: Option<Field>,
    #[serde(default)]
    pub(super) faults: Vec<Flag>,
    pub(super) calibration: Option<Flag>,
    pub(super) busy: Option<Flag>,
}

fn default_unit_id() -> u8 {
    1
}

fn default_poll_seconds() -> f64 {
    10.0
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Table {
    #[default]
    Holding,
    Input,
}

/// The order in which the four bytes come; `a` is the most significant.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum WordOrder {
    #[default]
    Abcd,
    Cdab,
    Badc,
    Dcba,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Type {
    #[default]
    U16,
    I16,
    U32,
    I32,
    F32,
}

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Field {
    register: u16,
    #[serde(default, rename = "type")]
    kind: Type,
    divide_by: Option<f64>,
}

/// Holds when a register's masked bits equal a value or, without one, when any of them is set.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Flag {
    pub(super) register: u16,
    mask: Option<u32>,
    equals: Option<u32>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Values {
    /// The other values are in the registers that follow it.
    first: Field,
    /// An empty name skips a value.
    #[serde(default)]
    pub(super) components: Vec<Text>,
    /// In place of `components`, where the device says what each value is.
    pub(super) codes: Option<Codes>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Codes {
    pub(super) register: u16,
    count: u16,
    pub(super) names: BTreeMap<String, Text>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Clock {
    /// The registers of the year, month, day, hour, minute and, if there is one, second.
    #[serde(default)]
    pub(super) parts: Vec<u16>,
    /// In place of `parts`: seconds since 1970, by the device's clock.
    pub(super) seconds: Option<Field>,
    pub(super) timezone: String,
    /// The time moves on when an analysis starts, before its values are there.
    #[serde(default)]
    pub(super) needs_new_values: bool,
}

impl Field {
    pub(super) fn plain(register: u16) -> Self {
        Self { register, ..Self::default() }
    }
}

impl Flag {
    pub(super) fn holds(self, registers: &Registers) -> bool {
        let bits = registers.get(&self.register).copied().unwrap_or(0) & self.mask.unwrap_or(u32::MAX);
        self.equals.map_or(bits != 0, |wanted| bits == wanted)
    }
}

impl RegisterMap {
    /// # Errors
    /// The first fault, with its line or key.
    pub fn parse(text: &str) -> Result<Self, String> {
        let map: Self = toml::from_str(text).map_err(|error| {
            let line =
                text.bytes().take(error.span().map_or(0, |span| span.start)).filter(|byte| *byte == b'\n').count() + 1;
            format!("line {line}: {}", with_suggestion(error.message()))
        })?;
        if let Some(clock) = &map.time {
            crate::read::parse_zone(&clock.timezone).map_err(|cause| format!("`time.timezone`: {cause}"))?;
        }
        map.validate()?;
        Ok(map)
    }

    fn validate(&self) -> Result<(), &'static str> {
        if self.format.is_some_and(|format| format != FORMAT) {
            return Err("`format` is not 1; upgrade assayline");
        }
        let has_port = self.address.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
        if !has_port {
            return Err("`address` must be HOST:PORT");
        }
        if !(0.05..=86_400.0).contains(&self.poll_seconds) {
            return Err("`poll_seconds` must be from 0.05 to 86400");
        }
        let has_components = !self.values.components.is_empty();
        if has_components == self.values.codes.is_some() {
            return Err("`values` needs either `components` or `codes`");
        }
        if !(1..=MAX_COMPONENTS).contains(&self.count()) {
            return Err("`values` must have 1 to 500 components");
        }
        if let Some(clock) = &self.time
            && !matches!((clock.parts.len(), clock.seconds), (0, Some(_)) | (5 | 6, None))
        {
            return Err("`time` needs either five or six `parts`, or `seconds`");
        }
        let fields = self.fields();
        if fields.iter().any(|field| field.register < self.offset || field.register > u16::MAX - 2) {
            return Err("a register lies below `offset`, or past 65533");
        }
        if fields.iter().filter_map(|field| field.divide_by).any(|divisor| !divisor.is_normal()) {
            return Err("`divide_by` must be a number other than 0");
        }
        if !self.controls.is_empty() && self.stream.is_none() {
            return Err("`controls` needs `stream`");
        }
        Ok(())
    }

    pub(super) fn count(&self) -> usize {
        self.values.codes.as_ref().map_or(self.values.components.len(), |codes| codes.count.into())
    }

    pub(super) fn is_wide(&self, register: u16) -> bool {
        self.enron && matches!(register, 5001..=5999 | 7001..)
    }

    fn span(&self, field: Field) -> u16 {
        if matches!(field.kind, Type::U16 | Type::I16) || self.is_wide(field.register) { 1 } else { 2 }
    }

    pub(super) fn value(&self, index: usize) -> Field {
        let first = self.values.first;
        Field { register: first.register.saturating_add(self.span(first).saturating_mul(index as u16)), ..first }
    }

    fn fields(&self) -> Vec<Field> {
        let codes = self
            .values
            .codes
            .iter()
            .flat_map(|codes| (0..codes.count).map(|index| codes.register.saturating_add(index)));
        let flags = self.faults.iter().chain(&self.calibration).chain(&self.busy).map(|flag| flag.register);
        let plain =
            codes.chain(flags).chain(self.time.iter().flat_map(|clock| clock.parts.iter().copied())).map(Field::plain);
        let single = [self.counter, self.stream, self.raw_total, self.time.as_ref().and_then(|clock| clock.seconds)];
        let values =
            (0..self.count()).filter(|index| self.values.components.get(*index).is_none_or(|name| !name.is_empty()));
        values.map(|index| self.value(index)).chain(plain).chain(single.into_iter().flatten()).collect()
    }

    /// Every register that is read, in ascending order.
    pub fn registers(&self) -> Vec<u16> {
        self.fields()
            .into_iter()
            .flat_map(|field| field.register..field.register + self.span(field))
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect()
    }

    pub(super) fn number(&self, field: Field, registers: &Registers) -> f64 {
        let content = |step: u16| registers.get(&(field.register + step)).copied().unwrap_or(0);
        let received = if self.span(field) == 2 { content(0) << 16 | content(1) } else { content(0) };
        let [a, b, c, d] = received.to_be_bytes();
        let bits = u32::from_be_bytes(match self.word_order {
            WordOrder::Abcd => [a, b, c, d],
            WordOrder::Cdab => [c, d, a, b],
            WordOrder::Badc => [b, a, d, c],
            WordOrder::Dcba => [d, c, b, a],
        });
        let number = match field.kind {
            Type::U16 => content(0).into(),
            Type::I16 => (content(0) as i16).into(),
            Type::U32 => bits.into(),
            Type::I32 => (bits as i32).into(),
            // Going through text gives 91.14, where widening the float would give 91.13999938964844.
            Type::F32 => f32::from_bits(bits).to_string().parse().unwrap_or(f64::NAN),
        };
        number / field.divide_by.unwrap_or(1.0)
    }
}

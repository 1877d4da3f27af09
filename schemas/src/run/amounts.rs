//! Amounts by component: a lab's readings and a certificate's values.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, MapAccess};
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};
use serde_json::value::RawValue;

use crate::Text;
use crate::component::fold;
use crate::wording::quoted;

/// A JSON object in the sender's order. Unlike a map it keeps a key that comes twice, so that it can be refused.
#[derive(Debug, Clone, PartialEq)]
pub struct ByComponent<T>(pub Vec<(Text, T)>);

impl<T> ByComponent<T> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<T> Default for ByComponent<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Serialize> Serialize for ByComponent<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, amount)| (name, amount)))
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for ByComponent<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor<T>(PhantomData<T>);
        impl<'de, T: Deserialize<'de>> de::Visitor<'de> for Visitor<T> {
            type Value = ByComponent<T>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("amounts by component, such as {\"methane\": 91.14}")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                let mut amounts = Vec::with_capacity(16);
                while let Some((name, amount)) = map.next_entry::<Text, Option<T>>()? {
                    // `null` means that the component was not measured.
                    if let Some(amount) = amount {
                        amounts.push((name, amount));
                    }
                }
                Ok(ByComponent(amounts))
            }
        }
        deserializer.deserialize_map(Visitor(PhantomData))
    }
}

impl<T: JsonSchema> JsonSchema for ByComponent<T> {
    fn schema_name() -> Cow<'static, str> {
        format!("{}ByComponent", T::schema_name()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "object", "additionalProperties": generator.subschema_for::<Option<T>>() })
    }
}

/// What a lab reports for one component.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Reading {
    Value(f64),
    /// `<0.01`
    Below(f64),
    /// `n.d.`, with no limit given.
    NotDetected,
}

impl Reading {
    /// Reads `0.12`, `<0.01`, `n.d.` and the like, with `number` for the digits.
    ///
    /// # Errors
    /// Whatever `number` says of the digits.
    pub fn parse<E>(text: &str, number: impl Fn(&str) -> Result<f64, E>) -> Result<Self, E> {
        const NOT_DETECTED: [&str; 27] = [
            "nd",
            "blq",
            "bql",
            "bloq",
            "blod",
            "belowlod",
            "belowloq",
            "belowdetectionlimit",
            "nn",
            "nondétecté",
            "nodetectado",
            "低于检出限",
            "低于定量限",
            "<检出限",
            "不検出",
            "n/d",
            "notdetected",
            "bdl",
            "<lod",
            "<loq",
            "<dl",
            "<mdl",
            "未检出",
            "未检测到",
            "н/о",
            "необн",
            "необнаружено",
        ];
        let text = text.trim();
        if text.starts_with(|c: char| c.is_ascii_digit()) {
            return number(text).map(Self::Value);
        }
        if NOT_DETECTED.contains(&fold(text).as_str()) {
            return Ok(Self::NotDetected);
        }
        match ["<=", "<", "≤", "＜", "менее"].iter().find_map(|sign| text.strip_prefix(sign)) {
            Some(limit) if is_name_of_limit(limit) => Ok(Self::NotDetected),
            Some(limit) => number(limit.trim()).map(Self::Below),
            None => number(text).map(Self::Value),
        }
    }
}

/// The limit of detection, of quantification or of reporting, as labs shorten them.
fn is_name_of_limit(text: &str) -> bool {
    const NAMES: [&str; 23] = [
        "lod",
        "loq",
        "lor",
        "lloq",
        "dl",
        "ql",
        "rl",
        "mdl",
        "mql",
        "mrl",
        "pql",
        "idl",
        "ld",
        "lq",
        "lc",
        "bg",
        "ng",
        "nwg",
        "检出限",
        "定量限",
        "по",
        "пко",
        "нпко",
    ];
    NAMES.contains(&fold(text).as_str())
}

fn plain_number(text: &str) -> Result<f64, String> {
    let number = text.trim().parse::<f64>().ok().filter(|number| number.is_finite());
    number.ok_or_else(|| format!("{} is not a number; write it like 91.14", quoted(text)))
}

impl Serialize for Reading {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Value(value) => serializer.serialize_f64(*value),
            Self::Below(limit) => serializer.collect_str(&format_args!("<{limit}")),
            Self::NotDetected => serializer.serialize_str("n.d."),
        }
    }
}

impl<'de> Deserialize<'de> for Reading {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = Reading;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a number, or text such as \"<0.01\"")
            }

            fn visit_f64<E>(self, value: f64) -> Result<Reading, E> {
                Ok(Reading::Value(value))
            }

            fn visit_i64<E>(self, value: i64) -> Result<Reading, E> {
                Ok(Reading::Value(value as f64))
            }

            fn visit_u64<E>(self, value: u64) -> Result<Reading, E> {
                Ok(Reading::Value(value as f64))
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Reading, E> {
                Reading::parse(text, plain_number).map_err(E::custom)
            }
        }
        deserializer.deserialize_any(Visitor)
    }
}

impl JsonSchema for Reading {
    fn schema_name() -> Cow<'static, str> {
        "Reading".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["number", "string"], "description": "A number, or \"<0.01\" or \"n.d.\"" })
    }
}

/// A certificate's value, with the significant figures it was written to: `0.50` has two.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Certified {
    pub value: f64,
    pub figures: u8,
}

impl Certified {
    /// Counts the significant figures of `value` in the text that it was `written` as.
    pub fn new(value: f64, written: &str) -> Self {
        let mantissa = written.split(['e', 'E']).next().unwrap_or_default();
        let digits = mantissa.chars().filter(char::is_ascii_digit).skip_while(|digit| *digit == '0').count();
        Self { value, figures: digits.clamp(1, 17) as u8 }
    }
}

impl Serialize for Certified {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut text = self.value.to_string();
        let missing = self.figures.saturating_sub(Self::new(self.value, &text).figures);
        if missing > 0 && !text.contains('.') {
            text.push('.');
        }
        text.extend(std::iter::repeat_n('0', missing.into()));
        RawValue::from_string(text).map_err(ser::Error::custom)?.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Certified {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let written = <&RawValue>::deserialize(deserializer)?.get().trim_matches('"');
        if written.starts_with('{') {
            return Err(de::Error::custom("give the certified value alone, and its uncertainty in `uncertainty`"));
        }
        Ok(Self::new(plain_number(written).map_err(de::Error::custom)?, written))
    }
}

impl JsonSchema for Certified {
    fn schema_name() -> Cow<'static, str> {
        "Certified".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["number", "string"], "description": "A number; trailing zeros count as significant figures" })
    }
}

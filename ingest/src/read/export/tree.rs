//! A vendor's JSON without its traces, which are most of it.

use std::cell::Cell;

use serde::de::{DeserializeSeed, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::{ParseError, non_blank};

const TRACES: [&str; 2] = ["values", "data"];
const MAX_NODES: usize = 1_000_000;

pub(super) fn parse(text: &str) -> Result<Value, ParseError> {
    let mut parser = serde_json::Deserializer::from_str(text.trim_end_matches(['\0', '\u{1a}']));
    let nodes_left = Cell::new(MAX_NODES);
    let tree = WithoutTraces { nodes_left: &nodes_left }.deserialize(&mut parser).map_err(invalid_json)?;
    parser.end().map_err(invalid_json)?;
    Ok(tree)
}

fn invalid_json(error: serde_json::Error) -> ParseError {
    if error.is_eof() {
        ParseError::cut_off(error.line().saturating_sub(1), "the JSON ends early")
    } else {
        ParseError::in_file(format!("{error}; export it again, one file a run"))
    }
}

pub(super) fn text(value: &Value) -> Option<String> {
    value.as_str().map_or_else(|| value.as_number().map(ToString::to_string), non_blank)
}

/// A list, or one thing in its place.
pub(super) fn each(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().filter(|item| !item.is_null())
}

/// Builds a JSON value of limited size, and skips the traces.
#[derive(Clone, Copy)]
struct WithoutTraces<'a> {
    nodes_left: &'a Cell<usize>,
}

impl<'de> DeserializeSeed<'de> for WithoutTraces<'_> {
    type Value = Value;

    fn deserialize<D: serde::Deserializer<'de>>(self, parser: D) -> Result<Value, D::Error> {
        let Some(nodes_left) = self.nodes_left.get().checked_sub(1) else {
            return Err(D::Error::custom(format!("over {MAX_NODES} values beside the traces")));
        };
        self.nodes_left.set(nodes_left);
        parser.deserialize_any(self)
    }
}

macro_rules! scalars {
    ($($method:ident: $type:ty),+) => {
        $(fn $method<E>(self, value: $type) -> Result<Value, E> {
            Ok(value.into())
        })+
    };
}

impl<'de> Visitor<'de> for WithoutTraces<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("JSON")
    }

    scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        std::iter::from_fn(|| items.next_element_seed(self).transpose()).collect()
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Value, A::Error> {
        let mut object = serde_json::Map::new();
        while let Some(key) = fields.next_key::<String>()? {
            if TRACES.contains(&key.as_str()) {
                fields.next_value::<IgnoredAny>()?;
            } else {
                object.insert(key, fields.next_value_seed(self)?);
            }
        }
        Ok(object.into())
    }
}

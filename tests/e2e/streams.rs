//! Streams: their latest values, their averages, an analyser against the lab, and availability.

mod analysers;
mod averages;
mod latest;

use serde_json::{Value, json};

use crate::support::{items, run_at};

/// A run of the stream `export`, with `fields` on top.
fn export(minutes: i64, ethane: impl Into<Value>, fields: Value) -> Value {
    let mut run = run_at(minutes, json!({ "stream": "export", "values": { "ethane": ethane.into() } }));
    run.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    run
}

fn plain(minutes: i64, ethane: f64) -> Value {
    export(minutes, ethane, json!({}))
}

fn faulty(minutes: i64, ethane: f64) -> Value {
    export(minutes, ethane, json!({ "fault": "low flow" }))
}

/// A whole analysis. With a component that ISO 6976 does not list, it is usable and has no gas properties.
fn whole(minutes: i64, has_properties: bool) -> Value {
    let rest = if has_properties { "isobutane" } else { "iso butan" };
    export(minutes, 0, json!({ "values": { "methane": 95.9, "ethane": 4, rest: 0.1 } }))
}

/// Some columns of each row, as a line of text. Numbers are rounded to nine places.
fn columns(rows: &Value, names: &str) -> Vec<String> {
    let cell = |cell: &Value| match cell {
        Value::String(text) => text.clone(),
        Value::Number(number) => ((number.as_f64().unwrap() * 1e9).round() / 1e9).to_string(),
        other => other.to_string(),
    };
    items(rows).iter().map(|row| names.split(' ').map(|name| cell(&row[name])).collect::<Vec<_>>().join(" ")).collect()
}

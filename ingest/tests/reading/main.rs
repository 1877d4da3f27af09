//! The reading layer: each form of a file gives the clean file's result, or says why not.
#![allow(clippy::unwrap_used, clippy::panic)]

mod any_layout;
mod checked;
mod data_systems;
mod exports;
mod layouts;
mod limits;
mod pitfalls;
mod registers;
mod runs;
mod tables;
mod typed;

use std::ops::ControlFlow;

use assayline_ingest::read::{self, Input, Item, Options};
use serde_json::Value;

/// What came of a file.
#[derive(Debug)]
struct Read<T> {
    found: Vec<T>,
    refusals: Vec<String>,
    remarks: String,
}

fn collect<T>(read: impl FnOnce(read::Sink<'_, T>) -> Result<(), read::Fault>) -> Read<T> {
    let mut all = Read { found: Vec::new(), refusals: Vec::new(), remarks: String::new() };
    let outcome = read(&mut |item| {
        match item {
            Item::Found(found) => all.found.push(found),
            Item::Refused(fault) => all.refusals.push(fault.to_string()),
            Item::Warning(text) | Item::Decision(text) => all.remarks += &text,
        }
        ControlFlow::Continue(())
    });
    if let Err(fault) = outcome {
        all.refusals.push(fault.to_string());
    }
    all
}

fn file(bytes: impl AsRef<[u8]>) -> Input {
    Input::from_bytes("file", bytes.as_ref())
}

fn sample(name: &str) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples").join(name)
}

/// Options that supply the lab, instrument, method and zone that the test files lack.
fn filling() -> Options {
    Options {
        lab: Some("north".into()),
        instrument: Some("gc-1".into()),
        method: Some("generic".into()),
        timezone: Some(jiff::tz::TimeZone::UTC),
        ..Options::default()
    }
}

fn read_runs(input: &Input, options: &Options) -> Read<Value> {
    let Read { found, refusals, remarks } = collect(|sink| read::runs(input, options, sink));
    let run = |found: &read::ReadRun| {
        if options.is_lenient { serde_json::from_slice(&found.json) } else { serde_json::to_value(&found.run) }.unwrap()
    };
    Read { found: found.iter().map(run).collect(), refusals, remarks }
}

impl<T: std::fmt::Debug> Read<T> {
    #[track_caller]
    fn clean(self) -> Vec<T> {
        assert!(self.refusals.is_empty(), "{self:#?}");
        self.found
    }

    #[track_caller]
    fn refuses(&self, words: &str) {
        assert!(self.refusals.iter().any(|refusal| refusal.contains(words)), "wanted {words:?}: {self:#?}");
    }
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

fn read_with(bytes: impl AsRef<[u8]>, options: &Options) -> Read<read::LabResult> {
    collect(|sink| {
        read::lab_results(&file(bytes), options, sink)?;
        Ok(())
    })
}

/// Sorted, as `lab material component reading unit`.
#[track_caller]
fn results(bytes: impl AsRef<[u8]>) -> Vec<String> {
    let line = |result: read::LabResult| {
        let reading = serde_json::to_string(&result.reading).unwrap().replace('"', "");
        [Some(result.lab), result.material, result.component, Some(reading.into()), result.unit]
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
            .join(" ")
    };
    let mut lines: Vec<String> = read_with(bytes, &Options::default()).clean().into_iter().map(line).collect();
    lines.sort();
    lines
}

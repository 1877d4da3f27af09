//! `assayline inspect`

use std::path::PathBuf;

use assayline_engine::failure::Result;
use assayline_engine::reading::{Reader, on_one_line};
use assayline_reports::{Cell, Value, row};
use assayline_schemas::run::{Reading, Run};
use serde_json::value::RawValue;

use crate::ending::Ending;
use crate::flags::ReadArgs;
use crate::output::{FormatArg, Printer};

const LABELS: [&str; 8] = ["id", "time", "lab", "instrument", "method", "kind", "sample", "material"];
const PARTS: [&str; 7] = ["component", "channel", "rt", "area", "height", "value", "unit"];

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Files of runs; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    format: FormatArg,
    #[command(flatten)]
    read: ReadArgs,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let mut reader = Reader { explains: true, ..args.read.reader() };
    reader.options.is_lenient = true;
    let mut printer = Printer::new(args.format.format, LABELS.iter().chain(&PARTS))?;
    reader.runs(&args.files, |read| {
        on_one_line(&mut read.json);
        let json: &RawValue = serde_json::from_slice(&read.json)?;
        printer.print(&json, || rows(&read.run, json))?;
        Ok(Ok(()))
    })?;
    printer.finish()?;
    Ok(Ending::of(reader.refusals.count, false))
}

/// One row a peak or a value. The labels are from the JSON, which lacks what could not be settled.
fn rows(run: &Run, json: &RawValue) -> Vec<Vec<Value>> {
    let fields: serde_json::Value = serde_json::from_str(json.get()).unwrap_or_default();
    let label = |name: &str| match &fields[name] {
        _ if name == "kind" => run.kind.as_str().value(),
        serde_json::Value::Number(number) => number.to_string().value(),
        other => other.as_str().value(),
    };
    let none = None::<f64>;
    let peaks =
        run.peaks.iter().map(|peak| row![peak.component, peak.channel, peak.rt, peak.area, peak.height, none, none]);
    let values = run.values.0.iter().map(|(name, reading)| {
        let value = match reading {
            Reading::Value(value) => value.to_string(),
            Reading::Below(limit) => format!("<{limit}"),
            Reading::NotDetected => "n.d.".to_owned(),
        };
        row![name, none, none, none, none, value, run.unit]
    });
    let labels = LABELS.map(label);
    if run.peaks.is_empty() && run.values.is_empty() {
        return vec![[&labels[..], &vec![Value::Null; PARTS.len()]].concat()];
    }
    peaks.chain(values).map(|part| [&labels[..], &part].concat()).collect()
}

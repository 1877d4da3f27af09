//! A run of INFICON's Micro GC Fusion. Its times are in seconds.

use assayline_schemas::run::Peak;

use super::columns::compound;
use super::tree::{self, each, text};
use super::{Export, Injection, ParseError};

pub(super) fn matches(start: &str) -> bool {
    const KEYS: [&str; 4] = ["\"runTimeStamp\"", "\"methodName\"", "\"nValuesPerSecond\"", "\"analysis\""];
    start.contains("\"detectors\"") && KEYS.iter().any(|key| start.contains(key))
}

pub(super) fn read(json: &str) -> Result<Export, ParseError> {
    let run = tree::parse(json)?;
    let mut modules: Vec<_> = run["detectors"].as_object().into_iter().flatten().collect();
    modules.sort_by_key(|(name, _)| *name);
    let peaks = modules.into_iter().flat_map(|(module, detector)| {
        each(&detector["analysis"]["peaks"]).map(move |peak| Peak {
            component: peak["label"].as_str().and_then(compound),
            channel: Some(module.into()),
            rt: peak["top"].as_f64().map(|seconds| seconds / 60.0),
            area: peak["area"].as_f64(),
            height: peak["height"].as_f64(),
            ..Peak::default()
        })
    });
    Ok(Export::of(Injection {
        sample: text(&run["annotations"]["name"]),
        time: text(&run["runTimeStamp"]),
        instrument: text(&run["systemConfiguration"]["systemInfo"]["systemSerialNumber"]),
        peaks: peaks.collect(),
        ..Injection::default()
    }))
}

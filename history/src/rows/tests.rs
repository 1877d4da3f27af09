//! One row of every table goes through a commit and a seal, and each of its columns is read back from Parquet.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type, TimestampMicrosecondType};
use arrow_array::{Array, RecordBatch};
use arrow_schema::{DataType, TimeUnit};
use assayline_schemas::method::{Library, Method, MethodFile};
use assayline_schemas::rejection::{Reason, Rejection};
use assayline_schemas::run::Digest;
use jiff::Timestamp;
use object_store::memory::InMemory;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde::de::DeserializeOwned;

use crate::{Chain, ChainId, Commit, Folder, LogKind, Revision, Rows, Stage, Store, Table};

#[derive(Debug, PartialEq)]
enum Cell {
    Text(String),
    Bytes(Vec<u8>),
    Integer(i64),
    Number(f64),
    Time(Timestamp),
}

fn text(text: &str) -> Cell {
    Cell::Text(text.to_owned())
}

fn time(time: &str) -> Cell {
    Cell::Time(time.parse().unwrap())
}

fn from_json<T: DeserializeOwned>(json: &str) -> T {
    serde_json::from_str(json).unwrap()
}

const RESULT: &str = r#"{
    "schema": 1, "id": "run-1", "revision": 3, "time": "2026-01-02T03:04:05.000006Z",
    "lab": "north", "instrument": "gc-1", "method": "gas", "method_version": "v7", "method_hash": "hash-of-run",
    "kind": "control", "sample": "sample-1", "material": "crm-1", "status": "suspect",
    "study": "study-1", "stream": "stream-1", "operator": "Olga", "calibration": ["cal-1", "cal-2"], "raw_total": 99.5,
    "results": [{
        "component": "methane", "value": 90.123, "reported": "90.12", "unit": "mol%",
        "final": "90.2", "final_value": 90.234, "mg_m3": 650.5, "recovery_percent": 101.5
    }],
    "properties": {
        "gross_mj_m3": 38.5, "net_mj_m3": 34.5, "wobbe_mj_m3": 50.5, "net_wobbe_mj_m3": 45.5,
        "gross_kj_mol": 910.5, "gross_mj_kg": 52.5, "density_kg_m3": 0.75, "relative_density": 0.625,
        "compression_factor": 0.998, "molar_mass": 17.5, "combustion_c": 25.0, "metering_c": 15.0,
        "pressure_kpa": 101.325
    },
    "findings": [],
    "correction": {"time": "2026-01-03T00:00:00Z", "who": "Carl", "why": "wrong label"}
}"#;

const PEAK: &str =
    r#"{"component": "name as sent", "channel": "tcd", "rt": 1.25, "area": 2000.5, "height": 300.5, "width": 0.04}"#;

const FINDING: &str = r#"{
    "schema": 1, "id": "finding-2", "run_id": "run-2", "revision": 4, "time": "2026-02-02T00:00:00Z",
    "lab": "south", "instrument": "gc-2", "method": "sulfur", "material": "crm-2",
    "code": "repeatability", "severity": "fail", "component": "propane", "clause": "8.1",
    "message": "too far apart", "withdraws": "finding-1"
}"#;

const ALARM: &str = r#"{
    "schema": 1, "id": "alarm-1", "run_id": "run-3", "revision": 5, "time": "2026-03-02T00:00:00Z",
    "lab": "east", "instrument": "gc-3", "method": "glycol", "material": "crm-3",
    "alarm": "drift", "severity": "critical", "state": "cleared", "opened": "2026-03-01T00:00:00Z",
    "cause": "air_leak", "message": "nitrogen has risen", "moves": [], "resolution": "back in control"
}"#;

fn rejection() -> Rejection {
    Rejection {
        schema: 1,
        id: "rejection-1".into(),
        time: "2026-04-02T00:00:00Z".parse().unwrap(),
        topic: "runs-topic".to_owned(),
        partition: 6,
        offset: 77,
        key: Some("west/gc-4".to_owned()),
        reason: Reason::Malformed,
        message: "it is not JSON".to_owned(),
        echo: Default::default(),
    }
}

fn method() -> Method {
    let toml = "extends = 'gb-t-13610'\nid = 'station-gas'\nversion = 'v8'";
    let library = Library::new(&[MethodFile { name: "station-gas.toml".to_owned(), text: toml.to_owned() }]).unwrap();
    let mut method = library.get("station-gas").unwrap().clone();
    method.hash = "hash-of-method".into();
    method.text = "the whole method".to_owned();
    method
}

fn folder_with_one_row_in_each_table() -> Folder {
    let mut rows = Rows::default();
    let revision = Revision {
        result: &from_json(RESULT),
        digest: Digest(0xabc),
        raw: "the run as sent",
        sent_by: Some("token-1"),
        peaks: &[from_json(PEAK)],
        peak_components: &[Some("ethane".into())],
        calibration: Some("the calibration as JSON"),
    };
    rows.add_revision(&revision).unwrap();
    rows.add_finding(&from_json(FINDING));
    rows.add_alarm(&from_json(ALARM), "the alarm as JSON");
    rows.add_rejection(&rejection(), b"\xff{");

    let folder = Folder::create(&Store::over("memory", Arc::new(InMemory::new())), LogKind::Embedded, 1).unwrap();
    let mut chain = Chain::load(&folder.store, ChainId { stage: Stage::First, partition: 0 }).unwrap();
    chain.commit(Commit { rows, ..Commit::default() }, Timestamp::UNIX_EPOCH).unwrap();
    chain.seal().unwrap();
    folder.keep_method(&method()).unwrap();
    folder
}

/// Every column of a table, in the order of its files. A new table needs an arm here, and a new column an entry.
fn expected_row(table: Table) -> Vec<(&'static str, Cell)> {
    match table {
        Table::Results => vec![
            ("run_id", text("run-1")),
            ("revision", Cell::Integer(3)),
            ("time", time("2026-01-02T03:04:05.000006Z")),
            ("lab", text("north")),
            ("instrument", text("gc-1")),
            ("method", text("gas")),
            ("kind", text("control")),
            ("sample", text("sample-1")),
            ("material", text("crm-1")),
            ("component", text("methane")),
            ("value", Cell::Number(90.123)),
            ("reported", text("90.12")),
            ("unit", text("mol%")),
            ("status", text("suspect")),
            ("study", text("study-1")),
            ("final", text("90.2")),
            ("final_value", Cell::Number(90.234)),
            ("mg_m3", Cell::Number(650.5)),
            ("recovery_percent", Cell::Number(101.5)),
        ],
        Table::Runs => vec![
            ("run_id", text("run-1")),
            ("revision", Cell::Integer(3)),
            ("time", time("2026-01-02T03:04:05.000006Z")),
            ("lab", text("north")),
            ("instrument", text("gc-1")),
            ("method", text("gas")),
            ("kind", text("control")),
            ("sample", text("sample-1")),
            ("material", text("crm-1")),
            ("status", text("suspect")),
            ("study", text("study-1")),
            ("stream", text("stream-1")),
            ("operator", text("Olga")),
            ("method_version", text("v7")),
            ("method_hash", text("hash-of-run")),
            ("calibration", text("cal-1, cal-2")),
            ("raw_total", Cell::Number(99.5)),
            ("gross_mj_m3", Cell::Number(38.5)),
            ("net_mj_m3", Cell::Number(34.5)),
            ("wobbe_mj_m3", Cell::Number(50.5)),
            ("net_wobbe_mj_m3", Cell::Number(45.5)),
            ("gross_kj_mol", Cell::Number(910.5)),
            ("gross_mj_kg", Cell::Number(52.5)),
            ("density_kg_m3", Cell::Number(0.75)),
            ("relative_density", Cell::Number(0.625)),
            ("compression_factor", Cell::Number(0.998)),
            ("molar_mass", Cell::Number(17.5)),
            ("combustion_c", Cell::Number(25.0)),
            ("metering_c", Cell::Number(15.0)),
            ("pressure_kpa", Cell::Number(101.325)),
            ("sent_by", text("token-1")),
            ("corrected_by", text("Carl")),
            ("correction", text("wrong label")),
            ("digest", text("0000000000000abc")),
            ("raw", text("the run as sent")),
            ("details", text(DETAILS)),
        ],
        Table::Peaks => vec![
            ("run_id", text("run-1")),
            ("revision", Cell::Integer(3)),
            ("time", time("2026-01-02T03:04:05.000006Z")),
            ("lab", text("north")),
            ("instrument", text("gc-1")),
            ("method", text("gas")),
            ("peak", Cell::Integer(1)),
            ("component", text("ethane")),
            ("channel", text("tcd")),
            ("rt", Cell::Number(1.25)),
            ("area", Cell::Number(2000.5)),
            ("height", Cell::Number(300.5)),
            ("width", Cell::Number(0.04)),
        ],
        Table::Findings => vec![
            ("run_id", text("run-2")),
            ("revision", Cell::Integer(4)),
            ("time", time("2026-02-02T00:00:00Z")),
            ("lab", text("south")),
            ("instrument", text("gc-2")),
            ("method", text("sulfur")),
            ("id", text("finding-2")),
            ("material", text("crm-2")),
            ("code", text("repeatability")),
            ("severity", text("fail")),
            ("component", text("propane")),
            ("clause", text("8.1")),
            ("message", text("too far apart")),
            ("withdraws", text("finding-1")),
        ],
        Table::Alarms => vec![
            ("run_id", text("run-3")),
            ("revision", Cell::Integer(5)),
            ("time", time("2026-03-02T00:00:00Z")),
            ("lab", text("east")),
            ("instrument", text("gc-3")),
            ("method", text("glycol")),
            ("id", text("alarm-1")),
            ("material", text("crm-3")),
            ("alarm", text("drift")),
            ("severity", text("critical")),
            ("state", text("cleared")),
            ("opened", time("2026-03-01T00:00:00Z")),
            ("cause", text("air_leak")),
            ("message", text("nitrogen has risen")),
            ("resolution", text("back in control")),
            ("record", text("the alarm as JSON")),
        ],
        Table::Rejected => vec![
            ("id", text("rejection-1")),
            ("time", time("2026-04-02T00:00:00Z")),
            ("topic", text("runs-topic")),
            ("partition", Cell::Integer(6)),
            ("offset", Cell::Integer(77)),
            ("key", text("west/gc-4")),
            ("reason", text("malformed")),
            ("message", text("it is not JSON")),
            ("payload", Cell::Bytes(b"\xff{".to_vec())),
        ],
        Table::Calibrations => vec![
            ("run_id", text("run-1")),
            ("revision", Cell::Integer(3)),
            ("time", time("2026-01-02T03:04:05.000006Z")),
            ("lab", text("north")),
            ("instrument", text("gc-1")),
            ("method", text("gas")),
            ("record", text("the calibration as JSON")),
        ],
        Table::Methods => vec![
            ("method", text("station-gas")),
            ("method_version", text("v8")),
            ("method_hash", text("hash-of-method")),
            ("text", text("the whole method")),
        ],
    }
}

const DETAILS: &str = r#"{"calibration":["cal-1","cal-2"],"correction":{"time":"2026-01-03T00:00:00Z","who":"Carl","why":"wrong label"}}"#;

/// Reads a table's files as any other program would, without our own reader.
fn read_only_row(folder: &Folder, table: Table) -> RecordBatch {
    let mut batches = Vec::new();
    for path in folder.store.list(&table.folder()).unwrap() {
        let reader = ParquetRecordBatchReaderBuilder::try_new(folder.store.get(&path).unwrap()).unwrap();
        batches.extend(reader.build().unwrap().map(Result::unwrap));
    }
    assert_eq!(batches.iter().map(RecordBatch::num_rows).collect::<Vec<_>>(), [1], "{table:?}");
    batches.remove(0)
}

fn first_cell(column: &dyn Array) -> Option<Cell> {
    if column.is_null(0) {
        return None;
    }
    Some(match column.data_type() {
        DataType::Utf8 => text(column.as_string::<i32>().value(0)),
        DataType::Binary => Cell::Bytes(column.as_binary::<i32>().value(0).to_vec()),
        DataType::Int64 => Cell::Integer(column.as_primitive::<Int64Type>().value(0)),
        DataType::Float64 => Cell::Number(column.as_primitive::<Float64Type>().value(0)),
        DataType::Timestamp(TimeUnit::Microsecond, Some(zone)) if &**zone == "UTC" => {
            let microseconds = column.as_primitive::<TimestampMicrosecondType>().value(0);
            Cell::Time(Timestamp::from_microsecond(microseconds).unwrap())
        }
        other => panic!("no column should have the type {other}"),
    })
}

#[test]
fn every_value_reaches_parquet_in_the_column_of_its_name() {
    let folder = folder_with_one_row_in_each_table();
    for table in Table::ALL {
        let row = read_only_row(&folder, table);
        let expected = expected_row(table);

        let names: Vec<&str> = row.schema_ref().fields().iter().map(|field| field.name().as_str()).collect();
        let expected_names: Vec<&str> = expected.iter().map(|(name, _)| *name).collect();
        assert_eq!(names, expected_names, "the columns of {table:?}");

        for (name, value) in &expected {
            assert_eq!(first_cell(&row[*name]).as_ref(), Some(value), "`{name}` of {table:?}");
            let columns_with_value = expected.iter().filter(|(_, other)| other == value).count();
            assert_eq!(columns_with_value, 1, "`{name}` of {table:?} needs a value of its own, or a swap would pass");
        }
    }
}

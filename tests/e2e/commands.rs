//! The commands that store nothing, and how they take bad input.

use calamine::Reader;
use serde_json::json;

use crate::support::{Desk, codes, items, lines, near, project, run_at, said};

#[test]
fn a_table_of_peaks_gives_the_results_of_the_same_runs_in_json() {
    let [json, csv] = ["examples/natural-gas.jsonl", "examples/peaks.csv"]
        .map(|file| Desk::new().json(&["quantify", &project(file)]));
    assert_eq!(json, csv);
    assert_eq!(codes(&json[3]), ["repeatability"]);
}

#[test]
fn good_rows_are_taken_and_each_bad_one_is_named() {
    let desk = Desk::new();
    let rows =
        ["08:00Z,generic,1.5", "08:10Z,generic,NaN", "08:20,generic,1.6", "08:30Z,generik,1.7", "08:40Z,generic,1.8"];
    let mut table = "time,method,value\n".to_owned();
    for row in rows {
        table += &format!("2026-03-02T{row}\n");
    }
    desk.write("lab.csv", table);
    let flags = ["lab.csv", "--lab", "north", "--instrument", "icp", "--component", "Pb"];
    for command in ["quantify", "ingest"] {
        let said = desk.run(&[&[command], &flags[..]].concat());
        said.assert(1, "lab.csv, row 3, column \"value\": \"NaN\" is not a number");
        said.assert(1, "row 4, column \"time\": \"2026-03-02T08:20\" has no time zone")
            .assert(1, "row 5: method: unknown method \"generik\"; did you mean generic?");
    }
    desk.ok(&["serve", "--drain"]);
    assert_eq!(desk.sql("SELECT component, value FROM results ORDER BY time"), ["Pb,1.5", "Pb,1.8"]);
}

#[test]
fn inspect_only_warns_of_what_others_refuse() {
    let desk = Desk::new();
    desk.write("lab.csv", "time,component,value\n01/02/2026 08:00,methane,91.1\n");
    let said = desk.run(&["inspect", "lab.csv", "--format", "jsonl"]);
    said.assert(0, "give --lab").assert(0, "--date-order");
    assert_eq!(lines(&said.out)[0]["values"], json!({ "methane": 91.1 }));
    desk.run(&["quantify", "lab.csv"]).assert(1, "refused");
    assert!(!desk.path("assayline-data").exists());
}

#[test]
fn exit_codes_tell_findings_refusals_and_usage_apart() {
    let desk = Desk::new();
    let file = project("examples/natural-gas.jsonl");
    assert_eq!(
        [&["quantify", &file][..], &["quantify", &file, "--strict"], &["quantify", "absent.csv"], &["quantify"]]
            .map(|args| desk.run(args).code),
        [0, 3, 1, 2]
    );
}

#[test]
fn a_flag_overrules_a_variable_which_overrules_the_file() {
    let desk = Desk::new();
    desk.write("assayline.toml", "lab = \"file\"\nformat = \"jsonl\"")
        .write("run.csv", "component,value\nmethane,91.1\n");
    let lab = |variable: Option<&str>, flags: &[&str]| {
        let mut command = desk.command(&[&["inspect", "run.csv"], flags].concat());
        if let Some(lab) = variable {
            command.env("ASSAYLINE_LAB", lab);
        }
        lines(&said(&mut command).out)[0]["lab"].clone()
    };
    assert_eq!(
        [lab(None, &[]), lab(Some("variable"), &[]), lab(Some("variable"), &["--lab", "flag"])],
        ["file", "variable", "flag"]
    );
}

#[test]
fn the_simulator_is_seeded_and_a_healthy_fleet_is_healthy() {
    let desk = Desk::new();
    let runs = |seed| desk.ok(&["simulate", "--instruments", "4", "--runs", "1500", "--seed", seed]);
    assert!(runs("1") == runs("1") && runs("1") != runs("2"));
    let said = desk.write("runs.jsonl", runs("1")).run(&["quantify", "runs.jsonl", "--strict", "--format", "jsonl"]);
    assert_eq!((said.code, said.out.lines().count(), said.err.as_str()), (0, 1500, ""));
}

#[test]
fn a_plants_own_method_needs_no_code_and_the_history_keeps_its_text() {
    let desk = Desk::new();
    let methods = project("examples/methods");
    let runs = project("examples/alcohols.jsonl");
    let result = desk.json(&["quantify", &runs, "--methods", &methods])[1].clone();
    // RRF = (0.5 / 10) · (10 / 0.5) · (4000 / 2000) = 2, and c = 2 · (1200 / 4000) · 0.5 · 10 / 10.
    near(&result["results"][0]["value"], 0.3, 1e-12, "methanol");
    desk.ok(&["ingest", &runs, "--methods", &methods]);
    desk.ok(&["serve", "--drain", "--methods", &methods]);
    let kept = desk.ok(&["method", "show", result["method_hash"].as_str().unwrap()]);
    assert_eq!(kept, desk.ok(&["method", "show", "alcohols-in-glycol", "--methods", &methods]));
    assert_eq!(items(&desk.json(&["method", "check", &methods])).len(), 2);
}

#[test]
fn an_option_of_one_instrument_leaves_the_others_alone() {
    let desk = Desk::new();
    let text =
        std::fs::read_to_string(project("examples/natural-gas.jsonl")).unwrap().replace("gb-t-13610", "station-gas");
    desk.write("runs.jsonl", text.clone() + &text.replace("gc-1", "gc-2"));
    let results = desk.json(&["quantify", "runs.jsonl", "--methods", &project("examples/methods")]);
    assert!(results[2]["raw_total"].is_number() && results[6]["raw_total"].is_null());
    assert!(results[2]["method_hash"] != results[6]["method_hash"] && results[6]["properties"]["metering_c"] == 15.0);
}

#[test]
fn a_broken_method_is_refused_at_the_start_with_line_key_and_cure() {
    let desk = Desk::new();
    let faults = [
        (
            "[composition]\ntotal_withn = 2",
            "line 5, key `composition.total_withn`: unknown field `total_withn`; did you mean `total_within`?",
        ),
        ("[properties]\nmetering_c = 17", "line 5, key `properties.metering_c`: ISO 6976 has no table for 17 °C"),
        ("[properties]\nmetering_c = 25", "line 5, key `properties.metering_c`"),
        ("[report]\ndecimals = 2,5", "line 5"),
        ("[components]\nmethan = { rt = 1.5 }", "did you mean `methane`?"),
        ("[precision]\nr = -1", "line 5, key `precision.r`"),
    ];
    for (text, complaint) in faults {
        desk.write("own.toml", format!("extends = \"gb-t-13610\"\nid = \"own\"\nversion = \"1\"\n{text}"));
        desk.run(&["method", "check", "own.toml"]).assert(1, complaint);
        desk.run(&["serve", "--drain", "--methods", "own.toml"]).assert(1, complaint);
    }
}

#[test]
fn a_query_writes_files_in_which_text_stays_text() {
    let desk = Desk::new();
    desk.write_runs(
        "runs.jsonl",
        [run_at(0, json!({ "lab": "=1+1", "instrument": "第一", "values": { "ethane": 4.5 } }))],
    )
    .store("runs.jsonl");
    for file in ["out.csv", "out.xlsx", "out.parquet"] {
        desk.ok(&["query", "SELECT lab, instrument, value FROM results", "--output", file]);
    }
    assert_eq!(desk.read("out.csv"), "\u{feff}lab,instrument,value\n'=1+1,第一,4.5\n");
    let sheet = calamine::open_workbook_auto(desk.path("out.xlsx")).unwrap().worksheet_range("query").unwrap();
    assert_eq!(
        (&sheet[(1, 0)], &sheet[(1, 2)]),
        (&calamine::Data::String("=1+1".to_owned()), &calamine::Data::Float(4.5))
    );
    assert_eq!(desk.sql("SELECT value FROM read_parquet('out.parquet')"), ["4.5"]);
    desk.run(&["query", "SELECT nothing FROM results"]).assert(1, "the query failed");
}

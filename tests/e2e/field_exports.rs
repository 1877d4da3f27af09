//! What data systems export, in `tests/field/exports`: one made-up file for each kind of misreading.

use std::io::Write;

use serde_json::{Value, json};

use crate::servers::Service;
use crate::support::{Desk, Said, copy_folder, eventually, items, lines, project};

const FLAGS: [&str; 8] = ["--lab", "north", "--instrument", "gc-7", "--method", "gb-t-13610", "--timezone", "UTC"];
const GAS: &[f64] = &[2004.3, 76614.4, 1147.6, 5620.2, 2143.0];
const OTHER_GAS: &[f64] = &[412.5, 9310.1, 40877.3, 18022.9];
const NAMES: [&str; 5] = ["Nitrogen", "Methane", "CO2", "Ethane", "Propane"];

fn path(name: &str) -> String {
    project(&format!("tests/field/exports/{name}"))
}

fn inspect(file: &str, flags: &[&str]) -> Said {
    Desk::new().run(&[&["inspect", file, "--format", "jsonl"], &FLAGS[..], flags].concat())
}

#[track_caller]
fn runs(name: &str, flags: &[&str]) -> Vec<Value> {
    lines(&inspect(&path(name), flags).assert(0, "").out)
}

/// One field of each peak that has an area.
fn of_peaks(run: &Value, field: &str) -> Vec<Value> {
    items(&run["peaks"])
        .iter()
        .filter(|peak| peak["area"].as_f64() > Some(0.0))
        .map(|peak| peak[field].clone())
        .collect()
}

#[test]
fn each_injection_is_one_run_with_all_its_areas() {
    let cases: [(&str, &[&[f64]]); 9] = [
        ("fusion-csv.csv", &[GAS, &[1984.26, 75848.26, 1136.12, 5564.0, 2121.57]]),
        ("name-header.csv", &[GAS]),
        ("totals-row.txt", &[GAS]),
        ("not-found-row.txt", &[GAS]),
        ("fusion-word-lab.fusion-data", &[GAS]),
        ("asm-analyte.json", &[GAS]),
        ("asm-interleaved.json", &[GAS, OTHER_GAS]),
        ("chemstation-sequence.TXT", &[GAS, OTHER_GAS]),
        (
            "shimadzu-batch.txt",
            &[&[20043.0, 766144.0, 11476.0, 56202.0, 21430.0], &[4125.0, 93101.0, 408773.0, 180229.0]],
        ),
    ];
    for (name, expected) in cases {
        let runs = runs(name, &["--time", "2026-03-14T09:14:05Z"]);
        assert_eq!(json!(runs.iter().map(|run| of_peaks(run, "area")).collect::<Vec<_>>()), json!(expected), "{name}");
        assert_eq!(of_peaks(&runs[0], "component"), NAMES, "{name}");
        assert!(runs.len() == 1 || runs[0]["sample"] != runs[1]["sample"], "{name}");
    }
}

#[test]
fn times_names_and_warnings_are_kept() {
    assert_eq!(runs("fusion-csv.csv", &[])[0]["time"], "2026-03-14T09:14:05Z");
    for name in ["pm-dropped.TXT", "time-spelling.txt"] {
        assert_eq!(runs(name, &[])[0]["time"], "2026-03-14T15:14:05Z", "{name}");
    }
    inspect(&path("date-from-name.TXT"), &[]).assert(0, "--date-order");
    for flags in [&["--encoding", "windows-1251"][..], &[]] {
        let run = &runs("andi-encoding.cdf", flags)[0];
        assert_eq!(json!([run["sample"], of_peaks(run, "component")]), json!(["Проба 4", ["Азот", "Метан"]]));
    }
    assert_eq!(runs("overload-dropped.TX0", &[])[0]["fault"], "Warning -- Signal level out-of-range in peak");
}

#[test]
fn a_row_that_has_slipped_or_lost_its_end_is_refused() {
    for (name, cause) in [("grouped-in-csv.txt", "grouped by commas"), ("cut-in-last-cell.txt", "cut off")] {
        assert_eq!(inspect(&path(name), &[]).assert(1, cause).out, "");
    }
}

#[test]
fn two_inlets_at_one_instant_are_two_runs_and_the_first_keeps_its_id() {
    let results = lines(
        &Desk::new().run(&[&["quantify", &path("same-instant.TXT"), "--format", "jsonl"], &FLAGS[..]].concat()).out,
    );
    let found: Vec<Value> = results.iter().map(|result| json!([result["id"], result["sample"]])).collect();
    assert_eq!(json!(found), json!([["20260314T093005Z", "Inlet"], ["20260314T093005Z Outlet", "Outlet"]]));
}

#[test]
fn the_files_of_an_injections_channels_are_one_run_in_a_folder_a_zip_or_a_watched_folder() {
    let folder = path("channel-files.folder");
    let desk = Desk::new();
    let mut zip = zip::ZipWriter::new(std::fs::File::create(desk.path("exports.zip")).unwrap());
    for name in ["fid.cdf", "tcd.cdf"] {
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(&std::fs::read(format!("{folder}/{name}")).unwrap()).unwrap();
    }
    zip.finish().unwrap();
    let alone = &runs("channel-files.folder/fid.cdf", &[])[0];
    for file in [&folder, desk.path("exports.zip").to_str().unwrap()] {
        let [run] = &lines(&inspect(file, &[]).out)[..] else { panic!("not one run in {file}") };
        assert_eq!(of_peaks(run, "component"), ["Ethane", "Propane", "Nitrogen", "Methane", "CO2"]);
        assert_eq!(run["id"], alone["id"], "a channel that was stored by itself is not stored again");
    }

    copy_folder(folder.as_ref(), &desk.path("watched"));
    let _service = Service::ready(&desk, &[&["--watch", "watched", "--settle", "1"], &FLAGS[..]].concat());
    eventually("both files", || (items(&desk.json(&["sources"])).len() == 2).then_some(()));
    assert!(items(&desk.json(&["sources"])).iter().all(|file| file["runs"] == 1));
    eventually("the run", || (desk.sql("SELECT count(*) FROM peaks GROUP BY run_id") == ["5"]).then_some(()));
}

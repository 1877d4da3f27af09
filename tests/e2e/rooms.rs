//! Which crate may use which, as `ARCHITECTURE.md` has it.

use std::process::Command;

use serde_json::Value;

use crate::support::{items, project, said};

type Crates = &'static [&'static str];

const FILES_AND_NETWORK: Crates = &["tokio", "reqwest", "object_store", "rusqlite", "rdkafka", "tempfile"];
const PAGES: &[&str] = &["maud", "axum", "rust_xlsxwriter"];
const FLAGS: &[&str] = &["clap"];

/// Each crate, those of ours that it may use, and others that it never does.
const ROOMS: [(&str, Crates, &[Crates]); 9] = [
    ("schemas", &[], &[FILES_AND_NETWORK, PAGES, FLAGS]),
    ("stats", &[], &[FILES_AND_NETWORK, PAGES, FLAGS]),
    ("processors", &["schemas", "stats"], &[FILES_AND_NETWORK, PAGES, FLAGS]),
    ("study", &["schemas", "stats"], &[FILES_AND_NETWORK, PAGES, FLAGS]),
    ("ingest", &["schemas"], &[&["statrs", "polars"], PAGES, FLAGS]),
    ("history", &["schemas"], &[&["rdkafka"], PAGES, FLAGS]),
    ("engine", &["schemas", "stats", "processors", "study", "ingest", "history"], &[&["polars"], PAGES, FLAGS]),
    ("reports", &["schemas", "study"], &[FILES_AND_NETWORK, &["statrs"], FLAGS]),
    (
        "web",
        &["schemas", "processors", "study", "ingest", "history", "engine", "reports"],
        &[&["statrs", "polars"], FLAGS],
    ),
];

#[test]
fn each_crate_uses_only_what_its_room_may() {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["metadata", "--no-deps", "--offline", "--format-version", "1"]).current_dir(project(""));
    let metadata: Value = serde_json::from_str(&said(&mut cargo).assert(0, "").out).unwrap();
    let mut checked = 0;
    for package in items(&metadata["packages"]) {
        let name = package["name"].as_str().unwrap();
        // The command line and the fuzz targets may use all.
        let Some(room) = name.strip_prefix("assayline-").filter(|room| *room != "fuzz") else { continue };
        let (_, allowed, barred) = ROOMS.iter().find(|(known, ..)| *known == room).expect(name);
        for dependency in items(&package["dependencies"]).iter().filter(|dependency| dependency["kind"] != "dev") {
            let used = dependency["name"].as_str().unwrap();
            let may_use = match used.strip_prefix("assayline-") {
                Some(ours) => allowed.contains(&ours),
                None => !barred.concat().contains(&used),
            };
            assert!(may_use, "{room} may not use {used}");
        }
        checked += 1;
    }
    assert_eq!(checked, ROOMS.len());
}

#[test]
fn the_pure_crates_read_no_file_and_no_clock() {
    for room in ["schemas", "stats", "processors", "study", "reports"] {
        let files = assayline_ingest::folder::files(project(&format!("{room}/src")).as_ref()).unwrap();
        assert!(!files.is_empty());
        for file in files {
            let source = std::fs::read_to_string(&file).unwrap();
            for call in ["std::fs", "std::net", "std::env", "::now()", "stdout()", "stderr()"] {
                assert!(!source.contains(call), "{} has {call}", file.display());
            }
        }
    }
}

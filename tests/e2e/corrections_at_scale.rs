//! Corrections that take many slices: beside live runs, through kills and with a full disk.

use std::process::Command;

use serde_json::json;

use crate::servers::{Process, Service};
use crate::support::{Desk, binary, copy_folder, eventually, items, run_at, said};

const STORED: usize = 4_300;
const LIVE: usize = 200;
const REPROCESS: [&str; 6] = ["reprocess", "--certificate", "ethane=4.52", "--apply", "--why", "A new certificate"];
const FIGURES: &str = "SELECT run_id, component, value, status FROM results ORDER BY run_id, component";

/// A service that gets an error, and not a signal, when a file can't grow.
pub(crate) fn service_on_small_disk(desk: &Desk, flags: &[&str]) -> Service {
    let mut shell = Command::new("sh");
    let script = "trap '' XFSZ; exec \"$0\" serve --listen 127.0.0.1:0 \"$@\"";
    shell.args(["-c", script]).arg(binary()).args(flags);
    Service::of(Process::start(shell.current_dir(desk.path(""))))
}

/// Sets how many bytes a file of the service may have.
pub(crate) fn limit_files(service: &Service, size: &str) {
    let limit = [format!("--pid={}", service.process.id()), format!("--fsize={size}:")];
    assert!(Command::new("prlimit").args(limit).status().unwrap().success());
}

/// One analyser's history. Its next runs are in `live.jsonl`.
fn plant(stored: usize) -> Desk {
    let desk = Desk::new();
    let runs =
        desk.ok(&["simulate", "--instruments", "1", "--runs", &(stored + LIVE).to_string(), "--start", "2026-01-01"]);
    let runs: Vec<&str> = runs.lines().collect();
    desk.write("live.jsonl", runs[stored..].join("\n"));
    desk.write("stored.jsonl", runs[..stored].join("\n")).store("stored.jsonl");
    desk
}

fn files_under(desk: &Desk, folder: &str, pattern: &str) -> Vec<String> {
    let found = said(Command::new("find").arg(desk.path("assayline-data").join(folder)).args(["-name", pattern]));
    found.out.lines().map(str::to_owned).collect()
}

/// What the service says of the newest decision, until that is applied.
fn pending(service: &Service) -> Option<String> {
    items(&service.json("/api/v1/decisions")["decisions"])[0]["pending"].as_str().map(str::to_owned)
}

fn revised(progress: &str) -> Option<usize> {
    progress.strip_prefix("is being applied: ")?.split(' ').next()?.parse().ok()
}

#[test]
fn a_long_reprocess_goes_on_beside_live_runs_through_kills_and_a_full_disk() {
    let desk = plant(STORED);
    let undisturbed = Desk::new();
    copy_folder(&desk.path("assayline-data"), &undisturbed.path("assayline-data"));
    undisturbed.store(desk.path("live.jsonl").to_str().unwrap());
    undisturbed.run(&REPROCESS).assert(0, &format!("Recorded, for {} runs", STORED + LIVE));
    undisturbed.ok(&["serve", "--drain"]);

    desk.ok(&REPROCESS);
    let service = service_on_small_disk(&desk, &[]);
    service.is(200);
    eventually("the first revisions", || revised(&pending(&service).unwrap()).filter(|runs| *runs > 0));
    limit_files(&service, "4096");
    service.is_held_up_by("check its disk space");
    let so_far = revised(&pending(&service).unwrap()).unwrap();
    assert!((1..STORED).contains(&so_far), "{so_far}");
    drop(service);
    desk.ok(&["verify"]);

    desk.ok(&["ingest", "live.jsonl"]);
    let service = Service::ready(&desk, &[]);
    service.reaches("assayline_runs_total", STORED + LIVE);
    eventually("more revisions", || pending(&service).is_none_or(|text| revised(&text) > Some(so_far)).then_some(()));
    drop(service);

    desk.ok(&["serve", "--drain"]);
    desk.ok(&["verify"]);
    assert_eq!(desk.sql(FIGURES), undisturbed.sql(FIGURES));
    // The live runs have a second revision too, so they were taken before the correction had ended.
    let revisions = "SELECT run_id, revision FROM runs ORDER BY run_id";
    assert_eq!(desk.sql(revisions), undisturbed.sql(revisions));
}

#[test]
fn the_command_follows_a_long_correction_to_its_end() {
    let desk = plant(1_100);
    let service = Service::ready(&desk, &[]);
    desk.run(&REPROCESS).assert(0, "Revised: 1100 runs.");
    assert_eq!(pending(&service), None);
}

#[test]
fn a_correction_reads_only_the_runs_near_it() {
    let desk = Desk::new();
    let runs = desk.ok(&["simulate", "--instruments", "1", "--runs", "2100", "--start", "2026-01-01"]);
    let runs: Vec<&str> = runs.lines().collect();
    desk.write("early.jsonl", runs[..500].join("\n")).store("early.jsonl");
    let early = files_under(&desk, "history/results", "0*.parquet");
    desk.write("later.jsonl", runs[500..].join("\n")).store("later.jsonl");
    std::fs::write(&early[0], "no longer readable").unwrap();

    desk.run(&["amend", "001201", "--void", "--why", "A leak"]).assert(0, "for 1 run");
    desk.run(&["amend", "001207", "--set", "peaks.ethane.area=5400", "--why", "Integrated again"])
        .assert(0, "for 1 run");
    desk.ok(&["serve", "--drain"]);
    for id in ["001201", "001207"] {
        assert_eq!(desk.json(&["explain", id])["result"]["revision"], 1);
    }
    desk.run(&["amend", "000301", "--void", "--why", "A leak"]).assert(1, "is damaged");
}

#[test]
fn a_run_is_found_by_its_id_without_opening_other_months() {
    let desk = Desk::new();
    let run = |month: i64, id: &str| run_at(month * 31 * 1_440, json!({ "id": id, "values": { "ethane": 4 } }));
    for (month, id) in (0..).zip(["twice", "other", "wanted", "twice", "new"]) {
        desk.write_runs("run.jsonl", [run(month, id)]).store("run.jsonl");
    }
    let void = |id| desk.run(&["amend", id, "--void", "--dry-run"]);
    void("twice").assert(1, "several runs have the id");
    void("never").assert(1, "the history has no run");

    let indexes = files_under(&desk, "run-ids", "2026-05*");
    std::fs::write(&indexes[0], "a damaged index").unwrap();
    assert_eq!(desk.json(&["explain", "wanted"])["result"]["id"], "wanted");
    std::fs::write(&files_under(&desk, "history/runs/stage1-0000_2026-04", "*.parquet")[0], "damaged").unwrap();
    assert_eq!(desk.json(&["explain", "wanted"])["result"]["id"], "wanted");
    desk.run(&["explain", "other"]).assert(1, "is damaged");
}

#[test]
fn a_reprocess_with_other_methods_than_the_services_says_so() {
    let desk = Desk::new();
    let method = desk.ok(&["method", "show", "gb-t-13610"]);
    desk.write("plant.toml", method.replace("metering_c = 20", "metering_c = 15"));
    desk.ok(&["ingest", &crate::support::project("examples/natural-gas.jsonl")]);
    desk.ok(&["serve", "--drain", "--methods", "plant.toml"]);
    let reprocess = ["reprocess", "--instrument", "gc-1", "--certificate", "ethane=4.52"];
    desk.run(&reprocess).assert(0, "this changes the method too");
    let alike = desk.run(&[&reprocess[..], &["--methods", "plant.toml"]].concat());
    assert!(alike.code == 0 && !alike.err.contains("changes the method"), "{alike:?}");
}

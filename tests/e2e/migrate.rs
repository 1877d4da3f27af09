//! `migrate`: the new folder has all that the old one had, and streams on as the old one would have.

mod with_kafka;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::servers::{Process, Service, client};
use crate::service::{ethane, parts, simulate};
use crate::support::{Desk, Said, binary, copy_folder, items, project, run_at, said};

const DATA: &str = "assayline-data";
const TABLES: [&str; 7] = ["runs", "results", "peaks", "findings", "alarms", "calibrations", "rejected"];

/// The rows of a query over every revision, sorted.
fn rows(desk: &Desk, sql: &str) -> Vec<String> {
    let mut rows: Vec<String> =
        desk.ok(&["query", sql, "--all-revisions", "--format", "csv"]).lines().skip(1).map(str::to_owned).collect();
    rows.sort();
    rows
}

fn every_row(desk: &Desk) -> [Vec<String>; 7] {
    TABLES.map(|table| match table {
        "rejected" => rows(desk, r#"SELECT id, time, topic, "partition", "offset", reason, message FROM rejected"#),
        _ => rows(desk, &format!("SELECT * FROM {table}")),
    })
}

/// Compares all but what depends on the place of a message in the log, or on the order in which partitions reach stage 2.
#[track_caller]
pub(crate) fn assert_same_outcome(desk: &Desk, reference: &Desk) {
    let queries = [
        "SELECT lab, instrument, run_id, revision, status, calibration, details, raw, sent_by FROM runs",
        "SELECT lab, instrument, run_id, revision, component, value, final_value, status FROM results",
        "SELECT id, message FROM findings WHERE code NOT IN ('reproducibility', 'instrument_agreement', 'withdrawn')",
        "SELECT record FROM alarms WHERE alarm <> 'cylinder'",
        "SELECT record FROM calibrations",
        "SELECT reason FROM rejected",
    ];
    for sql in queries {
        let [found, expected] = [desk, reference].map(|desk| rows(desk, sql));
        let difference = found.iter().zip(&expected).find(|(found, expected)| found != expected);
        assert_eq!((difference, found.len()), (None, expected.len()), "{sql}");
    }
}

pub(crate) fn findings_across_labs(desk: &Desk) -> Vec<String> {
    rows(desk, "SELECT id, run_id, revision, message FROM findings WHERE code = 'reproducibility'")
}

/// Every file of the desk's data folder.
pub(crate) fn bytes_of(desk: &Desk) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    let mut folders = vec![desk.path(DATA)];
    while let Some(folder) = folders.pop() {
        for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                folders.push(path);
            } else {
                files.insert(path.clone(), std::fs::read(path).unwrap());
            }
        }
    }
    files
}

pub(crate) fn twin_of(desk: &Desk) -> Desk {
    let twin = Desk::new();
    copy_folder(&desk.path(DATA), &twin.path(DATA));
    twin
}

/// One lab's result for a round robin.
pub(crate) fn measured(minute: i64, lab: &str, ethane: f64) -> Value {
    run_at(minute, json!({ "lab": lab, "material": "round 1", "values": { "ethane": ethane } }))
}

/// Does `work`, and then puts these chains back as they were, as if their worker had been killed before it.
pub(crate) fn without_chains(desk: &Desk, chains: &[&str], work: impl FnOnce()) {
    let before = twin_of(desk);
    work();
    for parent in TABLES.map(|table| format!("{DATA}/history/{table}")).into_iter().chain([format!("{DATA}/chains")]) {
        let of_chains = |desk: &Desk| {
            let names = desk.path(&parent).read_dir().unwrap().map(|entry| entry.unwrap().file_name());
            let mut names: Vec<String> = names.map(|name| name.into_string().unwrap()).collect();
            names.retain(|name| chains.iter().any(|chain| name.starts_with(chain)));
            names
        };
        for name in of_chains(desk) {
            std::fs::remove_dir_all(desk.path(&parent).join(name)).unwrap();
        }
        for name in of_chains(&before) {
            copy_folder(&before.path(&parent).join(&name), &desk.path(&parent).join(&name));
        }
    }
}

/// Runs a command for which the disk is full as soon as a file has this many blocks of 512 bytes.
pub(crate) fn with_little_room(desk: &Desk, blocks: u32, args: &[&str]) -> Said {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("trap '' XFSZ; ulimit -f {blocks}; exec \"$0\" \"$@\"")]).arg(binary()).args(args);
    said(shell.envs(desk.variables.iter().cloned()).current_dir(desk.path("")))
}

fn migration(old: &Desk, new: &Desk, flags: &[&str]) -> Command {
    let on_s3 = new.variables.iter().find(|(name, _)| *name == "ASSAYLINE_DATA");
    let to = on_s3.map_or(DATA, |(_, address)| address);
    new.command(&[&["migrate", "--data", old.path(DATA).to_str().unwrap(), "--to", to], flags].concat())
}

fn try_migrate(old: &Desk, new: &Desk, flags: &[&str]) -> Said {
    said(&mut migration(old, new, flags))
}

/// Also requires that the old folder stays as it was, and that the new one has the same rows.
#[track_caller]
fn migrate(old: &Desk, new: &Desk, flags: &[&str]) -> Said {
    let before = bytes_of(old);
    let said = try_migrate(old, new, flags);
    said.assert(0, "is whole");
    assert!(bytes_of(old) == before, "the source has changed");
    assert!(every_row(new) == every_row(old));
    new.ok(&["verify"]);
    said
}

/// The number in a row of the table that `migrate` prints.
fn carried(said: &Said, part: &str) -> usize {
    said.out.lines().find_map(|line| line.strip_prefix(part)?.trim().parse().ok()).unwrap()
}

/// A plant with an open alarm and a correction. A decision, a malformed message and a third of `runs.jsonl` wait.
/// Returns the path of the last third.
fn busy_plant(desk: &Desk) -> String {
    desk.write(
        "runs.jsonl",
        desk.ok(&["simulate", "--instruments", "3", "--runs", "900", "--fault", "instrument", "--fault-after", "120"]),
    );
    let mut next_part = parts(desk, 3);
    desk.store(&next_part());
    desk.write_runs("more.jsonl", [ethane(0, 4.0), ethane(0, 5.0), ethane(1, 4.0)]).store("more.jsonl");
    desk.ok(&["amend", "m0", "--set", "values.ethane=4.1", "--why", "A slip"]);
    desk.ok(&["serve", "--drain"]);
    desk.ok(&["amend", "m1", "--void", "--why", "Wrong cylinder"]);
    desk.ok(&["ingest", &next_part()]);
    desk.write_runs("more.jsonl", [ethane(0, 6.0)]).ok(&["ingest", "more.jsonl"]);
    next_part()
}

/// Kills the migration later and later until it gets through. What it leaves either does not open, or is whole.
fn migrate_through_kills(old: &Desk, new: &Desk, flags: &[&str], step: Duration) {
    let mut refusals = 0;
    for attempt in 1.. {
        let mut process = Process::start(&mut migration(old, new, flags));
        let deadline = Instant::now() + step * attempt * attempt;
        while Instant::now() < deadline && !process.has_ended() {
            std::thread::sleep(Duration::from_millis(2));
        }
        if process.has_ended() {
            assert_eq!(process.exit_code(), Some(0));
            break;
        }
        drop(process);
        let opened = new.run(&["verify"]);
        if opened.code == 0 {
            assert!(every_row(new) == every_row(old));
        } else if opened.err.contains("has not finished") {
            refusals += 1;
        } else {
            opened.assert(1, "give --data the folder");
        }
    }
    assert!(refusals > 0, "no kill fell within the migration");
}

#[test]
fn with_more_partitions_and_then_fewer_a_plant_streams_on_as_it_would_have() {
    let (old, wider, narrower) = (Desk::new(), Desk::new(), Desk::new());
    let rest = busy_plant(&old);
    let said = migrate(&old, &wider, &["--partitions", "5"]);
    assert_eq!([carried(&said, "waiting runs"), carried(&said, "decisions")], [301, 2]);
    old.ok(&["serve", "--drain"]);
    wider.ok(&["serve", "--drain"]);
    assert_same_outcome(&wider, &old);
    assert!(!wider.sql("SELECT id FROM alarms WHERE state = 'open'").is_empty());

    migrate(&wider, &narrower, &["--partitions", "2"]);
    for desk in [&old, &narrower] {
        desk.store(&rest);
        desk.store(old.path("runs.jsonl").to_str().unwrap());
    }
    assert_same_outcome(&narrower, &old);
    assert_eq!(narrower.sql("SELECT count(*) FROM runs"), old.sql("SELECT count(*) FROM runs"));

    for desk in [&old, &narrower] {
        desk.ok(&["amend", "m0", "--set", "values.ethane=4.2", "--why", "Another slip"]);
        desk.ok(&["serve", "--drain"]);
    }
    let figures = "SELECT lab, instrument, run_id, revision, component, value, status FROM results";
    assert!(rows(&narrower, figures) == rows(&old, figures));
    assert_eq!(narrower.sql("SELECT revision, value FROM results WHERE run_id = 'm0'"), ["2,4.2"]);
}

#[test]
fn folders_of_format_1_are_carried_and_stream_on() {
    for (fixture, later) in [("format-1", "runs.jsonl"), ("format-1-every-kind", "later.jsonl")] {
        let kept = |name: &str| project(&format!("tests/promises/{fixture}/{name}"));
        let (old, new) = (Desk::new(), Desk::new());
        copy_folder(kept("data").as_ref(), &old.path(DATA));
        migrate(&old, &new, &["--partitions", "3"]);
        for desk in [&old, &new] {
            desk.store(&kept(later));
        }
        assert_same_outcome(&new, &old);
        let usable = "SELECT lab, instrument, run_id, usable FROM runs ORDER BY 1, 2, 3, 4";
        assert_eq!(new.sql(usable), old.sql(usable), "{fixture}");
        assert_eq!(new.json(&["sources"]), old.json(&["sources"]));
        if let Ok(token) = std::fs::read_to_string(kept("token")) {
            let service = Service::ready(&new, &[]);
            let get = |path: &str| {
                client().get(format!("{}{path}", service.url)).bearer_auth(token.trim()).send().unwrap().text().unwrap()
            };
            assert!(get("/studies").contains("Round 1") && get("/decisions").contains("adopted limits"));
            assert_eq!(service.get("/").0, 401);
        }
    }
}

#[test]
fn measurements_between_the_stages_are_compared_once() {
    let (old, new) = (Desk::new(), Desk::new());
    old.write_runs("runs.jsonl", [measured(0, "north", 4.0), measured(1, "south", 4.01)]).store("runs.jsonl");
    old.write_runs("runs.jsonl", [measured(2, "east", 4.9), measured(3, "west", 3.2)]);
    without_chains(&old, &["stage2-0000"], || old.store("runs.jsonl"));
    assert!(findings_across_labs(&old).is_empty());
    assert!(carried(&migrate(&old, &new, &["--partitions", "4"]), "waiting measurements") >= 2);
    for desk in [&old, &new] {
        desk.ok(&["serve", "--drain"]);
        desk.write_runs("runs.jsonl", [measured(4, "centre", 5.5), measured(5, "NORTH", 4.0)]).store("runs.jsonl");
    }
    assert!(!findings_across_labs(&old).is_empty());
    assert_eq!(findings_across_labs(&new).len(), findings_across_labs(&old).len());
    let flagged = "SELECT DISTINCT lab, code FROM findings ORDER BY 1, 2";
    assert_eq!(new.sql(flagged), old.sql(flagged));
    assert!(new.sql(flagged).contains(&"NORTH,similar_label".to_owned()));
}

#[test]
fn a_decision_that_only_some_partitions_have_applied_is_applied_once() {
    for lagging in ["stage1-0000", "stage1-0001"] {
        let (old, new) = (Desk::new(), Desk::new());
        old.write_runs("runs.jsonl", [ethane(0, 4.0)]).ok(&["ingest", "runs.jsonl", "--partitions", "2"]);
        old.ok(&["serve", "--drain"]);
        old.ok(&["amend", "m0", "--set", "values.ethane=4.1", "--why", "A slip"]);
        without_chains(&old, &[lagging], || drop(old.ok(&["serve", "--drain"])));
        migrate(&old, &new, &["--partitions", "1"]);
        new.ok(&["serve", "--drain"]);
        assert_eq!(rows(&new, "SELECT revision, value FROM results"), ["0,4", "1,4.1"], "{lagging}");
    }
}

#[test]
fn a_migration_that_is_killed_or_fills_the_disk_can_be_repeated() {
    let (old, killed, cramped) = (Desk::new(), Desk::new(), Desk::new());
    busy_plant(&old);
    let before = bytes_of(&old);
    migrate_through_kills(&old, &killed, &["--partitions", "3"], Duration::from_millis(15));
    let from = old.path(DATA);
    for blocks in [0, 1, 16, 128] {
        let args = ["migrate", "--data", from.to_str().unwrap(), "--to", DATA, "--partitions", "3"];
        with_little_room(&cramped, blocks, &args).assert(1, "disk");
        assert_eq!(cramped.run(&["query", "SELECT count(*) FROM runs"]).code, 1);
    }
    cramped.run(&["serve", "--drain"]).assert(1, "run `assayline migrate` again");
    migrate(&old, &cramped, &["--partitions", "3"]);
    migrate(&old, &cramped, &["--partitions", "3"]).assert(0, "before, and has not changed since");
    assert!(bytes_of(&old) == before);
    for desk in [&old, &killed, &cramped] {
        desk.ok(&["serve", "--drain"]);
        assert_same_outcome(desk, &old);
    }
    try_migrate(&old, &cramped, &["--partitions", "3"]).assert(1, "has taken runs or decisions since");
}

#[test]
fn a_source_that_is_served_or_written_to_is_refused_and_one_that_was_killed_is_whole() {
    let (old, new) = (Desk::new(), Desk::new());
    simulate(&old, 1_600);
    let service = Service::ready(&old, &[]);
    old.ok(&["ingest", "runs.jsonl"]);
    service.reaches("assayline_runs_total", 1_600);
    try_migrate(&old, &new, &[]).assert(1, "stop every worker first");
    assert!(!new.path(DATA).exists());
    drop(service);

    let mut process = Process::start(&mut migration(&old, &new, &[]));
    process.says("Copying the history");
    process.signal("STOP");
    old.write_runs("late.jsonl", [ethane(0, 4.0)]).ok(&["ingest", "late.jsonl"]);
    process.signal("CONT");
    process.fails_with("has changed during the migration");
    new.run(&["verify"]).assert(1, "has not finished");

    assert_eq!(carried(&migrate(&old, &new, &[]), "waiting runs"), 1);
    new.ok(&["serve", "--drain"]);
    assert_eq!(new.sql("SELECT count(*) FROM runs"), ["1601"]);
}

#[test]
fn a_place_that_holds_anything_else_is_left_alone() {
    let (old, other) = (Desk::new(), Desk::new());
    for desk in [&old, &other] {
        desk.write_runs("runs.jsonl", [ethane(0, 4.0)]).store("runs.jsonl");
    }
    let before = [bytes_of(&old), bytes_of(&other)];
    try_migrate(&old, &other, &[]).assert(1, "holds another data folder");
    old.run(&["migrate", "--to", other.path("").to_str().unwrap()]).assert(1, "holds other files, such as runs.jsonl");
    old.run(&["migrate", "--to", "./assayline-data"]).assert(2, "a place of its own");
    old.run(&["migrate", "--to", "assayline-data/new/inner"]).assert(2, "a place of its own");
    assert!([bytes_of(&old), bytes_of(&other)] == before);
}

#[test]
fn damage_and_loss_are_not_carried_in_silence() {
    let (old, new) = (Desk::new(), Desk::new());
    old.write_runs("runs.jsonl", [ethane(0, 4.0)]).store("runs.jsonl");
    let is_of_results = |path: &PathBuf| path.to_str().unwrap().contains("results/stage1");
    let (path, sound) = bytes_of(&old).into_iter().find(|(path, _)| is_of_results(path)).unwrap();
    std::fs::write(&path, [&sound[..10], &[!sound[10]], &sound[11..]].concat()).unwrap();
    try_migrate(&old, &new, &[]).assert(1, "is damaged");
    std::fs::write(&path, sound).unwrap();

    std::fs::remove_file(old.path("assayline-data/log.sqlite")).unwrap();
    try_migrate(&old, &new, &[]).assert(1, "add --accept-loss --why");
    try_migrate(&old, &new, &["--accept-loss"]).assert(2, "say why");
    try_migrate(&old, &new, &["--accept-loss", "--why", "Disk failed"]).assert(0, "a gap is recorded");
    assert_eq!(items(&new.json(&["recover", "--list"]))[0]["why"], "Disk failed");
    new.write_runs("runs.jsonl", [ethane(0, 4.0), ethane(1, 4.0)]).store("runs.jsonl");
    assert_eq!(new.sql("SELECT count(*) FROM runs"), ["2"]);
}

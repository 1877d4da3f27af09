//! `recover`: the gap is recorded, the same folder goes on, and runs that are sent again fill it.

mod with_kafka;

use std::ops::Range;
use std::time::Duration;

use serde_json::Value;

use crate::migrate::{
    assert_same_outcome, bytes_of, findings_across_labs, measured, twin_of, with_little_room, without_chains,
};
use crate::servers::{Process, Service};
use crate::service::ethane;
use crate::support::{Desk, items};

const LOG: &str = "assayline-data/log.sqlite";
const RECOVER: [&str; 3] = ["recover", "--why", "The disk failed"];

/// One for each of these minutes.
fn runs(minutes: Range<i64>) -> impl Iterator<Item = Value> {
    minutes.map(|minute| ethane(minute, 4.0))
}

fn stored_minutes(desk: &Desk) -> Vec<i64> {
    desk.sql("SELECT run_id FROM runs ORDER BY time").iter().map(|id| id[1..].parse().unwrap()).collect()
}

/// The topic and the cause of each recorded loss.
fn recorded(desk: &Desk) -> Vec<String> {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    items(&desk.json(&["recover", "--list"]))
        .iter()
        .map(|loss| text(&loss["topic"]) + " " + &text(&loss["cause"]))
        .collect()
}

/// Stores minutes 0 to 2, and leaves three batches waiting, of which the second is damaged.
fn with_damaged_batch() -> Desk {
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", runs(0..3)).store("runs.jsonl");
    for minutes in [3..5, 5..7, 7..9] {
        desk.write_runs("runs.jsonl", runs(minutes)).ok(&["ingest", "runs.jsonl"]);
    }
    let mut log = std::fs::read(desk.path(LOG)).unwrap();
    let run = log.windows(4).position(|window| window == b"\"m5\"").unwrap();
    let key = log[..run].windows(10).rposition(|window| window == b"north/gc-1").unwrap();
    // MessagePack gives this byte no meaning.
    log[key - 2] = 0xc1;
    desk.write(LOG, log);
    desk
}

#[test]
fn where_nothing_is_lost_nothing_is_changed() {
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", [measured(0, "north", 4.0)]).store("runs.jsonl");
    desk.write_runs("runs.jsonl", [measured(1, "south", 4.0)]);
    without_chains(&desk, &["stage2-0000"], || desk.store("runs.jsonl"));
    desk.write_runs("runs.jsonl", runs(2..4)).ok(&["ingest", "runs.jsonl"]);
    let before = bytes_of(&desk);
    desk.run(&RECOVER).assert(0, "Nothing is lost");
    desk.run(&["recover"]).assert(2, "say why");
    assert!(recorded(&desk).is_empty() && bytes_of(&desk) == before);

    let _service = Service::ready(&desk, &[]);
    desk.run(&RECOVER).assert(1, "stop every worker first");
}

#[test]
fn an_embedded_log_that_is_gone_or_ruined_is_recorded_each_time() {
    let desk = Desk::new();
    let ruins: [fn(&Desk); 3] = [
        |desk| std::fs::remove_file(desk.path(LOG)).unwrap(),
        |desk| std::fs::write(desk.path(LOG), [7; 4_096]).unwrap(),
        |desk| std::fs::write(desk.path(LOG), &std::fs::read(desk.path(LOG)).unwrap()[..40_000]).unwrap(),
    ];
    desk.write_runs("runs.jsonl", runs(0..3)).store("runs.jsonl");
    for (count, ruin) in (1..).zip(ruins) {
        desk.write_runs("runs.jsonl", runs(0..3 + count)).ok(&["ingest", "runs.jsonl"]);
        ruin(&desk);
        desk.run(&["serve", "--drain"]).assert(1, "`assayline recover --why TEXT`");
        desk.run(&RECOVER).assert(0, &format!("Send again the runs from about 2026-03-01T00:0{}:00Z", 1 + count));
        desk.run(&RECOVER).assert(0, "Nothing is lost");
        desk.store("runs.jsonl");
        assert_eq!(stored_minutes(&desk), Vec::from_iter(0..3 + count));
        desk.ok(&["verify"]);
    }
    assert_eq!(recorded(&desk), ["runs damaged"; 3]);
    let first = &desk.json(&["recover", "--list"])[0];
    assert_eq!([&first["who"], &first["why"]], ["li", "The disk failed"]);
}

#[test]
fn a_log_that_is_deleted_before_anything_was_read_is_a_loss_too() {
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", [measured(0, "north", 4.0)]).ok(&["ingest", "runs.jsonl"]);
    std::fs::remove_file(desk.path(LOG)).unwrap();
    desk.run(&["serve", "--drain"]).assert(1, "`assayline recover --why TEXT`");
    desk.run(&RECOVER).assert(0, "The gap is recorded");
    desk.store("runs.jsonl");
    assert_eq!(stored_minutes(&desk), [0]);
}

#[test]
fn the_runs_around_a_damaged_batch_are_saved() {
    let desk = with_damaged_batch();
    desk.run(&["serve", "--drain"]).assert(1, "`assayline recover --why TEXT`");
    assert!(desk.run(&RECOVER).assert(0, "the damaged file is").out.contains("offsets 5 to 6 can't be read"));
    desk.ok(&["serve", "--drain"]);
    assert_eq!(stored_minutes(&desk), [0, 1, 2, 3, 4, 7, 8]);
}

#[test]
fn a_recovery_that_is_killed_or_fills_the_disk_can_be_repeated() {
    let damaged = with_damaged_batch();
    let finish = |desk: &Desk| {
        assert_eq!(stored_minutes(desk), [0, 1, 2]);
        desk.ok(&RECOVER);
        desk.ok(&["serve", "--drain"]);
        assert_eq!(stored_minutes(desk), [0, 1, 2, 3, 4, 7, 8]);
        assert_eq!(recorded(desk).iter().filter(|loss| *loss == "runs unreadable").count(), 1);
        desk.ok(&["verify"]);
    };
    for blocks in [0, 64, 128] {
        let desk = twin_of(&damaged);
        assert_eq!(with_little_room(&desk, blocks, &RECOVER).code, 1);
        finish(&desk);
    }
    for attempt in 1.. {
        let desk = twin_of(&damaged);
        let mut process = Process::start(&mut desk.command(&RECOVER));
        std::thread::sleep(Duration::from_millis(3 * attempt * attempt));
        let has_ended = process.has_ended();
        drop(process);
        finish(&desk);
        if has_ended {
            break;
        }
    }
}

#[test]
fn lost_measurements_are_made_again_from_the_history() {
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", [measured(0, "north", 4.0), measured(1, "south", 4.01), measured(2, "far", 3.0)]);
    desk.store("runs.jsonl");
    let compared_before = findings_across_labs(&desk);
    without_chains(&desk, &["stage2-0000"], || {
        desk.ok(&["amend", "m2", "--void", "--why", "Wrong cylinder"]);
        desk.write_runs("runs.jsonl", [measured(3, "east", 4.9), measured(4, "west", 4.02)]).store("runs.jsonl");
    });
    let calm = twin_of(&desk);
    std::fs::remove_file(desk.path(LOG)).unwrap();
    assert!(desk.ok(&RECOVER).contains("the history gave 3 measurements again"));
    for desk in [&desk, &calm] {
        desk.ok(&["serve", "--drain"]);
        desk.write_runs("runs.jsonl", [measured(5, "centre", 5.5)]).store("runs.jsonl");
    }
    assert!(findings_across_labs(&calm).len() > compared_before.len());
    assert_eq!(findings_across_labs(&desk), findings_across_labs(&calm));
    assert_same_outcome(&desk, &calm);
}

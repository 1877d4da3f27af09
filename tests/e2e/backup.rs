//! `backup`, and restoring one.

use std::process::Command;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::servers::{Broker, Process, S3, Service};
use crate::service::{contents, ethane, parts, simulate, undisturbed};
use crate::support::{Desk, binary, copy_folder, project, said};

const BACK_UP: [&str; 3] = ["backup", "--to", "backup"];

fn restore(desk: &Desk, backup: &str) {
    std::fs::remove_dir_all(desk.path("assayline-data")).unwrap();
    desk.ok(&["backup", "--data", backup, "--to", "assayline-data"]);
    desk.ok(&["verify", "--data", "assayline-data"]);
}

fn runs_in(desk: &Desk, data: &str) -> u64 {
    desk.json(&["query", "SELECT count(*) AS runs FROM runs", "--data", data])[0]["runs"].as_u64().unwrap()
}

#[test]
fn a_later_backup_copies_only_what_is_new() {
    let desk = Desk::new();
    simulate(&desk, 600);
    desk.store("runs.jsonl");
    desk.ok(&["token", "create", "li", "--role", "qa"]);
    let first = desk.json(&BACK_UP)[0].clone();
    assert_eq!(desk.json(&BACK_UP)[0]["files_copied"], 0);
    let files_of_backup = || assayline_ingest::folder::files(&desk.path("backup/history")).unwrap();
    let written = |files: &[std::path::PathBuf]| {
        Vec::from_iter(files.iter().map(|file| file.metadata().unwrap().modified().unwrap()))
    };
    let old_files = files_of_backup();
    let written_before = written(&old_files);

    desk.write_runs("more.jsonl", [ethane(0, 4.0)]).store("more.jsonl");
    let third = desk.json(&BACK_UP)[0].clone();
    assert!(third["files_copied"].as_u64() < first["files_copied"].as_u64());
    assert_eq!(written(&old_files), written_before);
    assert_eq!(runs_in(&desk, "backup"), 601);
    assert_eq!(desk.ok(&["token", "list", "--data", "backup"]), desk.ok(&["token", "list"]));
    desk.ok(&["verify", "--data", "backup"]);
}

#[test]
fn a_backup_holds_the_runs_that_wait_in_the_embedded_log() {
    let desk = Desk::new();
    simulate(&desk, 600);
    let mut next_part = parts(&desk, 2);
    desk.store(&next_part());
    desk.ok(&["ingest", &next_part()]);
    desk.ok(&BACK_UP);
    restore(&desk, "backup");
    desk.ok(&["serve", "--drain"]);
    assert!(contents(&desk) == undisturbed(&desk));
    // The restored folder goes on from that backup, so it may be backed up there.
    desk.ok(&BACK_UP);
    assert_eq!(runs_in(&desk, "backup"), 600);
}

/// Backups are made, and killed, while the service commits and seals. Each one that is left is restored.
#[test]
fn backups_beside_the_service_are_whole_even_if_they_are_killed() {
    let desk = Desk::new();
    simulate(&desk, 1_200);
    let expected = undisturbed(&desk);
    let mut next_part = parts(&desk, 12);
    let mut random = ChaCha8Rng::seed_from_u64(3);
    let service = Service::ready(&desk, &["--partitions", "2", "--seal-after", "1"]);
    desk.ok(&BACK_UP);
    let mut span = Duration::ZERO;
    for round in 0..12 {
        desk.ok(&["ingest", &next_part()]);
        std::thread::sleep(Duration::from_millis(random.random_range(100..500)));
        if round % 3 == 0 {
            let started = std::time::Instant::now();
            desk.ok(&BACK_UP);
            span = started.elapsed();
        } else {
            let doomed = Process::start(&mut desk.command(&BACK_UP));
            std::thread::sleep(span.mul_f64(random.random()));
            drop(doomed);
        }
        copy_folder(&desk.path("backup"), &desk.path(&format!("backup-{round}")));
    }
    drop(service);
    for round in 0..12 {
        desk.ok(&["verify", "--data", &format!("backup-{round}")]);
    }
    for round in [4, 6, 11] {
        restore(&desk, &format!("backup-{round}"));
        desk.store("runs.jsonl");
        desk.ok(&["verify"]);
        assert!(contents(&desk) == expected, "round {round}");
    }
}

/// The kill came after the new files were declared complete, and before all were in place.
#[test]
fn a_backup_that_was_killed_at_its_last_step_is_finished_by_whoever_opens_it() {
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", [ethane(0, 4.0)]).store("runs.jsonl");
    desk.ok(&BACK_UP);
    desk.write_runs("runs.jsonl", [ethane(1, 4.0)]).store("runs.jsonl");
    desk.ok(&["backup", "--to", "backup/incoming"]);
    assert_eq!(runs_in(&desk, "backup"), 1);
    desk.write("backup/incoming.complete", "");
    assert_eq!(runs_in(&desk, "backup"), 2);
    desk.ok(&["verify", "--data", "backup"]);
    assert!(!desk.path("backup/incoming").exists());
}

/// A limit on the size of files stands in for the end of the disk.
#[test]
fn a_full_disk_leaves_the_earlier_backup() {
    let desk = Desk::new();
    desk.write_runs("one.jsonl", [ethane(0, 4.0)]).store("one.jsonl");
    desk.ok(&BACK_UP);
    simulate(&desk, 600);
    desk.store("runs.jsonl");
    let mut shell = Command::new("sh");
    shell.args(["-c", "trap '' XFSZ; ulimit -S -f 64; exec \"$0\" backup --to backup"]);
    said(shell.arg(binary()).current_dir(desk.path(""))).assert(1, "disk space");
    desk.ok(&["verify", "--data", "backup"]);
    assert_eq!(runs_in(&desk, "backup"), 1);
    desk.ok(&BACK_UP);
    assert_eq!(runs_in(&desk, "backup"), 601);
}

#[test]
fn a_place_that_holds_anything_else_is_left_as_it_is() {
    let desk = Desk::new();
    let store = |minute| desk.write_runs("runs.jsonl", [ethane(minute, 4.0)]).store("runs.jsonl");
    let refuses = |place: &str, code, cause| desk.run(&["backup", "--to", place]).assert(code, cause).code;
    store(0);
    refuses("assayline-data", 2, "is in the data folder itself");
    refuses("assayline-data/backups/today", 2, "is in the data folder itself");
    refuses(".", 1, "is neither empty nor a backup");
    desk.ok(&["serve", "--drain", "--data", "other"]);
    desk.ok(&["backup", "--data", "other", "--to", "of-other"]);
    refuses("other", 1, "is neither empty nor a backup");
    refuses("of-other", 1, "is the backup of another data folder");

    desk.ok(&["backup", "--to", "served"]);
    desk.write_runs("trial.jsonl", [ethane(9, 4.0)]).ok(&["ingest", "trial.jsonl", "--data", "served"]);
    desk.ok(&["serve", "--drain", "--data", "served"]);
    refuses("served", 1, "has been served since");

    desk.ok(&["backup", "--to", "older"]);
    store(1);
    desk.ok(&["backup", "--to", "newer"]);
    restore(&desk, "older");
    refuses("newer", 1, "holds things that the data folder lacks");
    store(2);
    store(3);
    refuses("newer", 1, "holds things that the data folder lacks");
    assert_eq!(runs_in(&desk, "newer"), 2);
}

#[test]
fn damage_is_not_copied_into_a_backup() {
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", [ethane(0, 4.0)]).store("runs.jsonl");
    let files = assayline_ingest::folder::files(&desk.path("assayline-data/history/runs/stage1-0000_2026-03")).unwrap();
    std::fs::write(&files[0], "PAR1").unwrap();
    desk.run(&BACK_UP).assert(1, "is damaged: its checksum is wrong");
    // What a copy that failed has left must not pass for a new data folder.
    for command in [&["verify"][..], &["serve", "--drain"], &["ingest", "runs.jsonl"]] {
        desk.run(&[command, &["--data", "backup"]].concat()).assert(1, "the copy into it has not finished");
    }
}

#[test]
fn a_folder_of_format_1_is_backed_up_whole() {
    for fixture in ["format-1", "format-1-every-kind"] {
        let desk = Desk::new();
        copy_folder(project(&format!("tests/promises/{fixture}/data")).as_ref(), &desk.path("assayline-data"));
        desk.ok(&BACK_UP);
        assert_eq!(desk.ok(&["verify", "--data", "backup"]), desk.ok(&["verify"]));
        desk.ok(&["serve", "--drain"]);
        let expected = contents(&desk);
        restore(&desk, "backup");
        desk.ok(&["serve", "--drain"]);
        assert!(contents(&desk) == expected, "{fixture}");
    }
}

mod with_s3 {
    use super::*;

    #[test]
    #[ignore = "needs Kafka, confluent-kafka and SeaweedFS"]
    fn a_killed_service_is_restored_from_s3_and_reads_on_from_kafka() {
        let mut desk = Desk::new();
        let broker = Broker::shared();
        let _s3 = S3::start(&mut desk);
        let place = desk.variables.iter().position(|(name, _)| *name == "ASSAYLINE_DATA").unwrap();
        let (_, bucket) = desk.variables.remove(place);
        simulate(&desk, 1_200);
        let mut next_part = parts(&desk, 4);
        let service =
            Service::ready(&desk, &[&["--partitions", "3", "--seal-after", "1"], &broker.flags()[..]].concat());
        for _ in 0..3 {
            broker.produce(&next_part());
            desk.ok(&["backup", "--to", &bucket]);
        }
        broker.produce(&next_part());
        service.reaches("assayline_runs_total", 1_200);
        drop(service);
        restore(&desk, &bucket);
        assert!((1..=900).contains(&runs_in(&desk, "assayline-data")));
        desk.ok(&[&["serve", "--drain", "--patience", "90"], &broker.flags()[..]].concat());
        desk.ok(&["verify"]);
        assert!(contents(&desk) == undisturbed(&desk));
    }
}

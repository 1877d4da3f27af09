//! The data folder: damage, backups, and the embedded log's size.

use std::io::{Read, Write};
use std::path::PathBuf;

use parquet::file::metadata::ParquetMetaDataReader;

use crate::servers::{Service, mock_kafka};
use crate::service::{contents, ethane, parts, simulate, undisturbed};
use crate::support::{Desk, copy_folder, project, run_at};

/// The largest file of the data folder whose path contains `within`.
fn largest_file(desk: &Desk, within: &str) -> PathBuf {
    let files = assayline_ingest::folder::files(&desk.path("assayline-data")).unwrap();
    let is_within = |path: &PathBuf| path.to_string_lossy().contains(within);
    files.into_iter().filter(is_within).max_by_key(|path| path.metadata().unwrap().len()).unwrap()
}

#[test]
fn damage_is_named_by_verify_and_damaged_state_stops_the_service() {
    let sound = Desk::new();
    sound.store(&project("examples/natural-gas.jsonl"));
    sound.ok(&["verify"]);
    for (within, holds_state) in
        [("/stage1-0000/snapshots/", true), ("/stage1-0000/segments/", true), ("/results/stage1", false)]
    {
        let flip = |bytes: &mut Vec<u8>| {
            let middle = bytes.len() / 2;
            bytes[middle] ^= 1;
        };
        for spoil in [flip, |bytes: &mut Vec<u8>| bytes.truncate(bytes.len() / 2)] {
            let desk = Desk::new();
            copy_folder(&sound.path("assayline-data"), &desk.path("assayline-data"));
            let path = largest_file(&desk, within);
            let name = path.file_name().unwrap().to_str().unwrap();
            let mut bytes = std::fs::read(&path).unwrap();
            spoil(&mut bytes);
            std::fs::write(&path, bytes).unwrap();
            desk.run(&["verify"]).assert(1, &format!("{name} is damaged"));
            if holds_state {
                desk.write_runs("more.jsonl", [ethane(9_000, 4.0)]).ok(&["ingest", "more.jsonl"]);
                desk.run(&["serve", "--drain", "--patience", "1"]).assert(1, &format!("{name} is damaged"));
            }
        }
    }
    std::fs::remove_file(largest_file(&sound, "/results/stage1")).unwrap();
    sound.run(&["verify"]).assert(1, "it has 0 files, and should have 1");
    sound.run(&["query", "SELECT count(*) FROM results"]).assert(1, "it has 0 files, and should have 1");
}

/// Without a checksum, most bits of a column of numbers can flip and leave a file that reads well.
#[test]
fn a_flipped_bit_in_a_sealed_page_is_an_error_and_never_another_number() {
    let desk = Desk::new();
    let values = (0..400).map(|run| 4.0 + f64::from(run).sin() / 100.0).collect::<Vec<_>>();
    desk.write_runs("runs.jsonl", (0..).zip(&values).map(|(minute, value)| ethane(minute, *value))).store("runs.jsonl");
    let path = largest_file(&desk, "/results/stage1");
    let name = path.file_name().unwrap().to_str().unwrap();
    let sound = std::fs::read(&path).unwrap();
    let footer = ParquetMetaDataReader::new().parse_and_finish(&std::fs::File::open(&path).unwrap()).unwrap();
    let column = footer.row_group(0).columns().iter().find(|column| column.column_descr().name() == "value").unwrap();
    let (start, length) = column.byte_range();
    for eighths in 1..8 {
        let mut bytes = sound.clone();
        bytes[(start + length * eighths / 8) as usize] ^= 4;
        std::fs::write(&path, bytes).unwrap();
        for command in [&["query", "SELECT sum(value) FROM results"][..], &["report", "m7"]] {
            desk.run(command).assert(1, &format!("{name} is damaged"));
        }
    }
}

#[test]
fn a_lost_chain_is_not_taken_for_a_new_one() {
    let desk = Desk::new();
    desk.store(&project("examples/natural-gas.jsonl"));
    std::fs::remove_dir_all(desk.path("assayline-data/chains/stage1-0000")).unwrap();
    for command in [&["verify"][..], &["serve", "--drain"], &["query", "SELECT count(*) FROM runs"]] {
        desk.run(command).assert(1, "is damaged");
    }
}

fn restore(desk: &Desk) {
    std::fs::remove_dir_all(desk.path("assayline-data")).unwrap();
    copy_folder(&desk.path("backup"), &desk.path("assayline-data"));
    desk.ok(&["verify"]);
}

#[test]
fn a_backup_with_the_embedded_log_goes_on_with_runs_sent_again() {
    let desk = Desk::new();
    simulate(&desk, 600);
    let mut next_part = parts(&desk, 3);
    desk.store(&next_part());
    desk.ok(&["ingest", &next_part()]);
    copy_folder(&desk.path("assayline-data"), &desk.path("backup"));
    let last = next_part();
    desk.store(&last);
    restore(&desk);
    desk.store(&last);
    assert!(contents(&desk) == undisturbed(&desk));
}

#[test]
fn a_backup_on_kafka_reads_on_from_its_own_offset() {
    let desk = Desk::new();
    let cluster = mock_kafka();
    let kafka = ["--kafka", &cluster.bootstrap_servers()];
    simulate(&desk, 400);
    let mut next_part = parts(&desk, 2);
    let mut store = || {
        desk.ok(&[&["ingest", &next_part()], &kafka[..]].concat());
        desk.ok(&[&["serve", "--drain"], &kafka[..]].concat());
    };
    store();
    copy_folder(&desk.path("assayline-data"), &desk.path("backup"));
    store();
    restore(&desk);
    desk.ok(&[&["serve", "--drain"], &kafka[..]].concat());
    assert!(contents(&desk) == undisturbed(&desk));
}

#[test]
fn runs_that_retention_took_are_never_skipped() {
    let desk = Desk::new();
    let cluster = mock_kafka();
    let kafka = ["--kafka", &cluster.bootstrap_servers()];
    let send_and_drain = |minutes: std::ops::Range<i64>| {
        let bulky = |minute| run_at(minute, serde_json::json!({ "info": { "note": "x".repeat(100_000) } }));
        desk.write_runs("runs.jsonl", minutes.map(bulky)).ok(&[&["ingest", "runs.jsonl"], &kafka[..]].concat());
        desk.run(&[&["serve", "--drain"], &kafka[..]].concat())
    };
    send_and_drain(0..1).assert(0, "");
    // The mock keeps 5 MB.
    send_and_drain(1..100).assert(1, "no longer holds the next message");
}

/// A Produce request of version 3, with one batch whose CRC is 0. No client would send it, and the mock stores it.
fn produce_a_damaged_batch(broker: &str) {
    let sized = |bytes: Vec<u8>| [(bytes.len() as i32).to_be_bytes().to_vec(), bytes].concat();
    let one = 1i32.to_be_bytes();
    let record = [16, 0, 0, 0, 1, 4, b'{', b'}', 0];
    // Leader epoch; magic; CRC, attributes, last offset and two times; no producer; the count.
    let batch = [&[0; 4][..], &[2], &[0; 26], &[0xff; 14], &one, &record].concat();
    let records = sized([vec![0; 8], sized(batch)].concat());
    // Key, version and correlation; no client and no transaction; acks; the time-out.
    let head = [0, 0, 0, 3, 0, 0, 0, 1, 0xff, 0xff, 0xff, 0xff, 0, 1, 0, 0, 16, 0];
    let request = [&head[..], &one, &[0, 14], b"assayline.runs", &one, &[0; 4], &records].concat();
    let mut socket = std::net::TcpStream::connect(broker).unwrap();
    socket.write_all(&sized(request)).unwrap();
    socket.read_exact(&mut [0; 4]).unwrap();
}

#[test]
fn a_batch_that_the_broker_damaged_is_never_skipped() {
    let desk = Desk::new();
    let cluster = mock_kafka();
    let kafka = ["--kafka", &cluster.bootstrap_servers()];
    let send = |minute| {
        desk.write_runs("runs.jsonl", [ethane(minute, 4.0)]).ok(&[&["ingest", "runs.jsonl"], &kafka[..]].concat())
    };
    send(0);
    produce_a_damaged_batch(kafka[1]);
    send(1);
    desk.run(&[&["serve", "--drain"], &kafka[..]].concat()).assert(1, "has messages that can't be read");
}

#[test]
fn the_embedded_log_gives_back_the_space_of_what_is_in_the_history() {
    let desk = Desk::new();
    simulate(&desk, 1_600);
    let mut next_part = parts(&desk, 2);
    let size = || desk.path("assayline-data/log.sqlite").metadata().unwrap().len();
    desk.store(&next_part());
    let kept = size();
    let service = Service::ready(&desk, &["--log-days", "0"]);
    service.stop();
    assert!(size() < kept / 2, "{} of {kept}", size());
    desk.ok(&["ingest", &next_part(), "--log-days", "0"]);
    desk.ok(&["serve", "--drain", "--log-days", "0"]);
    assert!(contents(&desk) == undisturbed(&desk));
}

//! Silence is counted across restarts, and only while the service listens.

use std::time::Duration;

use serde_json::{Value, json};

use crate::corrections_at_scale::{limit_files, service_on_small_disk};
use crate::servers::Service;
use crate::support::{Desk, run_at};

const FLAGS: [&str; 2] = ["--methods", "quick.toml"];
const SILENT: &str = "SELECT instrument FROM alarms WHERE alarm = 'silent' ORDER BY instrument";

fn desk_with_limit(seconds: f64) -> Desk {
    let desk = Desk::new();
    let hours = seconds / 3600.0;
    desk.write(
        "quick.toml",
        format!("extends = \"generic\"\nid = \"quick\"\nversion = \"1\"\ndrift.silent_hours = {hours}"),
    );
    desk
}

fn run_of_now(instrument: &str) -> Value {
    run_at(0, json!({ "instrument": instrument, "method": "quick", "time": jiff::Timestamp::now() }))
}

fn send(desk: &Desk, instruments: &[&str]) {
    desk.write_runs("runs.jsonl", instruments.iter().map(|instrument| run_of_now(instrument)));
    desk.ok(&[&["ingest", "runs.jsonl"], &FLAGS[..]].concat());
}

#[test]
fn a_dead_analyser_alarms_though_the_service_never_lives_as_long_as_the_limit() {
    let desk = desk_with_limit(8.0);
    send(&desk, &["dead"]);
    let lives = (1..=30).find(|_| {
        // The sound analyser's run waits in the log while the service is down.
        send(&desk, &["sound"]);
        let service = Service::ready(&desk, &FLAGS);
        std::thread::sleep(Duration::from_millis(2_500));
        drop(service);
        !desk.sql(SILENT).is_empty()
    });
    assert!(lives.is_some_and(|lives| lives > 1), "{lives:?}");
    assert_eq!(desk.sql(SILENT), ["dead"]);
}

#[test]
fn time_in_which_the_service_is_down_does_not_count() {
    let desk = desk_with_limit(10.0);
    send(&desk, &["sound"]);
    let service = Service::ready(&desk, &FLAGS);
    std::thread::sleep(Duration::from_millis(1_500));
    service.stop();
    std::thread::sleep(Duration::from_secs(10));
    let service = Service::ready(&desk, &FLAGS);
    std::thread::sleep(Duration::from_millis(1_500));
    service.stop();
    assert_eq!(desk.sql(SILENT), [""; 0]);
    Service::ready(&desk, &FLAGS).reaches("assayline_alarm_active{alarm=\"silent\"", 1);
}

#[test]
fn a_full_disk_delays_the_alarm_and_does_not_lose_it() {
    let desk = desk_with_limit(5.0);
    send(&desk, &["dead"]);
    desk.ok(&[&["serve", "--drain"], &FLAGS[..]].concat());
    let service = service_on_small_disk(&desk, &FLAGS);
    service.is(200);
    limit_files(&service, "0");
    service.is_held_up_by("check its disk space");
    assert_eq!(desk.sql(SILENT), [""; 0]);
    limit_files(&service, "unlimited");
    service.reaches("assayline_alarm_active{alarm=\"silent\"", 1);
    service.stop();
    desk.ok(&["verify"]);
}

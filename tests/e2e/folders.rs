//! Watched folders, and the settings that say how to read what is dropped in them.

use crate::servers::Service;
use crate::support::{Desk, eventually, items, project};

const SETTINGS: &str = r#"
settle = 1
[[folder]]
path = "drop"
read_as = "shimadzu"
instrument = "gc-7"
[profile.shimadzu]
lab = "north"
method = "gb-t-13610"
timezone = "+08:00"
[[sample]]
name = 'CAL-\d+'
kind = "calibration"
standard = { methane = 95, ethane = 5 }
"#;

fn export(sample: &str, minute: u32, [methane, ethane]: [u32; 2]) -> String {
    let header = format!(
        "[Header]\nApplication Name\tLabSolutions\n[Sample Information]\nAcquired\t2026/03/02 08:{minute:02}:00\nSample Name\t{sample}\n"
    );
    format!(
        "{header}[Peak Table(Ch1)]\n# of Peaks\t2\nPeak#\tR.Time\tArea\tName\n1\t1.500\t{methane}\tCH4\n2\t2.700\t{ethane}\tC2H6\n"
    )
}

fn desk() -> Desk {
    let desk = Desk::new();
    std::fs::create_dir_all(desk.path("drop/march")).unwrap();
    desk.write("assayline.toml", SETTINGS)
        .write("drop/a.txt", export("CAL-1", 0, [9500, 500]))
        .write("drop/b.txt", export("CAL-2", 10, [9500, 500]));
    desk
}

#[test]
fn an_unattended_export_calibrates_itself_and_each_file_counts_once() {
    let desk = desk();
    let whole = export("S-1", 20, [9600, 400]);
    desk.write("drop/march/c.txt", &whole[..whole.len() - 20]).write("drop/notes.txt", "Call Li\n");
    let service = Service::ready(&desk, &[]);
    service.reaches("assayline_runs_total", 2);
    service.reaches("assayline_source_refused_files", 2);
    assert!(desk.ok(&["sources"]).contains("c.txt, line 9: the file is cut off"));

    desk.write("drop/march/c.txt", &whole);
    service.reaches("assayline_runs_total", 3);
    eventually("the refusal to go", || (service.metric("assayline_source_refused_files") == 1.0).then_some(()));
    drop(service);

    desk.write("drop/copy.txt", &whole);
    let service = Service::ready(&desk, &[]);
    service.reaches("assayline_source_runs_total", 1);
    service.reaches("assayline_duplicates_total", 1);
    assert_eq!(
        (service.metric("assayline_source_runs_total"), items(&service.json("/api/v1/sources")["files"]).len()),
        (1.0, 5)
    );
    assert_eq!(
        desk.sql("SELECT instrument, time, component, reported FROM results"),
        ["gc-7,2026-03-02T00:20:00Z,methane,96.00", "gc-7,2026-03-02T00:20:00Z,ethane,4.00"]
    );
    assert_eq!(desk.read("drop/march/c.txt"), whole);

    std::fs::rename(desk.path("drop"), desk.path("away")).unwrap();
    service.reaches("assayline_source_failures_total", 1);
    std::fs::rename(desk.path("away"), desk.path("drop")).unwrap();
    service.reaches("assayline_source_up", 1);
}

#[test]
fn a_drain_takes_what_the_folders_hold_and_commands_take_folders_and_profiles() {
    let desk = desk();
    desk.ok(&["serve", "--drain"]);
    assert_eq!(desk.sql("SELECT status FROM runs ORDER BY time"), ["pending", "ok"]);
    let results = desk.json(&[
        "quantify",
        "drop",
        &project("ingest/tests/samples/fusion.json"),
        "--read-as",
        "shimadzu",
        "--lab",
        "south",
        "--instrument",
        "gc-8",
    ]);
    assert_eq!(
        items(&results).iter().map(|result| [&result["lab"], &result["kind"]]).collect::<Vec<_>>(),
        [["south", "calibration"], ["south", "calibration"], ["south", "sample"]]
    );
    desk.run(&["inspect", "drop", "--read-as", "agilent"]).assert(2, "has no [profile.agilent]; it has shimadzu");
}

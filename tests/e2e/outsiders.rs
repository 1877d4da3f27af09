//! What other programs see of the history, and how soon.

use serde_json::json;

use crate::servers::{Service, python};
use crate::service::ethane;
use crate::support::{Desk, eventually, run_at};

fn sealed_files(desk: &Desk, table: &str) -> Vec<String> {
    let files = assayline_ingest::folder::files(&desk.path(&format!("assayline-data/history/{table}"))).unwrap();
    files.iter().map(|path| path.display().to_string()).filter(|path| !path.ends_with("schema.parquet")).collect()
}

#[test]
fn a_run_is_sealed_as_soon_as_asked_and_only_into_tables_with_something_new() {
    let desk = Desk::new();
    let service = Service::ready(&desk, &["--seal-after", "1"]);
    for count in 1..=2 {
        assert_eq!(service.post("/api/v1/runs", ethane(count, 4.0).to_string()).0, 200);
        eventually("the run to be sealed", || (sealed_files(&desk, "runs").len() == count as usize).then_some(()));
    }
    std::thread::sleep(std::time::Duration::from_millis(2_500));
    service.stop();
    let counts = ["runs", "results", "peaks", "alarms", "rejected"].map(|table| sealed_files(&desk, table).len());
    assert_eq!(counts, [2, 2, 0, 0, 0]);
    assert!(sealed_files(&desk, "runs")[0].contains("/stage1-0000_2026-03/"));
}

const MINUTES_IN_30_DAYS: i64 = 30 * 24 * 60;

/// Two instruments, with runs on 1 and 31 March and 30 April 2026, each day sealed by itself. One run of the first day is
/// amended last.
pub(crate) fn three_days(desk: &Desk) {
    for day in 0..3 {
        let runs = ["gc-1", "gc-2"].into_iter().flat_map(|instrument| {
            (0..4).map(move |minute| {
                let id = format!("{instrument}-{day}-{minute}");
                let fields = json!({ "id": id, "instrument": instrument, "values": { "ethane": 4 + day } });
                run_at(day * MINUTES_IN_30_DAYS + minute, fields)
            })
        });
        desk.write_runs("runs.jsonl", runs).store("runs.jsonl");
    }
    desk.ok(&["amend", "gc-1-0-0", "--set", "values.ethane=8", "--why", "Typed wrongly"]);
    desk.ok(&["serve", "--drain"]);
}

/// Each with the number of rows in `results` that it selects from [`three_days`], counted by hand.
pub(crate) const FILTERS: [(&str, usize); 16] = [
    ("time >= '2026-03-31'", 16),
    ("time < '2026-03-31'", 8),
    ("time <= '2026-03-31 00:00:00'", 10),
    ("time > '2026-03-31T08:02:00+08:00'", 10),
    ("time = '2026-03-01 00:00:00'", 2),
    ("time BETWEEN '2026-03-31' AND '2026-04-01'", 8),
    ("time NOT BETWEEN '2026-03-31' AND '2026-04-01'", 16),
    ("time::date = '2026-03-31'", 8),
    ("time::date <= '2026-03-31' AND instrument = 'gc-2'", 8),
    ("time < '2026-03-02' OR time >= '2026-04-30'", 16),
    ("time >= '2026-04-30' OR instrument = 'gc-1'", 16),
    ("NOT (time >= '2026-03-31' AND instrument = 'gc-1')", 16),
    ("instrument >= 'gc-1' AND lab = 'north'", 24),
    ("time + INTERVAL '40 days' >= DATE '2026-04-30'", 16),
    ("value = 8 AND time < '2026-03-02' AND usable", 1),
    ("time < '2026-03-02' AND instrument IN (SELECT instrument FROM results WHERE time >= '2026-04-30')", 8),
];

pub(crate) fn assert_filters_select_their_rows(desk: &Desk) {
    for (filter, count) in FILTERS {
        assert_eq!(desk.sql(&format!("SELECT count(*) FROM results WHERE {filter}")), [count.to_string()], "{filter}");
    }
    for count in [1, 8, 9, 24] {
        let rows = desk.sql(&format!("SELECT run_id, value FROM results LIMIT {count}"));
        assert!(rows.len() == count && !rows.contains(&"gc-1-0-0,4".to_owned()), "{rows:?}");
    }
    let latest = "SELECT run_id, value, usable FROM results ORDER BY time DESC, instrument LIMIT 1";
    assert_eq!(desk.sql(latest), ["gc-1-2-3,6,true"]);
    assert_eq!(desk.sql("SELECT count(*) FROM (SELECT DISTINCT * FROM runs) AS every_run"), ["24"]);
}

#[test]
fn a_query_skips_only_what_it_does_not_need() {
    let desk = Desk::new();
    three_days(&desk);
    assert_filters_select_their_rows(&desk);

    // A query of April does not so much as list March.
    for table in ["runs", "results"] {
        std::fs::remove_dir_all(desk.path(&format!("assayline-data/history/{table}/stage1-0000_2026-03"))).unwrap();
    }
    for april in ["time >= '2026-04-01'", "time BETWEEN '2026-04-01' AND '2026-05-01'", "time::date = '2026-04-30'"] {
        assert_eq!(desk.sql(&format!("SELECT sum(value) FROM results WHERE {april} AND usable")), ["48"], "{april}");
    }
    desk.run(&["query", "SELECT sum(value) FROM results"]).assert(1, "2026-03 is damaged: it has 0 files");
}

#[test]
fn sql_that_would_be_answered_wrongly_is_refused() {
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", [ethane(0, 4.0), ethane(1, 6.0)]).store("runs.jsonl");
    for sql in [
        "WITH results AS (SELECT * FROM results WHERE value > 5) SELECT count(*) FROM results",
        "SELECT * FROM runs WHERE run_id NOT IN (SELECT run_id FROM results WHERE results.lab <> runs.lab)",
        "SELECT sum(1) FROM results",
        "SELECT AVG(value) OVER (ORDER BY time) FROM results",
    ] {
        desk.run(&["query", sql]).assert(1, "its answer would be wrong");
    }
    for (sql, answer) in [
        ("WITH high AS (SELECT * FROM results WHERE value > 5) SELECT count(*) FROM high", &["1"][..]),
        ("SELECT run_id FROM runs WHERE run_id IN (SELECT r.run_id FROM results r WHERE r.value > 5)", &["m1"]),
        ("SELECT sum(CASE WHEN value > 5 THEN 1 ELSE 0 END) FROM results", &["1"]),
        ("SELECT sum(value) OVER (ORDER BY time) AS so_far FROM results", &["4", "10"]),
        ("SELECT avg(value) OVER (PARTITION BY lab) AS mean FROM results", &["5", "5"]),
        ("SELECT count(*) FROM results GROUP BY lab HAVING max(time) > DATE '2026-02-01'", &["2"]),
    ] {
        assert_eq!(desk.sql(sql), answer, "{sql}");
    }
}

mod with_python {
    use super::*;

    #[test]
    #[ignore = "needs DuckDB"]
    fn the_views_show_what_query_shows() {
        let desk = Desk::new();
        for (name, fault) in [("first.jsonl", "instrument"), ("second.jsonl", "cylinder")] {
            let start = if fault == "cylinder" { "2020-02-01" } else { "2020-01-01" };
            desk.write(name, desk.ok(&["simulate", "--runs", "900", "--fault", fault, "--start", start])).store(name);
        }
        desk.ok(&[
            "amend",
            "000004",
            "--instrument",
            "gc-2",
            "--time",
            "2020-01-01T00:15:00Z",
            "--void",
            "--why",
            "Wrong bottle",
        ]);
        desk.ok(&["serve", "--drain"]);
        assert_ne!(desk.sql("SELECT count(*) FROM runs WHERE revision > 0 AND NOT usable"), ["0"]);
        assert_ne!(desk.sql("SELECT count(*) FROM runs WHERE status = 'ok' AND NOT usable"), ["0"]);

        let folder = desk.path("assayline-data").display().to_string();
        let run = "lab, instrument, run_id, revision";
        for (columns, table) in [
            (&*format!("{run}, status, usable"), "runs"),
            (&format!("{run}, component, reported, stream, usable"), "results"),
            (&format!("{run}, peak"), "peaks"),
            (run, "calibrations"),
            ("id, code", "findings"),
            ("id, revision, state", "alarms"),
            ("method_hash", "methods"),
        ] {
            let sql = format!("SELECT {columns} FROM {table}");
            let mut ours = desk.sql(&sql);
            let theirs = python("tests/e2e/outside.py", &["views", &folder, &sql]);
            let mut theirs: Vec<&str> = theirs.lines().collect();
            ours.sort();
            theirs.sort_unstable();
            assert!(!ours.is_empty() && ours == theirs, "{table}");
        }
    }
}

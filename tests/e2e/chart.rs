//! Control charts from files and from the history.

use serde_json::{Value, json};

use crate::support::{Desk, items, near, project};

fn points<'a>(charted: &'a Value, name: &str) -> &'a [Value] {
    items(&items(&charted["series"][0]["charts"]).iter().find(|chart| chart["chart"] == name).unwrap()["points"])
}

#[test]
fn limits_follow_each_subgroups_size() {
    let charted = Desk::new()
        .write("series.csv", "subgroup,value\n1,9\n1,11\n2,10\n3,8\n3,10\n3,12\n")
        .json(&["chart", "series.csv"]);
    let sigma = (2.0 / 1.128 + 4.0 / 1.693) / 2.0;
    for (point, n) in points(&charted, "xbar").iter().zip([2.0, 1.0, 3.0f64]) {
        near(&point["ucl"], 10.0 + 3.0 * sigma / n.sqrt(), 1e-12, n);
    }
    assert_eq!(points(&charted, "range").iter().map(|point| &point["number"]).collect::<Vec<_>>(), [1, 3]);
}

#[test]
fn a_row_of_replicates_is_a_subgroup_and_times_set_the_order() {
    let desk = Desk::new();
    let wide = desk.write("wide.csv", "date,x1,x2\n2026-01-02,3,5\n2026-01-01,1,2\n").json(&["chart", "wide.csv"]);
    assert_eq!(points(&wide, "xbar").iter().map(|point| &point["value"]).collect::<Vec<_>>(), [1.5, 4.0]);
}

#[test]
fn a_constant_series_has_no_limits_until_sigma_is_given() {
    let desk = Desk::new();
    let constant = desk.write("flat.csv", "value\n5\n5\n5\n").json(&["chart", "flat.csv", "--report", "flat.html"]);
    assert!(constant["series"][0]["charts"] == json!([]) && desk.read("flat.html").contains("do not vary"));
    let known = desk.json(&["chart", "flat.csv", "--center", "4.75", "--sigma", "0.1", "--chart", "westgard"]);
    assert_eq!(points(&known, "westgard")[1]["signals"], json!(["2-2s"]));
}

#[test]
fn the_example_signals_and_the_history_can_be_charted() {
    let desk = Desk::new();
    assert_eq!(desk.run(&["chart", &project("examples/control.csv"), "--strict"]).code, 3);
    desk.write("runs.jsonl", desk.ok(&["simulate", "--instruments", "2", "--runs", "120"])).store("runs.jsonl");
    let charted = desk.json(&[
        "chart",
        "--data",
        "assayline-data",
        "--instrument",
        "gc-2",
        "--material",
        "CTRL-1",
        "--component",
        "ethane",
    ]);
    assert_eq!((items(&charted["series"]).len(), points(&charted, "individuals").len()), (1, 10));
}

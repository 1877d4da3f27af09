//! Spreadsheets as labs keep them, in `tests/field/tables`: one file for each kind of misreading. The figures are those
//! of the clean table that each was made from.

use serde_json::{Value, json};

use crate::support::{Desk, Said, items, near, project};

/// A file; the rules that its refusal must suggest, if it needs any; its labs; and each level's mean and s_r, sorted.
type Study = (&'static str, &'static [&'static str], u64, &'static [f64], &'static [f64]);

#[rustfmt::skip]
const STUDIES: [Study; 28] = [
    ("analyte-header-dropped.csv", &[], 8, &[96.3, 187.0, 412.0], &[0.3464823, 0.7667464, 1.486531]),
    ("band-row.csv", &[], 8, &[2.400063, 9.7], &[0.007774156, 0.03579281]),
    ("code-page.csv", &[], 8, &[3.8], &[0.01093732]),
    ("code-read-as-component.csv", &[], 8, &[2.199937, 5.699937, 11.3], &[0.008158584, 0.02160874, 0.03990457]),
    ("common-header-refused.csv", &[], 8, &[6.600062], &[0.02554775]),
    ("counter-column-as-lab.csv", &[], 8, &[2.9], &[0.01786232]),
    ("ditto-as-lab.csv", &[], 8, &[4.399875], &[0.01687083]),
    ("further-replicates-dropped.csv", &[], 8, &[3.600042], &[0.01818882]),
    ("hidden-cells.xlsx", &[], 8, &[7.700125], &[0.02669738]),
    ("kind-column-pooled.csv", &[], 8, &[4.600125], &[0.01599219]),
    ("lab-named-like-summary.csv", &[], 8, &[6.3], &[0.02167372]),
    ("label-column-pooled.csv", &[], 8, &[1.920187, 2.610187, 3.339938], &[0.00775, 0.01109899, 0.01217323]),
    ("label-spelling.csv", &[], 8, &[5.500125], &[0.02855623]),
    ("label-written-once.csv", &[], 8, &[12.40006, 31.7], &[0.04413686, 0.1235764]),
    ("merged-header-later-table.xlsx", &[], 8, &[6.2, 16.4], &[0.02564176, 0.05959237]),
    ("qualifier-column.csv", &[], 8, &[0.043275], &[]),
    ("replicate-columns-unknown.csv", &[], 8, &[7.410063, 15.9], &[0.02994683, 0.06122295]),
    ("rounded-duplicates.csv", &[], 9, &[7.227778], &[0.02357023]),
    ("rounds-pooled.csv", &["material=Sample", "material=Study"], 8, &[9.3, 11.79994], &[0.03141656, 0.04736362]),
    ("sample-beside-level-pooled.csv", &["material=Level", "material=Sample"], 8, &[5.099875, 6.4, 20.29994, 24.90006], &[0.02080565, 0.02488222, 0.08547843, 0.1008926]),
    ("score-columns-as-levels.csv", &[], 10, &[8.8, 14.2], &[]),
    ("spread-column-ignored.csv", &[], 8, &[6.399917], &[0.04043101]),
    ("summary-column-as-lab.csv", &[], 6, &[1.94, 5.32, 88.09983], &[]),
    ("summary-row-as-lab.csv", &[], 8, &[52.3], &[]),
    ("unit-column-ignored.csv", &[], 8, &[5.2], &[0.02039681]),
    ("unit-spelling.csv", &[], 8, &[5.400062], &[0.01853881]),
    ("wrong-value-column.csv", &["value=Sulfur (mg/kg)"], 8, &[48.70125], &[0.1778693]),
    ("xls-percent.xls", &[], 8, &[4.29], &[0.01620185]),
];

fn path(name: &str) -> String {
    project(&format!("tests/field/tables/{name}"))
}

fn run(command: &str, name: &str, flags: &[&str]) -> Said {
    Desk::new().run(&[&[command, &path(name), "--format", "json"], flags].concat())
}

#[track_caller]
fn read(command: &str, name: &str, flags: &[&str]) -> Value {
    Desk::new().json(&[&[command, &path(name)], flags].concat())
}

fn sorted(levels: &Value, field: &str) -> Vec<Value> {
    let mut figures: Vec<f64> = items(levels).iter().filter_map(|level| level[field].as_f64()).collect();
    figures.sort_by(f64::total_cmp);
    figures.into_iter().map(Value::from).collect()
}

#[test]
fn each_study_has_the_figures_of_its_clean_table() {
    for (name, rules, labs, means, deviations) in STUDIES {
        let flags: Vec<&str> = rules.iter().flat_map(|rule| ["--column", rule]).collect();
        if !rules.is_empty() {
            let refusal = run("study", name, &[]);
            refusal.assert(1, "--column ignore=");
            assert!(refusal.out.is_empty() && refusal.err.replace('\'', "").contains(&flags.join(" ")), "{refusal:#?}");
        }
        let levels = &read("study", name, &flags)["levels"];
        assert!(items(levels).iter().all(|level| level["labs"] == labs && level["removed"] == json!([])), "{name}");
        for (field, expected) in [("mean", means), ("s_r", deviations)] {
            let found = sorted(levels, field);
            assert_eq!(found.len(), expected.len(), "{name}, {field}");
            for (found, expected) in found.iter().zip(expected) {
                near(found, *expected, 1e-6, name);
            }
        }
    }
}

#[test]
fn names_and_limits_are_kept() {
    let first_level = |name| read("study", name, &[])["levels"][0].take();
    assert_eq!(first_level("code-read-as-component.csv")["component"], "C1");
    assert!(items(&first_level("code-page.csv")["cells"]).iter().any(|cell| cell["lab"] == "横浜"));
    assert_eq!(first_level("qualifier-column.csv")["censored"], 2);
    assert_eq!(
        read("study", "code-read-as-component.csv", &["--method", "gb-t-13610"])["levels"][0]["component"],
        "ethane"
    );
}

#[test]
fn what_a_file_does_not_say_is_refused_in_one_message() {
    let formulas = run("study", "formula-without-value.xlsx", &[]);
    formulas.assert(1, "row 10, column \"Value\": is a formula").assert(1, "rows 11, 12, 13");
    assert_eq!(formulas.err.lines().count(), 1);
    run("study", "thousands-point.csv", &[]).assert(1, "may mean 1.004 or 1004");
    near(&read("study", "thousands-point.csv", &["--decimal", "comma"])["levels"][0]["mean"], 1003.625, 1e-9, "mean");
}

#[test]
fn a_blunder_among_tied_labs_sets_no_robust_deviation() {
    let level = read("study", "ties-mask-blunder.csv", &[])["levels"][0].take();
    assert_eq!([&level["robust"]["sd"], &level["robust"]["q_hampel"]["sd"]], [0.0; 2]);
    assert!(items(&level["cells"]).iter().all(|cell| cell["z"].is_null()));
    assert!(read("study", "rounded-duplicates.csv", &[])["levels"][0]["notes"].to_string().contains("too coarsely"));
}

#[test]
fn the_reading_is_in_the_json_the_report_and_the_tables() {
    let desk = Desk::new();
    let table =
        "Round 3\nLab,Sample,Result,Remarks\nAlder,A,4.1,late\nBirch,A,4.2,\nCedar,A,,sent nothing\nMean,A,4.15,\n";
    let study =
        desk.write("round.csv", table).json(&["study", "round.csv", "--report", "r.html", "--tables", "tables"]);
    let reading = &study["reading"]["tables"][0];
    let columns: Vec<Value> =
        items(&reading["columns"]).iter().map(|column| json!([column["header"], column["role"]])).collect();
    assert_eq!(
        json!(columns),
        json!([["Lab", "lab"], ["Sample", "sample"], ["Result", "value"], ["Remarks", "unused"]])
    );
    let rows: Vec<Value> = items(&reading["left_out"]).iter().map(|row| json!([row["row"], row["reason"]])).collect();
    assert_eq!(json!(rows), json!([[1, "a title"], [5, "has no result"], [6, "a summary"]]));
    for file in ["r.html", "tables/reading.csv"] {
        assert!(["Remarks", "unused", "row 5", "row 6"].iter().all(|words| desk.read(file).contains(words)), "{file}");
    }
    assert!(desk.json(&["chart", "round.csv"])["reading"].to_string().contains("row 6"));
    desk.run(&["inspect", "round.csv"]).assert(1, "\"Remarks\" is unused").assert(1, "row 1: left out");
    assert!(read("study", "warning-not-in-record.csv", &[])["reading"].to_string().contains("row 18"));

    let coded = desk.write("Alder.csv", "Sample,Alder,Birch,Cedar\nA,4.1,4.2,x\nA,4.2,4.3,4.1\n").run(&[
        "study",
        "Alder.csv",
        "--code-labs",
        "--format",
        "json",
    ]);
    assert!(["Alder", "Birch", "Cedar"].iter().all(|name| !coded.out.contains(name)), "{}", coded.out);
}

/// Each chart's kind and number of points, by series.
fn shapes(charted: &Value) -> Vec<Vec<(&str, usize)>> {
    let is_of_results = |chart: &&Value| chart["chart"] == "individuals" || chart["chart"] == "xbar";
    let of_series = |series| {
        let charts = items(Value::get(series, "charts").unwrap()).iter().filter(is_of_results);
        charts.map(|chart| (chart["chart"].as_str().unwrap(), items(&chart["points"]).len())).collect()
    };
    items(&charted["series"]).iter().map(of_series).collect()
}

#[test]
fn charts_take_their_series_and_subgroups_as_the_sheet_means_them() {
    let cases: [(&str, &[(&str, usize)]); 5] = [
        ("chart-days-merged.xlsx", &[("individuals", 60)]),
        ("chart-files-merged.folder", &[("individuals", 6)]),
        ("chart-replicate-columns-unknown.csv", &[("individuals", 100), ("xbar", 20)]),
        ("chart-sample-number-splits.csv", &[("individuals", 80), ("xbar", 20)]),
        ("chart-subgroup-ignored.csv", &[("individuals", 88), ("xbar", 22)]),
    ];
    for (name, expected) in cases {
        assert_eq!(shapes(&read("chart", name, &[])), [expected], "{name}");
    }
    let by_month = read("chart", "chart-days-merged.xlsx", &[]);
    let points = &by_month["series"][0]["charts"][0]["points"];
    assert_eq!([0, 20, 59].map(|place| points[place]["value"].as_f64().unwrap()), [4.312, 4.313, 4.305]);

    run("chart", "chart-label-column-pooled.csv", &[]).assert(1, "--column material=Control");
    let series = read("chart", "chart-label-column-pooled.csv", &["--column", "material=Control"])["series"].take();
    near(&series[0]["charts"][0]["center"], 15.831_833, 1e-6, "High");
    near(&series[1]["charts"][0]["center"], 4.116_917, 1e-6, "Low");
}

#[test]
fn a_chart_says_what_its_order_and_its_limits_rest_on() {
    run("chart", "chart-unread-dates.csv", &[]).assert(1, "\"Dec-25\" is not a time");
    run("chart", "chart-one-centre-for-all.csv", &["--center", "2", "--sigma", "0.02"]).assert(2, "L1, L2");
    run("chart", "chart-stated-limits.csv", &[]).assert(0, "not from \"Mean\", \"SD\"");
    // The results were made with a σ of 0.02, and the one pair gives a tenth of that.
    for chart in items(&read("chart", "chart-sigma-from-one-pair.csv", &[])["series"][0]["charts"]) {
        near(&chart["sigma"], 0.02, 0.2, &chart["chart"]);
    }
    let desk = Desk::new();
    assert_eq!(desk.write("pair.csv", "value\n4\n5\n").json(&["chart", "pair.csv"])["series"][0]["charts"], json!([]));
    desk.write("months.csv", "day,value\n1,4\n2,5\n1,4.5\n2,4.2\n")
        .run(&["chart", "months.csv"])
        .assert(1, "--subgroup day");
    let newest_first =
        desk.write("new.csv", "Date,Lead\nMar 2026,3\nFeb 2026,2\nJan 2026,1\n").json(&["chart", "new.csv"]);
    assert_eq!(newest_first["series"][0]["charts"][0]["points"][0]["value"], 1.0);
    desk.write("either.csv", "Date,Result\n01/03/2026,1\n02/01/2026,2\n03/02/2026,3\n")
        .run(&["chart", "either.csv"])
        .assert(1, "--date-order");
}

#[test]
fn one_file_for_each_lab_is_one_study() {
    let desk = Desk::new();
    std::fs::create_dir(desk.path("forms")).unwrap();
    for (lab, bias) in [("Alder", 0.0), ("Birch", 0.1), ("Cedar", 0.2)] {
        let row = |element, level: f64| {
            format!("{element};{};{};{}\n", level + bias, level + bias + 0.02, level + bias + 0.01)
        };
        desk.write(
            &format!("forms/{lab}.csv"),
            format!("Element;1;2;Mittelwert\n{}{}", row("Cu", 4.0), row("Zn", 0.5)),
        );
    }
    let study = desk.json(&["study", "forms"]);
    for (level, mean) in items(&study["levels"]).iter().zip([4.11, 0.61]) {
        near(&level["mean"], mean, 1e-9, "mean");
        near(&level["s_r"], 0.02 / 2f64.sqrt(), 1e-9, "s_r");
        assert_eq!(level["cells"][1]["lab"], "Birch");
    }
    let alone = desk.write("sites.csv", "Site,Result\nAlder,4\nBirch,5\n").run(&["study", "sites.csv"]);
    assert!(!alone.assert(1, "--column lab=Site").err.contains("--lab"));
}

#[test]
fn files_with_no_times_are_charted_in_the_order_of_their_months_or_numbers() {
    for names in [["qc Jan", "qc Feb", "qc Apr"], ["week 2", "week 9", "week 10"]] {
        let desk = Desk::new();
        std::fs::create_dir(desk.path("qc")).unwrap();
        for (name, value) in names.iter().zip(1..) {
            desk.write(&format!("qc/{name}.csv"), format!("Result\n4.{value}1\n4.{value}2\n"));
        }
        let points = desk.json(&["chart", "qc"])["series"][0]["charts"][0]["points"].take();
        assert_eq!([0, 2, 4].map(|place| points[place]["value"].as_f64().unwrap()), [4.11, 4.21, 4.31], "{names:?}");
    }
}

//! Studies from files: the procedure, the report, and data that breaks other tools.

use calamine::Reader;
use serde_json::{Value, json};

use crate::support::{Desk, items, near, project};

/// One level from `lab:result,result lab:…`. Each `null` among its main figures has a reason, and a report can be made.
#[track_caller]
fn level(cells: &str, flags: &[&str]) -> Value {
    let mut table = "lab,material,value\n".to_owned();
    for cell in cells.split(' ') {
        let (lab, results) = cell.split_once(':').unwrap();
        for result in results.split(',') {
            table += &format!("{lab},A,{result}\n");
        }
    }
    let desk = Desk::new();
    desk.write("study.csv", table);
    let level = desk.json(&[&["study", "study.csv", "--report", "report.html"], flags].concat())["levels"][0].clone();
    for figure in ["mean", "s_r", "s_L", "s_R", "r", "R"] {
        assert_eq!(level[figure].is_null(), level["reasons"][figure].is_string(), "{figure}: {level:#}");
    }
    let shown = desk.read("report.html") + &desk.ok(&[&["study", "study.csv"], flags].concat());
    assert!(!shown.contains("NaN") && !shown.contains("inf"));
    level
}

fn figures(level: &Value) -> [Option<f64>; 3] {
    ["s_r", "s_L", "s_R"].map(|figure| level[figure].as_f64().map(|value| (value * 1e9).round() / 1e9))
}

fn labs(list: &Value) -> Vec<&str> {
    items(list).iter().map(|entry| entry["lab"].as_str().unwrap()).collect()
}

#[test]
fn degenerate_studies_give_the_figures_that_exist() {
    let equal = level("a:0.1,0.1 b:0.1,0.1 c:0.1,0.1", &[]);
    assert_eq!(
        (figures(&equal), &equal["cells"][0]["h"], equal["reasons"]["h"].is_string()),
        ([Some(0.0); 3], &Value::Null, true)
    );
    assert_eq!(figures(&level("a:1,1 b:11,11 c:21,21", &[])), [Some(0.0), Some(10.0), Some(10.0)]);
    assert_eq!(figures(&level("a:1,2,3", &[])), [Some(1.0), None, None]);
    assert_eq!(figures(&level("a:1 b:2 c:3", &[])), [None, None, Some(1.0)]);
    assert_eq!(figures(&level("a:<1 b:<1", &[])), [None; 3]);
    // s_r² = 2, s_d² = 16 and n = 2.
    assert_eq!(figures(&level("a:1,3 b:5,7", &[]))[2], Some(3.0));
    // s_r² = 2.5, s_d² = 5 and n̄ = (11 − 51/11) / 2.
    near(
        &level("a:1,2,3,4,5 b:4 c:3,4,5,6,7", &[])["variances"]["lab"],
        2.5 * 11.0 / 35.0,
        1e-12,
        "cells of 5, 1 and 5",
    );
    assert_eq!(labs(&level("01:1,2 1:3,4", &[])["cells"]), ["01", "1"]);
}

#[test]
fn what_is_set_to_zero_or_falls_back_says_so() {
    let negative = level("a:1,3 b:1,3 c:3,1", &[]);
    assert_eq!(
        (figures(&negative)[1], &negative["variances_untruncated"]["lab"].as_f64().map(f64::round)),
        (Some(0.0), &Some(-1.0))
    );
    assert!(negative["notes"].to_string().contains("negative"));
    let tied = level("a:5 b:5 c:5 d:5 e:6 f:3", &[]);
    assert!(
        tied["robust"]["sd"].as_f64() > Some(0.0) && tied["notes"].to_string().contains("the median deviation is 0")
    );
}

#[test]
fn a_censored_result_is_never_zero() {
    for (treatment, results, mean) in [("drop", 3, 0.08), ("limit", 4, 0.0725), ("half", 4, 0.06625)] {
        let level = level("a:0.07,<0.05 b:0.08,0.09", &["--censored", treatment]);
        assert_eq!((&level["results"], &level["censored"]), (&json!(results), &json!(1)));
        near(&level["mean"], mean, 1e-12, treatment);
    }
}

#[test]
fn an_outlier_at_each_end_leaves_unless_a_person_keeps_it() {
    let middle: String = (0..24).map(|lab| format!("{lab}:10.{lab:02},10.{:02} ", lab + 10)).collect();
    let cells = middle + "high:19,19.1 low:4,4.1";
    let screened = level(&cells, &[]);
    assert_eq!(
        (labs(&screened["removed"]), &screened["labs"], &screened["with_outliers"]["labs"]),
        (vec!["high", "low"], &json!(24), &json!(26))
    );
    assert!(!screened["tests"].to_string().contains("double"));
    let kept = level(&cells, &["--keep", "high=confirmed by a second method", "--exclude", "3:A@10.13=typing slip"]);
    assert_eq!((labs(&kept["kept"]), &kept["removed"][0]["result"]), (vec!["high"], &json!("10.13")));
    assert!(kept["kept"].to_string().contains("second method") && kept["removed"].to_string().contains("typing slip"));
    let e691 = level(&cells, &["--profile", "astm-e691"]);
    assert_eq!((&e691["inconsistent"], &e691["labs"]), (&json!(["high", "low"]), &json!(26)));
}

#[test]
fn bias_is_judged_against_the_certificate() {
    // The cell means have a deviation of 1, so the interval is ± 1.96 / √3.
    let bias = |certified| level("a:9 b:10 c:11", &["--certified", certified])["bias"]["significant"].clone();
    assert_eq!([bias("A=8.9"), bias("8.8")], [false, true]);
}

#[test]
fn mixed_units_are_converted_or_their_level_is_refused() {
    let desk = Desk::new();
    desk.write("study.csv", "lab,material,value,unit\na,A,0.1,mol%\nb,A,0.2,mol%\nc,A,3000,ppmv\na,B,1,mol%\nb,B,1,mass%\nc,B,1,%\nb,C,2,mol%\n");
    let said = desk.run(&["study", "study.csv", "--format", "json"]);
    said.assert(1, "material B: the results are in %, mass%, mol%");
    let study: Value = serde_json::from_str(&said.out).unwrap();
    near(&study["levels"][0]["mean"], 0.2, 1e-12, "in mol%");
    assert_eq!(items(&study["levels"]).len(), 2);
}

#[test]
fn the_amine_standards_law_comes_out_of_nine_labs_and_nine_samples() {
    // Each level is built to have s_R = 0.3874 · X^0.787 / 2.8 exactly: s_r² is half of s_R², and the labs −4…4 have a variance of 7.5.
    let mut table = "lab,material,component,value\n".to_owned();
    for (sample, level) in (1..).zip([0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0, 1.5, 2.0f64]) {
        let sd = 0.3874 * level.powf(0.787) / 2.8;
        for (lab, side) in (-4..=4).flat_map(|lab| [(lab, -0.5), (lab, 0.5)]) {
            table += &format!("L{},{sample},乙酸,{}\n", lab + 5, level + sd * (f64::from(lab) * 0.1f64.sqrt() + side));
        }
    }
    let study = Desk::new().write("study.csv", table).json(&["study", "study.csv"]);
    let chosen = items(&study["fits"]).iter().find(|fit| fit["of"] == "R" && fit["chosen"] == true).unwrap();
    assert_eq!((&chosen["component"], &chosen["model"]), (&json!("acetic-acid"), &json!("power")));
    near(&chosen["a"], 0.3874, 1e-9, "a");
    near(&chosen["b"], 0.787, 1e-9, "b");
}

#[test]
fn the_report_stands_alone_and_its_tables_have_the_same_figures() {
    let desk = Desk::new();
    desk.write(
        "study.csv",
        std::fs::read_to_string(project("examples/round-robin.csv"))
            .unwrap()
            .replace("Anqing", "<b>x</b>")
            .replace("Baoji", "=1+1"),
    );
    let study = desk.json(&[
        "study",
        "study.csv",
        "--method",
        "gb-t-13610",
        "--report",
        "report.html",
        "--tables",
        "tables.xlsx",
    ]);
    let report = desk.read("report.html");
    let parts = [
        "Conclusion",
        "Removed as outliers: lab Hami",
        "Form A",
        "Form B",
        "Form C",
        "Mandel",
        "Youden",
        "Precision against level",
        "outlier by Grubbs",
        "&lt;b&gt;x",
    ];
    assert!(parts.iter().chain([&study["inputs"][0]["sha256"].as_str().unwrap()]).all(|part| report.contains(part)));
    assert!(["<b>", "http", "<script", "src="].iter().all(|part| !report.contains(part)));

    let sheet = calamine::open_workbook_auto(desk.path("tables.xlsx")).unwrap().worksheet_range("Precision").unwrap();
    assert_eq!(sheet[(1, 10)], study["levels"][0]["R"].as_f64().unwrap());
    desk.ok(&["study", "study.csv", "--tables", "tables"]);
    assert!(desk.read("tables/form-b-cell-means.csv").contains("\n'=1+1,"));

    let coded = desk.run(&["study", "study.csv", "--code-labs", "--report", "coded.html"]);
    assert!(coded.err.contains(" is Hami") && !(desk.read("coded.html") + &coded.out).contains("Hami"));
    desk.run(&["study", "study.csv", "--exclude", "Hamy"]).assert(2, "\"Hamy\" matches nothing");
}

#[test]
fn the_report_keeps_what_was_typed_and_sets_only_its_own_symbols() {
    let desk = Desk::new();
    let rows = [
        "lab,material,component,value",
        "s_r,other,CO2,1.1",
        "s_r,s_R,CO2,5.000",
        "s_r,s_R,CO2,5.10",
        "b,s_R,CO2,5",
        "b,s_R,CO2,<0.050",
        "s_r,s_R,H2S,2.0",
        "b,s_R,hydrogen sulphide,3.00",
    ];
    desk.write("study.csv", rows.join("\n"));
    let study = ["study", "study.csv", "--material", "s_R", "--report", "report.html", "--tables", "tables"];
    desk.ok(&[&study[..], &["--exclude", "b:s_R:Hydrogen sulfide", "--exclude", "b:s_R:CO2@<0.05"]].concat());
    let report = desk.read("report.html");
    let parts = [
        ">5.000; 5.10<",
        ">5; [&lt;0.050]<",
        ">[3.00]<",
        ">s_r</td>",
        ">s_R</td>",
        ">s<sub>R</sub></th>",
        ">CO2 in s_R<",
    ];
    for part in parts {
        assert!(report.contains(part), "{part}");
    }
    assert!(report.contains(">Hydrogen sulfide<") && !report.contains("hydrogen-sulfide"));
    assert!(report.find("Mandel").unwrap() < report.find("Form A").unwrap());
    assert!(desk.read("tables/precision.csv").contains("\ncarbon-dioxide,s_R,"));
    assert!(desk.read("tables/form-b-cell-means.csv").starts_with("lab,carbon-dioxide in s_R,"));
}

#[test]
fn a_workbooks_number_format_adds_zeros_and_hides_no_digit() {
    let desk = Desk::new();
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet();
    sheet.write_row(0, 0, ["lab", "material", "value"]).unwrap();
    for (row, (value, code)) in (1..).zip([(5.0, "0.000"), (5.1, "0.00"), (5.125, "0.0"), (5.2, "0.0##")]) {
        sheet.write_row(row, 0, ["a", "A"]).unwrap();
        sheet.write_number_with_format(row, 2, value, &rust_xlsxwriter::Format::new().set_num_format(code)).unwrap();
    }
    workbook.save(desk.path("study.xlsx")).unwrap();
    desk.ok(&["study", "study.xlsx", "--report", "report.html"]);
    assert!(desk.read("report.html").contains(">5.000; 5.10; 5.125; 5.2<"));
}

#[test]
fn results_above_a_limit_are_not_told_as_below_one() {
    let desk = Desk::new();
    desk.write("study.csv", "lab,result\nA,9.1\nA,9.3\nB,9.4\nB,9.5\nB,>10\nC,9.0\nC,9.2\nC,<1\nC,<1\n");
    let conclusion = desk.json(&["study", "study.csv"])["conclusion"].to_string();
    assert!(conclusion.contains("Below a limit: 2 results;"), "{conclusion}");
    assert!(conclusion.contains("Above a limit: 1 result;"), "{conclusion}");
}

#[test]
fn a_space_in_a_unit_is_no_conversion() {
    let desk = Desk::new();
    let rows = ["A,4.1", "A,4.2", "B,4.3", "B,4.2", "C,4.1", "C,4.3"].map(|row| format!("{row},ethane,mol %\n"));
    desk.write("study.csv", format!("lab,result,component,unit\n{}", rows.concat()));
    let level = desk.json(&["study", "study.csv", "--method", "gb-t-13610"])["levels"][0].take();
    assert_eq!(level["unit"], "mol%");
    assert!(!level["notes"].to_string().contains("converted"), "{level}");
}

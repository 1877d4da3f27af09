//! Published data with its published figures, from `../shared/data`. Each folder there credits its sources.

use std::collections::BTreeMap;

use assayline_stats::critical;
use serde_json::{Value, json};

use super::expected::Expected;
use super::{CERTIFIED_RELATIVE_TOLERANCE, figure, outlier_test, rounded_like};
use crate::support::{Desk, items, near, run_at, shared};

type Row = BTreeMap<String, String>;

/// The blocks of a case that hold the figures of a one-way design.
const ONE_WAY_BLOCKS: [&str; 8] =
    ["precision", "cell_means", "cells", "mandel", "cochran", "grubbs", "algorithm_a_1134", "algorithm_s"];

/// Printed figures that assayline does not report.
const PRINTED_BUT_NOT_REPORTED: [&str; 8] = [
    "reml.mean",
    "reml.s_r",
    "reml.s_R",
    "cell_means.mean",
    "cell_means.sd",
    "cell_means.median",
    "cell_means.made",
    "cell_means.niqr",
];

fn read_json(path: &str) -> Value {
    serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

fn table(path: &str) -> Vec<Row> {
    csv::Reader::from_path(path).unwrap().deserialize().map(Result::unwrap).collect()
}

fn check_precision(level: &Value, mut expected: Expected) {
    expected.skip(&["source"]);
    expected.check("p", &level["labs"]);
    expected.check("n_total", &level["results"]);
    expected.check_fields(&["mean", "s_r", "s_L", "s_R"], level);
    let anova = ["df_between", "df_within", "ss_between", "ss_within", "ms_between", "ms_within", "f", "n_bar"];
    expected.check_fields(&anova, &level["anova"]);
    expected.check("r_squared", &json!(figure(level, "r_squared")));
    expected.check("var_L_untruncated", &level["variances_untruncated"]["lab"]);
}

fn check_cells(level: &Value, mut expected: Expected) {
    expected.skip(&["source"]);
    for expected_cell in expected.list("labs") {
        let mut expected_cell =
            Expected::new(expected_cell, format!("{}: lab {}", expected.place, expected_cell["lab"]));
        let lab = expected_cell.text("lab");
        let cell = items(&level["cells"]).iter().find(|cell| cell["lab"] == lab).unwrap();
        expected_cell.check_fields(&["n", "mean", "sd"], cell);
        expected_cell.check_within("k", &cell["k"], 1e-8);
        // Our h is taken about the general mean. The other, about the mean of the cell means, is not reported.
        expected_cell.check_within("h_weighted", &cell["h"], 1e-8);
        expected_cell.skip(&["h"]);
    }
}

/// The statistic, the labs that it points to, and the critical values, under the keys given for each.
fn check_outlier_test(test: &Value, expected: &mut Expected, [statistic, labs, critical]: [&str; 3]) {
    expected.check("p", &test["cells"]);
    expected.check(statistic, &test["statistic"]);
    expected.check(&format!("{critical}_5"), &test["critical_5"]);
    expected.check(&format!("{critical}_1"), &test["critical_1"]);
    for lab in expected.list(labs) {
        assert!(items(&test["labs"]).contains(lab), "{}: {lab} is not in {test}", expected.place);
    }
}

fn check_grubbs(level: &Value, mut expected: Expected) {
    expected.skip(&["source"]);
    for (test, kind) in [("grubbs", "single"), ("grubbs_double", "double")] {
        for end in ["low", "high"] {
            let keys = [format!("{kind}_{end}"), format!("{kind}_{end}_labs"), format!("{kind}_critical")];
            let test = outlier_test(level, &format!("{test}_{end}"));
            check_outlier_test(test, &mut expected, keys.each_ref().map(String::as_str));
        }
    }
}

/// A block may be `null` only where the design has no such figures, or where we report none either.
fn check_one_way(level: &Value, design: &str, case: &mut Expected) {
    let place = case.place.clone();
    assert!(case.take("nested").is_null() && level["nested"].is_null(), "{place} is nested");
    match design {
        "replicated" => check_precision(level, case.object("precision")),
        "single-result" | "cell-summaries" => assert!(case.take("precision").is_null(), "{place}: precision"),
        _ => panic!("{place}: the design {design} is not checked"),
    }
    check_cells(level, case.object("cells"));

    let mut cell_means = case.object("cell_means");
    cell_means.check("p", &level["labs"]);
    // These plain summaries of the cell means are not reported.
    cell_means.skip(&["source", "mean", "sd", "median", "made", "niqr"]);

    let mut mandel = case.object("mandel");
    mandel.check_fields(&["h_5", "h_1", "k_5", "k_1"], &level["mandel"]);
    // These say for how many labs and replicates the indicators were looked up.
    mandel.skip(&["source", "p_h", "p_k", "n_k"]);

    if let Some(mut cochran) = case.optional_object("cochran") {
        check_outlier_test(outlier_test(level, "cochran"), &mut cochran, ["c", "labs", "critical"]);
        cochran.skip(&["source", "n"]);
    } else {
        assert!(outlier_test(level, "cochran").is_null(), "{place}: Cochran's test is not expected");
    }
    match case.optional_object("grubbs") {
        Some(grubbs) => check_grubbs(level, grubbs),
        None => assert!(outlier_test(level, "grubbs_high").is_null(), "{place}: Grubbs' test is not expected"),
    }

    let mut algorithm_a = case.object("algorithm_a_1134");
    algorithm_a.check_fields(&["mean", "sd"], &level["robust"]);
    algorithm_a.skip(&["source"]);
    if let Some(mut algorithm_s) = case.optional_object("algorithm_s") {
        algorithm_s.check("sd", &level["robust"]["s_r"]);
        algorithm_s.skip(&["source", "df"]);
    } else {
        assert!(level["robust"]["s_r"].is_null(), "{place}: Algorithm S is not expected");
    }
}

fn check_nested(level: &Value, case: &mut Expected) {
    for block in ONE_WAY_BLOCKS {
        assert!(case.take(block).is_null(), "{}: {block} is not checked in a nested design", case.place);
    }
    let mut expected = case.object("nested");
    expected.skip(&["source"]);
    expected.check("p", &level["labs"]);
    expected.check("n_total", &level["results"]);
    expected.check_fields(&["mean", "s_r", "s_R"], level);
    expected.check("s_I", &level["nested"]["s_I"]);
    expected.check("s_R_untruncated", &json!(figure(level, "s_R_untruncated")));

    let sources = items(&level["nested"]["sources"]);
    let components = expected.list("components");
    assert_eq!(sources.len(), components.len(), "{}", expected.place);
    for (source, component) in sources.iter().zip(components) {
        let mut component = Expected::new(component, format!("{}: {}", expected.place, source["factor"]));
        component.check_fields(&["factor", "df", "ss", "variance", "variance_untruncated"], source);
        component.check("ms", &json!(source["ss"].as_f64().unwrap() / source["df"].as_f64().unwrap()));
    }
}

/// The name by which `figure` knows a printed field.
fn figure_name(field: &str) -> String {
    match field.split_once('.').unwrap() {
        ("precision", "p") => "labs".to_owned(),
        ("precision" | "nested", name) => name.to_owned(),
        ("cochran", "c") => "cochran".to_owned(),
        ("grubbs", name) => format!("grubbs_{}", name.trim_start_matches("single_")),
        ("algorithm_a_1134", name) => format!("algorithm_a_{name}"),
        (block, name) => format!("{block}_{name}"),
    }
}

fn check_printed(level: &Value, is_certified: bool, mut expected: Expected) {
    expected.skip(&["source"]);
    for printed in expected.list("figures") {
        let mut printed = Expected::new(printed, &expected.place);
        let field = printed.text("field");
        let text = printed.text("value");
        // A few printed figures are known not to follow from their data, and then ours must not round to them either.
        let should_agree = *printed.take("agrees") != false;
        if PRINTED_BUT_NOT_REPORTED.contains(&field) {
            continue;
        }
        let found = figure(level, &figure_name(field));
        let what = format!("{}: {field}", printed.place);
        if is_certified {
            near(&json!(found), text.parse().unwrap(), CERTIFIED_RELATIVE_TOLERANCE, what);
        } else {
            assert_eq!(rounded_like(found, text) == text, should_agree, "{what}: {found} against {text}");
        }
    }
}

fn check_case(name: &str, design: &str, case_json: &Value) {
    let place = format!("{name}, material {}, without {}", case_json["material"], case_json["excluded_labs"]);
    let mut case = Expected::new(case_json, place);
    let results = shared(&format!("data/studies/{name}.csv"));
    let mut args = vec!["study", &results, "--outliers", "keep", "--material", case.text("material")];
    for lab in case.list("excluded_labs") {
        args.extend(["--exclude", lab.as_str().unwrap()]);
    }
    if !case.take("censored").is_null() {
        args.extend(["--censored", case.text("censored")]);
    }
    for component in items(&case_json["nested"]["components"]) {
        if let Some(factor @ ("instrument" | "day")) = component["factor"].as_str() {
            args.extend(["--nested", factor]);
        }
    }
    let level = &Desk::new().json(&args)["levels"][0];

    if design == "nested" {
        check_nested(level, &mut case);
    } else {
        check_one_way(level, design, &mut case);
    }
    if let Some(printed) = case.optional_object("printed") {
        check_printed(level, name.starts_with("nist"), printed);
    }
    assert!(case.take("chart").is_null(), "{}: a study has no chart", case.place);
    // assayline has no REML, and its Algorithm A has the standard's factor of 1.134 rather than the exact one.
    case.skip(&["reml", "algorithm_a"]);
}

#[test]
#[ignore = "needs ../shared"]
fn every_study_agrees_with_its_expected_figures() {
    let mut checked = 0;
    for path in assayline_ingest::folder::files(shared("data/studies").as_ref()).unwrap() {
        let file_name = path.file_name().unwrap().to_str().unwrap();
        let Some(name) = file_name.strip_suffix(".expected.json") else { continue };
        // It has a test of its own.
        if name == "chart-pistonrings" {
            continue;
        }
        let json = read_json(path.to_str().unwrap());
        let mut study = Expected::new(&json, name);
        study.skip(&["dataset", "offset_removed"]);
        let design = study.text("design");
        for case in study.list("results") {
            check_case(name, design, case);
            checked += 1;
        }
    }
    assert!(checked >= 73, "../shared lacks studies: only {checked} cases were found");
}

#[test]
#[ignore = "needs ../shared"]
fn critical_values_agree_with_the_tables() {
    let rows = table(&shared("data/studies/critical-values.csv"));
    assert!(rows.len() > 1_000);
    for row in rows {
        assert!(row.keys().eq(["alpha", "computed", "n", "p", "printed", "test"]), "{row:?} has other columns");
        let labs = row["p"].parse().unwrap();
        let replicates = row["n"].parse().unwrap_or(0);
        let alpha = row["alpha"].parse().unwrap();
        let ours = match row["test"].as_str() {
            "cochran" => critical::cochran(labs, replicates, alpha),
            "grubbs_single" => critical::grubbs(labs, alpha),
            "grubbs_double" => critical::grubbs_double(labs).map(|both| both[usize::from(alpha == 0.01)]),
            "mandel_h" => critical::mandel_h(labs, alpha),
            "mandel_k" => critical::mandel_k(labs, replicates, alpha),
            other => panic!("{other} is expected, but is not checked"),
        };
        // A computed value has more digits than the printed one beside it.
        if row["computed"].is_empty() {
            near(&json!(ours), row["printed"].parse().unwrap(), 0.0, format_args!("{row:?}"));
        } else {
            near(&json!(ours), row["computed"].parse().unwrap(), 1e-8, format_args!("{row:?}"));
        }
    }
}

/// Our name for a property that ISO 6976's examples print, or `None` for an uncertainty, which is not reported.
fn gas_property(printed_name: &str) -> Option<&str> {
    Some(match printed_name {
        "molar_mass" | "relative_density" => printed_name,
        "z" => "compression_factor",
        "gross_molar" => "gross_kj_mol",
        "gross_mass" => "gross_mj_kg",
        "gross_volume" => "gross_mj_m3",
        "net_volume" => "net_mj_m3",
        "density" => "density_kg_m3",
        "wobbe_gross" => "wobbe_mj_m3",
        "wobbe_net" => "net_wobbe_mj_m3",
        "u_gross_molar" | "u_gross_mass" | "u_gross_volume" | "u_net_volume" => return None,
        "u_density" | "u_relative_density" | "u_wobbe_gross" | "u_wobbe_net" => return None,
        _ => panic!("{printed_name} is expected, but is not checked"),
    })
}

#[test]
#[ignore = "needs ../shared"]
fn the_examples_of_iso_6976_agree_to_the_last_printed_digit() {
    let examples = read_json(&shared("data/iso6976/examples.json"));
    assert_eq!(items(&examples["examples"]).len(), 6);
    let desk = Desk::new();
    for example in items(&examples["examples"]) {
        let mut example = Expected::new(example, example["id"].to_string());
        example.skip(&["id", "clause", "metering_k", "pressure_kpa", "correlation"]);
        let temperatures =
            format!("combustion_c = {}, metering_c = {}", example.take("combustion_c"), example.take("metering_c"));
        desk.write(
            "own.toml",
            format!("extends = \"gb-t-13610\"\nid = \"own\"\nversion = \"1\"\nproperties = {{ {temperatures} }}"),
        );
        let values: serde_json::Map<_, _> = example
            .list("composition")
            .iter()
            .map(|part| (part["component"].as_str().unwrap().to_owned(), part["x"].clone()))
            .collect();
        desk.write_runs("gas.jsonl", [run_at(0, json!({ "method": "own", "unit": "mol/mol", "values": values }))]);
        let results = desk.json(&["quantify", "gas.jsonl", "--methods", "own.toml"]);
        for (name, printed) in example.take("printed").as_object().unwrap() {
            let Some(property) = gas_property(name) else { continue };
            let mut printed = Expected::new(printed, format!("{}: {name}", example.place));
            let decimals = printed.number("decimals") as usize;
            let expected = printed.number("value");
            let found = results[0]["properties"][property].as_f64().unwrap();
            assert_eq!(format!("{found:.decimals$}"), format!("{expected:.decimals$}"), "{}", printed.place);
        }
    }
}

/// The chart's plotted values and the points beyond its limits, under the keys given for each.
fn check_points(chart: &Value, expected: &mut Expected, values: &str, signals: &str) {
    near(&chart["sigma"], expected.number("sigma"), 1e-8, &expected.place);
    let points = items(&chart["points"]);
    let values = expected.list(values);
    assert_eq!(points.len(), values.len(), "{}", expected.place);
    for (point, value) in points.iter().zip(values) {
        near(&point["value"], value.as_f64().unwrap(), 1e-8, &expected.place);
    }
    assert_eq!(signalled(chart, "beyond limits"), expected.list(signals), "{}", expected.place);
}

/// The numbers of the points that have this signal.
fn signalled(chart: &Value, signal: &str) -> Vec<Value> {
    let points = items(&chart["points"]).iter();
    points
        .filter(|point| items(&point["signals"]).contains(&json!(signal)))
        .map(|point| point["number"].clone())
        .collect()
}

/// A line is expected as one number for the whole chart, or as a list with one for each point.
fn check_lines(chart: &Value, expected: &mut Expected) {
    for line in ["center", "lcl", "ucl"] {
        // The source's d₃ for five is 0.8640855; the integral is 0.8640819.
        let tolerance = if chart["chart"] == "range" && line == "ucl" { 3e-6 } else { 1e-8 };
        let heights = expected.take(line);
        for (index, point) in items(&chart["points"]).iter().enumerate() {
            let height = heights.as_f64().or(heights[index].as_f64()).unwrap();
            near(&point[line], height, tolerance, format_args!("{}: {line}", expected.place));
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_charts_of_the_piston_rings_agree() {
    let json = read_json(&shared("data/studies/chart-pistonrings.expected.json"));
    let [case] = items(&json["results"]) else { panic!("only one case is checked") };
    let mut case = Expected::new(case, "piston rings");
    case.skip(&["material", "excluded_labs", "censored"]);
    for block in ONE_WAY_BLOCKS.into_iter().chain(["reml", "algorithm_a", "nested", "printed"]) {
        assert!(case.take(block).is_null(), "{block} is not checked for a chart");
    }
    let mut charts = case.object("chart");
    charts.skip(&["source", "baseline_subgroups", "subgroup_size"]);

    let found = Desk::new().json(&["chart", &shared("data/studies/chart-pistonrings.csv")]);
    let chart = |name: &str| items(&found["series"][0]["charts"]).iter().find(|chart| chart["chart"] == name).unwrap();
    for name in ["xbar", "range", "sd", "individuals"] {
        let mut expected = charts.object(name);
        check_points(chart(name), &mut expected, "points", "beyond_limits");
        check_lines(chart(name), &mut expected);
        assert_eq!(signalled(chart(name), "run of 7"), expected.list("runs_of_7"), "{name}");
    }

    let mut ewma = charts.object("ewma");
    check_points(chart("ewma"), &mut ewma, "points", "signals");
    check_lines(chart("ewma"), &mut ewma);
    // These are the source's settings, which show in the points and the limits.
    ewma.skip(&["lambda", "nsigmas"]);

    let mut cusum = charts.object("cusum");
    check_points(chart("cusum_upper"), &mut cusum, "upper", "upper_signals");
    check_points(chart("cusum_lower"), &mut cusum, "lower", "lower_signals");
    cusum.check("center", &chart("cusum_upper")["center"]);
    cusum.check("h", &chart("cusum_upper")["points"][0]["ucl"]);
    cusum.skip(&["k"]);
}

/// The components whose areas the real analyser's table has, in the order of their carbon numbers.
const ALKANES: [&str; 4] = ["CH4", "C2H6", "C3H8", "n-C4H10"];

/// Each area over its carbon number, normalised to 100.
fn mole_percents(row: &Row) -> serde_json::Map<String, Value> {
    let moles: Vec<f64> = (1..)
        .zip(ALKANES)
        .map(|(carbons, name)| row[&format!("area_{name}")].parse::<f64>().unwrap() / f64::from(carbons))
        .collect();
    let total: f64 = moles.iter().sum();
    ALKANES.iter().zip(&moles).map(|(name, amount)| ((*name).to_owned(), json!(100.0 * amount / total))).collect()
}

/// The table has only dates, so a day's runs are spaced evenly over it.
fn real_control_runs(path: &str) -> Vec<Value> {
    let mut rows = table(path);
    rows.retain(|row| ALKANES.iter().all(|name| !row[&format!("area_{name}")].is_empty()));
    let mut runs = Vec::new();
    for day in rows.chunk_by(|row, next| row["date"] == next["date"]) {
        for (index, row) in day.iter().enumerate() {
            let midnight: jiff::Timestamp = format!("{}T00:00:00Z", row["date"]).parse().unwrap();
            let time = midnight + jiff::SignedDuration::from_secs((86_400 * index / day.len()) as i64);
            let fields = json!({
                "id": row["run"], "time": time.to_string(), "kind": "control",
                "material": row["cylinder"], "values": mole_percents(row),
            });
            runs.push(run_at(0, fields));
        }
    }
    runs
}

#[test]
#[ignore = "needs ../shared"]
fn five_years_of_a_real_analyser_raise_at_most_one_alarm_in_a_thousand_runs() {
    let path = shared("data/drift/oge_plot_fid.csv");
    let desk = Desk::new();
    let runs = real_control_runs(&path);
    desk.write_runs("real.jsonl", runs.clone()).store("real.jsonl");
    assert_eq!(desk.sql("SELECT count(*) FROM runs"), [runs.len().to_string()]);
    let alarms = desk.sql("SELECT material, opened, message FROM alarms ORDER BY opened");
    assert!(runs.len() > 15_000 && alarms.len() * 1_000 <= runs.len(), "{alarms:#?}");
}

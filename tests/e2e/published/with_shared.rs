//! Published data with its published figures, from `../shared/data`. Each folder there credits its sources.

use std::collections::BTreeMap;

use assayline_stats::critical;
use serde_json::{Value, json};

use crate::support::{Desk, items, near, run_at, shared};

fn read_json(path: &str) -> Value {
    serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

fn table(path: &str) -> Vec<BTreeMap<String, String>> {
    csv::Reader::from_path(path).unwrap().deserialize().map(Result::unwrap).collect()
}

/// Each `theirs` of the expected block is our `ours`, or `null` in both.
#[track_caller]
fn agree(found: &Value, expected: &Value, fields: &[(&str, &str)], what: &str) {
    for (ours, theirs) in fields.iter().filter(|_| !expected.is_null()) {
        let (found, what) = (found.pointer(&format!("/{ours}")).unwrap_or(&Value::Null), format!("{what}: {theirs}"));
        let slack = if ["h_weighted", "k"].contains(theirs) { 1e-8 } else { 1e-14 };
        match expected[theirs].as_f64() {
            Some(expected) => assert!(
                found.as_f64().is_some_and(|own| (own - expected).abs() <= slack + 1e-8 * expected.abs()),
                "{what}: {found} is not {expected}"
            ),
            None => assert!(found.is_null(), "{what}: {found} is not null"),
        }
    }
}

fn same<'a>(names: &[&'a str]) -> Vec<(&'a str, &'a str)> {
    names.iter().map(|name| (*name, *name)).collect()
}

fn check_test(level: &Value, test: &str, expected: &Value, [statistic, labs, critical]: [&str; 3], what: &str) {
    let found = items(&level["tests"]).iter().find(|own| own["test"] == test).unwrap_or(&Value::Null);
    let [five, one] = ["5", "1"].map(|percent| format!("{critical}_{percent}"));
    if !expected[statistic].is_null() {
        agree(
            found,
            expected,
            &[("statistic", statistic), ("critical_5", &five), ("critical_1", &one)]
                [..if expected[&five].is_null() { 1 } else { 3 }],
            what,
        );
        assert!(items(&expected[labs]).iter().all(|lab| items(&found["labs"]).contains(lab)), "{what}: {found}");
    }
}

fn check_level(level: &Value, case: &Value, what: &str) {
    let anova = [
        ("anova/ss_between", "ss_between"),
        ("anova/ss_within", "ss_within"),
        ("anova/f", "f"),
        ("anova/n_bar", "n_bar"),
    ];
    let counts = [("labs", "p"), ("results", "n_total"), ("variances_untruncated/lab", "var_L_untruncated")];
    agree(level, &case["precision"], &[&same(&["mean", "s_r", "s_L", "s_R"])[..], &anova, &counts].concat(), what);
    for expected in items(&case["cells"]["labs"]) {
        let cell = items(&level["cells"]).iter().find(|cell| cell["lab"] == expected["lab"]).unwrap();
        agree(cell, expected, &[&same(&["n", "mean", "sd", "k"])[..], &[("h", "h_weighted")]].concat(), what);
    }
    agree(&level["mandel"], &case["mandel"], &same(&["h_5", "h_1", "k_5", "k_1"]), what);
    check_test(level, "cochran", &case["cochran"], ["c", "labs", "critical"], what);
    for (test, kind, end) in [("grubbs", "single"), ("grubbs_double", "double")]
        .into_iter()
        .flat_map(|(test, kind)| ["low", "high"].map(|end| (test, kind, end)))
    {
        check_test(
            level,
            &format!("{test}_{end}"),
            &case["grubbs"],
            [&format!("{kind}_{end}"), &format!("{kind}_{end}_labs"), &format!("{kind}_critical")],
            what,
        );
    }
    agree(&level["robust"], &case["algorithm_a_1134"], &same(&["mean", "sd"]), what);
    agree(&level["robust"], &case["algorithm_s"], &[("s_r", "sd")], what);
    agree(level, &case["nested"], &[&same(&["mean", "s_r", "s_R"])[..], &[("nested/s_I", "s_I")]].concat(), what);
    for (source, expected) in items(&level["nested"]["sources"]).iter().zip(items(&case["nested"]["components"])) {
        agree(source, expected, &same(&["df", "ss", "variance", "variance_untruncated"]), what);
    }
    for printed in items(&case["printed"]["figures"]) {
        let (field, text) = (printed["field"].as_str().unwrap(), printed["value"].as_str().unwrap());
        if let Some(name) = field.strip_prefix("q_hampel.") {
            assert_eq!(
                format!(
                    "{:.*}",
                    text.split_once('.').unwrap().1.len(),
                    level["robust"]["q_hampel"][name].as_f64().unwrap()
                ),
                text,
                "{what}"
            );
        }
        if let Some(name) =
            field.strip_prefix("precision.").filter(|name| what.starts_with("nist") && *name != "r_squared")
        {
            near(
                if name == "s_r" { &level[name] } else { &level["anova"][name] },
                text.parse().unwrap(),
                1e-13,
                format_args!("{what}: certified {name}"),
            );
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_study_agrees_with_its_expected_figures() {
    let folder = shared("data/studies");
    let names = std::fs::read_dir(&folder)
        .unwrap()
        .filter_map(|file| Some(file.ok()?.file_name().to_str()?.strip_suffix(".expected.json")?.to_owned()));
    let (desk, mut checked) = (Desk::new(), 0);
    for name in names.filter(|name| !name.starts_with("chart")) {
        for case in items(&read_json(&format!("{folder}/{name}.expected.json"))["results"]) {
            let text = |value: &Value| value.as_str().unwrap().to_owned();
            let mut args = vec![
                "study".to_owned(),
                format!("{folder}/{name}.csv"),
                "--outliers=keep".to_owned(),
                format!("--material={}", text(&case["material"])),
            ];
            args.extend(items(&case["excluded_labs"]).iter().map(|lab| format!("--exclude={}", text(lab))));
            args.extend(case["censored"].as_str().map(|treatment| format!("--censored={treatment}")));
            args.extend(
                items(&case["nested"]["components"])
                    .iter()
                    .map(|own| text(&own["factor"]))
                    .filter(|own| own == "instrument" || own == "day")
                    .map(|own| format!("--nested={own}")),
            );
            let study = desk.json(&args.iter().map(String::as_str).collect::<Vec<_>>());
            check_level(&study["levels"][0], case, &format!("{name} {:?}", &args[3..]));
            checked += 1;
        }
    }
    assert!(checked >= 73, "../shared lacks studies: only {checked} cases were found");
}

#[test]
#[ignore = "needs ../shared"]
fn critical_values_agree_with_the_tables() {
    let path = shared("data/studies/critical-values.csv");
    let rows = table(&path);
    assert!(rows.len() > 1_000);
    for row in rows {
        let (p, n, alpha) = (row["p"].parse().unwrap(), row["n"].parse().unwrap_or(0), row["alpha"].parse().unwrap());
        let ours = match row["test"].as_str() {
            "cochran" => critical::cochran(p, n, alpha),
            "grubbs_single" => critical::grubbs(p, alpha),
            "grubbs_double" => critical::grubbs_double(p).map(|both| both[usize::from(alpha == 0.01)]),
            "mandel_h" => critical::mandel_h(p, alpha),
            _ => critical::mandel_k(p, n, alpha),
        };
        let (expected, relative) = row["computed"]
            .parse()
            .map_or_else(|_| (row["printed"].parse().unwrap(), 0.0), |computed| (computed, 1e-8));
        near(&json!(ours), expected, relative, format_args!("{row:?}"));
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_examples_of_iso_6976_agree_to_the_last_printed_digit() {
    let path = shared("data/iso6976/examples.json");
    let names = json!({
        "molar_mass": "molar_mass", "z": "compression_factor", "gross_molar": "gross_kj_mol", "gross_mass": "gross_mj_kg", "gross_volume": "gross_mj_m3",
        "net_volume": "net_mj_m3", "density": "density_kg_m3", "relative_density": "relative_density", "wobbe_gross": "wobbe_mj_m3", "wobbe_net": "net_wobbe_mj_m3",
    });
    let (desk, examples) = (Desk::new(), read_json(&path));
    assert_eq!(items(&examples["examples"]).len(), 6);
    for example in items(&examples["examples"]) {
        let temperatures =
            format!("combustion_c = {}, metering_c = {}", example["combustion_c"], example["metering_c"]);
        desk.write(
            "own.toml",
            format!("extends = \"gb-t-13610\"\nid = \"own\"\nversion = \"1\"\nproperties = {{ {temperatures} }}"),
        );
        let values: serde_json::Map<_, _> = items(&example["composition"])
            .iter()
            .map(|own| (own["component"].as_str().unwrap().to_owned(), own["x"].clone()))
            .collect();
        desk.write_runs("gas.jsonl", [run_at(0, json!({ "method": "own", "unit": "mol/mol", "values": values }))]);
        let result = desk.json(&["quantify", "gas.jsonl", "--methods", "own.toml"]);
        for (name, printed) in
            example["printed"].as_object().unwrap().iter().filter(|(name, _)| !name.starts_with("u_"))
        {
            let shown = |value: &Value| {
                format!("{:.*}", printed["decimals"].as_u64().unwrap() as usize, value.as_f64().unwrap())
            };
            assert_eq!(
                shown(&result[0]["properties"][names[name].as_str().unwrap()]),
                shown(&printed["value"]),
                "{}: {name}",
                example["id"]
            );
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_charts_of_the_piston_rings_agree() {
    let folder = shared("data/studies");
    let expected = read_json(&format!("{folder}/chart-pistonrings.expected.json"))["results"][0]["chart"].clone();
    let found = Desk::new().json(&["chart", &format!("{folder}/chart-pistonrings.csv")]);
    let chart = |name: &str| items(&found["series"][0]["charts"]).iter().find(|own| own["chart"] == name).unwrap();
    let signalled = |name, signal: &str| -> Value {
        items(&chart(name)["points"])
            .iter()
            .filter(|own| items(&own["signals"]).contains(&json!(signal)))
            .map(|own| own["number"].clone())
            .collect()
    };
    let charts = [
        ("xbar", "xbar", "points", "beyond_limits"),
        ("range", "range", "points", "beyond_limits"),
        ("sd", "sd", "points", "beyond_limits"),
        ("individuals", "individuals", "points", "beyond_limits"),
    ];
    let sums = [
        ("ewma", "ewma", "points", "signals"),
        ("cusum_upper", "cusum", "upper", "upper_signals"),
        ("cusum_lower", "cusum", "lower", "lower_signals"),
    ];
    for (ours, theirs, values, signals) in charts.into_iter().chain(sums) {
        let (points, expected) = (items(&chart(ours)["points"]), &expected[theirs]);
        near(&chart(ours)["sigma"], expected["sigma"].as_f64().unwrap(), 1e-8, ours);
        assert_eq!(
            (points.len(), signalled(ours, "beyond limits")),
            (items(&expected[values]).len(), expected[signals].clone()),
            "{ours}"
        );
        assert!(expected["runs_of_7"].is_null() || signalled(ours, "run of 7") == expected["runs_of_7"], "{ours}");
        for (index, point) in points.iter().enumerate() {
            near(&point["value"], expected[values][index].as_f64().unwrap(), 1e-8, ours);
            for (line, wanted) in
                ["center", "lcl", "ucl"].into_iter().filter(|_| theirs != "cusum").map(|line| (line, &expected[line]))
            {
                // The source's d₃ for five is 0.8640855; the integral is 0.8640819.
                near(
                    &point[line],
                    wanted.as_f64().or(wanted[index].as_f64()).unwrap(),
                    if (ours, line) == ("range", "ucl") { 3e-6 } else { 1e-8 },
                    ours,
                );
            }
        }
    }
}

/// Four areas, each over its carbon number and normalised, with a day's runs spaced evenly over it.
fn real_control_runs(path: &str) -> Vec<Value> {
    const COMPONENTS: [&str; 4] = ["CH4", "C2H6", "C3H8", "n-C4H10"];
    let mut rows = table(path);
    rows.retain(|row| COMPONENTS.iter().all(|name| !row[&format!("area_{name}")].is_empty()));
    let of_day = |day: &[BTreeMap<String, String>]| {
        let run = |(place, row): (usize, &BTreeMap<String, String>)| {
            let moles: Vec<f64> = (1..)
                .zip(COMPONENTS)
                .map(|(carbon, name)| row[&format!("area_{name}")].parse::<f64>().unwrap() / f64::from(carbon))
                .collect();
            let values: serde_json::Map<_, _> = COMPONENTS
                .iter()
                .zip(&moles)
                .map(|(name, own)| ((*name).to_owned(), json!(100.0 * own / moles.iter().sum::<f64>())))
                .collect();
            let time = format!("{}T00:00:00Z", row["date"]).parse::<jiff::Timestamp>().unwrap()
                + jiff::SignedDuration::from_secs((86_400 * place / day.len()) as i64);
            run_at(
                0,
                json!({ "id": row["run"], "time": time.to_string(), "kind": "control", "material": row["cylinder"], "values": values }),
            )
        };
        day.iter().enumerate().map(run).collect::<Vec<_>>()
    };
    rows.chunk_by(|a, b| a["date"] == b["date"]).flat_map(of_day).collect()
}

#[test]
#[ignore = "needs ../shared"]
fn five_years_of_a_real_analyser_raise_at_most_one_alarm_in_a_thousand_runs() {
    let path = shared("data/drift/oge_plot_fid.csv");
    let (desk, runs) = (Desk::new(), real_control_runs(&path));
    desk.write_runs("real.jsonl", runs.clone()).store("real.jsonl");
    assert_eq!(desk.sql("SELECT count(*) FROM runs"), [runs.len().to_string()]);
    let alarms = desk.sql("SELECT material, opened, message FROM alarms ORDER BY opened");
    assert!(runs.len() > 15_000 && alarms.len() * 1_000 <= runs.len(), "{alarms:#?}");
}

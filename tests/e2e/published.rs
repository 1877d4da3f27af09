//! Published studies against their published figures. `tests/published/SOURCES.md` says where each comes from.

mod expected;
mod with_shared;

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Value, json};

use crate::support::{Desk, items, near, project};

/// NIST certifies 15 digits, of which the last two are left to rounding error.
const CERTIFIED_RELATIVE_TOLERANCE: f64 = 1e-13;
/// For figures that a standard worked out from rounded intermediate values.
const APPROXIMATE_ABSOLUTE_TOLERANCE: f64 = 0.012;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Publication {
    level: Vec<PublishedLevel>,
}

/// The figures are text, so that each keeps the digits with which it was published.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct PublishedLevel {
    material: String,
    excluded_labs: Vec<String>,
    certified: BTreeMap<String, String>,
    printed: BTreeMap<String, String>,
    approximate: BTreeMap<String, String>,
}

/// One of a level's outlier tests, or `null` if it was not made.
fn outlier_test<'a>(level: &'a Value, name: &str) -> &'a Value {
    items(&level["tests"]).iter().find(|test| test["test"] == name).unwrap_or(&Value::Null)
}

/// Our value for the figure of this name. An unknown name fails the test.
#[track_caller]
fn figure(level: &Value, name: &str) -> f64 {
    let value = match name {
        "labs" | "mean" | "s_r" | "s_R" => &level[name],
        "df_between" | "df_within" | "ss_between" | "ss_within" | "ms_between" | "ms_within" | "f" => {
            &level["anova"][name]
        }
        "r_squared" => {
            let between = figure(level, "ss_between");
            return between / (between + figure(level, "ss_within"));
        }
        "cochran" | "grubbs_low" | "grubbs_high" | "grubbs_double_low" | "grubbs_double_high" => {
            &outlier_test(level, name)["statistic"]
        }
        "algorithm_a_mean" => &level["robust"]["mean"],
        "algorithm_a_sd" => &level["robust"]["sd"],
        "algorithm_s_sd" => &level["robust"]["s_r"],
        "q_hampel_mean" => &level["robust"]["q_hampel"]["mean"],
        "q_hampel_sd" => &level["robust"]["q_hampel"]["sd"],
        "s_I" => &level["nested"]["s_I"],
        "s_R_untruncated" => {
            let sources = items(&level["nested"]["sources"]).iter();
            return sources.map(|source| source["variance_untruncated"].as_f64().unwrap()).sum::<f64>().sqrt();
        }
        _ => panic!("{name} is expected, but is not checked"),
    };
    value.as_f64().unwrap_or_else(|| panic!("there is no {name} in {level}"))
}

/// With as many decimals as `printed` has.
fn rounded_like(value: f64, printed: &str) -> String {
    let decimals = printed.split_once('.').map_or(0, |(_, decimals)| decimals.len());
    format!("{value:.decimals$}")
}

fn check_study(name: &str) {
    let results = project(&format!("tests/published/{name}.csv"));
    let figures = std::fs::read_to_string(project(&format!("tests/published/{name}.toml"))).unwrap();
    let publication: Publication = toml::from_str(&figures).unwrap();
    for published in publication.level {
        let mut args = vec!["study", &results, "--outliers", "keep", "--material", &published.material];
        for lab in &published.excluded_labs {
            args.extend(["--exclude", lab]);
        }
        let level = &Desk::new().json(&args)["levels"][0];
        let what = format!("{name}, material {}", published.material);
        assert!(!published.certified.is_empty() || !published.printed.is_empty(), "{what} has no figures");
        for (name, certified) in &published.certified {
            let found = json!(figure(level, name));
            near(&found, certified.parse().unwrap(), CERTIFIED_RELATIVE_TOLERANCE, format_args!("{what}: {name}"));
        }
        for (name, printed) in &published.printed {
            assert_eq!(rounded_like(figure(level, name), printed), *printed, "{what}: {name}");
        }
        for (name, printed) in &published.approximate {
            let difference = figure(level, name) - printed.parse::<f64>().unwrap();
            assert!(difference.abs() <= APPROXIMATE_ABSOLUTE_TOLERANCE, "{what}: {name} is off by {difference}");
        }
    }
}

#[test]
fn the_analysis_of_variance_gives_nists_certified_values() {
    for name in ["nist-sirstv", "nist-atmwtag", "nist-smls01", "nist-smls04", "nist-smls07"] {
        check_study(name);
    }
}

#[test]
fn the_examples_of_iso_5725_2_give_the_printed_figures() {
    for name in ["iso5725-2-sulfur-in-coal", "iso5725-2-pitch-softening-point", "iso5725-2-creosote-oil"] {
        check_study(name);
    }
}

#[test]
fn the_atrazine_example_of_iso_13528_gives_the_printed_figures() {
    check_study("iso13528-atrazine");
}

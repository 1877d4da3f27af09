//! The service as a plant installs it.

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::process::Command;

use serde_json::json;

use crate::servers::Service;
use crate::support::{Desk, binary, project, run_at, said};

fn assert_group_may_write(path: &Path) {
    let found = path.metadata().unwrap();
    let rights = if found.is_dir() { 0o070 } else { 0o060 };
    assert_eq!(found.mode() & rights, rights, "{}", path.display());
    for entry in path.read_dir().into_iter().flatten() {
        assert_group_may_write(&entry.unwrap().path());
    }
}

#[test]
fn what_a_member_of_the_group_writes_is_the_groups_whatever_their_umask() {
    let desk = Desk::new();
    let data = desk.path("assayline-data");
    std::fs::create_dir(&data).unwrap();
    std::fs::set_permissions(&data, std::fs::Permissions::from_mode(0o2770)).unwrap();
    let runs = project("examples/natural-gas.jsonl");
    for command in [
        &["token", "create", "li", "--role", "qa"][..],
        &["ingest", &runs],
        &["serve", "--drain"],
        &["amend", "run-2", "--set", "peaks.ethane.area=5093", "--why", "Integrated again"],
    ] {
        let mut shell = Command::new("sh");
        shell.args(["-c", "umask 077; exec \"$@\"", "sh"]).arg(binary()).args(command);
        said(shell.env("USER", "li").current_dir(desk.path(""))).assert(0, "");
    }
    assert_group_may_write(&data);
}

#[test]
fn the_unit_leaves_the_data_folder_to_the_settings_and_a_token_for_a_new_folder_is_warned_of() {
    let mut desk = Desk::new();
    desk.run(&["token", "create", "li", "--role", "qa"]).assert(0, "is a new data folder");
    assert!(!desk.run(&["token", "create", "wu", "--role", "qa"]).err.contains("warning"));

    let unit = std::fs::read_to_string(project("deploy/assayline.service")).unwrap();
    let variables: Vec<&str> = unit.lines().filter_map(|line| line.strip_prefix("Environment=")).collect();
    assert_eq!(variables, ["ASSAYLINE_CONFIG=/etc/assayline/assayline.toml"]);
    desk.variables.push(("ASSAYLINE_CONFIG", project("deploy/assayline.toml")));
    assert!(desk.ok(&["settings"]).contains("/var/lib/assayline"));
}

#[test]
fn instruments_whose_names_run_together_have_a_series_each() {
    let desk = Desk::new();
    let run = |minute, lab, instrument| {
        run_at(minute, json!({ "lab": lab, "instrument": instrument, "values": { "ethane": 4 } }))
    };
    desk.write_runs("runs.jsonl", [run(0, "L1", "11"), run(1, "L11", "1"), run(2, "L11", "1")]).store("runs.jsonl");
    let service = Service::ready(&desk, &[]);
    let runs = |labels: &str| service.metric(&format!("assayline_runs_total{{{labels}"));
    assert_eq!([runs(r#"instrument="11",lab="L1""#), runs(r#"instrument="1",lab="L11""#)], [1.0, 2.0]);
    assert_eq!(service.metric("assayline_folder_partitions"), 2.0);
}

#[test]
fn a_spreadsheet_that_splits_at_semicolons_finds_no_formula() {
    let desk = Desk::new();
    let run = run_at(0, json!({ "sample": "x;=1+1;-5; @a", "values": { "ethane": 4 } }));
    desk.write_runs("run.jsonl", [run]).store("run.jsonl");
    assert_eq!(desk.sql("SELECT sample FROM runs"), ["x;'=1+1;-5;' @a"]);
}

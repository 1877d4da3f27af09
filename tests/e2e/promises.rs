//! What a release promises: its interfaces stay, and its data opens.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::servers::{Service, client};
use crate::service::simulate;
use crate::support::{Desk, copy_folder, items, project};

/// A line for each flag and each of its choices, of this command and those below it.
fn flags(desk: &Desk, command: &[&str], lines: &mut BTreeSet<String>) {
    let help = desk.ok(&[command, &["-h"]].concat());
    let name = command.join(" ");
    assert!(command.is_empty() || help.contains("Example: assayline "), "{name} has no example");
    let mut section = "";
    let mut flag = "";
    for line in help.lines() {
        let words = line.trim_start();
        let indent = line.len() - line.trim_start().len();
        let first = words.split(' ').next().unwrap();
        if indent == 0 {
            section = first;
        } else if section.starts_with("Commands") && indent == 2 && first != "help" {
            flags(desk, &[command, &[first]].concat(), lines);
        } else if indent <= 6 && words.starts_with('-') {
            flag = words.split(' ').find(|word| word.starts_with("--")).unwrap();
            lines.insert(format!("command {name} {flag}"));
        }
        if let Some((_, choices)) = line.split_once("[possible values: ") {
            for choice in choices.trim_end_matches(']').split(", ") {
                lines.insert(format!("command {name} {flag} {choice}"));
            }
        }
    }
}

/// A line for each field, type and constant of a JSON Schema.
fn fields(place: &str, schema: &Value, lines: &mut BTreeSet<String>) {
    let kinds = ["type", "const", "enum", "$ref"].map(|key| &schema[key]);
    let kinds = kinds.iter().flat_map(|kind| kind.as_array().map_or(std::slice::from_ref(*kind), Vec::as_slice));
    lines.extend(kinds.filter_map(Value::as_str).map(|kind| format!("{place}: {}", kind.rsplit('/').next().unwrap())));
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        let mark = if items(&schema["required"]).iter().any(|required| required == name) { "" } else { "?" };
        fields(&format!("{place}.{name}{mark}"), field, lines);
    }
    for key in ["items", "additionalProperties"].into_iter().filter(|key| schema[key].is_object()) {
        fields(&format!("{place}[]"), &schema[key], lines);
    }
    for key in ["anyOf", "oneOf", "allOf"] {
        for part in items(&schema[key]) {
            fields(place, part, lines);
        }
    }
    let named = [&schema["$defs"], &schema["components"]["schemas"]].into_iter().filter_map(Value::as_object).flatten();
    for (name, definition) in named {
        fields(&format!("type {name}"), definition, lines);
    }
}

/// The lines for the keys of an answer that has no schema.
fn keys(place: &str, json: &Value, lines: &mut BTreeSet<String>) {
    for element in items(json) {
        keys(&format!("{place}[]"), element, lines);
    }
    for (name, value) in json.as_object().into_iter().flatten() {
        lines.insert(format!("{place}.{name}"));
        keys(&format!("{place}.{name}"), value, lines);
    }
}

fn interfaces() -> BTreeSet<String> {
    let mut desk = Desk::new();
    let mut lines = BTreeSet::new();
    desk.variables.push(("COLUMNS", "9999".to_owned()));
    flags(&desk, &[], &mut lines);
    let schema = |name| serde_json::from_str::<Value>(&desk.ok(&["schema", name])).unwrap();
    for name in ["run", "result", "finding", "alarm", "rejection", "openapi"] {
        fields(&format!("message {name}"), &schema(name), &mut lines);
    }
    for (path, methods) in schema("openapi")["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            let route = format!("route {method} {path}");
            lines.insert(format!("{route} for {}", operation["security"][0]["token"][0].as_str().unwrap_or("anybody")));
            lines.extend(
                items(&operation["parameters"])
                    .iter()
                    .map(|parameter| format!("{route} ?{}", parameter["name"].as_str().unwrap())),
            );
            for (way, body) in [("takes", &operation["requestBody"]), ("gives", &operation["responses"]["2XX"])] {
                fields(&format!("{route} {way} body"), &body["content"]["application/json"]["schema"], &mut lines);
            }
        }
    }
    keys("study", &desk.json(&["study", &project("examples/round-robin.csv"), "--method", "gb-t-13610"]), &mut lines);
    keys("chart", &desk.json(&["chart", &project("examples/control.csv")]), &mut lines);
    lines.extend(
        items(&desk.json(&["settings"]))
            .iter()
            .map(|setting| format!("setting {}", setting["setting"].as_str().unwrap())),
    );
    lines.extend(assayline_ingest::log::Topic::ALL.map(|topic| format!("topic {}", topic.name())));

    simulate(&desk, 1_200);
    desk.store("runs.jsonl");
    for table in assayline_history::Table::ALL.map(assayline_history::Table::name) {
        let header = desk.ok(&["query", &format!("SELECT * FROM {table} LIMIT 0"), "--format", "csv"]);
        lines.extend(header.trim().split(',').map(|column| format!("table {table}.{column}")));
    }
    desk.ok(&["alarm", "acknowledge", desk.json(&["alarm", "list"])[0]["id"].as_str().unwrap(), "--why", "Test"]);
    std::fs::create_dir(desk.path("exports")).unwrap();
    let service = Service::ready(&desk, &["--watch", "exports"]);
    service.reaches("assayline_alarm_acknowledged", 1);
    service.reaches("assayline_source_up", 1);
    for series in service.get("/metrics").1.lines().filter(|line| line.starts_with("assayline_")) {
        let (name, labels) = series.split_once(['{', ' ']).unwrap();
        let labels: Vec<_> = labels.split(',').filter_map(|pair| Some(pair.split_once("=\"")?.0)).collect();
        lines.insert(format!("metric {name}{{{}}}", labels.join(",")));
    }
    lines
}

#[test]
fn no_interface_is_lost_and_a_new_one_is_written_down() {
    let path = project("tests/promises/interfaces.txt");
    let promised: BTreeSet<String> = std::fs::read_to_string(&path).unwrap().lines().map(str::to_owned).collect();
    let present = interfaces();
    assert!(promised.is_subset(&present), "a release promised these: {:#?}", promised.difference(&present));
    if std::env::var_os("PROMISE").is_some() {
        std::fs::write(path, present.into_iter().map(|line| line + "\n").collect::<String>()).unwrap();
    } else {
        assert!(present == promised, "PROMISE=1 writes these down, for good: {:#?}", present.difference(&promised));
    }
}

/// `tests/promises/make-folder` says what it holds.
fn released_folder() -> Desk {
    let desk = Desk::new();
    copy_folder(project("tests/promises/format-1/data").as_ref(), &desk.path("assayline-data"));
    desk
}

#[test]
fn a_folder_of_the_first_release_opens_and_goes_on() {
    let desk = released_folder();
    let kept = |name: &str| project(&format!("tests/promises/format-1/{name}"));
    desk.ok(&["verify"]);
    assert_eq!(desk.sql("SELECT count(*) AS runs, sum(revision) AS revised FROM runs"), ["184,1"]);
    assert_eq!(desk.sql("SELECT alarm, state FROM alarms"), ["drift,acknowledged"]);
    assert_eq!(desk.json(&["explain", "run-2", "--revision", "0"])["is_reproduced"], true);

    // The last runs need the stored calibration, charts and materials.
    desk.store(&kept("runs.jsonl"));
    let fresh = Desk::new();
    let example = std::fs::read_to_string(project("examples/natural-gas.jsonl")).unwrap();
    fresh.write("example.jsonl", example.replace("5219.7", "5093").replace("gc-1", "gc-9")).store("example.jsonl");
    fresh.store(&kept("runs.jsonl"));
    let figures = "SELECT lab, instrument, run_id, component, value FROM results ORDER BY 1, 2, 3, 4";
    assert!(desk.sql(figures) == fresh.sql(figures));
    // What the release stored keeps its status. Its open alarm reaches the runs that come now.
    let new_runs = "SELECT run_id, status FROM runs WHERE run_id > '000180' AND instrument = 'gc-1' ORDER BY 1";
    assert_eq!(desk.sql(new_runs), fresh.sql(new_runs));
    assert_eq!(desk.sql("SELECT usable FROM runs WHERE run_id = '000239'"), ["false"]);
    assert_eq!(desk.sql("SELECT id FROM alarms"), fresh.sql("SELECT id FROM alarms"));

    let service = Service::ready(&desk, &[]);
    let token = std::fs::read_to_string(kept("token")).unwrap();
    let get = |path: &str| {
        client().get(format!("{}{path}", service.url)).bearer_auth(token.trim()).send().unwrap().text().unwrap()
    };
    assert!(get("/studies").contains("Round 1"));
    assert!(get("/decisions").contains("adopted limits"));
    assert_eq!(service.get("/").0, 401);
    assert_eq!(items(&desk.json(&["sources"])).len(), 1);
}

/// `tests/promises/make-every-kind` says what it holds. Its CSV files are what the release read from it.
#[test]
fn a_folder_with_every_kind_of_run_and_alarm_opens_and_goes_on() {
    let kept = |name: &str| project(&format!("tests/promises/format-1-every-kind/{name}"));
    let desk = Desk::new();
    copy_folder(kept("data").as_ref(), &desk.path("assayline-data"));
    desk.ok(&["verify"]);
    desk.ok(&["serve", "--drain"]);
    for table in ["runs", "results", "findings", "alarms"] {
        let released = std::fs::read_to_string(kept(&format!("{table}.csv"))).unwrap();
        let mut rows: Vec<&str> = released.lines().collect();
        let columns = rows.remove(0).replace(',', "\",\"");
        let mut read_now = desk.sql(&format!("SELECT \"{columns}\" FROM {table}"));
        rows.sort_unstable();
        read_now.sort_unstable();
        assert_eq!(read_now, rows, "{table}");
    }
    for id in ["s-1", "s-spike", "s-cal-2", "a-2", "a-blank-2", "plain-s0", "before-late"] {
        assert_eq!(desk.json(&["explain", id])["is_reproduced"], true, "{id}");
    }

    desk.store(&kept("later.jsonl"));
    // Its duplicate, stored by the release, has a fifth of the standard's 2 % too.
    let acetic_acid = "SELECT status, final FROM results WHERE run_id = 'a-5' AND component = 'acetic-acid'";
    assert_eq!(desk.sql(acetic_acid), ["ok,0.40"]);
    assert_eq!(items(&desk.json(&["explain", "s-lin-4"])["result"]["linearity"][0]["points"]).len(), 4);
    let calibration = |id: &str| desk.json(&["explain", id])["result"]["calibration"].to_string();
    assert_eq!(calibration("s-4"), r#"["s-cal-2"]"#);
    assert_eq!(calibration("after-rejected"), r#"["rejected-2","rejected-again-1"]"#);
    // The corrected certificate has 4.62 of 100.02.
    let ethane = "SELECT reported FROM results WHERE run_id = 'plain-later' AND component = 'ethane'";
    assert_eq!(desk.sql(ethane), ["4.62"]);
    assert_eq!(desk.sql("SELECT code FROM findings WHERE run_id = 'gc-3-c30'"), ["drift"]);
    let usable = "SELECT run_id, usable FROM runs WHERE run_id IN ('s-4', 'still-under-drift', 'plain-later', 'rr-south') ORDER BY 1";
    assert_eq!(desk.sql(usable), ["plain-later,true", "rr-south,false", "s-4,false", "still-under-drift,false"]);
    desk.ok(&["verify"]);
}

#[test]
fn each_newer_format_is_refused_by_name() {
    let files = assayline_ingest::folder::files(project("tests/promises/format-1/data").as_ref()).unwrap();
    let marks: [(&str, &[u8], &[u8]); 7] = [
        ("assayline.json", b"\"format\": 1", b"\"format\": 9"),
        ("/snapshots/", b"ASLN\x01", b"ASLN\x09"),
        ("/records/", b"ASLN\x01", b"ASLN\x09"),
        ("/plant/", b"\"format\": 1", b"\"format\": 9"),
        ("/tokens/", b"\"format\": 1", b"\"format\": 9"),
        ("/studies/", b"\"format\": 1", b"\"format\": 9"),
        ("/sources/", b"\"format\":1", b"\"format\":9"),
    ];
    for (within, old, new) in marks {
        let desk = released_folder();
        let name = files
            .iter()
            .filter_map(|path| path.to_str()?.split_once("format-1/data"))
            .map(|(_, name)| name)
            .find(|name| name.contains(within))
            .expect(within);
        let mut bytes = std::fs::read(desk.path(&format!("assayline-data{name}"))).unwrap();
        let place = bytes.windows(old.len()).position(|window| window == old).expect(name);
        bytes[place..][..new.len()].copy_from_slice(new);
        desk.write(&format!("assayline-data{name}"), bytes)
            .run(&["verify"])
            .assert(1, "format 9")
            .assert(1, "upgrade assayline");
    }
    let desk = released_folder();
    let mut log = std::fs::read(desk.path("assayline-data/log.sqlite")).unwrap();
    // SQLite's `user_version`.
    log[63] = 9;
    desk.write("assayline-data/log.sqlite", log).run(&["serve", "--drain"]).assert(1, "format 9");
}

//! The OpenAPI document against the answers, by a validator that is not ours.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::cases::{CASES, runs_of};
use crate::servers::{Service, python};
use crate::service::{ethane, simulate};
use crate::support::{Desk, eventually, project};

#[test]
#[ignore = "needs jsonschema"]
fn every_json_answer_is_as_the_document_says() {
    let desk = Desk::new();
    simulate(&desk, 1_200);
    desk.store("runs.jsonl");
    for case in CASES {
        desk.store(&runs_of(case));
    }
    desk.store(&project("examples/natural-gas.jsonl"));
    desk.store(&project("examples/export-gas.jsonl"));
    desk.write_runs("conflict.jsonl", [ethane(0, 4.0), ethane(0, 5.0)]).store("conflict.jsonl");
    desk.ok(&["cylinder", "add", &project("examples/cylinders/crm-2026-014.toml"), "--why", "Test"]);
    desk.write("assayline.toml", std::fs::read(project("examples/specifications/assayline.toml")).unwrap());
    desk.store(&project("examples/specifications/export.jsonl"));
    desk.store(&project("examples/specifications/sulfur.jsonl"));
    let service = Service::ready(&desk, &[]);
    let document = service.json("/openapi.json");
    let mut answers = Vec::new();
    let mut ask = |route: &str, id: &Value, body: Option<String>, expected: u16| {
        let path = format!("/api/v1/{}", route.replace("{id}", id.as_str().unwrap_or_default()));
        let method = if body.is_some() { "post" } else { "get" };
        let (status, answer): (u16, Value) = match body {
            Some(body) => service.post(&path, body),
            None => {
                let (status, text) = service.get(&path);
                (status, serde_json::from_str(&text).unwrap())
            }
        };
        assert_eq!(status / 100, expected / 100, "{path}: {answer}");
        let route = format!("/api/v1/{}", route.split('?').next().unwrap());
        answers.push(json!([route, method, status, answer]));
        answer
    };
    let none = &Value::Null;
    let signed = |mut fields: Value| {
        fields["who"] = json!("li");
        fields["why"] = json!("Test");
        Some(fields.to_string())
    };
    let alarm = &ask("alarms?alarm=drift", none, None, 200)["alarms"][0]["id"];
    ask("alarms/{id}/acknowledge", alarm, signed(json!({})), 200);
    ask("alarms/{id}/clear", alarm, signed(json!({})), 200);
    ask("alarms/{id}/clear-as-false", alarm, signed(json!({})), 200);
    ask("alarms/{id}", alarm, None, 200);
    ask("alarms/{id}", &json!("none"), None, 404);
    ask("maintenance", none, signed(json!({ "lab": "north", "instrument": "gc-1" })), 202);
    ask("amend", none, signed(json!({ "id": "run-2", "set": ["peaks.ethane.area=5093"] })), 200);
    ask(
        "reprocess",
        none,
        Some(json!({ "lab": "south", "certificate": ["ethane=4.52"], "to": "2020-12-31" }).to_string()),
        200,
    );
    ask("runs", none, Some(ethane(1, 4.0).to_string()), 200);
    ask("runs", none, Some("{".to_owned()), 400);
    let certificate = std::fs::read_to_string(project("examples/cylinders/crm-2026-014.toml")).unwrap();
    for text in [certificate.clone(), certificate.replace("4.600", "4.620")] {
        ask("cylinders?who=li&why=Test", none, Some(text), 200);
    }
    let table = std::fs::read_to_string(project("examples/round-robin.csv")).unwrap();
    let study = format!("file={}", ask("studies/files", none, Some(table), 200)["file"].as_str().unwrap());
    ask(&format!("studies/kept?{study}"), none, signed(json!({})), 200);
    ask(&format!("studies?{study}"), none, None, 200);
    eventually("the revision", || (service.json("/api/v1/explain?id=run-2")["result"]["revision"] == 1).then_some(()));
    ask("reload", none, signed(json!({})), 200);
    let lists = "settings results?from=2021-01-01&limit=999 explain?id=run-2 report?id=run-2 decisions rejected sources maintenance alarms instruments studies studies/kept instrument?lab=north&instrument=gc-1";
    let of_streams = "cylinders streams averages?by=month validation availability";
    for route in lists.split(' ').chain(of_streams.split(' ')) {
        ask(route, none, None, 200);
    }

    let asked: BTreeSet<_> =
        answers.iter().map(|answer| (answer[0].as_str().unwrap(), answer[1].as_str().unwrap())).collect();
    for (path, methods) in document["paths"].as_object().unwrap().iter().filter(|(path, _)| path.starts_with("/api")) {
        for (method, operation) in methods.as_object().unwrap() {
            let is_json = operation["responses"]["2XX"]["content"]["application/json"].is_object();
            assert!(!is_json || asked.contains(&(path, method)), "{method} {path} is not tried");
        }
    }
    desk.write("answers.json", json!([document, answers]).to_string());
    python("tests/e2e/outside.py", &["validate", desk.path("answers.json").to_str().unwrap()]);
}

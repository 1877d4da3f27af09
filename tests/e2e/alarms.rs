//! Alarms in the service: the cause that each simulated fault is given, and an alarm's life.

use serde_json::json;

use crate::servers::{Service, client};
use crate::support::{Desk, eventually, items, project, run_at};

/// Three instruments, whose fault sets in at their 150th run of 200.
fn plant_with(fault: &str) -> Desk {
    let desk = Desk::new();
    desk.write(
        "runs.jsonl",
        desk.ok(&["simulate", "--instruments", "3", "--runs", "600", "--fault", fault, "--fault-after", "150"]),
    )
    .store("runs.jsonl");
    desk
}

fn open_alarms(desk: &Desk) -> Vec<String> {
    items(&desk.json(&["alarm", "list"]))
        .iter()
        .map(|alarm| ["instrument", "alarm", "cause"].map(|field| alarm[field].as_str().unwrap_or_default()).join(" "))
        .collect()
}

#[test]
fn each_fault_is_one_alarm_with_its_cause() {
    let faults = [
        ("instrument", "gc-1 drift instrument"),
        ("cylinder", " cylinder cylinder"),
        ("loop", "gc-1 drift loop"),
        ("carrier", "gc-1 retention_drift carrier_or_oven"),
        ("air", "gc-1 drift air_leak"),
    ];
    for (fault, alarm) in faults {
        assert_eq!(open_alarms(&plant_with(fault)), [alarm]);
    }
}

#[test]
fn an_alarm_lists_the_sample_results_in_doubt() {
    let desk = plant_with("instrument");
    let details = desk.json(&["alarm", "show", &desk.json(&["alarm", "list"])[0]["id"].as_str().unwrap()[..6]]);
    let ids: Vec<u32> =
        items(&details["in_doubt"]).iter().map(|result| result["id"].as_str().unwrap().parse().unwrap()).collect();
    // Every third run is a control. The last sound one on the first cylinder is run 147.
    assert_eq!(ids, (148..=200).rev().filter(|id| id % 3 != 0).collect::<Vec<_>>());
}

fn store_controls(desk: &Desk, minutes: std::ops::Range<i64>, ethane: f64) {
    let control = |minute| {
        run_at(
            minute,
            json!({ "kind": "control", "material": "C", "values": { "ethane": ethane + 0.01 * (minute % 2) as f64 } }),
        )
    };
    desk.write_runs("controls.jsonl", minutes.map(control)).store("controls.jsonl");
}

#[test]
fn acknowledging_clearing_and_maintenance_last_across_restarts() {
    let desk = Desk::new();
    let signed = |args: &[&str]| desk.run(&[args, &["--who", "Li", "--why", "checked"]].concat());
    store_controls(&desk, 0..30, 4.0);
    store_controls(&desk, 30..35, 4.2);
    let id = desk.json(&["alarm", "list"])[0]["id"].as_str().unwrap().to_owned();
    signed(&["alarm", "ack", &id]).assert(0, "Recorded");
    store_controls(&desk, 35..40, 4.2);
    assert_eq!(desk.json(&["alarm", "list"])[0]["acknowledged"]["who"], "Li");
    signed(&["alarm", "clear", &id]).assert(0, "Recorded");
    store_controls(&desk, 40..70, 4.2);
    assert_eq!(open_alarms(&desk), [""; 0]);
    signed(&["alarm", "clear", &id]).assert(1, "cleared already");

    store_controls(&desk, 70..75, 4.4);
    signed(&["maintenance", "--lab", "north", "--instrument", "gc-2"]).assert(2, "check both names");
    signed(&["maintenance", "--lab", "north", "--instrument", "gc-1", "--at", "2026-03-01T01:20Z"])
        .assert(0, "Recorded");
    store_controls(&desk, 75..80, 9.0);
    store_controls(&desk, 80..110, 4.6);
    store_controls(&desk, 110..111, 4.8);
    let steps = desk.ok(&[
        "query",
        "SELECT state, resolution FROM alarms ORDER BY opened, revision",
        "--all-revisions",
        "--format",
        "csv",
    ]);
    assert_eq!(
        steps,
        "state,resolution\nopen,\nacknowledged,\ncleared,cleared by Li: checked\nopen,\ncleared,maintenance by Li: checked\nopen,\n"
    );
}

#[test]
fn over_http_a_cylinders_alarm_is_cleared_with_those_folded_under_it() {
    let desk = plant_with("cylinder");
    let service = Service::ready(&desk, &[]);
    assert_eq!(service.metric("assayline_alarm_active"), 4.0);
    let route = format!(
        "/api/v1/alarms/{}",
        service.json("/api/v1/alarms?alarm=cylinder")["alarms"][0]["id"].as_str().unwrap()
    );
    let decision = json!({ "who": "Li", "why": "Warmed and rolled" }).to_string();
    let foreign = client()
        .post(format!("{}{route}/clear", service.url))
        .header("origin", "http://elsewhere.example")
        .body(decision.clone());
    assert_eq!(foreign.send().unwrap().status(), 403);
    assert_eq!(
        [
            service.post(&format!("{route}/clear"), r#"{"who": "Li", "why": " "}"#).0,
            service.post("/api/v1/alarms/none/clear", decision.clone()).0
        ],
        [400, 404]
    );

    let page = format!("{}{}", service.url, route.trim_start_matches("/api/v1"));
    let form = client().post(page).header("content-type", "application/x-www-form-urlencoded");
    let misspelt = form.body("deed=claer&who=Li&why=Warmed").send().unwrap();
    assert!(misspelt.status() == 400 && misspelt.text().unwrap().contains("give acknowledge, clear or"));

    assert!(service.post(&format!("{route}/acknowledge"), decision.clone()).0 < 300);
    service.reaches("assayline_alarm_acknowledged", 1);
    assert!(service.post(&format!("{route}/clear"), decision.clone()).0 < 300);
    eventually("all four to clear", || (service.metric("assayline_alarm_active") == 0.0).then_some(()));
    assert_eq!(
        (service.json(&route)["alarm"]["cleared"]["why"].as_str(), service.post(&format!("{route}/clear"), decision).0),
        (Some("Warmed and rolled"), 409)
    );
    assert_eq!(
        service
            .post(
                "/api/v1/maintenance",
                json!({ "who": "Li", "why": "Septum", "lab": "north", "instrument": "gc-1" }).to_string()
            )
            .0,
        202
    );
    assert_eq!(service.json("/api/v1/maintenance")["maintenance"][0]["why"], "Septum");
}

#[test]
fn only_a_live_instrument_falls_silent_and_only_while_the_service_listens() {
    let desk = Desk::new();
    desk.write("quick.toml", "extends = \"generic\"\nid = \"quick\"\nversion = \"1\"\ndrift.silent_hours = 0.0003");
    let live = || run_at(0, json!({ "instrument": "live", "method": "quick", "time": jiff::Timestamp::now() }));
    desk.write_runs("runs.jsonl", [run_at(0, json!({ "instrument": "replayed", "method": "quick" })), live()]).ok(&[
        "ingest",
        "runs.jsonl",
        "--methods",
        "quick.toml",
    ]);
    for pause in [2, 0] {
        desk.ok(&["serve", "--drain", "--methods", "quick.toml"]);
        std::thread::sleep(std::time::Duration::from_secs(pause));
    }
    assert_eq!(open_alarms(&desk), [""; 0]);
    let service = Service::ready(&desk, &["--methods", "quick.toml"]);
    service.reaches("assayline_alarm_active{alarm=\"silent\"", 1);
    assert_eq!(open_alarms(&desk), ["live silent "]);
    service.post("/api/v1/runs", live().to_string());
    eventually("the alarm to clear", || {
        items(&service.json("/api/v1/alarms?state=cleared")["alarms"]).first().cloned()
    });
}

#[test]
fn past_the_cap_instruments_are_counted_and_no_open_alarm_is_dropped() {
    let desk = Desk::new();
    let alarmed = run_at(0, json!({ "instrument": "oldest", "kind": "calibration" }));
    let fleet = (1..=10_050).map(|number| {
        run_at(number, json!({ "instrument": number.to_string(), "method": "generic", "values": { "x": 1 } }))
    });
    desk.write_runs("runs.jsonl", [alarmed].into_iter().chain(fleet)).store("runs.jsonl");
    let metrics = Service::ready(&desk, &[]).get("/metrics").1;
    assert_eq!(metrics.lines().filter(|line| line.starts_with("assayline_last_run_timestamp_seconds")).count(), 10_000);
    assert!(
        metrics.contains("assayline_over_cap{what=\"instruments\"} 51\n")
            && metrics.contains("assayline_alarm_active{alarm=\"calibration_rejected\",instrument=\"oldest\"")
    );
}

#[test]
fn an_alarm_leads_with_one_sentence_and_points_to_its_runbook() {
    let desk = plant_with("carrier");
    let id = desk.json(&["alarm", "list"])[0]["id"].as_str().unwrap().to_owned();
    let shown = desk.run(&["alarm", "show", &id]);
    assert!(shown.out.starts_with("The retention times have moved.\n\ncomponent "), "{}", shown.out);
    assert_eq!(shown.err, "What to do: docs/runbooks.md#retention_drift\n");
    assert_eq!(desk.run(&["alarm", "list"]).err, shown.err);
    assert_eq!(desk.run(&["alarm", "list", "--format", "csv"]).err, "");
}

#[test]
fn a_finding_points_to_its_entry_and_a_sound_run_to_nothing() {
    let desk = Desk::new();
    let runs = std::fs::read_to_string(project("examples/natural-gas.jsonl")).unwrap();
    desk.write("all.jsonl", &runs);
    assert_eq!(desk.run(&["quantify", "all.jsonl"]).err, "What to do: docs/findings.md#repeatability\n");
    // Without the last run, the first injection of the sample has no replicate to differ from.
    desk.write("sound.jsonl", runs.trim_end().rsplit_once('\n').unwrap().0);
    assert_eq!(desk.run(&["quantify", "sound.jsonl"]).err, "");
}

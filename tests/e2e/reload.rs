//! Methods and settings that change while the service runs.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use serde_json::{Value, json};

use crate::servers::{Process, Service, client, free_address};
use crate::support::{Desk, eventually, items, project, run_at};

const SETTINGS: &str = "methods = [\"methods\"]\nsettle = 1\n";
const RELOAD: &str = "/api/v1/reload";

fn method(id: &str, decimals: u32) -> String {
    format!("extends = \"generic\"\nid = \"{id}\"\nversion = \"{decimals}\"\nreport.decimals = {decimals}\n")
}

fn desk() -> Desk {
    let desk = Desk::new();
    for folder in ["methods", "drop", "other"] {
        std::fs::create_dir(desk.path(folder)).unwrap();
    }
    desk.write("assayline.toml", SETTINGS).write("methods/plant.toml", method("plant", 1));
    desk
}

/// Sends SIGHUP, and waits for what comes of it.
fn hang_up(service: &Service) -> Value {
    let before = service.json("/api/v1/settings")["last_reload"].take();
    service.process.signal("HUP");
    eventually("the reload", || Some(service.json("/api/v1/settings")).filter(|status| status["last_reload"] != before))
}

#[track_caller]
fn changes(service: &Service) -> Value {
    let mut status = hang_up(service);
    assert_eq!(status["last_reload"]["refusal"], Value::Null);
    status["last_reload"]["changes"].take()
}

fn ethane(minute: i64, method: &str) -> String {
    run_at(minute, json!({ "method": method, "values": { "ethane": 4.1234 } })).to_string()
}

/// Uploads a run of 4.1234, and returns how its result reports that.
#[track_caller]
fn reported(desk: &Desk, service: &Service, minute: i64, method: &str) -> String {
    let (status, receipt) = service.post("/api/v1/runs", ethane(minute, method));
    assert_eq!(status, 200, "{receipt}");
    eventually("the result", || desk.sql(&format!("SELECT reported FROM results WHERE run_id = 'm{minute}'")).pop())
}

#[test]
fn changed_and_new_methods_reach_uploads_workers_and_pages_and_are_kept_through_a_kill() {
    let desk = desk();
    let service = Service::ready(&desk, &[]);
    assert_eq!(reported(&desk, &service, 0, "plant"), "4.1");
    assert_eq!(service.post("/api/v1/runs", ethane(1, "second")).0, 422);
    let digest = service.json("/api/v1/settings")["methods_digest"].take();

    desk.write("methods/plant.toml", method("plant", 3)).write("methods/second.toml", method("second", 2));
    std::os::unix::fs::symlink("li@desk.1", desk.path("methods/.#plant.toml")).unwrap();
    assert_eq!(changes(&service), json!(["the method plant has changed", "the method second is new"]));
    assert_eq!([reported(&desk, &service, 2, "plant"), reported(&desk, &service, 3, "second")], ["4.123", "4.12"]);
    assert!(service.get("/upload").1.contains("<option value=\"second\""));
    assert_ne!(service.json("/api/v1/settings")["methods_digest"], digest);
    assert_eq!(changes(&service), json!([]));

    drop(service);
    desk.write("assayline.toml", "");
    for (hash, decimals) in desk.sql("SELECT method_hash FROM runs ORDER BY time").iter().zip([1, 3, 2]) {
        assert!(desk.ok(&["method", "show", hash]).contains(&format!("decimals = {decimals}")));
    }
    desk.ok(&["verify"]);
}

#[test]
fn any_bad_file_is_refused_by_its_place_and_nothing_of_the_reload_comes_into_force() {
    let desk = desk();
    let whole = method("long", 10);
    desk.write("methods/long.toml", &whole);
    let service = Service::ready(&desk, &[]);
    desk.write("methods/plant.toml", method("plant", 3));
    let with = |line: &str| format!("methods = [\"methods\"]\n{line}\n");
    let faults = [
        ("methods/long.toml", format!("{whole}reprot.decimals = 2\n"), "long.toml, line 5"),
        ("methods/long.toml", whole[..whole.len() - 2].to_owned(), "long.toml, line 4: the file stops in the middle"),
        ("methods/long.toml", String::new(), "long.toml"),
        ("assayline.toml", String::new(), "assayline.toml: is empty or gone"),
        ("assayline.toml", "methods = [\"meth".to_owned(), "assayline.toml, line 1"),
        ("assayline.toml", with("setle = 2"), "line 2: unknown setting `setle`; did you mean `settle`?"),
        ("assayline.toml", with("settle = 0"), "assayline.toml, line 2: invalid value '0' for `settle`"),
        ("assayline.toml", with("timezone = \"Mars\""), "assayline.toml, line 2: invalid value 'Mars' for `timezone`"),
        ("assayline.toml", with("open = \"perhaps\""), "assayline.toml, line 2: invalid value 'perhaps' for `open`"),
        ("assayline.toml", with("settle = []"), "assayline.toml, line 2: `settle` takes one value"),
        ("assayline.toml", with("lab = [\"a\", \"b\"]"), "assayline.toml, line 2: `lab` takes one value"),
        ("assayline.toml", with("modbus = [\"absent.toml\"]"), "absent.toml"),
        ("assayline.toml", with("[[folder]]\npath = \"\""), "line 2: the folder needs a `path`"),
        (
            "assayline.toml",
            with("[[folder]]\npath = \"drop\"\nread_as = \"x\""),
            "the folder drop: assayline.toml has no",
        ),
    ];
    for (file, text, words) in faults {
        desk.write("assayline.toml", SETTINGS).write("methods/long.toml", &whole).write(file, text);
        let (status, answer) = service.post(RELOAD, "");
        assert!(status == 422 && answer["error"].as_str().unwrap().contains(words), "wanted {words}: {answer}");
    }
    std::fs::remove_file(desk.path("assayline.toml")).unwrap();
    assert!(hang_up(&service)["last_reload"]["refusal"].as_str().unwrap().contains("is empty or gone"));
    service.process.says("reload by SIGHUP refused, so the old settings stay in force: assayline.toml");
    assert_eq!(reported(&desk, &service, 0, "plant"), "4.1");
    assert_eq!(["assayline_last_reload_successful", "assayline_ready"].map(|name| service.metric(name)), [0.0, 1.0]);
    assert!(service.get("/").1.contains("The last reload was refused"));
    let press = || client().post(format!("{}/settings", service.url)).body("who=li&why=Finer").send().unwrap();
    assert!(press().text().unwrap().contains("is empty or gone"));

    desk.write("assayline.toml", SETTINGS);
    assert_eq!(press().status(), 303);
    assert!(service.get("/settings").1.contains("by li (Finer) put this in force"));
    assert!(!service.get("/").1.contains("was refused"));
    assert_eq!(service.metric("assayline_last_reload_successful"), 1.0);
    assert_eq!(reported(&desk, &service, 1, "plant"), "4.123");
}

#[test]
fn what_a_reload_cannot_change_is_named_until_it_is_undone() {
    let desk = desk();
    desk.write("methods/generic.toml", method("generic", 3));
    let service = Service::ready(&desk, &["--lab", "north"]);
    let more = "log_days = 3\npatience = 30\nlab = \"south\"\ntimezone = \"+08:00\"\nkafka_property = [\"sasl.password=sesame\"]\n";
    desk.write("assayline.toml", format!("{SETTINGS}{more}"));
    for file in ["methods/plant.toml", "methods/generic.toml"] {
        std::fs::remove_file(desk.path(file)).unwrap();
    }
    assert_eq!(changes(&service), json!(["`timezone` has changed"]));
    desk.write("methods/second.toml", method("second", 2));
    let status = hang_up(&service);
    let notes = items(&status["not_in_force"]);
    let starts = [
        "`kafka_property` has changed, and takes effect only with a restart",
        "`lab` has changed in the settings file, but --lab overrules it",
        "`log_days` has changed, and takes effect only with a restart",
        "no file declares the method generic",
        "no file declares the method plant",
    ];
    assert_eq!(notes.len(), starts.len(), "{status}");
    for (note, start) in notes.iter().zip(starts) {
        assert!(note.as_str().unwrap().starts_with(start), "{note}");
        service.process.says(start);
    }
    assert!(!format!("{status}{}", service.process.log()).contains("sesame"));
    assert!(service.get("/").1.contains("Times are in UTC+08"));
    assert_eq!([reported(&desk, &service, 0, "plant"), reported(&desk, &service, 1, "generic")], ["4.1", "4.123"]);
    assert_eq!(service.metric("assayline_settings_not_in_force"), 5.0);

    desk.write("assayline.toml", SETTINGS).write("methods/generic.toml", method("generic", 3));
    desk.write("methods/renamed.toml", method("plant", 2));
    assert_eq!(hang_up(&service)["not_in_force"], json!([]));
    assert_eq!(reported(&desk, &service, 2, "plant"), "4.12");
}

#[test]
fn a_method_whose_text_cannot_be_kept_is_not_used() {
    let desk = desk();
    let service = Service::ready(&desk, &[]);
    let kept = desk.path("assayline-data/history/methods");
    std::fs::rename(&kept, desk.path("aside")).unwrap();
    std::fs::write(&kept, "").unwrap();
    desk.write("methods/plant.toml", method("plant", 3));
    let (status, answer) = service.post(RELOAD, "");
    assert!(status == 503 && answer["error"].as_str().unwrap().contains("plant can't be kept"), "{answer}");

    std::fs::remove_file(&kept).unwrap();
    std::fs::rename(desk.path("aside"), &kept).unwrap();
    assert_eq!(reported(&desk, &service, 0, "plant"), "4.1");
    assert_eq!(service.post(RELOAD, r#"{"who": "li", "why": "There is room"}"#).0, 200);
    assert_eq!(reported(&desk, &service, 1, "plant"), "4.123");
}

#[test]
fn adopted_limits_stay_in_force() {
    let desk = desk();
    let lax = |version| format!("{}precision.r = 50\nprecision.R = 100\n", method("plant", version));
    desk.write("methods/plant.toml", lax(2)).ok(&["serve", "--drain"]);
    let study = project("examples/round-robin.csv");
    desk.ok(&["adopt", &study, "--method", "plant", "--effective", "2026-01-01", "--why", "Our own round robin"]);
    let service = Service::ready(&desk, &[]);
    // Replicates that are 1 mol% apart meet the file's r, and not the study's.
    let send_replicates = |minute: i64| {
        for (minute, value) in [(minute, 4.0), (minute + 1, 5.0)] {
            let fields =
                json!({ "method": "plant", "sample": format!("S-{}", minute / 2), "values": { "ethane": value } });
            assert_eq!(service.post("/api/v1/runs", run_at(minute, fields).to_string()).0, 200);
        }
        service.reaches("assayline_runs_total", minute as usize + 2);
    };
    send_replicates(0);
    desk.write("methods/plant.toml", lax(3));
    assert_eq!(changes(&service), json!(["the method plant has changed"]));
    send_replicates(2);
    let failed = "SELECT run_id FROM findings WHERE code = 'repeatability' AND run_id IN ('m1', 'm3') ORDER BY run_id";
    assert_eq!(desk.sql(failed), ["m1", "m3"]);
}

#[test]
fn folders_are_added_changed_and_removed_and_no_file_counts_twice() {
    let desk = desk();
    let folder = |path: &str, more: &str| {
        format!("[[folder]]\npath = \"{path}\"\nlab = \"north\"\nmethod = \"plant\"\ntimezone = \"UTC\"\n{more}\n")
    };
    let export = |file: &str, minute: u32, sample: &str| {
        desk.write(
            file,
            format!("Sample Name,Injection Time,Compound,Area\n{sample},2026-03-02 08:{minute:02},Ethane,5092\n"),
        );
    };
    let reload_with = |service: &Service, sections: &[&str]| {
        desk.write("assayline.toml", format!("{SETTINGS}{}", sections.concat()));
        changes(service)
    };
    desk.write("methods/plant.toml", "extends = \"gb-t-13610\"\nid = \"plant\"\nversion = \"1\"\n");
    let service = Service::ready(&desk, &[]);
    export("drop/a.csv", 0, "S-1");
    assert_eq!(reload_with(&service, &[&folder("drop", "")]), json!(["the folder drop is new"]));
    service.reaches("assayline_source_refused_files", 1);

    reload_with(&service, &[&folder("drop", "instrument = \"gc-1\"")]);
    service.reaches("assayline_runs_total", 1);
    let rule = "[[sample]]\nname = 'QC (\\d+)'\nkind = \"control\"\nmaterial = \"CYL-$1\"\n";
    assert_eq!(
        reload_with(&service, &[&folder("drop", "instrument = \"gc-2\""), rule]),
        json!(["the folder drop has changed", "the list of sample rules is new"])
    );
    export("drop/b.csv", 10, "QC 7");
    service.reaches("assayline_runs_total", 2);

    reload_with(&service, &[&folder("other", "instrument = \"gc-3\"")]);
    eventually("the series to go", || (!service.get("/metrics").1.contains("source=\"drop\"")).then_some(()));
    export("drop/c.csv", 20, "S-3");
    export("other/d.csv", 30, "S-4");
    service.reaches("assayline_runs_total", 3);
    reload_with(&service, &[&folder("drop", "instrument = \"gc-4\"")]);
    service.reaches("assayline_runs_total", 4);
    service.stop();
    assert_eq!(
        desk.sql("SELECT instrument, kind, material FROM runs ORDER BY time"),
        ["gc-1,sample,", "gc-2,control,CYL-7", "gc-4,sample,", "gc-3,sample,"]
    );
}

/// A Modbus device whose register 0 counts its analyses, and whose others hold 400 more than that.
fn analyser(counter: Arc<AtomicU16>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for mut link in listener.incoming().flatten() {
            let mut request = [0; 12];
            while link.read_exact(&mut request).is_ok() {
                let (first, count) = (request[9], request[11]);
                let mut answer = [&request[..4], &[0, 3 + 2 * count], &request[6..8], &[2 * count]].concat();
                let analysis = counter.load(Ordering::Relaxed);
                for register in first..first + count {
                    answer.extend((if register == 0 { analysis } else { 400 + analysis }).to_be_bytes());
                }
                let _ = link.write_all(&answer);
            }
        }
    });
    address
}

#[test]
fn a_changed_register_map_applies_from_the_next_analysis_on() {
    let desk = desk();
    let counter = Arc::new(AtomicU16::new(1));
    let address = analyser(counter.clone());
    let map = |divisor: u32| {
        format!(
            "lab = \"north\"\ninstrument = \"gc-1\"\nmethod = \"plant\"\naddress = \"{address}\"\npoll_seconds = 0.05\n\
             counter = {{ register = 0 }}\nvalues = {{ first = {{ register = 1, divide_by = {divisor} }}, components = [\"ethane\"] }}\n"
        )
    };
    let service = Service::ready(&desk, &[]);
    desk.write("map.toml", map(10)).write("assayline.toml", format!("{SETTINGS}modbus = [\"map.toml\"]\n"));
    changes(&service);
    service.reaches("assayline_runs_total", 1);

    desk.write("map.toml", map(100));
    assert_eq!(changes(&service), json!(["the register map map.toml has changed"]));
    // These take the time in which the device is polled again, with its first analysis still there.
    for bad_map in [map(0), map(1).replace("plant", "plnt"), map(1).replace("counter", "countr")] {
        desk.write("map.toml", bad_map);
        assert!(hang_up(&service)["last_reload"]["refusal"].as_str().unwrap().starts_with("map.toml: "));
    }
    counter.store(2, Ordering::Relaxed);
    eventually("the second analysis", || desk.sql("SELECT run_id FROM runs WHERE run_id = '2'").pop());
    assert_eq!(desk.sql("SELECT run_id, value FROM results ORDER BY run_id"), ["1,40.1", "2,4.02"]);
    assert_eq!(service.metric("assayline_rejected_total"), 0.0);

    desk.write("assayline.toml", SETTINGS);
    changes(&service);
    eventually("the series to go", || (!service.get("/metrics").1.contains("assayline_source_up")).then_some(()));
    service.stop();
}

#[test]
fn no_run_is_lost_or_computed_by_a_mixture_amid_reloads_and_kills() {
    let desk = desk();
    let mut minute = 0;
    for round in 0..4 {
        let service = Service::ready(&desk, &[]);
        for step in 0..10 {
            desk.write("plant.tmp", method("plant", 1 + (round + step / 3) % 3));
            std::fs::rename(desk.path("plant.tmp"), desk.path("methods/plant.toml")).unwrap();
            service.process.signal("HUP");
            let runs: Vec<_> = (minute..minute + 20).map(|minute| ethane(minute, "plant")).collect();
            assert_eq!(service.post("/api/v1/runs", runs.join("\n")).0, 200);
            minute += 20;
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
    }
    desk.ok(&["serve", "--drain"]);
    assert_eq!(desk.sql("SELECT count(*) FROM runs"), [minute.to_string()]);
    for row in desk.sql("SELECT DISTINCT method_hash, reported FROM results JOIN runs USING (run_id)") {
        let (hash, reported) = row.split_once(',').unwrap();
        let decimals = reported.len() - "4.".len();
        assert!(desk.ok(&["method", "show", hash]).contains(&format!("decimals = {decimals}")), "{row}");
    }
    desk.ok(&["verify"]);
}

#[test]
fn a_service_that_waits_for_its_broker_reloads_and_a_drain_says_that_it_does_not() {
    let desk = desk();
    let absent_broker = free_address();
    let service = Service::start(&desk, &["serve", "--kafka", &absent_broker]);
    desk.write("methods/second.toml", method("second", 2));
    assert_eq!(changes(&service), json!(["the method second is new"]));
    drop(service);

    desk.write("drop/a.csv", "cut off,in mid");
    let mut drain = Process::start(&mut desk.command(&["serve", "--drain", "--data", "drained", "--watch", "drop"]));
    eventually("the drain to start", || desk.path("drained/assayline.json").exists().then_some(()));
    drain.signal("HUP");
    drain.says("SIGHUP reloads nothing");
    std::fs::remove_file(desk.path("drop/a.csv")).unwrap();
    assert_eq!(drain.exit_code(), Some(0));
}

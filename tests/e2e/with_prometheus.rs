//! `deploy/` with a real Prometheus and a real Alertmanager.

use std::process::Command;
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::servers::{Broker, Process, Service, client, free_address, python};
use crate::support::{Desk, eventually, items, project, said};

fn deployed(file: &str) -> String {
    std::fs::read_to_string(project(&format!("deploy/{file}"))).unwrap()
}

#[track_caller]
fn passes(command: &mut Command) {
    let said = said(command.current_dir(project("deploy/prometheus")));
    assert_eq!(said.code, 0, "{said:#?}");
}

#[test]
#[ignore = "needs promtool and amtool"]
fn the_rules_and_the_configurations_are_sound() {
    passes(Command::new("promtool").args(["check", "config", "--syntax-only", "prometheus.yml"]));
    passes(Command::new("promtool").args(["check", "rules", "--lint-fatal", "rules.yml"]));
    passes(Command::new("promtool").args(["test", "rules", "rules.test.yml"]));
    passes(Command::new("amtool").args(["check-config", "../alertmanager/alertmanager.yml"]));

    let runbooks = std::fs::read_to_string(project("docs/runbooks.md")).unwrap();
    let rules = deployed("prometheus/rules.yml");
    let named: Vec<&str> =
        rules.lines().filter_map(|line| Some(line.split_once("docs/runbooks.md#")?.1.trim_end_matches('"'))).collect();
    assert_eq!(named.len(), rules.matches("- alert:").count());
    let kinds = assayline_schemas::alarm::AlarmKind::ALL.iter().map(|kind| kind.as_str());
    for heading in named.into_iter().filter(|name| !name.contains("{{")).chain(kinds) {
        assert!(runbooks.contains(&format!("\n## {heading}\n")), "{heading} has no runbook");
    }
}

#[test]
#[ignore = "needs PyYAML"]
fn the_compose_file_is_pinned_on_loopback_and_has_no_default_password() {
    let compose: Value =
        serde_json::from_str(&python("tests/e2e/outside.py", &["yaml", &project("deploy/compose.yaml")])).unwrap();
    for (name, service) in compose["services"].as_object().unwrap() {
        let is_pinned = |image: &str| image.rsplit(':').next().unwrap().matches('.').count() == 2;
        assert!(service["image"].as_str().map_or(name == "assayline", is_pinned), "{name}");
        assert!(items(&service["ports"]).iter().all(|port| port.as_str().unwrap().starts_with("127.0.0.1:")), "{name}");
        let mounted = items(&service["volumes"])
            .iter()
            .filter_map(|volume| volume.as_str()?.strip_prefix("./")?.split(':').next());
        for path in mounted {
            assert!(std::path::Path::new(&project(&format!("deploy/{path}"))).exists(), "{path}");
        }
    }
    assert!(
        compose["services"]["grafana"]["environment"]["GF_SECURITY_ADMIN_PASSWORD"].as_str().unwrap().contains(":?")
    );
}

/// Takes Alertmanager's notifications.
struct Receiver {
    address: std::net::SocketAddr,
    notifications: Arc<Mutex<Vec<Value>>>,
    _runtime: tokio::runtime::Runtime,
}

impl Receiver {
    fn start() -> Self {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let notifications = Arc::<Mutex<Vec<Value>>>::default();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let received = notifications.clone();
        let address = listener.local_addr().unwrap();
        let take = move |axum::Json(notification): axum::Json<Value>| async move {
            received.lock().unwrap().push(notification);
        };
        runtime.spawn(axum::serve(listener, axum::Router::new().fallback(take)).into_future());
        Self { address, notifications, _runtime: runtime }
    }

    /// The alerts of each notification about an alarm.
    fn about_alarms(&self, status: &str) -> Vec<Value> {
        let all = self.notifications.lock().unwrap();
        all.iter()
            .filter(|notification| {
                notification["status"] == status && notification["commonLabels"]["alertname"] == "AssaylineAlarm"
            })
            .map(|notification| notification["alerts"].clone())
            .collect()
    }
}

/// The deployed file, with other addresses and shorter waits.
fn adapted(file: &str, changes: &[(&str, &str)]) -> String {
    changes.iter().fold(deployed(file), |text, (old, new)| {
        assert!(text.contains(old), "{file} lacks {old}");
        text.replace(old, new)
    })
}

fn expressions(json: &Value) -> Vec<String> {
    let of_panels = items(&json["panels"])
        .iter()
        .flat_map(|panel| items(&panel["targets"]))
        .map(|target| target["expr"].as_str().unwrap());
    let of_variables = items(&json["templating"]["list"]).iter().map(|variable| {
        variable["query"].as_str().unwrap().trim_start_matches("label_values(").rsplit_once(',').unwrap().0
    });
    of_panels
        .chain(of_variables)
        .map(|expression| {
            let of_instrument = expression.replace("$lab", "north").replace("$instrument", "gc-1");
            of_instrument.replace("$stream", "export").replace("$quantity", "ethane").replace("$__rate_interval", "5m")
        })
        .collect()
}

#[test]
#[ignore = "needs Kafka, confluent-kafka, Prometheus and Alertmanager"]
fn drift_is_delivered_once_shown_on_every_dashboard_and_resolved() {
    let (desk, broker, receiver) = (Desk::new(), Broker::shared(), Receiver::start());
    let token = desk.ok(&["token", "create", "prometheus", "--role", "read"]);
    let service = Service::ready(desk.write("token", &token), &broker.flags());
    let (prometheus, alertmanager) = (free_address(), free_address());
    let webhook = format!("webhook_configs: [{{url: \"http://{}\"}}]", receiver.address);
    let waits = [
        ("group_wait: 1m", "group_wait: 3s"),
        ("group_interval: 5m", "group_interval: 1s"),
        ("# webhook_configs: [{url: \"http://…\"}]", &webhook),
    ];
    desk.write("alertmanager.yml", adapted("alertmanager/alertmanager.yml", &waits))
        .write("rules.yml", deployed("prometheus/rules.yml"));
    let targets = [
        ("30s", "1s"),
        ("assayline:8470", service.url.trim_start_matches("http://")),
        ("alertmanager:9093", &alertmanager),
    ];
    desk.write("prometheus.yml", adapted("prometheus/prometheus.yml", &targets));
    let start = |program: &str, flags: [&str; 3]| {
        Process::start(
            Command::new(program)
                .current_dir(desk.path(""))
                .args(flags)
                .arg(format!("--config.file={}.yml", program.rsplit('-').next().unwrap())),
        )
    };
    let _alertmanager = start(
        "prometheus-alertmanager",
        [&format!("--web.listen-address={alertmanager}"), "--cluster.listen-address=", "--storage.path=silences"],
    );
    let scraper = start(
        "prometheus",
        [&format!("--web.listen-address={prometheus}"), "--storage.tsdb.path=series", "--rules.alert.resend-delay=1s"],
    );
    let has_data = |query: &str| {
        let url =
            reqwest::Url::parse_with_params(&format!("http://{prometheus}/api/v1/query"), [("query", query)]).unwrap();
        let answer: Value = serde_json::from_str(&client().get(url).send().ok()?.text().ok()?).ok()?;
        items(&answer["data"]["result"]).iter().any(|series| series["value"][1] != "NaN").then_some(())
    };
    eventually("the first scrape", || has_data("assayline_ready"));

    let send = |flags: &[&str], skipped: usize| {
        let runs = desk.ok(&[&["simulate", "--instruments", "3"], flags].concat());
        let runs = runs.replace(r#""kind":"sample""#, r#""kind":"sample","stream":"export""#);
        broker.produce(
            desk.write("runs.jsonl", runs.lines().skip(skipped).collect::<Vec<_>>().join("\n"))
                .path("runs.jsonl")
                .to_str()
                .unwrap(),
        );
    };
    send(&["--runs", "510", "--fault", "instrument", "--fault-after", "150"], 0);
    let alerts = eventually("the notification", || receiver.about_alarms("firing").pop());
    assert_eq!(
        (items(&alerts).len(), &alerts[0]["labels"]["instrument"], &alerts[0]["labels"]["alarm"]),
        (1, &json!("gc-1"), &json!("drift"))
    );
    assert!(
        alerts[0]["annotations"]["cause"].as_str().unwrap().starts_with("instrument")
            && alerts[0]["annotations"]["runbook"] == "docs/runbooks.md#drift"
    );

    assert_eq!(service.get("/metrics").0, 401);
    let scrape = || client().get(format!("{}/metrics", service.url)).bearer_auth(token.trim()).send().unwrap();
    let metrics = || scrape().error_for_status().unwrap().text().unwrap();
    desk.write("metrics", metrics());
    passes(
        Command::new("promtool").args(["check", "metrics"]).stdin(std::fs::File::open(desk.path("metrics")).unwrap()),
    );
    for dashboard in ["fleet", "instrument", "pipeline", "stream"] {
        let queries =
            expressions(&serde_json::from_str(&deployed(&format!("grafana/dashboards/{dashboard}.json"))).unwrap());
        assert!(queries.len() >= 5);
        for query in &queries {
            eventually(query, || has_data(query));
        }
    }

    send(&["--runs", "1200"], 510);
    eventually("the resolution", || receiver.about_alarms("resolved").pop());
    assert_eq!(receiver.about_alarms("firing").len(), 1);

    // Three instruments see one cylinder move, and only the cylinder's alarm is told.
    // The deployed minute of waiting gives stage 2 its time; the seconds here may not.
    scraper.signal("STOP");
    send(&["--runs", "1290", "--fault", "cylinder", "--fault-after", "400"], 1200);
    eventually("the cylinder's alarm", || metrics().contains("alarm=\"cylinder\"").then_some(()));
    scraper.signal("CONT");
    let alerts = eventually("the cylinder's notification", || receiver.about_alarms("firing").get(1).cloned());
    assert_eq!(items(&alerts).iter().map(|alert| &alert["labels"]["alarm"]).collect::<Vec<_>>(), ["cylinder"]);
}

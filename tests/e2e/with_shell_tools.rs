//! The example senders for kcat and curl, and the files of `deploy/` before their own tools.

use std::process::Command;

use crate::servers::{Broker, Service, conda_tool};
use crate::support::{Desk, binary, project, said};

#[test]
#[ignore = "needs Kafka, kcat and curl"]
fn the_examples_for_kcat_and_curl_send_runs() {
    let desk = Desk::new();
    let broker = Broker::shared().unprefixed();
    let service = Service::ready(&desk, &broker.flags());
    let send = |script: &str, args: &[&str]| {
        said(Command::new("sh").arg(project(script)).args(args).env("no_proxy", "*")).assert(0, "").out.clone()
    };
    send("examples/send-with-kcat.sh", &[&broker.address, "north/gc-1", &project("examples/natural-gas.jsonl")]);
    service.reaches("assayline_runs_total", 4);
    assert!(
        send("examples/send-with-curl.sh", &[&service.url, &project("examples/peaks.csv")]).contains("\"accepted\":4")
    );
    service.reaches("assayline_duplicates_total", 4);
}

#[test]
#[ignore = "needs docker-compose, actionlint and systemd-analyze"]
fn the_compose_file_the_workflow_and_the_unit_pass_their_own_tools() {
    let mut compose = Command::new(conda_tool("docker-compose"));
    compose.args(["--file", &project("deploy/compose.yaml"), "config", "--quiet"]);
    said(compose.env_remove("GRAFANA_PASSWORD")).assert(1, "choose a password");
    assert_eq!(said(compose.env("GRAFANA_PASSWORD", "dummy")).assert(0, "").err, "");
    let linted = said(Command::new(conda_tool("actionlint")).arg(project(".github/workflows/ci.yml")));
    assert_eq!((linted.code, linted.out.as_str()), (0, ""));

    // systemd looks for the program, and only warns of a key that it does not know.
    let desk = Desk::new();
    let unit = std::fs::read_to_string(project("deploy/assayline.service")).unwrap();
    desk.write("assayline.service", unit.replace("/usr/local/bin/assayline", binary().to_str().unwrap()));
    let verified = said(Command::new("systemd-analyze").arg("verify").arg(desk.path("assayline.service")));
    assert!(!verified.assert(0, "").err.contains("assayline.service"), "{}", verified.err);
}

//! A broker with TLS, passwords and ACLs.

use std::process::{Command, Stdio};

use serde_json::json;

use crate::servers::{Cluster, Process, free_address};
use crate::service::ethane;
use crate::support::{Desk, Said, eventually, project, run_at, said};

const SECRET: &str = "correct-horse";
const MAKE_CERTIFICATE: &str = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out ca.pem -days 2 -subj /CN=broker -addext subjectAltName=IP:127.0.0.1";

/// Its plain listener is the administrator's.
struct Secured {
    cluster: Cluster,
    address: String,
    keys: Desk,
}

impl Secured {
    fn start() -> Self {
        let (keys, address) = (Desk::new(), free_address());
        said(Command::new("openssl").args(MAKE_CERTIFICATE.split(' ')).current_dir(keys.path(""))).assert(0, "");
        keys.write("both.pem", keys.read("key.pem") + &keys.read("ca.pem"));
        let login = |mechanism: &str, module: &str| {
            format!("listener.name.sasl_ssl.{mechanism}.sasl.jaas.config=org.apache.kafka.common.security.{module};")
        };
        let properties = [
            "ssl.keystore.type=PEM".to_owned(),
            format!("ssl.keystore.location={}", keys.path("both.pem").display()),
            "sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512".to_owned(),
            login("plain", &format!("plain.PlainLoginModule required user_plant=\"{SECRET}\"")),
            login("scram-sha-256", "scram.ScramLoginModule required"),
            login("scram-sha-512", "scram.ScramLoginModule required"),
            "listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL".to_owned(),
            "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer".to_owned(),
            "super.users=User:ANONYMOUS".to_owned(),
        ];
        Self { cluster: Cluster::of_one(&format!(",SASL_SSL://{address}"), &properties), address, keys }
    }

    /// Makes a user with these rights on topics that start with the user's name.
    fn add_user(&self, name: &str, rights: &[String]) {
        self.cluster.broker.admin(&["add_user", name, SECRET]);
        let rights: Vec<String> = rights.iter().map(|right| right.replace("assayline.", &format!("{name}."))).collect();
        self.cluster.broker.admin(&[vec!["allow", name], rights.iter().map(String::as_str).collect()].concat());
    }

    fn run(&self, desk: &Desk, args: &[&str], user: &str, mechanism: &str, password: &str) -> Said {
        let settings = format!(
            "kafka = \"{}\"\ntopic_prefix = \"{user}\"\n[kafka_property]\nsecurity.protocol = \"sasl_ssl\"\nssl.ca.location = {:?}\nsasl = {{ mechanism = \"{mechanism}\", username = \"{user}\", password = \"{password}\" }}",
            self.address,
            self.keys.path("ca.pem")
        );
        desk.write("assayline.toml", settings).write("secret", format!("{SECRET}\n"));
        let said = said(desk.command(args).envs([("RIGHT", SECRET), ("WRONG", &format!("{SECRET}-not"))]));
        assert!(!said.err.contains(SECRET) && !said.out.contains(SECRET));
        said
    }
}

/// From the table in the manual, each as `OPERATION,KIND,NAME`.
fn documented_rights() -> Vec<String> {
    let manual = std::fs::read_to_string(project("docs/kafka.md")).unwrap();
    let mut rights = Vec::new();
    for row in manual.lines().filter(|line| line.starts_with("| topic") || line.starts_with("| group")) {
        let cells: Vec<&str> = row.split('|').map(str::trim).collect();
        let quoted = |cell: &str| cell.split('`').skip(1).step_by(2).map(str::to_owned).collect::<Vec<_>>();
        for name in quoted(cells[1]) {
            rights.extend(quoted(cells[2]).iter().map(|operation| format!("{operation},{},{name}", &cells[1][..5])));
        }
    }
    rights
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and openssl"]
fn tls_and_sasl_work_with_a_secret_that_no_log_shows() {
    let (mut desk, kafka) = (Desk::new(), Secured::start());
    desk.variables.push(("ASSAYLINE_LOG", "trace".to_owned()));
    kafka.add_user("plant", &documented_rights());
    let run = |args: &[&str], mechanism, password| kafka.run(&desk, args, "plant", mechanism, password);
    let runs = project("examples/natural-gas.jsonl");
    run(&["ingest", &runs], "PLAIN", "file:secret").assert(0, "4 runs sent");
    run(&["ingest", &runs], "SCRAM-SHA-256", "env:RIGHT").assert(0, "4 runs sent");
    run(&["serve", "--drain"], "SCRAM-SHA-512", SECRET).assert(0, "");
    run(&["serve", "--help"], "PLAIN", SECRET).assert(0, "");
    run(&["ingest", &runs, "--patience", "1"], "SCRAM-SHA-512", "env:WRONG").assert(1, "SASL authentication error");
    assert_eq!(desk.sql("SELECT count(*) FROM runs"), ["4"]);
}

#[test]
#[ignore = "needs Kafka, confluent-kafka and openssl"]
fn the_manuals_rights_are_enough_and_the_lack_of_each_is_named() {
    let (kafka, rights) = (Secured::start(), documented_rights());
    assert_eq!(rights.len(), 12);
    // These make a message on every topic.
    let mut runs = crate::doubt::failing_controls();
    runs.extend([ethane(500, 4.0), run_at(501, json!({ "method": "none" }))]);
    for lacking in 0..=rights.len() {
        let (desk, user) = (Desk::new(), format!("user{lacking}-"));
        let mut granted = rights.clone();
        let lacked = (lacking < rights.len()).then(|| granted.remove(lacking));
        kafka.add_user(&user, &granted);
        let mut broker = kafka.cluster.broker.clone();
        broker.prefix.clone_from(&user);
        // With three partitions, Python's runs are forwarded.
        broker.admin(&["create", &broker.topic("runs"), "[[1], [1], [1]]"]);
        broker.produce_runs(&desk, runs.clone());
        let drained = kafka.run(&desk, &["serve", "--drain", "--patience", "5"], &user, "SCRAM-SHA-256", SECRET);
        let Some(lacked) = lacked else {
            assert!(!drained.assert(0, "").err.contains("Kafka"), "{drained:?}");
            continue;
        };
        let [operation, kind, name] = lacked.split(',').collect::<Vec<_>>()[..] else { unreachable!() };
        let name = name.replace("assayline.", &format!("{user}."));
        let is_for_outsiders = operation == "Write" && !name.ends_with("runs") && !name.ends_with("materials");
        let goes_on = is_for_outsiders || operation == "DescribeConfigs";
        let cure =
            if operation == "Create" { "create it with".to_owned() } else { format!("allow the account {operation}") };
        drained.assert(i32::from(!goes_on), &cure).assert(i32::from(!goes_on), name.trim_end_matches('*'));
        if goes_on {
            assert_eq!(
                desk.sql("SELECT count(*) FROM runs"),
                [(runs.len() - 1).to_string()],
                "{operation} on {kind} {name}"
            );
        }
    }
}

#[test]
#[ignore = "needs openssl"]
fn https_reaches_a_service_or_a_bucket_only_with_a_trusted_certificate() {
    let runs = project("examples/natural-gas.jsonl");
    for request in ["POST /api/v1/runs", "HEAD /bucket/plant/"] {
        let (mut desk, address) = (Desk::new(), free_address());
        said(Command::new("openssl").args(MAKE_CERTIFICATE.split(' ')).current_dir(desk.path(""))).assert(0, "");
        // It prints what it is sent, and never answers.
        let listen = ["s_server", "-quiet", "-cert", "ca.pem", "-key", "key.pem", "-accept", &address];
        let server =
            Process::start(Command::new("openssl").args(listen).stdin(Stdio::piped()).current_dir(desk.path("")));
        eventually("the server to listen", || std::net::TcpStream::connect(&address).ok());
        let url = format!("https://{address}");
        desk.variables.extend(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"].map(|name| (name, "dummy".to_owned())));
        desk.variables.push(("AWS_ENDPOINT", url.clone()));
        let args: &[&str] = if request.starts_with("POST") {
            &["ingest", &runs, "--url", &url, "--patience", "1"]
        } else {
            &["verify", "--data", "s3://bucket/plant"]
        };
        desk.run(args).assert(1, if request.starts_with("POST") { "certificate is trusted" } else { "" });
        assert!(server.log().contains("unknown ca") && !server.log().contains(request), "{}", server.log());

        let _client = Process::start(desk.command(args).env("SSL_CERT_FILE", "ca.pem"));
        server.says(request);
    }
}

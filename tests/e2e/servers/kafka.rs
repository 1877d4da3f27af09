//! Apache Kafka: one broker for all the tests, and clusters for those that meddle.

use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;

use super::{Process, free_address, free_port, python, start_for_all_tests};
use crate::support::{Desk, lines, project, said};

const CONTROLLER: usize = 9;

fn command(port: u16, folder: &Path, properties: &[String]) -> Command {
    let mut command = Command::new(project("scripts/kafka"));
    command.arg(port.to_string()).arg(folder).args(properties);
    command
}

/// A node that is its own controller.
fn lone_node(port: u16, more_listeners: &str) -> Vec<String> {
    let controller = free_address();
    vec![
        format!("listeners=PLAINTEXT://127.0.0.1:{port},CONTROLLER://{controller}{more_listeners}"),
        format!("controller.quorum.voters=1@{controller}"),
    ]
}

static SHARED: LazyLock<(String, Process)> = LazyLock::new(|| {
    let (port, folder) = (free_port(), tempfile::tempdir().unwrap().keep());
    let process = start_for_all_tests(&command(port, &folder, &lone_node(port, "")), &folder);
    let broker = Broker::at(format!("127.0.0.1:{port}"));
    broker.admin(&["await_brokers", "1"]);
    (broker.address, process)
});

/// Where Kafka is, and the topics of one test.
#[derive(Clone)]
pub(crate) struct Broker {
    pub(crate) address: String,
    pub(crate) prefix: String,
}

impl Broker {
    pub(crate) fn shared() -> Self {
        Self::at(SHARED.0.clone())
    }

    fn at(address: String) -> Self {
        Self { address, prefix: format!("test{:08x}", rand::random::<u32>()) }
    }

    /// With the topics' usual names.
    pub(crate) fn unprefixed(self) -> Self {
        Self { prefix: "assayline".to_owned(), ..self }
    }

    pub(crate) fn flags(&self) -> [&str; 4] {
        ["--kafka", &self.address, "--topic-prefix", &self.prefix]
    }

    pub(crate) fn topic(&self, name: &str) -> String {
        format!("{}.{name}", self.prefix)
    }

    /// `kafka_admin.py` lists the actions.
    #[track_caller]
    pub(crate) fn admin(&self, action: &[&str]) -> String {
        python("tests/e2e/kafka_admin.py", &[&[self.address.as_str()], action].concat()).trim().to_owned()
    }

    /// With librdkafka, whose hash of a key is not that of the Java client.
    pub(crate) fn produce(&self, file: &str) {
        python("examples/producer.py", &[&self.address, file, &self.topic("runs")]);
    }

    pub(crate) fn produce_runs(&self, desk: &Desk, runs: impl IntoIterator<Item = Value>) {
        self.produce(desk.write_runs("sent.jsonl", runs).path("sent.jsonl").to_str().unwrap());
    }

    pub(crate) fn java_sender(&self, file: &str) -> Command {
        let mut java = Command::new("java");
        java.args(["-XX:TieredStopAtLevel=1", "-cp", &project("target/kafka/*"), &project("examples/Sender.java")]);
        java.args([&self.address, file, &self.topic("runs")]);
        java
    }

    pub(crate) fn produce_with_java(&self, file: &str) {
        said(&mut self.java_sender(file)).assert(0, "");
    }

    /// Each message's key and value.
    pub(crate) fn consume(&self, topic: &str) -> Vec<Value> {
        lines(&python("tests/e2e/outside.py", &["consume", &self.address, &self.topic(topic)]))
    }
}

/// Nodes that a test may kill, and start again on what they had stored.
pub(crate) struct Cluster {
    pub(crate) broker: Broker,
    nodes: Vec<Node>,
    _folder: tempfile::TempDir,
}

struct Node {
    id: usize,
    command: Command,
    process: Option<Process>,
}

impl Cluster {
    /// `more_listeners` starts with a comma.
    pub(crate) fn of_one(more_listeners: &str, properties: &[String]) -> Self {
        let (port, folder) = (free_port(), tempfile::tempdir().unwrap());
        let command = command(port, folder.path(), &[&lone_node(port, more_listeners), properties].concat());
        Self::start(vec![Node { id: 1, command, process: None }], &[port], folder)
    }

    /// The brokers 1, 2 and 3, with a controller apart from them.
    pub(crate) fn of_three() -> Self {
        let (folder, controller) = (tempfile::tempdir().unwrap(), free_address());
        let ports = [(); 3].map(|()| free_port());
        let node = |id: usize, role: &str, listener: String| {
            let properties = [
                format!("node.id={id}"),
                format!("process.roles={role}"),
                format!("listeners={listener}"),
                format!("controller.quorum.voters={CONTROLLER}@{controller}"),
                "offsets.topic.replication.factor=3".to_owned(),
            ];
            Node { id, command: command(0, &folder.path().join(id.to_string()), &properties), process: None }
        };
        let mut nodes = vec![node(CONTROLLER, "controller", format!("CONTROLLER://{controller}"))];
        for (id, port) in (1..).zip(ports) {
            nodes.push(node(id, "broker", format!("PLAINTEXT://127.0.0.1:{port}")));
        }
        Self::start(nodes, &ports, folder)
    }

    fn start(mut nodes: Vec<Node>, ports: &[u16], folder: tempfile::TempDir) -> Self {
        for node in &mut nodes {
            node.process = Some(Process::start(&mut node.command));
        }
        let addresses: Vec<String> = ports.iter().map(|port| format!("127.0.0.1:{port}")).collect();
        let broker = Broker::at(addresses.join(","));
        broker.admin(&["await_brokers", &ports.len().to_string()]);
        Self { broker, nodes, _folder: folder }
    }

    fn node(&mut self, id: usize) -> &mut Node {
        self.nodes.iter_mut().find(|node| node.id == id).unwrap()
    }

    /// As `kill -9`.
    pub(crate) fn kill(&mut self, id: usize) {
        self.node(id).process = None;
    }

    pub(crate) fn revive(&mut self, id: usize) {
        let node = self.node(id);
        node.process = Some(Process::start(&mut node.command));
    }

    pub(crate) fn signal(&mut self, id: usize, name: &str) {
        self.node(id).process.as_ref().unwrap().signal(name);
    }
}

/// librdkafka's own broker, which needs no Java. It can be taken down, and can't create topics when asked.
pub(crate) fn mock_kafka() -> rdkafka::mocking::MockCluster<'static, rdkafka::producer::DefaultProducerContext> {
    let cluster = rdkafka::mocking::MockCluster::new(1).unwrap();
    for topic in assayline_ingest::log::Topic::ALL {
        cluster.create_topic(&format!("assayline.{}", topic.name()), 1, 1).unwrap();
    }
    cluster
}

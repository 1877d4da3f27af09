//! Servers that a test starts on loopback, and that end with it.

mod kafka;
mod s3;

use std::fs::File;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU16, Ordering};

use serde_json::Value;

pub(crate) use self::kafka::{Broker, Cluster, mock_kafka};
pub(crate) use self::s3::S3;
use crate::support::{Desk, eventually, project, said};

pub(crate) struct Process {
    child: Child,
    log: tempfile::NamedTempFile,
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        let append = || File::options().append(true).open(log.path()).unwrap();
        Self {
            child: command
                .stdout(append())
                .stderr(append())
                .spawn()
                .unwrap_or_else(|error| panic!("{command:?}: {error}; run scripts/test")),
            log,
        }
    }

    pub(crate) fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.log.path()).unwrap()).into_owned()
    }

    #[track_caller]
    pub(crate) fn says(&self, words: &str) {
        eventually(words, || self.log().contains(words).then_some(()));
    }

    pub(crate) fn signal(&self, name: &str) {
        assert!(Command::new("sh").args(["-c", &format!("kill -{name} {}", self.id())]).status().unwrap().success());
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// Waits for it to fail with these words.
    #[track_caller]
    pub(crate) fn fails_with(&mut self, words: &str) {
        assert_eq!(self.exit_code(), Some(1));
        assert!(self.log().lines().last().is_some_and(|last| last.contains(words)), "wanted {words:?}");
    }

    pub(crate) fn exit_code(&mut self) -> Option<i32> {
        eventually("the process to end", || self.child.try_wait().unwrap()).code()
    }
}

/// Dropping a process kills it as `kill -9` does.
impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}

/// The port is below those that the system hands out, so that no client takes it while its server starts or is down.
fn free_port() -> u16 {
    static NEXT: LazyLock<AtomicU16> = LazyLock::new(|| AtomicU16::new(rand::random_range(20_000..30_000)));
    loop {
        let port = NEXT.fetch_add(1, Ordering::Relaxed);
        if TcpListener::bind(("127.0.0.1", port)).is_ok() {
            return port;
        }
    }
}

pub(crate) fn free_address() -> String {
    format!("127.0.0.1:{}", free_port())
}

pub(crate) fn client() -> reqwest::blocking::Client {
    reqwest::blocking::Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .timeout(None)
        .build()
        .unwrap()
}

/// A running `serve` or `demo`.
pub(crate) struct Service {
    pub(crate) process: Process,
    pub(crate) url: String,
}

impl Service {
    pub(crate) fn start(desk: &Desk, args: &[&str]) -> Self {
        Self::of(Process::start(&mut desk.command(&[args, &["--listen", "127.0.0.1:0"]].concat())))
    }

    pub(crate) fn of(process: Process) -> Self {
        let url = eventually("the service to listen", || {
            Some(process.log().split_once("listening on ")?.1.split_once('\n')?.0.to_owned())
        });
        Self { process, url }
    }

    pub(crate) fn ready(desk: &Desk, args: &[&str]) -> Self {
        let service = Self::start(desk, &[&["serve"], args].concat());
        service.is(200);
        service
    }

    /// Waits until `/readyz` answers so.
    #[track_caller]
    pub(crate) fn is(&self, status: u16) {
        eventually(&format!("/readyz to answer {status}"), || (self.get("/readyz").0 == status).then_some(()));
    }

    /// Waits until `/readyz` gives this reason.
    #[track_caller]
    pub(crate) fn is_held_up_by(&self, words: &str) {
        eventually(words, || {
            let (status, body) = self.get("/readyz");
            (status == 503 && body.contains(words)).then_some(())
        });
    }

    pub(crate) fn get(&self, path: &str) -> (u16, String) {
        let response = client().get(format!("{}{path}", self.url)).send().unwrap();
        (response.status().as_u16(), response.text().unwrap())
    }

    #[track_caller]
    pub(crate) fn json(&self, path: &str) -> Value {
        let (status, body) = self.get(path);
        assert_eq!(status, 200, "{path}: {body}");
        serde_json::from_str(&body).unwrap()
    }

    pub(crate) fn post(&self, path: &str, body: impl Into<reqwest::blocking::Body>) -> (u16, Value) {
        let response = client().post(format!("{}{path}", self.url)).body(body).send().unwrap();
        (response.status().as_u16(), serde_json::from_str(&response.text().unwrap()).unwrap())
    }

    /// The sum of the series that start so.
    pub(crate) fn metric(&self, start: &str) -> f64 {
        self.get("/metrics")
            .1
            .lines()
            .filter(|line| line.starts_with(start))
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .sum()
    }

    #[track_caller]
    pub(crate) fn reaches(&self, metric: &str, minimum: usize) {
        eventually(metric, || (self.metric(metric) >= minimum as f64).then_some(()));
    }

    /// Stops it with Ctrl-C, and expects a clean exit.
    #[track_caller]
    pub(crate) fn stop(mut self) {
        self.process.signal("INT");
        assert_eq!(self.process.exit_code(), Some(0));
    }
}

/// A program that `scripts/test` installs.
pub(crate) fn tool(name: &str) -> PathBuf {
    PathBuf::from(project("target/tools/bin")).join(name)
}

pub(crate) fn conda_tool(name: &str) -> PathBuf {
    PathBuf::from(project("target/conda/bin")).join(name)
}

#[track_caller]
pub(crate) fn python(script: &str, args: &[&str]) -> String {
    let said = said(Command::new(tool("python")).arg(project(script)).args(args));
    assert_eq!(said.code, 0, "{}", said.err);
    said.out
}

/// For a server that takes seconds to start, and so serves all the tests. It ends with them, however they end.
fn start_for_all_tests(command: &Command, folder: &Path) -> Process {
    let script = r#"folder=$1; shift; "$@" & read -r _; kill -9 $!; wait; rm -rf "$folder""#;
    let mut shell = Command::new("sh");
    shell.args(["-c", script, "sh"]).arg(folder).arg(command.get_program()).args(command.get_args());
    Process::start(shell.stdin(Stdio::piped()))
}

/// Reads the history with pyarrow all the time, as an outsider may.
pub(crate) struct Watcher(Process);

impl Watcher {
    pub(crate) fn start(desk: &Desk) -> Self {
        let mut command = Command::new(tool("python"));
        command
            .args([&project("tests/e2e/outside.py"), "watch"])
            .envs(desk.variables.clone())
            .current_dir(desk.path(""));
        let process = Process::start(&mut command);
        process.says("watching");
        Self(process)
    }

    /// It never saw a partial file, a file vanish or a row twice, and in the end it saw so many runs.
    #[track_caller]
    pub(crate) fn saw(mut self, runs: usize) {
        self.0.signal("TERM");
        assert_eq!(self.0.exit_code(), Some(0));
        assert_eq!(self.0.log().lines().last(), Some(&*format!("{runs} runs")));
    }
}

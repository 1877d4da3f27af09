//! Running the binary, and reading what it says.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

pub(crate) fn project(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

/// The one that cargo built, unless `TEST_BINARY` names another.
pub(crate) fn binary() -> PathBuf {
    std::env::var_os("TEST_BINARY").unwrap_or_else(|| env!("CARGO_BIN_EXE_assayline").into()).into()
}

pub(crate) fn copy_folder(from: &Path, to: &Path) {
    assert!(Command::new("cp").arg("-R").args([from, to]).status().unwrap().success());
}

/// A file or folder of the reference data that lies beside the checkout. The test fails without it.
#[track_caller]
pub(crate) fn shared(path: &str) -> String {
    let full_path = project(&format!("../shared/{path}"));
    assert!(Path::new(&full_path).exists(), "this test needs ../shared/{path}");
    full_path
}

/// A temporary working folder in which a test runs the binary. The data folder is the default one inside it.
pub(crate) struct Desk {
    folder: tempfile::TempDir,
    /// Environment variables, which every command gets.
    pub(crate) variables: Vec<(&'static str, String)>,
}

/// The exit code, standard output and standard error of a command that has ended.
#[derive(Debug)]
pub(crate) struct Said {
    pub(crate) code: i32,
    pub(crate) out: String,
    pub(crate) err: String,
}

impl Desk {
    pub(crate) fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), variables: vec![("USER", "li".to_owned())] }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    pub(crate) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub(crate) fn write_runs(&self, name: &str, runs: impl IntoIterator<Item = Value>) -> &Self {
        self.write(name, runs.into_iter().map(|run| format!("{run}\n")).collect::<String>())
    }

    pub(crate) fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(binary());
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("ASSAYLINE_")) {
            command.env_remove(name);
        }
        command.args(args).envs(self.variables.iter().cloned()).current_dir(self.folder.path()).stdin(Stdio::null());
        command
    }

    pub(crate) fn run(&self, args: &[&str]) -> Said {
        said(&mut self.command(args))
    }

    /// What a command prints that must succeed.
    #[track_caller]
    pub(crate) fn ok(&self, args: &[&str]) -> String {
        let said = self.run(args);
        assert_eq!(said.code, 0, "{args:?}: {}", said.err);
        said.out
    }

    #[track_caller]
    pub(crate) fn json(&self, args: &[&str]) -> Value {
        serde_json::from_str(&self.ok(&[args, &["--format", "json"]].concat())).unwrap()
    }

    /// The rows of a query, as CSV without its header.
    #[track_caller]
    pub(crate) fn sql(&self, sql: &str) -> Vec<String> {
        self.ok(&["query", sql, "--format", "csv"]).lines().skip(1).map(str::to_owned).collect()
    }

    /// Sends a file through the embedded log into the history.
    #[track_caller]
    pub(crate) fn store(&self, file: &str) {
        self.ok(&["ingest", file]);
        self.ok(&["serve", "--drain"]);
    }
}

pub(crate) fn said(command: &mut Command) -> Said {
    let output = command.output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Said { code: output.status.code().unwrap_or(-1), out, err }
}

impl Said {
    #[track_caller]
    pub(crate) fn assert(&self, code: i32, complaint: &str) -> &Self {
        assert!(self.code == code && self.err.contains(complaint), "wanted {code} and {complaint:?}: {self:#?}");
        self
    }
}

pub(crate) fn lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub(crate) fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

pub(crate) fn codes(result: &Value) -> Vec<&str> {
    items(&result["findings"]).iter().map(|finding| finding["code"].as_str().unwrap()).collect()
}

/// A natural-gas run some minutes into March 2026, with `fields` on top.
pub(crate) fn run_at(minutes: i64, fields: Value) -> Value {
    let time = "2026-03-01T00:00:00Z".parse::<jiff::Timestamp>().unwrap() + jiff::SignedDuration::from_mins(minutes);
    let mut run = json!({ "id": format!("m{minutes}"), "time": time.to_string(), "lab": "north", "instrument": "gc-1", "method": "gb-t-13610" });
    run.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    run
}

#[track_caller]
pub(crate) fn near(found: &Value, expected: f64, relative: f64, what: impl std::fmt::Display) {
    assert!(
        found.as_f64().is_some_and(|found| (found - expected).abs() <= relative * expected.abs()),
        "{what}: {found} is not {expected}"
    );
}

/// Polls until `probe` gives something, and fails after two minutes.
#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(120);
    loop {
        match probe() {
            Some(found) => return found,
            None => assert!(Instant::now() < deadline, "waited in vain for {what}"),
        }
        std::thread::sleep(Duration::from_millis(50));
    }
}

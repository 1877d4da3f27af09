//! SeaweedFS, as the data folder of a desk.

use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use super::{Process, client, conda_tool, free_address, free_port, start_for_all_tests, tool};
use crate::support::{Desk, eventually, project};

/// Its address. It has the bucket `plant`.
static SEAWEED: LazyLock<(String, Process)> = LazyLock::new(|| {
    let (folder, port) = (tempfile::tempdir().unwrap().keep(), free_port());
    let mut weed = Command::new(conda_tool("weed"));
    weed.args(["server", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-s3", "-s3.ip.bind=127.0.0.1", "-s3.port.iceberg=0"]);
    weed.args(["-master.telemetry=false", "-master.volumeSizeLimitMB=64", "-volume.max=100", "-volume.minFreeSpace=0"]);
    // With no identities it takes any key, and an unsigned request may make the bucket.
    weed.arg("-s3.iam=false");
    weed.args([format!("-dir={}", folder.display()), format!("-s3.port={port}")]);
    for flag in ["master.port", "volume.port", "filer.port"] {
        weed.args([format!("-{flag}={}", free_port()), format!("-{flag}.grpc={}", free_port())]);
    }
    weed.arg(format!("-s3.port.grpc={}", free_port()));
    let process = start_for_all_tests(&weed, &folder);
    let put = |path: &str| client().put(format!("http://127.0.0.1:{port}/{path}")).send().ok()?.error_for_status().ok();
    eventually("SeaweedFS to make a bucket", || put("plant"));
    eventually("SeaweedFS to take a file", || put("plant/first"));
    (format!("127.0.0.1:{port}"), process)
});

pub(crate) struct S3 {
    _proxy: Process,
    mood: PathBuf,
}

impl S3 {
    pub(crate) fn start(desk: &mut Desk) -> Self {
        let (address, mood) = (free_address(), desk.write("mood", "").path("mood"));
        let proxy = Process::start(
            Command::new(tool("python")).args([&project("tests/e2e/s3.py"), &address, &SEAWEED.0]).arg(&mood),
        );
        proxy.says("ready");
        let variables = [
            ("ASSAYLINE_DATA", &*format!("s3://plant/{:08x}/天然气 history", rand::random::<u32>())),
            ("AWS_ENDPOINT_URL", &format!("http://{address}")),
            ("AWS_ALLOW_HTTP", "true"),
            ("AWS_ACCESS_KEY_ID", "dummy"),
            ("AWS_SECRET_ACCESS_KEY", "dummy"),
            ("AWS_DEFAULT_REGION", "us-east-1"),
            ("AWS_EC2_METADATA_DISABLED", "true"),
            ("NO_PROXY", "127.0.0.1"),
        ]
        .map(|(name, value)| (name, value.to_owned()));
        desk.variables.extend(variables);
        Self { _proxy: proxy, mood }
    }

    /// The kind of each request since the last call, and how many bytes its answer had.
    pub(crate) fn take_requests(&self) -> Vec<(String, usize)> {
        let path = self.mood.with_file_name("requests");
        let noted = std::fs::read_to_string(&path).unwrap_or_default();
        std::fs::write(path, "").unwrap();
        let request = |line: &str| {
            let words: Vec<&str> = line.split(' ').collect();
            (words[0].to_owned(), words[1].parse().unwrap())
        };
        noted.lines().map(request).collect()
    }

    /// `s3.py` lists the moods.
    pub(crate) fn turn(&self, mood: &str) {
        std::fs::write(&self.mood, mood).unwrap();
    }
}

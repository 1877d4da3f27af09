//! `assayline ingest`

use std::path::PathBuf;
use std::time::Duration;

use assayline_engine::failure::{Failure, Result};
use assayline_engine::reading::{Refusals, on_one_line};
use assayline_engine::storage::{PUBLISH_TIMEOUT, Storage, admit, keyed, retry};
use assayline_ingest::log::{Log, Outgoing, Publisher, Topic};
use assayline_schemas::wording::counted;
use clap::parser::ValueSource;
use serde::Deserialize;

use crate::ending::Ending;
use crate::flags::{DataArg, LogArgs, MethodsArg, ReadArgs};
use crate::output::say;

const BYTES_A_BATCH: usize = 4 << 20;
/// Below the number of refusals that the service names in one answer.
const RUNS_A_BATCH: usize = 5_000;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Files of runs; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    data: DataArg,
    #[command(flatten)]
    log: LogArgs,
    /// Send to a running service, such as http://127.0.0.1:8470
    #[arg(long)]
    url: Option<String>,
    /// For --url, if the service has tokens. Better kept in ASSAYLINE_TOKEN, or given as file:PATH
    #[arg(long)]
    token: Option<String>,
    #[command(flatten)]
    methods: MethodsArg,
    #[command(flatten)]
    read: ReadArgs,
}

impl Args {
    /// A flag for one destination overrules a setting for another.
    pub(crate) fn keep_strongest_destination(&mut self, source: impl Fn(&str) -> Option<ValueSource>) {
        let strongest = ["data", "kafka", "url"].into_iter().map(&source).max().flatten();
        self.url.take_if(|_| source("url") < strongest);
        self.log.kafka.take_if(|_| source("kafka") < strongest);
    }
}

enum Destination {
    Log(Box<dyn Publisher>),
    Service(reqwest::blocking::Client, reqwest::Url),
}

/// The runs that are read and not sent yet.
struct Sender<'a> {
    args: &'a Args,
    /// Opened for the first run, so that a file with none makes no data folder.
    destination: Option<Destination>,
    messages: Vec<Outgoing>,
    places: Vec<String>,
    bytes: usize,
    sent: usize,
    refusals: Refusals,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let library = args.methods.load()?;
    let mut reader = args.read.reader();
    let mut sender = Sender {
        args,
        destination: None,
        messages: Vec::new(),
        places: Vec::new(),
        bytes: 0,
        sent: 0,
        refusals: Refusals::new(Some(crate::output::CONSOLE)),
    };
    let outcome = reader.runs(&args.files, |read| {
        // Over HTTP the service judges, with its own methods.
        if let (None, Err(refusal)) = (&args.url, admit(&read.run, &library, jiff::Timestamp::now())) {
            return Ok(Err(refusal));
        }
        sender.bytes += read.json.len();
        sender.messages.push(keyed(Topic::Runs, &read.run.lab, &read.run.instrument, std::mem::take(&mut read.json)));
        sender.places.push(std::mem::take(&mut read.place));
        if sender.bytes >= BYTES_A_BATCH || sender.messages.len() >= RUNS_A_BATCH {
            sender.flush().map(Ok)
        } else {
            Ok(Ok(()))
        }
    });
    let outcome = outcome.and_then(|()| sender.flush());
    let refused = reader.refusals.count + sender.refusals.count;
    say(format_args!("{} sent, {refused} refused", counted(sender.sent, "run")));
    outcome
        .map_err(|cause| Failure::Failed(format!("{cause}. Then send the same files again: no run is stored twice")))?;
    Ok(Ending::of(refused, false))
}

impl Sender<'_> {
    fn flush(&mut self) -> Result<()> {
        if self.messages.is_empty() {
            return Ok(());
        }
        let refused = retry(self.args.log.settings().timeout, crate::output::warn, || {
            let destination = match self.destination.take() {
                Some(destination) => destination,
                None => connect(self.args)?,
            };
            match self.destination.insert(destination) {
                Destination::Log(publisher) => {
                    Ok(publisher.publish(&self.messages, PUBLISH_TIMEOUT).map(|_| Vec::new())?)
                }
                Destination::Service(client, url) => post(client, url, &mut self.messages),
            }
        })?;
        self.sent += self.messages.len().saturating_sub(refused.len());
        for Named { place, message } in refused {
            let line = place.rsplit(' ').next().and_then(|line| line.parse::<usize>().ok()?.checked_sub(1));
            self.refusals
                .add(format_args!("{}: {message}", line.and_then(|line| self.places.get(line)).unwrap_or(&place)));
        }
        (self.messages, self.places, self.bytes) = Default::default();
        Ok(())
    }
}

fn connect(args: &Args) -> Result<Destination> {
    match (&args.url, &args.log.kafka) {
        (Some(base), _) => {
            let url = format!("{}/api/v1/runs", base.trim_end_matches('/').trim_end_matches("/api/v1/runs"));
            let url = reqwest::Url::parse(&url).ok().filter(|url| url.scheme().starts_with("http"));
            let url = url.ok_or_else(|| Failure::Usage("--url: write it like http://127.0.0.1:8470".to_owned()))?;
            let mut headers = reqwest::header::HeaderMap::new();
            if let Some(token) = &args.token {
                let bearer = format!("Bearer {}", assayline_engine::storage::secret("--token", token)?.trim()).parse();
                headers.insert(
                    "authorization",
                    bearer.map_err(|_| Failure::usage("--token: give it as `token create` printed it"))?,
                );
            }
            let client =
                reqwest::blocking::Client::builder().default_headers(headers).timeout(Duration::from_secs(120));
            let is_local = matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"));
            Ok(Destination::Service(
                if is_local { client.no_proxy() } else { client }.build().map_err(Failure::failed)?,
                url,
            ))
        }
        (None, Some(brokers)) => {
            let log = args.log.settings().kafka_log(brokers)?;
            log.ensure_topic(Topic::Runs, args.log.partitions.unwrap_or(1))?;
            Ok(Destination::Log(log.publisher()?))
        }
        (None, None) => {
            let storage = Storage::open(&args.data.data, &args.log.settings())?;
            storage.check_topic(Topic::Runs)?;
            Ok(Destination::Log(storage.log.publisher()?))
        }
    }
}

#[derive(Deserialize)]
struct Named {
    place: String,
    message: String,
}

/// Returns what the service refused.
fn post(client: &reqwest::blocking::Client, url: &reqwest::Url, messages: &mut [Outgoing]) -> Result<Vec<Named>> {
    #[derive(Default, Deserialize)]
    struct Receipt {
        refusals: Option<Vec<Named>>,
        error: Option<String>,
    }
    let mut body = Vec::new();
    for Outgoing { message, .. } in messages {
        on_one_line(&mut message.payload);
        body.extend(message.payload.iter().chain(b"\n"));
    }
    let place = url.origin().ascii_serialization();
    let away = |_| {
        Failure::Transient(format!(
            "{place} does not answer; check that `assayline serve` is up and that --url names it"
        ))
    };
    let response =
        client.post(url.clone()).header("content-type", "application/jsonl").body(body).send().map_err(away)?;
    let status = response.status();
    let receipt: Receipt = serde_json::from_slice(&response.bytes().map_err(away)?).unwrap_or_default();
    let cause = format!(
        "{place} answered {status}: {}",
        receipt.error.as_deref().unwrap_or("check that --url names assayline")
    );
    receipt.refusals.ok_or(if status.is_server_error() { Failure::Transient(cause) } else { Failure::Failed(cause) })
}

//! `assayline ingest`

use std::path::PathBuf;
use std::time::Duration;

use assayline_engine::failure::{Failure, Result};
use assayline_engine::reading::{Refusals, on_one_line};
use assayline_engine::storage::{PUBLISH_TIMEOUT, Storage, admit, keyed, retry, secret};
use assayline_ingest::log::{Log, Outgoing, Publisher, Topic};
use assayline_schemas::wording::counted;
use clap::parser::ValueSource;
use reqwest::Url;
use reqwest::blocking::Client;
use reqwest::header::HeaderMap;
use serde::Deserialize;

use crate::ending::Ending;
use crate::flags::{DataArg, LogArgs, MethodsArg, ReadArgs};
use crate::output::{CONSOLE, say, warn};

const MAX_BATCH_BYTES: usize = 4 << 20;
/// Below the number of refusals that the service names in one answer.
const MAX_BATCH_RUNS: usize = 5_000;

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
    /// Whether --data was typed, and is not only a setting or the default.
    #[arg(skip)]
    is_data_typed: bool,
}

impl Args {
    /// A flag for one destination overrules a setting for another.
    pub(crate) fn keep_strongest_destination(&mut self, source: impl Fn(&str) -> Option<ValueSource>) {
        let strongest = ["data", "kafka", "url"].into_iter().map(&source).max().flatten();
        self.is_data_typed = source("data") == Some(ValueSource::CommandLine);
        if source("url") < strongest {
            self.url = None;
        }
        if source("kafka") < strongest {
            self.log.kafka = None;
        }
    }
}

enum Destination {
    Log(Box<dyn Publisher>),
    Service(Client, Url),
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
        refusals: Refusals::new(Some(CONSOLE)),
    };
    let outcome = reader.runs(&args.files, |read| {
        // Over HTTP the service judges, with its own methods.
        if args.url.is_none()
            && let Err(refusal) = admit(&read.run, &library, jiff::Timestamp::now())
        {
            return Ok(Err(refusal));
        }
        sender.bytes += read.json.len();
        sender.messages.push(keyed(Topic::Runs, &read.run.lab, &read.run.instrument, std::mem::take(&mut read.json)));
        sender.places.push(std::mem::take(&mut read.place));
        if sender.bytes >= MAX_BATCH_BYTES || sender.messages.len() >= MAX_BATCH_RUNS {
            sender.flush()?;
        }
        Ok(Ok(()))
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
        let refused = retry(self.args.log.settings().timeout, warn, || {
            let destination = match self.destination.take() {
                Some(destination) => destination,
                None => connect(self.args)?,
            };
            match self.destination.insert(destination) {
                Destination::Log(publisher) => {
                    publisher.publish(&self.messages, PUBLISH_TIMEOUT)?;
                    Ok(Vec::new())
                }
                Destination::Service(client, url) => post(client, url, &mut self.messages),
            }
        })?;
        self.sent += self.messages.len().saturating_sub(refused.len());
        for RefusedRun { place, message } in refused {
            // The service names a line of the request, which stands for a place in the user's files.
            let line = place.rsplit(' ').next().and_then(|line| line.parse::<usize>().ok()?.checked_sub(1));
            self.refusals
                .add(format_args!("{}: {message}", line.and_then(|line| self.places.get(line)).unwrap_or(&place)));
        }
        self.messages.clear();
        self.places.clear();
        self.bytes = 0;
        Ok(())
    }
}

fn connect(args: &Args) -> Result<Destination> {
    match (&args.url, &args.log.kafka) {
        (Some(base), _) => connect_to_service(base, args.token.as_deref()),
        (None, Some(brokers)) => connect_to_kafka(args, brokers),
        (None, None) => {
            let storage = Storage::open(&args.data.data, &args.log.settings())?;
            storage.check_topic(Topic::Runs)?;
            Ok(Destination::Log(storage.log.publisher()?))
        }
    }
}

/// A sender needs no data folder. But where there is one, it shows whether the runs go where they are awaited.
fn connect_to_kafka(args: &Args, brokers: &str) -> Result<Destination> {
    let settings = args.log.settings();
    let data = &args.data.data;
    if args.is_data_typed {
        settings.check_reaches(data)?;
    } else if !data.contains("://")
        && let Err(mismatch) = settings.check_reaches(data)
    {
        warn(&format!("these runs may not be for the data folder here: {mismatch}"));
    }

    let log = settings.kafka_log(brokers)?;
    let is_new = log.lacks_topic(Topic::Runs)?;
    log.ensure_topic(Topic::Runs, args.log.partitions.unwrap_or(1))?;
    if is_new {
        let prefix = &settings.topic_prefix;
        warn(&format!(
            "there was no topic {prefix}.runs, so it was made; if a service awaits these runs, check --topic-prefix"
        ));
    }
    Ok(Destination::Log(log.publisher()?))
}

fn connect_to_service(base: &str, token: Option<&str>) -> Result<Destination> {
    let url = format!("{}/api/v1/runs", base.trim_end_matches('/').trim_end_matches("/api/v1/runs"));
    let url = match Url::parse(&url) {
        Ok(url) if url.scheme().starts_with("http") => url,
        _ => return Err(Failure::usage("--url: write it like http://127.0.0.1:8470")),
    };
    let mut headers = HeaderMap::new();
    if let Some(token) = token {
        let bearer = format!("Bearer {}", secret("--token", token)?.trim()).parse();
        let bearer = bearer.map_err(|_| Failure::usage("--token: give it as `token create` printed it"))?;
        headers.insert("authorization", bearer);
    }
    let mut builder = Client::builder().default_headers(headers).timeout(Duration::from_secs(120));
    let is_local = matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"));
    if is_local {
        builder = builder.no_proxy();
    }
    Ok(Destination::Service(builder.build().map_err(Failure::failed)?, url))
}

#[derive(Deserialize)]
struct RefusedRun {
    place: String,
    message: String,
}

/// Returns what the service refused.
fn post(client: &Client, url: &Url, messages: &mut [Outgoing]) -> Result<Vec<RefusedRun>> {
    #[derive(Default, Deserialize)]
    struct Receipt {
        refusals: Option<Vec<RefusedRun>>,
        error: Option<String>,
    }
    let mut body = Vec::new();
    for Outgoing { message, .. } in messages {
        on_one_line(&mut message.payload);
        body.extend(message.payload.iter().chain(b"\n"));
    }
    let place = url.origin().ascii_serialization();
    let about_tls = if url.scheme() == "https" { ", and that its certificate is trusted" } else { "" };
    let unreachable = |_| {
        Failure::Transient(format!(
            "{place} does not answer; check that `assayline serve` is up and that --url names it{about_tls}"
        ))
    };
    let response =
        client.post(url.clone()).header("content-type", "application/jsonl").body(body).send().map_err(unreachable)?;
    let status = response.status();
    let receipt: Receipt = serde_json::from_slice(&response.bytes().map_err(unreachable)?).unwrap_or_default();
    let cause = format!(
        "{place} answered {status}: {}",
        receipt.error.as_deref().unwrap_or("check that --url names assayline")
    );
    receipt.refusals.ok_or(if status.is_server_error() { Failure::Transient(cause) } else { Failure::Failed(cause) })
}

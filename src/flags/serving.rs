//! Where the service keeps its data, which log it follows, where it listens and what it fetches.

use std::path::PathBuf;
use std::time::Duration;

use assayline_engine::failure::{Failure, Result};
use assayline_engine::reading::ReadSettings;
use assayline_engine::sources::{self, Source};
use assayline_engine::storage::{DEFAULT_DATA, DEFAULT_SEAL_SECONDS, LogSettings};
use assayline_schemas::method::Library;
use assayline_study::streams::GasDay;
use assayline_web::ListenSettings;

use crate::settings::Sections;

#[derive(Debug, Clone, clap::Args)]
pub(crate) struct DataArg {
    /// The data folder, or s3://bucket/prefix
    #[arg(long, value_name = "DIR", default_value = DEFAULT_DATA)]
    pub(crate) data: String,
}

#[derive(Debug, Clone, Copy, clap::Args)]
pub(crate) struct GasDayArg {
    /// When the gas day begins, by the clocks of --timezone
    #[arg(long, value_name = "HH:MM", default_value = "00:00")]
    pub(crate) gas_day: GasDay,
}

#[derive(Debug, Clone, clap::Args)]
pub(crate) struct LogArgs {
    /// Kafka's brokers; without them, the data folder's embedded log serves
    #[arg(long, value_name = "HOST:PORT")]
    pub(crate) kafka: Option<String>,
    /// What the topics' names start with
    #[arg(long, default_value = "assayline")]
    pub(crate) topic_prefix: String,
    /// Any of librdkafka's properties. The value may be file:PATH or env:NAME; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    pub(crate) kafka_property: Vec<String>,
    /// For a new data folder or topic: how many workers can share the runs [default: 1]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=1024))]
    pub(crate) partitions: Option<u32>,
    /// How many seconds `ingest` and `--drain` wait for a broker or a store that is away
    #[arg(long, value_name = "SECONDS", default_value_t = 30)]
    pub(crate) patience: u32,
    /// How long the embedded log keeps what is safe in the history
    #[arg(long, value_name = "DAYS", default_value_t = 7)]
    pub(crate) log_days: u16,
}

impl LogArgs {
    pub(crate) fn settings(&self) -> LogSettings {
        let Self { kafka, topic_prefix, kafka_property, partitions, patience, log_days } = self.clone();
        LogSettings {
            kafka,
            topic_prefix,
            kafka_property,
            partitions,
            timeout: Duration::from_secs(patience.into()),
            log_days,
            seal_after: Duration::from_secs(DEFAULT_SEAL_SECONDS.into()),
        }
    }
}

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Serving HTTP")]
pub(crate) struct ListenArgs {
    /// Where to serve. Anywhere but on loopback needs tokens, or --open
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8470")]
    listen: String,
    /// Let anybody who can reach the address do anything, while the data folder has no tokens
    #[arg(long)]
    open: bool,
    /// A name by which the service is reached, beside localhost and its address; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    allow_host: Vec<String>,
}

impl ListenArgs {
    pub(crate) fn settings(&self) -> ListenSettings {
        let Self { listen, open, allow_host } = self.clone();
        ListenSettings { listen, open, allow_host }
    }
}

#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Fetching runs")]
pub(crate) struct SourceArgs {
    /// Take the files that appear in this folder; may be repeated
    #[arg(long, value_name = "DIR")]
    watch: Vec<PathBuf>,
    /// A file is whole when it has not changed for this long
    #[arg(long, value_name = "SECONDS", default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    settle: u16,
    /// Poll the analyser that this register map describes; may be repeated
    #[arg(long, value_name = "MAP.toml")]
    pub(crate) modbus: Vec<PathBuf>,
}

impl SourceArgs {
    /// With the folders of the settings file.
    pub(crate) fn sources(
        &self,
        sections: &Sections,
        reading: &ReadSettings,
        library: &Library,
    ) -> Result<Vec<Source>> {
        let quiet_for = Duration::from_secs(self.settle.into());
        let mut feeds = Vec::new();
        for path in &self.watch {
            feeds.push(sources::watched_folder(path.clone(), reading, quiet_for)?);
        }
        for (path, pairs) in &sections.folders {
            let in_section =
                |fault| Failure::Usage(format!("the folder {}: {fault}; correct its section", path.display()));
            let reading = reading.overruled_by(pairs).map_err(in_section)?;
            feeds.push(sources::watched_folder(path.clone(), &reading, quiet_for)?);
        }
        for map in &self.modbus {
            feeds.push(sources::modbus_device(map, library)?);
        }
        Ok(feeds)
    }
}

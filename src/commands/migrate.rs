//! `assayline migrate`

use std::time::Duration;

use assayline_engine::failure::Result;
use assayline_engine::service::migration::{self, Request};
use assayline_engine::storage::LogSettings;
use assayline_reports::{Sheet, row};

use super::recover::say_what_to_send;
use super::signing::SignatureArgs;
use crate::ending::Ending;
use crate::flags::DataArg;
use crate::output::{FormatArg, print_sheet, say, warn};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    data: DataArg,
    /// The new data folder, or s3://bucket/prefix. It must be empty or missing
    #[arg(long, value_name = "DIR")]
    to: String,
    /// The new folder's brokers; without them, it gets an embedded log
    #[arg(long, value_name = "HOST:PORT")]
    kafka: Option<String>,
    /// What the names of the new folder's topics start with [default: the old folder's, or assayline]
    #[arg(long)]
    topic_prefix: Option<String>,
    /// Any of librdkafka's properties. The value may be file:PATH or env:NAME; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    kafka_property: Vec<String>,
    /// How many workers can share the new folder's runs [default: as its topic has, or as the old folder]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=1024))]
    partitions: Option<u32>,
    /// The old folder's brokers, if they are not those of --kafka
    #[arg(long, value_name = "HOST:PORT")]
    from_kafka: Option<String>,
    /// The properties for the old folder's brokers, if they are not those of --kafka-property; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    from_kafka_property: Vec<String>,
    /// If the old log has lost messages, record the gap and go on. It needs --why
    #[arg(long)]
    accept_loss: bool,
    /// How many seconds to wait for a broker that is away
    #[arg(long, value_name = "SECONDS", default_value_t = 30)]
    patience: u32,
    #[command(flatten)]
    signature: SignatureArgs,
    #[command(flatten)]
    format: FormatArg,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let log = LogSettings {
        kafka: args.kafka.clone(),
        topic_prefix: args.topic_prefix.clone().unwrap_or_else(|| "assayline".to_owned()),
        kafka_property: args.kafka_property.clone(),
        partitions: args.partitions,
        timeout: Duration::from_secs(args.patience.into()),
        ..LogSettings::default()
    };
    let request = Request {
        data: args.data.data.clone(),
        to: args.to.clone(),
        log,
        is_prefix_given: args.topic_prefix.is_some(),
        from_kafka: args.from_kafka.clone(),
        from_kafka_property: args.from_kafka_property.clone(),
        accepts_loss: args.accept_loss,
        by: if args.accept_loss { args.signature.sign()? } else { args.signature.sign_or("migrated")? },
    };
    let migration = migration::migrate(&request, |message| say(message))?;
    for loss in &migration.losses {
        warn(&format!("a gap is recorded in {loss}"));
    }
    say_what_to_send(&migration.losses);
    say(format_args!(
        "{} is whole, and was checked against {}. Serve it, and send nothing more to the old folder.",
        args.to, args.data.data
    ));
    let rows = migration.carried.iter().map(|(part, count)| row![part, count]);
    print_sheet(args.format.format, Sheet::new("carried", ["part", "carried"]).with(rows))?;
    Ok(Ending::Done)
}

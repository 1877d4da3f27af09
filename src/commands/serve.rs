//! `assayline serve`

use std::time::Duration;

use assayline_engine::failure::Result;
use assayline_engine::service::Service;
use assayline_engine::storage::{DEFAULT_SEAL_SECONDS, LogSettings};

use crate::ending::Ending;
use crate::flags::{DataArg, ListenArgs, LogArgs, MethodsArg, ReadArgs, SourceArgs};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    data: DataArg,
    #[command(flatten)]
    log: LogArgs,
    /// Work off what is waiting, seal the history and exit, without HTTP
    #[arg(long)]
    drain: bool,
    /// How soon a stored run reaches the Parquet files that other programs read
    #[arg(long, value_name = "SECONDS", default_value_t = DEFAULT_SEAL_SECONDS, value_parser = clap::value_parser!(u32).range(1..))]
    seal_after: u32,
    #[command(flatten)]
    methods: MethodsArg,
    #[command(flatten)]
    listen: ListenArgs,
    #[command(flatten)]
    sources: SourceArgs,
    #[command(flatten)]
    read: ReadArgs,
}

pub(crate) fn run(args: Args) -> Result<Ending> {
    let library = args.methods.load()?;
    let reading = args.read.settings();
    let sources = args.sources.sources(&reading, &library)?;
    let service = Service::new(library, reading, sources)?;
    let log = LogSettings { seal_after: Duration::from_secs(args.seal_after.into()), ..args.log.settings() };
    if args.drain {
        service.drain(&args.data.data, &log)?;
    } else {
        assayline_web::listen(&service, &args.data.data, &args.listen.settings())?;
        service.follow(&args.data.data, &log)?;
    }
    Ok(Ending::Done)
}

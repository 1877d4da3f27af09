//! `assayline serve`

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use assayline_engine::failure::{Failure, Result};
use assayline_engine::service::{Hangups, Service, Settings};
use assayline_engine::storage::{DEFAULT_SEAL_SECONDS, LogSettings};
use assayline_engine::{methods, specifications, streams};
use clap::FromArgMatches;

use crate::ending::Ending;
use crate::flags::{DataArg, GasDayArg, ListenArgs, LogArgs, MethodsArg, ReadArgs, SourceArgs};
use crate::settings::{self, Sections};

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
    gas_day: GasDayArg,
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
    let hangups = Hangups::catch()?;
    let reads_stdin = args.methods.methods.iter().chain(&args.sources.modbus).any(|path| path == Path::new("-"));
    let read_again = move |in_force: &Settings| {
        if reads_stdin {
            return Err(Failure::usage("-: standard input can't be read again; restart with a file in its place"));
        }
        gather(&settings::read_again(in_force)?)
    };
    let service = Service::new(gather(settings::sections())?, Box::new(read_again))?;
    let log = LogSettings { seal_after: Duration::from_secs(args.seal_after.into()), ..args.log.settings() };
    if args.drain {
        hangups.answer_with(|| tracing::warn!("SIGHUP reloads nothing: --drain keeps the settings that it began with"));
        service.drain(&args.data.data, &log)?;
        warn_of_unused_specifications(&service)?;
    } else {
        let reloaded = Arc::clone(&service);
        // A refusal is in the log, the metrics and the pages.
        hangups.answer_with(move || drop(reloaded.reload(Some("SIGHUP"), None)));
        assayline_web::listen(&service, &args.data.data, &args.listen.settings())?;
        service.follow(&args.data.data, &log)?;
    }
    Ok(Ending::Done)
}

fn warn_of_unused_specifications(service: &Service) -> Result<()> {
    let settings = service.settings();
    let in_force = settings.library.specifications();
    if let Some(storage) = service.storage.get()
        && !in_force.is_empty()
    {
        let statuses = streams::statuses(&storage.folder)?;
        for warning in specifications::unused(in_force, statuses.iter().map(|status| status.stream.as_str())) {
            tracing::warn!("{warning}");
        }
    }
    Ok(())
}

/// A start and a reload both come this way, so that a reload takes the files that the next start will take.
fn gather(sections: &Sections) -> Result<Settings> {
    let flags = sections.flags()?;
    let args = Args::from_arg_matches(&flags).map_err(Failure::usage)?;
    let method_files = methods::read_files(&args.methods.methods)?;
    let settings = Settings::new(
        sections.written(&flags),
        method_files,
        args.read.settings_with(sections),
        |reading, library| args.sources.sources(sections, reading, library),
    )?;
    settings.with_gas_day(args.gas_day.gas_day).with_specifications()
}

//! `assayline serve`

use assayline_engine::failure::Result;
use assayline_engine::service::Service;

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
    if args.drain {
        service.drain(&args.data.data, &args.log.settings())?;
    } else {
        assayline_web::listen(&service, &args.data.data, &args.listen.settings())?;
        service.follow(&args.data.data, &args.log.settings())?;
    }
    Ok(Ending::Done)
}

//! `assayline streams`

use assayline_engine::failure::Result;
use assayline_engine::{specifications, streams};
use assayline_history::Folder;
use assayline_reports::streams::latest;
use assayline_study::streams::Period;

use super::run_name::ZoneArg;
use super::stream_scope::InstrumentArgs;
use crate::ending::Ending;
use crate::flags::{DataArg, MethodsArg};
use crate::output::{Format, FormatArg, print_sheet, say, warn};
use crate::settings::{sections, with_specifications};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Only this stream, with all its values
    #[arg(long)]
    stream: Option<String>,
    #[command(flatten)]
    instruments: InstrumentArgs,
    #[command(flatten)]
    zone: ZoneArg,
    #[command(flatten)]
    data: DataArg,
    #[command(flatten)]
    methods: MethodsArg,
    #[command(flatten)]
    format: FormatArg,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let scope = args.instruments.scope(args.stream.as_deref(), Period::ALWAYS);
    let mut statuses = streams::statuses(&Folder::open(&args.data.data)?)?;
    if sections().specifications > 0 {
        let library = with_specifications(args.methods.load()?)?;
        for warning in
            specifications::unused(library.specifications(), statuses.iter().map(|status| status.stream.as_str()))
        {
            warn(&warning);
        }
    }
    statuses.retain(|status| scope.includes(status));
    let sheet = match (args.format.format, &args.stream) {
        (Format::Table, None) => latest::overview(&statuses, &args.zone.zone()),
        (Format::Table, Some(_)) => latest::for_people(&statuses, &args.zone.zone()),
        _ => latest::sheet(&statuses),
    };
    print_sheet(args.format.format, sheet)?;
    if statuses.is_empty() {
        say("No stream matches. A run names its stream in the field `stream`.");
    }
    Ok(Ending::Done)
}

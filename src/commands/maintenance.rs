//! `assayline maintenance`

use assayline_engine::failure::Result;
use assayline_engine::{alarms, period};
use assayline_history::Folder;
use assayline_reports::audit::maintenance_sheet;
use assayline_schemas::Text;

use super::alarm::RECORDED;
use super::run_name::ZoneArg;
use super::signing::SignatureArgs;
use crate::ending::Ending;
use crate::flags::DataArg;
use crate::output::{FormatArg, print_sheet, say};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The instrument's lab
    #[arg(long)]
    lab: Text,
    /// The instrument
    #[arg(long)]
    instrument: Text,
    /// When the work ended; earlier runs that are still to come are not charted
    #[arg(long, value_name = "TIME")]
    at: Option<String>,
    #[command(flatten)]
    zone: ZoneArg,
    #[command(flatten)]
    signature: SignatureArgs,
    #[command(flatten)]
    data: DataArg,
    #[command(flatten)]
    format: FormatArg,
}

/// Prints the instrument's log, with the new entry.
pub(crate) fn run(args: &Args) -> Result<Ending> {
    let folder = Folder::open(&args.data.data)?;
    let at = args.at.as_ref().map(|at| period::start(&args.zone.zone(), "--at", at)).transpose()?;
    alarms::record_maintenance(&folder, (args.lab.clone(), args.instrument.clone()), at, args.signature.sign()?)?;
    say(RECORDED);
    let mut log = alarms::maintenance_log(&folder.decisions_after(0)?);
    log.retain(|entry| entry.lab == args.lab && entry.instrument == args.instrument);
    print_sheet(args.format.format, maintenance_sheet(&log))?;
    Ok(Ending::Done)
}

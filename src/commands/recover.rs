//! `assayline recover`

use assayline_engine::failure::Result;
use assayline_engine::service::recovery::{self, Gap, Loss, Recovery};
use assayline_history::Folder;
use assayline_ingest::log::Topic;
use assayline_reports::{Sheet, row};

use super::signing::SignatureArgs;
use crate::ending::Ending;
use crate::flags::{DataArg, LogArgs};
use crate::output::{Format, FormatArg, print_sheet, say};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Print the gaps that are recorded, and change nothing
    #[arg(long)]
    list: bool,
    #[command(flatten)]
    signature: SignatureArgs,
    #[command(flatten)]
    data: DataArg,
    #[command(flatten)]
    log: LogArgs,
    #[command(flatten)]
    format: FormatArg,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let data = &args.data.data;
    if args.list {
        print_sheet(args.format.format, sheet(&recovery::gaps(&Folder::open(data)?.store)?))?;
        return Ok(Ending::Done);
    }
    let mut recorded = Vec::new();
    match recovery::recover(data, &args.log.settings(), args.signature.sign()?)? {
        None => say(format_args!("Nothing is lost: the log goes on from where {data} has come. Nothing was changed.")),
        Some(Recovery { gap, damaged_log }) => {
            if let Some(path) = damaged_log {
                say(format_args!(
                    "What could be read of the log is saved, and the damaged file is {}.",
                    path.display()
                ));
            }
            say("The gap is recorded. Start the service.");
            say_what_to_send(&gap.losses);
            recorded.push(gap);
        }
    }
    if !recorded.is_empty() || args.format.format != Format::Table {
        print_sheet(args.format.format, sheet(&recorded))?;
    }
    Ok(Ending::Done)
}

pub(super) fn say_what_to_send(losses: &[Loss]) {
    // A partition with no stored run sorts first.
    match losses.iter().filter(|loss| loss.topic == Topic::Runs).map(|loss| loss.last_stored_run).min() {
        Some(Some(time)) => {
            say(format_args!("Send again the runs from about {time} on, and any that came late; repeats are dropped."));
        }
        Some(None) => say("Send again every run that the history may lack; repeats are dropped."),
        None => {}
    }
}

fn sheet(gaps: &[Gap]) -> Sheet {
    let columns = ["recorded", "who", "why", "topic", "partition", "cause", "last_stored_run", "what"];
    let mut sheet = Sheet::new("gaps", columns);
    for Gap { by, losses, .. } in gaps {
        for Loss { topic, partition, cause, last_stored_run } in losses {
            sheet.rows.push(row![
                by.time,
                by.who,
                by.why,
                topic.name(),
                partition,
                cause.name(),
                last_stored_run,
                cause.to_string()
            ]);
        }
    }
    sheet
}

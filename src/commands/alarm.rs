//! `assayline alarm`

use std::io::Write;

use assayline_engine::alarms::{self, Deed};
use assayline_engine::failure::Result;
use assayline_history::{Folder, Selection};
use assayline_reports::alarm::{details, headline, moves_sheet};
use assayline_reports::{Sheet, row};
use assayline_schemas::alarm::{Alarm, AlarmState};
use assayline_schemas::wording::{counted, printable};

use super::signing::SignatureArgs;
use crate::ending::Ending;
use crate::flags::DataArg;
use crate::output::{Format, FormatArg, Printer, point_to_runbooks, print_json, print_sheet, say, stdout};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// List the open alarms, with those of instruments folded under their cylinder's
    #[command(after_help = "Example: assayline alarm list --all")]
    List {
        /// Also those that are folded or cleared
        #[arg(long)]
        all: bool,
        #[command(flatten)]
        data: DataArg,
        #[command(flatten)]
        format: FormatArg,
    },
    /// Tell an alarm's story, and list the sample results that are in doubt
    #[command(after_help = "Example: assayline alarm show 3f2a")]
    Show {
        /// The alarm's id, or its start
        id: String,
        #[command(flatten)]
        data: DataArg,
        #[command(flatten)]
        format: FormatArg,
    },
    /// Take an alarm on. It stays open, and its reminders stop
    #[command(visible_alias = "ack", after_help = "Example: assayline alarm ack 3f2a --why \"Ordered a cylinder\"")]
    Acknowledge(DeedArgs),
    /// Clear an alarm. What has moved is accepted, and starts a new baseline. The results so far stay in doubt
    #[command(after_help = "Example: assayline alarm clear 3f2a --why \"Loop purged\"")]
    Clear {
        #[command(flatten)]
        deed: DeedArgs,
        /// The alarm was false: withdraw the doubt that it cast on results, even if it has cleared by itself
        #[arg(long = "false", aliases = ["as-false", "false-alarm"])]
        is_false: bool,
    },
}

#[derive(Debug, clap::Args)]
pub(crate) struct DeedArgs {
    /// The alarm's id, or its start
    id: String,
    #[command(flatten)]
    signature: SignatureArgs,
    #[command(flatten)]
    data: DataArg,
}

pub(crate) fn run(args: Args) -> Result<Ending> {
    match args {
        Args::List { all, data, format } => list(&Folder::open(&data.data)?, all, format.format),
        Args::Show { id, data, format } => show(&Folder::open(&data.data)?, &id, format.format),
        Args::Acknowledge(deed) => deed.record(Deed::Acknowledge),
        Args::Clear { deed, is_false } => deed.record(if is_false { Deed::ClearAsFalse } else { Deed::Clear }),
    }?;
    Ok(Ending::Done)
}

fn list(folder: &Folder, all: bool, format: Format) -> Result<()> {
    let mut alarms = folder.view(|view| view.alarms(&Selection::default()))?;
    if !all {
        alarms.retain(|alarm| alarms::is_in(alarm, AlarmState::Open));
        alarms = alarms::folded(alarms);
    }
    let mut printer = Printer::new(format, ["id", "opened", "on", "alarm", "severity", "state", "cause", "message"])?;
    for alarm in &alarms {
        let cause = alarm.cause.map(|cause| cause.as_str());
        let message = if format == Format::Table { headline(alarm) } else { alarm.message.clone() };
        printer.print(alarm, || {
            vec![row![
                alarm.id,
                alarm.opened,
                alarms::owner(alarm),
                alarm.alarm.as_str(),
                alarm.severity.as_str(),
                alarm.state.as_str(),
                cause,
                message
            ]]
        })?;
    }
    printer.finish()?;
    if format == Format::Table {
        let mut out = stdout();
        for alarm in alarms.iter().filter(|alarm| !alarm.moves.is_empty()) {
            writeln!(out, "\nWhat moved in alarm {}", alarm.id)?;
            moves_sheet(alarm).write_aligned(&mut out)?;
        }
        out.flush()?;
        point_to_runbooks(&alarms);
    }
    Ok(())
}

fn show(folder: &Folder, id: &str, format: Format) -> Result<()> {
    let alarm = alarms::find(folder, id)?;
    let in_doubt = alarms::in_doubt(folder, &alarm)?;
    if format == Format::Json {
        return print_json(&serde_json::json!({ "alarm": alarm, "in_doubt": in_doubt }));
    }
    if format == Format::Table {
        tell(&alarm, in_doubt.len())?;
    }
    let rows = in_doubt.iter().map(|result| {
        row![result.id, result.time, result.sample, result.stream, result.status.as_str(), result.usable]
    });
    print_sheet(format, Sheet::new("in doubt", ["run_id", "time", "sample", "stream", "status", "usable"]).with(rows))?;
    if format == Format::Table {
        point_to_runbooks([&alarm]);
    }
    Ok(())
}

/// One sentence, the figures, the particulars, and the heading of the results in doubt.
fn tell(alarm: &Alarm, results_in_doubt: usize) -> Result<()> {
    let mut out = stdout();
    writeln!(out, "{}\n", printable(&headline(alarm)))?;
    if !alarm.moves.is_empty() {
        moves_sheet(alarm).write_aligned(&mut out)?;
        writeln!(out)?;
    }
    for line in particulars(alarm) {
        writeln!(out, "{}", printable(&line))?;
    }
    let newest = if results_in_doubt == alarms::MAX_IN_DOUBT { "the newest " } else { "" };
    writeln!(out, "\nIn doubt: {newest}{}", counted(results_in_doubt, "sample result"))?;
    Ok(out.flush()?)
}

fn particulars(alarm: &Alarm) -> Vec<String> {
    let Alarm { alarm: kind, id, state, opened, .. } = alarm;
    let mut lines = vec![format!("{kind} alarm {id} on {}: {state}, opened {opened}", alarms::owner(alarm))];
    if let Some(details) = details(alarm) {
        lines.push(format!("Details: {details}"));
    } else {
        lines.extend(alarm.since.map(|since| format!("Probably began: {since}")));
        lines.extend(alarm.cause.map(|cause| format!("Likely cause: {}", cause.advice())));
        lines.extend(alarm.in_doubt_from.map(|from| format!("Sample results from {from} on are in doubt")));
    }
    if let Some(by) = &alarm.acknowledged {
        lines.push(format!("Acknowledged by {} at {}: {}", by.who, by.time, by.why));
    }
    if let Some(resolution) = &alarm.resolution {
        lines.push(format!("Cleared at {}: {resolution}", alarm.time));
    }
    lines
}

impl DeedArgs {
    fn record(&self, deed: Deed) -> Result<()> {
        let alarm = alarms::intervene(&Folder::open(&self.data.data)?, &self.id, deed, self.signature.sign()?)?;
        say(RECORDED);
        if deed == Deed::Clear && alarm.in_doubt_from.is_some() {
            say("The results that it put in doubt stay so. If the alarm was false, clear it again with --false.");
        }
        Ok(())
    }
}

pub(super) const RECORDED: &str = "Recorded. The service applies it within a second, or when it next starts.";

//! `assayline alarm`

use std::io::Write;

use assayline_engine::alarms::{self, Deed};
use assayline_engine::failure::Result;
use assayline_history::{Folder, Selection};
use assayline_reports::{Sheet, row};
use assayline_schemas::alarm::AlarmState;
use assayline_schemas::wording::{counted, printable};

use super::signing::SignatureArgs;
use crate::ending::Ending;
use crate::flags::DataArg;
use crate::output::{Format, FormatArg, Printer, print_json, print_sheet, say, stdout};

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
        printer.print(alarm, || {
            vec![row![
                alarm.id,
                alarm.opened,
                alarms::owner(alarm),
                alarm.alarm.as_str(),
                alarm.severity.as_str(),
                alarm.state.as_str(),
                cause,
                alarm.message
            ]]
        })?;
    }
    printer.finish()
}

fn show(folder: &Folder, id: &str, format: Format) -> Result<()> {
    let alarm = alarms::find(folder, id)?;
    let in_doubt = alarms::in_doubt(folder, &alarm)?;
    if format == Format::Json {
        return print_json(&serde_json::json!({ "alarm": alarm, "in_doubt": in_doubt }));
    }
    if format == Format::Table {
        let mut lines = vec![
            format!(
                "{} alarm {} on {}: {}, opened {}",
                alarm.alarm,
                alarm.id,
                alarms::owner(&alarm),
                alarm.state,
                alarm.opened
            ),
            alarm.message.clone(),
        ];
        if let Some(by) = &alarm.acknowledged {
            lines.push(format!("Acknowledged by {} at {}: {}", by.who, by.time, by.why));
        }
        if let Some(resolution) = &alarm.resolution {
            lines.push(format!("Cleared at {}: {resolution}", alarm.time));
        }
        let at_least = if in_doubt.len() == alarms::MAX_IN_DOUBT { "the newest " } else { "" };
        lines.extend([String::new(), format!("In doubt: {at_least}{}", counted(in_doubt.len(), "sample result"))]);
        let mut out = stdout();
        for line in &lines {
            writeln!(out, "{}", printable(line))?;
        }
        out.flush()?;
    }
    let rows = in_doubt.iter().map(|result| {
        row![result.id, result.time, result.sample, result.stream, result.status.as_str(), result.usable]
    });
    print_sheet(format, Sheet::new("in doubt", ["run_id", "time", "sample", "stream", "status", "usable"]).with(rows))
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

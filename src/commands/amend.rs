//! `assayline amend`

use std::path::PathBuf;

use assayline_engine::correction::{Amending, Plan, Previewed, Progress};
use assayline_engine::failure::Result;
use assayline_engine::methods::read_text;
use assayline_history::Folder;
use assayline_reports::audit::changes_sheet;
use assayline_schemas::alarm::Signature;
use assayline_schemas::wording::counted;

use super::run_name::RunArgs;
use super::signing::SignatureArgs;
use crate::ending::Ending;
use crate::flags::{DataArg, MethodsArg};
use crate::output::{Format, FormatArg, print_json, print_sheet, say, warn};
use crate::settings::with_specifications;

#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("how").required(true).args(["set", "with", "void"]))]
pub(crate) struct Args {
    #[command(flatten)]
    run: RunArgs,
    /// Such as sample=S-2, values.ethane=4.1, standard.ethane=4.52 or peaks.ethane.area=5490; no value removes it. May be repeated
    #[arg(long, value_name = "FIELD=VALUE")]
    set: Vec<String>,
    /// The whole run as it should have been, in JSON
    #[arg(long, value_name = "FILE")]
    with: Option<PathBuf>,
    /// Withdraw the run
    #[arg(long)]
    void: bool,
    /// Only show what would change
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    signature: SignatureArgs,
    #[command(flatten)]
    data: DataArg,
    #[command(flatten)]
    methods: MethodsArg,
    #[command(flatten)]
    format: FormatArg,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let folder = Folder::open(&args.data.data)?;
    let by = if args.dry_run { None } else { Some(args.signature.sign()?) };
    let whole = args.with.as_deref().map(read_text).transpose()?;
    let how = match &whole {
        Some(file) => Amending::With(file.text.as_bytes()),
        None if args.void => Amending::Void,
        None => Amending::Set(&args.set),
    };
    let plan =
        Plan::amend(&folder, &with_specifications(args.methods.load()?)?, &args.run.name()?.stored(&folder)?, &how)?;
    preview_and_record(&folder, plan, by, args.format.format, "leave out --dry-run")
}

/// Shows what a correction changes, and records it if it is signed. `to_apply` says how to have it signed.
pub(super) fn preview_and_record(
    folder: &Folder,
    plan: Plan,
    by: Option<Signature>,
    format: Format,
    to_apply: &str,
) -> Result<Ending> {
    let Previewed { preview, revised } =
        plan.preview(folder, by.as_ref(), &mut |progress| say(format!("Preview: {}.", progress.as_preview())))?;
    for warning in &preview.warnings {
        warn(warning);
    }
    let runs = counted(revised, "run");
    let mut show_progress = |progress: Progress| say(format!("Applying, for {runs}: {progress}."));
    // It is recorded before it is printed, so that a pipe which closes can't leave it undone.
    let outcome = match by.map(|by| plan.record(folder, by, Some(&mut show_progress))).transpose()? {
        Some(true) => format!("Revised: {runs}."),
        Some(false) => {
            format!("Recorded, for {runs}. `assayline serve` applies it within moments, or when it next starts.")
        }
        None => format!("This would revise {runs}. Nothing was changed; to do it, {to_apply}."),
    };
    let printed =
        if format == Format::Json { print_json(&preview) } else { print_sheet(format, changes_sheet(&preview)) };
    say(outcome);
    printed?;
    Ok(Ending::Done)
}

//! `assayline amend`

use std::path::PathBuf;

use assayline_engine::correction::{Amending, Plan};
use assayline_engine::failure::Result;
use assayline_engine::methods::read_text;
use assayline_history::Folder;
use assayline_schemas::alarm::Signature;
use assayline_schemas::wording::counted;

use super::run_name::RunArgs;
use super::signing::SignatureArgs;
use crate::ending::Ending;
use crate::flags::{DataArg, MethodsArg};
use crate::output::{Format, FormatArg, print_json, print_sheet, say};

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
    let (folder, by) = (Folder::open(&args.data.data)?, (!args.dry_run).then(|| args.signature.sign()).transpose()?);
    let whole = args.with.as_deref().map(read_text).transpose()?;
    let how = match &whole {
        Some(file) => Amending::With(file.text.as_bytes()),
        None if args.void => Amending::Void,
        None => Amending::Set(&args.set),
    };
    let plan = Plan::amend(&folder, &args.methods.load()?, &args.run.name()?.stored(&folder)?, &how)?;
    carry_out(&folder, plan, by, args.format.format, "leave out --dry-run")
}

/// Shows what a correction changes, and records it if it is signed. `to_apply` says how to have it signed.
pub(super) fn carry_out(
    folder: &Folder,
    plan: Plan,
    by: Option<Signature>,
    format: Format,
    to_apply: &str,
) -> Result<Ending> {
    let preview = plan.preview(folder, by.as_ref())?;
    preview.warnings.iter().for_each(|warning| say(format_args!("warning: {warning}")));
    let runs = counted(preview.effects.len(), "run");
    // Before it is printed, so that a pipe which closes can't leave it undone.
    let outcome = match by.map(|by| plan.record(folder, by)).transpose()? {
        Some(true) => format!("Revised: {runs}."),
        Some(false) => {
            format!("Recorded, for {runs}. `assayline serve` applies it within moments, or when it next starts.")
        }
        None => format!("This would revise {runs}. Nothing was changed; to do it, {to_apply}."),
    };
    let printed = if format == Format::Json {
        print_json(&preview)
    } else {
        print_sheet(format, assayline_reports::audit::changes_sheet(&preview))
    };
    say(outcome);
    printed.map(|()| Ending::Done)
}

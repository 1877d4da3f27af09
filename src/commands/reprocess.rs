//! `assayline reprocess`

use assayline_engine::correction::{Plan, Reprocessing};
use assayline_engine::failure::Result;
use assayline_engine::period;
use assayline_history::{Folder, Selection};
use assayline_schemas::Text;

use super::amend::preview_and_record;
use super::run_name::ZoneArg;
use super::signing::SignatureArgs;
use crate::ending::Ending;
use crate::flags::{DataArg, MethodsArg};
use crate::output::FormatArg;
use crate::settings::with_specifications;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Only this lab's runs
    #[arg(long = "lab", value_name = "LAB")]
    of_lab: Option<String>,
    /// Only this instrument's runs
    #[arg(long = "instrument", value_name = "INSTRUMENT")]
    of_instrument: Option<String>,
    /// Only this method's runs
    #[arg(long = "method", value_name = "METHOD")]
    of_method: Option<String>,
    /// From this date or time on
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// Up to this date or time, which is included
    #[arg(long, value_name = "TIME")]
    to: Option<String>,
    /// A corrected value for the calibrations in the range, such as ethane=4.52; may be repeated
    #[arg(long, value_name = "COMPONENT=VALUE")]
    certificate: Vec<String>,
    /// The certificate is that of the runs with this material instead
    #[arg(long, requires = "certificate")]
    material: Option<Text>,
    /// Only give the runs that name this cylinder its newest certificate in the register
    #[arg(long, value_name = "NUMBER", conflicts_with = "certificate")]
    cylinder: Option<String>,
    /// Do it. Without this, the changes are only shown
    #[arg(long, alias = "yes", conflicts_with = "dry_run")]
    apply: bool,
    #[arg(long, hide = true)]
    dry_run: bool,
    #[command(flatten)]
    signature: SignatureArgs,
    #[command(flatten)]
    data: DataArg,
    #[command(flatten)]
    methods: MethodsArg,
    #[command(flatten)]
    zone: ZoneArg,
    #[command(flatten)]
    format: FormatArg,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let folder = Folder::open(&args.data.data)?;
    let zone = args.zone.zone();
    let by = if args.apply { Some(args.signature.sign()?) } else { None };
    let labels = [("lab", &args.of_lab), ("instrument", &args.of_instrument), ("method", &args.of_method)];
    let selection = Selection::labelled(labels.map(|(column, text)| (column, text.as_deref())));
    let selection = period::narrow(&zone, selection, [("--from", args.from.as_deref()), ("--to", args.to.as_deref())])?;
    let plan = match &args.cylinder {
        Some(number) => Plan::recertify(&folder, number, &selection)?.ok_or_else(Plan::nothing_to_recertify)?,
        None => {
            let request =
                Reprocessing { selection, certificate: args.certificate.clone(), material: args.material.clone() };
            Plan::reprocess(&folder, &with_specifications(args.methods.load()?)?, &request)?
        }
    };
    preview_and_record(&folder, plan, by, args.format.format, "add --apply and --why")
}

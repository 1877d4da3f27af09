//! `assayline cylinder`

use std::io::Write;
use std::path::PathBuf;

use assayline_engine::correction::Plan;
use assayline_engine::cylinders::{self, Entered};
use assayline_engine::failure::Result;
use assayline_engine::methods::read_text;
use assayline_engine::storage::open_store;
use assayline_history::{Folder, Selection, Store};
use assayline_reports::audit::tell;
use assayline_reports::cylinders::{list_sheet, trace_sheet, values_sheet};
use assayline_schemas::cylinder::{CylinderCertificate, Edition};
use assayline_schemas::wording::{listed, named, printable, quoted};
use jiff::Timestamp;

use super::amend::preview_and_record;
use super::run_name::ZoneArg;
use super::signing::SignatureArgs;
use crate::ending::Ending;
use crate::flags::{DataArg, MethodsArg};
use crate::output::{Format, FormatArg, Printer, print_sheet, say, stdout, warn};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Enter certificates, or correct them, and show which stored results that bears on
    #[command(after_help = "Example: assayline cylinder add examples/cylinders/crm-2026-014.toml --why \"Delivered\"")]
    Add(Add),
    /// List the certificates, with their expiry
    #[command(after_help = "Example: assayline cylinder list")]
    List {
        #[command(flatten)]
        data: DataArg,
        #[command(flatten)]
        format: FormatArg,
    },
    /// Show a certificate's values in each of its editions, with who entered it and why
    #[command(after_help = "Example: assayline cylinder show CRM-2026-014")]
    Show {
        /// The certificate's number
        number: String,
        #[command(flatten)]
        zone: ZoneArg,
        #[command(flatten)]
        data: DataArg,
        #[command(flatten)]
        format: FormatArg,
    },
}

#[derive(Debug, clap::Args)]
pub(crate) struct Add {
    /// A certificate in TOML, or a CSV table of any number; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    signature: SignatureArgs,
    #[command(flatten)]
    zone: ZoneArg,
    #[command(flatten)]
    data: DataArg,
    #[command(flatten)]
    methods: MethodsArg,
    #[command(flatten)]
    format: FormatArg,
}

pub(crate) fn run(args: Args) -> Result<Ending> {
    match args {
        Args::Add(args) => add(&args)?,
        Args::List { data, format } => {
            let register = cylinders::stored(&Store::open(&data.data)?)?;
            let editions = register.all();
            if matches!(format.format, Format::Json | Format::Jsonl) {
                print_whole(editions, format.format)?;
            } else {
                print_sheet(format.format, list_sheet(&editions, Timestamp::now()))?;
            }
        }
        Args::Show { number, zone, data, format } => {
            let register = cylinders::stored(&Store::open(&data.data)?)?;
            cylinders::find(&register, &number)?;
            let editions: Vec<Edition> = register.editions(&number).cloned().collect();
            match format.format {
                Format::Json | Format::Jsonl => print_whole(&editions, format.format)?,
                Format::Csv => print_sheet(Format::Csv, values_sheet(&editions))?,
                Format::Table => {
                    let mut out = stdout();
                    trace_sheet(&editions, &zone.zone()).write_aligned(&mut out)?;
                    writeln!(out)?;
                    values_sheet(&editions).write_aligned(&mut out)?;
                    out.flush()?;
                }
            }
        }
    }
    Ok(Ending::Done)
}

fn print_whole<'a>(editions: impl IntoIterator<Item = &'a Edition>, format: Format) -> Result<()> {
    let mut printer = Printer::new(format, [""; 0])?;
    for edition in editions {
        printer.print(edition, Vec::new)?;
    }
    printer.finish()
}

fn add(args: &Add) -> Result<()> {
    let by = args.signature.sign()?;
    let mut drafts = Vec::new();
    for path in &args.files {
        drafts.extend(cylinders::read(&read_text(path)?)?);
    }
    let certificates = cylinders::check_all(&drafts, &args.methods.load()?, &args.zone.zone())?;
    let store = open_store(&args.data.data)?;
    let folder = Folder::find(&store)?;
    // All are recorded before any preview, so that one which fails or is cut short leaves none undone.
    for certificate in &certificates {
        say(printable(&outcome(&cylinders::enter(&store, certificate.clone(), &by)?)));
        warn_of_gaps(certificate);
    }
    let Some(folder) = folder else {
        say(format_args!(
            "No service has run in {} yet. One that uses another folder needs its own --data.",
            args.data.data
        ));
        return Ok(());
    };
    for CylinderCertificate { number, .. } in &certificates {
        if let Some(plan) = Plan::recertify(&folder, number, &Selection::default())? {
            let to_apply = format!("run `assayline reprocess --cylinder {} --apply --why TEXT`", quoted(number));
            preview_and_record(&folder, plan, None, args.format.format, &to_apply)?;
        }
    }
    Ok(())
}

fn outcome(Entered { number, edition, is_recorded, changes }: &Entered) -> String {
    match (is_recorded, edition) {
        (false, _) => format!("The register has just this certificate {number} already."),
        (true, 1) => format!("Entered certificate {number}."),
        (true, _) => format!("Corrected certificate {number}, as edition {edition}. {}.", tell(changes)),
    }
}

fn warn_of_gaps(certificate: &CylinderCertificate) {
    let lacking: Vec<_> = certificate.components.iter().filter(|amount| amount.u.is_none()).collect();
    if (1..certificate.components.len()).contains(&lacking.len()) {
        let names = listed(lacking.iter().map(|amount| named(&amount.component)));
        warn(&format!("it gives no uncertainty for {names}, so figures that depend on that will have none"));
    }
}

//! `assayline report`

use std::io::Write;
use std::path::PathBuf;

use assayline_engine::explain::test_report;
use assayline_engine::failure::{Failure, Result};
use assayline_history::Folder;
use assayline_reports::page::document;
use assayline_reports::test_report::body;

use super::run_name::RunArgs;
use crate::ending::Ending;
use crate::flags::DataArg;
use crate::output::stdout;

#[derive(Debug, clap::Args)]
#[command(mut_arg("id", |id| id.help("A run's id, or a sample's name")))]
pub(crate) struct Args {
    #[command(flatten)]
    run: RunArgs,
    /// Write the page here [default: stdout]
    #[arg(long, value_name = "FILE.html")]
    output: Option<PathBuf>,
    #[command(flatten)]
    data: DataArg,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let report = test_report(&Folder::open(&args.data.data)?, &args.run.name()?)?;
    let body = body(&report, &args.run.zone.zone(), jiff::Timestamp::now());
    let page = document("Test report", &body);
    match &args.output {
        Some(path) => std::fs::write(path, page).map_err(|error| Failure::file(path, error))?,
        None => {
            let mut out = stdout();
            writeln!(out, "{page}")?;
            out.flush()?;
        }
    }
    Ok(Ending::Done)
}

//! `assayline sources`

use assayline_engine::failure::Result;
use assayline_engine::sources::files_read;
use assayline_history::Folder;
use assayline_reports::audit::files_sheet;

use crate::ending::Ending;
use crate::flags::DataArg;
use crate::output::{FormatArg, print_sheet};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    data: DataArg,
    #[command(flatten)]
    format: FormatArg,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let files = files_read(&Folder::open(&args.data.data)?)?;
    print_sheet(args.format.format, files_sheet(&files))?;
    Ok(Ending::Done)
}

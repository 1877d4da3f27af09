//! `assayline backup`

use assayline_engine::backup::back_up;
use assayline_engine::failure::Result;
use assayline_history::Folder;
use assayline_reports::{Sheet, row};
use indicatif::ProgressBar;

use crate::ending::Ending;
use crate::flags::DataArg;
use crate::output::{FormatArg, print_sheet};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    data: DataArg,
    /// A folder or s3://bucket/prefix that is empty, or holds an earlier backup of this data folder
    #[arg(long, value_name = "DIR")]
    to: String,
    #[command(flatten)]
    format: FormatArg,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let folder = Folder::open(&args.data.data)?;
    let bar = ProgressBar::no_length();
    let outcome = back_up(&folder, &args.to, &|done, all| {
        bar.set_length(all as u64);
        bar.set_position(done as u64);
    });
    bar.finish_and_clear();
    let copied = outcome?;
    let mut sheet = Sheet::new("backup", ["to", "files_copied", "bytes_copied", "files_kept"]);
    sheet.rows.push(row![args.to.as_str(), copied.files, copied.bytes as usize, copied.files_kept]);
    print_sheet(args.format.format, sheet)?;
    Ok(Ending::Done)
}

//! `assayline settings`

use assayline_engine::failure::Result;

use crate::ending::Ending;
use crate::output::{FormatArg, print_sheet};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    format: FormatArg,
}

pub(crate) fn run(args: &Args, commands: &clap::Command) -> Result<Ending> {
    print_sheet(args.format.format, crate::settings::in_force(commands))?;
    Ok(Ending::Done)
}

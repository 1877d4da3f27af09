//! `assayline settings`

use assayline_engine::failure::Result;

use crate::ending::Ending;
use crate::flags::MethodsArg;
use crate::output::{FormatArg, print_sheet};
use crate::settings::{in_force, sections, with_specifications};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    format: FormatArg,
    #[command(flatten)]
    methods: MethodsArg,
}

pub(crate) fn run(args: &Args, commands: &clap::Command) -> Result<Ending> {
    print_sheet(args.format.format, in_force(commands))?;
    if sections().specifications > 0 {
        with_specifications(args.methods.load()?)?;
    }
    Ok(Ending::Done)
}

//! `assayline completions` and `assayline man`

use std::io::Write;
use std::path::PathBuf;

use assayline_engine::failure::{Failure, Result};

use crate::ending::Ending;
use crate::output::stdout;

#[derive(Debug, clap::Args)]
pub(crate) struct Completions {
    /// For which shell
    shell: clap_complete::Shell,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Man {
    /// The folder to write a page for each command into
    folder: PathBuf,
}

pub(crate) fn completions(args: &Completions, mut commands: clap::Command) -> Result<Ending> {
    // The generator panics on a closed pipe, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut commands, "assayline", &mut script);
    let mut out = stdout();
    out.write_all(&script)?;
    out.flush()?;
    Ok(Ending::Done)
}

pub(crate) fn man(args: &Man, commands: clap::Command) -> Result<Ending> {
    let failure = |error| Failure::file(&args.folder, error);
    std::fs::create_dir_all(&args.folder).map_err(failure)?;
    clap_mangen::generate_to(commands, &args.folder).map_err(failure)?;
    Ok(Ending::Done)
}

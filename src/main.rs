//! The `assayline` command.

mod cli;
mod commands;
mod ending;
mod flags;
mod output;
mod settings;
mod simulator;

use std::io::IsTerminal;
use std::process::ExitCode;

use assayline_engine::failure::Failure;
use tracing::level_filters::LevelFilter;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let level = std::env::var("ASSAYLINE_LOG").ok().and_then(|level| level.parse().ok()).unwrap_or(LevelFilter::INFO);
    let logger = tracing_subscriber::fmt().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
    logger.with_ansi(std::io::stderr().is_terminal()).with_max_level(level).init();

    match cli::parse().and_then(cli::Command::run) {
        Ok(ending) => ExitCode::from(ending as u8),
        Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(failure) => {
            output::say(format_args!("error: {failure}"));
            ExitCode::from(if matches!(failure, Failure::Usage(_)) { 2 } else { 1 })
        }
    }
}

//! `assayline simulate`

use std::io::Write;

use assayline_engine::failure::{Failure, Result};
use assayline_engine::period;
use assayline_schemas::zone::Zone;

use crate::ending::Ending;
use crate::output::stdout;
use crate::simulator::{Fault, STEP, Simulator};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Each makes a run every five minutes, the first two of a day on its standard
    #[arg(long, default_value_t = 6, value_parser = clap::value_parser!(u32).range(1..))]
    instruments: u32,
    /// How many runs, of all instruments together
    #[arg(long, default_value_t = 600)]
    runs: u64,
    /// The same seed gives the same runs
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// The time of the first runs
    #[arg(long, default_value = "2020-01-01")]
    start: String,
    /// Let something go wrong
    #[arg(long, value_enum)]
    fault: Option<Fault>,
    /// How many runs each instrument makes before the fault [default: two thirds of its runs]
    #[arg(long, value_name = "RUNS", requires = "fault")]
    fault_after: Option<u64>,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let start = period::start(&Zone::of(None), "--start", &args.start)?;
    let instruments = u64::from(args.instruments);
    let sets_in = args.fault_after.unwrap_or(args.runs / instruments / 3 * 2);
    let simulator = Simulator { seed: args.seed, fault: args.fault.map(|fault| (fault, sets_in)) };
    let mut out = stdout();
    for count in 0..args.runs {
        let step = count / instruments;
        let time = i32::try_from(step).ok().and_then(|step| start.checked_add(STEP * step).ok());
        let time =
            time.ok_or_else(|| Failure::Usage("the runs would go on past the year 9999; give fewer".to_owned()))?;
        serde_json::to_writer(&mut out, &simulator.run((count % instruments) as u32, step, time))?;
        writeln!(out)?;
    }
    out.flush()?;
    Ok(Ending::Done)
}

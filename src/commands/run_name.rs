//! Which stored run a command is about.

use assayline_engine::explain::RunName;
use assayline_engine::failure::Result;
use assayline_engine::period;
use assayline_schemas::zone::Zone;
use jiff::tz::TimeZone;

#[derive(Debug, clap::Args)]
pub(crate) struct ZoneArg {
    /// The zone of times that state none, and of those shown: Asia/Shanghai, +08:00 [default: UTC]
    #[arg(long, value_parser = assayline_ingest::read::parse_zone, allow_hyphen_values = true)]
    timezone: Option<TimeZone>,
}

impl ZoneArg {
    pub(super) fn zone(&self) -> Zone {
        Zone::of(self.timezone.as_ref())
    }
}

/// The settings `lab` and `instrument` fill in files, so they do not narrow these.
#[derive(Debug, clap::Args)]
pub(super) struct RunArgs {
    /// The run's id
    id: String,
    /// Its lab, if several runs have the id
    #[arg(long = "lab", value_name = "LAB")]
    of_lab: Option<String>,
    /// Its instrument, if several runs have the id
    #[arg(long = "instrument", value_name = "INSTRUMENT")]
    of_instrument: Option<String>,
    /// Its time, if several runs have the id
    #[arg(long)]
    time: Option<String>,
    #[command(flatten)]
    pub(super) zone: ZoneArg,
}

impl RunArgs {
    pub(super) fn name(&self) -> Result<RunName> {
        let time = self.time.as_ref().map(|time| period::start(&self.zone.zone(), "--time", time)).transpose()?;
        Ok(RunName { id: self.id.clone(), lab: self.of_lab.clone(), instrument: self.of_instrument.clone(), time })
    }
}

//! Which instruments and which time a command about streams means.

use assayline_engine::failure::Result;
use assayline_engine::period;
use assayline_engine::streams::Scope;
use assayline_study::streams::{Calendar, Period};

use super::run_name::ZoneArg;
use crate::flags::GasDayArg;

/// The settings `lab` and `instrument` fill in files, so they do not narrow these.
#[derive(Debug, clap::Args)]
pub(super) struct InstrumentArgs {
    /// Only this lab
    #[arg(long = "lab", value_name = "LAB")]
    of_lab: Option<String>,
    /// Only this instrument
    #[arg(long = "instrument", value_name = "INSTRUMENT")]
    of_instrument: Option<String>,
}

impl InstrumentArgs {
    pub(super) fn scope<'a>(&'a self, stream: Option<&'a str>, range: Period) -> Scope<'a> {
        Scope { lab: self.of_lab.as_deref(), instrument: self.of_instrument.as_deref(), stream, range }
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct RangeArgs {
    /// From this gas day or time on
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// Up to this gas day or time, which is included
    #[arg(long, value_name = "TIME")]
    to: Option<String>,
    #[command(flatten)]
    zone: ZoneArg,
    #[command(flatten)]
    gas_day: GasDayArg,
}

impl RangeArgs {
    pub(super) fn calendar(&self) -> Calendar {
        Calendar { zone: self.zone.zone(), gas_day: self.gas_day.gas_day }
    }

    pub(super) fn range(&self) -> Result<Period> {
        period::of_gas_days(&self.calendar(), [("--from", self.from.as_deref()), ("--to", self.to.as_deref())])
    }
}

//! How files are read, and by which methods their runs are quantified.

use std::path::PathBuf;

use assayline_engine::failure::Result;
use assayline_engine::methods;
use assayline_engine::reading::{ReadSettings, Reader};
use assayline_ingest::read::{self, ColumnRule, DateOrder, DecimalMark, Options};
use assayline_schemas::Text;
use assayline_schemas::method::Library;
use assayline_schemas::run::Kind;
use jiff::tz::TimeZone;

use crate::output::CONSOLE;
use crate::settings::{Sections, sections};

#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Reading files")]
pub(crate) struct ReadArgs {
    /// The lab, where a file lacks it
    #[arg(long)]
    pub(crate) lab: Option<Text>,
    /// The instrument, where a file lacks it
    #[arg(long)]
    pub(crate) instrument: Option<Text>,
    /// The method, where a file lacks it
    #[arg(long)]
    pub(crate) method: Option<Text>,
    /// sample, calibration, control, blank, linearity or spike, where a file lacks it
    #[arg(long)]
    pub(crate) kind: Option<Kind>,
    /// The component, where a file lacks it
    #[arg(long)]
    pub(crate) component: Option<Text>,
    /// The time of injection, where a file lacks it
    #[arg(long)]
    pub(crate) time: Option<String>,
    /// The zone of times that state none: Asia/Shanghai, +08:00, UTC
    #[arg(long, value_parser = read::parse_zone, allow_hyphen_values = true)]
    pub(crate) timezone: Option<TimeZone>,
    /// The decimal mark, where a file leaves doubt: point or comma
    #[arg(long)]
    pub(crate) decimal: Option<DecimalMark>,
    /// How to read 01/02/26: dmy, mdy or ymd
    #[arg(long)]
    pub(crate) date_order: Option<DateOrder>,
    /// The encoding of text that is not UTF-8 and has no mark: gb18030, big5, shift_jis, euc-kr, windows-1251, …
    #[arg(long)]
    pub(crate) encoding: Option<String>,
    /// Read only this sheet of a workbook
    #[arg(long)]
    pub(crate) sheet: Option<String>,
    /// Say what a column holds, such as lab=Site, or that it does not matter, as ignore=Batch; may be repeated
    #[arg(long, value_name = "ROLE=HEADER")]
    pub(crate) column: Vec<ColumnRule>,
    /// Take these flags from [profile.NAME] in assayline.toml
    #[arg(long, value_name = "NAME")]
    pub(crate) read_as: Option<String>,
}

impl ReadArgs {
    /// With the rules and the profiles of the settings file.
    pub(crate) fn settings(&self) -> ReadSettings {
        self.settings_with(sections())
    }

    pub(crate) fn settings_with(&self, sections: &Sections) -> ReadSettings {
        let flags = self.clone();
        let options = Options {
            lab: flags.lab,
            instrument: flags.instrument,
            method: flags.method,
            kind: flags.kind,
            component: flags.component,
            time: flags.time,
            timezone: flags.timezone,
            decimal: flags.decimal,
            date_order: flags.date_order,
            encoding: flags.encoding,
            sheet: flags.sheet,
            columns: flags.column,
            rules: sections.reading.options.rules.clone(),
            is_lenient: false,
        };
        ReadSettings { options, profiles: sections.reading.profiles.clone() }
    }

    pub(crate) fn reader(&self) -> Reader {
        Reader::new(&self.settings(), Some(CONSOLE))
    }
}

#[derive(Debug, Clone, Default, clap::Args)]
pub(crate) struct MethodsArg {
    /// A method file of your own, or a folder of them; may be repeated
    #[arg(long, value_name = "PATH")]
    pub(crate) methods: Vec<PathBuf>,
}

impl MethodsArg {
    pub(crate) fn load(&self) -> Result<Library> {
        methods::load(&self.methods)
    }

    pub(crate) fn load_for(&self, data: Option<&str>) -> Result<Library> {
        methods::load_for(&self.methods, data)
    }
}

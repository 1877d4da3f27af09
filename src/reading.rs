//! Users' files: the flags that say how to read them, and what is said about them on the way.

mod profile;
mod record;
mod refusals;

use std::ops::ControlFlow;
use std::path::PathBuf;

use assayline_ingest::read::{self, Batch, ColumnRule, DateOrder, DecimalMark, Fault, Input, Item, Options, ReadRun};
use assayline_schemas::Text;
use assayline_schemas::rejection::Refusal;
use assayline_schemas::run::Kind;
use jiff::tz::TimeZone;

pub(crate) use self::profile::Profile;
pub(crate) use self::record::ReadingRecord;
pub(crate) use self::refusals::Refusals;
use crate::failure::{Failure, Result};
use crate::settings::{Pairs, sections};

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
    pub(crate) fn names() -> Vec<String> {
        crate::flags::names::<Self>()
    }

    pub(crate) fn parse(pairs: &[(String, String)]) -> Result<Self> {
        crate::flags::parse(pairs, "inspect")
    }

    /// These flags, under those of `pairs` and of the profile that `pairs` name.
    pub(crate) fn overruled_by(&self, pairs: Pairs) -> Result<Self> {
        let profile = Self::parse(&pairs)?.read_as.map(|name| sections().profile(&name).cloned()).transpose()?;
        let (own, usual) = (Self::parse(&[profile.unwrap_or_default(), pairs].concat())?, self.clone());
        Ok(Self {
            lab: own.lab.or(usual.lab),
            instrument: own.instrument.or(usual.instrument),
            method: own.method.or(usual.method),
            kind: own.kind.or(usual.kind),
            component: own.component.or(usual.component),
            time: own.time.or(usual.time),
            timezone: own.timezone.or(usual.timezone),
            decimal: own.decimal.or(usual.decimal),
            date_order: own.date_order.or(usual.date_order),
            encoding: own.encoding.or(usual.encoding),
            sheet: own.sheet.or(usual.sheet),
            column: if own.column.is_empty() { usual.column } else { own.column },
            read_as: None,
        })
    }

    pub(crate) fn options(&self) -> Options {
        let Self {
            lab,
            instrument,
            method,
            kind,
            component,
            time,
            timezone,
            decimal,
            date_order,
            encoding,
            sheet,
            column,
            ..
        } = self.clone();
        Options {
            lab,
            instrument,
            method,
            kind,
            component,
            time,
            timezone,
            decimal,
            date_order,
            encoding,
            sheet,
            columns: column,
            rules: sections().rules.clone(),
            is_lenient: false,
        }
    }
}

/// Reads files, and tells the person what is left out.
#[derive(Debug, Default)]
pub(crate) struct Reader {
    pub(crate) options: Options,
    /// Also say how each file was read.
    pub(crate) explains: bool,
    pub(crate) refusals: Refusals,
    pub(crate) batch: Batch,
    pub(crate) is_for_chart: bool,
}

/// What became of a run that was read.
pub(crate) type Taken = Result<Result<(), Refusal>>;

impl Reader {
    pub(crate) fn new(args: &ReadArgs) -> Self {
        Self { options: args.options(), ..Self::default() }
    }

    /// One that keeps what it has to say, how the file was read too.
    pub(crate) fn listening(args: &ReadArgs) -> Self {
        Self { explains: true, refusals: Refusals::listening(), ..Self::new(args) }
    }

    /// A folder stands for the files under it.
    pub(crate) fn expand(&mut self, paths: &[PathBuf]) -> Vec<PathBuf> {
        let mut under = |path: &PathBuf| match assayline_ingest::folder::files(path) {
            Ok(files) if !files.is_empty() => files,
            outcome => {
                self.refusals.add(Failure::file(
                    path,
                    outcome.err().map_or("the folder is empty".to_owned(), |error| error.to_string()),
                ));
                Vec::new()
            }
        };
        paths.iter().flat_map(&mut under).collect()
    }

    pub(crate) fn open(&mut self, path: &std::path::Path) -> Option<Input> {
        let input = Input::open(path).map_err(|fault| self.refusals.add(fault)).ok()?;
        let (name, size) = (input.name.clone(), input.size().unwrap_or(0));
        Some(match crate::output::progress(&name, size) {
            Some(progress) => input.with_progress(progress),
            None => input,
        })
    }

    /// Hands each run of each file to `take`. A file that can't be read does not stop the others.
    pub(crate) fn runs(&mut self, files: &[PathBuf], mut take: impl FnMut(&mut ReadRun) -> Taken) -> Result<()> {
        for path in self.expand(files) {
            if let Some(input) = self.open(&path) {
                self.runs_of(&input, &mut take)?;
            }
            self.tell_rows_left_out();
        }
        self.finish_runs(take)
    }

    /// A warning tells only of the rows that might have been data.
    fn tell_rows_left_out(&mut self) {
        for table in std::mem::take(&mut self.batch.tables) {
            for left_out in table.left_out.iter().filter(|left_out| left_out.row < table.header_row) {
                let decision = format!("{}, {}: left out, as {}", table.place, left_out.place, left_out.reason);
                self.refusals.sift(Item::<()>::Decision(decision), self.explains);
            }
        }
    }

    /// Runs that may have more channels in later files come only with [`Self::finish_runs`].
    pub(crate) fn runs_of(&mut self, input: &Input, take: impl FnMut(&mut ReadRun) -> Taken) -> Result<()> {
        self.hand_over(take, |batch, options, sink| batch.runs(input, options, sink))
    }

    pub(crate) fn finish_runs(&mut self, take: impl FnMut(&mut ReadRun) -> Taken) -> Result<()> {
        self.hand_over(take, |batch, _, sink| {
            batch.finish_runs(sink);
            Ok(())
        })
    }

    fn hand_over(
        &mut self,
        mut take: impl FnMut(&mut ReadRun) -> Taken,
        read: impl FnOnce(&mut Batch, &Options, read::Sink<'_, ReadRun>) -> Result<(), Fault>,
    ) -> Result<()> {
        let mut failure = None;
        let outcome = read(&mut self.batch, &self.options, &mut |item| {
            let Some(mut read) = self.refusals.sift(item, self.explains) else { return ControlFlow::Continue(()) };
            match take(&mut read) {
                Ok(Ok(())) => {}
                Ok(Err(refusal)) => self.refusals.add_fault(Fault { place: read.place, refusal }),
                Err(cause) => failure = Some(cause),
            }
            if failure.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        self.refusals.end_file();
        if let Err(fault) = outcome {
            self.refusals.add(fault);
        }
        failure.map_or(Ok(()), Err)
    }
}

/// JSON has line breaks only between its tokens.
pub(crate) fn on_one_line(json: &mut [u8]) {
    json.iter_mut().filter(|byte| matches!(byte, b'\n' | b'\r')).for_each(|byte| *byte = b' ');
}

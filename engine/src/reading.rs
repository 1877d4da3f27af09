//! Users' files: the flags that say how to read them, and what is said about them on the way.

mod profile;
mod refusals;
mod settings;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use assayline_ingest::folder;
use assayline_ingest::read::{self, Batch, Fault, Input, Item, Options, Progress, ReadRun};
use assayline_schemas::rejection::Refusal;

pub use self::profile::Profile;
pub use self::refusals::Refusals;
pub use self::settings::{ReadSettings, apply_pairs};
use crate::failure::{Failure, Result};

/// Where a person at a terminal is told of the reading as it goes.
#[derive(Debug, Clone, Copy)]
pub struct Console {
    pub say: fn(&str),
    /// Given a file's name and size.
    pub progress: fn(&str, u64) -> Option<Progress>,
}

/// Reads files, and tells the person what is left out.
#[derive(Debug)]
pub struct Reader {
    pub options: Options,
    /// Also say how each file was read.
    pub explains: bool,
    pub refusals: Refusals,
    pub batch: Batch,
    pub is_for_chart: bool,
}

/// What became of a run that was read. The outer error stops the reading; the inner one refuses only this run.
pub type Taken = Result<Result<(), Refusal>>;

impl Reader {
    pub fn new(settings: &ReadSettings, console: Option<Console>) -> Self {
        let (options, refusals) = (settings.options.clone(), Refusals::new(console));
        Self { options, explains: false, refusals, batch: Batch::default(), is_for_chart: false }
    }

    /// For results that are one series in time, where a study's are of several labs.
    #[must_use]
    pub fn for_chart(self) -> Self {
        Self { batch: Batch::for_chart(), is_for_chart: true, ..self }
    }

    /// A reader with no console. It collects its messages, including those on how each file was read.
    pub fn listening(settings: &ReadSettings) -> Self {
        Self { explains: true, ..Self::new(settings, None) }
    }

    /// A folder stands for the files under it.
    pub fn expand(&mut self, paths: &[PathBuf]) -> Vec<PathBuf> {
        let mut expanded = Vec::new();
        for path in paths {
            match folder::files(path) {
                Ok(files) if files.is_empty() => self.refusals.add(Failure::file(path, "the folder is empty")),
                Ok(files) => expanded.extend(files),
                Err(error) => self.refusals.add(Failure::file(path, error)),
            }
        }
        expanded
    }

    pub fn open(&mut self, path: &Path) -> Option<Input> {
        let input = match Input::open(path) {
            Ok(input) => input,
            Err(fault) => {
                self.refusals.add(fault);
                return None;
            }
        };
        let size = input.size().unwrap_or(0);
        match self.refusals.console.and_then(|console| (console.progress)(&input.name, size)) {
            Some(progress) => Some(input.with_progress(progress)),
            None => Some(input),
        }
    }

    /// Hands each run of each file to `take`. A file that can't be read does not stop the others.
    pub fn runs(&mut self, files: &[PathBuf], mut take: impl FnMut(&mut ReadRun) -> Taken) -> Result<()> {
        for path in self.expand(files) {
            if let Some(input) = self.open(&path) {
                self.runs_of(&input, &mut take)?;
            }
            self.tell_rows_left_out();
        }
        self.finish_runs(take)
    }

    /// Tells of the rows above each table's header, which get no warning because they can't have been data.
    fn tell_rows_left_out(&mut self) {
        for table in std::mem::take(&mut self.batch.tables) {
            for left_out in table.left_out.iter().filter(|left_out| left_out.row < table.header_row) {
                let decision = format!("{}, {}: left out, as {}", table.place, left_out.place, left_out.reason);
                self.refusals.sift(Item::<()>::Decision(decision), self.explains);
            }
        }
    }

    /// Runs that may have more channels in later files come only with [`Self::finish_runs`].
    pub fn runs_of(&mut self, input: &Input, take: impl FnMut(&mut ReadRun) -> Taken) -> Result<()> {
        self.hand_over(take, |batch, options, sink| batch.runs(input, options, sink))
    }

    pub fn finish_runs(&mut self, take: impl FnMut(&mut ReadRun) -> Taken) -> Result<()> {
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
        match failure {
            Some(failure) => Err(failure),
            None => Ok(()),
        }
    }
}

/// JSON has line breaks only between its tokens.
pub fn on_one_line(json: &mut [u8]) {
    for byte in json {
        if matches!(byte, b'\n' | b'\r') {
            *byte = b' ';
        }
    }
}

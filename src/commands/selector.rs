//! Which results a study or a chart is of.

use std::path::PathBuf;

use assayline_engine::failure::{Failure, Result};
use assayline_engine::period;
use assayline_engine::reading::Reader;
use assayline_engine::study_input::{self, Scope};
use assayline_history::{Folder, Selection};
use assayline_schemas::method::Library;
use assayline_schemas::zone::Zone;
use assayline_study::StudyInput;

use crate::flags::{MethodsArg, ReadArgs};

#[derive(Debug, clap::Args)]
pub(super) struct Selector {
    /// Tables of results, or files of runs; `-` is standard input. Without any, the history is read
    #[arg(value_name = "FILE")]
    pub(super) files: Vec<PathBuf>,
    /// The data folder: its history, and the limits adopted in it
    #[arg(long, value_name = "DIR")]
    pub(super) data: Option<String>,
    /// Only the history's runs with this `study` label. --method and --component select too
    #[arg(long, value_name = "LABEL", conflicts_with = "files")]
    study: Option<String>,
    /// Only this material; may be repeated
    #[arg(long)]
    material: Vec<String>,
    /// Only the history's runs from this date or time on
    #[arg(long, value_name = "TIME", conflicts_with = "files")]
    from: Option<String>,
    /// Only the history's runs up to this date or time, which is included
    #[arg(long, value_name = "TIME", conflicts_with = "files")]
    to: Option<String>,
    #[command(flatten)]
    pub(super) methods: MethodsArg,
    #[command(flatten)]
    pub(super) read: ReadArgs,
}

impl Selector {
    fn scope(&self, labels: &[(&'static str, Option<&str>)]) -> Result<Scope> {
        let zone = Zone::of(self.read.timezone.as_ref());
        let common_labels = [("study", self.study.as_deref()), ("method", self.read.method.as_deref())];
        let selection = Selection::labelled(common_labels.iter().chain(labels).copied());
        let selection =
            period::narrow(&zone, selection, [("--from", self.from.as_deref()), ("--to", self.to.as_deref())])?;
        Ok(Scope { selection, materials: self.material.clone(), component: self.read.component.clone(), zone: zone.0 })
    }

    /// `labels` narrow the history further.
    pub(super) fn gather(
        &self,
        mut reader: Reader,
        labels: &[(&'static str, Option<&str>)],
        library: &Library,
    ) -> Result<StudyInput> {
        if !self.files.is_empty()
            && let Some(method) = &self.read.method
        {
            library.get(method).map_err(|unknown| Failure::Usage(format!("--method: {}", unknown.message)))?;
        }
        match (&self.files[..], &self.data) {
            ([], None) => Err(Failure::Usage("give a file of results, or --data and the data folder".to_owned())),
            ([], Some(data)) => study_input::from_history(&Folder::open(data)?, &self.scope(labels)?, library),
            (files, _) => study_input::from_files(files, &mut reader, &self.scope(labels)?, library),
        }
    }
}

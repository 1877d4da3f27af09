//! Files that are read together. One injection may lie in several of them, and so may one study.

use std::ops::ControlFlow;

use assayline_schemas::Text;

use super::draft::Drafts;
use super::injections::Injections;
use super::input::Format;
use super::table::{self, Gathered, Pooling, Purpose, Task};
use super::{Fault, Input, Item, LabResult, Options, ReadRun, Sink, Stop, TableReading, emit, export, finished, json};

/// Reads files one after another, and keeps what only they together can show.
#[derive(Debug, Default)]
pub struct Batch {
    /// How each table was read. The caller takes them.
    pub tables: Vec<TableReading>,
    /// Results such as `>10`, which went to no sink. Each has its limit for a value.
    pub above_range: Vec<LabResult>,
    is_for_chart: bool,
    injections: Injections,
    pooling: Pooling,
    typed_decimals: Vec<u8>,
}

impl Batch {
    /// For results that are one series in time, where a study's are of several labs.
    pub fn for_chart() -> Self {
        Self { is_for_chart: true, ..Self::default() }
    }

    /// Reads the runs of a file or an archive. One that may have more channels in other files is held back until
    /// [`Self::finish_runs`].
    ///
    /// # Errors
    /// If the file as a whole can't be read, or can't be read on. What came before has gone to `sink`.
    pub fn runs(&mut self, input: &Input, options: &Options, sink: Sink<'_, ReadRun>) -> Result<(), Fault> {
        let mut joining_sink = |item| match item {
            Item::Found(run) => self.injections.add(run, sink),
            remark => sink(remark),
        };
        let Some(members) = input.members()? else {
            return runs_of_file(input, options, &mut joining_sink, &mut self.tables);
        };
        for member in &members {
            let outcome = runs_of_file(member, options, &mut joining_sink, &mut self.tables);
            let remark = match outcome {
                Ok(()) => Item::Decision(format!("{}: read from the archive", member.name)),
                Err(fault) => Item::Refused(fault),
            };
            if joining_sink(remark).is_break() {
                break;
            }
        }
        Ok(())
    }

    /// Hands over the runs that were held back.
    pub fn finish_runs(&mut self, sink: Sink<'_, ReadRun>) {
        let _: ControlFlow<()> = self.injections.release(sink);
    }

    /// Reads a table of results, and says whether it is one; if not, the file holds runs. `label` names the file where
    /// it is one of several, and stands in for a lab that its tables lack.
    ///
    /// # Errors
    /// If the file as a whole can't be read.
    pub fn results(
        &mut self,
        input: &Input,
        label: Option<&Text>,
        options: &Options,
        sink: Sink<'_, LabResult>,
    ) -> Result<bool, Fault> {
        let format = match input.format(options)? {
            Format::Archive => return Ok(false),
            format if export::Vendor::of(&format).is_some() => return Ok(false),
            Format::Text(text) if json::is_json(&text.start) => return Ok(false),
            format => format,
        };
        let purpose = if self.is_for_chart { Purpose::Chart } else { Purpose::Study };
        let file = label.cloned().unwrap_or_else(|| input.stem());
        let task = Task { input, options, purpose, file: &file, is_one_of_several_files: label.is_some() };
        let gathered = Gathered {
            accounts: &mut self.tables,
            pooling: &mut self.pooling,
            above_range: &mut self.above_range,
            typed_decimals: &mut self.typed_decimals,
        };
        match table::lab_results(format, task, gathered, sink) {
            Ok(holds_results) => Ok(holds_results),
            Err(Stop::Asked) => Ok(true),
            Err(Stop::Fault(fault)) => Err(fault),
        }
    }

    /// For each result that [`Self::results`] found since the last call, in their order: how many decimals show its
    /// trailing zeros, such as 3 for `5.000`. It may be 0 for a result that has none.
    pub fn take_typed_decimals(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.typed_decimals)
    }

    /// # Errors
    /// If results with the same labels fall into groups by something that was not used. None of them may be used then.
    pub fn check_pooling(&self) -> Result<(), Fault> {
        match self.pooling.fault() {
            Some(fault) => Err(fault),
            None => Ok(()),
        }
    }
}

fn runs_of_file(
    input: &Input,
    options: &Options,
    sink: Sink<'_, ReadRun>,
    accounts: &mut Vec<TableReading>,
) -> Result<(), Fault> {
    let mut is_empty = true;
    let mut watching_sink = |item| {
        if matches!(item, Item::Found(_) | Item::Refused(_)) {
            is_empty = false;
        }
        sink(item)
    };
    let mut drafts = Drafts::new(input, options, &mut watching_sink);
    let format = input.format(options)?;
    let outcome = match (export::Vendor::of(&format), format) {
        (Some(vendor), format) => export::read(vendor, &format, input, &mut drafts),
        (None, Format::Archive) => return Err(input.malformed("is an archive inside an archive; unpack it")),
        (None, Format::Text(text)) if json::is_json(&text.start) => {
            text.announce(&mut |item| drafts.pass(item)).and_then(|()| json::read(&text, &mut drafts))
        }
        (None, format) => {
            let task =
                Task { input, options, purpose: Purpose::Runs, file: &input.stem(), is_one_of_several_files: false };
            table::runs(format, task, &mut drafts, accounts)
        }
    };
    if outcome.is_ok() && is_empty {
        let warning = format!("{}: holds no runs; check that it was saved whole", input.name);
        return finished(emit(sink, Item::Warning(warning)));
    }
    finished(outcome)
}

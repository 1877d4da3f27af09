//! A table as runs: rows that agree in all their labels are one run, until a component comes again.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use assayline_schemas::Text;
use assayline_schemas::rejection::Reason;
use assayline_schemas::wording::quoted;
use foldhash::HashMap;

use super::Table;
use super::lines::Line;
use super::record::Record;
use super::roles::Role;
use super::run_builder::{LABELS, RunBuilder};
use crate::read::draft::Drafts;
use crate::read::{Fault, Item, Stop};

/// The records with the same labels.
#[derive(Default)]
struct Group {
    runs: Vec<RunBuilder>,
    /// For each component, the first run that may still lack it.
    next_run: HashMap<(Option<Text>, Option<Text>), usize>,
    /// The first row that could not be read.
    bad_row: Option<u64>,
}

fn key(record: &Record<'_>) -> u64 {
    let labels = (
        LABELS.map(|role| record.text(role)),
        record.time(),
        record.text(Role::Replicate),
        record.text(Role::Day),
        record.text(Role::File),
    );
    foldhash::quality::FixedState::default().hash_one(labels)
}

/// Counts each group's records first, so that a run is sent on as soon as it is whole, wherever its rows are.
/// Several `tables` are the channels of the same injections.
pub(super) fn read(tables: &[Table<'_>], drafts: &mut Drafts<'_>) -> Result<(), Stop> {
    let mut assembler = Assembler::default();
    for table in tables {
        table.for_each_line(|line| {
            if let Line::Record(record) = line {
                assembler.count(&record);
            }
            Ok(())
        })?;
    }
    for table in tables {
        table.for_each_line(|line| {
            match line {
                Line::Record(record) => {
                    assembler.add(&record, drafts)?;
                    assembler.send_whole_groups(table, drafts)?;
                }
                Line::LeftOut(row) => {
                    if let Some(warning) = table.leave_out(row) {
                        drafts.pass(warning)?;
                    }
                }
            }
            Ok(())
        })?;
    }
    Ok(())
}

/// Gathers records into groups, by the key of their labels.
#[derive(Default)]
struct Assembler {
    /// How many records each group still lacks.
    awaited: HashMap<u64, u32>,
    open: HashMap<u64, Group>,
    /// The open groups, in the order of their first rows.
    order: VecDeque<u64>,
    unreadable: UnreadableRows,
    /// The last row whose labels were refused. Its other records are skipped.
    refused_row: u64,
}

impl Assembler {
    /// Takes a record of the first pass.
    fn count(&mut self, record: &Record<'_>) {
        let key = key(record);
        *self.awaited.entry(key).or_default() += 1;
        self.unreadable.observe(record, key);
    }

    /// Takes a record of the second pass.
    fn add(&mut self, record: &Record<'_>, drafts: &mut Drafts<'_>) -> Result<(), Stop> {
        let key = key(record);
        let row = record.row.number;
        let group = self.open.entry(key).or_insert_with(|| {
            self.order.push_back(key);
            Group { bad_row: self.unreadable.by_group.get(&key).copied(), ..Group::default() }
        });
        if row != self.refused_row {
            let outcome = match RunBuilder::check_labels(record) {
                Ok(()) => group.add(record),
                Err(fault) => {
                    self.refused_row = row;
                    Err(fault)
                }
            };
            if let Err(fault) = outcome {
                group.bad_row.get_or_insert(row);
                record.table.refuse_row(row, &fault);
                drafts.pass(Item::Refused(fault))?;
            }
        }
        if let Some(count) = self.awaited.get_mut(&key) {
            *count = count.saturating_sub(1);
        }
        Ok(())
    }

    fn send_whole_groups(&mut self, table: &Table<'_>, drafts: &mut Drafts<'_>) -> Result<(), Stop> {
        while let Some(key) = self.order.pop_front_if(|key| self.awaited.get(key).is_none_or(|count| *count == 0)) {
            if let Some(group) = self.open.remove(&key) {
                group.finish(table, drafts)?;
            }
        }
        Ok(())
    }
}

/// A row whose labels can't be read may belong to the run before or after it, which then lacks a part.
#[derive(Default)]
struct UnreadableRows {
    /// For a group's key, the unreadable row that may belong to it.
    by_group: HashMap<u64, u64>,
    last_readable: Option<RowLabels>,
    /// The row before this one, if it was unreadable.
    last_unreadable: Option<RowLabels>,
}

struct RowLabels {
    key: u64,
    row: u64,
    component: Option<Text>,
    id: Option<Text>,
    sample: Option<Text>,
    instrument: Option<Text>,
}

impl UnreadableRows {
    fn observe(&mut self, record: &Record<'_>, key: u64) {
        if record.is_in_wide_table() {
            return;
        }
        let holds_peaks = record.table.layout.holds_peaks;
        let current = RowLabels {
            key,
            row: record.row.number,
            component: record.text(Role::Component),
            id: record.text(Role::Id),
            sample: record.text(Role::Sample),
            instrument: record.text(Role::Instrument),
        };
        if RunBuilder::check_labels(record).is_err() {
            if let Some(readable) = &self.last_readable
                && current.may_be_in_run_of(readable, holds_peaks)
            {
                self.by_group.insert(readable.key, current.row);
            }
            self.last_unreadable = Some(current);
        } else {
            if let Some(unreadable) = self.last_unreadable.take()
                && unreadable.may_be_in_run_of(&current, holds_peaks)
            {
                self.by_group.insert(current.key, unreadable.row);
            }
            self.last_readable = Some(current);
        }
    }
}

impl RowLabels {
    fn may_be_in_run_of(&self, other: &Self, holds_peaks: bool) -> bool {
        let is_other_part = self.component != other.component || (self.component.is_none() && holds_peaks);
        let fits = |label: &Option<Text>, other_label: &Option<Text>| label.is_none() || label == other_label;
        let is_same_run = if self.id.is_some() {
            self.id == other.id
        } else {
            fits(&self.sample, &other.sample) && fits(&self.instrument, &other.instrument)
        };
        is_other_part && is_same_run
    }
}

impl Group {
    fn add(&mut self, record: &Record<'_>) -> Result<(), Fault> {
        let Some(part) = RunBuilder::read_part(record)? else { return Ok(()) };
        let name = (part.component().cloned(), record.text(Role::Channel));
        let first = if record.table.layout.holds_peaks {
            self.runs.len().saturating_sub(1)
        } else {
            self.next_run.get(&name).copied().unwrap_or(0)
        };
        let index = (first..self.runs.len())
            .find(|index| self.runs[*index].has_room_for(&part, record))
            .unwrap_or(self.runs.len());
        if index == self.runs.len() {
            if index > 0
                && let Some(id) = record.text(Role::Id)
            {
                return Err(record.fault(
                    Role::Id,
                    format!(
                        "run {} has this component already, or another unit; give each run its own id",
                        quoted(&id)
                    ),
                ));
            }
            self.runs.push(RunBuilder::start(record));
        }
        self.next_run.insert(name, index + 1);
        self.runs[index].add(part, record)
    }

    fn finish(self, table: &Table<'_>, drafts: &mut Drafts<'_>) -> Result<(), Stop> {
        let has_several_parts = self.next_run.len() > 1 || self.runs.len() == 1;
        for run in self.runs {
            let place = format!("{}, row {}", table.grid.name, run.first_row);
            match self.bad_row {
                // Normalising what is left would give wrong figures that look right.
                Some(row) if table.layout.holds_peaks => {
                    let message = format!(
                        "the run that starts here is left out whole, because row {row} can't be read; correct that row and send the file again"
                    );
                    drafts.pass(Item::Refused(Fault::new(place, Reason::Invalid, message)))?;
                }
                bad_row => {
                    let names_components =
                        table.layout.column(Role::Component).is_some() || table.layout.slots.len() > 1;
                    let missing = match bad_row {
                        Some(row) if has_several_parts && names_components => {
                            Some(format!("row {row} of its table could not be read"))
                        }
                        _ => None,
                    };
                    drafts.take(&run.json(missing), table.locale.date_order(table.options), place)?;
                }
            }
        }
        Ok(())
    }
}

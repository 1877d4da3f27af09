//! A table as runs: rows that agree in all their labels are one run, until a component comes again.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use assayline_schemas::Text;
use assayline_schemas::rejection::Reason;
use assayline_schemas::wording::quoted;
use foldhash::HashMap;

use super::Table;
use super::assembly::{Assembly, LABELS};
use super::lines::Line;
use super::record::Record;
use super::roles::Role;
use crate::read::draft::Drafts;
use crate::read::{Fault, Item, Stop};

/// The records with the same labels.
#[derive(Default)]
struct Group {
    runs: Vec<Assembly>,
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
    let mut awaited = HashMap::<u64, u32>::default();
    let mut strays = Strays::default();
    for table in tables {
        table.for_each(|line| {
            if let Line::Record(record) = line {
                let key = key(&record);
                *awaited.entry(key).or_default() += 1;
                strays.observe(&record, key);
            }
            Ok(())
        })?;
    }

    let (mut open, mut order) = (HashMap::<u64, Group>::default(), VecDeque::new());
    let mut refused_row = 0;
    let mut take = |table: &Table<'_>, line: Line<'_>| {
        let record = match line {
            Line::Record(record) => record,
            Line::LeftOut(row) => return table.leave_out(row).map_or(Ok(()), |warning| drafts.pass(warning)),
        };
        let key = key(&record);
        let group = open.entry(key).or_insert_with(|| {
            order.push_back(key);
            Group { bad_row: strays.beside.get(&key).copied(), ..Group::default() }
        });
        if record.row.number != refused_row {
            let labelled = Assembly::check_labels(&record).inspect_err(|_| refused_row = record.row.number);
            if let Err(fault) = labelled.and_then(|()| group.add(&record)) {
                group.bad_row.get_or_insert(record.row.number);
                table.refuse_row(record.row.number, &fault);
                drafts.pass(Item::Refused(fault))?;
            }
        }
        awaited.entry(key).and_modify(|count| *count = count.saturating_sub(1));
        while let Some(whole) = order.pop_front_if(|first| awaited.get(first).is_none_or(|count| *count == 0)) {
            open.remove(&whole).map_or(Ok(()), |group| group.finish(table, drafts))?;
        }
        Ok(())
    };
    for table in tables {
        table.for_each(|line| take(table, line))?;
    }
    Ok(())
}

/// A row whose labels can't be read may belong to the run before or after it, which then lacks a part.
#[derive(Default)]
struct Strays {
    beside: HashMap<u64, u64>,
    before: Option<Neighbour>,
    stray: Option<Neighbour>,
}

struct Neighbour {
    key: u64,
    row: u64,
    component: Option<Text>,
    labels: [Option<Text>; 4],
}

impl Strays {
    fn observe(&mut self, record: &Record<'_>, key: u64) {
        if !record.slot.columns.is_empty() {
            return;
        }
        let labels = [record.text(Role::Id), record.time(), record.text(Role::Sample), record.text(Role::Instrument)];
        let own = Neighbour { key, row: record.row.number, component: record.text(Role::Component), labels };
        let is_stray = Assembly::check_labels(record).is_err();
        let (stray, other) =
            if is_stray { (Some(&own), self.before.as_ref()) } else { (self.stray.as_ref(), Some(&own)) };
        if let Some((stray, other)) = stray.zip(other) {
            let is_same = |index: usize| stray.labels[index].is_some() && stray.labels[index] == other.labels[index];
            let may_be = |index: usize| stray.labels[index].is_none() || is_same(index);
            let is_other_part =
                stray.component != other.component || (stray.component.is_none() && record.table.layout.holds_peaks);
            if is_other_part && (is_same(0) || (may_be(0) && may_be(2) && may_be(3))) {
                self.beside.insert(other.key, stray.row);
            }
        }
        if is_stray { self.stray = Some(own) } else { (self.before, self.stray) = (Some(own), None) }
    }
}

impl Group {
    fn add(&mut self, record: &Record<'_>) -> Result<(), Fault> {
        let Some(part) = Assembly::read_part(record)? else { return Ok(()) };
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
            if let Some(id) = record.text(Role::Id).filter(|_| index > 0) {
                return Err(record.fault(
                    Role::Id,
                    format!(
                        "run {} has this component already, or another unit; give each run its own id",
                        quoted(&id)
                    ),
                ));
            }
            self.runs.push(Assembly::start(record));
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
                    let missing = bad_row
                        .filter(|_| has_several_parts && names_components)
                        .map(|row| format!("row {row} of its table could not be read"));
                    drafts.take(&run.json(missing), table.habits.date_order(table.options), place)?;
                }
            }
        }
        Ok(())
    }
}

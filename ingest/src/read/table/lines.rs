//! A pass over a table: each row is data, or is left out for a reason.

use assayline_schemas::Text;
use foldhash::HashMap;

use super::record::Record;
use super::roles::{self, Role};
use super::row::Row;
use super::{Purpose, Table};
use crate::read::{Item, Stop};

/// What a pass over a table meets.
pub(super) enum Line<'a> {
    Record(Record<'a>),
    LeftOut(LeftOut),
}

pub(super) struct LeftOut {
    row: u64,
    reason: String,
    /// What is said of this row, beside its entry in the account.
    warning: Option<String>,
}

fn left_out(row: &Row, what: &str) -> Line<'static> {
    Line::LeftOut(LeftOut { row: row.number, reason: what.to_owned(), warning: Some(format!("left out, as {what}")) })
}

fn left_out_quietly(row: &Row, what: &str) -> Line<'static> {
    Line::LeftOut(LeftOut { row: row.number, reason: what.to_owned(), warning: None })
}

impl Table<'_> {
    /// The rows as they are written.
    pub(super) fn for_each_row(&self, mut take: impl FnMut(&Row) -> Result<(), Stop>) -> Result<(), Stop> {
        let mut is_past = false;
        let outcome = self.grid.for_each_row(|row| {
            is_past = row.number >= self.rows.end;
            if is_past {
                return Err(Stop::Asked);
            }
            if row.number < self.rows.start { Ok(()) } else { take(row) }
        });
        if is_past { Ok(()) } else { outcome }
    }

    /// Each measurement in each row of data, and each row that is none.
    pub(super) fn for_each_line(&self, mut take: impl FnMut(Line<'_>) -> Result<(), Stop>) -> Result<(), Stop> {
        // A row with a single cell is a title or a footer only if no data follows it.
        let mut lone: Vec<Row> = Vec::new();
        let mut follows_summary = false;
        let mut labels_above = HashMap::default();
        let mut section: Option<(u64, Text)> = None;
        self.for_each_row(|row| {
            if self.layout.repeats_header(row) {
                for title in lone.drain(..) {
                    take(left_out(&title, "a title"))?;
                }
                return take(left_out_quietly(row, "the header again"));
            }
            let filled = (!self.carried.is_empty()).then(|| self.carried.fill(&self.layout, row, &mut labels_above));
            let row = filled.as_ref().unwrap_or(row);
            if row.is_hidden && self.purpose != Purpose::Runs {
                return take(left_out_quietly(row, "hidden"));
            }
            let summary = self.summaries.reason(&self.layout, row, follows_summary);
            follows_summary = summary.is_some();
            if let Some(reason) = summary.or_else(|| self.other_reason(row)) {
                return take(left_out(row, reason));
            }
            if (self.layout.is_lone(row) || row.is_keyed()) && lone.len() < 100 {
                lone.push(row.clone());
                return Ok(());
            }
            for above in lone.drain(..) {
                let text = self.layout.section_title(&above);
                if above.is_keyed() {
                    take(left_out(&above, "a title"))?;
                } else if text.is_some()
                    && let Some(role) = self.layout.section_role
                {
                    let reason = format!("has no result, and is taken for the {} of the rows below", role.name());
                    take(Line::LeftOut(LeftOut { row: above.number, warning: Some(reason.clone()), reason }))?;
                } else {
                    self.take_records(&above, section.as_ref(), &mut take)?;
                }
                if let Some(text) = text {
                    section = Some((above.number, text));
                }
            }
            self.take_records(row, section.as_ref(), &mut take)
        })?;
        for footer in &lone {
            take(left_out(footer, "a footer"))?;
        }
        Ok(())
    }

    fn take_records(
        &self,
        row: &Row,
        section: Option<&(u64, Text)>,
        take: &mut impl FnMut(Line<'_>) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        for slot in &self.layout.slots {
            take(Line::Record(Record { table: self, row, slot, section }))?;
        }
        Ok(())
    }

    fn other_reason(&self, row: &Row) -> Option<&'static str> {
        if row.is_comment() {
            return Some("a comment");
        }
        if self.is_void(row) {
            return Some("taken back by its qualifier");
        }
        if !self.has_samples_among_others {
            return None;
        }
        let column = self.layout.column(Role::Kind)?;
        is_blank_or_standard(&row.text_in(column)).then_some("a blank or a standard")
    }

    /// Enters a row in the account, and returns the warning for it.
    pub(super) fn leave_out<T>(&self, LeftOut { row, reason, warning }: LeftOut) -> Option<Item<T>> {
        self.account.borrow_mut().leave_out(row, None, reason);
        warning.map(|warning| Item::Warning(format!("{}, row {row}: {warning}", self.grid.name)))
    }
}

pub(super) fn is_blank_or_standard(kind: &str) -> bool {
    use assayline_schemas::run::Kind::{Blank, Calibration, Linearity};
    matches!(roles::kind(kind), Ok(Blank | Calibration | Linearity))
}

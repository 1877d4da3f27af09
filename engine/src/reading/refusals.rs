//! What is refused of users' files, and what else is said of them on the way.

use assayline_ingest::read::{Fault, Item};
use assayline_schemas::wording::listed;

use super::Console;

const MAX_MESSAGES: usize = 100;
const MAX_HEARD: usize = 200;
const MAX_WARNINGS: usize = 1_000;
const MAX_WAITING_CAUSES: usize = 100;
/// Up to so many rows with one cause get a message each.
const MAX_SINGLE_MESSAGES: usize = 2;
const MAX_ROWS_LISTED: usize = 8;

#[derive(Debug, Default)]
pub struct Refusals {
    pub count: usize,
    /// The first messages, for a report, and how many more there were.
    first: Vec<String>,
    more: usize,
    /// The first warnings, for a report.
    pub warnings: Vec<String>,
    pub(super) console: Option<Console>,
    /// What would have been said, where there is no console.
    pub heard: Vec<String>,
    /// Refused rows of the file that is being read.
    waiting: Vec<Cause>,
}

/// The rows of one table that were refused for one reason.
#[derive(Debug)]
struct Cause {
    key: String,
    first: Vec<Fault>,
    /// The numbers of the first ones.
    rows: Vec<String>,
    count: usize,
}

/// The table, the row's number, and the rest of a fault's place.
fn split_place(place: &str) -> Option<(&str, &str, &str)> {
    let (table, rest) = place.split_once(", row ")?;
    let (row, column) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
    Some((table, row, column))
}

/// A message without the cell's text and its figures.
fn gist(message: &str) -> String {
    message.split('"').step_by(2).flat_map(str::chars).filter(|c| !c.is_ascii_digit() && !".-".contains(*c)).collect()
}

impl Refusals {
    pub fn new(console: Option<Console>) -> Self {
        Self { console, ..Self::default() }
    }

    fn tell(&mut self, words: String) {
        match self.console {
            Some(console) => (console.say)(&words),
            None if self.heard.len() < MAX_HEARD => self.heard.push(words),
            None => {}
        }
    }

    pub fn add(&mut self, fault: impl ToString) {
        self.count += 1;
        self.say_refused(fault.to_string());
    }

    fn say_refused(&mut self, message: String) {
        self.tell(format!("refused: {message}"));
        if self.first.len() < MAX_MESSAGES {
            self.first.push(message);
        } else {
            self.more += 1;
        }
    }

    /// A row's fault waits for [`Self::end_file`], so that many with one cause are one message.
    pub fn add_fault(&mut self, fault: Fault) {
        let Some((table, row, column)) = split_place(&fault.place) else { return self.add(fault) };
        self.count += 1;
        let key = format!("{table}{column}{}", gist(&fault.refusal.to_string()));
        let row = row.to_owned();
        if self.waiting.len() > MAX_WAITING_CAUSES {
            self.end_file();
        }
        let place = self.waiting.iter().position(|cause| cause.key == key).unwrap_or(self.waiting.len());
        if place == self.waiting.len() {
            self.waiting.push(Cause { key, first: Vec::new(), rows: Vec::new(), count: 0 });
        }
        let cause = &mut self.waiting[place];
        cause.count += 1;
        if cause.rows.len() < MAX_ROWS_LISTED {
            cause.rows.push(row);
        }
        if cause.first.len() < MAX_SINGLE_MESSAGES {
            cause.first.push(fault);
        }
    }

    pub fn end_file(&mut self) {
        for Cause { first, rows, count, .. } in std::mem::take(&mut self.waiting) {
            if count <= MAX_SINGLE_MESSAGES {
                for fault in first {
                    self.say_refused(fault.to_string());
                }
                continue;
            }
            let unlisted = if count > rows.len() { format!(" and {} more", count - rows.len()) } else { String::new() };
            self.say_refused(format!("{}. The same goes for rows {}{unlisted}", first[0], listed(&rows[1..])));
        }
    }

    pub fn warn(&mut self, warning: String) {
        self.tell(format!("warning: {warning}"));
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(warning);
        }
    }

    /// Returns what the item found, if anything. Any other item is a message, and is passed on.
    pub fn sift<T>(&mut self, item: Item<T>, explains: bool) -> Option<T> {
        match item {
            Item::Found(found) => return Some(found),
            Item::Refused(fault) => self.add_fault(fault),
            Item::Warning(warning) => self.warn(warning),
            Item::Decision(decision) if explains => self.tell(decision),
            Item::Decision(_) => {}
        }
        None
    }

    /// The messages so far, for a report.
    pub fn messages(&self) -> Vec<String> {
        let mut messages = self.first.clone();
        if self.more > 0 {
            messages.push(format!("and {} more", self.more));
        }
        messages
    }
}

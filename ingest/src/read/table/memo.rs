//! Remembers answers about cells, since a table has the same few labels and dates in row after row.

use std::cell::RefCell;
use std::hash::Hash;

use foldhash::HashMap;

/// A column of ids or of times may never repeat itself.
const MAX_ANSWERS: usize = 4_096;

#[derive(Debug)]
pub(super) struct Memo<Q, A>(RefCell<HashMap<Q, A>>);

impl<Q, A> Default for Memo<Q, A> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<Q: Hash + Eq, A: Clone> Memo<Q, A> {
    /// `work_out` must give the same answer whenever it has the same question.
    pub(super) fn answer(&self, question: Q, work_out: impl FnOnce() -> A) -> A {
        if let Some(answer) = self.0.borrow().get(&question) {
            return answer.clone();
        }
        let answer = work_out();
        let mut answers = self.0.borrow_mut();
        if answers.len() == MAX_ANSWERS {
            answers.clear();
        }
        answers.insert(question, answer.clone());
        answer
    }
}

//! The methods that stored results were made with, by their hash.

use std::sync::Arc;

use assayline_history::{Action, Decision, Error, View};
use assayline_schemas::Text;
use assayline_schemas::cylinder::Cylinders;
use assayline_schemas::method::{Library, Method};
use foldhash::HashMap;

use crate::cylinders;

pub struct MethodCache<'a> {
    /// The limits that these adopt are put in force in each method.
    decisions: &'a [Decision],
    cylinders: Arc<Cylinders>,
    /// Each library holds one method.
    libraries: HashMap<Text, Library>,
}

fn damaged(hash: &str, cause: impl ToString) -> Error {
    Error::Damaged { path: format!("the text of method {hash}"), cause: cause.to_string() }
}

impl<'a> MethodCache<'a> {
    pub fn new(decisions: &'a [Decision]) -> Self {
        Self::after_first(decisions.len(), decisions)
    }

    /// Only the first `count` decisions are in force. Runs that have come since may rest on a later one's certificate.
    pub fn after_first(count: usize, decisions: &'a [Decision]) -> Self {
        let cylinders = Arc::new(cylinders::register_after_first(count, decisions));
        Self { decisions: &decisions[..count], cylinders, libraries: HashMap::default() }
    }

    /// Adds a method by its text, which the history need not have yet.
    pub fn put(&mut self, hash: &Text, text: &str) -> Result<(), Error> {
        let mut library = Library::of_stored(text).map_err(|fault| damaged(hash, fault))?;
        for decision in self.decisions {
            if let Action::AdoptLimits(adoption) = &decision.action {
                library.adopt(adoption);
            }
        }
        library.set_cylinders(&self.cylinders);
        self.libraries.insert(hash.clone(), library);
        Ok(())
    }

    pub fn fetch(&mut self, view: &View, hash: &Text) -> Result<(), Error> {
        if self.libraries.contains_key(hash) {
            return Ok(());
        }
        self.put(hash, &view.method_text(hash)?.ok_or_else(|| damaged(hash, "it is gone"))?)
    }

    /// The method must have been put or fetched before.
    pub fn library(&self, hash: &Text) -> Result<&Library, Error> {
        self.libraries.get(hash).ok_or_else(|| damaged(hash, "it is gone"))
    }

    pub fn method(&self, hash: &Text) -> Result<&Method, Error> {
        Ok(self.library(hash)?.methods().next().ok_or_else(|| damaged(hash, "it is empty"))?.0)
    }
}

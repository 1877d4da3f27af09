//! One part of an instrument's state, for each method that it has run.

use std::collections::BTreeMap;

use assayline_schemas::Text;
use serde::{Deserialize, Serialize};

/// The parts are boxed, since a map takes room for eleven at once, and most instruments run one method.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct ByMethod<T>(BTreeMap<Text, Box<T>>);

impl<T> ByMethod<T> {
    pub(super) fn get(&self, method: &Text) -> Option<&T> {
        self.0.get(method).map(Box::as_ref)
    }

    pub(super) fn get_mut(&mut self, method: &Text) -> Option<&mut T> {
        self.0.get_mut(method).map(Box::as_mut)
    }

    pub(super) fn get_or_default(&mut self, method: &Text) -> &mut T
    where
        T: Default,
    {
        self.0.entry(method.clone()).or_default()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&Text, &T)> {
        self.0.iter().map(|(method, part)| (method, &**part))
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &T> {
        self.0.values().map(Box::as_ref)
    }

    pub(super) fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.values_mut().map(Box::as_mut)
    }

    pub(super) fn clear(&mut self) {
        self.0.clear();
    }
}

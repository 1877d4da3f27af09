//! Reading expected figures in such a way that none can be overlooked.

use std::collections::BTreeSet;

use serde_json::{Map, Value, json};

/// A JSON object of expected figures. Asking for a key that it lacks fails the test, and so does dropping it while a
/// key has been neither taken nor skipped by name.
pub(super) struct Expected<'a> {
    object: &'a Map<String, Value>,
    unchecked: BTreeSet<&'a str>,
    /// Where the object is, for messages.
    pub(super) place: String,
}

impl<'a> Expected<'a> {
    #[track_caller]
    pub(super) fn new(object: &'a Value, place: impl Into<String>) -> Self {
        let place = place.into();
        let object = object.as_object().unwrap_or_else(|| panic!("{place} is {object}, and not an object"));
        Self { object, unchecked: object.keys().map(String::as_str).collect(), place }
    }

    /// The caller undertakes to check the value.
    #[track_caller]
    pub(super) fn take(&mut self, key: &str) -> &'a Value {
        self.unchecked.remove(key);
        self.object.get(key).unwrap_or_else(|| panic!("{} has no key {key}", self.place))
    }

    #[track_caller]
    pub(super) fn object(&mut self, key: &str) -> Self {
        Self::new(self.take(key), format!("{}: {key}", self.place))
    }

    /// For an object that may be `null`.
    #[track_caller]
    pub(super) fn optional_object(&mut self, key: &str) -> Option<Self> {
        if self.take(key).is_null() { None } else { Some(self.object(key)) }
    }

    #[track_caller]
    pub(super) fn list(&mut self, key: &str) -> &'a [Value] {
        self.take(key).as_array().unwrap_or_else(|| panic!("{}: {key} is not a list", self.place))
    }

    #[track_caller]
    pub(super) fn text(&mut self, key: &str) -> &'a str {
        self.take(key).as_str().unwrap_or_else(|| panic!("{}: {key} is not text", self.place))
    }

    #[track_caller]
    pub(super) fn number(&mut self, key: &str) -> f64 {
        self.take(key).as_f64().unwrap_or_else(|| panic!("{}: {key} is not a number", self.place))
    }

    /// For keys that only describe the case, or hold a figure that assayline does not report.
    pub(super) fn skip(&mut self, keys: &[&str]) {
        for key in keys {
            self.unchecked.remove(*key);
        }
    }

    /// Ours agrees with the figure under `key` to eight digits, or both are `null`.
    #[track_caller]
    pub(super) fn check(&mut self, key: &str, found: &Value) {
        self.check_within(key, found, 1e-14);
    }

    /// As `check`, with an absolute tolerance for a figure that may be close to zero.
    #[track_caller]
    pub(super) fn check_within(&mut self, key: &str, found: &Value, tolerance: f64) {
        let expected = self.take(key);
        let agrees = match (found.as_f64(), expected.as_f64()) {
            (Some(found), Some(expected)) => (found - expected).abs() <= tolerance + 1e-8 * expected.abs(),
            _ => found == expected,
        };
        assert!(agrees, "{}: {key} is {found}, and not {expected}", self.place);
    }

    /// For figures that have the same name in our object.
    #[track_caller]
    pub(super) fn check_fields(&mut self, keys: &[&str], found: &Value) {
        for key in keys {
            self.check(key, &found[key]);
        }
    }
}

impl Drop for Expected<'_> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            assert!(self.unchecked.is_empty(), "{}: {:?} expected, but not checked", self.place, self.unchecked);
        }
    }
}

#[test]
#[should_panic(expected = "expected, but not checked")]
fn a_key_that_is_not_checked_fails() {
    Expected::new(&json!({ "mean": 1, "s_rr": null }), "case").check("mean", &json!(1));
}

#[test]
#[should_panic(expected = "has no key s_r")]
fn a_key_that_is_misspelt_fails() {
    Expected::new(&json!({ "s_rr": 1 }), "case").check("s_r", &Value::Null);
}

#[test]
#[should_panic(expected = "s_r is 1, and not null")]
fn a_null_where_we_have_a_figure_fails() {
    Expected::new(&json!({ "s_r": null }), "case").check("s_r", &json!(1));
}

//! Rules that say what a run is by its sample's name, which is all that an unattended export knows.

use std::collections::BTreeMap;

use assayline_schemas::run::{Conditions, Kind};
use regex::{Regex, RegexBuilder};
use serde::{Deserialize, Deserializer, de};
use serde_json::Value;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SampleRule {
    /// Matches the whole name, in any letter case.
    #[serde(deserialize_with = "pattern")]
    name: Regex,
    kind: Option<Kind>,
    /// These five may hold the pattern's groups, as `$1`.
    material: Option<String>,
    sample: Option<String>,
    study: Option<String>,
    stream: Option<String>,
    cylinder: Option<String>,
    method: Option<String>,
    unit: Option<String>,
    /// The certificate. A value in quotes keeps its trailing zeros.
    standard: Option<BTreeMap<String, Value>>,
    uncertainty: Option<BTreeMap<String, Value>>,
    #[serde(default, deserialize_with = "conditions")]
    conditions: Option<Conditions>,
}

fn pattern<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Regex, D::Error> {
    let text = String::deserialize(deserializer)?;
    let whole =
        Regex::new(&text).and_then(|_| RegexBuilder::new(&format!("^(?:{text})$")).case_insensitive(true).build());
    whole.map_err(|error| {
        de::Error::custom(format!(
            "{}; write a regular expression, such as 'CAL.*'",
            error.to_string().lines().last().unwrap_or_default()
        ))
    })
}

/// A run may have unknown conditions, but in a rule an unknown one is taken for a spelling mistake.
fn conditions<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Conditions>, D::Error> {
    let conditions = Conditions::deserialize(deserializer)?;
    match conditions.extra.keys().next() {
        Some(unknown) => Err(de::Error::custom(format!("unknown condition `{unknown}`; docs/contract.md lists them"))),
        None => Ok(Some(conditions)),
    }
}

impl SampleRule {
    /// The fields that a run of this name gets, if the rule is for it. A `sample` of `null` takes the name away.
    pub(super) fn fields(&self, name: &str) -> Option<Vec<(&'static str, Value)>> {
        let groups = self.name.captures(name.trim())?;
        let expanded = |template: &Option<String>| {
            let mut text = String::new();
            groups.expand(template.as_ref()?, &mut text);
            Some(Value::from(text))
        };
        // Runs with the same sample name count as replicates. Those of a control or a stream are a series in time instead.
        let is_series = self.kind == Some(Kind::Control) || self.stream.is_some();
        let fields = [
            ("kind", self.kind.map(|kind| kind.as_str().into())),
            ("material", expanded(&self.material)),
            ("sample", expanded(&self.sample).or(is_series.then_some(Value::Null))),
            ("sample_name", (is_series || self.sample.is_some()).then(|| name.into())),
            ("study", expanded(&self.study)),
            ("stream", expanded(&self.stream)),
            ("cylinder", expanded(&self.cylinder)),
            ("method", self.method.clone().map(Value::from)),
            ("unit", self.unit.clone().map(Value::from)),
            ("standard", self.standard.as_ref().map(|standard| serde_json::json!(standard))),
            ("uncertainty", self.uncertainty.as_ref().map(|uncertainty| serde_json::json!(uncertainty))),
            ("conditions", self.conditions.as_ref().map(|conditions| serde_json::json!(conditions))),
        ];
        Some(fields.into_iter().filter_map(|(field, value)| Some((field, value?))).collect())
    }
}

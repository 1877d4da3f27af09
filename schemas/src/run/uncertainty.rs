//! The standard uncertainties that a run states: of its `values`, of its `standard`, or of a peak's response.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{MAX_COMPONENTS, Peak, Run};
use crate::Text;
use crate::method::Method;
use crate::rejection::Refusal;
use crate::wording::quoted;

const FORMS: &str = "give a standard uncertainty in the unit of the amount, like 0.012, \
    or an expanded one like {\"U\": 0.024, \"k\": 2}";
/// Printed correlations are rounded, so their matrix may fall short of a possible one by this much.
const ROUNDING_OF_CORRELATIONS: f64 = 0.02;

/// A run's `uncertainty`, as it was sent.
///
/// It is read apart from the rest of the run, because a stored run may hold anything under this name, and must open.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Uncertainties(pub(super) Option<Box<Value>>);

/// One entry of [`Uncertainties`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct StatedUncertainty {
    /// Its id.
    pub component: Text,
    /// The standard uncertainty, in the run's unit.
    pub u: f64,
    /// Other components' ids, each with its coefficient of correlation with this one.
    pub correlations: Vec<(Text, f64)>,
}

/// From components' names, each with its standard uncertainty.
impl FromIterator<(Text, f64)> for Uncertainties {
    fn from_iter<I: IntoIterator<Item = (Text, f64)>>(entries: I) -> Self {
        let entries: Map<_, _> = entries.into_iter().map(|(name, u)| (name.into(), u.into())).collect();
        Self((!entries.is_empty()).then(|| Box::new(entries.into())))
    }
}

impl Uncertainties {
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// The entries, under the ids that `method` has for their components.
    ///
    /// # Errors
    /// A refusal that names the entry, the cause and the cure.
    pub fn read(&self, method: &Method) -> Result<Vec<StatedUncertainty>, Refusal> {
        let Some(sent) = &self.0 else { return Ok(Vec::new()) };
        let Some(entries) = sent.as_object().filter(|entries| entries.len() <= MAX_COMPONENTS) else {
            let cure =
                format!("give up to {MAX_COMPONENTS} standard uncertainties by component, like {{\"ethane\": 0.012}}");
            return Err(Refusal::invalid("uncertainty", cure));
        };
        let mut stated: Vec<StatedUncertainty> = Vec::with_capacity(entries.len());
        for (name, entry) in entries.iter().filter(|(_, entry)| !entry.is_null()) {
            let refuse = |message: String| Refusal::invalid(name.as_str(), message).inside("uncertainty");
            let component = method.component_id(&name.into());
            if stated.iter().any(|earlier| earlier.component == component) {
                return Err(refuse(format!("an earlier entry means {component} too; give it once")));
            }
            let u = standard_uncertainty(entry).map_err(refuse)?;
            let correlations = correlations(&entry["correlation"], method).map_err(refuse)?;
            stated.push(StatedUncertainty { component, u, correlations });
        }
        Ok(stated)
    }
}

impl Peak {
    /// The standard uncertainty of its area or height, whichever is used, if it has an `uncertainty`.
    pub fn uncertainty(&self) -> Option<f64> {
        magnitude(self.extra.get("uncertainty")?).ok()
    }
}

impl Run {
    pub(crate) fn check_uncertainties(&self, method: &Method) -> Result<(), Refusal> {
        for (index, peak) in self.peaks.iter().enumerate() {
            if let Some(sent) = peak.extra.get("uncertainty")
                && !sent.is_null()
                && let Err(cause) = magnitude(sent)
            {
                let message = format!("{cause}; give the standard uncertainty of the area or the height");
                return Err(Refusal::invalid("uncertainty", message).inside(&format!("peaks[{index}]")));
            }
        }
        let stated = self.uncertainty.read(method)?;
        if stated.iter().all(|entry| entry.correlations.is_empty()) {
            return Ok(());
        }
        let refuse = |message: String| Refusal::invalid("uncertainty", message);
        if self.values.is_empty() {
            return Err(refuse("only `values` can have a `correlation`; leave it out of a certificate".to_owned()));
        }
        if !is_positive_definite(correlation_matrix(&stated).map_err(refuse)?) {
            return Err(refuse("no quantities can have these correlations; check them and their signs".to_owned()));
        }
        Ok(())
    }
}

fn number(sent: &Value) -> Result<f64, String> {
    let number = sent.as_f64().or_else(|| sent.as_str()?.trim().parse().ok());
    number.filter(|number| number.abs() <= 1e30).ok_or_else(|| {
        format!("{} is not a number", quoted(&sent.as_str().map_or_else(|| sent.to_string(), str::to_owned)))
    })
}

fn magnitude(sent: &Value) -> Result<f64, String> {
    let number = number(sent)?;
    if number < 0.0 { Err(format!("{number} is negative")) } else { Ok(number) }
}

fn standard_uncertainty(entry: &Value) -> Result<f64, String> {
    let read = |sent| magnitude(sent).map_err(|cause| format!("{cause}; {FORMS}"));
    let Some(fields) = entry.as_object() else { return read(entry) };
    if let Some(key) = fields.keys().find(|key| !["u", "U", "k", "correlation"].contains(&key.as_str())) {
        return Err(format!("{} is none of u, U, k and correlation; {FORMS}", quoted(key)));
    }
    match (fields.get("u"), fields.get("U"), fields.get("k")) {
        (Some(u), None, None) => read(u),
        (None, Some(expanded), Some(k)) => match read(k)? {
            k if (1.0..=20.0).contains(&k) => Ok(read(expanded)? / k),
            k => Err(format!("k is {k}; give the coverage factor, which is 2 for a level of 95 %")),
        },
        _ => Err(format!("needs either `u`, or `U` with `k`; {FORMS}")),
    }
}

fn correlations(sent: &Value, method: &Method) -> Result<Vec<(Text, f64)>, String> {
    if sent.is_null() {
        return Ok(Vec::new());
    }
    let entries = sent.as_object().ok_or("write `correlation` by component, like {\"ethane\": -0.66}")?;
    let coefficient = |(name, sent): (&String, &Value)| match number(sent) {
        Ok(coefficient) if coefficient.abs() <= 1.0 => Ok((method.component_id(&name.into()), coefficient)),
        _ => Err(format!("its correlation with {} is no coefficient; give a number from -1 to 1", quoted(name))),
    };
    entries.iter().map(coefficient).collect()
}

/// A coefficient may stand with either of its two components, or with both.
fn correlation_matrix(stated: &[StatedUncertainty]) -> Result<Vec<Vec<f64>>, String> {
    let mut matrix = vec![vec![None; stated.len()]; stated.len()];
    for (row, entry) in stated.iter().enumerate() {
        matrix[row][row].get_or_insert(1.0);
        for (other, coefficient) in &entry.correlations {
            let pair = || format!("the correlation of {} with {}", quoted(&entry.component), quoted(other));
            let Some(column) = stated.iter().position(|entry| entry.component == *other) else {
                return Err(format!("{} needs the uncertainty of both; add it", pair()));
            };
            if let Some(earlier) = matrix[row][column]
                && earlier != *coefficient
            {
                return Err(format!("{} is both {earlier} and {coefficient}; give it once", pair()));
            }
            matrix[row][column] = Some(*coefficient);
            matrix[column][row] = Some(*coefficient);
        }
    }
    Ok(matrix.into_iter().map(|row| row.into_iter().map(Option::unwrap_or_default).collect()).collect())
}

/// Eliminates one row after another, and finds whether each pivot is above zero.
fn is_positive_definite(mut matrix: Vec<Vec<f64>>) -> bool {
    while let Some(mut last) = matrix.pop() {
        let pivot = last.pop().unwrap_or_default() + ROUNDING_OF_CORRELATIONS;
        if pivot <= 0.0 {
            return false;
        }
        for row in &mut matrix {
            let ratio = row.pop().unwrap_or_default() / pivot;
            for (cell, below) in row.iter_mut().zip(&last) {
                *cell -= ratio * below;
            }
        }
    }
    true
}

impl JsonSchema for Uncertainties {
    fn schema_name() -> Cow<'static, str> {
        "Uncertainties".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "type": "object",
            "additionalProperties": {
                "type": ["number", "string", "object", "null"],
                "description": "A standard uncertainty, or an object with `u` or `U` and `k`, and any `correlation`"
            }
        })
    }
}

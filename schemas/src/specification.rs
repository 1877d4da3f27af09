//! A plant's limits for the gas of a stream, and a result's verdict on them.

mod judge;
mod near_miss;
mod quantity;
mod read;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::read::read;
use crate::result::RunResult;
use crate::{Text, label, named_enum};

named_enum! {
    /// How the uncertainty counts in a verdict.
    #[derive(Default)]
    DecisionRule {
        /// A figure conforms if it is within its limits.
        #[default]
        Simple = "simple",
        /// A figure conforms if it is within its limits by at least its expanded uncertainty, with k = 2.
        Guarded = "guarded",
    }
}

named_enum! {
    /// From best to worst.
    Conformity {
        Conforms = "conforms",
        /// The figures show neither that the gas conforms nor that it does not.
        Undecided = "undecided",
        DoesNotConform = "does_not_conform",
        /// The result is not usable.
        NotJudged = "not_judged",
    }
}

impl Conformity {
    pub fn in_words(self) -> String {
        self.as_str().replace('_', " ")
    }
}

impl DecisionRule {
    pub fn in_words(self) -> &'static str {
        match self {
            Self::Simple => "simple acceptance, which makes no allowance for uncertainty",
            Self::Guarded => "guarded acceptance, which asks for a margin of U (k = 2)",
        }
    }
}

/// One `[[specification]]` of the settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Specification {
    pub terms: Terms,
    /// The only method whose results it is for.
    pub method: Option<Text>,
    pub limits: Vec<Bounds>,
}

/// What holds for all the limits of a specification.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Terms {
    pub name: Text,
    pub stream: Text,
    pub rule: DecisionRule,
    /// The temperatures at which the limits hold, if they are stated.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub combustion_c: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub metering_c: Option<f64>,
    /// So many results in a row beyond a limit open the alarm.
    pub alarm_after: u16,
    /// So many in a row that are inside it by its deadband clear the alarm.
    pub clear_after: u16,
}

/// The limits on one quantity. Both are included.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Bounds {
    /// A component's id, or a property's field.
    pub quantity: Text,
    pub unit: Text,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max: Option<f64>,
    /// If the plant has set one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub deadband: Option<f64>,
}

/// A result against one specification. It has all of the specification, so that it can be made again at any time.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Verdict {
    #[serde(flatten)]
    pub terms: Terms,
    /// The worst of its limits'.
    pub verdict: Conformity,
    pub limits: Vec<JudgedLimit>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct JudgedLimit {
    #[serde(flatten)]
    pub bounds: Bounds,
    pub verdict: Conformity,
    /// Unrounded, in the unit of the limits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub value: Option<f64>,
    /// Its standard uncertainty.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub u: Option<f64>,
    /// In place of a value: the detection limit that it is below.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub below: Option<f64>,
}

impl Specification {
    /// Whether it is for this stream's samples by this method.
    pub fn covers(&self, stream: &str, method: &str) -> bool {
        self.is_for(stream) && self.method.as_ref().is_none_or(|only| only == method)
    }

    /// Case and spaces do not count.
    pub fn is_for(&self, stream: &str) -> bool {
        label::are_alike(&self.terms.stream, stream)
    }

    /// Whether it would cover a sample but for a slip in the name of its stream.
    pub fn nearly_covers(&self, stream: &str, method: &str) -> bool {
        self.covers(&self.terms.stream, method) && near_miss::is_near_miss(stream, &self.terms.stream)
    }
}

impl Verdict {
    pub fn specification(&self) -> Specification {
        let limits = self.limits.iter().map(|limit| limit.bounds.clone()).collect();
        Specification { terms: self.terms.clone(), method: None, limits }
    }
}

impl RunResult {
    /// The worst of its verdicts, if any specification covers it.
    pub fn conformity(&self) -> Option<Conformity> {
        self.specifications.iter().map(|verdict| verdict.verdict).max()
    }
}

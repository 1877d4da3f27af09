//! Precision limits: r and R as a method states them, or as a plant adopts them from its own study.

use std::fmt;

use jiff::Timestamp;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{self, MapAccess, SeqAccess};
use serde::{Deserialize, Deserializer, Serialize};

use crate::decimal::{Figure, at_most};
use crate::{Text, named_enum};

named_enum! {
    Measure {
        Repeatability = "r",
        Reproducibility = "R",
    }
}

/// A limit as a function of the level.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Limit {
    Constant(f64),
    /// The first band that holds the level.
    Bands(Vec<Band>),
    Curve(Curve),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Band {
    pub below: Option<f64>,
    pub up_to: Option<f64>,
    pub limit: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(tag = "model", rename_all = "lowercase", deny_unknown_fields)]
pub enum Curve {
    /// a + b·X
    Linear { a: f64, b: f64 },
    /// a·X^b
    Power { a: f64, b: f64 },
    /// Stated `at` one level, and in proportion from half to twice that level.
    Scaled { limit: f64, at: f64 },
}

impl Limit {
    /// The limit at `level`, if one is stated there.
    pub fn at(&self, level: f64) -> Option<f64> {
        let limit = match self {
            Self::Constant(limit) => *limit,
            Self::Bands(bands) => bands.iter().find(|band| band.holds(level))?.limit,
            Self::Curve(Curve::Linear { a, b }) => a + b * level,
            Self::Curve(Curve::Power { a, b }) => a * level.powf(*b),
            Self::Curve(Curve::Scaled { limit, at }) if is_near(level, [*at, *at]) => limit * level / at,
            Self::Curve(Curve::Scaled { .. }) => return None,
        };
        (limit.is_finite() && limit > 0.0).then_some(limit)
    }
}

/// Whether `level` lies where a measured limit is trusted: from half the lowest level to twice the highest.
fn is_near(level: f64, [lowest, highest]: [f64; 2]) -> bool {
    at_most(lowest - lowest.abs() / 2.0, level) && at_most(level, highest + highest.abs())
}

impl Band {
    fn holds(&self, level: f64) -> bool {
        self.below.is_none_or(|below| !at_most(below, level)) && self.up_to.is_none_or(|up_to| at_most(level, up_to))
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Constant(limit) => write!(f, "{}", Figure(limit)),
            Self::Bands(ref bands) => {
                let band = |band: &Band| match (band.below, band.up_to) {
                    (Some(below), _) => format!("{} below {}", Figure(band.limit), Figure(below)),
                    (None, Some(up_to)) => format!("{} up to {}", Figure(band.limit), Figure(up_to)),
                    (None, None) => Figure(band.limit).to_string(),
                };
                f.write_str(&bands.iter().map(band).collect::<Vec<_>>().join(", then "))
            }
            Self::Curve(Curve::Linear { a: 0.0, b }) => write!(f, "{}·X", Figure(b)),
            Self::Curve(Curve::Linear { a, b }) => write!(f, "{} + {}·X", Figure(a), Figure(b)),
            Self::Curve(Curve::Power { a, b }) => write!(f, "{}·X^{}", Figure(a), Figure(b)),
            Self::Curve(Curve::Scaled { limit, at }) => write!(f, "{} at {}", Figure(limit), Figure(at)),
        }
    }
}

// This is written by hand, because an untagged enum would hide which key is misspelt.
impl<'de> Deserialize<'de> for Limit {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl<'de> de::Visitor<'de> for Visitor {
            type Value = Limit;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a number, a list of bands, or a table with a `model`")
            }

            fn visit_f64<E>(self, limit: f64) -> Result<Limit, E> {
                Ok(Limit::Constant(limit))
            }

            fn visit_i64<E>(self, limit: i64) -> Result<Limit, E> {
                Ok(Limit::Constant(limit as f64))
            }

            fn visit_seq<A: SeqAccess<'de>>(self, bands: A) -> Result<Limit, A::Error> {
                Deserialize::deserialize(SeqAccessDeserializer::new(bands)).map(Limit::Bands)
            }

            fn visit_map<A: MapAccess<'de>>(self, curve: A) -> Result<Limit, A::Error> {
                Deserialize::deserialize(MapAccessDeserializer::new(curve)).map(Limit::Curve)
            }
        }
        deserializer.deserialize_any(Visitor)
    }
}

/// r or R at one level, and where it comes from.
#[derive(Debug, Clone, PartialEq)]
pub struct StatedLimit {
    pub value: f64,
    pub clause: Option<Text>,
    /// The law for R gave less than r, so r stands in.
    pub is_raised_to_r: bool,
}

/// A study's r and R, taken as the plant's limits for a method from a date on.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Adoption {
    pub method: Text,
    pub from: Timestamp,
    pub components: Vec<AdoptedLimits>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AdoptedLimits {
    pub component: Text,
    /// The lowest and highest level of the study. The limits hold from half the one to twice the other.
    pub levels: [f64; 2],
    pub r: Option<Limit>,
    #[serde(rename = "R")]
    pub big_r: Option<Limit>,
}

impl Adoption {
    pub(super) fn limit(&self, measure: Measure, component: &str, level: f64) -> Option<f64> {
        let limits =
            self.components.iter().find(|limits| limits.component == component && is_near(level, limits.levels))?;
        let limit = match measure {
            Measure::Repeatability => &limits.r,
            Measure::Reproducibility => &limits.big_r,
        };
        limit.as_ref()?.at(level)
    }

    /// What a finding cites for these limits.
    pub(super) fn clause(&self) -> Text {
        smol_str::format_smolstr!("adopted from {}", self.from)
    }
}

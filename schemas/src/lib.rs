//! The data that the parts of assayline exchange: runs, results, findings, alarms and methods, with the code that reads
//! and validates them. It does no I/O. Start with [`run::Run`], which is one injection as an analyser sends it. Then
//! read [`method::Method`], which says how a run is quantified and checked, and [`result::RunResult`], which is the
//! outcome.
//!
//! The crate is internal to assayline. Other programs should rely on the JSON forms, not on these Rust types.

pub mod alarm;
pub mod audit;
pub mod component;
pub mod correction;
pub mod cylinder;
pub mod decimal;
mod deprecated;
pub mod finding;
mod json;
pub mod label;
pub mod method;
pub mod rejection;
pub mod result;
pub mod run;
pub mod specification;
pub mod table;
pub mod time;
pub mod unit;
pub mod wording;
pub mod working;
pub mod zone;

/// A label. Short ones need no allocation, and every one is cheap to clone.
pub type Text = smol_str::SmolStr;

/// The version of the JSON forms that this build reads and writes.
pub const SCHEMA_VERSION: u32 = 1;

/// The JSON Schema of each public message, by name.
pub fn json_schemas() -> Vec<(&'static str, schemars::Schema)> {
    vec![
        ("run", schemars::schema_for!(run::Run)),
        ("result", schemars::schema_for!(result::RunResult)),
        ("finding", schemars::schema_for!(finding::RunFinding)),
        ("alarm", schemars::schema_for!(alarm::Alarm)),
        ("rejection", schemars::schema_for!(rejection::Rejection)),
    ]
}

/// An id that is the same whenever its parts are, so that a message sent again can be recognised.
pub fn stable_id(parts: &[&str]) -> Text {
    let mut hash = xxhash_rust::xxh3::Xxh3Default::new();
    for part in parts {
        hash.update(part.as_bytes());
        hash.update(&[0xff]);
    }
    smol_str::format_smolstr!("{:020x}", hash.digest128() >> 48)
}

/// Declares an enum whose variants have fixed names, the same in JSON, tables and metrics.
macro_rules! named_enum {
    ($(#[$meta:meta])* $name:ident { $($(#[$variant_meta:meta])* $variant:ident = $text:literal,)+ }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        pub enum $name {
            $($(#[$variant_meta])* #[serde(rename = $text)] $variant,)+
        }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)+
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(self.as_str())
            }
        }

        impl std::str::FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                let known = Self::ALL.iter().copied().find(|known| known.as_str().eq_ignore_ascii_case(text.trim()));
                known.ok_or_else(|| format!("{} is not one of {}", $crate::wording::quoted(text), [$($text),+].join(", ")))
            }
        }
    };
}
use named_enum;

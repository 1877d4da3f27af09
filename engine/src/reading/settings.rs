//! What a person says about how to read files: in flags, in a request, or in a section of the settings.

use std::collections::BTreeMap;
use std::str::FromStr;

use assayline_ingest::read::{self, Options};
use assayline_schemas::wording::listed;

use crate::Pairs;
use crate::failure::{Failure, Result};

#[derive(Debug, Clone, Default)]
pub struct ReadSettings {
    pub options: Options,
    /// Those of the settings file, by name.
    pub profiles: BTreeMap<String, Pairs>,
}

/// Hands each pair to `set`, and says which one it refuses. `helped_by` is the command whose help lists them.
pub fn apply_pairs(
    pairs: &[(String, String)],
    helped_by: &str,
    mut set: impl FnMut(&str, &str) -> Result<(), String>,
) -> Result<()> {
    for (name, value) in pairs {
        set(&name.replace('-', "_"), value).map_err(|cause| {
            Failure::Usage(format!(
                "invalid value '{value}' for '{name}': {cause}; `assayline {helped_by} --help` lists what can be said"
            ))
        })?;
    }
    Ok(())
}

fn parsed<T: FromStr<Err: ToString>>(text: &str) -> Result<T, String> {
    text.parse().map_err(|cause: T::Err| cause.to_string())
}

impl ReadSettings {
    #[rustfmt::skip]
    pub const NAMES: [&str; 13] = [
        "lab", "instrument", "method", "kind", "component", "time", "timezone", "decimal", "date_order", "encoding", "sheet",
        "column", "read_as",
    ];

    /// Finds the faults in `pairs`. It does not check that a profile which they name exists.
    pub fn check(pairs: &Pairs) -> Result<()> {
        Self::default().apply(pairs)
    }

    pub fn profile(&self, name: &str) -> Result<&Pairs> {
        self.profiles.get(name).ok_or_else(|| {
            let known = if self.profiles.is_empty() { "none".to_owned() } else { listed(self.profiles.keys()) };
            Failure::Usage(format!("assayline.toml has no [profile.{name}]; it has {known}"))
        })
    }

    /// The profile that `pairs` name overrules these settings, and `pairs` overrule both.
    pub fn overruled_by(&self, pairs: &Pairs) -> Result<Self> {
        let mut all = Pairs::new();
        if let Some((_, name)) = pairs.iter().rfind(|(flag, _)| flag.replace('-', "_") == "read_as") {
            all.clone_from(self.profile(name)?);
        }
        all.extend(pairs.iter().cloned());
        let mut settings = self.clone();
        if all.iter().any(|(flag, _)| flag == "column") {
            settings.options.columns.clear();
        }
        settings.apply(&all)?;
        Ok(settings)
    }

    fn apply(&mut self, pairs: &Pairs) -> Result<()> {
        if let Some((name, _)) = pairs.iter().find(|(name, _)| !Self::NAMES.contains(&name.replace('-', "_").as_str()))
        {
            return Err(Failure::Usage(format!(
                "unexpected argument '{name}' found; `assayline inspect --help` lists what can be said"
            )));
        }
        let options = &mut self.options;
        apply_pairs(pairs, "inspect", |name, value| {
            match name {
                "lab" => options.lab = Some(value.into()),
                "instrument" => options.instrument = Some(value.into()),
                "method" => options.method = Some(value.into()),
                "kind" => options.kind = Some(parsed(value)?),
                "component" => options.component = Some(value.into()),
                "time" => options.time = Some(value.to_owned()),
                "timezone" => options.timezone = Some(read::parse_zone(value)?),
                "decimal" => options.decimal = Some(parsed(value)?),
                "date_order" => options.date_order = Some(parsed(value)?),
                "encoding" => options.encoding = Some(value.to_owned()),
                "sheet" => options.sheet = Some(value.to_owned()),
                "column" => options.columns.push(parsed(value)?),
                _ => {}
            }
            Ok(())
        })
    }
}

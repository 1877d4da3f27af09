//! The settings of a service that is running: reading their file again, and which of them a reload can change.

use std::collections::BTreeMap;
use std::error::Error;

use assayline_engine::failure::{Failure, Result};
use assayline_engine::reading::ReadSettings;
use assayline_engine::service::{Effect, Settings, Written};
use clap::error::ContextKind;
use clap::parser::ValueSource;
use clap::{ArgMatches, CommandFactory};
use toml::{Spanned, Value};

use super::{SETTINGS, Sections, at_line, profile_name, variable};

/// Beside the flags for reading, these change with a reload. Any other needs a restart.
const RELOADED: [&str; 5] = ["methods", "watch", "settle", "modbus", "gas_day"];

/// An editor may empty or remove a file while it saves it, which must not pass for a file without settings.
pub(crate) fn read_again(in_force: &Settings) -> Result<Sections> {
    let sections = Sections::read()?;
    let is_blank = sections.file.as_ref().is_none_or(|file| file.text.trim().is_empty());
    match in_force.file_name() {
        Some(name) if is_blank => Err(Failure::Usage(format!(
            "{name}: is empty or gone; save it again, or leave only a comment in it to do without its settings"
        ))),
        _ => Ok(sections),
    }
}

impl Sections {
    /// The flags of the command that is running, over these settings.
    pub(crate) fn flags(&self) -> Result<ArgMatches> {
        let mut matches = self.parse(&crate::cli::Command::command(), |error| self.locate(&error))?;
        Ok(matches.remove_subcommand().map(|(_, flags)| flags).unwrap_or_default())
    }

    /// The command line was sound at the start, so the fault is in the file, though clap speaks of a flag.
    fn locate(&self, error: &clap::Error) -> Failure {
        let Some(file) = &self.file else { return Failure::usage(error) };
        let context = |kind| error.get(kind).map(ToString::to_string).unwrap_or_default();
        let flag = context(ContextKind::InvalidArg);
        let name = flag.trim_start_matches('-').split(' ').next().unwrap_or_default().replace('-', "_");
        let cause = error.source().map_or_else(|| error.kind().to_string(), ToString::to_string);
        let value = context(ContextKind::InvalidValue);
        let fault =
            format!("invalid value '{value}' for `{name}`: {cause}; `assayline serve --help` says what it takes");
        let keys: BTreeMap<Spanned<String>, Value> = toml::from_str(&file.text).unwrap_or_default();
        match keys.keys().find(|key| key.get_ref().replace('-', "_") == name) {
            Some(key) => Failure::Usage(format!("{}, {}", file.name, at_line(&file.text, key.span().start, fault))),
            None => Failure::Usage(format!("{}: {fault}", file.name)),
        }
    }

    /// Each setting that the command with these `flags` takes, and each section.
    pub(crate) fn written(&self, flags: &ArgMatches) -> Written {
        let commands = crate::cli::Command::command();
        let serve_flags = || commands.find_subcommand("serve").into_iter().flat_map(clap::Command::get_arguments);
        let mut values = BTreeMap::new();
        for name in SETTINGS.into_iter().filter(|name| serve_flags().any(|flag| flag.get_id() == name)) {
            values.insert(format!("`{name}`"), self.value_and_effect(name, flags));
        }
        let file = self.file.clone().filter(|file| !file.text.trim().is_empty());
        let table = file.as_ref().and_then(|file| file.text.parse::<toml::Table>().ok()).unwrap_or_default();
        if let Some(rules) = table.get("sample") {
            values.insert("the list of sample rules".to_owned(), (rules.to_string(), Effect::AtReload));
        }
        if let Some(specifications) = table.get("specification") {
            values.insert("the list of specifications".to_owned(), (specifications.to_string(), Effect::AtReload));
        }
        for (name, pairs) in &self.reading.profiles {
            values.insert(format!("the profile {name}"), (format!("{pairs:?}"), Effect::AtReload));
        }
        for (path, pairs) in &self.folders {
            values.insert(format!("the folder {}", path.display()), (format!("{pairs:?}"), Effect::AtReload));
        }
        Written { file, values }
    }

    fn value_and_effect(&self, name: &str, flags: &ArgMatches) -> (String, Effect) {
        let in_file = format!("{:?}", self.defaults.get(name));
        if let Some(stronger) = self.overruled_by(name, flags) {
            return (in_file, Effect::OverruledBy(stronger));
        }
        // With its default, so that writing the default down is no change.
        let in_effect: Vec<_> = flags.try_get_raw(name).ok().flatten().into_iter().flatten().collect();
        let is_reloaded = RELOADED.contains(&name) || ReadSettings::NAMES.contains(&name);
        (format!("{in_effect:?}"), if is_reloaded { Effect::AtReload } else { Effect::AtStart })
    }

    fn overruled_by(&self, name: &str, flags: &ArgMatches) -> Option<String> {
        match flags.value_source(name) {
            Some(ValueSource::CommandLine) => Some(format!("--{}", name.replace('_', "-"))),
            Some(ValueSource::EnvVariable) => Some(variable(name)),
            _ => {
                let profile = profile_name(flags).filter(|_| self.defaults.contains_key(name))?;
                let is_in_profile = self.reading.profiles.get(profile)?.iter().any(|(flag, _)| flag == name);
                is_in_profile.then(|| format!("the profile {profile}"))
            }
        }
    }
}

//! Settings: a flag, or else its `ASSAYLINE_*` variable, or else its key in `assayline.toml`.

mod reloading;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::OnceLock;

use assayline_engine::Pairs;
use assayline_engine::failure::{Failure, Result};
use assayline_engine::methods::read_text;
use assayline_engine::reading::ReadSettings;
use assayline_engine::specifications;
use assayline_ingest::read::SampleRule;
use assayline_reports::{Sheet, row};
use assayline_schemas::method::{Library, MethodFile};
use assayline_schemas::wording::{counted, nearest, with_suggestion};
use clap::{ArgMatches, Command};
use serde::Deserialize;
use toml::{Spanned, Value};

pub(crate) use self::reloading::read_again;
use crate::output::say;

/// The flags that are worth setting once.
#[rustfmt::skip]
const SETTINGS: [&str; 29] = [
    "data", "kafka", "kafka_property", "topic_prefix", "partitions", "patience", "listen", "url", "methods", "format",
    "who", "watch", "settle", "modbus", "lab", "instrument", "method", "timezone", "decimal", "date_order", "encoding",
    "column", "read_as", "log_days", "open", "allow_host", "token", "seal_after", "gas_day",
];
/// Those that take any number of values.
const LISTS: [&str; 6] = ["kafka_property", "methods", "watch", "modbus", "column", "allow_host"];
const SECTIONS: [&str; 4] = ["sample", "profile", "folder", "specification"];

/// What the settings file holds beside flags.
#[derive(Debug, Default)]
pub(crate) struct Sections {
    /// Its rules for samples, and its profiles.
    pub(crate) reading: ReadSettings,
    pub(crate) folders: Vec<(PathBuf, Pairs)>,
    /// How many it has. They are read once the methods are, which know the components' names.
    pub(crate) specifications: usize,
    file: Option<MethodFile>,
    /// The flags that the file sets.
    defaults: Defaults,
}

static AT_START: OnceLock<Sections> = OnceLock::new();

/// As they were when the command started.
pub(crate) fn sections() -> &'static Sections {
    AT_START.get_or_init(Sections::default)
}

/// These methods, with the specifications of the settings file.
pub(crate) fn with_specifications(mut library: Library) -> Result<Library> {
    if let Some(file) = &sections().file {
        specifications::put_in_force(file, &mut library)?;
    }
    Ok(library)
}

type Defaults = BTreeMap<String, Vec<String>>;

/// Reads the settings file, and parses the command line over it.
pub(crate) fn matches(command: &Command) -> Result<ArgMatches> {
    let from_file = Sections::read()?;
    warn_of_misspelt_variables();
    AT_START.get_or_init(|| from_file).parse(command, |error| error.exit())
}

impl Sections {
    fn read() -> Result<Self> {
        let named = std::env::var_os("ASSAYLINE_CONFIG").map(PathBuf::from);
        let path = named.clone().unwrap_or_else(|| "assayline.toml".into());
        if named.is_none() && !path.exists() {
            return Ok(Self::default());
        }
        let file = read_text(&path).map_err(Failure::usage)?;
        let (defaults, sections) =
            read(&file.text).map_err(|fault| Failure::Usage(format!("{}, {fault}", file.name)))?;
        Ok(Self { file: Some(file), defaults, ..sections })
    }

    /// Parses the command line, with each setting as the default of its flag in every command that has the flag.
    fn parse(&self, command: &Command, refuse: impl Fn(clap::Error) -> Failure) -> Result<ArgMatches> {
        let matches = with_defaults(command.clone(), &self.defaults).try_get_matches().map_err(&refuse)?;
        let Some(profile) = matches.subcommand().and_then(|(_, flags)| profile_name(flags)) else {
            return Ok(matches);
        };
        // A profile overrules the file's other settings, and flags overrule both.
        let mut from_profile = Defaults::new();
        for (name, value) in self.reading.profile(profile)? {
            from_profile.entry(name.clone()).or_default().push(value.clone());
        }
        let mut defaults = self.defaults.clone();
        defaults.extend(from_profile);
        with_defaults(command.clone(), &defaults).try_get_matches().map_err(refuse)
    }
}

fn profile_name(flags: &ArgMatches) -> Option<&String> {
    flags.try_get_one("read_as").ok()?
}

fn variable(setting: &str) -> String {
    format!("ASSAYLINE_{}", setting.to_uppercase())
}

/// Only a warning, and only where it is near a setting: Kubernetes, for one, makes variables with the same start.
fn warn_of_misspelt_variables() {
    let known = || SETTINGS.into_iter().chain(["config", "log"]);
    for (name, _) in std::env::vars_os() {
        let Some(setting) = name.to_str().and_then(|name| name.strip_prefix("ASSAYLINE_")).map(str::to_lowercase)
        else {
            continue;
        };
        if known().any(|known| known == setting) {
            continue;
        }
        if let Some(meant) = nearest(&setting, known()) {
            say(format_args!(
                "warning: {} is no setting, and is ignored; did you mean {}?",
                variable(&setting),
                variable(meant)
            ));
        }
    }
}

/// Each setting, its value and where that comes from.
pub(crate) fn in_force(commands: &Command) -> Sheet {
    let Sections { file, defaults, reading, folders, specifications } = sections();
    let file_name = &file.as_ref().map(|file| file.name.clone()).unwrap_or_default();
    let line = |name: &str| {
        let flag = commands
            .get_subcommands()
            .flat_map(Command::get_arguments)
            .find(|flag| flag.get_id() == name && !flag.get_default_values().is_empty());
        let built_in =
            flag.iter().flat_map(|flag| flag.get_default_values()).map(|value| value.to_string_lossy().into_owned());
        let (values, source) = match (std::env::var(variable(name)), defaults.get(name)) {
            (Ok(value), _) => (vec![value], variable(name)),
            (_, Some(values)) => (values.clone(), file_name.clone()),
            _ => (built_in.collect(), "default".to_owned()),
        };
        row![name, values.iter().map(|value| redacted(name, value)).collect::<Vec<_>>().join(", "), source]
    };
    let counts = SECTIONS
        .into_iter()
        .zip([reading.options.rules.len(), reading.profiles.len(), folders.len(), *specifications])
        .filter(|(_, count)| *count > 0);
    Sheet::new("settings", ["setting", "value", "from"])
        .with(SETTINGS.into_iter().map(line))
        .with(counts.map(|(name, count)| row![name, counted(count, "section"), file_name]))
}

/// Any of librdkafka's properties may hold a secret, so only those known not to are shown.
fn redacted(setting: &str, value: &str) -> String {
    const HIDDEN: &str = "(hidden)";
    const HARMLESS: [&str; 8] =
        [".protocol", ".mechanism", ".mechanisms", ".location", ".ms", ".bytes", ".type", ".id"];
    let is_pointer = |value: &str| value.starts_with("file:") || value.starts_with("env:");
    if setting == "token" && !is_pointer(value) {
        return HIDDEN.to_owned();
    }
    if setting == "kafka_property" {
        let Some((key, property)) = value.split_once('=') else { return format!("={HIDDEN}") };
        let is_harmless = is_pointer(property) || HARMLESS.iter().any(|end| key.ends_with(end));
        return if is_harmless { value.to_owned() } else { format!("{key}={HIDDEN}") };
    }
    // A URL may hold a password before its host.
    let Some((scheme, rest)) = value.split_once("://") else { return value.to_owned() };
    match rest.rsplit_once('@') {
        Some((_, host)) => format!("{scheme}://{HIDDEN}@{host}"),
        None => value.to_owned(),
    }
}

fn with_defaults(command: Command, defaults: &Defaults) -> Command {
    let command = command.mut_args(|mut flag| {
        if flag.is_positional() {
            return flag;
        }
        let name = flag.get_id().to_string();
        if SETTINGS.contains(&name.as_str()) {
            // A value may be a password.
            flag = flag.env(variable(&name)).hide_env_values(true);
        }
        match defaults.get(&name) {
            Some(values) => {
                let takes_values = flag.get_action().takes_values();
                flag.default_values(values).hide_default_value(takes_values).required(false)
            }
            None => flag,
        }
    });
    command.mut_subcommands(|inner| with_defaults(inner, defaults))
}

fn read(text: &str) -> Result<(Defaults, Sections), String> {
    #[derive(Deserialize)]
    struct Written {
        #[serde(default)]
        sample: Vec<SampleRule>,
        #[serde(default)]
        profile: BTreeMap<String, Spanned<toml::Table>>,
        #[serde(default)]
        folder: Vec<Spanned<toml::Table>>,
    }
    let describe = |error: toml::de::Error, advice: &str| {
        at_line(text, error.span().map_or(0, |span| span.start), with_suggestion(error.message().trim()) + advice)
    };
    let table: BTreeMap<Spanned<String>, Value> =
        toml::from_str(text).map_err(|error| describe(error, "; write `key = value`, with text in quotes"))?;
    let specifications = table.get("specification").and_then(Value::as_array).map_or(0, Vec::len);
    let mut defaults = Defaults::new();
    for (key, value) in table.into_iter().filter(|(key, _)| !SECTIONS.contains(&key.get_ref().as_str())) {
        let name = key.get_ref().replace('-', "_");
        if !SETTINGS.contains(&name.as_str()) {
            let meant = nearest(&name, SETTINGS.into_iter().chain(SECTIONS));
            let advice = meant.map_or_else(
                || format!("use one of {}", SETTINGS.join(", ")),
                |meant| format!("did you mean `{meant}`?"),
            );
            return Err(at_line(text, key.span().start, format!("unknown setting `{name}`; {advice}")));
        }
        let values = flag_values(&value);
        if values.len() != 1 && !LISTS.contains(&name.as_str()) {
            return Err(at_line(text, key.span().start, format!("`{name}` takes one value; write it without a list")));
        }
        defaults.insert(name, values);
    }
    let written: Written = toml::from_str(text).map_err(|error| describe(error, ""))?;
    let mut sections = Sections { specifications, ..Sections::default() };
    sections.reading.options.rules = written.sample;
    for (name, section) in written.profile {
        sections.reading.profiles.insert(name, reading_flags(text, &section)?);
    }
    for section in &written.folder {
        let Some(path) = section.get_ref().get("path").and_then(Value::as_str).filter(|path| !path.is_empty()) else {
            return Err(at_line(text, section.span().start, "the folder needs a `path`".to_owned()));
        };
        sections.folders.push((path.into(), reading_flags(text, section)?));
    }
    Ok((defaults, sections))
}

/// The flags for reading that a `[profile]` or a `[[folder]]` of the file `text` sets.
fn reading_flags(text: &str, section: &Spanned<toml::Table>) -> Result<Pairs, String> {
    let mut pairs = Pairs::new();
    for (key, values) in section.get_ref().iter().filter(|(key, _)| *key != "path") {
        for value in flag_values(values) {
            pairs.push((key.replace('-', "_"), value));
        }
    }
    ReadSettings::check(&pairs).map_err(|fault| at_line(text, section.span().start, fault.to_string()))?;
    Ok(pairs)
}

fn at_line(text: &str, offset: usize, cause: String) -> String {
    let line = text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1;
    format!("line {line}: {cause}")
}

/// A list is a flag given several times, and a table is a list of `KEY=VALUE`.
fn flag_values(value: &Value) -> Vec<String> {
    match value {
        Value::String(text) => vec![text.clone()],
        Value::Array(items) => items.iter().flat_map(flag_values).collect(),
        Value::Table(pairs) => {
            let pair = |(key, value): (&String, &Value)| {
                let joint = if value.is_table() { '.' } else { '=' };
                flag_values(value).into_iter().map(|rest| format!("{key}{joint}{rest}")).collect::<Vec<_>>()
            };
            pairs.iter().flat_map(pair).collect()
        }
        other => vec![other.to_string()],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tables_and_lists_become_repeated_flags() {
        let (file, _) =
            read("partitions = 4\nmethods = [\"a\", \"b\"]\n[kafka_property]\nsecurity.protocol = \"ssl\"").unwrap();
        assert_eq!(file["partitions"], ["4"]);
        assert_eq!(file["methods"], ["a", "b"]);
        assert_eq!(file["kafka_property"], ["security.protocol=ssl"]);
    }

    #[test]
    fn a_misspelt_key_is_named_wherever_it_is() {
        let faults = [
            ("\nkafak = \"x\"", "line 2: unknown setting `kafak`; did you mean `kafka`?"),
            (
                "[[sample]]\nname = \"x\"\nmaterail = \"y\"",
                "line 3: unknown field `materail`; did you mean `material`?",
            ),
            ("[[sample]]\nname = \"(\"", "line 2: error: unclosed group; write a regular expression"),
            ("[[folder]]\npath = \"x\"\nlabb = \"y\"", "line 1: unexpected argument 'labb'"),
            ("[profile.a]\ndecimal = \"both\"", "line 1: invalid value 'both'"),
        ];
        for (text, fault) in faults {
            assert!(read(text).unwrap_err().starts_with(fault), "{:?}", read(text));
        }
    }
}

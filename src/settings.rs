//! Settings: a flag, or else its `ASSAYLINE_*` variable, or else its key in `assayline.toml`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::OnceLock;

use assayline_engine::Pairs;
use assayline_engine::failure::{Failure, Result};
use assayline_engine::reading::ReadSettings;
use assayline_ingest::read::{Options, SampleRule};
use assayline_reports::{Sheet, row};
use assayline_schemas::wording::{counted, nearest, with_suggestion};
use clap::Command;
use serde::Deserialize;
use toml::{Spanned, Value};

use crate::output::say;

/// The flags that are worth setting once.
#[rustfmt::skip]
const SETTINGS: [&str; 27] = [
    "data", "kafka", "kafka_property", "topic_prefix", "partitions", "patience", "listen", "url", "methods", "format",
    "who", "watch", "settle", "modbus", "lab", "instrument", "method", "timezone", "decimal", "date_order", "encoding",
    "column", "read_as", "log_days", "open", "allow_host", "token",
];
const SECTIONS: [&str; 3] = ["sample", "profile", "folder"];

/// What the settings file holds beside flags.
#[derive(Debug, Default)]
pub(crate) struct Sections {
    /// Its rules for samples, and its profiles.
    pub(crate) reading: ReadSettings,
    pub(crate) folders: Vec<(PathBuf, Pairs)>,
    /// The file's name, and the flags that it sets.
    file: (String, Defaults),
}

static IN_FORCE: OnceLock<Sections> = OnceLock::new();

pub(crate) fn sections() -> &'static Sections {
    IN_FORCE.get_or_init(Sections::default)
}

type Defaults = BTreeMap<String, Vec<String>>;

/// Parses the command line, with each setting as the default of its flag in every command that has the flag.
pub(crate) fn matches(command: &Command) -> Result<clap::ArgMatches> {
    let named = std::env::var_os("ASSAYLINE_CONFIG").map(PathBuf::from);
    let path = named.clone().unwrap_or_else(|| "assayline.toml".into());
    let mut defaults = Defaults::new();
    if named.is_some() || path.exists() {
        let file = assayline_engine::methods::read_text(&path).map_err(|fault| Failure::Usage(fault.to_string()))?;
        let sections;
        (defaults, sections) = read(&file.text).map_err(|fault| Failure::Usage(format!("{}, {fault}", file.name)))?;
        IN_FORCE.get_or_init(|| Sections { file: (file.name, defaults.clone()), ..sections });
    }
    warn_of_misspelt_variables();
    let matches = with_defaults(command.clone(), &defaults).get_matches();
    let Some(profile) = matches.subcommand().and_then(|(_, own)| own.try_get_one::<String>("read_as").ok()?) else {
        return Ok(matches);
    };
    // A profile overrules the file's other settings, and flags overrule both.
    let mut own = Defaults::new();
    sections()
        .reading
        .profile(profile)?
        .iter()
        .cloned()
        .for_each(|(name, value)| own.entry(name).or_default().push(value));
    defaults.extend(own);
    Ok(with_defaults(command.clone(), &defaults).get_matches())
}

fn variable(setting: &str) -> String {
    format!("ASSAYLINE_{}", setting.to_uppercase())
}

/// Only a warning, and only where it is near a setting: Kubernetes, for one, makes variables with the same start.
fn warn_of_misspelt_variables() {
    let known = || SETTINGS.into_iter().chain(["config", "log"]);
    for (name, _) in std::env::vars_os() {
        let Some(own) = name.to_str().and_then(|name| name.strip_prefix("ASSAYLINE_")).map(str::to_lowercase) else {
            continue;
        };
        if let Some(meant) = nearest(&own, known()).filter(|_| !known().any(|known| known == own)) {
            say(format_args!(
                "warning: {} is no setting, and is ignored; did you mean {}?",
                variable(&own),
                variable(meant)
            ));
        }
    }
}

/// Each setting, its value and where that comes from.
pub(crate) fn in_force(commands: &Command) -> Sheet {
    let Sections { file: (file, defaults), reading, folders } = sections();
    let line = |name: &str| {
        let flag = commands
            .get_subcommands()
            .flat_map(Command::get_arguments)
            .find(|flag| flag.get_id() == name && !flag.get_default_values().is_empty());
        let usual =
            flag.iter().flat_map(|flag| flag.get_default_values()).map(|own| own.to_string_lossy().into_owned());
        let (values, source) = match (std::env::var(variable(name)), defaults.get(name)) {
            (Ok(value), _) => (vec![value], variable(name)),
            (_, Some(values)) => (values.clone(), file.clone()),
            _ => (usual.collect(), "default".to_owned()),
        };
        row![name, values.iter().map(|value| veiled(name, value)).collect::<Vec<_>>().join(", "), source]
    };
    let counts = SECTIONS
        .into_iter()
        .zip([reading.options.rules.len(), reading.profiles.len(), folders.len()])
        .filter(|(_, count)| *count > 0);
    Sheet::new("settings", ["setting", "value", "from"])
        .with(SETTINGS.into_iter().map(line))
        .with(counts.map(|(name, count)| row![name, counted(count, "section"), file]))
}

/// Any of librdkafka's properties may hold a secret, so only those known not to are shown.
fn veiled(setting: &str, value: &str) -> String {
    const HIDDEN: &str = "(hidden)";
    const HARMLESS: [&str; 8] =
        [".protocol", ".mechanism", ".mechanisms", ".location", ".ms", ".bytes", ".type", ".id"];
    let is_pointer = |value: &str| value.starts_with("file:") || value.starts_with("env:");
    match (
        setting,
        value.split_once('='),
        value.split_once("://").and_then(|(scheme, rest)| Some((scheme, rest.rsplit_once('@')?.1))),
    ) {
        ("token", ..) if !is_pointer(value) => HIDDEN.to_owned(),
        ("kafka_property", Some((key, own)), _) if is_pointer(own) || HARMLESS.iter().any(|end| key.ends_with(end)) => {
            value.to_owned()
        }
        ("kafka_property", pair, _) => format!("{}={HIDDEN}", pair.map_or("", |(key, _)| key)),
        (.., Some((scheme, rest))) => format!("{scheme}://{HIDDEN}@{rest}"),
        _ => value.to_owned(),
    }
}

fn with_defaults(command: Command, defaults: &Defaults) -> Command {
    let command = command.mut_args(|mut flag| {
        let name = flag.get_id().to_string();
        if SETTINGS.contains(&name.as_str()) && !flag.is_positional() {
            // A value may be a password.
            flag = flag.env(variable(&name)).hide_env_values(true);
        }
        match defaults.get(&name).filter(|_| !flag.is_positional()) {
            Some(values) => flag.default_values(values).hide_default_value(true).required(false),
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
    let at = |offset: usize, cause: String| {
        format!("line {}: {cause}", text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1)
    };
    let explain = |error: toml::de::Error, cure: &str| {
        at(error.span().map_or(0, |span| span.start), with_suggestion(error.message().trim()) + cure)
    };
    let table: BTreeMap<Spanned<String>, Value> =
        toml::from_str(text).map_err(|error| explain(error, "; write `key = value`, with text in quotes"))?;
    let mut defaults = Defaults::new();
    for (key, value) in table.into_iter().filter(|(key, _)| !SECTIONS.contains(&key.get_ref().as_str())) {
        let name = key.get_ref().replace('-', "_");
        if !SETTINGS.contains(&name.as_str()) {
            let meant = nearest(&name, SETTINGS.into_iter().chain(SECTIONS));
            let cure = meant.map_or_else(
                || format!("use one of {}", SETTINGS.join(", ")),
                |meant| format!("did you mean `{meant}`?"),
            );
            return Err(at(key.span().start, format!("unknown setting `{name}`; {cure}")));
        }
        defaults.insert(name, flag_values(&value));
    }
    let written: Written = toml::from_str(text).map_err(|error| explain(error, ""))?;
    let reading = |section: &Spanned<toml::Table>| {
        let own = section.get_ref().iter().filter(|(key, _)| *key != "path");
        let pairs: Pairs = own
            .flat_map(|(key, value)| flag_values(value).into_iter().map(|value| (key.replace('-', "_"), value)))
            .collect();
        ReadSettings::check(&pairs).map(|()| pairs).map_err(|fault| at(section.span().start, fault.to_string()))
    };
    let folder = |section: &Spanned<toml::Table>| {
        let path = section
            .get_ref()
            .get("path")
            .and_then(Value::as_str)
            .ok_or_else(|| at(section.span().start, "the folder needs a `path`".to_owned()))?;
        Ok::<_, String>((path.into(), reading(section)?))
    };
    let profiles = written
        .profile
        .iter()
        .map(|(name, section)| Ok((name.clone(), reading(section)?)))
        .collect::<Result<_, String>>()?;
    Ok((
        defaults,
        Sections {
            folders: written.folder.iter().map(folder).collect::<Result<_, _>>()?,
            reading: ReadSettings { options: Options { rules: written.sample, ..Options::default() }, profiles },
            ..Sections::default()
        },
    ))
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
        faults
            .into_iter()
            .for_each(|(text, fault)| assert!(read(text).unwrap_err().starts_with(fault), "{:?}", read(text)));
    }
}

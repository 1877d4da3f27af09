//! The methods and settings that the service works with, and how a newer set differs from them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, PoisonError, RwLock};

use assayline_schemas::method::{Library, Method, MethodFile};
use assayline_schemas::zone::Zone;
use assayline_schemas::{Text, stable_id};
use assayline_study::streams::GasDay;
use jiff::Timestamp;

use crate::failure::{Failure, Result};
use crate::reading::ReadSettings;
use crate::sources::Source;
use crate::specifications;

/// What the files said at one moment. It is replaced as a whole, so a request or a batch never sees a mixture.
pub struct Settings {
    /// Without adopted limits.
    pub library: Library,
    /// How to read uploads.
    pub reading: ReadSettings,
    pub zone: Zone,
    pub gas_day: GasDay,
    pub read_at: Timestamp,
    pub(crate) sources: Vec<Source>,
    pub(super) written: Written,
    method_files: Vec<MethodFile>,
    /// The methods that no file declares any more, by id, each with the file that did.
    retained: BTreeMap<Text, MethodFile>,
    /// For each method, what changes whenever it does.
    method_marks: BTreeMap<String, Text>,
}

/// The settings as a person wrote them.
#[derive(Debug, Clone, Default)]
pub struct Written {
    /// The settings file, unless there is none or it is empty.
    pub file: Option<MethodFile>,
    /// By what to call them in a message. The values may be secret, and are only compared.
    pub values: BTreeMap<String, (String, Effect)>,
}

/// When a changed setting takes effect.
#[derive(Debug, Clone, PartialEq)]
pub enum Effect {
    AtReload,
    AtStart,
    /// Never, because of this flag, variable or profile.
    OverruledBy(String),
}

impl Settings {
    /// `sources` is given the methods, so that it can refuse a source that names an unknown one.
    pub fn new(
        written: Written,
        method_files: Vec<MethodFile>,
        reading: ReadSettings,
        sources: impl FnOnce(&ReadSettings, &Library) -> Result<Vec<Source>>,
    ) -> Result<Self> {
        let library = Library::new(&method_files).map_err(Failure::failed)?;
        let mut settings = Self {
            sources: sources(&reading, &library)?,
            zone: Zone::of(reading.options.timezone.as_ref()),
            gas_day: GasDay::default(),
            read_at: Timestamp::now(),
            retained: BTreeMap::new(),
            method_marks: BTreeMap::new(),
            library,
            reading,
            written,
            method_files,
        };
        settings.mark_methods();
        Ok(settings)
    }

    pub fn with_gas_day(self, gas_day: GasDay) -> Self {
        Self { gas_day, ..self }
    }

    /// Puts the specifications of the settings file in force.
    pub fn with_specifications(mut self) -> Result<Self> {
        if let Some(file) = &self.written.file {
            specifications::put_in_force(file, &mut self.library)?;
        }
        Ok(self)
    }

    pub fn file_name(&self) -> Option<&str> {
        self.written.file.as_ref().map(|file| file.name.as_str())
    }

    /// The text of each file that was read, by its name.
    pub(super) fn files(&self) -> BTreeMap<&str, &str> {
        let maps = self.sources.iter().filter_map(Source::map_file);
        let files = self.written.file.iter().chain(&self.method_files).chain(maps);
        files.map(|file| (file.name.as_str(), file.text.as_str())).collect()
    }

    /// Equal on workers that have the same methods.
    pub fn methods_digest(&self) -> Text {
        stable_id(&self.method_marks.values().map(Text::as_str).collect::<Vec<_>>())
    }

    /// Refuses a file that is only the start of what it was. Cut off within a number, it may still be valid TOML.
    pub(super) fn check_whole(&self, old: &Self) -> Result<()> {
        let old_files = old.files();
        for (name, text) in self.files() {
            let Some(rest) = old_files.get(name).and_then(|old_text| old_text.strip_prefix(text)) else { continue };
            let is_cut_mid_line = !text.ends_with('\n') && !rest.starts_with(['\r', '\n']) && rest.contains('\n');
            if is_cut_mid_line {
                return Err(Failure::Failed(format!(
                    "{name}, line {}: the file stops in the middle of this line, as if it were half saved; save it \
                     again, with a line break at its end",
                    text.lines().count()
                )));
            }
        }
        Ok(())
    }

    /// Keeps the methods of `old` whose files are gone. Runs that name them may wait in the log or be on their way, and
    /// would be rejected, or computed by the built-in method of the same id.
    pub(super) fn retain_methods_of(&mut self, old: &Self) -> Result<()> {
        let declared: BTreeSet<&Text> =
            self.library.methods().filter(|(_, file)| file.is_some()).map(|(method, _)| &method.id).collect();
        for (method, file_name) in old.library.methods().filter(|(method, _)| !declared.contains(&method.id)) {
            let last_read = file_name.and_then(|name| old.method_file(name));
            let last_read =
                last_read.map(|file| MethodFile { name: format!("{} as it was", file.name), ..file.clone() });
            if let Some(file) = old.retained.get(&method.id).cloned().or(last_read) {
                self.retained.insert(method.id.clone(), file);
            }
        }
        if !self.retained.is_empty() {
            let files: Vec<_> = self.method_files.iter().chain(self.retained.values()).cloned().collect();
            let specifications = self.library.specifications().to_vec();
            self.library = Library::new(&files)
                .map_err(|fault| Failure::Failed(format!("{fault}. To do without this method, restart the service")))?;
            self.library.set_specifications(&specifications);
            self.mark_methods();
        }
        Ok(())
    }

    /// What is in force with these settings and was not with `old`, in words.
    pub(super) fn changes_from(&self, old: &Self) -> Vec<String> {
        let mut changes = differences(&old.method_marks, &self.method_marks);
        changes.extend(differences(&old.values_in_force(), &self.values_in_force()));
        changes
    }

    /// The hash follows the method that it extends. The file's blocks tell which instrument has which options.
    fn mark_methods(&mut self) {
        let mut marks = BTreeMap::new();
        for (method, file_name) in self.library.methods() {
            let file = self.retained.get(&method.id).or_else(|| self.method_file(file_name?));
            let mut declared = file.and_then(|file| file.text.parse::<toml::Table>().ok()).unwrap_or_default();
            let blocks = declared.remove("instruments").map(|blocks| blocks.to_string()).unwrap_or_default();
            marks.insert(format!("the method {}", method.id), stable_id(&[&method.hash, &blocks]));
        }
        self.method_marks = marks;
    }

    fn method_file(&self, name: &str) -> Option<&MethodFile> {
        self.method_files.iter().find(|file| file.name == name)
    }

    fn values_in_force(&self) -> BTreeMap<String, &str> {
        let mut values = BTreeMap::new();
        for (name, (value, effect)) in &self.written.values {
            if *effect == Effect::AtReload {
                values.insert(name.clone(), value.as_str());
            }
        }
        for map in self.sources.iter().filter_map(Source::map_file) {
            values.insert(format!("the register map {}", map.name), &map.text);
        }
        values
    }

    /// The methods whose text a result could not point to under `old`.
    pub(super) fn versions_beyond<'a>(&'a self, old: &'a Self) -> impl Iterator<Item = &'a Method> {
        let known: BTreeSet<&Text> = old.library.versions().map(|method| &method.hash).collect();
        self.library.versions().filter(move |method| !known.contains(&method.hash))
    }

    /// What the files say and the service does not do, in words. It started with `at_start`.
    pub(super) fn not_in_force(&self, at_start: &Written) -> Vec<String> {
        let mut notes = Vec::new();
        for (name, (value, effect)) in &self.written.values {
            if at_start.values.get(name).is_some_and(|(first_value, _)| first_value == value) {
                continue;
            }
            match effect {
                Effect::AtReload => {}
                Effect::AtStart => notes.push(format!("{name} has changed, and takes effect only with a restart")),
                Effect::OverruledBy(stronger) => {
                    notes.push(format!("{name} has changed in the settings file, but {stronger} overrules it"));
                }
            }
        }
        for id in self.retained.keys() {
            notes.push(format!(
                "no file declares the method {id} any more; it stays as it was until a restart, since runs may still name it"
            ));
        }
        notes
    }
}

fn differences<T: PartialEq>(old: &BTreeMap<String, T>, new: &BTreeMap<String, T>) -> Vec<String> {
    let mut lines = Vec::new();
    for (name, value) in new {
        match old.get(name) {
            None => lines.push(format!("{name} is new")),
            Some(old_value) if old_value != value => lines.push(format!("{name} has changed")),
            Some(_) => {}
        }
    }
    for name in old.keys().filter(|name| !new.contains_key(*name)) {
        lines.push(format!("{name} is removed"));
    }
    lines
}

/// The settings that workers, sources and routes use from now on.
pub(super) struct InForce(RwLock<Arc<Settings>>);

impl InForce {
    pub(super) fn new(settings: Settings) -> Self {
        Self(RwLock::new(Arc::new(settings)))
    }

    pub(super) fn get(&self) -> Arc<Settings> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// `None` while `known` is in force.
    pub(super) fn newer_than(&self, known: &Arc<Settings>) -> Option<Arc<Settings>> {
        let current = self.0.read().unwrap_or_else(PoisonError::into_inner);
        if Arc::ptr_eq(&current, known) { None } else { Some(current.clone()) }
    }

    pub(super) fn replace(&self, settings: Settings) {
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(settings);
    }
}

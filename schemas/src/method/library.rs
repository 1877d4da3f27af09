//! The methods in force: the built-in ones, a plant's own, and the options of single instruments.

use std::collections::BTreeMap;
use std::sync::Arc;

use toml::{Table, Value};

use super::source::{Fault, extend};
use super::{Adoption, Component, Definition, Method, MethodError, Quantifier};
use crate::Text;
use crate::cylinder::Cylinders;
use crate::rejection::{Reason, Refusal};
use crate::run::Run;
use crate::specification::Specification;
use crate::wording::{listed, nearest, quoted, with_suggestion};

const FORMAT: i64 = 1;
const BUILT_IN: [(&str, &str); 4] = [
    ("gb-t-13610", include_str!("../../methods/gb-t-13610.toml")),
    ("astm-d6968", include_str!("../../methods/astm-d6968.toml")),
    ("t-ciesc-amine", include_str!("../../methods/t-ciesc-amine.toml")),
    ("generic", include_str!("../../methods/generic.toml")),
];

/// The text of a method file, and what to call it in messages.
#[derive(Debug, Clone)]
pub struct MethodFile {
    pub name: String,
    pub text: String,
}

#[derive(Debug, Clone)]
struct Entry {
    /// The file that it came from; `None` if it is built in.
    file: Option<String>,
    table: Table,
    general: Method,
    /// By lab and instrument.
    by_instrument: BTreeMap<(Text, Text), Method>,
}

#[derive(Debug, Clone)]
pub struct Library {
    entries: BTreeMap<Text, Entry>,
}

impl Library {
    /// The built-in methods and those in `files`, which may extend them or each other.
    ///
    /// # Errors
    /// The first fault in a file, with its line and key.
    pub fn new(files: &[MethodFile]) -> Result<Self, MethodError> {
        let mut library = Self { entries: BTreeMap::new() };
        for (name, text) in BUILT_IN {
            let file = MethodFile { name: name.to_owned(), text: text.to_owned() };
            library.add(file.table()?, None).map_err(|fault| file.locate(fault))?;
        }
        let mut waiting = files.iter().map(|file| Ok((file, file.table()?))).collect::<Result<Vec<_>, _>>()?;
        while !waiting.is_empty() {
            // In a cycle every file waits for another. The first is then taken, and fails on its missing parent.
            let next = (0..waiting.len()).find(|index| !extends_another(&waiting, *index)).unwrap_or(0);
            let (file, table) = waiting.remove(next);
            library.add(table, Some(file.name.clone())).map_err(|fault| file.locate(fault))?;
        }
        Ok(library)
    }

    /// A library of one method, from the whole `text` that the history keeps of it.
    ///
    /// # Errors
    /// If `text` is not a valid method.
    pub fn of_stored(text: &str) -> Result<Self, MethodError> {
        let file = MethodFile { name: "a stored method".to_owned(), text: text.to_owned() };
        let table = file.table()?;
        let general = build(&table, text.to_owned()).map_err(|fault| file.locate(fault))?;
        let id = general.id.clone();
        let entry = Entry { file: None, table, general, by_instrument: BTreeMap::new() };
        Ok(Self { entries: BTreeMap::from([(id, entry)]) })
    }

    /// Adds the method that one file declares.
    fn add(&mut self, mut declared: Table, file: Option<String>) -> Result<(), Fault> {
        if let Some(format) = declared.get("format").and_then(Value::as_integer)
            && format != FORMAT
        {
            let message = format!("method format {format} is not known here, only {FORMAT}; upgrade assayline");
            return Err(fault("format", message));
        }
        let instruments = declared.remove("instruments");
        let table = self.merge_with_parent(declared)?;
        let general = build(&table, table.to_string())?;
        if let Some(Entry { file: Some(other), .. }) = self.entries.get(&general.id) {
            return Err(fault("id", format!("{other} has this id too; give each method its own")));
        }
        let by_instrument = match instruments {
            Some(blocks) => build_for_instruments(&table, blocks)?,
            None => BTreeMap::new(),
        };
        self.entries.insert(general.id.clone(), Entry { file, table, general, by_instrument });
        Ok(())
    }

    /// The whole method: what a file declares, merged over the method that it `extends`, if any.
    fn merge_with_parent(&self, mut declared: Table) -> Result<Table, Fault> {
        let mut inherited = match declared.remove("extends") {
            None => Table::new(),
            Some(parent) => {
                let parent = parent.as_str().unwrap_or_default();
                self.entries
                    .get(parent)
                    .ok_or_else(|| fault("extends", self.unknown_method_message(parent)))?
                    .table
                    .clone()
            }
        };
        // A changed method must not pass for its parent.
        inherited.retain(|key, _| key != "id" && key != "version");
        // The id and the version come first. The order matters, because the method's text is hashed.
        let mut table = Table::new();
        for key in ["id", "version"] {
            if let Some(value) = declared.get(key) {
                table.insert(key.to_owned(), value.clone());
            }
        }
        table.extend(inherited);
        extend(&mut table, declared)?;
        Ok(table)
    }

    fn unknown_method_message(&self, id: &str) -> String {
        let ids = || self.entries.keys().map(Text::as_str);
        match nearest(id, ids()) {
            Some(meant) => format!("unknown method {}; did you mean {meant}?", quoted(id)),
            None => {
                format!("unknown method {}; use one of {}, or load your own with --methods", quoted(id), listed(ids()))
            }
        }
    }

    fn entry(&self, id: &str) -> Result<&Entry, Refusal> {
        self.entries
            .get(id)
            .ok_or_else(|| Refusal::new(Reason::UnknownMethod, self.unknown_method_message(id)).at("method"))
    }

    /// A method without any instrument's options.
    ///
    /// # Errors
    /// If there is none of that id.
    pub fn get(&self, id: &str) -> Result<&Method, Refusal> {
        Ok(&self.entry(id)?.general)
    }

    /// A method as one instrument runs it.
    ///
    /// # Errors
    /// If there is none of that id.
    pub fn for_instrument(&self, id: &str, lab: &Text, instrument: &Text) -> Result<&Method, Refusal> {
        let entry = self.entry(id)?;
        Ok(entry.by_instrument.get(&(lab.clone(), instrument.clone())).unwrap_or(&entry.general))
    }

    /// The method for a run, if it can take the run.
    ///
    /// # Errors
    /// If the method is unknown or takes no peaks, the unit does not convert, the run names one component twice, or
    /// an uncertainty of it can't be read.
    pub fn for_run(&self, run: &Run) -> Result<&Method, Refusal> {
        let method = self.for_instrument(&run.method, &run.lab, &run.instrument)?;
        if method.quantification.kind == Quantifier::Values && !run.peaks.is_empty() {
            return Err(Refusal::invalid(
                "peaks",
                format!("{} can't quantify peaks; send `values`, or name another method", method.id),
            ));
        }
        if let (Some(given), Some(wanted)) = (&run.unit, &method.unit)
            && method.conversion(Some(given)).is_none()
        {
            let message =
                format!("{} does not convert to {wanted}, the unit of {}; send {wanted}", quoted(given), method.id);
            return Err(Refusal::new(Reason::Unit, message).at("unit"));
        }
        check_distinct(method, "values", &run.values.0)?;
        check_distinct(method, "standard", &run.standard.0)?;
        run.check_uncertainties(method)?;
        Ok(method)
    }

    /// Each method, with the file that it came from unless it is built in.
    pub fn methods(&self) -> impl Iterator<Item = (&Method, Option<&str>)> {
        self.entries.values().map(|entry| (&entry.general, entry.file.as_deref()))
    }

    /// Every text that a result can point to.
    pub fn versions(&self) -> impl Iterator<Item = &Method> {
        self.entries.values().flat_map(|entry| entry.by_instrument.values().chain([&entry.general]))
    }

    /// The component that a name stands for, in the first method that knows it.
    pub fn component(&self, name: &str) -> Option<&Component> {
        self.versions().find_map(|method| method.component(name))
    }

    /// The id of every component that a method knows. One may come several times.
    pub fn component_ids(&self) -> impl Iterator<Item = &str> {
        self.versions().flat_map(|method| &method.known).map(|component| component.id.as_str())
    }

    fn versions_mut(&mut self) -> impl Iterator<Item = &mut Method> {
        self.entries.values_mut().flat_map(|entry| entry.by_instrument.values_mut().chain([&mut entry.general]))
    }

    pub fn set_cylinders(&mut self, cylinders: &Arc<Cylinders>) {
        for method in self.versions_mut() {
            method.cylinders = cylinders.clone();
        }
    }

    pub fn set_specifications(&mut self, specifications: &[Specification]) {
        let shared: Arc<[Specification]> = specifications.into();
        for method in self.versions_mut() {
            method.specifications = shared.clone();
        }
    }

    pub fn specifications(&self) -> &[Specification] {
        self.versions().next().map_or(&[], Method::specifications)
    }

    /// Puts adopted limits in force. Of two for the same date, the later one wins.
    pub fn adopt(&mut self, adoption: &Adoption) {
        let Some(entry) = self.entries.get_mut(&adoption.method) else { return };
        for method in entry.by_instrument.values_mut().chain([&mut entry.general]) {
            method.adopted.push(adoption.clone());
            method.adopted.sort_by_key(|adoption| adoption.from);
        }
    }
}

fn fault(key: &str, message: impl Into<String>) -> Fault {
    (key.to_owned(), message.into())
}

/// Whether the file at `index` extends a method that another of `files` declares.
fn extends_another(files: &[(&MethodFile, Table)], index: usize) -> bool {
    let (_, table) = &files[index];
    let Some(parent) = table.get("extends").and_then(Value::as_str) else { return false };
    let declares_parent = |table: &Table| table.get("id").and_then(Value::as_str) == Some(parent);
    files.iter().enumerate().any(|(other, (_, table))| other != index && declares_parent(table))
}

fn check_distinct<T>(method: &Method, field: &str, amounts: &[(Text, T)]) -> Result<(), Refusal> {
    let ids: Vec<Text> = amounts.iter().map(|(name, _)| method.component_id(name)).collect();
    for (index, id) in ids.iter().enumerate() {
        if id.is_empty() {
            return Err(Refusal::invalid(field, "an amount has no component; name it"));
        }
        if let Some(first) = ids[..index].iter().position(|earlier| earlier == id) {
            let first = quoted(&amounts[first].0);
            let second = quoted(&amounts[index].0);
            return Err(Refusal::invalid(field, format!("{first} and {second} both mean {id}; give it once")));
        }
    }
    Ok(())
}

fn build(table: &Table, text: String) -> Result<Method, Fault> {
    let definition: Definition =
        serde_path_to_error::deserialize(Value::Table(table.clone())).map_err(|error| explain(&error))?;
    let order: Vec<&str> = match table.get("components").and_then(Value::as_table) {
        Some(components) => components.keys().map(String::as_str).collect(),
        None => Vec::new(),
    };
    let method = Method::new(definition, &order, text);
    method.validate()?;
    Ok(method)
}

/// Rewords serde's error for the person who wrote the file.
fn explain(error: &serde_path_to_error::Error<toml::de::Error>) -> Fault {
    let cause = error.inner().message().replace("expected f64", "expected a number");
    let path = error.path().to_string();
    let key = if path == "." { "" } else { &path };
    if let Some(name) = cause.strip_prefix("missing field ") {
        let missing_key = format!("{key}.{}", name.trim_matches('`'));
        fault(missing_key.trim_start_matches('.'), "is missing; add it")
    } else if cause.ends_with("expected a string") {
        fault(key, format!("{cause}; put it in quotes"))
    } else {
        fault(key, with_suggestion(&cause))
    }
}

/// A method for each `[[instruments]]` block, by lab and instrument.
fn build_for_instruments(general: &Table, blocks: Value) -> Result<BTreeMap<(Text, Text), Method>, Fault> {
    let blocks: Vec<Table> =
        blocks.try_into().map_err(|_| fault("instruments", "start each instrument's options with [[instruments]]"))?;
    let mut by_instrument = BTreeMap::new();
    for (index, block) in blocks.into_iter().enumerate() {
        let inside_block = |(key, message): Fault| (format!("instruments[{index}].{key}"), message);
        let (name, method) = build_for_instrument(general, block).map_err(inside_block)?;
        if by_instrument.insert(name, method).is_some() {
            return Err(inside_block(fault("instrument", "has options above too; put them in one block")));
        }
    }
    Ok(by_instrument)
}

fn build_for_instrument(general: &Table, mut block: Table) -> Result<((Text, Text), Method), Fault> {
    let mut take_name = |key: &str| match block.remove(key) {
        Some(Value::String(name)) => Ok(Text::from(name)),
        _ => Err(fault(key, "is missing or not in quotes; each block names its lab and its instrument")),
    };
    let name = (take_name("lab")?, take_name("instrument")?);
    if let Some(key) = ["id", "unit"].into_iter().find(|key| block.contains_key(*key)) {
        return Err(fault(key, "is the same for every instrument of a method; make another method"));
    }
    let mut table = general.clone();
    extend(&mut table, block)?;
    Ok((name, build(&table, table.to_string())?))
}

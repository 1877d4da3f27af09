//! The forms in which certificates come: a TOML file, a table with a row for each component, and a page's form.

use assayline_schemas::method::MethodFile;
use assayline_schemas::wording::{nearest, quoted};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::draft::{COMPONENT_KEYS, Draft, Fields, GENERAL_KEYS, refuse};
use crate::failure::Result;

/// The certificates in a file, whose content tells which form it has.
pub fn read(file: &MethodFile) -> Result<Vec<Draft>> {
    let text = file.text.trim_start_matches('\u{feff}');
    let first_line = text.lines().map(str::trim).find(|line| !line.is_empty()).unwrap_or_default();
    if first_line.starts_with('{') || first_line.starts_with("[{") || first_line == "[" {
        return refuse(&file.name, "is JSON; write the certificate in TOML or CSV, as docs/cylinders.md shows");
    }
    if first_line.contains([',', ';', '\t']) && !first_line.contains(['=', '#']) {
        from_table(&file.name, text, Vec::new())
    } else {
        Ok(vec![Toml { name: &file.name, text }.draft()?])
    }
}

/// `general` gives the form's field of a name. `rows` is a table of the components, with its header.
pub fn from_form<'a>(general: impl Fn(&str) -> Option<&'a str>, rows: &str) -> Result<Vec<Draft>> {
    const PLACE: &str = "the form";
    let mut draft = Draft { general: Fields::at(PLACE.to_owned()), components: Vec::new() };
    for key in GENERAL_KEYS {
        draft.general.set(key, general(key).unwrap_or_default(), PLACE)?;
    }
    from_table("the components", rows, vec![draft])
}

/// `u` and `U` are different things, so case counts for them alone.
fn known_key(name: &str, keys: &[&'static str], place: &str) -> Result<&'static str> {
    let is_meant =
        |key: &&str| *key == name || (!key.starts_with(['u', 'U']) || *key == "unit") && key.eq_ignore_ascii_case(name);
    if let Some(key) = keys.iter().copied().find(is_meant) {
        return Ok(key);
    }
    let advice = match nearest(name, keys.iter().copied()) {
        _ if name.to_lowercase().starts_with("uncert") => {
            "say which kind: `U` or `U_percent` with `k` for an expanded one, or `u` for a standard one".to_owned()
        }
        Some(meant) => format!("did you mean `{meant}`?"),
        None => format!("use {}", keys.join(", ")),
    };
    refuse(place, format!("{} is not known here; {advice}", quoted(name)))
}

struct Toml<'a> {
    name: &'a str,
    text: &'a str,
}

impl Toml<'_> {
    fn place(&self, offset: usize) -> String {
        let line = self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1;
        format!("{}, line {line}", self.name)
    }

    /// A number is taken as it is written, since its trailing zeros count.
    fn set(&self, fields: &mut Fields, key: &'static str, value: &Spanned<DeValue<'_>>) -> Result<()> {
        let place = self.place(value.span().start);
        match value.get_ref() {
            DeValue::String(text) => fields.set(key, text, &place),
            DeValue::Table(_) | DeValue::Array(_) => refuse(&place, format!("`{key}` takes one value; write it alone")),
            _ => fields.set(key, self.text.get(value.span()).unwrap_or_default(), &place),
        }
    }

    fn draft(&self) -> Result<Draft> {
        let root = DeTable::parse(self.text).or_else(|error| {
            let cure = "write `key = value`, with text in quotes and a point in numbers";
            refuse(
                &self.place(error.span().map_or(0, |span| span.start)),
                format!("{}; {cure}", error.message().trim()),
            )
        })?;
        let mut draft = Draft { general: Fields::at(self.name.to_owned()), components: Vec::new() };
        let keys = [&GENERAL_KEYS[..], &["components"]].concat();
        for (name, value) in root.get_ref() {
            let place = self.place(name.span().start);
            match (known_key(name.get_ref(), &keys, &place)?, value.get_ref()) {
                ("components", DeValue::Table(components)) => {
                    for (name, entry) in components {
                        draft.components.push((name.get_ref().to_string(), self.component(entry)?));
                    }
                }
                ("components", _) => {
                    return refuse(&place, "list them under [components], like ethane = { value = 4.52 }");
                }
                (key, _) => self.set(&mut draft.general, key, value)?,
            }
        }
        Ok(draft)
    }

    fn component(&self, entry: &Spanned<DeValue<'_>>) -> Result<Fields> {
        let mut fields = Fields::at(self.place(entry.span().start));
        let DeValue::Table(table) = entry.get_ref() else {
            self.set(&mut fields, "value", entry)?;
            return Ok(fields);
        };
        for (name, value) in table {
            let key = known_key(name.get_ref(), &COMPONENT_KEYS, &self.place(name.span().start))?;
            self.set(&mut fields, key, value)?;
        }
        Ok(fields)
    }
}

/// A row without a `number` goes on with the certificate above it.
fn from_table(name: &str, text: &str, mut drafts: Vec<Draft>) -> Result<Vec<Draft>> {
    let header = text.lines().find(|line| !line.trim().is_empty()).unwrap_or_default();
    let delimiter = [b'\t', b';'].into_iter().find(|sign| header.as_bytes().contains(sign)).unwrap_or(b',');
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    let keys = [&GENERAL_KEYS[..], &["component", "value", "U", "U_percent", "u"]].concat();
    let mut columns = Vec::new();
    for row in reader.from_reader(text.as_bytes()).records() {
        let row = row.or_else(|error| refuse(name, format!("{error}; save it as CSV again")))?;
        let place = format!("{name}, line {}", row.position().map_or(1, csv::Position::line));
        let filled = (0..row.len()).rfind(|index| !row[*index].is_empty()).map_or(0, |last| last + 1);
        if filled == 0 {
            continue;
        }
        if columns.is_empty() {
            columns = row.iter().take(filled).map(|cell| known_key(cell, &keys, &place)).collect::<Result<_>>()?;
            continue;
        }
        // A decimal comma splits a figure in two, and moves each later one into the wrong column.
        if filled > columns.len() || (delimiter == b',' && row.len() != columns.len()) {
            let cure = "give each row the header's cells, and write numbers with a point";
            return refuse(&place, format!("has {} cells, and the header {}; {cure}", row.len(), columns.len()));
        }
        add_row(&columns.iter().copied().zip(&row).collect::<Vec<_>>(), &place, &mut drafts)?;
    }
    if drafts.is_empty() { refuse(name, "has no rows; add one for each component") } else { Ok(drafts) }
}

fn add_row(cells: &[(&'static str, &str)], place: &str, drafts: &mut Vec<Draft>) -> Result<()> {
    let cell =
        |wanted: &str| cells.iter().find(|(key, text)| *key == wanted && !text.is_empty()).map(|(_, text)| *text);
    let known = match cell("number") {
        Some(number) => drafts.iter().position(|draft| draft.general.text("number") == Some(number)),
        None => drafts.len().checked_sub(1),
    };
    // The certificate of the latest row stays the last.
    let mut draft = match known {
        Some(index) => drafts.remove(index),
        None => Draft { general: Fields::at(place.to_owned()), components: Vec::new() },
    };
    let Some(component) = cell("component") else { return refuse(place, "has no `component`; name it") };
    let mut fields = Fields::at(place.to_owned());
    for (key, text) in cells.iter().filter(|(key, _)| *key != "component") {
        let home = if COMPONENT_KEYS.contains(key) { &mut fields } else { &mut draft.general };
        home.set(key, text, place)?;
    }
    draft.components.push((component.to_owned(), fields));
    drafts.push(draft);
    Ok(())
}

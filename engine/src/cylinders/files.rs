//! The forms in which certificates come: a TOML file, a table with a row for each component, and a page's form.

use assayline_schemas::method::MethodFile;
use assayline_schemas::wording::{nearest, quoted};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::draft::{COMPONENT_KEYS, Draft, Fields, GENERAL_KEYS, refuse};
use super::table::{self, from_table};
use crate::failure::Result;

/// The certificates in a file, whose content tells which form it has.
pub fn read(file: &MethodFile) -> Result<Vec<Draft>> {
    let text = file.text.trim_start_matches('\u{feff}');
    let first_line = text.lines().map(str::trim).find(|line| !line.is_empty()).unwrap_or_default();
    if first_line.is_empty() {
        return refuse(&file.name, "is empty; write the certificate in it, as docs/cylinders.md shows");
    }
    if first_line.starts_with('{') || first_line.starts_with("[{") || first_line == "[" {
        return refuse(&file.name, "is JSON; write the certificate in TOML or CSV, as docs/cylinders.md shows");
    }
    let begins_as_table = first_line.contains([',', ';', '\t']) && !first_line.contains(['=', '#']);
    if begins_as_table || table::has_header(text) {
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
pub(super) fn known_key(name: &str, keys: &[&'static str], place: &str) -> Result<&'static str> {
    let joined = name.replace([' ', '-'], "_");
    let is_meant = |key: &&str| {
        let has_its_case = *key == "unit" || !key.starts_with(['u', 'U']) || key.chars().next() == name.chars().next();
        has_its_case && key.eq_ignore_ascii_case(&joined)
    };
    if let Some(key) = keys.iter().copied().find(is_meant) {
        return Ok(key);
    }
    let advice = match nearest(name, keys.iter().copied()) {
        _ if joined.to_lowercase().starts_with("uncert")
            || matches!(joined.split(['_', '(', '%']).next(), Some("u" | "U")) =>
        {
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

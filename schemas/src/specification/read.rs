//! The `[[specification]]` sections of a settings file.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::quantity::{MASS_UNIT, PROPERTIES};
use super::{Bounds, DecisionRule, Specification, Terms};
use crate::method::{Library, MethodError, MethodFile};
use crate::run::MAX_LABEL_BYTES;
use crate::unit::{self, Shift};
use crate::wording::{nearest, quoted, with_suggestion};
use crate::{Text, label};

const MAX_LIMITS: usize = 64;
const COMBUSTION_C: [f64; 5] = [0.0, 15.0, 15.55, 20.0, 25.0];
/// In mol %. A higher limit on a sulfur compound that names no unit was most likely meant in mg/m³ or ppm.
const MOST_SULFUR_WITHOUT_UNIT: f64 = 0.1;

/// The dotted key, and the message.
type Fault = (String, String);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    name: Text,
    stream: Text,
    method: Option<Text>,
    #[serde(default)]
    rule: DecisionRule,
    combustion_c: Option<f64>,
    metering_c: Option<f64>,
    alarm_after: Option<u16>,
    clear_after: Option<u16>,
    limits: Table,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "limits like { max = 3.0 }")]
struct WrittenBounds {
    min: Option<f64>,
    max: Option<f64>,
    unit: Option<Text>,
    deadband: Option<f64>,
}

fn fault<T>(key: &str, message: impl Into<String>) -> Result<T, Fault> {
    Err((key.to_owned(), message.into()))
}

fn inside(outer: String) -> impl Fn(Fault) -> Fault {
    move |(key, message)| (if key.is_empty() { outer.clone() } else { format!("{outer}.{key}") }, message)
}

/// The specifications in a settings file. The methods of `library` know the names of the components.
///
/// # Errors
/// The first fault, with its line and key.
pub fn read(file: &MethodFile, library: &Library) -> Result<Vec<Specification>, MethodError> {
    match file.table()?.remove("specification") {
        Some(sections) => read_all(sections, library).map_err(|fault| file.locate(fault)),
        None => Ok(Vec::new()),
    }
}

fn read_all(sections: Value, library: &Library) -> Result<Vec<Specification>, Fault> {
    let Value::Array(sections) = sections else {
        return fault("specification", "start each one with [[specification]], in double brackets");
    };
    let mut specifications = Vec::<Specification>::new();
    for (index, section) in sections.into_iter().enumerate() {
        let key = format!("specification[{index}]");
        let new = read_one(section, library).map_err(inside(key.clone()))?;
        let may_share_method = |old: &Specification| old.method.is_none() || new.covers_method_of(old);
        let is_same = |old: &Specification| old.is_for(&new.terms.stream) && old.terms.name == new.terms.name;
        if specifications.iter().any(|old| is_same(old) && may_share_method(old)) {
            return fault(&format!("{key}.name"), "the stream has a specification of this name above; make them one");
        }
        specifications.push(new);
    }
    Ok(specifications)
}

impl Specification {
    fn covers_method_of(&self, other: &Self) -> bool {
        self.method.is_none() || self.method == other.method
    }
}

/// Rewords serde's error for the person who wrote the file.
fn parse<T: DeserializeOwned>(value: Value) -> Result<T, Fault> {
    serde_path_to_error::deserialize(value).or_else(|error| {
        let cause = error.inner().message().replace("expected f64", "expected a number");
        let path = error.path().to_string();
        match cause.strip_prefix("missing field ") {
            Some(name) => fault(name.trim_matches('`'), "is missing; add it"),
            None => fault(path.trim_start_matches('.'), with_suggestion(&cause.replace("u16", "a whole number"))),
        }
    })
}

fn read_one(section: Value, library: &Library) -> Result<Specification, Fault> {
    let section: Section = parse(section)?;
    for (key, text) in [("name", &section.name), ("stream", &section.stream)] {
        if label::plain(text).is_empty() || text.len() > MAX_LABEL_BYTES {
            return fault(key, format!("must have 1 to {MAX_LABEL_BYTES} bytes; give a short name"));
        }
    }
    if let Some(Err(unknown)) = section.method.as_ref().map(|id| library.get(id)) {
        return fault("method", unknown.message);
    }
    for (key, celsius) in [("combustion_c", section.combustion_c), ("metering_c", section.metering_c)] {
        if celsius.is_some_and(|celsius| !COMBUSTION_C.contains(&celsius)) {
            return fault(key, "is no reference temperature; give 0, 15, 15.55, 20 or 25");
        }
    }
    for (key, count) in [("alarm_after", section.alarm_after), ("clear_after", section.clear_after)] {
        if count == Some(0) {
            return fault(key, "is 0; give a number of results, from 1");
        }
    }
    if !(1..=MAX_LIMITS).contains(&section.limits.len()) {
        return fault("limits", format!("give 1 to {MAX_LIMITS}, like {{ carbon-dioxide = {{ max = 3.0 }} }}"));
    }
    let mut limits = Vec::<Bounds>::new();
    for (name, written) in section.limits {
        let key = format!("limits.{name}");
        let bounds = read_bounds(&name, written, library).map_err(inside(key.clone()))?;
        if limits.iter().any(|earlier| earlier.quantity == bounds.quantity) {
            return fault(&key, format!("an earlier entry means {} too; give it once", bounds.quantity));
        }
        limits.push(bounds);
    }
    let terms = Terms {
        name: section.name,
        stream: section.stream.trim().into(),
        rule: section.rule,
        combustion_c: section.combustion_c,
        metering_c: section.metering_c,
        alarm_after: section.alarm_after.unwrap_or(1),
        clear_after: section.clear_after.unwrap_or(5),
    };
    Ok(Specification { terms, method: section.method, limits })
}

fn read_bounds(name: &str, written: Value, library: &Library) -> Result<Bounds, Fault> {
    let written: WrittenBounds = parse(written)?;
    let WrittenBounds { min, max, deadband, .. } = written;
    for (key, number) in [("min", min), ("max", max), ("deadband", deadband)] {
        if number.is_some_and(|number| !(0.0..1e30).contains(&number)) {
            return fault(key, "must be a number from 0 up; correct it");
        }
    }
    match (min, max) {
        (None, None) => return fault("", "has no limit; give `min`, `max` or both"),
        (Some(min), Some(max)) if min > max => return fault("min", format!("{min} is above `max`; swap them")),
        _ => {}
    }
    let (quantity, unit) = quantity_and_unit(name, &written, library)?;
    let in_percent = |limit: f64| Shift::between(&unit, "%").map_or(0.0, |shift| shift.apply(limit));
    if min.into_iter().chain(max).any(|limit| in_percent(limit) > 100.0) {
        return fault("", format!("is more than the whole gas in {unit}; give its `unit`, such as \"ppmv\""));
    }
    Ok(Bounds { quantity, unit, min, max, deadband })
}

fn quantity_and_unit(name: &str, written: &WrittenBounds, library: &Library) -> Result<(Text, Text), Fault> {
    let fixed_unit = |id: Text, unit: &'static str| match &written.unit {
        Some(given) if Shift::between(given, unit) != Some(Shift::NONE) => {
            fault("unit", format!("the name {name} fixes the unit; convert the limits to that, and leave `unit` out"))
        }
        _ => Ok((id, Text::new_static(unit))),
    };
    if let Some(property) = PROPERTIES.iter().find(|property| property.id == name) {
        return fixed_unit(property.id.into(), property.unit);
    }
    if let Some(component) = name.strip_suffix("_mg_m3").and_then(|name| library.component(name)) {
        return fixed_unit(component.id.clone(), MASS_UNIT);
    }
    let Some(component) = library.component(name) else {
        let advice = match nearest(name, PROPERTIES.iter().map(|property| property.id).chain(library.component_ids())) {
            Some(meant) => format!("did you mean `{meant}`?"),
            None => "docs/specifications.md lists what can have a limit".to_owned(),
        };
        return fault("", format!("{} is no component of any method, and no gas property; {advice}", quoted(name)));
    };
    let has_sulfur = component.formula.is_some_and(|formula| formula.sulfur > 0);
    let is_high = written.max.is_some_and(|max| max > MOST_SULFUR_WITHOUT_UNIT);
    match &written.unit {
        Some(unit) if unit::is_known(unit) => Ok((component.id.clone(), unit.clone())),
        Some(unit) => fault("unit", format!("{} is no unit of concentration; write mol%, ppmv or mg/m3", quoted(unit))),
        None if is_high && (has_sulfur || component.id == "total-sulfur") => fault(
            "",
            "would be in mol %, which is unusual for sulfur; give its `unit`: \"mg/m3\", \"ppmv\" or \"mol%\"",
        ),
        None => Ok((component.id.clone(), Text::new_static("mol%"))),
    }
}

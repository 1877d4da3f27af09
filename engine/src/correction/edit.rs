//! Changes to the fields of a stored run.

use assayline_schemas::Text;
use assayline_schemas::correction::Certificate;
use assayline_schemas::method::Method;
use assayline_schemas::run::{Certified, Conditions, Run};
use assayline_schemas::wording::{listed, nearest, quoted};
use serde::Deserialize;
use serde_json::{Map, Value};

const UNCERTAINTY: &str = "uncertainty.";
const IDENTITY: [&str; 4] = ["id", "time", "lab", "instrument"];
const LABELS: [&str; 11] =
    ["method", "kind", "sample", "material", "cylinder", "study", "stream", "operator", "unit", "incomplete", "fault"];
const OTHER_FIELDS: [&str; 7] = ["raw_total", "peaks", "values", "standard", "uncertainty", "conditions", "info"];
const PEAK_FIELDS: [&str; 9] =
    ["area", "height", "rt", "width", "attenuation", "valley", "component", "channel", "uncertainty"];

/// The JSON of a run with `edits`, each a `FIELD=VALUE`. `components` says what its peaks were found to be.
pub(super) fn edit(
    run: &Run,
    components: &[Option<Text>],
    edits: &[String],
    method: &Method,
) -> Result<String, String> {
    let mut json = as_value(run);
    for edit in edits {
        let (field, value) =
            edit.split_once('=').ok_or_else(|| format!("{}: write it as FIELD=VALUE", quoted(edit)))?;
        set(&mut json, field.trim(), value.trim(), components, method)
            .map_err(|cause| format!("{}: {cause}", quoted(field)))?;
    }
    if let Some(Value::Array(peaks)) = json.get_mut("peaks") {
        peaks.retain(|peak| !peak.is_null());
    }
    let edited = Run::from_json(Value::Object(json).to_string().as_bytes()).map_err(|refusal| refusal.to_string())?;
    serde_json::to_string(&edited).map_err(|error| error.to_string())
}

/// A certificate's values become text, because as numbers they would lose their trailing zeros.
fn as_value(run: &Run) -> Map<String, Value> {
    let as_text = |certified: &Certified| serde_json::to_string(certified).unwrap_or_default();
    let mut json = serde_json::to_value(run).and_then(serde_json::from_value::<Map<_, _>>).unwrap_or_default();
    json.insert(
        "standard".to_owned(),
        run.standard.0.iter().map(|(name, certified)| (name.as_str(), as_text(certified))).collect(),
    );
    json
}

fn set(
    run: &mut Map<String, Value>,
    field: &str,
    text: &str,
    components: &[Option<Text>],
    method: &Method,
) -> Result<(), String> {
    let (head, rest) = field.split_once('.').unwrap_or((field, ""));
    match (head, rest) {
        _ if IDENTITY.contains(&head) => {
            Err("identifies the run; void it, and send it again as it should be".to_owned())
        }
        (_, "") if LABELS.contains(&head) || head == "raw_total" => {
            run.insert(head.to_owned(), json_value(text, head != "raw_total"));
            Ok(())
        }
        ("values" | "standard" | "uncertainty" | "conditions" | "info", name) if !name.is_empty() => {
            set_entry(run, head, name, text, method)
        }
        ("peaks", path) if !path.is_empty() => set_peak(run, path, text, components, method),
        _ => {
            let meant = nearest(head, LABELS.into_iter().chain(OTHER_FIELDS)).filter(|meant| *meant != head);
            let usual = || "write it like sample, values.ethane, standard.ethane or peaks.ethane.area".to_owned();
            let advice = meant.map_or_else(usual, |meant| format!("did you mean `{meant}`?"));
            Err(format!("is no field that can be set; {advice}"))
        }
    }
}

/// An empty text removes the field, so it becomes null.
fn json_value(text: &str, is_text_field: bool) -> Value {
    match text {
        "" => Value::Null,
        _ if is_text_field => text.into(),
        _ => serde_json::from_str(text).unwrap_or_else(|_| text.into()),
    }
}

/// Sets or removes an entry of `values`, `standard`, `uncertainty`, `conditions` or `info`.
fn set_entry(
    run: &mut Map<String, Value>,
    group_name: &str,
    name: &str,
    text: &str,
    method: &Method,
) -> Result<(), String> {
    let has_amount = |group: &str| run.get(group).is_some_and(|amounts| amounts.get(name).is_some());
    let is_named_by_run = has_amount("values") || has_amount("standard");
    let group = run.entry(group_name).or_insert(Value::Null);
    let mut entries = group.as_object().cloned().unwrap_or_default();
    let is_component = matches!(group_name, "values" | "standard" | "uncertainty");
    let is_same = |key: &&String| {
        *key == name || (is_component && method.component_id(&key.as_str().into()) == method.component_id(&name.into()))
    };
    let existing_key = entries.keys().find(is_same).cloned();
    let is_new = existing_key.is_none();
    let is_unknown_component = is_component && method.component(name).is_none() && !is_named_by_run;
    if is_new && (text.is_empty() || is_unknown_component) {
        return Err(format!("the run has no such entry; it has {}", listed(entries.keys())));
    }
    let key = existing_key.unwrap_or_else(|| name.to_owned());
    match json_value(text, matches!(group_name, "standard" | "info")) {
        Value::Null => entries.shift_remove(&key),
        u @ Value::Number(_) if group_name == "uncertainty" => {
            let corrected = match entries.get(&key).and_then(|entry| entry.get("correlation")) {
                Some(correlation) => serde_json::json!({ "u": u, "correlation": correlation }),
                None => u,
            };
            entries.insert(key, corrected)
        }
        value => entries.insert(key, value),
    };
    *group = entries.into();

    // A run may bring conditions that nothing reads, but one that is added here is most likely misspelt.
    let adds_condition = group_name == "conditions" && is_new;
    if adds_condition && Conditions::deserialize(&*group).is_ok_and(|conditions| conditions.extra.contains_key(name)) {
        return Err("is no condition that a method reads; `assayline schema run` lists them".to_owned());
    }
    Ok(())
}

/// `path` is like `ethane.area`, or only `ethane` to remove the peak.
fn set_peak(
    run: &mut Map<String, Value>,
    path: &str,
    text: &str,
    components: &[Option<Text>],
    method: &Method,
) -> Result<(), String> {
    let (which, field) = match path.rsplit_once('.') {
        Some((which, field)) if PEAK_FIELDS.contains(&field) => (which, field),
        _ => (path, ""),
    };
    let index = peak_index(which, components, method)?;
    let peak = run.get_mut("peaks").and_then(|peaks| peaks.get_mut(index)).filter(|peak| peak.is_object());
    let peak = peak.ok_or("the run has no such peak")?;
    match field {
        // A null keeps the other peaks' numbers until all edits are made.
        "" if text.is_empty() => *peak = Value::Null,
        "" => return Err(format!("add one of {}, as in peaks.ethane.area", PEAK_FIELDS.join(", "))),
        _ => peak[field] = json_value(text, matches!(field, "component" | "channel")),
    }
    Ok(())
}

/// Finds a peak by its number from 1, or by the component that it was found to be.
fn peak_index(which: &str, components: &[Option<Text>], method: &Method) -> Result<usize, String> {
    if let Some(index) = which.parse::<usize>().ok().and_then(|number| number.checked_sub(1)) {
        return Ok(index);
    }
    let id = Some(method.component_id(&which.into()));
    let places: Vec<usize> = (0..components.len()).filter(|index| components[*index] == id).collect();
    match places[..] {
        [index] => Ok(index),
        [] => Err("the run has no such peak; give its number, as `explain` shows it".to_owned()),
        _ => {
            Err(format!("may be peak {}; give its number", listed(places.iter().map(|index| (index + 1).to_string()))))
        }
    }
}

/// The entries of a run's standard that a corrected certificate is about, each with its new value. A name like
/// `uncertainty.ethane` corrects the uncertainty.
pub(super) fn certified<'a>(
    run: &'a Run,
    certificate: &'a Certificate,
    method: &'a Method,
) -> impl Iterator<Item = (&'a Text, &'a Certified, &'a String)> {
    let entries = if certificate.is_of(run) { &run.standard.0[..] } else { &[] };
    certificate.values.iter().filter_map(|(name, new)| {
        let component = match name.strip_prefix(UNCERTAINTY) {
            // Beside values, `uncertainty` is theirs and not the certificate's.
            Some(_) if !run.values.is_empty() => return None,
            Some(component) => component,
            None => name,
        };
        let id = method.component_id(&component.into());
        let (_, old) = entries.iter().find(|(certified, _)| method.component_id(certified) == id)?;
        Some((name, old, new))
    })
}

/// `None` if the certificate changes nothing in the run.
pub(super) fn recertify(run: &Run, certificate: &Certificate, method: &Method) -> Option<String> {
    let as_edit = |(name, _, new): (&Text, _, &String)| {
        let group = if name.starts_with(UNCERTAINTY) { "" } else { "standard." };
        format!("{group}{name}={new}")
    };
    let edits: Vec<String> = certified(run, certificate, method).map(as_edit).collect();
    if edits.is_empty() {
        return None;
    }
    let raw = edit(run, &[], &edits, method).ok()?;
    let edited = Run::from_json(raw.as_bytes()).ok()?;
    (edited.standard != run.standard || edited.uncertainty != run.uncertainty).then_some(raw)
}

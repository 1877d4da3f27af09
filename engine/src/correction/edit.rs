//! Changes to the fields of a stored run.

use assayline_schemas::Text;
use assayline_schemas::correction::Certificate;
use assayline_schemas::method::Method;
use assayline_schemas::run::{Certified, Conditions, Run};
use assayline_schemas::wording::{listed, nearest, quoted};
use serde::Deserialize;
use serde_json::{Map, Value};

const IDENTITY: [&str; 4] = ["id", "time", "lab", "instrument"];
const LABELS: [&str; 10] =
    ["method", "kind", "sample", "material", "study", "stream", "operator", "unit", "incomplete", "fault"];
const OTHERS: [&str; 6] = ["raw_total", "peaks", "values", "standard", "conditions", "info"];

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
    let typed = |own: &Certified| serde_json::to_string(own).unwrap_or_default();
    let mut json = serde_json::to_value(run).and_then(serde_json::from_value::<Map<_, _>>).unwrap_or_default();
    json.insert("standard".to_owned(), run.standard.0.iter().map(|(name, own)| (name.as_str(), typed(own))).collect());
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
    let value = |is_text: bool| match text {
        "" => Value::Null,
        _ if is_text => text.into(),
        _ => serde_json::from_str(text).unwrap_or_else(|_| text.into()),
    };
    match (head, rest) {
        _ if IDENTITY.contains(&head) => {
            return Err("identifies the run; void it, and send it again as it should be".to_owned());
        }
        (_, "") if LABELS.contains(&head) || head == "raw_total" => {
            drop(run.insert(head.to_owned(), value(head != "raw_total")))
        }
        ("values" | "standard" | "conditions" | "info", name) if !name.is_empty() => {
            let group = run.entry(head).or_insert(Value::Null);
            let mut entries = group.as_object().cloned().unwrap_or_default();
            let is_component = matches!(head, "values" | "standard");
            let is_same = |own: &&String| {
                *own == name
                    || (is_component && method.component_id(&own.as_str().into()) == method.component_id(&name.into()))
            };
            let known = entries.keys().find(is_same).cloned();
            if known.is_none() && (text.is_empty() || (is_component && method.component(name).is_none())) {
                return Err(format!("the run has no such entry; it has {}", listed(entries.keys())));
            }
            let (is_new, name) = (known.is_none(), known.unwrap_or_else(|| name.to_owned()));
            match value(matches!(head, "standard" | "info")) {
                Value::Null => entries.shift_remove(&name),
                value => entries.insert(name, value),
            };
            *group = entries.into();
            // A run may bring conditions that nothing reads, but to add one here is a slip of the pen.
            if head == "conditions"
                && is_new
                && Conditions::deserialize(&*group).is_ok_and(|own| own.extra.contains_key(rest))
            {
                return Err("is no condition that a method reads; `assayline schema run` lists them".to_owned());
            }
        }
        ("peaks", which) if !which.is_empty() => {
            const FIELDS: [&str; 8] =
                ["area", "height", "rt", "width", "attenuation", "valley", "component", "channel"];
            let (which, part) = which.rsplit_once('.').filter(|(_, part)| FIELDS.contains(part)).unwrap_or((which, ""));
            let index = peak(which, components, method)?;
            let own = run.get_mut("peaks").and_then(|peaks| peaks.get_mut(index)).filter(|own| own.is_object());
            match (own.ok_or("the run has no such peak")?, part) {
                (own, "") if text.is_empty() => *own = Value::Null,
                (_, "") => return Err(format!("add one of {}, as in peaks.ethane.area", FIELDS.join(", "))),
                (own, part) => own[part] = value(matches!(part, "component" | "channel")),
            }
        }
        _ => {
            let meant = nearest(head, LABELS.into_iter().chain(OTHERS)).filter(|meant| *meant != head);
            let usual = || "write it like sample, values.ethane, standard.ethane or peaks.ethane.area".to_owned();
            return Err(format!(
                "is no field that can be set; {}",
                meant.map_or_else(usual, |meant| format!("did you mean `{meant}`?"))
            ));
        }
    }
    Ok(())
}

/// By its number from 1, or by what it was found to be.
fn peak(which: &str, components: &[Option<Text>], method: &Method) -> Result<usize, String> {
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

/// The entries of a run's standard that a corrected certificate is about, each with its new value.
pub(super) fn certified<'a>(
    run: &'a Run,
    certificate: &'a Certificate,
    method: &'a Method,
) -> impl Iterator<Item = (&'a Text, &'a Certified, &'a String)> {
    run.standard.0.iter().filter(|_| certificate.is_of(run)).filter_map(|(name, old)| {
        let (id, new) =
            certificate.values.iter().find(|(own, _)| method.component_id(own) == method.component_id(name))?;
        Some((id, old, new))
    })
}

/// `None` if the certificate changes nothing in the run.
pub(super) fn recertify(run: &Run, certificate: &Certificate, method: &Method) -> Option<String> {
    let edits: Vec<String> =
        certified(run, certificate, method).map(|(name, _, new)| format!("standard.{name}={new}")).collect();
    let raw = (!edits.is_empty()).then(|| edit(run, &[], &edits, method))?.ok()?;
    Some(raw).filter(|raw| Run::from_json(raw.as_bytes()).is_ok_and(|new| new.standard != run.standard))
}

//! From what a person asks for to a correction that is known to be possible.

use std::collections::{BTreeMap, BTreeSet};

use assayline_history::{Folder, Selection, StoredRun};
use assayline_schemas::Text;
use assayline_schemas::correction::{Certificate, Change, Correction, Target};
use assayline_schemas::method::{Library, Method};
use assayline_schemas::run::{Certified, Run};
use assayline_schemas::wording::{listed, quoted};
use jiff::Timestamp;

use super::MethodCache;
use super::edit::{certified, edit};
use crate::failure::{Failure, Result};
use crate::revisions::run_of;

const MAX_INSTRUMENTS: usize = 1_000;
pub(super) const RUNS_AT_A_TIME: usize = 5_000;

pub struct Plan {
    pub(super) correction: Correction,
    /// The texts that it needs, by hash.
    pub(super) methods: BTreeMap<Text, String>,
    pub(super) warnings: Vec<String>,
}

pub enum Amending<'a> {
    Void,
    /// Each a `FIELD=VALUE`.
    Set(&'a [String]),
    /// The JSON of the whole run.
    With(&'a [u8]),
}

pub struct Reprocessing {
    pub selection: Selection,
    /// Each a `COMPONENT=VALUE`.
    pub certificate: Vec<String>,
    pub material: Option<Text>,
}

impl Plan {
    /// The run keeps the version of its method, unless it is given another method.
    pub fn amend(folder: &Folder, library: &Library, stored: &StoredRun, how: &Amending<'_>) -> Result<Self> {
        let result = &stored.result;
        let old = run_of(stored)?;
        let mut method_cache = MethodCache::new(&[]);
        folder.view(|view| method_cache.fetch(view, &result.method_hash))?;
        let mut target = target_of(old.lab.clone(), old.instrument.clone(), library);
        let mut methods = BTreeMap::new();
        let raw = match how {
            Amending::Void if result.is_void() => {
                return Err(Failure::Conflict(format!("run {} is void already", quoted(&old.id))));
            }
            Amending::Set(_) if result.is_void() => {
                return Err(Failure::Conflict(format!(
                    "run {} is void; to bring it back, send it whole with --with",
                    quoted(&old.id)
                )));
            }
            Amending::Void => None,
            Amending::Set(edits) => Some(
                edit(&old, &stored.peak_components, edits, method_cache.method(&result.method_hash)?)
                    .map_err(Failure::Usage)?,
            ),
            Amending::With(json) => Some(String::from_utf8_lossy(json).into_owned()),
        };
        if let Some(raw) = &raw {
            let mut new = Run::from_json(raw.as_bytes()).map_err(Failure::usage)?;
            if new.id.is_empty() {
                new.id = old.id.clone();
            }
            if new.key() != old.key() {
                return Err(Failure::usage(
                    "the id, time, lab and instrument identify a run; void it, and send it again as it should be",
                ));
            }
            if new == old && !result.is_void() {
                return Err(Failure::usage("this changes nothing in the run; check the value"));
            }
            let library = if new.method == old.method { method_cache.library(&result.method_hash)? } else { library };
            let method = library.for_run(&new).map_err(Failure::usage)?;
            target.methods.insert(method.id.clone(), method.hash.clone());
            methods.insert(method.hash.clone(), method.text.clone());
        }
        let change = match raw {
            Some(raw) => Change::Replace { run: old.key(), raw },
            None => Change::Void(old.key()),
        };
        Ok(Self { correction: Correction { targets: vec![target], change }, methods, warnings: Vec::new() })
    }

    /// The selected runs are to be computed again with the methods of `library`.
    pub fn reprocess(folder: &Folder, library: &Library, request: &Reprocessing) -> Result<Self> {
        let mut targets = Vec::<Target>::new();
        let mut methods = BTreeMap::new();
        let mut warnings = Vec::new();
        for [lab, instrument, id] in folder.view(|view| view.owners(&request.selection))? {
            let method = library.for_instrument(&id, &lab, &instrument).map_err(Failure::usage)?;
            if methods.insert(method.hash.clone(), method.text.clone()).is_none() {
                warnings.extend(warning_if_not_in_use(folder, &lab, &instrument, method)?);
            }
            let known = targets.pop_if(|last| (&last.lab, &last.instrument) == (&lab, &instrument));
            let mut target = known.unwrap_or_else(|| target_of(lab, instrument, library));
            target.methods.insert(id, method.hash.clone());
            targets.push(target);
        }
        match targets.len() {
            0 => {
                return Err(Failure::Missing(
                    "the history has no such runs; check the times, the lab and the instrument".to_owned(),
                ));
            }
            1..=MAX_INSTRUMENTS => {}
            count => {
                return Err(Failure::Usage(format!(
                    "that is {count} instruments, and {MAX_INSTRUMENTS} can be done at once; name a lab"
                )));
            }
        }
        let Selection { from, before, .. } = request.selection;
        let to = before.map_or(Timestamp::MAX, |before| before - jiff::SignedDuration::from_micros(1));
        let certificate =
            if request.certificate.is_empty() { None } else { Some(request.certificate(folder, library)?) };
        let change = Change::Reprocess { from: from.unwrap_or(Timestamp::MIN), to, certificate };
        Ok(Self { correction: Correction { targets, change }, methods, warnings })
    }
}

fn target_of(lab: Text, instrument: Text, library: &Library) -> Target {
    Target { lab, instrument, methods: BTreeMap::new(), specifications: library.specifications().to_vec() }
}

/// The caller's method files may not be the service's, and then a corrected certificate would change the method too.
fn warning_if_not_in_use(folder: &Folder, lab: &str, instrument: &str, method: &Method) -> Result<Option<String>> {
    let of_method = Selection::of_instrument(lab, instrument).with("method", &method.id);
    let newest = folder.view(|view| view.results(&of_method, 1))?;
    let Some(newest) = newest.iter().find(|result| result.method_hash != method.hash) else { return Ok(None) };
    Ok(Some(format!(
        "this changes the method too: it takes {} as {}, and the newest run of {lab}/{instrument} was computed with {}. If you did not mean that, give the same --methods as the service has",
        method.id, method.hash, newest.method_hash
    )))
}

impl Reprocessing {
    /// Each component must have one old value in the range: two would be two cylinders, and only one was wrong.
    fn certificate(&self, folder: &Folder, library: &Library) -> Result<Certificate> {
        let values = self.certificate.iter().map(|text| parse_certified(text)).collect::<Option<_>>();
        let values = values.ok_or_else(|| Failure::usage("write each value of the certificate like ethane=4.52"))?;
        let certificate = Certificate { material: self.material.clone(), values };
        let (column, text) = self.material.as_ref().map_or(("kind", "calibration"), |material| ("material", material));
        let versions = folder.view(|view| view.versions(&self.selection.clone().with(column, text)))?;
        let mut old_values = BTreeMap::<Text, BTreeSet<String>>::new();
        for versions in versions.chunks(RUNS_AT_A_TIME) {
            for stored in
                folder.view(|view| view.stored_runs(versions))?.iter().filter(|stored| !stored.result.is_void())
            {
                let run = run_of(stored)?;
                if let Some(used) = stored.result.certificates.iter().find(|used| used.is_injected) {
                    return Err(Failure::Usage(format!(
                        "run {} takes its values from certificate {} in the register; correct that with `cylinder add`, or narrow the times",
                        quoted(&run.id),
                        quoted(&used.cylinder)
                    )));
                }
                for (name, old, _) in certified(&run, &certificate, library.for_run(&run).map_err(Failure::usage)?) {
                    old_values.entry(name.clone()).or_default().insert(old.value.to_string());
                }
            }
        }
        for (name, _) in &certificate.values {
            match old_values.get(name) {
                Some(values) if values.len() == 1 => {}
                Some(values) => {
                    return Err(Failure::Usage(format!(
                        "these runs certify {name} as {}, so they are of several standards; narrow the times or the instruments, or give the material",
                        listed(values)
                    )));
                }
                None => {
                    return Err(Failure::Usage(format!(
                        "no run of {column} {} in the range certifies {}; check the name",
                        quoted(text),
                        quoted(name)
                    )));
                }
            }
        }
        Ok(certificate)
    }
}

/// Splits `COMPONENT=VALUE`. The value stays text, so that it keeps its trailing zeros.
fn parse_certified(text: &str) -> Option<(Text, String)> {
    let (name, value) = text.rsplit_once('=')?;
    let value = value.trim();
    let certified: Certified = serde_json::from_str(value).ok()?;
    (0.0..1e30).contains(&certified.value).then(|| (name.trim().into(), value.to_owned()))
}

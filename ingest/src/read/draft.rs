//! The last step of every reader: fills in what a run lacks, resolves its time, and gives it an id.

use assayline_schemas::Text;
use assayline_schemas::rejection::{Reason, Refusal};
use assayline_schemas::run::{ByComponent, Digest, MAX_RUN_BYTES, Run};
use foldhash::{HashMap, HashSet};
use jiff::Timestamp;
use serde_json::value::{RawValue, to_raw_value};

use super::when::{self, DateOrder, TimeFault};
use super::{Fault, Input, Item, Options, ReadRun, SampleRule, Sink, Stop, emit};

/// Turns the drafts of one file, which are runs as JSON that may lack fields, into runs for the sink.
pub(super) struct Drafts<'a> {
    pub(super) options: &'a Options,
    name: &'a str,
    sink: Sink<'a, ReadRun>,
    /// How often each content has come without an id.
    occurrences: HashMap<Digest, u32>,
    /// The fields that have been warned about. Each gets one warning for the whole file.
    warned: HashSet<&'static str>,
}

/// A field that is missing or ambiguous, which lenient reading lets through with a warning.
struct Unresolved {
    field: &'static str,
    refusal: Refusal,
    /// As much of the value as is known.
    shown: Option<String>,
}

/// A run's fields in the sender's order and spelling.
struct Fields(ByComponent<Box<RawValue>>);

impl Fields {
    /// The field's JSON. An empty string counts as missing.
    fn get(&self, name: &str) -> Option<&str> {
        self.0.0.iter().find(|(key, _)| key == name).map(|(_, value)| value.get()).filter(|value| *value != "\"\"")
    }

    /// The field's string, or its JSON if it is not a string.
    fn text(&self, name: &str) -> Option<String> {
        self.get(name).map(|json| serde_json::from_str(json).unwrap_or_else(|_| json.to_owned()))
    }

    fn remove(&mut self, name: &str) {
        self.0.0.retain(|(key, _)| key != name);
    }

    /// A field keeps its position, and a new one goes first. `None` removes the field.
    fn set(&mut self, name: &str, text: Option<&str>) {
        let position = self.0.0.iter().position(|(key, _)| key == name);
        self.remove(name);
        if let Some(Ok(value)) = text.map(to_raw_value) {
            self.0.0.insert(position.unwrap_or(0), (name.into(), value));
        }
    }

    /// Applies the first rule that matches the sample's name, or returns `None`. What the run already has is kept,
    /// except that a rule may replace the name itself.
    fn with_rules(mut self, rules: &[SampleRule]) -> Option<Self> {
        let name = self.text("sample")?;
        let mut fields = rules.iter().find_map(|rule| rule.fields(&name))?;
        // The uncertainties of the rule's certificate are not those of the run's own certificate or values.
        let has_certificate = fields.iter().any(|(field, _)| *field == "standard");
        if has_certificate && self.get("standard").or(self.get("values")).is_some() {
            fields.retain(|(field, _)| *field != "uncertainty");
        }
        for (field, mut value) in fields {
            if field != "sample"
                && let Some(existing) = self.get(field)
            {
                if field != "conditions" {
                    continue;
                }
                let Ok(conditions) = serde_json::from_str::<serde_json::Map<_, _>>(existing) else { continue };
                value.as_object_mut()?.extend(conditions);
            }
            self.remove(field);
            if !value.is_null()
                && let Ok(value) = to_raw_value(&value)
            {
                self.0.0.push((field.into(), value));
            }
        }
        Some(self)
    }

    /// The field that has the runs, in `{"runs": [{…}]}`.
    fn list_of_runs(&self) -> Option<&Text> {
        let is_run = ["time", "peaks", "values"].into_iter().any(|field| self.get(field).is_some());
        if is_run {
            return None;
        }
        let is_list = |json: &str| json.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{'));
        self.0.0.iter().find(|(_, value)| is_list(value.get())).map(|(name, _)| name)
    }

    fn json(&self) -> Vec<u8> {
        serde_json::to_vec(&self.0).unwrap_or_default()
    }
}

impl<'a> Drafts<'a> {
    pub(super) fn new(input: &'a Input, options: &'a Options, sink: Sink<'a, ReadRun>) -> Self {
        Self { options, name: &input.name, sink, occurrences: HashMap::default(), warned: HashSet::default() }
    }

    /// Passes on anything but a run.
    pub(super) fn pass(&mut self, item: Item<()>) -> Result<(), Stop> {
        match item.remark() {
            Some(remark) => emit(self.sink, remark),
            None => Ok(()),
        }
    }

    /// Takes one run as JSON, in which the time may be in any spelling, and fields may be missing.
    pub(super) fn take(&mut self, json: &[u8], order: Option<DateOrder>, place: String) -> Result<(), Stop> {
        let with_rules = self.apply_rules(json);
        let json = with_rules.as_deref().unwrap_or(json);
        let mut unresolved = Vec::new();
        let item = match self.complete(json, order, &mut unresolved) {
            Ok((run, json)) => Item::Found(ReadRun { run, json, place }),
            Err(refusal) => Item::Refused(Fault { place, refusal }),
        };
        for Unresolved { field, refusal, .. } in unresolved {
            if self.warned.insert(field) {
                emit(self.sink, Item::Warning(format!("{}: {refusal}", self.name)))?;
            }
        }
        emit(self.sink, item)
    }

    /// `None` if no sample rule applies.
    fn apply_rules(&self, json: &[u8]) -> Option<Vec<u8>> {
        if self.options.rules.is_empty() || json.len() > MAX_RUN_BYTES {
            return None;
        }
        let fields = Fields(serde_json::from_slice(json).ok()?);
        Some(fields.with_rules(&self.options.rules)?.json())
    }

    fn complete(
        &mut self,
        json: &[u8],
        order: Option<DateOrder>,
        unresolved: &mut Vec<Unresolved>,
    ) -> Result<(Run, Vec<u8>), Refusal> {
        let as_sent = match Run::from_json(json) {
            Ok(run) if !run.id.is_empty() && self.options.kind.is_none() => return Ok((run, json.to_vec())),
            Err(refusal) if refusal.reason != Reason::Invalid => return Err(refusal),
            other => other,
        };
        let mut fields = match serde_json::from_slice(json) {
            Ok(fields) => Fields(fields),
            Err(error) => return Err(as_sent.err().unwrap_or_else(|| Refusal::invalid("run", error.to_string()))),
        };
        if let Some(list) = fields.list_of_runs() {
            return Err(Refusal::invalid(
                list.as_str(),
                "wraps a list in an object; send the list alone, or one run a line",
            ));
        }
        self.fill_labels(&mut fields, unresolved)?;
        if as_sent.is_err() {
            self.fill_time(&mut fields, order, unresolved)?;
        }
        let mut run = match as_sent {
            Ok(run) if self.options.kind.is_none() => run,
            _ => Run::from_json(&fields.json())?,
        };
        if run.id.is_empty() {
            run.id = self.derive_id(run.digest());
            fields.set("id", Some(&run.id));
        }
        // The placeholders stay in the run, but not in its JSON.
        for Unresolved { field, shown, .. } in unresolved.iter() {
            fields.set(field, shown.as_deref());
        }
        Ok((run, fields.json()))
    }

    /// Takes the method, instrument, lab and kind from the options where the run lacks them.
    fn fill_labels(&self, fields: &mut Fields, unresolved: &mut Vec<Unresolved>) -> Result<(), Refusal> {
        let options = self.options;
        for (field, given) in [("method", &options.method), ("instrument", &options.instrument), ("lab", &options.lab)]
        {
            if fields.get(field).is_some() {
                continue;
            }
            if given.is_none() {
                unresolved.push(self.tolerate(field, format!("is missing; add it, or give --{field}"), None)?);
            }
            fields.set(field, Some(given.as_deref().unwrap_or("?")));
        }
        if let Some(kind) = options.kind
            && fields.get("kind").is_none()
        {
            fields.set("kind", Some(kind.as_str()));
        }
        Ok(())
    }

    fn fill_time(
        &self,
        fields: &mut Fields,
        order: Option<DateOrder>,
        unresolved: &mut Vec<Unresolved>,
    ) -> Result<(), Refusal> {
        let options = self.options;
        let written = fields.text("time");
        let text = written.as_ref().or(options.time.as_ref());
        let time = match text.map(|text| when::resolve(text, order.or(options.date_order), options.timezone.as_ref())) {
            Some(Ok(time)) => time,
            Some(Err(TimeFault::Unreadable(message))) => return Err(Refusal::invalid("time", message)),
            Some(Err(TimeFault::Doubtful { message, shown })) => {
                unresolved.push(self.tolerate("time", message, Some(shown))?);
                Timestamp::UNIX_EPOCH
            }
            None => {
                unresolved.push(self.tolerate("time", "is missing; add it, or give --time".to_owned(), None)?);
                Timestamp::UNIX_EPOCH
            }
        };
        // A time that was right stays as the sender wrote it.
        if written.is_none_or(|text| assayline_schemas::time::parse(&text).is_err()) {
            fields.set("time", Some(&time.to_string()));
        }
        Ok(())
    }

    /// Refuses the run for this field, unless reading is lenient.
    fn tolerate(&self, field: &'static str, message: String, shown: Option<String>) -> Result<Unresolved, Refusal> {
        let refusal = Refusal::invalid(field, message);
        if self.options.is_lenient { Ok(Unresolved { field, refusal, shown }) } else { Err(refusal) }
    }

    fn derive_id(&mut self, digest: Digest) -> Text {
        let occurrence = self.occurrences.entry(digest).or_default();
        *occurrence += 1;
        digest.derived_id(*occurrence)
    }
}

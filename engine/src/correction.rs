//! Corrections of stored runs: what one would change, and recording it. Stage 1 applies it, by the same replay.

mod edit;
mod method_cache;
mod plan;
mod replay;

use assayline_history::{Action, Decision, Folder, StoredRun};
use assayline_schemas::Text;
use assayline_schemas::alarm::Signature;
use assayline_schemas::audit::{Difference, Effect, Preview};
use assayline_schemas::correction::{Change, Correction};
use assayline_schemas::result::RunResult;
use assayline_schemas::wording::counted;

pub use self::method_cache::MethodCache;
pub use self::plan::{Amending, Plan, Reprocessing};
pub use self::replay::Replay;
use crate::failure::{Failure, Result};

/// They are written in one commit.
const MOST_REVISIONS: usize = 20_000;

/// What a person would compare between two revisions.
fn outline(result: &RunResult) -> Vec<(Text, String)> {
    let mut codes: Vec<&str> = result.findings.iter().map(|finding| finding.code.as_str()).collect();
    codes.dedup();
    let label = |own: &Option<Text>| own.as_deref().unwrap_or_default().to_owned();
    let fields = [
        ("status", result.status.to_string()),
        ("kind", result.kind.to_string()),
        ("sample", label(&result.sample)),
        ("material", label(&result.material)),
        ("method", format!("{} {} ({})", result.method, result.method_version, result.method_hash)),
        ("calibration", result.calibration.join(", ")),
        ("findings", codes.join(", ")),
        ("gross MJ/m³", result.properties.map(|own| format!("{:.3}", own.gross_mj_m3)).unwrap_or_default()),
    ];
    let amounts = result.results.iter().map(|own| (own.component.clone(), own.reported.to_string()));
    let finals = result
        .results
        .iter()
        .filter_map(|own| Some((format!("final {}", own.component).into(), own.final_reported.as_ref()?.to_string())));
    let factor = |own: &assayline_schemas::result::Factor| {
        let name = format!("factor of {} {}", own.component, label(&own.channel));
        (name.trim_end().into(), assayline_schemas::decimal::Figure(own.factor).to_string())
    };
    fields
        .into_iter()
        .map(|(name, text)| (name.into(), text))
        .chain(amounts)
        .chain(finals)
        .chain(result.factors.iter().map(factor))
        .collect()
}

pub fn differences(old: &RunResult, new: &RunResult) -> Vec<Difference> {
    let (old, new) = (outline(old), outline(new));
    let find =
        |all: &[(Text, String)], what: &Text| all.iter().find(|(own, _)| own == what).map(|(_, text)| text.clone());
    let added = new.iter().filter(|(what, _)| find(&old, what).is_none());
    let difference = |(what, _): &(Text, String)| {
        let [before, after] = [&old, &new].map(|all| find(all, what).unwrap_or_default());
        (before != after).then(|| Difference { what: what.clone(), before, after })
    };
    old.iter().chain(added).filter_map(difference).collect()
}

impl Plan {
    /// Stores nothing.
    pub fn preview(&self, folder: &Folder, by: Option<&Signature>) -> Result<Preview> {
        let nobody = Signature { time: jiff::Timestamp::now(), who: String::new(), why: String::new() };
        let by = by.unwrap_or(&nobody);
        let decisions = folder.decisions_after(0)?;
        let mut method_cache = MethodCache::new(&decisions);
        self.methods.iter().try_for_each(|(hash, text)| method_cache.put(hash, text))?;
        let mut preview = Preview { effects: Vec::new(), warnings: self.check_pending(folder, &decisions)? };
        for target in &self.correction.targets {
            let change = &self.correction.change;
            let replay = folder.view(|view| Replay::of(view, &mut method_cache, &decisions, target, change, by))?;
            let effect = |(old, new): &(StoredRun, StoredRun)| Effect {
                run: new.result.key(),
                revision: new.result.revision,
                changes: differences(&old.result, &new.result),
            };
            preview.effects.extend(replay.revised.iter().map(effect));
            if preview.effects.len() > MOST_REVISIONS {
                return Err(Failure::Usage(format!(
                    "this would revise over {MOST_REVISIONS} runs at once; reprocess in shorter ranges, the latest first"
                )));
            }
        }
        Ok(preview)
    }

    /// A second change to a run would be made from its old state, and undo the first.
    fn check_pending(&self, folder: &Folder, decisions: &[Decision]) -> Result<Vec<String>> {
        let mut pending = Vec::<&Correction>::new();
        let homes: std::collections::BTreeSet<u32> =
            self.names().map(|name| crate::storage::home(folder, &name)).collect();
        for home in homes {
            let waiting = decisions.iter().skip(folder.decisions_applied(home)?).filter_map(Decision::correction);
            pending.extend(waiting.filter(|other| {
                self.names().any(|name| {
                    crate::storage::home(folder, &name) == home
                        && other.targets.iter().any(|own| (&own.lab, &own.instrument) == (&name.0, &name.1))
                })
            }));
        }
        let clashes = |other: &&Correction| match (&self.correction.change, &other.change) {
            (Change::Replace { run, .. }, Change::Void(earlier) | Change::Replace { run: earlier, .. }) => {
                run == earlier
            }
            (Change::Replace { run, .. }, Change::Reprocess { from, to, .. }) => (*from..=*to).contains(&run.time),
            _ => false,
        };
        if pending.iter().any(clashes) {
            return Err(Failure::Conflict(
                "an earlier correction of this run is not applied yet; let `serve` apply it first".to_owned(),
            ));
        }
        let warning = format!(
            "this does not show {} that `serve` has yet to apply",
            counted(pending.len(), "earlier correction")
        );
        Ok((!pending.is_empty()).then_some(warning).into_iter().collect())
    }

    fn names(&self) -> impl Iterator<Item = (Text, Text)> {
        self.correction.targets.iter().map(|own| (own.lab.clone(), own.instrument.clone()))
    }

    /// Says whether a running service has applied it within a few seconds.
    pub fn record(self, folder: &Folder, by: Signature) -> Result<bool> {
        self.methods.iter().try_for_each(|(hash, text)| {
            let mut method_cache = MethodCache::new(&[]);
            method_cache.put(hash, text)?;
            folder.keep_method(method_cache.method(hash)?)
        })?;
        let names: Vec<_> = self.names().collect();
        let number = folder.store.enter(&Decision { by, action: Action::Correct(self.correction), after: None })?;
        crate::storage::await_decision(folder, &names, number)
    }
}

//! Corrections of stored runs: what one would change, and recording it. Stage 1 applies it by the same steps, which
//! `correction/checkpoints.rs` sets out.

mod checkpoints;
mod comparison;
mod edit;
#[cfg(test)]
pub(crate) mod full_replay;
mod method_cache;
mod plan;
mod preview;
mod progress;
mod recertify;
mod refresh;
mod replay;
mod timeline;

use std::collections::BTreeSet;

use assayline_history::{Action, Decision, Folder};
use assayline_processors::Name;
use assayline_schemas::Text;
use assayline_schemas::alarm::Signature;
use assayline_schemas::audit::Difference;
use assayline_schemas::correction::{Change, Correction};
use assayline_schemas::decimal::Figure;
use assayline_schemas::result::RunResult;
use assayline_schemas::specification::JudgedLimit;
use assayline_schemas::wording::counted;

pub(crate) use self::checkpoints::{Checkpoints, Ending, Step};
pub use self::method_cache::MethodCache;
pub use self::plan::{Amending, Plan, Reprocessing};
pub use self::preview::Previewed;
pub use self::progress::{Progress, Standing, standing};
pub(crate) use self::replay::{Replayer, Request};
pub(crate) use self::timeline::checkpointing;
use crate::failure::{Failure, Result};
use crate::storage;

/// The instruments of a correction, in the order of its targets.
pub(crate) fn names(correction: &Correction) -> Vec<Name> {
    correction.targets.iter().map(|target| (target.lab.clone(), target.instrument.clone())).collect()
}

/// What a person would compare between two revisions.
fn outline(result: &RunResult) -> Vec<(Text, String)> {
    let mut codes: Vec<&str> = result.findings.iter().map(|finding| finding.code.as_str()).collect();
    codes.dedup();
    let label = |text: &Option<Text>| text.as_deref().unwrap_or_default().to_owned();
    let fields = [
        ("status", result.status.to_string()),
        ("kind", result.kind.to_string()),
        ("sample", label(&result.sample)),
        ("material", label(&result.material)),
        ("method", format!("{} {} ({})", result.method, result.method_version, result.method_hash)),
        ("calibration", result.calibration.join(", ")),
        ("findings", codes.join(", ")),
        ("gross MJ/m³", result.properties.map(|gas| format!("{:.3}", gas.gross_mj_m3)).unwrap_or_default()),
    ];
    let mut outline: Vec<(Text, String)> = fields.into_iter().map(|(name, text)| (name.into(), text)).collect();
    for amount in &result.results {
        outline.push((amount.component.clone(), amount.reported.to_string()));
    }
    for amount in &result.results {
        if let Some(reported) = &amount.final_reported {
            outline.push((format!("final {}", amount.component).into(), reported.to_string()));
        }
    }
    let of_gas =
        result.properties.and_then(|gas| gas.uncertainty).map(|u| ("u of gross MJ/m³".into(), u.u_gross_mj_m3));
    let of_amounts = result.results.iter().flat_map(|amount| {
        let named = |name: &str, u: Option<f64>| Some((Text::from(format!("{name} {}", amount.component)), u?));
        [named("u of", amount.u), named("u of final", amount.u_final)].into_iter().flatten()
    });
    outline.extend(of_gas.into_iter().chain(of_amounts).map(|(name, u)| (name, format!("{:.2}", Figure(u)))));
    for used in &result.certificates {
        outline.push((format!("certificate {}", used.cylinder).into(), format!("edition {}", used.edition)));
    }
    for verdict in &result.specifications {
        let name = &verdict.terms.name;
        outline.push((format!("verdict on {name}").into(), verdict.verdict.in_words()));
        outline.push((format!("rule of {name}").into(), verdict.terms.rule.to_string()));
        for JudgedLimit { bounds, .. } in &verdict.limits {
            outline.push((format!("limit of {name} on {}", bounds.quantity).into(), bounds.in_words()));
        }
    }
    for factor in &result.factors {
        let name = format!("factor of {} {}", factor.component, label(&factor.channel));
        outline.push((name.trim_end().into(), Figure(factor.factor).to_string()));
    }
    outline
}

pub fn differences(old: &RunResult, new: &RunResult) -> Vec<Difference> {
    differences_between(&outline(old), &outline(new))
}

/// Each outline has texts by name.
pub(crate) fn differences_between(old: &[(Text, String)], new: &[(Text, String)]) -> Vec<Difference> {
    let text_of = |outline: &[(Text, String)], what: &Text| {
        outline.iter().find(|(name, _)| name == what).map(|(_, text)| text.clone())
    };
    let added = new.iter().filter(|(what, _)| text_of(old, what).is_none());
    let mut differences = Vec::new();
    for (what, _) in old.iter().chain(added) {
        let before = text_of(old, what).unwrap_or_default();
        let after = text_of(new, what).unwrap_or_default();
        if before != after {
            differences.push(Difference { what: what.clone(), before, after });
        }
    }
    differences
}

impl Plan {
    /// A second change to a run would be made from its old state, and undo the first.
    fn check_pending(&self, folder: &Folder, decisions: &[Decision]) -> Result<Vec<String>> {
        let mut pending = Vec::<&Correction>::new();
        let names = names(&self.correction);
        let homes: BTreeSet<u32> = names.iter().map(|name| storage::home(folder, name)).collect();
        for home in homes {
            let names_here: Vec<_> = names.iter().filter(|name| storage::home(folder, name) == home).collect();
            let shares_instrument = |other: &&Correction| {
                names_here.iter().any(|(lab, instrument)| {
                    other.targets.iter().any(|target| target.lab == *lab && target.instrument == *instrument)
                })
            };
            let waiting = decisions.iter().skip(folder.decisions_applied(home)?).filter_map(Decision::correction);
            pending.extend(waiting.filter(shares_instrument));
        }
        let clashes = |other: &&Correction| match (&self.correction.change, &other.change) {
            (Change::Replace { run, .. }, Change::Void(earlier) | Change::Replace { run: earlier, .. }) => {
                run == earlier
            }
            (Change::Replace { run, .. }, Change::Reprocess { from, to, .. } | Change::Recertify { from, to, .. }) => {
                (*from..=*to).contains(&run.time)
            }
            _ => false,
        };
        if pending.iter().any(clashes) {
            return Err(Failure::Conflict(
                "an earlier correction of this run is not applied yet; let `serve` apply it first".to_owned(),
            ));
        }
        if pending.is_empty() {
            return Ok(Vec::new());
        }
        let warning = format!(
            "this does not show {} that `serve` has yet to apply",
            counted(pending.len(), "earlier correction")
        );
        Ok(vec![warning])
    }

    /// Records the correction, and says whether a running service has applied it. With `on_progress` it waits for as
    /// long as the service works on it, and without it for a few seconds.
    pub fn record(self, folder: &Folder, by: Signature, on_progress: Option<&mut dyn FnMut(Progress)>) -> Result<bool> {
        for (hash, text) in &self.methods {
            let mut method_cache = MethodCache::new(&[]);
            method_cache.put(hash, text)?;
            folder.keep_method(method_cache.method(hash)?)?;
        }
        let names = names(&self.correction);
        let number = folder.store.enter(&Decision { by, action: Action::Correct(self.correction), after: None })?;
        progress::await_correction(folder, &names, number - 1, on_progress)
    }
}

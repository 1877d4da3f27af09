//! The register of cylinders. Its entries are decisions, so workers follow it, and a backup or a migration carries it.

mod draft;
mod files;
mod table;
mod typed;

use std::path::Path;

use assayline_history::{Action, Decision, Store};
use assayline_schemas::Text;
use assayline_schemas::alarm::Signature;
use assayline_schemas::audit::Difference;
use assayline_schemas::cylinder::{CylinderCertificate, Cylinders, Edition};
use assayline_schemas::decimal::Figure;
use assayline_schemas::result::RunResult;
use assayline_schemas::wording::{nearest, quoted};

pub use self::draft::{Draft, check_all};
pub use self::files::{from_form, read};
use crate::failure::{Failure, Result};

pub fn register(decisions: &[Decision]) -> Cylinders {
    register_after_first(decisions.len(), decisions)
}

/// The register of a data folder. It can be filled before the service has first run there.
pub fn stored(store: &Store) -> Result<Cylinders> {
    Ok(register(&store.entries_after(0)?))
}

/// Only the certificates of the first `count` decisions are in force.
pub(crate) fn register_after_first(count: usize, decisions: &[Decision]) -> Cylinders {
    let mut cylinders = Cylinders::default();
    for (place, decision) in decisions.iter().enumerate() {
        if let Action::EnterCertificate(certificate) = &decision.action {
            cylinders.enter(certificate.clone(), decision.by.clone(), place < count);
        }
    }
    cylinders
}

/// As [`stored`], but empty where there is no folder at `data`.
pub fn stored_at(data: &str) -> Result<Cylinders> {
    let is_absent = !data.contains("://") && !Path::new(data).exists();
    if is_absent { Ok(Cylinders::default()) } else { stored(&Store::open(data)?) }
}

/// The newest edition.
pub fn find<'a>(register: &'a Cylinders, number: &str) -> Result<&'a Edition> {
    register.newest(number).ok_or_else(|| {
        let advice = match nearest(number, register.all().iter().map(|edition| edition.certificate.number.as_str())) {
            Some(meant) => format!("did you mean {}?", quoted(meant)),
            None => "`cylinder list` shows those that it has".to_owned(),
        };
        Failure::Missing(format!("the register has no certificate {}; {advice}", quoted(number)))
    })
}

/// The editions that a result was computed with.
pub(crate) fn behind(result: &RunResult, decisions: &[Decision]) -> Vec<Edition> {
    let register = register(decisions);
    let mut editions = Vec::new();
    for edition in result.certificates.iter().filter_map(|used| register.of(used)) {
        if !editions.contains(edition) {
            editions.push(edition.clone());
        }
    }
    editions
}

/// The newest edition of each certificate that a result has an older one of.
pub(crate) fn newer_than_behind(result: &RunResult, decisions: &[Decision]) -> Vec<Edition> {
    let register = register(decisions);
    let is_newer = |newest: &&Edition| {
        let number = &newest.certificate.number;
        result.certificates.iter().any(|used| used.cylinder == *number && used.edition < newest.edition)
    };
    register.all().into_iter().filter(is_newer).cloned().collect()
}

/// What came of entering a certificate.
#[derive(Debug, serde::Serialize, schemars::JsonSchema)]
pub struct Entered {
    pub number: Text,
    pub edition: u32,
    /// It is false if the register had just this certificate already.
    pub is_recorded: bool,
    /// From the edition before.
    pub changes: Vec<Difference>,
}

/// Runs from now on are computed with it. Stored results change only by a correction.
pub fn enter(store: &Store, mut certificate: CylinderCertificate, by: &Signature) -> Result<Entered> {
    let register = stored(store)?;
    let mut entered =
        Entered { number: certificate.number.clone(), edition: 1, is_recorded: true, changes: Vec::new() };
    if let Some(before) = register.newest(&certificate.number) {
        certificate.number.clone_from(&before.certificate.number);
        let changes = differences(&before.certificate, &certificate);
        let is_recorded = !changes.is_empty();
        let edition = before.edition + u32::from(is_recorded);
        entered = Entered { number: certificate.number.clone(), edition, is_recorded, changes };
    }
    if entered.is_recorded {
        store.enter(&Decision { by: by.clone(), action: Action::EnterCertificate(certificate), after: None })?;
    }
    Ok(entered)
}

fn outline(certificate: &CylinderCertificate) -> Vec<(Text, String)> {
    let mut outline = vec![
        ("supplier".into(), certificate.supplier.to_string()),
        ("expires".into(), certificate.expires.to_string()),
        ("expired from".into(), certificate.expired_from.to_string()),
        ("warn_days".into(), certificate.warn_days.to_string()),
        ("unit".into(), certificate.unit.to_string()),
    ];
    for amount in &certificate.components {
        outline.push((amount.component.clone(), amount.written()));
        if let Some(u) = amount.u {
            outline.push((format!("u of {}", amount.component).into(), format!("{:.9}", Figure(u))));
        }
    }
    outline
}

pub fn differences(old: &CylinderCertificate, new: &CylinderCertificate) -> Vec<Difference> {
    crate::correction::differences_between(&outline(old), &outline(new))
}

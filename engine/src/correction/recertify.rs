//! The correction that brings stored runs up to the newest certificate of their cylinder.

use std::collections::{BTreeMap, BTreeSet};

use assayline_history::{Folder, Selection};
use assayline_schemas::Text;
use assayline_schemas::correction::{Change, Correction, Target};
use assayline_schemas::cylinder::{CertificateUse, Edition};
use assayline_schemas::label::are_alike;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Lookup, RunKey};
use assayline_schemas::wording::quoted;

use super::Plan;
use super::plan::RUNS_AT_A_TIME;
use crate::cylinders;
use crate::failure::{Failure, Result};
use crate::revisions::run_of;

impl Plan {
    pub fn nothing_to_recertify() -> Failure {
        Failure::Conflict(
            "no stored run that names this cylinder lacks its newest certificate, so nothing is to be done".to_owned(),
        )
    }

    /// `None` if every selected run that names the cylinder has its newest certificate. It is an error if the only
    /// ones that lack it were calibrated before the selection begins.
    pub fn recertify(folder: &Folder, number: &str, selection: &Selection) -> Result<Option<Self>> {
        let register = cylinders::stored(&folder.store)?;
        let newest = cylinders::find(&register, number)?;
        let calibrations = outdated(folder, newest, &Selection { from: None, ..selection.clone() }, Kind::Calibration)?;
        let warnings = calibrated_before(folder, newest, selection, &calibrations)?;
        let mut runs: Vec<RunKey> = calibrations.into_iter().filter(|run| selection.from <= Some(run.time)).collect();
        for kind in [Kind::Control, Kind::Linearity] {
            runs.extend(outdated(folder, newest, selection, kind)?);
        }
        let times = || runs.iter().map(|run| run.time);
        let Some((from, to)) = times().min().zip(times().max()) else {
            return if warnings.is_empty() { Ok(None) } else { Err(Failure::Conflict(warnings.join("; and "))) };
        };
        let instruments: BTreeSet<_> = runs.into_iter().map(|run| (run.lab, run.instrument)).collect();
        let target =
            |(lab, instrument)| Target { lab, instrument, methods: BTreeMap::new(), specifications: Vec::new() };
        let correction = Correction {
            targets: instruments.into_iter().map(target).collect(),
            change: Change::Recertify { cylinder: newest.certificate.number.clone(), from, to },
        };
        Ok(Some(Self { correction, methods: BTreeMap::new(), warnings }))
    }
}

/// The selected runs of one kind that name the cylinder and lack its newest certificate.
fn outdated(folder: &Folder, newest: &Edition, selection: &Selection, kind: Kind) -> Result<Vec<RunKey>> {
    let mut outdated = Vec::new();
    let versions = folder.view(|view| view.versions(&selection.clone().with("kind", kind.as_str())))?;
    for versions in versions.chunks(RUNS_AT_A_TIME) {
        for stored in folder.view(|view| view.stored_runs(versions))? {
            let run = run_of(&stored)?;
            let names_it = run.cylinder().is_some_and(|named| are_alike(&named, &newest.certificate.number));
            let is_current = run.recalled.certificate == Lookup::Edition(newest.edition);
            if names_it && !is_current && !stored.result.is_void() {
                outdated.push(run.key());
            }
        }
    }
    Ok(outdated)
}

/// A warning for each instrument on which a selected run rests on one of the outdated `calibrations` that lies before
/// the selection, and which the correction therefore does not reach.
fn calibrated_before(
    folder: &Folder,
    newest: &Edition,
    selection: &Selection,
    calibrations: &[RunKey],
) -> Result<Vec<String>> {
    let Some(from) = selection.from else { return Ok(Vec::new()) };
    let number = &newest.certificate.number;
    let mut by_instrument = BTreeMap::<_, Vec<&RunKey>>::new();
    for run in calibrations {
        by_instrument.entry((&run.lab, &run.instrument)).or_default().push(run);
    }
    by_instrument.retain(|_, runs| runs.iter().any(|run| run.time < from));
    let mut warnings = Vec::new();
    for ((lab, instrument), runs) in by_instrument {
        let warning_for = |result: &RunResult| {
            let is_old = |used: &&CertificateUse| used.cylinder == *number && used.edition < newest.edition;
            let used = result.certificates.iter().filter(is_old).find(|used| !used.is_injected)?;
            let calibration = first_injection(result, &runs).filter(|run| run.time < from)?;
            Some(format!(
                "run {} of {lab}/{instrument} keeps edition {} of certificate {}, since its calibration {} lies before --from; give --from {}, or leave it out",
                quoted(&result.id),
                used.edition,
                quoted(number),
                quoted(&calibration.id),
                calibration.time
            ))
        };
        let selected = selection.clone().with("lab", lab).with("instrument", instrument);
        for versions in folder.view(|view| view.versions(&selected))?.chunks(RUNS_AT_A_TIME) {
            if let Some(warning) = folder.view(|view| view.results_of(versions))?.iter().find_map(warning_for) {
                warnings.push(warning);
                break;
            }
        }
    }
    Ok(warnings)
}

/// The earliest of an instrument's `calibrations` that a result rests on.
fn first_injection<'a>(result: &RunResult, calibrations: &[&'a RunKey]) -> Option<&'a RunKey> {
    let before = || calibrations.iter().copied().filter(|run| run.time <= result.time);
    // An id may be used again every day.
    let latest_with = |id: &Text| before().filter(|run| run.id == *id).max_by_key(|run| run.time);
    let named = result.calibration.iter().filter_map(latest_with).min_by_key(|run| run.time);
    // A result does not name the earlier standards of its curve.
    named.or_else(|| before().max_by_key(|run| run.time))
}

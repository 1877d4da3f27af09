//! The correction that brings stored runs up to the newest certificate of their cylinder.

use std::collections::{BTreeMap, BTreeSet};

use assayline_history::{Folder, Selection};
use assayline_schemas::correction::{Change, Correction, Target};
use assayline_schemas::label::are_alike;
use assayline_schemas::run::{Kind, Lookup, RunKey};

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

    /// `None` if every selected run that names the cylinder has its newest certificate.
    pub fn recertify(folder: &Folder, number: &str, selection: &Selection) -> Result<Option<Self>> {
        let register = cylinders::stored(&folder.store)?;
        let newest = cylinders::find(&register, number)?;
        let mut outdated = Vec::<RunKey>::new();
        for kind in [Kind::Calibration, Kind::Control, Kind::Linearity] {
            let versions = folder.view(|view| view.versions(&selection.clone().with("kind", kind.as_str())))?;
            for versions in versions.chunks(RUNS_AT_A_TIME) {
                for stored in folder.view(|view| view.stored_runs(versions))? {
                    let run = run_of(&stored)?;
                    let names_it = run.cylinder().is_some_and(|named| are_alike(&named, number));
                    let is_current = run.recalled.certificate == Lookup::Edition(newest.edition);
                    if names_it && !is_current && !stored.result.is_void() {
                        outdated.push(run.key());
                    }
                }
            }
        }
        let times = || outdated.iter().map(|run| run.time);
        let Some((from, to)) = times().min().zip(times().max()) else { return Ok(None) };
        let instruments: BTreeSet<_> = outdated.into_iter().map(|run| (run.lab, run.instrument)).collect();
        let target =
            |(lab, instrument)| Target { lab, instrument, methods: BTreeMap::new(), specifications: Vec::new() };
        let correction = Correction {
            targets: instruments.into_iter().map(target).collect(),
            change: Change::Recertify { cylinder: newest.certificate.number.clone(), from, to },
        };
        Ok(Some(Self { correction, methods: BTreeMap::new(), warnings: Vec::new() }))
    }
}

//! Makes a data folder of many years for `bench/years.py`: `years TEMPLATE TARGET YEARS`. It stores the runs of the
//! template again for each hour up to theirs, and seals each hour, as the service does by default.

use assayline_history::{Chain, ChainId, Commit, Error, Folder, Revision, Selection, Stage};
use assayline_schemas::run::Run;
use jiff::SignedDuration;

const HOURS_A_YEAR: i64 = 8_766;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, template, target, years] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: years TEMPLATE TARGET YEARS".into());
    };
    let runs = Folder::open(template)?.view(|view| view.stored_runs(&view.versions(&Selection::default())?))?;
    let peaks = runs.iter().map(|stored| {
        Ok(Run::from_json(stored.raw.as_bytes()).map_err(|refusal| Error::Bug(refusal.to_string()))?.peaks)
    });
    let peaks = peaks.collect::<Result<Vec<_>, Error>>()?;
    let mut chain = Chain::load(&Folder::open(target)?.store, ChainId { stage: Stage::First, partition: 0 })?;
    for hours_ago in (1..=years.parse::<i64>()? * HOURS_A_YEAR).rev() {
        let mut commit = Commit { progress: chain.progress(), ..Commit::default() };
        for (stored, peaks) in runs.iter().zip(&peaks) {
            let mut result = stored.result.clone();
            result.time -= SignedDuration::from_hours(hours_ago);
            result.id = format!("{}-{hours_ago}", result.id).into();
            commit.rows.add_revision(&Revision {
                result: &result,
                digest: stored.digest,
                raw: &stored.raw,
                sent_by: None,
                peaks,
                peak_components: &stored.peak_components,
                calibration: None,
            })?;
        }
        chain.commit(commit, jiff::Timestamp::now())?;
        chain.seal()?;
    }
    Ok(())
}

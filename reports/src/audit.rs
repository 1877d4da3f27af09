//! Corrections, maintenance and watched files, as tables.

use assayline_schemas::audit::{Difference, Effect, Maintenance, Preview, WatchedFile};

use crate::{Sheet, Value, component_name, row};

/// `Ethane: 4.30 → 4.32; …`
pub fn tell(changes: &[Difference]) -> String {
    let or_none = |text: &str| if text.is_empty() { "none".to_owned() } else { text.to_owned() };
    let lines: Vec<String> = changes
        .iter()
        .map(|change| {
            format!("{}: {} → {}", component_name(&change.what), or_none(&change.before), or_none(&change.after))
        })
        .collect();
    if lines.is_empty() { "no reported figure".to_owned() } else { lines.join("; ") }
}

/// One row a change.
pub fn changes_sheet(preview: &Preview) -> Sheet {
    let mut sheet =
        Sheet::new("changes", ["lab", "instrument", "run_id", "time", "revision", "what", "before", "after"]);
    for Effect { run, revision, changes } in &preview.effects {
        let line = |what: &str, before: &str, after: &str| {
            [
                row![run.lab, run.instrument, run.id, run.time, revision],
                vec![Value::Component(what.into())],
                row![before, after],
            ]
            .concat()
        };
        for change in changes {
            sheet.rows.push(line(&change.what, &change.before, &change.after));
        }
        if changes.is_empty() {
            sheet.rows.push(line("no reported figure", "", ""));
        }
    }
    sheet
}

pub fn maintenance_sheet(log: &[Maintenance]) -> Sheet {
    let rows =
        log.iter().map(|Maintenance { lab, instrument, at, by }| row![lab, instrument, at, by.time, by.who, by.why]);
    Sheet::new("maintenance", ["lab", "instrument", "at", "recorded", "who", "why"]).with(rows)
}

pub fn files_sheet(files: &[WatchedFile]) -> Sheet {
    let rows = files.iter().map(|file| row![file.path, file.read, file.runs, file.refused, file.reasons.join(" | ")]);
    Sheet::new("files", ["file", "read", "runs", "refused", "reason"]).with(rows)
}

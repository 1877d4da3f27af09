//! ChemStation's CSV report: `Report00.CSV` names the sample and the columns, and `REPORTnn.CSV` has signal nn's peaks.

use super::chemstation_text::channel;
use super::columns::{Columns, cells, number, separator};
use super::{Export, Flaw, Injection, filled, whole_text};
use crate::read::input::Format;
use crate::read::{Input, Options};

const MOST_SIGNALS: usize = 99;

pub(super) fn is_one(start: &str) -> bool {
    start.starts_with("\"Sample Name\"") && start.contains("\"Data File\"") && start.contains("\"Injection Date\"")
}

pub(super) fn read(text: &str, input: &Input, options: &Options) -> Result<Export, Flaw> {
    let separator = separator(text);
    let rows: Vec<Vec<String>> = text.lines().take(1_000).map(|line| cells(line, separator)).collect();
    let row = |name: &str| rows.iter().find(|row| row.len() > 1 && row[0] == name);
    let field = |name: &str| filled(&row(name)?[1]);
    let listed = |noun: &str| {
        let count = field(&format!("Number of {noun}s"))
            .and_then(|count| count.parse::<usize>().ok())
            .filter(|count| *count <= MOST_SIGNALS);
        let all = count
            .and_then(|count| (1..=count).map(|number| row(&format!("{noun} {number}"))).collect::<Option<Vec<_>>>());
        all.ok_or_else(|| {
            Flaw::cut_off(
                rows.len().saturating_sub(1),
                format_args!("it does not list all its {}s", noun.to_lowercase()),
            )
        })
    };
    let signals = listed("Signal")?;
    let headers: Vec<String> =
        listed("Column")?.iter().map(|row| format!("{} [{}]", row[1], row.get(2).map_or("", String::as_str))).collect();
    let columns = Columns::of(&headers).ok_or_else(|| {
        Flaw::whole("no column holds areas or heights by retention time; choose a report style that has them")
    })?;

    let mut peaks = Vec::new();
    // Sorted by retention time, all signals share the first file.
    for (place, signal) in (1..).zip(&signals).take(if columns.signal.is_some() { 1 } else { MOST_SIGNALS }) {
        let name = format!("REPORT{place:02}.CSV");
        let table = table(input, &name, options)?;
        for (index, line) in table.lines().enumerate().filter(|(_, line)| !line.trim().is_empty()) {
            let row = cells(line, separator);
            let named =
                columns.signal.map(|column| signals.get(row.get(column)?.parse::<usize>().ok()?.checked_sub(1)?));
            let description = named.unwrap_or(Some(signal)).map(|signal| channel(&signal[1]));
            columns
                .read(&row, description, index, &mut peaks)
                .map_err(|Flaw(_, message)| Flaw::whole(format!("{name}, line {}: {message}", index + 1)))?;
        }
        if !table.is_empty() && !table.ends_with(['\n', '"']) {
            return Err(Flaw::whole(format!("{name} is cut off in its last line; export or copy it again")));
        }
    }
    let dilution = field("Dilution").and_then(|factor| number(&factor, ""));
    let injection = Injection {
        sample: field("Sample Name"),
        time: field("Injection Date"),
        instrument: field("Acq. Instrument"),
        dilution,
        multiplier: field("Multiplier").and_then(|factor| number(&factor, "")),
        peaks,
        ..Injection::default()
    };
    Ok(Export { dates: field("Results Created").into_iter().collect(), ..Export::of(injection) })
}

fn table(input: &Input, name: &str, options: &Options) -> Result<String, Flaw> {
    let file = input
        .beside(name)
        .ok_or_else(|| Flaw::whole(format!("{name}, which holds peaks, is not beside it; give the whole .D folder")))?;
    // A signal with no peaks leaves only a byte-order mark.
    let text = file.size().and_then(|size| match size {
        0..=4 => Ok(String::new()),
        _ => file.format(options).and_then(|format| {
            if let Format::Text(text) = format { whole_text(&text) } else { Err(file.malformed("is not text")) }
        }),
    });
    text.map_err(|fault| Flaw::whole(fault.to_string()))
}

//! Resolves what a header leaves open, from the other columns and from the figures under them.

use assayline_schemas::component::{self, fold};
use assayline_schemas::wording::{listed, quoted};

use super::content::Column;
use super::header::{Header, has};
use super::roles::{ColumnRule, Role};
use super::row::{Cell, Row};
use super::{summary, titles};
use crate::read::Options;

/// Returns warnings.
pub(super) fn resolve_roles(headers: &mut [Header], data: &[Row], has_lab: bool, options: &Options) -> Vec<String> {
    take_units_for_values(headers);
    set_duplicates_aside(headers, options);
    follow_chosen_results(headers);
    join_further_results(headers, data);
    let about_replicates = set_summaries_aside(headers, data, has_lab);
    let about_unnamed = unnamed_numbers(headers, data);
    [about_replicates, about_unnamed].into_iter().flatten().collect()
}

/// `u(CO2)` beside the amounts of a run is no component. It is not read, since tables seldom say whether it is expanded.
pub(super) fn set_uncertainties_aside(headers: &mut [Header]) -> Option<String> {
    const WORDS: [&str; 6] = ["u", "unc", "uncertainty", "±", "不确定度", "неопределенность"];
    let mut names = Vec::new();
    for header in headers.iter_mut().filter(|header| !header.is_chosen && !header.is_component()) {
        let words: Vec<&str> =
            header.text.split([' ', '_', '(', ')', '[', ']']).filter(|word| !word.is_empty()).collect();
        let is_word = |word: &&str| WORDS.contains(&word.to_lowercase().as_str());
        let others: Vec<&str> = words.iter().copied().filter(|word| !is_word(word)).collect();
        let names_component =
            (1..=others.len()).any(|count| component::find_among_any(&others[..count].join(" ")).is_some());
        // `U` by itself may be uranium.
        let is_uncertainty = words.iter().any(|word| is_word(word) && (names_component || word.len() > 2));
        if is_uncertainty {
            names.push(quoted(&header.text));
            header.set_aside("an uncertainty, by its header");
        }
    }
    if names.is_empty() {
        return None;
    }
    Some(format!(
        "the uncertainties in {} are not used; send them in a JSON run's `uncertainty`, or name a `cylinder`",
        listed(names)
    ))
}

/// Hidden columns of results are left out. A hidden label is kept, since it still says what the results are of.
pub(super) fn set_hidden_aside(headers: &mut [Header], hidden: &[usize], data: &[Row]) -> Option<String> {
    let is_shown_value =
        |(column, header): (usize, &Header)| header.role == Some(Role::Value) && !hidden.contains(&column);
    let shows_value = headers.iter().enumerate().any(is_shown_value);
    let holds_results = |column: &usize| {
        let Some(header) = headers.get(*column).filter(|header| !header.is_chosen) else { return false };
        let cells = Column::of(data, *column);
        let may_be_label = has(headers, Role::Value) && !cells.has_fractions();
        let is_unnamed_result = header.role.is_none() && !may_be_label;
        let is_spare_value = header.role == Some(Role::Value) && shows_value;
        cells.is_numeric() && (is_unnamed_result || is_spare_value)
    };
    let columns: Vec<usize> = hidden.iter().copied().filter(holds_results).collect();
    for column in &columns {
        headers[*column].set_aside("hidden");
    }
    let names = names(headers, &columns);
    (!columns.is_empty()).then(|| format!("hidden, and left out: {names}; unhide a column to have it read"))
}

/// Several columns that rules name as the value are replicates. A guess at the value yields to any of those rules.
fn follow_chosen_results(headers: &mut [Header]) {
    let is_value = |header: &Header| header.role == Some(Role::Value) && header.name.is_empty();
    let has_replicates = headers.iter().any(|header| header.across == Some(Role::Replicate));
    let has_others = headers.iter().any(|header| header.across.is_some_and(|role| role != Role::Replicate));
    let chosen_values = headers.iter().filter(|header| is_value(header) && header.is_chosen).count();
    let mut number = 0;
    for header in headers {
        if is_value(header) && has_others && !header.is_chosen {
            header.set_aside("other columns were named as the results");
        } else if header.across == Some(Role::Replicate) || is_value(header) && (has_replicates || chosen_values > 1) {
            number += 1;
            *header = header.as_replicate(number);
        }
    }
}

pub(super) fn names(headers: &[Header], columns: &[usize]) -> String {
    listed(columns.iter().map(|column| quoted(&headers[*column].text)))
}

/// A column named `Mole %` holds the values, unless another does.
fn take_units_for_values(headers: &mut [Header]) {
    let has_results = [Role::Value, Role::Area, Role::Height].into_iter().any(|role| has(headers, role));
    let is_wide =
        headers.iter().any(|header| header.is_component() || header.is_replicate() || header.across.is_some());
    if has_results || is_wide {
        return;
    }
    for header in headers {
        if let Some(unit) = header.sole_unit() {
            header.take_role(Role::Value);
            header.unit = Some(unit);
        }
    }
}

/// Of `Area` and `Area %`, the one that `--column` spells out counts, or else the one that is no share.
fn set_duplicates_aside(headers: &mut [Header], options: &Options) {
    let rank = |(column, header): (usize, &Header)| {
        let is_share = matches!(header.role, Some(Role::Area | Role::Height)) && header.unit.as_deref() == Some("%");
        let is_spelt_out =
            |rule: &ColumnRule| rule.position() == Some(column) || fold(&rule.header) == fold(&header.text);
        (header.is_chosen && options.columns.iter().any(is_spelt_out), !is_share)
    };
    let ranks: Vec<(bool, bool)> = headers.iter().enumerate().map(rank).collect();
    let is_outranked = |column: &usize| {
        let Header { role, name, .. } = &headers[*column];
        let is_better = |(other, rank): (&Header, &(bool, bool))| {
            (&other.role, &other.name) == (role, name) && *rank > ranks[*column]
        };
        role.is_some_and(|role| role != Role::Ignore) && headers.iter().zip(&ranks).any(is_better)
    };
    let outranked: Vec<usize> = (0..headers.len()).filter(is_outranked).collect();
    for column in outranked {
        headers[column].set_aside("another column holds the same");
    }
}

/// Beside `Result 2` or `Duplicate`, a plain `Result` is the first replicate. Beside `Result 1` it is their mean.
fn join_further_results(headers: &mut [Header], data: &[Row]) {
    let is_plain_value = |header: &Header| header.role == Some(Role::Value) && header.name.is_empty();
    let Some(first) = headers.iter().position(is_plain_value) else { return };
    if headers[first].is_chosen {
        return;
    }
    let averaged = summary::averaged_columns(headers, first, data).unwrap_or_default();
    if headers.iter().any(|header| header.is_further_result() && header.name.ends_with('1')) {
        if averaged.len() > 1 && averaged.iter().all(|column| headers[*column].is_replicate()) {
            let unit = headers[first].unit.clone();
            for column in averaged {
                headers[column].unit = headers[column].unit.take().or(unit.clone());
            }
            headers[first].set_aside("the mean of the replicates beside it");
        }
        return;
    }
    // A column `duplicate` may as well number the rows, or say yes and no.
    let has_results = |column: usize| {
        let is_numeric = data.iter().any(|row| row.get(column).is_some_and(Cell::is_reading));
        is_numeric && (headers[column].is_replicate() || summary::are_close(&[first, column], data))
    };
    let further: Vec<usize> =
        (0..headers.len()).filter(|column| headers[*column].is_further_result() && has_results(*column)).collect();
    if !further.is_empty() {
        for (number, column) in (1..).zip([first].into_iter().chain(further)) {
            let unit = headers[column].unit.clone().or(headers[first].unit.clone());
            headers[column] = Header { unit, ..headers[column].as_replicate(number) };
        }
    }
}

/// Beside single results a mean is only their summary, and may show that they are replicates.
fn set_summaries_aside(headers: &mut [Header], data: &[Row], has_lab: bool) -> Option<String> {
    let mean = headers.iter().position(|header| header.role == Some(Role::Mean));
    let has_values = has(headers, Role::Value);
    let averaged = match mean {
        Some(mean) if !has_values => summary::averaged_columns(headers, mean, data),
        _ => None,
    };
    let is_beside_results = if has_values { mean.is_some() } else { headers.iter().any(Header::is_replicate) };
    if averaged.is_some() || is_beside_results {
        let summaries = headers.iter_mut().filter(|header| header.role.is_some_and(Role::is_summary));
        for header in summaries {
            header.set_aside("a summary of the results beside it");
        }
    }
    let may_be_replicate = |header: &Header| {
        !header.is_component()
            && header.across.is_none()
            && titles::numbered(&header.name).is_none()
            && (!header.is_replicate() || header.is_bare_number())
    };
    let has_material = has(headers, Role::Material) || has(headers, Role::Sample);
    let columns = averaged?;
    let are_replicates = has_lab
        && columns.iter().all(|column| may_be_replicate(&headers[*column]))
        && (has_material || summary::are_close(&columns, data));
    if !are_replicates {
        return None;
    }
    for (number, column) in (1..).zip(&columns) {
        headers[*column] = headers[*column].as_replicate(number);
    }
    let names = names(headers, &columns);
    Some(format!(
        "{names} are taken for replicates, as their mean stands beside them; if they are not, delete the mean"
    ))
}

fn unnamed_numbers(headers: &[Header], data: &[Row]) -> Option<String> {
    let first_named = headers.iter().position(|header| !header.text.is_empty())?;
    let is_unnamed =
        |column: usize| column > first_named && headers.get(column).is_none_or(|header| header.text.is_empty());
    let (column, _) =
        data.iter().flat_map(Row::filled).find(|(column, cell)| is_unnamed(*column) && cell.is_reading())?;
    Some(format!("column {} has numbers and no header, and is not read; name it if they are results", column + 1))
}

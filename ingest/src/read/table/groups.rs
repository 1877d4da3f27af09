//! Headers of a wide table that say more than one name: `A rep 1`, `Day 2`, a date.

use assayline_schemas::Text;
use assayline_schemas::component::fold;
use assayline_schemas::wording::quoted;

use super::content::Column;
use super::header::{Header, has};
use super::roles::Role;
use super::row::{Cell, Row};
use super::{Purpose, across, columns, summary};
use crate::read::when;

/// More numbered columns than this, over fewer rows, are a series that runs across.
const MAX_REPLICATES: usize = 10;

/// Finds the labs, replicates and days that run across, and returns what it has guessed.
pub(super) fn infer_groups(headers: &mut [Header], data: &[Row], purpose: Purpose) -> Vec<String> {
    let mut guesses = Vec::new();
    if purpose == Purpose::Runs || [Role::Value, Role::Area, Role::Height].iter().any(|role| has(headers, *role)) {
        return guesses;
    }
    let is_unassigned = |column: &usize| {
        let header = &headers[*column];
        header.role.is_none() && !header.is_chosen && !header.text.is_empty() && Column::of(data, *column).is_numeric()
    };
    let unassigned: Vec<usize> = (0..headers.len()).filter(is_unassigned).collect();
    if unassigned.len() < 2 {
        return guesses;
    }
    if let Some(guess) = turn_labs_across(headers, data) {
        guesses.push(guess);
    }
    if has(headers, Role::Lab) || purpose == Purpose::Chart {
        if let Some(guess) = join_replicates(headers, &unassigned, data) {
            guesses.push(guess);
        }
        if let Some(guess) = take_days_across(headers, &unassigned, data, purpose) {
            guesses.push(guess);
        }
    }
    guesses
}

/// `Result 2`, but not `R2` or `2`, which may be a lab.
fn names_replicate(text: &Text) -> bool {
    let header = Header::as_name(text);
    let letters = header.name.chars().filter(|c| c.is_alphabetic()).count();
    header.is_replicate() && letters > 1
}

/// `Lab` in the corner may head the row and not the column.
fn turn_labs_across(headers: &mut [Header], data: &[Row]) -> Option<String> {
    let column = headers.iter().position(|header| header.role == Some(Role::Lab) && !header.is_chosen)?;
    let mut entries: Vec<Text> = Column::of(data, column).0.into_iter().map(Cell::text).collect();
    entries.retain(|entry| !summary::is_label(entry, Some(Role::Replicate), true));
    if entries.len() < 2 || !entries.iter().all(names_replicate) {
        return None;
    }
    headers[column].take_role(Role::Replicate);
    Some(format!("{} is taken to head the labs beside it, as replicates stand below it", quoted(&headers[column].text)))
}

/// What stands before a replicate's number, and whether a word says that it is one.
fn stem(name: &str) -> Option<(&str, bool)> {
    const MARKS: [char; 6] = [' ', '_', '-', '.', '/', '('];
    let name = name.trim_end_matches(')');
    for (at, _) in name.match_indices(MARKS).filter(|(at, _)| *at > 0) {
        let rest = name[at..].trim_start_matches(MARKS);
        if !rest.starts_with(|c: char| c.is_ascii_digit()) && Header::as_name(&rest.into()).is_replicate() {
            return Some((name[..at].trim_end_matches(MARKS), true));
        }
    }
    let stem = name.strip_suffix(|c: char| c.is_ascii_digit())?;
    let is_whole_number = !stem.ends_with(|c: char| c.is_ascii_digit());
    let stem = stem.trim_end_matches(MARKS);
    (is_whole_number && !stem.is_empty()).then_some((stem, false))
}

/// `A rep 1`, `A rep 2`, `B rep 1`, `B rep 2`. With a bare number, as in `A1`, the results must bear it out.
fn join_replicates(headers: &mut [Header], unassigned: &[usize], data: &[Row]) -> Option<String> {
    let mut groups: Vec<(Text, Vec<usize>)> = Vec::new();
    let mut is_explicit = true;
    for column in unassigned.iter().copied() {
        let header = &headers[column];
        if header.is_component() || header.is_replicate() || summary::is_label(&header.text, Some(Role::Lab), false) {
            continue;
        }
        let (stem, has_word) = stem(&header.name)?;
        is_explicit &= has_word;
        match groups.iter_mut().find(|(name, _)| name == stem) {
            Some((_, columns)) => columns.push(column),
            None => groups.push((stem.into(), vec![column])),
        }
    }
    let agrees = |columns: &[usize]| columns[1..].iter().all(|column| !across::differs(columns[0], *column, data));
    let is_borne_out = groups.len() > 1 && groups.iter().all(|(_, columns)| agrees(columns));
    if groups.is_empty() || groups.iter().any(|(_, columns)| columns.len() < 2) || !(is_explicit || is_borne_out) {
        return None;
    }
    for (name, columns) in &groups {
        for column in columns {
            headers[*column].name = name.clone();
        }
    }
    let (name, columns) = &groups[0];
    Some(format!("{} are taken for replicates of {}, and so on", columns::names(headers, columns), quoted(name)))
}

fn take_days_across(headers: &mut [Header], unassigned: &[usize], data: &[Row], purpose: Purpose) -> Option<String> {
    let unassigned: Vec<usize> = unassigned
        .iter()
        .copied()
        .filter(|column| !summary::is_label(&headers[*column].text, Some(Role::Lab), false))
        .collect();
    let all = |holds: &dyn Fn(&Header) -> bool| {
        unassigned.len() > 1 && unassigned.iter().all(|column| holds(&headers[*column]))
    };
    let is_day = |header: &Header| {
        let word: String = fold(&header.name).chars().filter(|c| !c.is_ascii_digit() && *c != '第').collect();
        Role::of(&word) == Some(Role::Day)
    };
    let is_date = |header: &Header| !header.is_bare_number() && when::day_label(&header.text, None).is_some();
    let is_series = purpose == Purpose::Chart && unassigned.len() > MAX_REPLICATES.max(data.len());
    let role = if all(&is_date) {
        Role::Date
    } else if all(&is_day) || (is_series && all(&Header::is_replicate)) {
        Role::Day
    } else {
        return None;
    };
    for column in &unassigned {
        headers[*column].across = Some(role);
    }
    // The corner then heads the row, and below it stands what was measured.
    let is_corner = matches!(headers[0].role, None | Some(Role::Date | Role::Time | Role::Day | Role::Id));
    if is_corner && !unassigned.contains(&0) && !headers[0].is_chosen {
        let is_result =
            |cell: &Cell| Header::as_name(&cell.text()).is_replicate() || Role::of(&cell.text()) == Some(Role::Value);
        let are_results = Column::of(data, 0).is_mostly(is_result);
        let role = if are_results { Role::Replicate } else { Role::Component };
        headers[0].take_role(if has(headers, role) { Role::Ignore } else { role });
    }
    Some(format!("each of the columns from {} on is taken for a {}", quoted(&headers[unassigned[0]].text), role.name()))
}

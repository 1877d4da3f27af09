//! Asks what a table's columns hold: its first rows under a drop-down for each, set to the reader's guess.

use std::collections::BTreeSet;

use assayline_engine::reading::{Profile, ReadSettings};
use assayline_schemas::table::{ColumnReading, TableReading};
use maud::{Markup, html};

use super::frame::{choice, hidden, reading_fields, see_other, signature_fields, url_with_changes};
use crate::access::Role;
use crate::exchange::{Answer, Problem, Request};

const MAX_TABLES: usize = 6;
const MAX_COLUMNS: usize = 60;
const MAX_CELL_CHARS: usize = 40;

/// Each role as `--column` names it, and its label.
type Roles = &'static [(&'static str, &'static str)];

const COMMON_ROLES: Roles = &[
    ("ignore", "does not matter"),
    ("lab", "lab"),
    ("material", "material"),
    ("component", "component"),
    ("value", "result"),
    ("unit", "unit"),
    ("qualifier", "<, > or void"),
    ("instrument", "instrument"),
    ("method", "method"),
    ("date", "date"),
    ("time", "time"),
    ("replicate", "replicate's number"),
    ("replicate-results", "results of one replicate"),
    ("component-results", "results of one component"),
];
pub(super) const STUDY_ROLES: Roles = &[
    ("material-results", "results of one material"),
    ("lab-results", "results of one lab"),
    ("day-results", "results of one day"),
    ("date-results", "results of one date"),
    ("day", "day"),
    ("mean", "mean"),
    ("sd", "standard deviation"),
    ("n", "number of results"),
    ("standard", "certified value"),
];
pub(super) const RUN_ROLES: Roles = &[
    ("id", "run's id"),
    ("sample", "sample"),
    ("kind", "kind of run"),
    ("stream", "stream"),
    ("operator", "operator"),
    ("channel", "channel"),
    ("rt", "retention time"),
    ("area", "area"),
    ("height", "height"),
    ("standard", "certified value"),
    ("dilution", "dilution"),
    ("pressure_kpa", "injection pressure"),
    ("ambient_kpa", "ambient pressure"),
    ("sample_mass_g", "sample's mass"),
    ("istd_mass_g", "internal standard's mass"),
];

/// The fields of the upload page that stand beside the drop-downs.
const RUN_FIELDS: [&str; 7] = ["lab", "instrument", "method", "kind", "timezone", "component", "time"];
/// The fields that stand beside the drop-downs on every page.
const READING_FIELDS: [&str; 6] = ["column", "decimal", "date_order", "sheet", "encoding", "read_as"];
/// What else in a study's file can have a role: its name in a rule, and its label.
const SOURCES: [(&str, &str); 3] =
    [("@file", "Files in a zip are"), ("@sheet", "Sheets are"), ("@title", "Titles are")];

/// The form that reads the file again at `path`.
pub(super) fn chooser(
    request: &Request,
    path: &str,
    tables: &[TableReading],
    roles: Roles,
    more_fields: &Markup,
) -> Result<Markup, Problem> {
    let rules: Vec<String> =
        request.reading_flags()?.into_iter().filter(|(name, _)| name == "column").map(|(_, rule)| rule).collect();
    let has_field = |name: &str| READING_FIELDS.contains(&name) || (roles == RUN_ROLES && RUN_FIELDS.contains(&name));
    let others = request.parameters.iter().filter(|(name, _)| !has_field(name)).cloned();
    Ok(html! {
        form action=(path) {
            (hidden(others))
            @for table in distinct_tables(tables) {
                @if tables.len() > 1 {
                    h3 { (table.place) }
                }
                (first_rows(table, roles))
            }
            div.fields {
                (more_fields)
                (profile_field(request)?)
                (reading_fields(request))
                @if roles == STUDY_ROLES {
                    @for (source, label) in SOURCES {
                        (source_field(source, label, &rules))
                    }
                }
                button.first { "Read again" }
            }
        }
    })
}

/// Tables with the same headers are shown once.
fn distinct_tables(tables: &[TableReading]) -> Vec<&TableReading> {
    let headers = |table: &TableReading| table.columns.iter().map(|column| column.header.clone()).collect::<Vec<_>>();
    let mut shown: Vec<&TableReading> = Vec::new();
    for table in tables {
        if shown.len() < MAX_TABLES && shown.iter().all(|other| headers(other) != headers(table)) {
            shown.push(table);
        }
    }
    shown
}

fn first_rows(table: &TableReading, roles: Roles) -> Markup {
    let columns = &table.columns[..table.columns.len().min(MAX_COLUMNS)];
    html! {
        div.scrolls {
            table.columns {
                thead {
                    tr {
                        td {}
                        @for column in columns {
                            td { (role_field(column, roles)) }
                        }
                    }
                    tr {
                        th scope="row" { (table.header_row) }
                        @for column in columns {
                            th scope="col" { (column.header) }
                        }
                    }
                }
                tbody {
                    @for (number, cells) in &table.first_rows {
                        tr {
                            th scope="row" { (number) }
                            @for (cell, column) in cells.iter().zip(columns) {
                                td.quiet[column.role == "unused"] { (shortened(cell)) }
                            }
                        }
                    }
                }
            }
        }
        @if columns.len() < table.columns.len() {
            p.quiet { "These are its first " (MAX_COLUMNS) " columns." }
        }
    }
}

fn shortened(cell: &str) -> String {
    cell.chars().take(MAX_CELL_CHARS).collect()
}

/// A guess that is left as it is stays a guess, so the data still checks it.
fn role_field(column: &ColumnReading, roles: Roles) -> Markup {
    let roles = || COMMON_ROLES.iter().chain(roles).copied();
    let role = match column.role.as_str() {
        "unused" if column.is_chosen => "ignore",
        "sample" if roles().all(|(name, _)| name != "sample") => "material",
        role => role,
    };
    // These are sent as rules, so that a second column with the same role joins this one, and does not displace it.
    let is_rule = column.is_chosen || ["material", "component"].contains(&role);
    let label = roles().find(|(name, _)| *name == role).map_or(role, |(_, label)| label);
    let rule = |role: &str| format!("{role}={}", column.name_in_rule);
    let value = if is_rule { rule(role) } else { String::new() };
    let is_guessed = !column.is_chosen && role != "unused";
    let other_roles = roles().filter(|(name, _)| !(is_rule && *name == role));
    html! {
        select name="column" aria-label={ "Column " (column.column) ", " (column.header) } {
            option value=(value) selected {
                (label)
                @if is_guessed { " (guessed)" }
            }
            @for (name, label) in other_roles {
                option value=(rule(name)) { (label) }
            }
        }
    }
}

fn source_field(source: &str, label: &str, rules: &[String]) -> Markup {
    let roles = [
        ("lab", "labs"),
        ("material", "materials"),
        ("component", "components"),
        ("day", "days"),
        ("ignore", "of no matter"),
    ];
    html! {
        label {
            (label)
            select name="column" {
                option value="" { "as guessed" }
                @for (role, role_label) in roles {
                    @let rule = format!("{role}={source}");
                    option value=(rule) selected[rules.contains(&rule)] { (role_label) }
                }
            }
        }
    }
}

/// Empty while there is no profile.
pub(super) fn profile_field(request: &Request) -> Result<Markup, Problem> {
    let mut names: Vec<String> =
        Profile::all(&request.folder()?.store)?.into_iter().map(|profile| profile.by.why).collect();
    names.extend(request.settings.reading.profiles.keys().cloned());
    names.sort();
    names.dedup();
    Ok(html! {
        @if !names.is_empty() {
            (choice(request, "Read as", "read_as", "no profile", &names))
        }
    })
}

/// The form that saves the flags in force, which goes to `path`, and the profile that is in use.
pub(super) fn profile_form(request: &Request, path: &str) -> Result<Markup, Problem> {
    let profiles = Profile::all(&request.folder()?.store)?;
    let in_use = profiles.iter().find(|profile| request.get("read_as") == Some(&profile.by.why));
    Ok(html! {
        @if request.may(Role::Qa) {
            details {
                summary { "Save this way of reading as a profile" }
                form.fields method="post" action=(url_with_changes(request, path, &[])) {
                    (signature_fields(request, "The profile's name"))
                    button { "Save" }
                }
            }
        }
        @if let Some(profile) = in_use {
            details {
                summary { "The profile “" (profile.by.why) "” for assayline.toml" }
                pre { (profile.as_settings()) }
            }
        }
    })
}

/// Saves the flags in force, and shows `path` with the profile in their place.
pub(super) fn save_profile(request: &Request, path: &str) -> Answer {
    let by = request.signature()?;
    let mut flags = request.reading_flags()?;
    ReadSettings::check(&flags)?;
    if let Some((_, name)) = flags.iter().find(|(flag, _)| flag == "read_as") {
        flags = [request.settings.reading.profile(name)?.clone(), flags.clone()].concat();
    }
    // These describe one file, and not how a partner writes all of theirs.
    flags.retain(|(flag, _)| !["read_as", "time"].contains(&flag.as_str()));
    let mut seen = BTreeSet::new();
    flags.retain(|flag| seen.insert(flag.clone()));
    let name = by.why.clone();
    request.folder()?.store.enter(&Profile { by, flags })?;
    let mut changes: Vec<(&str, Option<&str>)> =
        ReadSettings::NAMES.into_iter().filter(|name| *name != "time").map(|name| (name, None)).collect();
    changes.extend([("why", None), ("read_as", Some(name.as_str()))]);
    if path != "/upload" {
        changes.push(("who", None));
    }
    see_other(&url_with_changes(request, path, &changes))
}

//! A table as the input of a study: one result a record.

use assayline_schemas::Text;
use assayline_schemas::run::Reading;
use assayline_schemas::table::LabResult;

use super::lines::Line;
use super::record::Record;
use super::roles::Role;
use super::{Gathered, Purpose, Table};
use crate::read::{Fault, Item, Sink, Stop, emit, when};

const LARGEST_RESULT: f64 = 1e100;

pub(super) fn read(table: &Table<'_>, gathered: &mut Gathered<'_>, sink: Sink<'_, LabResult>) -> Result<(), Stop> {
    let suspects = gathered.pooling.enter(table);
    let mut refused_row = 0;
    // The last row, while none of its cells has been a result.
    let mut empty_row: Option<u64> = None;
    let mut last_row = 0;
    let note_empty = |row: Option<u64>| {
        if let Some(row) = row {
            table.account.borrow_mut().leave_out(row, None, "has no result");
        }
    };
    table.for_each(|line| {
        let record = match line {
            Line::LeftOut(row) => return table.leave_out(row).map_or(Ok(()), |warning| emit(sink, warning)),
            Line::Record(record) => record,
        };
        let row = record.row.number;
        if std::mem::replace(&mut last_row, row) != row {
            note_empty(empty_row.replace(row));
        }
        if row == refused_row {
            return Ok(());
        }
        if !record.has(Role::Value) && record.row.is_title() {
            refused_row = row;
            let warning =
                format!("{}: has no result; if it names the rows below, say that in a column", record.place());
            return emit(sink, Item::Warning(warning));
        }
        let lab = record.check_shape().and_then(|()| lab(&record)).inspect_err(|_| refused_row = row);
        let item = match lab.and_then(|lab| lab.map_or(Ok(None), |lab| result(&record, lab))) {
            Ok(None) => return Ok(()),
            Ok(Some(result)) if record.is_above_range() => {
                let column = record.header(Role::Value);
                table.account.borrow_mut().leave_out(row, Some(&column), "only known to be above a limit");
                gathered.above_range.push(result);
                Item::Warning(format!(
                    "{}, column {column}: left out, as it is only known to be above a limit",
                    record.place()
                ))
            }
            Ok(Some(result)) => {
                if let Reading::Value(value) = result.reading {
                    gathered.pooling.observe(&suspects, &record, &result, value);
                }
                Item::Found(result)
            }
            Err(fault) => {
                table.refuse_row(row, &fault);
                Item::Refused(fault)
            }
        };
        empty_row = None;
        emit(sink, item)
    })?;
    note_empty(empty_row);
    Ok(())
}

/// `None` where there is no result, and so no need of a lab.
fn lab(record: &Record<'_>) -> Result<Option<Text>, Fault> {
    let lab = record.text(Role::Lab).or_else(|| record.table.options.lab.clone());
    match lab {
        // One lab's series need not name it.
        None if record.table.purpose == Purpose::Chart => Ok(Some(Text::default())),
        None if record.has(Role::Value) => Err(record.fault(Role::Lab, "is missing; name the lab in every row")),
        lab => Ok(lab),
    }
}

fn result(record: &Record<'_>, lab: Text) -> Result<Option<LabResult>, Fault> {
    let Some((reading, unit)) = record.reading(Role::Value)? else { return Ok(None) };
    let (options, layout) = (record.table.options, &record.table.layout);
    let is_workable = |number: f64| number == 0.0 || (LARGEST_RESULT.recip()..LARGEST_RESULT).contains(&number.abs());
    if matches!(reading, Reading::Value(number) | Reading::Below(number) if !is_workable(number)) {
        return Err(record.fault(Role::Value, "is outside 1e-100 to 1e100; give it in another unit"));
    }
    let material = record.text(Role::Material).or_else(|| record.text(Role::Sample));
    let component = record.text(Role::Component).or_else(|| options.component.clone());
    for (role, is_missing) in [
        (Role::Material, material.is_none()),
        (Role::Sample, material.is_none()),
        (Role::Component, component.is_none()),
    ] {
        // A column that is empty throughout was only left over from a form.
        let is_in_use = |column: usize| {
            role == Role::Material || record.table.first_rows.iter().any(|row| row.get(column).is_some())
        };
        if is_missing && layout.column(role).is_some_and(is_in_use) {
            return Err(record.fault(role, format!("is missing; name the {} in every row", role.name())));
        }
    }
    let summary = match (record.number(Role::Count)?, record.figure_in(Role::Sd, unit.as_ref())?) {
        (_, Some(sd)) if sd < 0.0 || !is_workable(sd) => {
            return Err(record.fault(Role::Sd, "can't be a standard deviation; correct it"));
        }
        (Some(n), _) if !(1.0..1e9).contains(&n) || n.fract() != 0.0 => {
            return Err(record.fault(Role::Count, "is not a count of results; give a whole number"));
        }
        (None, Some(_)) => {
            return Err(
                record.fault(Role::Count, "is missing beside the standard deviation; say how many results there were")
            );
        }
        // Alone, a column `n` numbers the replicates.
        (n, sd) => n.filter(|_| layout.column(Role::Sd).is_some()).map(|n| (n as usize, sd)),
    };
    let certified = record.figure_in(Role::Standard, unit.as_ref())?;
    let time = time(record)?;
    Ok(Some(LabResult {
        lab,
        material,
        component,
        instrument: record.text(Role::Instrument).or_else(|| options.instrument.clone()),
        day: day(record, time.is_some()),
        method: record.text(Role::Method).or_else(|| options.method.clone()),
        time,
        unit,
        reading,
        summary,
        certified,
        source: source(record),
        is_of_run: false,
    }))
}

/// A chart rests on the order of its results, so there a time that can't be read is a fault.
fn time(record: &Record<'_>) -> Result<Option<jiff::Timestamp>, Fault> {
    let Table { options, habits, purpose, layout, .. } = record.table;
    let Some(text) = record.time() else { return Ok(None) };
    let zone = options.timezone.clone().unwrap_or(jiff::tz::TimeZone::UTC);
    let cause = match when::parse_time(&text, habits.date_order(options), Some(&zone)) {
        Ok(time) => return Ok(Some(time)),
        Err(_) if *purpose != Purpose::Chart => return Ok(None),
        Err(cause) => cause,
    };
    if let Some(month) = when::month(&text) {
        return Ok(zone.to_timestamp(month.into()).ok());
    }
    // A clock or a count of minutes has no day to sort by.
    let is_dateless =
        text.chars().all(|c| c.is_ascii_digit() || ":., APM".contains(c)) && text.matches('.').count() < 2;
    if is_dateless || (habits.rows_are_in_order && when::day_label(&text, None).is_some()) {
        return Ok(None);
    }
    let role = if record.has(Role::Date) { Role::Date } else { Role::Time };
    let ignore =
        layout.column(role).map(|column| super::header::flag("ignore", &layout.headers, column)).unwrap_or_default();
    Err(record.fault(role, format!("{cause}. If the rows are in order of time, {ignore} charts them so")))
}

fn day(record: &Record<'_>, has_time: bool) -> Option<Text> {
    let table = record.table;
    let order = table.habits.date_order(table.options);
    let Some(day) = record.text(Role::Day) else {
        let time = record.time().filter(|_| has_time || table.purpose != Purpose::Chart)?;
        return when::day_label(&time, order).map(Text::from);
    };
    if let Some(date) = when::certain_day(&day, order) {
        return Some(date.into());
    }
    // Day 1 of January is not day 1 of March.
    let band = record.band.filter(|(_, text)| super::titles::is_period(text)).map(|(_, text)| text);
    let file = Some(&table.file).filter(|_| table.is_one_of_several_files && table.purpose == Purpose::Chart);
    let parts: Vec<&str> =
        [file, table.layout.unused_name.as_ref(), band, Some(&day)].into_iter().flatten().map(Text::as_str).collect();
    Some(parts.join(", ").into())
}

/// A chart takes the results of one row for a subgroup, so its rows must differ from those of other files and sheets.
fn source(record: &Record<'_>) -> Text {
    let (table, row) = (record.table, record.row.number);
    let is_time = |(role, _): &&(Role, Text)| matches!(role, Role::Day | Role::Date);
    if let Some((_, day)) = record.slot.labels.first().filter(|label| is_time(label) && table.purpose == Purpose::Chart)
    {
        return day.clone();
    }
    let sheet = table.grid.sheet_name().filter(|_| table.is_one_of_several_sheets);
    match (table.purpose, table.is_one_of_several_files, sheet) {
        (Purpose::Chart, true, Some(sheet)) => smol_str::format_smolstr!("{row} of {}, {sheet}", table.file),
        (Purpose::Chart, true, None) => smol_str::format_smolstr!("{row} of {}", table.file),
        (Purpose::Chart, false, Some(sheet)) => smol_str::format_smolstr!("{row} of {sheet}"),
        _ => smol_str::format_smolstr!("{row}"),
    }
}

//! A table as the input of a study: one result a record.

use assayline_schemas::Text;
use assayline_schemas::run::Reading;
use assayline_schemas::table::LabResult;

use super::lines::Line;
use super::record::Record;
use super::roles::Role;
use super::{Gathered, Purpose, Table};
use crate::read::{Fault, Item, Sink, Stop, emit, when};

const MAX_RESULT: f64 = 1e100;

pub(super) fn read(table: &Table<'_>, gathered: &mut Gathered<'_>, sink: Sink<'_, LabResult>) -> Result<(), Stop> {
    let factors = gathered.pooling.register(table);
    let mut refused_row = 0;
    // The last row, while none of its cells has been a result.
    let mut empty_row: Option<u64> = None;
    let mut last_row = 0;
    let note_empty = |row: Option<u64>| {
        if let Some(row) = row {
            table.account.borrow_mut().leave_out(row, None, "has no result");
        }
    };
    table.for_each_line(|line| {
        let record = match line {
            Line::LeftOut(row) => {
                if let Some(warning) = table.leave_out(row) {
                    emit(sink, warning)?;
                }
                return Ok(());
            }
            Line::Record(record) => record,
        };
        let row = record.row.number;
        if row != last_row {
            note_empty(empty_row);
            empty_row = Some(row);
            last_row = row;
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
        let outcome = match record.check_shape().and_then(|()| lab(&record)) {
            Ok(Some(lab)) => result(&record, lab),
            Ok(None) => Ok(None),
            Err(fault) => {
                // This fault is the whole row's, so its other records are skipped.
                refused_row = row;
                Err(fault)
            }
        };
        let item = match outcome {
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
                    gathered.pooling.observe(&factors, &record, &result, value);
                }
                gathered.typed_decimals.push(record.typed_decimals(result.reading));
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

/// Whether a number can be squared and summed without overflow or underflow.
fn is_workable(number: f64) -> bool {
    number == 0.0 || (MAX_RESULT.recip()..MAX_RESULT).contains(&number.abs())
}

fn result(record: &Record<'_>, lab: Text) -> Result<Option<LabResult>, Fault> {
    let Some((reading, unit)) = record.reading(Role::Value)? else { return Ok(None) };
    let Table { options, layout, .. } = record.table;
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
    let summary = count_and_sd(record, unit.as_ref())?;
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

/// How many results the record is the mean of, and their standard deviation. `None` for a single result.
fn count_and_sd(record: &Record<'_>, unit: Option<&Text>) -> Result<Option<(usize, Option<f64>)>, Fault> {
    let count = record.number(Role::Count)?;
    let sd = record.figure_in(Role::Sd, unit)?;
    match (count, sd) {
        (_, Some(sd)) if sd < 0.0 || !is_workable(sd) => {
            Err(record.fault(Role::Sd, "can't be a standard deviation; correct it"))
        }
        (Some(count), _) if !(1.0..1e9).contains(&count) || count.fract() != 0.0 => {
            Err(record.fault(Role::Count, "is not a count of results; give a whole number"))
        }
        (None, Some(_)) => {
            Err(record.fault(Role::Count, "is missing beside the standard deviation; say how many results there were"))
        }
        (Some(count), sd) if record.table.layout.column(Role::Sd).is_some() => Ok(Some((count as usize, sd))),
        // Without a column of standard deviations, a column `n` only numbers the replicates.
        _ => Ok(None),
    }
}

/// A chart rests on the order of its results, so there a time that can't be read is a fault.
fn time(record: &Record<'_>) -> Result<Option<jiff::Timestamp>, Fault> {
    let Table { options, locale, purpose, layout, .. } = record.table;
    let Some(text) = record.time() else { return Ok(None) };
    let zone = options.timezone.clone().unwrap_or(jiff::tz::TimeZone::UTC);
    let parse = || when::parse_time(&text, locale.date_order(options), Some(&zone));
    let cause = match record.table.known_times.time.answer(text.clone(), parse) {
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
    if is_dateless || (locale.rows_are_in_order && when::day_label(&text, None).is_some()) {
        return Ok(None);
    }
    let role = if record.has(Role::Date) { Role::Date } else { Role::Time };
    let ignore =
        layout.column(role).map(|column| super::header::flag("ignore", &layout.headers, column)).unwrap_or_default();
    Err(record.fault(role, format!("{cause}. If the rows are in order of time, {ignore} charts them so")))
}

fn day(record: &Record<'_>, has_time: bool) -> Option<Text> {
    let table = record.table;
    let order = table.locale.date_order(table.options);
    let Some(day) = record.text(Role::Day) else {
        if !has_time && table.purpose == Purpose::Chart {
            return None;
        }
        let time = record.time()?;
        return table.known_times.day_label.answer(time.clone(), || when::day_label(&time, order).map(Text::from));
    };
    if let Some(date) =
        table.known_times.certain_day.answer(day.clone(), || when::certain_day(&day, order).map(Text::from))
    {
        return Some(date);
    }
    // Day 1 of January is not day 1 of March.
    let section = record.section.filter(|(_, text)| super::titles::is_period(text)).map(|(_, text)| text);
    let file = (table.is_one_of_several_files && table.purpose == Purpose::Chart).then_some(&table.file);
    let parts: Vec<&str> = [file, table.layout.unused_name.as_ref(), section, Some(&day)]
        .into_iter()
        .flatten()
        .map(Text::as_str)
        .collect();
    Some(parts.join(", ").into())
}

/// A chart takes the results of one row for a subgroup, so its rows must differ from those of other files and sheets.
fn source(record: &Record<'_>) -> Text {
    let table = record.table;
    let row = record.row.number;
    if table.purpose == Purpose::Chart
        && let Some((Role::Day | Role::Date, day)) = record.slot.labels.first()
    {
        return day.clone();
    }
    let sheet = if table.is_one_of_several_sheets { table.grid.sheet_name() } else { None };
    match (table.purpose, table.is_one_of_several_files, sheet) {
        (Purpose::Chart, true, Some(sheet)) => smol_str::format_smolstr!("{row} of {}, {sheet}", table.file),
        (Purpose::Chart, true, None) => smol_str::format_smolstr!("{row} of {}", table.file),
        (Purpose::Chart, false, Some(sheet)) => smol_str::format_smolstr!("{row} of {sheet}"),
        _ => itoa::Buffer::new().format(row).into(),
    }
}

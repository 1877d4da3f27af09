//! ANDI/AIA chromatography files (ASTM E1947), which are classic netCDF.

use assayline_schemas::run::{MAX_PEAKS, Peak};
use assayline_schemas::wording::quoted;
use encoding_rs::Encoding;
use netcdf_reader::NcFile;

use super::columns::compound;
use super::{Export, Injection, ParseError, non_blank};
use crate::read::{Options, encoding};

/// Where there is no figure, writers put ANDI's -9999 or netCDF's huge fill value.
fn is_figure(value: &f64) -> bool {
    *value != -9999.0 && value.abs() < 9e36
}

/// The decimal that a 32-bit float was written for.
fn as_written(value: f64) -> f64 {
    let single = value as f32;
    if f64::from(single) != value {
        return value;
    }
    single.to_string().parse().unwrap_or(value)
}

pub(super) fn read(bytes: Vec<u8>, options: &Options) -> Result<Export, ParseError> {
    let named = encoding::named(options).map_err(ParseError::in_file)?;
    // The parser is not ours, and a damaged file must not take the service down.
    std::panic::catch_unwind(|| parse(&NcFile::from_bytes(&bytes).map_err(damaged)?, &bytes, named))
        .unwrap_or_else(|_| Err(damaged("it can't be parsed")))
}

/// The bytes of a text attribute, which the parser would take for UTF-8. In the header, its name is followed by its
/// type and its length.
fn attribute_bytes<'a>(file: &'a [u8], name: &str) -> Option<&'a [u8]> {
    const TEXT: [u8; 4] = 2u32.to_be_bytes();
    let mut key = [&(name.len() as u32).to_be_bytes(), name.as_bytes()].concat();
    key.resize(key.len().next_multiple_of(4), 0);
    key.extend(TEXT);
    let rest = &file[file.windows(key.len()).take(1 << 20).position(|window| window == key)? + key.len()..];
    let (length, rest) = rest.split_first_chunk()?;
    rest.get(..u32::from_be_bytes(*length) as usize)
}

fn name_bytes<'a>(file: &NcFile, bytes: &'a [u8]) -> Option<Vec<&'a [u8]>> {
    let variable = file.variable("peak_name").ok()?;
    let [count, width] = variable.shape()[..] else { return None };
    let all = bytes.get(variable.data_offset as usize..)?.get(..(count * width) as usize)?;
    if variable.is_record_var || width == 0 {
        return None;
    }
    Some(all.chunks(width as usize).map(|name| name.split(|byte| *byte == 0).next().unwrap_or(name)).collect())
}

fn damaged(cause: impl std::fmt::Display) -> ParseError {
    ParseError::in_file(format!("the netCDF file is cut off or damaged: {cause}; export or copy it again"))
}

/// This must run before anything is allocated by a length that the header only claims.
fn check_lengths(file: &NcFile, size: u64) -> Result<(), ParseError> {
    for variable in file.variables().map_err(damaged)? {
        let count = variable.shape().into_iter().try_fold(1u64, u64::checked_mul).unwrap_or(u64::MAX);
        let bytes = count.saturating_mul(variable.dtype.size().unwrap_or(1) as u64);
        if count > 0 && variable.data_offset.saturating_add(bytes) > size {
            return Err(damaged(format_args!("{} lies past its end", quoted(&variable.name))));
        }
        if variable.name.starts_with("peak_")
            && (variable.shape().len() > 2 || variable.shape().first() > Some(&(MAX_PEAKS as u64)))
        {
            return Err(ParseError::in_file(format!(
                "there are over {MAX_PEAKS} peaks; raise the integration's threshold"
            )));
        }
    }
    Ok(())
}

/// A variable's value for each peak. A variable that is missing has none.
fn figures(file: &NcFile, name: &str) -> Result<Vec<Option<f64>>, ParseError> {
    if file.variable(name).is_err() {
        return Ok(Vec::new());
    }
    let values = file.read_variable_as_f64(name).map_err(damaged)?;
    Ok(values.iter().map(|value| is_figure(value).then(|| as_written(*value))).collect())
}

fn units_per_minute(unit: Option<String>, warnings: &mut Vec<String>) -> Result<f64, ParseError> {
    match unit.map(|unit| unit.to_lowercase()) {
        Some(unit) if unit.contains("milli") || unit == "ms" => Ok(60_000.0),
        Some(unit) if unit.contains("min") => Ok(1.0),
        Some(unit) if unit.contains("sec") || unit == "s" => Ok(60.0),
        Some(unit) => Err(ParseError::in_file(format!(
            "retention times are in {}; export them in seconds or minutes",
            quoted(&unit)
        ))),
        None => {
            warnings.push("retention times have no unit, and are assumed to be in seconds".to_owned());
            Ok(60.0)
        }
    }
}

fn parse(file: &NcFile, bytes: &[u8], named: Option<&'static Encoding>) -> Result<Export, ParseError> {
    check_lengths(file, bytes.len() as u64)?;
    let mut warnings = Vec::new();
    let raw_names = name_bytes(file, bytes).unwrap_or_default();
    let typed =
        ["sample_name", "operator_name", "detector_name"].into_iter().filter_map(|name| attribute_bytes(bytes, name));
    let all_text = typed.chain(raw_names.iter().copied()).collect::<Vec<_>>().join(&b'\n');
    let mut legacy = named;
    if legacy.is_none() && std::str::from_utf8(&all_text).is_err() {
        let guess = encoding::guess_legacy(&all_text);
        warnings.push(format!(
            "its names are not UTF-8, and were read as {}; if they look wrong, say which with --encoding",
            guess.name()
        ));
        legacy = Some(guess);
    }
    let attribute = |name: &str| match legacy.zip(attribute_bytes(bytes, name)) {
        Some((encoding, text)) => non_blank(&encoding.decode_without_bom_handling(text).0),
        None => non_blank(&file.global_attribute(name).ok()?.value.as_string()?),
    };
    if attribute("aia_template_revision").is_none() && file.variable("peak_retention_time").is_err() {
        return Err(ParseError::in_file(
            "is netCDF, but no ANDI chromatogram with a peak table; export the peak results in AIA format",
        ));
    }
    let times = figures(file, "peak_retention_time")?;
    let areas = figures(file, "peak_area")?;
    let heights = figures(file, "peak_height")?;
    let mut names = match file.variable("peak_name") {
        Ok(_) => file.read_variable_as_strings("peak_name").map_err(damaged)?,
        Err(_) => Vec::new(),
    };
    if let Some(encoding) = legacy
        && raw_names.len() == names.len()
    {
        names = raw_names.iter().map(|name| encoding.decode_without_bom_handling(name).0.into_owned()).collect();
    }

    let per_minute = units_per_minute(attribute("retention_unit"), &mut warnings)?;
    let channel = attribute("detector_name");
    let peak = |index: usize| Peak {
        component: names.get(index).and_then(|name| compound(name.split('\0').next()?)),
        channel: channel.as_ref().map(Into::into),
        rt: times.get(index).copied().flatten().map(|time| time / per_minute),
        area: areas.get(index).copied().flatten(),
        height: heights.get(index).copied().flatten().filter(|height| *height != -1.0),
        ..Peak::default()
    };
    let injection = Injection {
        sample: attribute("sample_name"),
        time: attribute("injection_date_time_stamp").map(|stamp| spelt_out(&stamp).unwrap_or(stamp)),
        operator: attribute("operator_name"),
        peaks: (0..times.len().max(areas.len())).map(peak).collect(),
        ..Injection::default()
    };
    Ok(Export { warnings, ..Export::of(injection) })
}

/// `19940909181245-0600`. Some writers put marks between the parts.
fn spelt_out(stamp: &str) -> Option<String> {
    let places: Vec<usize> =
        stamp.match_indices(|c: char| c.is_ascii_digit()).map(|(place, _)| place).take(14).collect();
    let digits: String = places.iter().map(|place| &stamp[*place..=*place]).collect();
    let offset = stamp[places.get(13)? + 1..].trim_matches([' ', ',']);
    Some(format!(
        "{}-{}-{}T{}:{}:{}{offset}",
        &digits[..4],
        &digits[4..6],
        &digits[6..8],
        &digits[8..10],
        &digits[10..12],
        &digits[12..]
    ))
}

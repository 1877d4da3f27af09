//! ANDI/AIA chromatography files (ASTM E1947), which are classic netCDF.

use assayline_schemas::run::{MOST_PEAKS, Peak};
use assayline_schemas::wording::quoted;
use encoding_rs::Encoding;
use netcdf_reader::NcFile;

use super::columns::compound;
use super::{Export, Flaw, Injection, filled};
use crate::read::{Options, encoding};

/// What writers put where there is no figure: the template's own mark, and netCDF's.
fn is_figure(value: &f64) -> bool {
    *value != -9999.0 && value.abs() < 9e36
}

/// The decimal that a 32-bit float was written for.
fn as_written(value: f64) -> f64 {
    Some(value as f32)
        .filter(|single| f64::from(*single) == value)
        .and_then(|single| single.to_string().parse().ok())
        .unwrap_or(value)
}

pub(super) fn read(bytes: Vec<u8>, options: &Options) -> Result<Export, Flaw> {
    let named = encoding::named(options).map_err(Flaw::whole)?;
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

fn name_bytes<'a>(file: &NcFile, bytes: &'a [u8]) -> Vec<&'a [u8]> {
    let names = || {
        let variable = file.variable("peak_name").ok()?;
        let [count, width] = variable.shape()[..] else { return None };
        let all = bytes
            .get(variable.data_offset as usize..)?
            .get(..(count * width) as usize)
            .filter(|_| !variable.is_record_var && width > 0)?;
        Some(all.chunks(width as usize).map(|name| name.split(|byte| *byte == 0).next().unwrap_or(name)).collect())
    };
    names().unwrap_or_default()
}

fn damaged(cause: impl std::fmt::Display) -> Flaw {
    Flaw::whole(format!("the netCDF file is cut off or damaged: {cause}; export or copy it again"))
}

fn parse(file: &NcFile, bytes: &[u8], named: Option<&'static Encoding>) -> Result<Export, Flaw> {
    let size = bytes.len() as u64;
    // Before anything is allocated by a length that the header only claims.
    for variable in file.variables().map_err(damaged)? {
        let count = variable.shape().into_iter().try_fold(1u64, u64::checked_mul).unwrap_or(u64::MAX);
        let bytes = count.saturating_mul(variable.dtype.size().unwrap_or(1) as u64);
        if count > 0 && variable.data_offset.saturating_add(bytes) > size {
            return Err(damaged(format_args!("{} lies past its end", quoted(&variable.name))));
        }
        if variable.name.starts_with("peak_")
            && (variable.shape().len() > 2 || variable.shape().first() > Some(&(MOST_PEAKS as u64)))
        {
            return Err(Flaw::whole(format!("there are over {MOST_PEAKS} peaks; raise the integration's threshold")));
        }
    }
    let mut warnings = Vec::new();
    let raw_names = name_bytes(file, bytes);
    let typed =
        ["sample_name", "operator_name", "detector_name"].into_iter().filter_map(|name| attribute_bytes(bytes, name));
    let all_text = typed.chain(raw_names.iter().copied()).collect::<Vec<_>>().join(&b'\n');
    let legacy = named.or_else(|| {
        let guess = std::str::from_utf8(&all_text).is_err().then(|| encoding::guess_legacy(&all_text))?;
        warnings.push(format!(
            "its names are not UTF-8, and were read as {}; if they look wrong, say which with --encoding",
            guess.name()
        ));
        Some(guess)
    });
    let attribute = |name: &str| match legacy.zip(attribute_bytes(bytes, name)) {
        Some((encoding, text)) => filled(&encoding.decode_without_bom_handling(text).0),
        None => filled(&file.global_attribute(name).ok()?.value.as_string()?),
    };
    if attribute("aia_template_revision").is_none() && file.variable("peak_retention_time").is_err() {
        return Err(Flaw::whole(
            "is netCDF, but no ANDI chromatogram with a peak table; export the peak results in AIA format",
        ));
    }
    let figures = |name: &str| match file.variable(name) {
        Ok(_) => file
            .read_variable_as_f64(name)
            .map(|all| all.iter().map(|value| Some(*value).filter(is_figure).map(as_written)).collect())
            .map_err(damaged),
        Err(_) => Ok(Vec::new()),
    };
    let (times, areas, heights) = (figures("peak_retention_time")?, figures("peak_area")?, figures("peak_height")?);
    let mut names = file
        .variable("peak_name")
        .ok()
        .map(|_| file.read_variable_as_strings("peak_name"))
        .transpose()
        .map_err(damaged)?
        .unwrap_or_default();
    if let Some(encoding) = legacy.filter(|_| raw_names.len() == names.len()) {
        names = raw_names.iter().map(|name| encoding.decode_without_bom_handling(name).0.into_owned()).collect();
    }

    let per_minute = match attribute("retention_unit").map(|unit| unit.to_lowercase()) {
        Some(unit) if unit.contains("milli") || unit == "ms" => 60_000.0,
        Some(unit) if unit.contains("min") => 1.0,
        Some(unit) if unit.contains("sec") || unit == "s" => 60.0,
        Some(unit) => {
            return Err(Flaw::whole(format!(
                "retention times are in {}; export them in seconds or minutes",
                quoted(&unit)
            )));
        }
        None => {
            warnings.push("retention times have no unit, and are assumed to be in seconds".to_owned());
            60.0
        }
    };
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

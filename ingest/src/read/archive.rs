//! A zip of exports or of tables. It is unpacked in memory, and no name in it is ever a path on a disk.

use std::collections::BTreeMap;
use std::io::{Cursor, Read};
use std::path::Path;
use std::sync::Arc;

use assayline_schemas::rejection::Reason;

use super::{Fault, Input};
use crate::folder::{REPORTS, is_temporary};

pub(super) const MAX_ARCHIVE_BYTES: u64 = 128 << 20;
const MAX_UNPACKED_BYTES: u64 = 256 << 20;
const MAX_MEMBERS: usize = 20_000;

/// The names of the files in a zip. `None` if it has no directory of them.
pub(super) fn names(bytes: &[u8]) -> Option<Vec<String>> {
    let archive = zip::ZipArchive::new(Cursor::new(bytes)).ok()?;
    Some(archive.file_names().flatten().map(|name| name.replace('\\', "/")).collect())
}

/// The contents of the files that may hold runs, by name.
fn unpack(input: &Input) -> Result<BTreeMap<String, Arc<[u8]>>, Fault> {
    let too_large =
        |what: String| Fault::new(&input.name, Reason::TooLarge, format!("{what}; unpack it, and give the folder"));
    let damaged = |cause: &dyn std::fmt::Display| {
        input.malformed(format!("can't be unpacked: {cause}; pack it again, without a password"))
    };
    let bytes = input.bytes()?;
    let mut archive = zip::ZipArchive::new(Cursor::new(&bytes[..])).map_err(|error| damaged(&error))?;
    if archive.len() > MAX_MEMBERS {
        return Err(too_large(format!("is an archive of over {MAX_MEMBERS} files")));
    }
    let mut files = BTreeMap::<String, Arc<[u8]>>::new();
    let mut bytes_left = MAX_UNPACKED_BYTES;
    for index in 0..archive.len() {
        let file = archive.by_index(index).map_err(|error| damaged(&error))?;
        let name = file.name().map_err(|error| damaged(&error))?.replace('\\', "/");
        let is_beside_report = run_folder(&name).is_some()
            && !["report", "result"].iter().any(|start| file_name(&name).to_lowercase().starts_with(start));
        if file.is_dir() || is_temporary(Path::new(&name)) || name.starts_with("__MACOSX/") || is_beside_report {
            continue;
        }
        let mut content = Vec::new();
        let is_too_large = file.size() >= bytes_left
            || file.take(bytes_left).read_to_end(&mut content).map_err(|error| damaged(&error))? as u64 == bytes_left;
        if is_too_large {
            return Err(too_large(format!("unpacks to over {} MiB", MAX_UNPACKED_BYTES >> 20)));
        }
        bytes_left -= content.len() as u64;
        files.insert(name, content.into());
    }
    Ok(files)
}

/// The members, sorted by name. A ChemStation run's folder is one member, as it is on a disk.
pub(super) fn members(input: &Input) -> Result<Vec<Input>, Fault> {
    let files = unpack(input)?;
    let mut members = Vec::new();
    for (name, content) in &files {
        let mut member = Input::from_bytes(&format!("{}/{name}", input.name), content.clone());
        if let Some(folder) = run_folder(name) {
            let beside =
                || files.range(folder.to_owned()..).take_while(|(other, _)| other.starts_with(folder)).take(200);
            let report = REPORTS
                .iter()
                .find_map(|report| beside().find(|(other, _)| file_name(other).eq_ignore_ascii_case(report)));
            if report.is_some_and(|(report, _)| report != name) {
                continue;
            }
            for (other, content) in beside() {
                member = member.with_neighbour(&file_name(other).to_uppercase(), content.clone());
            }
        }
        members.push(member);
    }
    if members.is_empty() {
        return Err(input.malformed("is an archive with no file to read; check that it is the right one"));
    }
    Ok(members)
}

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// The `.D` folder that a file lies in, with its slash.
fn run_folder(path: &str) -> Option<&str> {
    let end = path.rfind(".D/").or_else(|| path.rfind(".d/"))?;
    Some(&path[..end + 3])
}

//! Recognises formats that can't be read. Each message names the format and says what to export instead.

use std::io::Cursor;

const FROM_OPENLAB: &str = "is a data file of Agilent OpenLab CDS, which is not read; export the result as AIA (.cdf), as Allotrope JSON, or as a CSV report";
const FROM_SHIMADZU: &str = "is a data file of Shimadzu LabSolutions, which is not read; export it as ASCII with its peak table, or as AIA (.cdf)";
const FROM_EZCHROM: &str =
    "is a data file of EZChrom, which is not read; export it as AIA (.cdf), or its peak table as text";
const FROM_CHROMELEON: &str = "is an archive of Chromeleon, which is not read; export the integration report as Excel or text, or the injection as AnDI (.cdf)";
const FROM_CHEMSTATION: &str = "is a signal file of Agilent ChemStation, which holds no peaks; give its .D folder, with a report as TXT, CSV or XML in it";
const FROM_TOTALCHROM: &str =
    "is a data file of PerkinElmer TotalChrom, which is not read; write its report as ASCII (.TX0)";
const DOCUMENT: &str = "is a document, not a spreadsheet; copy its table into one, and save that as xlsx or CSV";
const OTHER_ARCHIVE: &str = "is an archive of a kind that is not read; unpack it, or pack it as zip";

fn extension(name: &str) -> String {
    name.rsplit_once('.').map(|(_, extension)| extension.to_lowercase()).unwrap_or_default()
}

/// By a file's first bytes.
pub(super) fn by_start(start: &[u8]) -> Option<&'static str> {
    let is_signal =
        |version: &&str| start.first() == Some(&(version.len() as u8)) && start[1..].starts_with(version.as_bytes());
    if ["8", "30", "81", "130", "179", "181"].iter().any(is_signal) && start.iter().take(8).any(|byte| *byte == 0) {
        return Some(FROM_CHEMSTATION);
    }
    let marks: [(&[u8], &str); 10] = [
        (b"PENX", FROM_TOTALCHROM),
        (b"%PDF-", "is a PDF, which is not read; export the report as text or CSV, or save the table as xlsx"),
        (b"\x1f\x8b", OTHER_ARCHIVE),
        (b"7z\xbc\xaf", OTHER_ARCHIVE),
        (b"Rar!\x1a", OTHER_ARCHIVE),
        (
            b"\x89HDF",
            "is an HDF5 file, such as Allotrope's ADF or netCDF 4, which is not read; export Allotrope JSON or classic AIA (.cdf)",
        ),
        (b"\x01\xa1F\0i\0n\0", "is a raw file of Thermo Xcalibur, which is not read; export its peak table as CSV"),
        (b"\x89PNG", "is a picture; export the report as text or CSV"),
        (b"\xff\xd8\xff", "is a picture; export the report as text or CSV"),
        (b"{\\rtf", DOCUMENT),
    ];
    marks.into_iter().find(|(mark, _)| start.starts_with(mark)).map(|(_, message)| message)
}

/// By the name of a file that is known not to be text or a workbook.
pub(super) fn by_name(name: &str) -> Option<&'static str> {
    Some(match extension(name).as_str() {
        "dx" | "rx" | "rslt" | "amx" | "sirslt" => FROM_OPENLAB,
        "gcd" | "lcd" | "qgd" => FROM_SHIMADZU,
        "cmbx" | "cmb" => FROM_CHROMELEON,
        "ch" => FROM_CHEMSTATION,
        "prm" => {
            "is a chromatogram of Clarity, which is not read; export its result table as text, or the chromatogram as AIA (.cdf)"
        }
        "org" => {
            "is a data file of the N2000 workstation, which is not read; export its table of results as text or Excel"
        }
        "chr" => {
            "is a chromatogram of SRI PeakSimple, which is not read; copy its table of results, with the headers, into a spreadsheet"
        }
        "doc" | "docx" | "odt" | "ppt" | "pptx" => DOCUMENT,
        _ => return None,
    })
}

/// A zip that is neither a workbook nor files that a person has packed, by the `names` in it.
pub(super) fn by_members(names: &[String]) -> Option<&'static str> {
    let has = |wanted: &[&str]| names.iter().any(|name| wanted.contains(&extension(name).as_str()));
    let is_package = names.iter().any(|name| name == "[Content_Types].xml");
    if names.iter().any(|name| name.starts_with("word/") || name.starts_with("ppt/")) && is_package {
        return Some(DOCUMENT);
    }
    (has(&["acmd", "acaml"]) || (is_package && has(&["ch", "it"]))).then_some(FROM_OPENLAB)
}

/// A compound file that holds no workbook. One that can't be opened may be a damaged workbook.
pub(super) fn by_streams(bytes: &[u8], name: &str) -> Option<&'static str> {
    let Ok(file) = cfb::CompoundFile::open(Cursor::new(bytes)) else { return by_name(name) };
    let streams: Vec<String> = file.read_root_storage().take(1_000).map(|entry| entry.name().to_lowercase()).collect();
    let has = |words: &[&str]| streams.iter().any(|stream| words.iter().any(|word| stream.starts_with(word)));
    if has(&["workbook", "book", "encryptedpackage"]) {
        return None;
    }
    Some(if has(&["lss ", "gumm_", "gc raw data", "lc raw data", "gcms raw data"]) {
        FROM_SHIMADZU
    } else if has(&["detector data", "detector trace", "chrom header"]) {
        FROM_EZCHROM
    } else if has(&["worddocument"]) {
        DOCUMENT
    } else if extension(name) == "dat" {
        FROM_EZCHROM
    } else {
        by_name(name).unwrap_or(
            "is a data system's own file, and no workbook; export its peak table as text or CSV, or as AIA (.cdf)",
        )
    })
}

/// Text that holds a detector's trace, and no peaks.
pub(super) fn by_text(start: &str) -> Option<&'static str> {
    let head = &start[..start.floor_char_boundary(8_000)];
    let has = |words: &[&str]| words.iter().all(|word| head.contains(word));
    if has(&["Total Data Points:", "Y Axis Multiplier:"]) {
        return Some("is a trace from EZChrom, with no peaks; export its peak table as text, or the run as AIA (.cdf)");
    }
    if has(&["Chromatogram Data Information:"]) || has(&["Chromatogram Data:", "Step (s)"]) {
        return Some("is a trace from Chromeleon, with no peaks; export the integration report as Excel or text");
    }
    if has(&["<GAML"]) && head.trim_start_matches(['\u{feff}', ' ', '\n', '\r']).starts_with('<') {
        return Some(
            "is a GAML file, which is not read; export the run from its data system as AIA (.cdf) or as a text report",
        );
    }
    None
}

//! A file's bytes, what kind of file it is, and its text in UTF-8.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use assayline_schemas::Text;
use assayline_schemas::rejection::Reason;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::{Fault, Item, Options, Stop, archive, encoding, foreign};
use crate::folder::{self, REPORTS};

const MAX_FILE_BYTES: u64 = 16 << 30;
/// The format and the layout are recognised from this much of a file's start.
const START_BYTES: u64 = 256 << 10;
const ZIP: &[u8] = b"PK\x03\x04";
const COMPOUND_FILE: &[u8] = b"\xd0\xcf\x11\xe0";

/// Bytes that can be read more than once.
pub struct Input {
    pub name: String,
    content: Content,
    /// Files that belong with it and are not on a disk.
    neighbours: Vec<(String, Arc<[u8]>)>,
    progress: Option<Progress>,
}

/// A callback that gets the number of bytes read so far in the current pass over the file.
pub type Progress = std::rc::Rc<dyn Fn(u64)>;

struct ProgressReader<R> {
    inner: R,
    position: u64,
    progress: Option<Progress>,
}

impl<R: Read> Read for ProgressReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.inner.read(buffer)?;
        self.position += length as u64;
        if let Some(progress) = &self.progress {
            progress(self.position);
        }
        Ok(length)
    }
}

enum Content {
    File(PathBuf),
    /// A copy of a pipe.
    Spooled(tempfile::TempPath),
    Memory(Arc<[u8]>),
}

impl Content {
    fn open(path: &Path) -> io::Result<Self> {
        if path.metadata()?.is_file() { Ok(Self::File(path.to_owned())) } else { Self::spool(File::open(path)?) }
    }

    fn spool(pipe: impl Read) -> io::Result<Self> {
        let mut copy = tempfile::NamedTempFile::new()?;
        io::copy(&mut pipe.take(MAX_FILE_BYTES + 1), &mut copy)?;
        Ok(Self::Spooled(copy.into_temp_path()))
    }
}

pub(super) enum Format<'a> {
    Workbook,
    Archive,
    NetCdf,
    Text(Decoded<'a>),
}

pub(super) struct Decoded<'a> {
    pub(super) input: &'a Input,
    encoding: &'static Encoding,
    is_guessed: bool,
    pub(super) start: String,
}

impl Input {
    /// `-` is standard input, and a ChemStation run's folder stands for its report.
    ///
    /// # Errors
    /// If the file can't be opened, or is too large.
    pub fn open(path: &Path) -> Result<Self, Fault> {
        if path.is_dir() {
            return Self::open_report_in(path);
        }
        let is_standard_input = path == Path::new("-");
        let name = if is_standard_input { "standard input".to_owned() } else { path.display().to_string() };
        let content = if is_standard_input { Content::spool(io::stdin()) } else { Content::open(path) };
        let content = content.map_err(|error| unreadable(&name, &error))?;
        let input = Self { name, content, neighbours: Vec::new(), progress: None };
        if input.size()? > MAX_FILE_BYTES {
            return Err(Fault::new(
                input.name,
                Reason::TooLarge,
                format!("is over {} GiB; split it", MAX_FILE_BYTES >> 30),
            ));
        }
        Ok(input)
    }

    fn open_report_in(run_folder: &Path) -> Result<Self, Fault> {
        match REPORTS.iter().find_map(|report| folder::find(run_folder, report)) {
            Some(report) if report.is_file() => Self::open(&report),
            _ => Err(Fault::new(
                run_folder.display().to_string(),
                Reason::Malformed,
                format!("is a folder that can't be listed or has no {}; export a report into it", REPORTS.join(", ")),
            )),
        }
    }

    pub fn from_bytes(name: &str, bytes: impl Into<Arc<[u8]>>) -> Self {
        Self { name: name.to_owned(), content: Content::Memory(bytes.into()), neighbours: Vec::new(), progress: None }
    }

    pub fn with_neighbour(mut self, name: &str, bytes: impl Into<Arc<[u8]>>) -> Self {
        self.neighbours.push((name.to_owned(), bytes.into()));
        self
    }

    pub fn with_progress(self, progress: Progress) -> Self {
        Self { progress: Some(progress), ..self }
    }

    /// Another file of the same export.
    pub(super) fn beside(&self, name: &str) -> Option<Self> {
        match &self.content {
            Content::File(path) => Self::open(&folder::find(path.parent()?, name)?).ok(),
            _ => self
                .neighbours
                .iter()
                .find(|(neighbour, _)| neighbour == name)
                .map(|(_, bytes)| Self::from_bytes(name, bytes.clone())),
        }
    }

    pub(super) fn bytes(&self) -> Result<Vec<u8>, Fault> {
        let mut bytes = Vec::new();
        self.for_each_piece(|piece| bytes.extend_from_slice(piece))?;
        Ok(bytes)
    }

    /// # Errors
    /// If the file is gone.
    pub fn size(&self) -> Result<u64, Fault> {
        let metadata = match &self.content {
            Content::Memory(bytes) => return Ok(bytes.len() as u64),
            Content::File(path) => path.metadata(),
            Content::Spooled(path) => path.metadata(),
        };
        metadata.map(|metadata| metadata.len()).map_err(|error| self.unreadable(&error))
    }

    fn source(&self) -> Result<Box<dyn Read>, Fault> {
        let path: &Path = match &self.content {
            Content::Memory(bytes) => return Ok(Box::new(Cursor::new(bytes.clone()))),
            Content::File(path) => path,
            Content::Spooled(path) => path,
        };
        let inner = File::open(path).map_err(|error| self.unreadable(&error))?;
        Ok(Box::new(BufReader::with_capacity(
            1 << 16,
            ProgressReader { inner, position: 0, progress: self.progress.clone() },
        )))
    }

    /// Hands the bytes to `take`, piece by piece.
    ///
    /// # Errors
    /// If the file can't be read.
    pub fn for_each_piece(&self, mut take: impl FnMut(&[u8])) -> Result<(), Fault> {
        let mut source = self.source()?;
        let mut piece = vec![0; 1 << 16];
        loop {
            match source.read(&mut piece).map_err(|error| self.unreadable(&error))? {
                0 => return Ok(()),
                length => take(&piece[..length]),
            }
        }
    }

    pub(super) fn unreadable(&self, error: &io::Error) -> Fault {
        unreadable(&self.name, error)
    }

    pub(super) fn malformed(&self, message: impl Into<String>) -> Fault {
        Fault::new(&self.name, Reason::Malformed, message)
    }

    pub(super) fn format(&self, options: &Options) -> Result<Format<'_>, Fault> {
        let mut start = Vec::new();
        self.source()?.take(START_BYTES).read_to_end(&mut start).map_err(|error| self.unreadable(&error))?;
        if start.starts_with(ZIP) || start.starts_with(COMPOUND_FILE) {
            return self.container_format(start.starts_with(ZIP));
        }
        if let Some(message) = foreign::by_start(&start) {
            return Err(self.malformed(message));
        }
        if start.starts_with(b"CDF") && matches!(start.get(3), Some(1 | 2 | 5)) {
            return Ok(Format::NetCdf);
        }
        let named = encoding::named(options).map_err(|message| self.malformed(message))?;
        let marked = Encoding::for_bom(&start).map(|(encoding, _)| encoding);
        let (encoding, is_guessed) = match marked.or(named).or_else(|| unmarked_utf16(&start)) {
            Some(encoding) => (encoding, false),
            None => encoding::guess(self)?,
        };
        let start = encoding.decode_with_bom_removal(&start).0.into_owned();
        if start.trim_end_matches('\0').contains('\0') {
            let message =
                foreign::by_name(&self.name).unwrap_or("is not text or a workbook; save it as CSV, xlsx or JSON");
            return Err(self.malformed(message));
        }
        if let Some(message) = foreign::by_text(&start)
            && !super::json::is_json(&start)
        {
            return Err(self.malformed(message));
        }
        if start.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').is_empty() {
            return Err(self.malformed("is empty; there is nothing to read"));
        }
        Ok(Format::Text(Decoded { input: self, encoding, is_guessed, start }))
    }

    /// A zip or a compound file may be a workbook, an archive of files, or a data system's native file.
    fn container_format(&self, is_zip: bool) -> Result<Format<'_>, Fault> {
        if self.size()? > archive::MAX_ARCHIVE_BYTES {
            let message = format!(
                "is a workbook or an archive of over {} MiB; save it as CSV, or unpack it",
                archive::MAX_ARCHIVE_BYTES >> 20
            );
            return Err(Fault::new(&self.name, Reason::TooLarge, message));
        }
        let bytes = self.bytes()?;
        if !is_zip {
            // The parser is not ours, and a damaged file must not take the service down.
            let name = self.name.as_str();
            let foreign = std::panic::catch_unwind(|| foreign::by_streams(&bytes, name)).unwrap_or(None);
            return match foreign {
                Some(message) => Err(self.malformed(message)),
                None => Ok(Format::Workbook),
            };
        }
        let names = archive::names(&bytes);
        if names.iter().flatten().any(|name| name.starts_with("xl/") || name == "content.xml") {
            return Ok(Format::Workbook);
        }
        if let Some(message) = names.as_deref().and_then(foreign::by_members).or(foreign::by_name(&self.name)) {
            return Err(self.malformed(message));
        }
        let is_archive = names.is_some() || self.name.to_lowercase().ends_with(".zip");
        Ok(if is_archive { Format::Archive } else { Format::Workbook })
    }

    /// The files in it, if it is a zip that is no workbook.
    ///
    /// # Errors
    /// If it is one, and is damaged or too large.
    pub fn members(&self) -> Result<Option<Vec<Self>>, Fault> {
        let mut mark = Vec::new();
        self.source()?.take(4).read_to_end(&mut mark).map_err(|error| self.unreadable(&error))?;
        if mark != ZIP || !matches!(self.container_format(true)?, Format::Archive) {
            return Ok(None);
        }
        archive::members(self).map(Some)
    }

    /// Its name, without folders and extension.
    pub(super) fn stem(&self) -> Text {
        Path::new(&self.name).file_stem().unwrap_or_default().to_string_lossy().as_ref().into()
    }
}

fn unreadable(name: &str, error: &io::Error) -> Fault {
    Fault::new(name, Reason::Malformed, format!("can't be read: {error}; check the path and its permissions"))
}

/// Text that is mostly ASCII has a zero in every other byte.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros = |first: usize| start.iter().skip(first).step_by(2).filter(|byte| **byte == 0).count();
    let dominates = |count: usize, other: usize| count * 8 > start.len() && other * 10 < count;
    let even = zeros(0);
    let odd = zeros(1);
    if dominates(odd, even) {
        Some(UTF_16LE)
    } else if dominates(even, odd) {
        Some(UTF_16BE)
    } else {
        None
    }
}

impl Decoded<'_> {
    /// The whole text in UTF-8, without its byte-order mark.
    pub(super) fn reader(&self) -> Result<impl BufRead + use<>, Fault> {
        let decoder =
            DecodeReaderBytesBuilder::new().encoding(Some(self.encoding)).strip_bom(true).build(self.input.source()?);
        Ok(BufReader::with_capacity(1 << 16, decoder))
    }

    /// Reports which encoding was used, as a warning if it was guessed.
    pub(super) fn announce(&self, pass: &mut dyn FnMut(Item<()>) -> Result<(), Stop>) -> Result<(), Stop> {
        let name = &self.input.name;
        let encoding = self.encoding.name();
        pass(match self.is_guessed {
            true if self.encoding == UTF_8 => Item::Warning(format!(
                "{name}: has some bytes that are not UTF-8, and each was read as \u{fffd}; check the names that have one"
            )),
            true => Item::Warning(format!(
                "{name}: is not UTF-8, and was read as {encoding}; if names look wrong, say which with --encoding"
            )),
            false => Item::Decision(format!("{name}: text in {encoding}")),
        })
    }
}

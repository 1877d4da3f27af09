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

const LARGEST_FILE: u64 = 16 << 30;
/// What is looked at to tell the format and the layout.
const START: u64 = 256 << 10;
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

/// Is told how far a pass over the bytes has come.
pub type Progress = std::rc::Rc<dyn Fn(u64)>;

struct Counted<R> {
    inner: R,
    position: u64,
    progress: Option<Progress>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.inner.read(buffer)?;
        self.position += length as u64;
        self.progress.iter().for_each(|tell| tell(self.position));
        Ok(length)
    }
}

enum Content {
    File(PathBuf),
    /// A copy of a pipe.
    Spooled(tempfile::TempPath),
    Memory(Arc<[u8]>),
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
            let report = crate::folder::REPORTS.iter().find_map(|report| crate::folder::find(path, report));
            let none = || {
                Fault::new(
                    path.display().to_string(),
                    Reason::Malformed,
                    format!(
                        "is a folder that can't be listed or has no {}; export a report into it",
                        crate::folder::REPORTS.join(", ")
                    ),
                )
            };
            return Self::open(&report.filter(|report| report.is_file()).ok_or_else(none)?);
        }
        let is_standard_input = path == Path::new("-");
        let name = if is_standard_input { "standard input".to_owned() } else { path.display().to_string() };
        let content = || {
            if !is_standard_input && path.metadata()?.is_file() {
                return Ok(Content::File(path.to_owned()));
            }
            let pipe: Box<dyn Read> =
                if is_standard_input { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
            let mut copy = tempfile::NamedTempFile::new()?;
            io::copy(&mut pipe.take(LARGEST_FILE + 1), &mut copy)?;
            Ok(Content::Spooled(copy.into_temp_path()))
        };
        let input = Self {
            content: content().map_err(|error| unreadable(&name, &error))?,
            name,
            neighbours: Vec::new(),
            progress: None,
        };
        if input.size()? > LARGEST_FILE {
            return Err(Fault::new(
                input.name,
                Reason::TooLarge,
                format!("is over {} GiB; split it", LARGEST_FILE >> 30),
            ));
        }
        Ok(input)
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
            Content::File(path) => Self::open(&crate::folder::find(path.parent()?, name)?).ok(),
            _ => self
                .neighbours
                .iter()
                .find(|(own, _)| own == name)
                .map(|(_, bytes)| Self::from_bytes(name, bytes.clone())),
        }
    }

    pub(super) fn bytes(&self) -> Result<Vec<u8>, Fault> {
        let mut bytes = Vec::new();
        self.for_each_piece(|piece| bytes.extend_from_slice(piece)).map(|()| bytes)
    }

    /// # Errors
    /// If the file is gone.
    pub fn size(&self) -> Result<u64, Fault> {
        let facts = match &self.content {
            Content::Memory(bytes) => return Ok(bytes.len() as u64),
            Content::File(path) => path.metadata(),
            Content::Spooled(path) => path.metadata(),
        };
        facts.map(|facts| facts.len()).map_err(|error| self.unreadable(&error))
    }

    fn source(&self) -> Result<Box<dyn Read>, Fault> {
        let path: &Path = match &self.content {
            Content::Memory(bytes) => return Ok(Box::new(Cursor::new(bytes.clone()))),
            Content::File(path) => path,
            Content::Spooled(path) => path,
        };
        let inner = File::open(path).map_err(|error| self.unreadable(&error))?;
        Ok(Box::new(BufReader::with_capacity(1 << 16, Counted { inner, position: 0, progress: self.progress.clone() })))
    }

    /// Hands the bytes to `take`, piece by piece.
    ///
    /// # Errors
    /// If the file can't be read.
    pub fn for_each_piece(&self, mut take: impl FnMut(&[u8])) -> Result<(), Fault> {
        let (mut source, mut piece) = (self.source()?, vec![0; 1 << 16]);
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
        self.source()?.take(START).read_to_end(&mut start).map_err(|error| self.unreadable(&error))?;
        if start.starts_with(ZIP) || start.starts_with(COMPOUND_FILE) {
            return self.container(start.starts_with(ZIP));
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
        if let Some(message) = foreign::by_text(&start).filter(|_| !super::json::is_json(&start)) {
            return Err(self.malformed(message));
        }
        if start.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').is_empty() {
            return Err(self.malformed("is empty; there is nothing to read"));
        }
        Ok(Format::Text(Decoded { input: self, encoding, is_guessed, start }))
    }

    /// A zip or a compound file may be a workbook, files that were packed, or a data system's own.
    fn container(&self, is_zip: bool) -> Result<Format<'_>, Fault> {
        if self.size()? > archive::LARGEST_ARCHIVE {
            let message = format!(
                "is a workbook or an archive of over {} MiB; save it as CSV, or unpack it",
                archive::LARGEST_ARCHIVE >> 20
            );
            return Err(Fault::new(&self.name, Reason::TooLarge, message));
        }
        let bytes = self.bytes()?;
        if !is_zip {
            // The parser is not ours, and a damaged file must not take the service down.
            let name = self.name.as_str();
            let foreign = std::panic::catch_unwind(|| foreign::by_streams(&bytes, name)).unwrap_or(None);
            return foreign.map_or(Ok(Format::Workbook), |message| Err(self.malformed(message)));
        }
        let names = archive::names(&bytes);
        if names.iter().flatten().any(|name| name.starts_with("xl/") || name == "content.xml") {
            return Ok(Format::Workbook);
        }
        match (names.as_deref().and_then(foreign::by_members).or(foreign::by_name(&self.name)), names) {
            (Some(message), _) => Err(self.malformed(message)),
            (None, Some(_)) => Ok(Format::Archive),
            (None, None) if self.name.to_lowercase().ends_with(".zip") => Ok(Format::Archive),
            (None, None) => Ok(Format::Workbook),
        }
    }

    /// The files in it, if it is a zip that is no workbook.
    ///
    /// # Errors
    /// If it is one, and is damaged or too large.
    pub fn members(&self) -> Result<Option<Vec<Self>>, Fault> {
        let mut mark = Vec::new();
        self.source()?.take(4).read_to_end(&mut mark).map_err(|error| self.unreadable(&error))?;
        if mark != ZIP || !matches!(self.container(true)?, Format::Archive) {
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
    let is_half = |own: usize, other: usize| own * 8 > start.len() && other * 10 < own;
    let (even, odd) = (zeros(0), zeros(1));
    is_half(odd, even).then_some(UTF_16LE).or(is_half(even, odd).then_some(UTF_16BE))
}

impl Decoded<'_> {
    /// The whole text in UTF-8, without its mark.
    pub(super) fn reader(&self) -> Result<impl BufRead + use<>, Fault> {
        let decoder =
            DecodeReaderBytesBuilder::new().encoding(Some(self.encoding)).strip_bom(true).build(self.input.source()?);
        Ok(BufReader::with_capacity(1 << 16, decoder))
    }

    pub(super) fn announce(&self, pass: &mut dyn FnMut(Item<()>) -> Result<(), Stop>) -> Result<(), Stop> {
        let (name, encoding) = (&self.input.name, self.encoding.name());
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

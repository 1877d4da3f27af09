//! The data folder's files, on a disk or in S3, behind plain blocking calls.

mod group;
mod incoming;
mod listing;
mod s3;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path as LocalPath, PathBuf};
use std::sync::{Arc, LazyLock, Mutex};

use bytes::Bytes;
use futures::StreamExt;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{GetOptions, GetRange, ObjectStore, ObjectStoreExt, PutMode, PutResult};
use tokio::runtime::{Builder, Runtime};

pub(crate) use self::incoming::Incoming;
use crate::Error;
use crate::folder::MANIFEST;
use crate::register::RegisterEnd;

/// From this size on, an upload may outlast the usual time-out on a slow link, and gets a longer one.
const LARGE_UPLOAD: usize = 128 << 10;

/// S3 is slow to answer each request, so this many are under way at once.
const REQUESTS_AT_ONCE: usize = 8;

static NETWORK: LazyLock<std::io::Result<Runtime>> =
    LazyLock::new(|| Builder::new_multi_thread().worker_threads(1).enable_all().build());

#[derive(Debug, Clone)]
pub struct Store {
    /// The folder or address, as the user gave it.
    pub location: String,
    objects: Arc<dyn ObjectStore>,
    for_uploads: Arc<dyn ObjectStore>,
    local: Option<PathBuf>,
    /// The registers that were found to have no gap, and where each was last seen to end.
    pub(crate) checked_registers: Arc<Mutex<BTreeMap<&'static str, RegisterEnd>>>,
}

fn to_error(path: &str, error: object_store::Error) -> Error {
    match error {
        object_store::Error::NotFound { .. } => Error::Missing(path.to_owned()),
        other => Error::Store(other.to_string()),
    }
}

impl Store {
    /// A folder that exists, or `s3://bucket/prefix` with its keys in `AWS_*` variables.
    ///
    /// # Errors
    /// If the folder is not there, or the address is not S3's.
    pub fn open(location: &str) -> Result<Self, Error> {
        let store = Self::connect(location)?;
        Incoming::of(&store).finish()?;
        Ok(store)
    }

    fn connect(location: &str) -> Result<Self, Error> {
        let refused = |cause: String| Error::Refused(format!("{location}: {cause}"));
        let Some((scheme, rest)) = location.split_once("://") else {
            let root = std::fs::canonicalize(location)
                .map_err(|error| refused(format!("{error}; give --data the folder that `serve` writes to")))?;
            let disk =
                LocalFileSystem::new_with_prefix(&root).map_err(|error| refused(error.to_string()))?.with_fsync(true);
            return Ok(Self { local: Some(root), ..Self::over(location, Arc::new(disk)) });
        };
        if scheme != "s3" {
            return Err(refused("is neither a folder nor an s3:// address; give one of them".to_owned()));
        }
        let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        let open_under = |prefix: &Path| {
            let clients = s3::connect(bucket, prefix).map_err(refused)?;
            Ok(Self { for_uploads: clients.for_uploads, ..Self::over(location, clients.usual) })
        };
        let encoded = Path::from(prefix);
        let as_given = match Path::parse(prefix) {
            Ok(as_given) if as_given != encoded => as_given,
            _ => return open_under(&encoded),
        };
        // A folder of format 1 lies under its prefix in percent-encoding.
        let of_format_1 = open_under(&encoded)?;
        match of_format_1.wait(of_format_1.objects.head(&Path::from(MANIFEST)))? {
            Ok(_) => Ok(of_format_1),
            // An account may be allowed only the prefix as it was given.
            Err(object_store::Error::NotFound { .. } | object_store::Error::PermissionDenied { .. }) => {
                open_under(&as_given)
            }
            Err(other) => Err(Error::Store(other.to_string())),
        }
    }

    /// Wraps any object store.
    pub(crate) fn over(location: &str, objects: Arc<dyn ObjectStore>) -> Self {
        Self {
            location: location.to_owned(),
            for_uploads: objects.clone(),
            objects,
            local: None,
            checked_registers: Arc::default(),
        }
    }

    /// The folder, if it is on a disk.
    pub fn local_root(&self) -> Option<&LocalPath> {
        self.local.as_deref()
    }

    fn wait<T>(&self, work: impl Future<Output = T>) -> Result<T, Error> {
        if self.local.is_some() {
            return Ok(futures::executor::block_on(work));
        }
        Ok(NETWORK.as_ref().map_err(|error| Error::Store(error.to_string()))?.block_on(work))
    }

    fn run<T>(&self, path: &str, work: impl Future<Output = object_store::Result<T>>) -> Result<T, Error> {
        self.wait(work)?.map_err(|error| to_error(path, error))
    }

    /// Does `work`, which uses this store, for each item: in turn on a disk, and side by side on S3.
    pub(crate) fn each<I: Sync, T: Send>(
        &self,
        items: &[I],
        work: impl Fn(&I) -> Result<T, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        if self.local.is_some() || items.len() < 2 {
            return items.iter().map(work).collect();
        }
        std::thread::scope(|scope| {
            let mut threads = Vec::new();
            for share in items.chunks(items.len().div_ceil(REQUESTS_AT_ONCE)) {
                threads.push(scope.spawn(|| share.iter().map(&work).collect::<Result<Vec<T>, Error>>()));
            }
            let mut outcomes = Vec::with_capacity(items.len());
            for thread in threads {
                outcomes.extend(thread.join().map_err(|_| Error::bug("a request stopped"))??);
            }
            Ok(outcomes)
        })
    }

    /// The last `size` bytes of a file, or all of a shorter one, and the offset at which they start.
    pub(crate) fn get_tail(&self, path: &str, size: u64) -> Result<(u64, Bytes), Error> {
        let options = GetOptions { range: Some(GetRange::Suffix(size)), ..GetOptions::default() };
        self.run(path, async {
            let answer = self.objects.get_opts(&Path::from(path), options).await?;
            Ok((answer.range.start, answer.bytes().await?))
        })
    }

    /// The whole of one file.
    ///
    /// # Errors
    /// If it is not there, or can't be read.
    pub fn file(&self, path: &str) -> Result<Vec<u8>, Error> {
        Ok(self.get(path)?.into())
    }

    pub(crate) fn get(&self, path: &str) -> Result<Bytes, Error> {
        self.run(path, async { self.objects.get(&Path::from(path)).await?.bytes().await })
    }

    pub(crate) fn get_if_there(&self, path: &str) -> Result<Option<Bytes>, Error> {
        match self.get(path) {
            Err(Error::Missing(_)) => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// Gives less where the file ends before the range does.
    pub(crate) fn get_range(&self, path: &str, range: Range<u64>) -> Result<Bytes, Error> {
        let outcome = self.run(path, self.objects.get_range(&Path::from(path), range.clone()));
        outcome.map_err(|error| self.damaged_if_too_short(path, range.start + 1, error))
    }

    /// The ranges of several files, asked for side by side.
    pub(crate) fn get_ranges(&self, files: &[(&str, Vec<Range<u64>>)]) -> Result<Vec<Vec<Bytes>>, Error> {
        let paths: Vec<Path> = files.iter().map(|(path, _)| Path::from(*path)).collect();
        let reads = paths.iter().zip(files).map(|(path, (_, ranges))| self.objects.get_ranges(path, ranges));
        let outcomes = self.wait(futures::future::join_all(reads))?;
        let mut contents = Vec::with_capacity(files.len());
        for ((path, ranges), outcome) in files.iter().zip(outcomes) {
            let end = ranges.iter().map(|range| range.end).max().unwrap_or(0);
            contents.push(outcome.map_err(|error| self.damaged_if_too_short(path, end, to_error(path, error)))?);
        }
        Ok(contents)
    }

    /// Reading past the end of a file fails as an outage does and would be retried for ever, so it is reported as damage.
    fn damaged_if_too_short(&self, path: &str, min_size: u64, error: Error) -> Error {
        let is_short = || self.run(path, self.objects.head(&Path::from(path))).is_ok_and(|file| file.size < min_size);
        if matches!(error, Error::Store(_)) && is_short() { Error::damaged(path, "it is cut off") } else { error }
    }

    pub(crate) fn put(&self, path: &str, bytes: impl Into<Bytes>) -> Result<(), Error> {
        self.write(path, bytes.into(), PutMode::Overwrite)?.map_err(|error| to_error(path, error))?;
        Ok(())
    }

    fn write(&self, path: &str, bytes: Bytes, mode: PutMode) -> Result<object_store::Result<PutResult>, Error> {
        let size = bytes.len();
        let target = Path::from(path);
        if self.local.is_some() || size < LARGE_UPLOAD {
            let outcome = self.wait(self.objects.put_opts(&target, bytes.into(), mode.into()));
            self.share_with_group(path);
            return outcome;
        }
        let upload = self.for_uploads.put_opts(&target, bytes.into(), mode.into());
        self.wait(async { tokio::time::timeout(s3::upload_timeout(size), upload).await })?
            .map_err(|_| Error::Store(format!("{path} was not taken in time; the link is slower than 100 kbit/s")))
    }

    fn share_with_group(&self, path: &str) {
        if let Some(root) = &self.local {
            group::share(root, path);
        }
    }

    /// Writes the file only if there is none, and says whether it did.
    pub(crate) fn create(&self, path: &str, bytes: impl Into<Bytes>) -> Result<bool, Error> {
        match self.write(path, bytes.into(), PutMode::Create)? {
            Ok(_) => Ok(true),
            // S3's 409 comes out as this too, and only says that another request was under way.
            Err(object_store::Error::AlreadyExists { .. }) => {
                self.run(path, self.objects.head(&Path::from(path)))?;
                Ok(false)
            }
            Err(other) => Err(Error::Store(other.to_string())),
        }
    }

    /// The copy appears whole or not at all. Does nothing if it is there already.
    pub(crate) fn copy_once(&self, from: &str, to: &str) -> Result<(), Error> {
        let source = Path::from(from);
        let target = Path::from(to);
        match self.run(to, self.objects.head(&target)) {
            // On a disk this is one hard link, where the plain copy would pass through a second name.
            Err(Error::Missing(_)) if self.local.is_some() => {
                self.run(from, self.objects.copy_if_not_exists(&source, &target))?;
                self.share_with_group(to);
                Ok(())
            }
            Err(Error::Missing(_)) => self.run(from, self.objects.copy(&source, &target)),
            Err(other) => Err(other),
            Ok(_) => Ok(()),
        }
    }

    pub(crate) fn delete(&self, path: &str) -> Result<(), Error> {
        self.delete_all(vec![path.to_owned()])
    }

    /// S3 deletes a thousand files in one request. A file that is gone already is no error.
    pub(crate) fn delete_all(&self, paths: Vec<String>) -> Result<(), Error> {
        let paths = futures::stream::iter(paths).map(|path| Ok(Path::from(path))).boxed();
        let outcomes: Vec<_> = self.wait(async { self.objects.delete_stream(paths).collect().await })?;
        for outcome in outcomes {
            match outcome {
                Ok(_) | Err(object_store::Error::NotFound { .. }) => {}
                Err(other) => return Err(Error::Store(other.to_string())),
            }
        }
        Ok(())
    }

    /// On a disk, a write that was killed leaves `NAME#1`, which no listing shows. Removes those that sort `before` a path.
    pub(crate) fn remove_partial_writes(&self, folder: &str, before: &str) {
        let Some(root) = &self.local else { return };
        let Ok(files) = root.join(folder).read_dir() else { return };
        for file in files.flatten() {
            let name = file.file_name().to_string_lossy().into_owned();
            if name.contains('#') && *format!("{folder}/{name}") < *before {
                let _ = std::fs::remove_file(file.path());
            }
        }
    }
}

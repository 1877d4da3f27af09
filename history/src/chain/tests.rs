//! The chain under a fault at every step, and with two workers.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use assayline_schemas::rejection::{Reason, Rejection};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::*;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use super::{Chain, ChainId, Commit, Follower, Position, Progress, Stage};
use crate::{Error as HistoryError, Folder, LogKind, Rows, Selection, Store, Table};

const KEYS: [&str; 3] = ["a", "b", "c"];
const ID: ChainId = ChainId { stage: Stage::First, partition: 0 };

#[derive(Debug, Clone, Copy, PartialEq)]
enum Fault {
    Fails,
    SucceedsButReportsFailure,
    /// The client retries, and meets its own first attempt.
    HappensTwice,
    IgnoresConditions,
}

/// Spoils its write number `at`.
#[derive(Debug, Clone)]
struct Faulty {
    inner: Arc<InMemory>,
    writes: Arc<AtomicUsize>,
    at: usize,
    fault: Fault,
}

impl std::fmt::Display for Faulty {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("faulty")
    }
}

impl Faulty {
    async fn write<T, F: Future<Output = Result<T>>>(&self, write: impl Fn() -> F) -> Result<T> {
        let broken = || Err(Error::Generic { store: "faulty", source: "injected".into() });
        match (self.writes.fetch_add(1, Ordering::Relaxed) == self.at).then_some(self.fault) {
            Some(Fault::Fails) => broken(),
            Some(Fault::SucceedsButReportsFailure) => write().await.and_then(|_| broken()),
            Some(Fault::HappensTwice) => {
                write().await?;
                write().await
            }
            _ => write().await,
        }
    }
}

#[async_trait::async_trait]
impl ObjectStore for Faulty {
    async fn put_opts(&self, path: &Path, bytes: PutPayload, options: PutOptions) -> Result<PutResult> {
        let options = if self.fault == Fault::IgnoresConditions { PutOptions::default() } else { options };
        self.write(|| self.inner.put_opts(path, bytes.clone(), options.clone())).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.write(|| self.inner.copy_opts(from, to, options.clone())).await
    }

    fn delete_stream(&self, paths: BoxStream<'static, Result<Path>>) -> BoxStream<'static, Result<Path>> {
        let store = self.clone();
        let delete = move |path: Path| {
            let store = store.clone();
            async move { store.write(|| store.inner.delete(&path)).await.map(|()| path.clone()) }
        };
        paths.and_then(delete).boxed()
    }

    async fn put_multipart_opts(&self, path: &Path, options: PutMultipartOptions) -> Result<Box<dyn MultipartUpload>> {
        self.inner.put_multipart_opts(path, options).await
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        self.inner.get_opts(path, options).await
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.inner.list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.inner.list_with_delimiter(prefix).await
    }
}

/// A sound folder, and a faulty way to it.
fn folder(fault: Fault, at: usize) -> (Folder, Store, Arc<AtomicUsize>) {
    let inner = Arc::new(InMemory::new());
    let writes = Arc::<AtomicUsize>::default();
    let folder = Folder::create(&Store::over("memory", inner.clone()), LogKind::Embedded, 1).unwrap();
    (folder, Store::over("faulty", Arc::new(Faulty { inner, writes: writes.clone(), at, fault })), writes)
}

/// Commits one row, which is known by its offset.
fn commit(chain: &mut Chain, offset: i64) -> Result<(), HistoryError> {
    commit_at(chain, offset, jiff::Timestamp::UNIX_EPOCH)
}

/// Also sets the state of one of three keys, and its notice.
fn commit_at(chain: &mut Chain, offset: i64, time: jiff::Timestamp) -> Result<(), HistoryError> {
    let rejection = Rejection {
        schema: 1,
        id: "".into(),
        time,
        topic: String::new(),
        partition: 0,
        offset,
        key: None,
        reason: Reason::Invalid,
        message: String::new(),
        echo: Default::default(),
    };
    let mut rows = Rows::default();
    rows.add_rejection(&rejection, b"");
    let state = vec![(KEYS[offset as usize % 3].into(), vec![offset as u8])];
    let progress = Progress { last: Some(Position::of(offset, b"")), decided: 0 };
    chain.commit(
        Commit {
            progress,
            rows,
            notices: state.clone(),
            state,
            forgotten: Vec::new(),
            outbox: Some(vec![offset as u8]),
        },
        time,
    )
}

fn next_offset(chain: &Chain) -> i64 {
    chain.progress().next_offset().unwrap_or(0)
}

fn sorted_state(chain: &Chain) -> Vec<u8> {
    let mut state = Vec::new();
    let take = |_: &_, part: bytes::Bytes| {
        state.push(part[0]);
        Ok::<_, HistoryError>(())
    };
    chain.fetch(&KEYS.map(Into::into), take).unwrap();
    state.sort_unstable();
    state
}

fn offsets(batches: impl IntoIterator<Item = arrow_array::RecordBatch>) -> Vec<i64> {
    let mut offsets: Vec<i64> =
        batches.into_iter().flat_map(|batch| batch["offset"].as_primitive::<Int64Type>().values().to_vec()).collect();
    offsets.sort_unstable();
    offsets
}

fn offsets_in_parquet(folder: &Folder) -> Vec<i64> {
    let read = |path: String| {
        ParquetRecordBatchReaderBuilder::try_new(folder.store.get(&path).unwrap())
            .unwrap()
            .build()
            .unwrap()
            .map(Result::unwrap)
    };
    offsets(folder.store.list(&Table::Rejected.folder()).unwrap().into_iter().flat_map(read))
}

fn offsets_in_view(folder: &Folder) -> Vec<i64> {
    let read = |view: &crate::View| {
        let mut batches = Vec::new();
        for (_, source) in view.sources(Table::Rejected)? {
            view.read(Table::Rejected, &source, &Selection::default(), &["offset"], &mut |batch| {
                batches.push(batch.clone());
                Ok(())
            })?;
        }
        Ok(offsets(batches))
    };
    folder.view(read).unwrap()
}

#[test]
fn a_fault_at_any_write_loses_nothing_and_repeats_nothing() {
    const ROWS: i64 = 6;
    let work = |store: &Store| {
        let mut chain = Chain::load(store, ID)?;
        for offset in next_offset(&chain)..ROWS {
            commit(&mut chain, offset)?;
            if offset == 2 {
                chain.seal()?;
            }
        }
        chain.seal()
    };
    let (_, undisturbed, writes) = folder(Fault::Fails, usize::MAX);
    work(&undisturbed).unwrap();
    assert!(writes.load(Ordering::Relaxed) > 30);
    for (fault, at) in [Fault::Fails, Fault::SucceedsButReportsFailure, Fault::HappensTwice]
        .into_iter()
        .flat_map(|fault| (0..writes.load(Ordering::Relaxed)).map(move |at| (fault, at)))
    {
        let (folder, faulty, _) = folder(fault, at);
        assert_eq!(work(&faulty).is_ok(), fault == Fault::HappensTwice, "{fault:?} at {at}");
        let committed = next_offset(&Chain::load(&folder.store, ID).unwrap());
        assert_eq!(offsets_in_view(&folder), (0..committed).collect::<Vec<_>>(), "{fault:?} at {at}");
        assert!(
            offsets_in_parquet(&folder).into_iter().zip(0..).all(|(offset, expected)| offset == expected),
            "{fault:?} at {at}"
        );
        work(&faulty).unwrap();
        assert_eq!(offsets_in_parquet(&folder), (0..ROWS).collect::<Vec<_>>(), "{fault:?} at {at}");
        // Nothing was marked as published.
        let chain = Chain::load(&folder.store, ID).unwrap();
        assert_eq!(
            (chain.outbox().collect::<Vec<_>>().concat(), sorted_state(&chain)),
            (vec![0, 1, 2, 3, 4, 5], vec![3, 4, 5])
        );
    }
}

#[test]
fn a_replaced_worker_cannot_commit_even_after_its_number_was_freed() {
    for is_freed in [false, true] {
        let (folder, ..) = folder(Fault::Fails, usize::MAX);
        let [mut stalled, mut successor] = [(); 2].map(|()| Chain::load(&folder.store, ID).unwrap());
        commit(&mut successor, 0).unwrap();
        if is_freed {
            successor.seal().unwrap();
        }
        assert!(matches!(commit(&mut stalled, 0), Err(HistoryError::Replaced(_))));
        commit(&mut successor, 1).unwrap();
        assert_eq!(offsets_in_view(&folder), [0, 1]);
    }
}

/// Two workers that both think they own the chain take steps in a random order, each through a store that fails now
/// and then. A third party follows.
#[test]
fn two_workers_and_random_faults_lose_nothing_and_repeat_nothing() {
    use rand::{RngExt, SeedableRng};
    const ROWS: i64 = 12;
    for seed in 0..100 {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        let inner = Arc::new(InMemory::new());
        let folder = Folder::create(&Store::over("memory", inner.clone()), LogKind::Embedded, 1).unwrap();
        let mut workers = [None, None];
        let mut follower = Follower::new(&folder.store, ID);
        let mut notices = std::collections::BTreeMap::new();
        let mut committed = 0;
        while committed < ROWS {
            let fault =
                [Fault::Fails, Fault::SucceedsButReportsFailure, Fault::HappensTwice][random.random_range(0..3)];
            let store = Store::over(
                "faulty",
                Arc::new(Faulty {
                    inner: inner.clone(),
                    writes: Arc::default(),
                    at: random.random_range(0..25),
                    fault,
                }),
            );
            let worker = &mut workers[usize::from(random.random_bool(0.25))];
            let mut chain = worker.take().unwrap_or_else(|| Chain::load(&store, ID).unwrap());
            let offset = next_offset(&chain);
            let outcome = if random.random_bool(0.3) { chain.seal() } else { commit(&mut chain, offset) };
            assert!(
                matches!(
                    outcome,
                    Ok(()) | Err(HistoryError::Store(_) | HistoryError::Replaced(_) | HistoryError::Missing(_))
                ),
                "seed {seed}: {outcome:?}"
            );
            *worker = outcome.is_ok().then_some(chain);

            let truth = Chain::load(&folder.store, ID).unwrap();
            assert!(next_offset(&truth) >= committed, "seed {seed}");
            committed = next_offset(&truth);
            let newest: Vec<u8> = ((committed - 3).max(0)..committed).map(|offset| offset as u8).collect();
            notices.extend(
                follower
                    .catch_up()
                    .unwrap()
                    .into_iter()
                    .flat_map(|update| update.notices)
                    .map(|(key, notice)| (key, notice[0])),
            );
            assert_eq!(
                notices.values().copied().collect::<std::collections::BTreeSet<_>>(),
                newest.iter().copied().collect(),
                "seed {seed}"
            );
            assert_eq!(
                (offsets_in_view(&folder), sorted_state(&truth)),
                ((0..committed).collect(), newest),
                "seed {seed}"
            );
            assert!(
                offsets_in_parquet(&folder).into_iter().zip(0..).all(|(offset, expected)| offset == expected),
                "seed {seed}"
            );
        }
        Chain::load(&folder.store, ID).unwrap().seal().unwrap();
        assert_eq!(
            (offsets_in_parquet(&folder), folder.verify(ID).faults),
            ((0..ROWS).collect(), Vec::new()),
            "seed {seed}"
        );
    }
}

/// The first writer asks nothing of the store but its write, so only the successor's claim can stop it.
#[test]
fn the_record_that_took_a_chain_over_outlives_every_clean_up() {
    let (folder, ..) = folder(Fault::Fails, usize::MAX);
    let mut stalled = Chain::load(&folder.store, ID).unwrap();
    commit(&mut stalled, 0).unwrap();
    for offset in 1..4 {
        let mut successor = Chain::load(&folder.store, ID).unwrap();
        commit(&mut successor, offset).unwrap();
        successor.seal().unwrap();
    }
    assert!(matches!(commit(&mut stalled, 1), Err(HistoryError::Replaced(_))));
    assert_eq!(offsets_in_view(&folder), [0, 1, 2, 3]);
    // The later writers followed one that had let go, and leave nothing.
    assert_eq!(folder.store.list(&ID.folder("records")).unwrap(), [ID.path("records", 3)]);
}

#[test]
fn a_run_a_minute_makes_a_file_a_day_and_leaves_nothing_else_behind() {
    let (folder, ..) = folder(Fault::Fails, usize::MAX);
    let mut chain = Chain::load(&folder.store, ID).unwrap();
    for minute in 0..3 * 1_440 + 700 {
        let now = jiff::Timestamp::from_second(60 * minute).unwrap();
        commit_at(&mut chain, minute, now).unwrap();
        chain.mark_published();
        chain.maintain_with(now, std::time::Duration::from_hours(24)).unwrap();
        // In real time the merge would have finished before the next run.
        chain.conclude_merge().unwrap();
    }
    assert_eq!(folder.store.list(&format!("{}/{ID}_1970-01", Table::Rejected.folder())).unwrap().len(), 3);
    chain.seal().unwrap();
    // A snapshot, and the state.
    assert_eq!(folder.store.list("chains").unwrap().len(), 2);
}

#[test]
fn a_store_that_ignores_conditional_writes_is_refused() {
    let (folder, careless, _) = folder(Fault::IgnoresConditions, usize::MAX);
    folder.check_conditional_writes().unwrap();
    assert!(matches!(Folder { store: careless, ..folder }.check_conditional_writes(), Err(HistoryError::Refused(_))));
}

#[test]
fn a_damaged_missing_or_newer_record_is_named() {
    let (folder, ..) = folder(Fault::Fails, usize::MAX);
    let mut chain = Chain::load(&folder.store, ID).unwrap();
    for offset in 0..2 {
        commit(&mut chain, offset).unwrap();
    }
    let path = ID.path("records", 3);
    let sound = folder.store.get(&path).unwrap().to_vec();
    let complaint = || Chain::load(&folder.store, ID).err().unwrap().to_string();
    for (place, cause) in [(30, "is damaged: its checksum is wrong"), (4, "has format 3")] {
        let mut spoilt = sound.clone();
        spoilt[place] ^= 1;
        folder.store.put(&path, spoilt).unwrap();
        assert!(complaint().starts_with(&format!("{path} {cause}")), "{}", complaint());
    }
    let first = ID.path("records", 1);
    folder.store.delete(&first).unwrap();
    assert!(complaint().starts_with(&format!("{first} is missing")));
}

//! The service: two stages that follow the log, and how things stand in them.

mod clock;
mod continuity;
mod fleet_view;
mod health;
mod instrument_stage;
mod material_stage;
mod metrics;
mod partition;
mod relay;
mod stage;
mod status;
mod worker;

use std::fs::{File, TryLockError};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use assayline_history::{Folder, LogKind, Stage};
use assayline_schemas::method::Library;
use tokio::runtime::Runtime;

use self::clock::SystemClock;
pub use self::fleet_view::FleetView;
pub use self::health::{Health, SourceStatus};
use self::instrument_stage::InstrumentStage;
use self::material_stage::MaterialStage;
pub use self::metrics::render as render_metrics;
use self::stage::StageLogic;
pub use self::status::MaterialStatus;
use self::worker::{Context, Worker};
use crate::failure::{Failure, Result};
use crate::reading::ReadSettings;
use crate::storage::{LogSettings, Storage, retry};

const RETRY_AFTER: Duration = Duration::from_secs(1);

/// What the stages and the HTTP routes share.
pub struct Service {
    /// Set once the data folder and the log have answered.
    pub storage: OnceLock<Storage>,
    pub library: Library,
    /// How to read uploads.
    pub reading: ReadSettings,
    sources: Vec<Box<dyn Feed>>,
    pub health: Health,
    fleet_view: Mutex<Option<FleetView>>,
    is_stopping: AtomicBool,
    runtime: Runtime,
}

/// What fetches runs beside the stages.
pub trait Feed: Send + Sync {
    /// Until the service stops or, if `is_once`, until nothing is waiting.
    fn follow(&self, service: &Service, storage: &Storage, is_once: bool) -> Result<()>;
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Mode {
    Follow,
    /// Work off what is waiting, and give up on what is away for this long.
    Drain(Duration),
}

impl Service {
    /// From here on, Ctrl-C asks the service to stop.
    pub fn new(library: Library, reading: ReadSettings, sources: Vec<Box<dyn Feed>>) -> Result<Arc<Self>> {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let service = Arc::new(Self {
            storage: OnceLock::new(),
            library,
            reading,
            sources,
            health: Health::new()?,
            fleet_view: Mutex::default(),
            is_stopping: AtomicBool::new(false),
            runtime,
        });
        let (mut signals, own) = (service.runtime.block_on(async { Signals::new() })?, service.clone());
        service.runtime.spawn(async move {
            signals.next().await;
            tracing::info!("stopping: committing and sealing; a second Ctrl-C leaves that to the next start");
            own.stop();
            signals.next().await;
            std::process::exit(130);
        });
        let own = service.clone();
        service.runtime.spawn(async move {
            loop {
                tokio::time::sleep(RETRY_AFTER).await;
                own.health.watch_for_stalls();
            }
        });
        Ok(service)
    }

    /// For what runs beside the stages.
    pub fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    /// The data folder and the log, once they have answered.
    pub fn ready_storage(&self) -> Result<&Storage> {
        self.storage.get().ok_or_else(|| Failure::Transient(self.health.hindrance().unwrap_or_default()))
    }

    /// Looks at the whole fleet as it stands now.
    pub fn fleet_view<T>(&self, look: impl FnOnce(&mut FleetView) -> Result<T>) -> Result<T> {
        let folder = &self.ready_storage()?.folder;
        let mut kept = self.fleet_view.lock().unwrap_or_else(PoisonError::into_inner);
        // One that fails half way is not put back.
        let mut fleet_view = kept.take().unwrap_or_else(|| FleetView::new(folder));
        fleet_view.catch_up()?;
        look(kept.insert(fleet_view))
    }

    pub fn stop(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::Relaxed)
    }

    /// Runs both stages until asked to stop, or until one can't go on.
    pub fn follow(&self, data: &str, args: &LogSettings) -> Result<()> {
        let (storage, _lock) = loop {
            match self.open(data, args) {
                Err(Failure::Transient(_)) if self.is_stopping() => return Ok(()),
                Err(Failure::Transient(cause)) => self.health.complain(InstrumentStage::STAGE, cause),
                opened => break opened?,
            }
            std::thread::sleep(RETRY_AFTER);
        };
        std::thread::scope(|scope| {
            let feeds = self.sources.iter();
            let mut others: Vec<_> =
                feeds.map(|feed| scope.spawn(move || self.vital(|| feed.follow(self, storage, false)))).collect();
            others.push(scope.spawn(|| self.vital(|| self.work::<InstrumentStage>(storage, Mode::Follow))));
            let second = self.vital(|| self.work::<MaterialStage>(storage, Mode::Follow));
            let stopped = |_| Err(Failure::stopped());
            others.into_iter().map(|thread| thread.join().unwrap_or_else(stopped)).fold(second, Result::and)
        })
    }

    fn work<L: StageLogic>(&self, storage: &Storage, mode: Mode) -> Result<()> {
        let Self { library, health, is_stopping: stop, .. } = self;
        Worker::<L>::new(Context { storage, library, health, clock: &SystemClock, stop }, mode)?.run()
    }

    fn vital(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        /// However one part ends, the others must not go on without it.
        struct StopAll<'a>(&'a Service);
        impl Drop for StopAll<'_> {
            fn drop(&mut self) {
                self.0.stop();
            }
        }
        let _stop_all = StopAll(self);
        work()
    }

    /// What the sources hold now, then stage 1 to its end, then stage 2, each sealed.
    pub fn drain(&self, data: &str, args: &LogSettings) -> Result<()> {
        let (storage, _lock) = retry(args.timeout, |warning| tracing::warn!("{warning}"), || self.open(data, args))?;
        self.sources.iter().try_for_each(|source| source.follow(self, storage, true))?;
        self.work::<InstrumentStage>(storage, Mode::Drain(args.timeout))?;
        self.work::<MaterialStage>(storage, Mode::Drain(args.timeout))?;
        if self.is_stopping() { Err(Failure::failed("stopped before the end; run it again to finish")) } else { Ok(()) }
    }

    fn open(&self, data: &str, args: &LogSettings) -> Result<(&Storage, Option<File>)> {
        let storage = Storage::open(data, args)?;
        let lock = lock(&storage.folder)?;
        storage.folder.check_conditional_writes()?;
        if let Err(failure) = storage.check_topics().and_then(|()| storage.check_settings()) {
            // Every worker stops at such a fault, and the last may have been killed.
            if matches!(failure, Failure::Failed(_)) {
                for stage in [Stage::First, Stage::Second] {
                    storage.seal(stage, 0..storage.folder.manifest.partitions);
                }
            }
            return Err(failure);
        }
        self.library.versions().try_for_each(|method| storage.folder.keep_method(method))?;
        Ok((self.storage.get_or_init(|| storage), lock))
    }
}

/// The embedded log has no consumer groups, so it has one service at a time.
fn lock(folder: &Folder) -> Result<Option<File>> {
    let Some(root) = folder.store.local_root().filter(|_| folder.manifest.log == LogKind::Embedded) else {
        return Ok(None);
    };
    let path = root.join("serve.lock");
    let file = File::create(&path).map_err(|error| Failure::file(&path, error))?;
    // Whoever may write to the folder may serve it. Only the file's owner can see to that.
    #[cfg(unix)]
    if let Ok(of_folder) = root.metadata() {
        use std::os::unix::fs::PermissionsExt;
        let _ = file.set_permissions(std::fs::Permissions::from_mode(of_folder.permissions().mode() & 0o666));
    }
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Err(Failure::Failed(format!(
            "another `assayline serve` is using {}; stop it, or use Kafka to run several",
            folder.store.location
        ))),
        Err(TryLockError::Error(error)) => Err(Failure::file(&path, error)),
    }
}

/// Ctrl-C, and what a service manager sends.
struct Signals {
    #[cfg(unix)]
    streams: [tokio::signal::unix::Signal; 2],
}

impl Signals {
    #[cfg(unix)]
    fn new() -> std::io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Self { streams: [signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?] })
    }

    #[cfg(unix)]
    async fn next(&mut self) {
        let [interrupt, terminate] = &mut self.streams;
        tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
    }

    #[cfg(not(unix))]
    fn new() -> std::io::Result<Self> {
        Ok(Self {})
    }

    #[cfg(not(unix))]
    async fn next(&mut self) {
        let _ = tokio::signal::ctrl_c().await;
    }
}

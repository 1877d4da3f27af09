//! The service: two stages that follow the log, and their health.

mod clock;
mod continuity;
mod fleet_view;
mod health;
mod instrument_stage;
mod material_stage;
mod metrics;
pub mod migration;
mod partition;
pub mod recovery;
mod relay;
mod reload;
mod settings;
mod signals;
mod stage;
mod status;
mod stream_view;
mod worker;

use std::fs::File;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use assayline_history::Stage;
use assayline_study::streams::StreamStatus;
use tokio::runtime::Runtime;

use self::clock::SystemClock;
pub use self::fleet_view::FleetView;
pub use self::health::{Health, SourceStatus};
use self::instrument_stage::InstrumentStage;
use self::material_stage::MaterialStage;
pub use self::metrics::render as render_metrics;
use self::reload::Reloader;
pub use self::reload::{MethodInForce, ReadAgain, Reload, SettingsStatus, SourceInForce};
use self::settings::InForce;
pub use self::settings::{Effect, Settings, Written};
pub use self::signals::Hangups;
use self::signals::StopSignals;
use self::stage::StageLogic;
pub use self::status::MaterialStatus;
use self::stream_view::StreamView;
use self::worker::{Context, Worker};
use crate::failure::{Failure, Result};
use crate::storage::{LogSettings, Storage, retry};
use crate::{serve_lock, sources};

const RETRY_AFTER: Duration = Duration::from_secs(1);

/// What the stages and the HTTP routes share.
pub struct Service {
    /// Set once the data folder and the log have answered.
    pub storage: OnceLock<Storage>,
    in_force: InForce,
    reloader: Reloader,
    pub health: Health,
    fleet_view: Mutex<Option<FleetView>>,
    stream_view: Arc<StreamView>,
    is_stopping: AtomicBool,
    runtime: Runtime,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Mode {
    Follow,
    /// Work off what is waiting, and give up on a broker or store that is unavailable for this long.
    Drain(Duration),
}

impl Service {
    /// From here on, Ctrl-C asks the service to stop.
    pub fn new(settings: Settings, read_again: ReadAgain) -> Result<Arc<Self>> {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let service = Arc::new(Self {
            storage: OnceLock::new(),
            reloader: Reloader::new(&settings, read_again),
            in_force: InForce::new(settings),
            health: Health::new()?,
            fleet_view: Mutex::default(),
            stream_view: Arc::default(),
            is_stopping: AtomicBool::new(false),
            runtime,
        });
        let signals = service.runtime.block_on(async { StopSignals::new() })?;
        service.runtime.spawn(service.clone().stop_on_signal(signals));
        service.runtime.spawn(service.clone().watch_for_stalls());
        Ok(service)
    }

    async fn stop_on_signal(self: Arc<Self>, mut signals: StopSignals) {
        signals.next().await;
        tracing::info!("stopping: committing and sealing; a second Ctrl-C leaves that to the next start");
        self.stop();
        signals.next().await;
        std::process::exit(130);
    }

    async fn watch_for_stalls(self: Arc<Self>) {
        loop {
            tokio::time::sleep(RETRY_AFTER).await;
            self.health.watch_for_stalls();
        }
    }

    /// The runtime for tasks beside the stages, such as the HTTP server.
    pub fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    /// The methods and settings in force.
    pub fn settings(&self) -> Arc<Settings> {
        self.in_force.get()
    }

    /// `None` while `known` are in force.
    pub(crate) fn settings_newer_than(&self, known: &Arc<Settings>) -> Option<Arc<Settings>> {
        self.in_force.newer_than(known)
    }

    /// The data folder and the log, once they have answered.
    pub fn ready_storage(&self) -> Result<&Storage> {
        self.storage.get().ok_or_else(|| Failure::Transient(self.health.hindrance().unwrap_or_default()))
    }

    /// Looks at the whole fleet as it stands now.
    pub fn fleet_view<T>(&self, look: impl FnOnce(&mut FleetView) -> Result<T>) -> Result<T> {
        let folder = &self.ready_storage()?.folder;
        let mut cached = self.fleet_view.lock().unwrap_or_else(PoisonError::into_inner);
        // A view that fails to catch up may be half updated, so it is not put back.
        let mut fleet_view = cached.take().unwrap_or_else(|| FleetView::new(folder));
        fleet_view.catch_up()?;
        look(cached.insert(fleet_view))
    }

    /// The streams of the whole fleet as they stand now.
    pub fn streams(&self) -> Result<Arc<[StreamStatus]>> {
        self.stream_view.look(&self.ready_storage()?.folder)
    }

    pub fn stop(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::Relaxed)
    }

    /// Runs both stages until asked to stop, or until one can't go on.
    pub fn follow(&self, data: &str, settings: &LogSettings) -> Result<()> {
        let (storage, _lock) = loop {
            match self.open(data, settings) {
                Err(Failure::Transient(_)) if self.is_stopping() => return Ok(()),
                Err(Failure::Transient(cause)) => self.health.report_trouble(InstrumentStage::STAGE, cause),
                opened => break opened?,
            }
            std::thread::sleep(RETRY_AFTER);
        };
        std::thread::scope(|scope| {
            let threads = [
                scope.spawn(|| self.stop_all_after(|| sources::follow(self, storage))),
                scope.spawn(|| self.stop_all_after(|| self.worker::<InstrumentStage>(storage, Mode::Follow)?.run())),
            ];
            let mut outcome = self.stop_all_after(|| self.worker::<MaterialStage>(storage, Mode::Follow)?.run());
            for thread in threads {
                let thread_outcome = thread.join().unwrap_or_else(|_| Err(Failure::stopped()));
                outcome = outcome.and(thread_outcome);
            }
            outcome
        })
    }

    fn worker<'a, L: StageLogic>(&'a self, storage: &'a Storage, mode: Mode) -> Result<Worker<'a, L>> {
        let Self { in_force, health, is_stopping: stop, .. } = self;
        Worker::new(Context { storage, in_force, health, clock: &SystemClock, stop }, mode)
    }

    fn stop_all_after(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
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

    /// Fetches what the sources hold now, and then runs both stages to the ends of their topics and seals them.
    pub fn drain(&self, data: &str, settings: &LogSettings) -> Result<()> {
        let (storage, _lock) =
            retry(settings.timeout, |warning| tracing::warn!("{warning}"), || self.open(data, settings))?;
        sources::drain(self, storage)?;
        let mode = Mode::Drain(settings.timeout);
        let is_first_done = AtomicBool::new(false);
        std::thread::scope(|scope| {
            let first = scope.spawn(|| self.worker::<InstrumentStage>(storage, mode)?.run());
            let second = scope.spawn(|| self.worker::<MaterialStage>(storage, mode)?.behind(&is_first_done).run());
            let outcome = first.join().unwrap_or_else(|_| Err(Failure::stopped()));
            is_first_done.store(true, Ordering::Release);
            if outcome.is_err() {
                self.stop();
            }
            outcome.and(second.join().unwrap_or_else(|_| Err(Failure::stopped())))
        })?;
        if self.is_stopping() { Err(Failure::failed("stopped before the end; run it again to finish")) } else { Ok(()) }
    }

    fn open(&self, data: &str, settings: &LogSettings) -> Result<(&Storage, Option<File>)> {
        let storage = Storage::open(data, settings)?;
        let lock = serve_lock::hold(&storage.folder)?;
        storage.folder.check_conditional_writes()?;
        if let Err(failure) = storage.check_topics().and_then(|()| storage.check_settings()) {
            // Every worker stops at such a fault, and the last one may have been killed before it could seal.
            if matches!(failure, Failure::Failed(_)) {
                for stage in [Stage::First, Stage::Second] {
                    storage.seal(stage, 0..storage.folder.manifest.partitions);
                }
            }
            return Err(failure);
        }
        let _turn = self.reloader.take_turn();
        for method in self.settings().library.versions() {
            storage.folder.keep_method(method)?;
        }
        storage.folder.write_views()?;
        Ok((self.storage.get_or_init(|| storage), lock))
    }
}

//! The signals that stop the service, and the one that makes it reload.

/// Ctrl-C, and what a service manager sends for a stop.
pub(super) struct StopSignals {
    #[cfg(unix)]
    streams: [tokio::signal::unix::Signal; 2],
}

impl StopSignals {
    #[cfg(unix)]
    pub(super) fn new() -> std::io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Self { streams: [signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?] })
    }

    #[cfg(unix)]
    pub(super) async fn next(&mut self) {
        let [interrupt, terminate] = &mut self.streams;
        tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
    }

    #[cfg(not(unix))]
    pub(super) fn new() -> std::io::Result<Self> {
        Ok(Self {})
    }

    #[cfg(not(unix))]
    pub(super) async fn next(&mut self) {
        let _ = tokio::signal::ctrl_c().await;
    }
}

/// SIGHUP, which ends the process unless it is caught.
pub struct Hangups {
    #[cfg(unix)]
    runtime: tokio::runtime::Runtime,
    #[cfg(unix)]
    stream: tokio::signal::unix::Signal,
}

#[cfg(unix)]
impl Hangups {
    /// From here on, a SIGHUP waits for [`Self::answer_with`].
    pub fn catch() -> std::io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        let stream = runtime.block_on(async { signal(SignalKind::hangup()) })?;
        Ok(Self { runtime, stream })
    }

    /// Calls `answer` on a thread of its own. However many signals come during one call, one more call follows.
    pub fn answer_with(self, answer: impl Fn() + Send + 'static) {
        let Self { runtime, mut stream } = self;
        std::thread::spawn(move || {
            while runtime.block_on(stream.recv()).is_some() {
                answer();
            }
        });
    }
}

#[cfg(not(unix))]
impl Hangups {
    pub fn catch() -> std::io::Result<Self> {
        Ok(Self {})
    }

    pub fn answer_with(self, _: impl Fn() + Send + 'static) {}
}

//! Connections. They are counted and timed, so that idle ones can't use up the file descriptors that the stream needs.

use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

/// Further connections wait in the system's queue.
const MAX_CONNECTIONS: usize = 512;
/// This is also how long an idle connection is kept.
const HEADER_TIMEOUT: Duration = Duration::from_secs(20);

pub(super) async fn serve(listener: TcpListener, routes: axum::Router) {
    let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(permit) = permits.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        let routes = TowerToHyperService::new(routes.clone());
        tokio::spawn(async move {
            let mut http = http1::Builder::new();
            http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT);
            if let Err(error) = http.serve_connection(TokioIo::new(stream), routes).await {
                tracing::debug!("a connection ended: {error}");
            }
            drop(permit);
        });
    }
}

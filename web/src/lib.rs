//! HTTP: the API, the pages, and who may use them. One table of routes makes the router, the access rules and the
//! OpenAPI document. Start at that table, in `api.rs` and `pages.rs`; a route asks `engine` for data, and `reports` for
//! its form. The crate is internal to assayline.

pub mod access;
mod api;
mod dispatch;
mod exchange;
mod gate;
mod openapi;
mod pages;
mod route;
mod server;
mod session;

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::{Arc, Mutex, PoisonError};

use assayline_engine::failure::{Failure, Result};
use assayline_engine::methods::Decisions;
use assayline_engine::service::{Service, Settings};
use assayline_history::Decision;
use assayline_ingest::log::Publisher;
use assayline_schemas::method::Library;
use tokio::net::TcpListener;

use self::dispatch::Limits;
use self::gate::Gate;

#[derive(Debug, Clone)]
pub struct ListenSettings {
    /// `HOST:PORT`.
    pub listen: String,
    /// Serve beyond loopback though the data folder has no tokens.
    pub open: bool,
    /// The names by which the service is reached, beside localhost and its address.
    pub allow_host: Vec<String>,
}

/// What the routes share.
struct App {
    service: Arc<Service>,
    gate: Gate,
    limits: Limits,
    decided: Mutex<Arc<Decided>>,
    /// A Kafka producer is slow to start, so uploads take turns with them.
    publishers: Mutex<Vec<Box<dyn Publisher>>>,
}

/// The decisions read so far, and the methods of `settings` with the limits that those decisions adopt.
#[derive(Clone)]
struct Decided {
    decisions: Decisions,
    settings: Arc<Settings>,
    library: Library,
}

impl App {
    /// Reads any new decisions, then calls `read` with all of them and the methods in force.
    fn with_decisions<T>(&self, read: impl FnOnce(&[Decision], &Library) -> T) -> Result<T> {
        let snapshot = {
            let mut cached = self.decided.lock().unwrap_or_else(PoisonError::into_inner);
            let Decided { decisions, settings, library } = Arc::make_mut(&mut cached);
            let in_force = self.service.settings();
            if !Arc::ptr_eq(settings, &in_force) {
                *library = decisions.adopted_into(&in_force.library);
                *settings = in_force;
            }
            decisions.follow(&self.service.ready_storage()?.folder, library)?;
            cached.clone()
        };
        Ok(read(&snapshot.decisions.0, &snapshot.library))
    }
}

pub fn openapi_document() -> serde_json::Value {
    openapi::document(&api::routes())
}

/// Serves the folder at `data`, and returns the address that it got.
pub fn listen(service: &Arc<Service>, data: &str, settings: &ListenSettings) -> Result<SocketAddr> {
    let cannot_listen = |error| {
        Failure::Failed(format!("can't listen on {}: {error}; give --listen a free HOST:PORT", settings.listen))
    };
    let addresses: Vec<_> = settings.listen.to_socket_addrs().map_err(cannot_listen)?.collect();
    let gate = Gate::open(data, settings, &addresses)?;
    let listener = service.runtime().block_on(TcpListener::bind(&addresses[..])).map_err(cannot_listen)?;
    let bound = listener.local_addr()?;
    let in_force = service.settings();
    let decided = Decided { decisions: Decisions::default(), library: in_force.library.clone(), settings: in_force };
    let app = App {
        gate,
        limits: Limits::new(),
        decided: Mutex::new(Arc::new(decided)),
        publishers: Mutex::default(),
        service: service.clone(),
    };
    service.runtime().spawn(server::serve(listener, dispatch::router(Arc::new(app))));
    tracing::info!("listening on http://{bound}");
    Ok(bound)
}

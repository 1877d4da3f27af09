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

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};

use assayline_engine::failure::{Failure, Result};
use assayline_engine::methods::Decisions;
use assayline_engine::service::Service;
use assayline_history::Decision;
use assayline_ingest::log::Publisher;
use assayline_schemas::method::Library;
use assayline_schemas::zone::Zone;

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
    zone: Zone,
    /// With the limits that they adopt.
    decisions: Mutex<Arc<(Decisions, Library)>>,
    /// A Kafka producer is slow to start, so uploads take turns with them.
    publishers: Mutex<Vec<Box<dyn Publisher>>>,
}

impl App {
    /// The plant's decisions as they stand, and the methods in force.
    fn decided<T>(&self, look: impl FnOnce(&[Decision], &Library) -> T) -> Result<T> {
        let known = {
            let mut kept = self.decisions.lock().unwrap_or_else(PoisonError::into_inner);
            let (decisions, library) = Arc::make_mut(&mut kept);
            decisions.follow(&self.service.ready_storage()?.folder, library)?;
            kept.clone()
        };
        Ok(look(&known.0.0, &known.1))
    }
}

pub fn openapi_document() -> serde_json::Value {
    openapi::document(&api::routes())
}

/// Serves the folder at `data`, and returns the address that it got.
pub fn listen(service: &Arc<Service>, data: &str, args: &ListenSettings) -> Result<SocketAddr> {
    let refused =
        |error| Failure::Failed(format!("can't listen on {}: {error}; give --listen a free HOST:PORT", args.listen));
    let addresses: Vec<_> = std::net::ToSocketAddrs::to_socket_addrs(&args.listen).map_err(refused)?.collect();
    let gate = Gate::open(data, args, &addresses)?;
    let listener = service.runtime().block_on(tokio::net::TcpListener::bind(&addresses[..])).map_err(refused)?;
    let bound = listener.local_addr()?;
    let app = App {
        gate,
        limits: Limits::new(),
        zone: Zone::of(service.reading.options.timezone.as_ref()),
        decisions: Mutex::new(Arc::new((Decisions::default(), service.library.clone()))),
        publishers: Mutex::default(),
        service: service.clone(),
    };
    service.runtime().spawn(server::serve(listener, dispatch::router(Arc::new(app))));
    tracing::info!("listening on http://{bound}");
    Ok(bound)
}

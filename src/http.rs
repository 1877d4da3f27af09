//! HTTP: the API and the pages. One table of routes makes the router, the access rules and the OpenAPI document.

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

use assayline_history::Decision;
use assayline_ingest::log::Publisher;
use assayline_schemas::method::Library;

use self::dispatch::Limits;
use self::gate::Gate;
use crate::clock::Clock;
use crate::failure::{Failure, Result};
use crate::methods::Decisions;
use crate::service::Service;

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Serving HTTP")]
pub(crate) struct ListenArgs {
    /// Where to serve. Anywhere but on loopback needs tokens, or --open
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8470")]
    listen: String,
    /// Let anybody who can reach the address do anything, while the data folder has no tokens
    #[arg(long)]
    open: bool,
    /// A name by which the service is reached, beside localhost and its address; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    allow_host: Vec<String>,
}

/// What the routes share.
struct App {
    service: Arc<Service>,
    gate: Gate,
    limits: Limits,
    clock: Clock,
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
            decisions.follow(&self.service.ready_plant()?.folder, library)?;
            kept.clone()
        };
        Ok(look(&known.0.0, &known.1))
    }
}

pub(crate) fn openapi_document() -> serde_json::Value {
    openapi::document(&api::routes())
}

/// Serves the folder at `data`, and returns the address that it got.
pub(crate) fn listen(service: &Arc<Service>, data: &str, args: &ListenArgs) -> Result<SocketAddr> {
    let refused =
        |error| Failure::Failed(format!("can't listen on {}: {error}; give --listen a free HOST:PORT", args.listen));
    let addresses: Vec<_> = std::net::ToSocketAddrs::to_socket_addrs(&args.listen).map_err(refused)?.collect();
    let gate = Gate::open(data, args, &addresses)?;
    let listener = service.runtime().block_on(tokio::net::TcpListener::bind(&addresses[..])).map_err(refused)?;
    let bound = listener.local_addr()?;
    let app = App {
        gate,
        limits: Limits::new(),
        clock: Clock::of(service.reading.timezone.as_ref()),
        decisions: Mutex::new(Arc::new((Decisions::default(), service.library.clone()))),
        publishers: Mutex::default(),
        service: service.clone(),
    };
    service.runtime().spawn(server::serve(listener, dispatch::router(Arc::new(app))));
    tracing::info!("listening on http://{bound}");
    Ok(bound)
}

//! Who gets in: by the name that they used, the page that they came from, and their token.

use std::net::{IpAddr, SocketAddr};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use assayline_engine::failure::{Failure, Result};
use assayline_engine::kept::sha256;
use assayline_engine::storage::{open_store, retry};
use assayline_history::Store;
use axum::http::{HeaderMap, Method, StatusCode, header};
use jiff::Timestamp;

use super::ListenSettings;
use super::exchange::Problem;
use super::session::{self, Sessions};
use crate::access::{Holder, Role, Tokens};

/// A request is judged by tokens that were read from S3 no longer ago than this.
const MAX_TOKEN_AGE: Duration = Duration::from_secs(1);
/// S3 charges for each request, so with nobody asking they are read only this often.
const IDLE_TOKEN_POLL: Duration = Duration::from_secs(60);

pub(super) const COOKIE: &str = "assayline";

pub(super) struct Gate {
    store: Store,
    tokens: Arc<Mutex<Tokens>>,
    s3_reader: Option<TokenReader>,
    sessions: Sessions,
    /// The names that the service goes by, in lower case.
    host_names: Vec<String>,
    /// The service listens on every interface, so it is reached through addresses that it does not know.
    takes_any_address: bool,
}

fn header_text(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

/// The host in lower case, without its port and brackets.
fn host_name(host: &str) -> String {
    // The last colon of a bare IPv6 address does not start a port.
    let can_have_port = |name: &str| !name.contains(':') || name.ends_with(']');
    let name = match host.rsplit_once(':') {
        Some((name, port)) if port.parse::<u16>().is_ok() && can_have_port(name) => name,
        _ => host,
    };
    name.trim_matches(['[', ']']).trim_end_matches('.').to_lowercase()
}

fn is_cross_origin(headers: &HeaderMap) -> bool {
    let host = header_text(headers, header::HOST);
    let has_other_origin = header_text(headers, header::ORIGIN)
        .is_some_and(|origin| origin.split_once("://").map(|(_, authority)| authority) != host);
    let is_from_other_site =
        header_text(headers, "sec-fetch-site").is_some_and(|site| !["same-origin", "none"].contains(&site));
    has_other_origin || is_from_other_site
}

fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = header_text(headers, header::AUTHORIZATION)?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token)
}

/// The value of our cookie; the last one, if it is sent several times.
fn cookie_value(headers: &HeaderMap) -> Option<&str> {
    let lines = headers.get_all(header::COOKIE).iter().filter_map(|line| line.to_str().ok());
    let cookies = lines.flat_map(|line| line.split(';'));
    cookies.filter_map(|cookie| cookie.trim().strip_prefix(COOKIE)?.strip_prefix('=')).next_back()
}

/// Takes a sender, and drops it when the tokens are fresh.
type TokenReader = Sender<Sender<()>>;

/// Reads tokens on a thread of its own, so that a slow S3 does not hold up the metrics that report it.
fn read_tokens_in_background(store: Store, shared: Arc<Mutex<Tokens>>) -> TokenReader {
    let (reader, requests) = channel();
    std::thread::spawn(move || {
        let mut last_read = Instant::now();
        loop {
            let request = requests.recv_timeout(IDLE_TOKEN_POLL);
            if matches!(request, Err(RecvTimeoutError::Disconnected)) {
                return;
            }
            if last_read.elapsed() >= MAX_TOKEN_AGE {
                let mut tokens = shared.lock().unwrap_or_else(PoisonError::into_inner).clone();
                if tokens.refresh(&store).is_ok() {
                    *shared.lock().unwrap_or_else(PoisonError::into_inner) = tokens;
                }
                last_read = Instant::now();
            }
        }
    });
    reader
}

/// Waits only a moment. While S3 is away, the tokens that were last read stay in force.
fn refresh_from_s3(reader: &TokenReader) {
    let (waiting, is_fresh) = channel();
    if reader.send(waiting).is_ok() {
        let _ = is_fresh.recv_timeout(MAX_TOKEN_AGE);
    }
}

impl Gate {
    pub(super) fn open(data: &str, settings: &ListenSettings, addresses: &[SocketAddr]) -> Result<Self> {
        let store = retry(Duration::from_secs(30), |warning| tracing::warn!("{warning}"), || open_store(data))?;
        let tokens = retry(Duration::from_secs(30), |warning| tracing::warn!("{warning}"), || Tokens::read(&store))?;
        let is_public = addresses.iter().any(|address| !address.ip().is_loopback());
        match (tokens.are_required(), settings.open) {
            (false, false) if is_public => {
                return Err(Failure::Failed(format!(
                    "anybody who reaches {} could change results; make tokens with `assayline token create`, or say --open",
                    settings.listen
                )));
            }
            (true, true) => tracing::warn!("--open does nothing, since the data folder has tokens"),
            _ => {}
        }
        let host_names = settings
            .allow_host
            .iter()
            .chain([&settings.listen])
            .map(|name| host_name(name.trim()))
            .chain(["localhost".to_owned()]);
        let takes_any_address = addresses.iter().any(|address| address.ip().is_unspecified());
        let mut gate = Self {
            s3_reader: None,
            store,
            tokens: Arc::new(Mutex::new(tokens)),
            sessions: Sessions::default(),
            host_names: host_names.collect(),
            takes_any_address,
        };
        if gate.store.local_root().is_none() {
            gate.s3_reader = Some(read_tokens_in_background(gate.store.clone(), gate.tokens.clone()));
        }
        Ok(gate)
    }

    fn is_our_host(&self, host: &str) -> bool {
        let name = host_name(host);
        let is_our_address = name.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback() || self.takes_any_address);
        is_our_address || self.host_names.contains(&name)
    }

    /// A page elsewhere must not reach us through a browser: not under a name of its own, and not by posting.
    pub(super) fn check_source(&self, method: &Method, headers: &HeaderMap) -> Result<(), Problem> {
        if header_text(headers, header::HOST).is_some_and(|host| !self.is_our_host(host)) {
            let message = "the service does not go by this Host; name it with --allow-host";
            return Err(Problem::new(StatusCode::FORBIDDEN, message));
        }
        if !method.is_safe() && is_cross_origin(headers) {
            return Err(Problem::new(StatusCode::FORBIDDEN, "a page from another origin may not post here"));
        }
        Ok(())
    }

    /// The token's holder, and the cookie of a new session. `None` while there are no tokens.
    pub(super) fn sign_in(&self, token: &str) -> Result<Option<(Holder, String)>, Problem> {
        let Some(holder) = self.identify(Some(sha256(token.trim())))? else { return Ok(None) };
        Ok(Some((holder, session::begin(&self.store, token, Timestamp::now())?)))
    }

    /// Finds the holder by a token's hash. `None` while there are no tokens.
    fn identify(&self, hash: Option<String>) -> Result<Option<Holder>, Problem> {
        if let Some(reader) = &self.s3_reader {
            refresh_from_s3(reader);
        }
        let mut tokens = self.tokens.lock().unwrap_or_else(PoisonError::into_inner);
        if self.store.local_root().is_some() {
            tokens.refresh(&self.store)?;
        }
        if !tokens.are_required() {
            return Ok(None);
        }
        let unauthorized = |message| Problem::new(StatusCode::UNAUTHORIZED, message);
        let Some(hash) = hash else {
            return Err(unauthorized("a token is needed; send it as `Authorization: Bearer TOKEN`"));
        };
        match tokens.holder(&hash) {
            Some(holder) => Ok(Some(holder.clone())),
            None => Err(unauthorized("this token is not known, or was revoked; ask for a new one")),
        }
    }

    pub(super) fn admit(&self, headers: &HeaderMap, needed: Role) -> Result<Option<Holder>, Problem> {
        let bearer = bearer_token(headers);
        let cookie = cookie_value(headers);
        let hash = match (bearer, cookie) {
            (None, Some(cookie)) if session::is_session(cookie) => {
                self.sessions.token_of(&self.store, cookie, Timestamp::now())?
            }
            _ => bearer.or(cookie).map(|token| sha256(token.trim())),
        };
        match self.identify(hash)? {
            Some(Holder { role, .. }) if !role.includes(needed) => Err(Problem::new(
                StatusCode::FORBIDDEN,
                format!("this needs the role {}, and the token has {}; ask for another", needed.name(), role.name()),
            )),
            holder => Ok(holder),
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_host_is_known_without_its_port_brackets_and_case() {
        let hosts = ["Lab.Example.:8470", "[::1]:80", "[::1]", "127.0.0.1", "localhost:1@evil"];
        assert_eq!(hosts.map(super::host_name), ["lab.example", "::1", "::1", "127.0.0.1", "localhost:1@evil"]);
    }
}

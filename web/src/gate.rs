//! Who gets in: by the name that they used, the page that they came from, and their token.

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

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

pub(super) const COOKIE: &str = "assayline";

pub(super) struct Gate {
    store: Store,
    tokens: Arc<Mutex<Tokens>>,
    sessions: Sessions,
    /// In lower case.
    names: Vec<String>,
    /// It is reached through addresses that it does not know.
    takes_any_address: bool,
}

fn text(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

/// Without its port and brackets.
fn host_name(host: &str) -> String {
    let name = host
        .rsplit_once(':')
        .filter(|(name, port)| port.parse::<u16>().is_ok() && (!name.contains(':') || name.ends_with(']')));
    name.map_or(host, |(name, _)| name).trim_matches(['[', ']']).trim_end_matches('.').to_lowercase()
}

impl Gate {
    pub(super) fn open(data: &str, args: &ListenSettings, addresses: &[SocketAddr]) -> Result<Self> {
        let store = retry(Duration::from_secs(30), |warning| tracing::warn!("{warning}"), || open_store(data))?;
        let tokens = retry(Duration::from_secs(30), |warning| tracing::warn!("{warning}"), || Tokens::read(&store))?;
        let is_public = addresses.iter().any(|address| !address.ip().is_loopback());
        match (tokens.are_on(), args.open) {
            (false, false) if is_public => {
                return Err(Failure::Failed(format!(
                    "anybody who reaches {} could change results; make tokens with `assayline token create`, or say --open",
                    args.listen
                )));
            }
            (true, true) => tracing::warn!("--open does nothing, since the data folder has tokens"),
            _ => {}
        }
        let names = args
            .allow_host
            .iter()
            .chain([&args.listen])
            .map(|name| host_name(name.trim()))
            .chain(["localhost".to_owned()]);
        let takes_any_address = addresses.iter().any(|address| address.ip().is_unspecified());
        let gate = Self {
            store,
            tokens: Arc::new(Mutex::new(tokens)),
            sessions: Sessions::default(),
            names: names.collect(),
            takes_any_address,
        };
        if gate.store.local_root().is_none() {
            gate.follow_in_background();
        }
        Ok(gate)
    }

    /// So that a slow S3 does not hold up the metrics that tell of it. While it is away, the last tokens hold.
    fn follow_in_background(&self) {
        let (store, shared) = (self.store.clone(), Arc::downgrade(&self.tokens));
        std::thread::spawn(move || {
            while let Some(shared) = shared.upgrade() {
                let mut tokens = shared.lock().unwrap_or_else(PoisonError::into_inner).clone();
                if tokens.follow(&store).is_ok() {
                    *shared.lock().unwrap_or_else(PoisonError::into_inner) = tokens;
                }
                std::thread::sleep(Duration::from_secs(1));
            }
        });
    }

    /// A page elsewhere must not reach us through a browser: not under a name of its own, and not by posting.
    pub(super) fn check_source(&self, method: &Method, headers: &HeaderMap) -> Result<(), Problem> {
        let host = text(headers, header::HOST);
        let is_ours = |name: &String| {
            self.names.contains(name)
                || name.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback() || self.takes_any_address)
        };
        if host.map(host_name).is_some_and(|name| !is_ours(&name)) {
            let message = "the service does not go by this Host; name it with --allow-host";
            return Err(Problem::new(StatusCode::FORBIDDEN, message));
        }
        let is_foreign = text(headers, header::ORIGIN)
            .is_some_and(|origin| origin.split_once("://").map(|own| own.1) != host)
            || text(headers, "sec-fetch-site").is_some_and(|site| !["same-origin", "none"].contains(&site));
        if is_foreign && !method.is_safe() {
            return Err(Problem::new(StatusCode::FORBIDDEN, "a page from another origin may not post here"));
        }
        Ok(())
    }

    /// The token's holder, and the cookie of a new session. `None` while there are no tokens.
    pub(super) fn sign_in(&self, token: &str) -> Result<Option<(Holder, String)>, Problem> {
        let Some(holder) = self.identify(Some(sha256(token.trim())))? else { return Ok(None) };
        Ok(Some((holder, session::begin(&self.store, token, Timestamp::now())?)))
    }

    /// By a token's hash. `None` while there are no tokens.
    fn identify(&self, hash: Option<String>) -> Result<Option<Holder>, Problem> {
        let mut tokens = self.tokens.lock().unwrap_or_else(PoisonError::into_inner);
        if self.store.local_root().is_some() {
            tokens.follow(&self.store)?;
        }
        match hash.map(|hash| tokens.holder(&hash)) {
            _ if !tokens.are_on() => Ok(None),
            Some(Some(holder)) => Ok(Some(holder.clone())),
            Some(None) => Err(Problem::new(
                StatusCode::UNAUTHORIZED,
                "this token is not known, or was revoked; ask for a new one",
            )),
            None => Err(Problem::new(
                StatusCode::UNAUTHORIZED,
                "a token is needed; send it as `Authorization: Bearer TOKEN`",
            )),
        }
    }

    pub(super) fn admit(&self, headers: &HeaderMap, needed: Role) -> Result<Option<Holder>, Problem> {
        let bearer = text(headers, header::AUTHORIZATION).and_then(|own| own.split_once(' '));
        let bearer = bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, secret)| secret);
        let cookies =
            headers.get_all(header::COOKIE).iter().filter_map(|own| own.to_str().ok()).flat_map(|own| own.split(';'));
        let cookie = cookies.filter_map(|own| own.trim().strip_prefix(COOKIE)?.strip_prefix('=')).next_back();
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

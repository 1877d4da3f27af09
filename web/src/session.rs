//! A browser keeps a session in place of a token. It sends its cookies to every port of a host, so a cookie must not
//! be worth much.
//!
//! Sessions lie in the data folder, as hashes, so that any worker knows them.

use std::sync::{Mutex, PoisonError};

use assayline_engine::failure::Result;
use assayline_engine::kept::sha256;
use assayline_history::Store;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use foldhash::HashMap;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

pub(super) const LIFETIME: SignedDuration = SignedDuration::from_hours(12);
const PREFIX: &str = "session_";

#[derive(Clone, Serialize, Deserialize)]
struct Session {
    token_sha256: String,
    ends: Timestamp,
}

/// A cache of the sessions that have been looked up, by the path of their file.
#[derive(Default)]
pub(super) struct Sessions(Mutex<HashMap<String, Session>>);

fn file_path(cookie: &str) -> String {
    format!("sessions/{}.json", sha256(cookie))
}

pub(super) fn is_session(cookie: &str) -> bool {
    cookie.starts_with(PREFIX)
}

/// Returns the cookie's value.
pub(super) fn begin(store: &Store, token: &str, now: Timestamp) -> Result<String> {
    let cookie = format!("{PREFIX}{}", BASE64_URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>()));
    let session = Session { token_sha256: sha256(token.trim()), ends: now + LIFETIME };
    store.attach(&file_path(&cookie), serde_json::to_vec(&session)?)?;
    Ok(cookie)
}

impl Sessions {
    /// The hash of the token that began the session, while that lasts.
    pub(super) fn token_of(&self, store: &Store, cookie: &str, now: Timestamp) -> Result<Option<String>> {
        let file = file_path(cookie);
        let lock_cache = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if !lock_cache().contains_key(&file)
            && let Some(bytes) = store.attachment(&file)?
        {
            lock_cache().insert(file.clone(), serde_json::from_slice(&bytes)?);
        }
        let mut cache = lock_cache();
        cache.retain(|_, session| now < session.ends);
        Ok(cache.get(&file).map(|session| session.token_sha256.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_session_stands_for_its_token_for_twelve_hours() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path().to_str().unwrap()).unwrap();
        let cookie = begin(&store, "secret", Timestamp::UNIX_EPOCH).unwrap();
        let sessions = Sessions::default();
        let after = |cookie: &str, hours| {
            sessions.token_of(&store, cookie, Timestamp::UNIX_EPOCH + SignedDuration::from_hours(hours)).unwrap()
        };
        assert_eq!(after(&cookie, 11), Some(sha256("secret")));
        assert_eq!(after(&cookie, 12), None);
        assert_eq!(after("session_made-up", 0), None);
    }
}

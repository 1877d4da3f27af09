//! Who may use the service. Tokens are kept in the data folder, as hashes, in a register that is only added to.

use assayline_engine::failure::{Failure, Result};
use assayline_engine::kept::sha256;
use assayline_history::{Entry, Store};
use assayline_schemas::Text;
use assayline_schemas::alarm::Signature;
use assayline_schemas::run::MAX_LABEL_BYTES;
use assayline_schemas::wording::quoted;
use assayline_study::Choice;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Send,
    Read,
    Qa,
}

impl Choice for Role {
    const CHOICES: &[(&str, Self, &str)] = &[
        ("send", Self::Send, "Send runs, and nothing else"),
        ("read", Self::Read, "See everything, and change nothing"),
        ("qa", Self::Qa, "Also send, correct, decide about alarms, keep studies and reload"),
    ];
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Send => "send",
            Self::Read => "read",
            Self::Qa => "qa",
        }
    }

    pub(crate) fn includes(self, other: Self) -> bool {
        self == other || self == Self::Qa
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Holder {
    /// The name that the holder's changes are signed with.
    pub name: Text,
    pub role: Role,
    /// The only lab whose runs the holder may send.
    pub lab: Option<Text>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Event {
    Issued { holder: Holder, sha256: String, by: Signature },
    Revoked { name: Text, by: Signature },
}

impl Entry for Event {
    const REGISTER: &str = "tokens";
    const FORMAT: u32 = 1;
}

#[derive(Debug, Clone)]
pub struct Token {
    pub holder: Holder,
    sha256: String,
    pub issued: Signature,
    pub revoked: Option<Signature>,
}

#[derive(Debug, Clone, Default)]
pub struct Tokens {
    pub all: Vec<Token>,
    events_read: usize,
}

impl Tokens {
    pub fn read(store: &Store) -> Result<Self> {
        let mut tokens = Self::default();
        tokens.refresh(store)?;
        Ok(tokens)
    }

    /// Applies the events that were added to the register since the last call.
    pub(crate) fn refresh(&mut self, store: &Store) -> Result<()> {
        for event in store.entries_after(self.events_read)? {
            self.events_read += 1;
            match event {
                Event::Issued { holder, sha256, by } => {
                    self.all.push(Token { holder, sha256, issued: by, revoked: None });
                }
                Event::Revoked { name, by } => {
                    for token in &mut self.all {
                        if token.holder.name == name && token.revoked.is_none() {
                            token.revoked = Some(by.clone());
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// Revoking the last token does not open the service again.
    pub(crate) fn are_required(&self) -> bool {
        !self.all.is_empty()
    }

    fn in_force(&self) -> impl Iterator<Item = &Token> {
        self.all.iter().filter(|token| token.revoked.is_none())
    }

    /// The holder of the token with this SHA-256. Every token is compared in constant time, so that the time taken
    /// does not tell which token matched, or how nearly.
    pub(crate) fn holder(&self, hash: &str) -> Option<&Holder> {
        let has_hash = |token: &Token| bool::from(token.sha256.as_bytes().ct_eq(hash.as_bytes()));
        let mut holder = None;
        for token in self.in_force() {
            if has_hash(token) {
                holder = Some(&token.holder);
            }
        }
        holder
    }

    /// Returns the secret, which is kept nowhere. It is 256 random bits, so its hash needs no salt and no stretching.
    pub fn issue(&self, store: &Store, holder: Holder, by: Signature) -> Result<String> {
        if holder.name.trim().is_empty() || holder.name.len() > MAX_LABEL_BYTES {
            return Err(Failure::Usage(format!("name the person or the program, in 1 to {MAX_LABEL_BYTES} bytes")));
        }
        if holder.lab.is_some() && holder.role != Role::Send {
            return Err(Failure::usage(
                "only a token that sends can be bound to a lab; give --role send, or leave out --lab",
            ));
        }
        if self.in_force().any(|token| token.holder.name == holder.name) {
            return Err(Failure::Conflict(format!(
                "{} has a token; revoke it first, or take another name",
                quoted(&holder.name)
            )));
        }
        let secret = format!("asl_{}", BASE64_URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>()));
        store.enter(&Event::Issued { holder, sha256: sha256(&secret), by })?;
        Ok(secret)
    }

    pub fn revoke(&self, store: &Store, name: Text, by: Signature) -> Result<()> {
        if !self.in_force().any(|token| token.holder.name == name) {
            return Err(Failure::Missing(format!(
                "{} has no token; `assayline token list` shows who has",
                quoted(&name)
            )));
        }
        store.enter(&Event::Revoked { name, by })?;
        Ok(())
    }
}

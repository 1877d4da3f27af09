//! Studies that somebody has kept. Their files stay as they are, so no later run, correction or release changes them.

use assayline_history::{Entry, Error, Store};
use assayline_schemas::alarm::Signature;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::Pairs;
use crate::failure::Result;

pub const FORMATS: [&str; 3] = ["html", "xlsx", "json"];

#[derive(Serialize, Deserialize, schemars::JsonSchema)]
pub struct Kept {
    /// The SHA-256 of its report.
    pub id: String,
    /// `why` is its title.
    #[serde(flatten)]
    pub by: Signature,
    pub parameters: Pairs,
    pub conclusion: Vec<String>,
}

impl Entry for Kept {
    const REGISTER: &str = "studies";
    const FORMAT: u32 = 1;
}

impl Kept {
    /// `files` are the study in each of the [`FORMATS`].
    pub fn keep(
        store: &Store,
        files: [Vec<u8>; 3],
        parameters: Pairs,
        conclusion: Vec<String>,
        by: Signature,
    ) -> Result<Self> {
        let id = sha256(&files[0]);
        for (format, file) in FORMATS.into_iter().zip(files) {
            store.attach(&format!("{id}.{format}"), file)?;
        }
        let kept = Self { id, by, parameters, conclusion };
        store.enter(&kept)?;
        Ok(kept)
    }
}

pub fn sha256(bytes: impl AsRef<[u8]>) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Checks that each kept study's report is still there, and unchanged.
pub fn check_kept(store: &Store) -> Result<()> {
    for Kept { id, .. } in store.entries_after(0)? {
        let name = format!("{id}.html");
        if store.attachment(&name)?.map(sha256) != Some(id) {
            let path = format!("attachments/{name}");
            return Err(Error::Damaged { path, cause: "it is gone or changed".to_owned() }.into());
        }
    }
    Ok(())
}

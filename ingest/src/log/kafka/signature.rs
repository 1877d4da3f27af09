//! Anybody who may write to a topic can set any header. So the name of a run's sender counts only with a signature.

/// Known to the workers of one data folder.
#[derive(Clone, Copy)]
pub(super) struct SenderKey(pub(super) [u8; 32]);

impl SenderKey {
    /// Covers the run too, so that a signature can't be moved to another.
    pub(super) fn sign(&self, sender: &str, payload: &[u8]) -> blake3::Hash {
        let mut hasher = blake3::Hasher::new_keyed(&self.0);
        hasher.update(&(sender.len() as u64).to_le_bytes()).update(sender.as_bytes()).update(payload).finalize()
    }

    pub(super) fn has_signed(&self, sender: &str, payload: &[u8], signature: &[u8]) -> bool {
        blake3::Hash::from_hex(signature).is_ok_and(|signature| signature == self.sign(sender, payload))
    }
}

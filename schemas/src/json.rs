//! Writes JSON objects as `serde_json` does, without the cost of checking each fixed key for what needs an escape.

use serde::Serialize;

/// For each byte, whether a JSON string may hold it without an escape (RFC 8259, 7).
pub(crate) static STANDS_FOR_ITSELF: [bool; 256] = {
    let mut table = [true; 256];
    let mut control = 0;
    while control < 0x20 {
        table[control] = false;
        control += 1;
    }
    table[b'"' as usize] = false;
    table[b'\\' as usize] = false;
    table
};

/// An object that is being written. Its keys must need no escapes.
pub(crate) struct Object<'a> {
    out: &'a mut Vec<u8>,
    /// What goes before the next key.
    separator: u8,
}

impl<'a> Object<'a> {
    pub(crate) fn new(out: &'a mut Vec<u8>) -> Self {
        Self { out, separator: b'{' }
    }

    /// Writes a key, and returns the buffer for its value. It is inlined so that the key's length is a constant.
    #[inline(always)]
    pub(crate) fn key(&mut self, key: &'static str) -> &mut Vec<u8> {
        self.out.extend_from_slice(&[self.separator, b'"']);
        self.out.extend_from_slice(key.as_bytes());
        self.out.extend_from_slice(b"\":");
        self.separator = b',';
        self.out
    }

    #[inline(always)]
    pub(crate) fn field(&mut self, key: &'static str, value: &impl Serialize) -> serde_json::Result<()> {
        serde_json::to_writer(self.key(key), value)
    }

    #[inline(always)]
    pub(crate) fn text(&mut self, key: &'static str, text: &str) -> serde_json::Result<()> {
        write_text(self.key(key), text)
    }

    #[inline(always)]
    pub(crate) fn unless_none(&mut self, key: &'static str, value: &Option<impl Serialize>) -> serde_json::Result<()> {
        if let Some(value) = value { self.field(key, value) } else { Ok(()) }
    }

    pub(crate) fn unless_empty(&mut self, key: &'static str, items: &[impl Serialize]) -> serde_json::Result<()> {
        if items.is_empty() { Ok(()) } else { self.field(key, &items) }
    }

    /// Ends an object that has at least one field.
    pub(crate) fn end(self) -> serde_json::Result<()> {
        self.out.push(b'}');
        Ok(())
    }
}

fn write_text(out: &mut Vec<u8>, text: &str) -> serde_json::Result<()> {
    if !text.bytes().all(|byte| STANDS_FOR_ITSELF[usize::from(byte)]) {
        return serde_json::to_writer(out, text);
    }
    out.push(b'"');
    out.extend_from_slice(text.as_bytes());
    out.push(b'"');
    Ok(())
}

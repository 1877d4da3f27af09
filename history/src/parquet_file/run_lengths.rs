//! Small integers in the encoding that Parquet's Encodings.md calls "Run Length Encoding / Bit-Packing Hybrid".

/// Below this mean length of a run, the values are listed one by one, which readers decode faster.
const MIN_MEAN_RUN: usize = 4;
/// Values are listed in groups of this many.
const GROUP: usize = 8;

/// Each value, with how often it comes in a row.
#[derive(Default)]
pub(super) struct RunLengths(Vec<(u32, u32)>);

impl RunLengths {
    pub(super) fn clear(&mut self) {
        self.0.clear();
    }

    #[inline]
    pub(super) fn push(&mut self, value: u32, times: u32) {
        match self.0.last_mut() {
            Some((last, length)) if *last == value => *length += times,
            _ => self.0.push((value, times)),
        }
    }

    pub(super) fn count_where(&self, is_counted: impl Fn(u32) -> bool) -> u32 {
        self.0.iter().filter(|(value, _)| is_counted(*value)).map(|(_, length)| length).sum()
    }

    /// Writes definition levels, which are 0 or 1, after their size in bytes.
    pub(super) fn write_levels(&self, page: &mut Vec<u8>) {
        let start = page.len();
        page.extend([0; 4]);
        self.write_runs::<1>(page);
        let size = (page.len() - start - 4) as u32;
        page[start..start + 4].copy_from_slice(&size.to_le_bytes());
    }

    /// Writes indices into a dictionary of so many entries, after their width in bits. That is always whole bytes,
    /// which need no packing and which zstd compresses well.
    pub(super) fn write_indices(&self, entries: u32, page: &mut Vec<u8>) {
        match entries {
            0..=0x100 => self.write_indices_of::<1>(page),
            0x101..=0x1_0000 => self.write_indices_of::<2>(page),
            _ => self.write_indices_of::<3>(page),
        }
    }

    fn write_indices_of<const BYTES: usize>(&self, page: &mut Vec<u8>) {
        page.push(8 * BYTES as u8);
        let count = self.count_where(|_| true) as usize;
        if count >= MIN_MEAN_RUN * self.0.len() {
            return self.write_runs::<BYTES>(page);
        }
        let groups = count.div_ceil(GROUP);
        write_varint(2 * groups as u64 + 1, page);
        let end = page.len() + groups * GROUP * BYTES;
        for (value, length) in &self.0 {
            for _ in 0..*length {
                page.extend_from_slice(&value.to_le_bytes()[..BYTES]);
            }
        }
        page.resize(end, 0);
    }

    fn write_runs<const BYTES: usize>(&self, page: &mut Vec<u8>) {
        for (value, length) in &self.0 {
            write_varint(2 * u64::from(*length), page);
            page.extend_from_slice(&value.to_le_bytes()[..BYTES]);
        }
    }
}

/// ULEB-128.
fn write_varint(mut number: u64, page: &mut Vec<u8>) {
    while number >= 0x80 {
        page.push(number as u8 | 0x80);
        number >>= 7;
    }
    page.push(number as u8);
}

//! Finds the encoding of text that has no byte-order mark.

use std::collections::BTreeSet;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{BIG5, EUC_JP, EUC_KR, Encoding, GB18030, GBK, SHIFT_JIS, UTF_8, WINDOWS_1251, WINDOWS_1252};

use super::{Fault, Input, Options};

/// This much text with non-ASCII letters in it is enough to guess from.
const SAMPLE_BYTES: usize = 256 << 10;

/// The encoding that `--encoding` names, which may be a Windows code page.
pub(super) fn named(options: &Options) -> Result<Option<&'static Encoding>, String> {
    let Some(label) = &options.encoding else { return Ok(None) };
    let encoding = match label.to_lowercase().as_str() {
        "cp932" | "shift-jis" => Some(SHIFT_JIS),
        "cp936" => Some(GB18030),
        "cp949" => Some(EUC_KR),
        "cp950" => Some(BIG5),
        label => Encoding::for_label(label.as_bytes()),
    };
    let unknown =
        || format!("--encoding {label} is not known; try utf-8, gb18030, big5, shift_jis, euc-kr or windows-1251");
    encoding.map(Some).ok_or_else(unknown)
}

/// UTF-8 unless the whole file says otherwise. Also says whether that is a guess.
pub(super) fn guess(input: &Input) -> Result<(&'static Encoding, bool), Fault> {
    // A piece may end inside a character, so what follows its last ASCII byte is carried over to the next.
    let mut carried = Vec::new();
    let mut sample = Vec::new();
    let mut valid = 0usize;
    let mut broken = 0usize;
    input.for_each_piece(|piece| {
        if carried.is_empty() && piece.is_ascii() {
            return;
        }
        carried.extend_from_slice(piece);
        let whole = carried.iter().rposition(u8::is_ascii).map_or(carried.len(), |last| last + 1);
        for chunk in carried[..whole].utf8_chunks() {
            valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
            broken += usize::from(!chunk.invalid().is_empty());
        }
        if sample.len() < SAMPLE_BYTES {
            sample.extend_from_slice(&carried[..whole]);
        }
        carried.drain(..whole);
    })?;
    broken += usize::from(std::str::from_utf8(&carried).is_err());
    sample.extend(carried);
    // A few bad bytes in much good UTF-8 are damage, not another encoding.
    if broken * 10 <= valid {
        return Ok((UTF_8, broken > 0));
    }
    Ok((guess_legacy(&sample), true))
}

/// Guesses the encoding of bytes that are not UTF-8.
pub(super) fn guess_legacy(sample: &[u8]) -> &'static Encoding {
    if !sample.windows(2).any(|pair| !pair[0].is_ascii() && !pair[1].is_ascii()) {
        return WINDOWS_1252;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(sample, true);
    let detected = detector.guess(None, Utf8Detection::Deny);
    if detected == WINDOWS_1251 || detected == WINDOWS_1252 {
        return detected;
    }
    // A few words are too little for the detector. But in the right encoding, most letters are common ones of its script.
    let share_of = |encoding, is_common: fn(u8, u8) -> bool| common_share(sample, encoding, is_common);
    let (hangul, letters) = share_of(EUC_KR, |lead, trail| (0xb0..=0xc8).contains(&lead) && trail >= 0xa1);
    let min_letters = if detected == EUC_KR { 4 } else { 10 };
    if hangul == 1.0 && letters >= min_letters {
        return EUC_KR;
    }
    let (simplified, _) = share_of(GB18030, |lead, trail| {
        ((0xb0..=0xd7).contains(&lead) || (0xa1..=0xa3).contains(&lead)) && trail >= 0xa1
    });
    let (traditional, _) = share_of(BIG5, |lead, _| (0xa1..=0xc6).contains(&lead));
    let (japanese, _) = share_of(SHIFT_JIS, |lead, _| (0x81..=0x83).contains(&lead) || (0x88..=0x98).contains(&lead));
    let is_gb18030 = GB18030.decode_without_bom_handling_and_without_replacement(sample).is_some();
    if simplified < 0.8 && japanese > 0.9 {
        SHIFT_JIS
    } else if simplified < 0.8 && traditional > 0.9 {
        BIG5
    } else if simplified < 0.8 && [SHIFT_JIS, BIG5, EUC_KR, EUC_JP].contains(&detected) && letters_in(sample) >= 40 {
        detected
    } else if detected == GBK || is_gb18030 {
        GB18030
    } else {
        WINDOWS_1251
    }
}

fn letters_in(sample: &[u8]) -> usize {
    sample.iter().filter(|byte| !byte.is_ascii()).count() / 2
}

/// The share of the different two-byte letters that are common ones, and their number. 0 if the text does not decode.
fn common_share(sample: &[u8], encoding: &'static Encoding, is_common: fn(u8, u8) -> bool) -> (f64, usize) {
    if encoding.decode_without_bom_handling_and_without_replacement(sample).is_none() {
        return (0.0, 0);
    }
    let mut letters = BTreeSet::new();
    let mut bytes = sample.iter().copied();
    while let Some(lead) = bytes.find(|byte| !byte.is_ascii()) {
        letters.insert((lead, bytes.next().unwrap_or(0)));
    }
    let common = letters.iter().filter(|(lead, trail)| is_common(*lead, *trail)).count();
    (common as f64 / letters.len().max(1) as f64, letters.len())
}

//! Any text as a register map, and after a zero byte any bytes as its registers.
#![no_main]

use assayline_ingest::modbus::RegisterMap;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let end_of_text = bytes.iter().position(|byte| *byte == 0).unwrap_or(bytes.len());
    let (text, contents) = bytes.split_at(end_of_text);
    let Ok(map) = RegisterMap::parse(&String::from_utf8_lossy(text)) else { return };
    let contents = contents.as_chunks::<4>().0.iter().map(|content| u32::from_be_bytes(*content));
    let registers = map.registers().into_iter().zip(contents).collect();
    let _ = map.analysis(&registers, None, jiff::Timestamp::UNIX_EPOCH);
});

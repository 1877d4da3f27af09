//! Any bytes as a user's file. Formats are told by content, so the seeds pick the parser.
#![no_main]

use std::ops::ControlFlow;

use assayline_ingest::read::{self, Input, Options};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let options = Options { is_lenient: true, timezone: Some(jiff::tz::TimeZone::UTC), ..Options::default() };
    // After a form feed come the bytes of the table beside a ChemStation CSV report.
    let form_feed = if bytes.starts_with(b"\"Sample") { bytes.iter().position(|byte| *byte == 0x0c) } else { None };
    let (file, neighbour) = match form_feed {
        Some(position) => (&bytes[..position], &bytes[position + 1..]),
        None => (bytes, &[][..]),
    };
    let input = Input::from_bytes("file", file).with_neighbour("REPORT01.CSV", neighbour);
    let _ = read::runs(&input, &options, &mut |_| ControlFlow::Continue(()));
    let _ = read::lab_results(&input, &options, &mut |_| ControlFlow::Continue(()));
});

//! A short cut for reading a run in plain JSON, which takes half the time that serde does.
//!
//! The `Deserialize` of [`Run`] says what a run is. This reader gives up at anything unusual, such as an escape, a
//! `null`, a padded label, an unknown field or a fault, and leaves the whole text to serde.

use serde::de::DeserializeOwned;

use super::{Conditions, Kind, Peak, Run, Uncertainties};
use crate::decimal::POWERS_OF_TEN;
use crate::json::STANDS_FOR_ITSELF;
use crate::{SCHEMA_VERSION, Text, time};

/// A whole number of so many digits is exact in an `f64`.
const MAX_EXACT_DIGITS: usize = 15;

/// The run that serde would read, or `None` if only serde can tell.
pub(super) fn read(text: &str) -> Option<Run> {
    let mut reader = Reader { text, place: 0 };
    let run = reader.run()?;
    reader.peek().is_none().then_some(run)
}

/// Gives up on a field that comes twice.
fn set_once<T>(field: &mut Option<T>, value: T) -> Option<()> {
    if field.is_some() {
        return None;
    }
    *field = Some(value);
    Some(())
}

struct Reader<'a> {
    text: &'a str,
    place: usize,
}

impl<'a> Reader<'a> {
    fn run(&mut self) -> Option<Run> {
        let mut run = Run::default();
        let [mut id, mut lab, mut instrument, mut method] = [const { None }; 4];
        let (mut schema, mut time, mut kind) = (None, None, None);
        let (mut peaks, mut values, mut standard, mut uncertainty) = (None, None, None, None);
        self.object(|reader, key| match key {
            "schema" => set_once(&mut schema, reader.by_serde()?),
            "id" => set_once(&mut id, reader.label()?),
            "time" => set_once(&mut time, time::parse(reader.string()?).ok()?),
            "lab" => set_once(&mut lab, reader.label()?),
            "instrument" => set_once(&mut instrument, reader.label()?),
            "method" => set_once(&mut method, reader.label()?),
            "kind" => set_once(&mut kind, reader.kind()?),
            "sample" => set_once(&mut run.sample, reader.label()?),
            "material" => set_once(&mut run.material, reader.label()?),
            "study" => set_once(&mut run.study, reader.label()?),
            "stream" => set_once(&mut run.stream, reader.label()?),
            "operator" => set_once(&mut run.operator, reader.label()?),
            "unit" => set_once(&mut run.unit, reader.label()?),
            "raw_total" => set_once(&mut run.raw_total, reader.number()?),
            "peaks" => set_once(&mut peaks, reader.peaks()?),
            "values" => set_once(&mut values, reader.by_serde()?),
            "standard" => set_once(&mut standard, reader.by_serde()?),
            "uncertainty" => set_once(&mut uncertainty, reader.uncertainty()?),
            "conditions" => set_once(&mut run.conditions, reader.conditions()?),
            "cylinder" => {
                let earlier = run.extra.insert(key.to_owned(), reader.string()?.into());
                earlier.is_none().then_some(())
            }
            _ => None,
        })?;
        Some(Run {
            schema: schema.unwrap_or(SCHEMA_VERSION),
            id: id.unwrap_or_default(),
            time: time?,
            lab: lab?,
            instrument: instrument?,
            method: method?,
            kind: kind.unwrap_or_default(),
            peaks: peaks.unwrap_or_default(),
            values: values.unwrap_or_default(),
            standard: standard.unwrap_or_default(),
            uncertainty: uncertainty.unwrap_or_default(),
            ..run
        })
    }

    fn kind(&mut self) -> Option<Kind> {
        let name = self.string()?;
        Kind::ALL.iter().copied().find(|kind| kind.as_str() == name)
    }

    fn conditions(&mut self) -> Option<Box<Conditions>> {
        // An unknown field may be nested, and its depth counts from the top of the run.
        self.by_serde::<Box<Conditions>>().filter(|conditions| conditions.extra.is_empty())
    }

    fn uncertainty(&mut self) -> Option<Uncertainties> {
        let entries: serde_json::Map<_, _> = self.by_serde()?;
        // Any other entry may be nested, and its depth counts from the top of the run.
        let is_flat = entries.values().all(serde_json::Value::is_number);
        is_flat.then(|| Uncertainties(Some(Box::new(entries.into()))))
    }

    fn peaks(&mut self) -> Option<Vec<Peak>> {
        let mut peaks = Vec::with_capacity(12);
        self.expect(b'[')?;
        loop {
            peaks.push(Peak::default());
            let peak = peaks.last_mut()?;
            self.object(|reader, key| match key {
                "component" => set_once(&mut peak.component, reader.label()?),
                "channel" => set_once(&mut peak.channel, reader.label()?),
                "rt" => set_once(&mut peak.rt, reader.number()?),
                "area" => set_once(&mut peak.area, reader.number()?),
                "height" => set_once(&mut peak.height, reader.number()?),
                "width" => set_once(&mut peak.width, reader.number()?),
                "attenuation" => set_once(&mut peak.attenuation, reader.number()?),
                "valley" => set_once(&mut peak.valley, reader.number()?),
                _ => None,
            })?;
            if self.expect(b',').is_none() {
                self.expect(b']')?;
                return Some(peaks);
            }
        }
    }

    /// Reads an object with at least one field. `field` gets each key, and reads its value.
    fn object(&mut self, mut field: impl FnMut(&mut Self, &'a str) -> Option<()>) -> Option<()> {
        self.expect(b'{')?;
        loop {
            let key = self.string()?;
            self.expect(b':')?;
            field(self, key)?;
            if self.expect(b',').is_none() {
                return self.expect(b'}');
            }
        }
    }

    fn by_serde<T: DeserializeOwned>(&mut self) -> Option<T> {
        let mut values = serde_json::Deserializer::from_str(self.text.get(self.place..)?).into_iter();
        let value = values.next()?.ok()?;
        self.place += values.byte_offset();
        Some(value)
    }

    /// A text that is not empty, and has no space at either end.
    #[inline(always)]
    fn label(&mut self) -> Option<Text> {
        let text = self.string()?;
        let is_bare = !text.chars().next()?.is_whitespace() && !text.chars().next_back()?.is_whitespace();
        is_bare.then(|| Text::new(text))
    }

    /// A string without escapes.
    #[inline(always)]
    fn string(&mut self) -> Option<&'a str> {
        self.expect(b'"')?;
        let rest = self.text.get(self.place..)?;
        let end = rest.bytes().position(|byte| !STANDS_FOR_ITSELF[usize::from(byte)])?;
        self.place += end + 1;
        if rest.as_bytes()[end] == b'"' { rest.get(..end) } else { None }
    }

    /// A short decimal is the quotient of two exact numbers, so one division rounds it correctly (Clinger, 1990).
    fn number(&mut self) -> Option<f64> {
        let first = self.peek()?;
        let start = self.place;
        let mut digits = 0;
        let whole = self.digits(&mut digits);
        let has_point = self.byte() == Some(b'.');
        self.place += usize::from(has_point);
        let decimals = self.digits(&mut digits);
        let is_well_formed = (whole == 1 || (whole > 1 && first != b'0')) && has_point == (decimals > 0);
        if is_well_formed && whole + decimals <= MAX_EXACT_DIGITS && !matches!(self.byte(), Some(b'e' | b'E')) {
            return Some(digits as f64 / POWERS_OF_TEN[decimals]);
        }
        self.place = start;
        self.by_serde()
    }

    /// Appends the digits that follow to `number`, and returns how many they are.
    fn digits(&mut self, number: &mut i64) -> usize {
        let start = self.place;
        while let Some(digit @ b'0'..=b'9') = self.byte() {
            *number = number.wrapping_mul(10).wrapping_add(i64::from(digit - b'0'));
            self.place += 1;
        }
        self.place - start
    }

    fn expect(&mut self, byte: u8) -> Option<()> {
        if self.byte() != Some(byte) && self.peek() != Some(byte) {
            return None;
        }
        self.place += 1;
        Some(())
    }

    /// The next byte that is no white space.
    fn peek(&mut self) -> Option<u8> {
        while matches!(self.byte()?, b' ' | b'\t' | b'\n' | b'\r') {
            self.place += 1;
        }
        self.byte()
    }

    fn byte(&self) -> Option<u8> {
        self.text.as_bytes().get(self.place).copied()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const RUN: &str = r#"{"schema":1,"id":"7","time":"2026-03-02T08:00:00+08:00","lab":"北","instrument":"b","method":"m",
        "kind":"control", "sample":"S","material":"M","study":"T","stream":"1","operator":"O","unit":"%","raw_total":99.50,
        "peaks":[{"component":"methane","channel":"A","rt":0.5,"area":78282.702},
            {"height":10,"width":1e-2,"attenuation":2,"valley":-0.0}],
        "values":{"x":"<0.1"},"standard":{"y":0.50},"uncertainty":{"x":0.01},"conditions":{"dilution":2}}"#;

    /// Whether the short cut took the text. `Debug` tells 0.0 from −0.0.
    fn is_read_as_by_serde(text: &str) -> bool {
        let Some(run) = read(text) else { return false };
        let by_serde = serde_json::from_str::<Run>(text).unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!(format!("{run:?}"), format!("{by_serde:?}"), "{text}");
        true
    }

    #[test]
    fn no_change_of_one_character_is_read_otherwise_than_by_serde() {
        assert!(is_read_as_by_serde(RUN));
        for (place, letter) in RUN.char_indices() {
            let (before, after) = (&RUN[..place], &RUN[place + letter.len_utf8()..]);
            is_read_as_by_serde(before);
            is_read_as_by_serde(&format!("{before}{after}"));
            for other in " \t\u{b}\u{a0}\\\"{}[],:.-+09eEx".chars() {
                is_read_as_by_serde(&format!("{before}{other}{after}"));
                is_read_as_by_serde(&format!("{before}{letter}{other}{after}"));
            }
        }
    }

    #[test]
    fn what_is_unusual_is_left_to_serde() {
        let cases = [
            (r#""id":"7""#, r#""id":"7","id":"8""#),
            (r#""rt":0.5"#, r#""rt":0.5,"rt":0.6"#),
            (r#""rt":0.5"#, r#""rt":null"#),
            (r#""lab":"北","#, ""),
            (r#""S""#, r#""\u0053""#),
            (r#""dilution""#, r#""other""#),
        ];
        for (old, new) in cases {
            assert!(read(&RUN.replace(old, new)).is_none(), "{new}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(754), cases: 2000, ..ProptestConfig::default() })]

        #[test]
        fn a_decimal_is_rounded_as_the_standard_library_does(text in "(0|[1-9][0-9]{0,12})(\\.[0-9]{1,12})?") {
            prop_assert_eq!(Reader { text: &text, place: 0 }.number(), text.parse().ok());
        }
    }
}

//! Numbers as people write them: decimal commas, grouped thousands, full-width digits.

use assayline_schemas::component::narrow;
use assayline_schemas::unit;
use assayline_schemas::wording::quoted;

/// An `f64` holds every whole number of this many digits.
const MAX_PLAIN_BYTES: usize = 15;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DecimalMark {
    Point,
    Comma,
}

impl std::str::FromStr for DecimalMark {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_lowercase().as_str() {
            "point" | "dot" | "period" | "." => Ok(Self::Point),
            "comma" | "," => Ok(Self::Comma),
            _ => Err("say `point` or `comma`".to_owned()),
        }
    }
}

/// What one number reads as with each decimal mark, where it reads at all.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Readings {
    point: Option<f64>,
    comma: Option<f64>,
}

impl Readings {
    pub(super) fn of(text: &str) -> Self {
        Self::of_plain(text).unwrap_or_else(|| Self::of_any(text))
    }

    /// Nearly every cell is a few digits with one mark at most, and those are read in one pass.
    pub(super) fn of_plain(text: &str) -> Option<Self> {
        let (sign, unsigned) = match text.as_bytes() {
            [b'-', unsigned @ ..] => (-1.0, unsigned),
            unsigned => (1.0, unsigned),
        };
        if unsigned.len() > MAX_PLAIN_BYTES || !unsigned.first()?.is_ascii_digit() {
            return None;
        }
        let mut digits = 0;
        let mut place_of_mark = None;
        for (place, byte) in unsigned.iter().enumerate() {
            match byte {
                b'0'..=b'9' => digits = digits * 10 + i64::from(byte - b'0'),
                b'.' | b',' if place_of_mark.is_none() => place_of_mark = Some(place),
                _ => return None,
            }
        }
        let whole = sign * digits as f64;
        let Some(place) = place_of_mark else { return Some(Self { point: Some(whole), comma: Some(whole) }) };
        let decimals = unsigned.len() - place - 1;
        // Both terms are exact in an `f64`, so their quotient is the nearest one to the decimal number.
        let as_decimal = Some(whole / 10i64.pow(decimals as u32) as f64);
        let as_thousands = (decimals == 3 && place <= 3 && unsigned[0] != b'0').then_some(whole);
        Some(match unsigned[place] {
            b'.' => Self { point: as_decimal, comma: as_thousands },
            _ => Self { point: as_thousands, comma: as_decimal },
        })
    }

    fn of_any(text: &str) -> Self {
        let text = text.trim();
        let plain = |c| match narrow(c) {
            '−' | '–' => '-',
            '。' => '.',
            '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’' => ' ',
            c => c,
        };
        let narrowed: String;
        let text = if text.is_ascii() && !text.contains('\'') {
            text
        } else {
            narrowed = text.chars().map(plain).collect();
            narrowed.trim()
        };
        Self { point: parse(text, '.', ','), comma: parse(text, ',', '.') }
    }

    pub(super) fn is_number(self) -> bool {
        self.point.or(self.comma).is_some()
    }

    pub(super) fn smaller(self) -> Option<f64> {
        self.point.into_iter().chain(self.comma).min_by(|a, b| a.abs().total_cmp(&b.abs()))
    }

    /// Whether its point or comma could also be a thousands separator, as in `1,234`.
    pub(super) fn is_doubtful(self) -> bool {
        self.point.zip(self.comma).is_some_and(|(point, comma)| point != comma)
    }

    /// The mark that this number proves.
    pub(super) fn clue(self) -> Option<DecimalMark> {
        match (self.point, self.comma) {
            (Some(_), None) => Some(DecimalMark::Point),
            (None, Some(_)) => Some(DecimalMark::Comma),
            _ => None,
        }
    }

    /// Chooses one reading. `stated` is the mark from `--decimal`, and `usual` has those that the rest of the file proves.
    pub(super) fn resolve(self, text: &str, stated: Option<DecimalMark>, usual: Clues) -> Result<f64, String> {
        let with_mark = |mark| if mark == DecimalMark::Point { self.point } else { self.comma };
        match (stated, self.point, self.comma) {
            (_, None, None) => {
                Err(format!("{} is not a number; write it like 91.14, or leave the cell empty", quoted(text)))
            }
            (Some(mark), ..) => with_mark(mark).ok_or_else(|| {
                format!("{} does not have the decimal mark that --decimal names; correct one of them", quoted(text))
            }),
            (None, Some(point), Some(comma)) if point != comma => match (usual.point, usual.comma) {
                (true, false) => Ok(point),
                (false, true) => Ok(comma),
                (false, false) if text.contains(['.', '．']) => Ok(point),
                _ => {
                    let (small, large) = if point.abs() < comma.abs() { (point, comma) } else { (comma, point) };
                    Err(format!(
                        "{} may mean {small} or {large}; say which with --decimal point or --decimal comma",
                        quoted(text)
                    ))
                }
            },
            (None, Some(value), _) | (None, _, Some(value)) => Ok(value),
        }
    }
}

/// Which decimal marks some numbers prove.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Clues {
    pub(super) point: bool,
    pub(super) comma: bool,
}

impl Clues {
    pub(super) fn note(&mut self, clue: Option<DecimalMark>) {
        self.point |= clue == Some(DecimalMark::Point);
        self.comma |= clue == Some(DecimalMark::Comma);
    }

    pub(super) fn or(self, wider: Self) -> Self {
        if self == Self::default() { wider } else { self }
    }
}

fn parse(text: &str, mark: char, separator: char) -> Option<f64> {
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let mantissa = unsigned.split(['e', 'E']).next()?;
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    let is_grouped = || {
        let mut groups = whole.split([separator, ' ']);
        let has_leading_group = groups
            .next()
            .is_some_and(|first| (1..=3).contains(&first.len()) && is_digits(first) && !first.starts_with('0'));
        has_leading_group
            && mantissa.len() == unsigned.len()
            && groups.all(|group| group.len() == 3 && is_digits(group))
    };
    if !is_digits(fraction) || !(is_digits(whole) || is_grouped()) {
        return None;
    }
    let number: f64 = if text.contains([',', ' ', separator]) {
        let ungrouped = text.chars().filter(|c| *c != separator && *c != ' ');
        ungrouped.map(|c| if c == mark { '.' } else { c }).collect::<String>().parse().ok()?
    } else {
        text.parse().ok()?
    };
    number.is_finite().then_some(number)
}

/// Whether a text has nothing but digits and marks.
fn is_bare(text: &str) -> bool {
    text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b',' | b'-'))
}

/// `91.14 %`, `3 ppmv`: a number with its unit in one cell.
pub(super) fn split_unit(text: &str) -> (&str, Option<&str>) {
    // A unit follows the last digit, unless it ends with a digit itself, as `mg/m3` does.
    let may_have_unit = text.rfind(char::is_numeric).is_some_and(|last| last + 1 < text.len() || text.contains('/'));
    if !may_have_unit {
        return (text, None);
    }
    let starts_unit = |c: char| c == '%' || c == '％' || (c.is_alphabetic() && c != 'e' && c != 'E');
    match text.find(starts_unit).map(|start| text.split_at(start)) {
        Some((number, unit)) if unit::is_known(unit) => (number.trim(), Some(unit)),
        _ => (text, None),
    }
}

/// How many decimals show the trailing zeros of `text`, which was read as `number`. `None` if it has no such zeros.
pub(super) fn typed_decimals(text: &str, number: f64) -> Option<u8> {
    if !text.ends_with('0') && is_bare(text) {
        return None;
    }
    let (figure, _) = split_unit(text);
    let (mantissa, exponent) = figure.split_once(['e', 'E']).unwrap_or((figure, "0"));
    if !mantissa.ends_with('0') {
        return None;
    }
    let (_, fraction) = mantissa.rsplit_once(['.', ',', '．', '，', '。'])?;
    let decimals = u8::try_from(i64::try_from(fraction.len()).ok()? - i64::from(exponent.parse::<i16>().ok()?)).ok()?;
    // The mark may have grouped thousands, as in `1,000`. Then the digits don't scale to the number.
    let digits = mantissa.chars().filter_map(|c| c.to_digit(10)).fold(0.0, |sum, digit| sum * 10.0 + f64::from(digit));
    let scaled = number.abs() * 10f64.powi(decimals.into());
    ((scaled - digits).abs() <= digits * 1e-9).then_some(decimals)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    fn alone(text: &str) -> Result<f64, String> {
        Readings::of(text).resolve(text, None, Clues::default())
    }

    #[test]
    fn numbers_that_speak_for_themselves() {
        let cases = [("999.5", 999.5), ("1,234.5", 1234.5), ("1.234,5", 1234.5), ("0,435", 0.435), ("1 234,5", 1234.5)];
        let more = [
            ("1,234,567", 1_234_567.0),
            ("９１．１４", 91.14),
            ("−0,5", -0.5),
            ("1,5E-3", 0.0015),
            (".5", 0.5),
            ("1.234", 1.234),
        ];
        for (text, value) in cases.into_iter().chain(more) {
            assert_eq!(alone(text), Ok(value), "{text}");
        }
    }

    #[test]
    fn a_plain_number_is_read_as_any_other() {
        let mut random = ChaCha8Rng::seed_from_u64(5725);
        let letters = b"00012345678999.,-";
        let mut plain = 0;
        for _ in 0..50_000 {
            let length = random.random_range(0..=MAX_PLAIN_BYTES + 2);
            let text: String =
                (0..length).map(|_| char::from(letters[random.random_range(0..letters.len())])).collect();
            let Some(readings) = Readings::of_plain(&text) else { continue };
            // Printed, so that 0 and -0 differ.
            assert_eq!(format!("{readings:?}"), format!("{:?}", Readings::of_any(&text)), "{text}");
            plain += 1;
        }
        assert!(plain > 10_000, "{plain}");
    }

    #[test]
    fn trailing_zeros_are_counted_only_after_a_decimal_mark() {
        let cases = [
            ("5.000", 5.0, Some(3)),
            ("5.000", 5000.0, None),
            ("1.234,50", 1234.5, Some(2)),
            ("<0,050 mg/m3", 0.05, Some(3)),
            ("1.50E-3", 0.0015, Some(5)),
            ("1.0e3", 1000.0, None),
            ("500", 500.0, None),
        ];
        for (text, number, decimals) in cases {
            assert_eq!(typed_decimals(text, number), decimals, "{text}");
        }
    }

    #[test]
    fn what_is_no_number_is_refused() {
        for text in ["NaN", "inf", "1e999", "1,2,3", "12 34", "0x10", "1.2.3", "-", ".", "1e"] {
            assert!(alone(text).unwrap_err().contains("is not a number"), "{text}");
        }
    }

    #[test]
    fn a_comma_before_three_digits_needs_a_clue() {
        assert!(alone("1,234").unwrap_err().contains("may mean 1.234 or 1234; say which with --decimal"));
        let with = |point, comma| Readings::of("1,234").resolve("1,234", None, Clues { point, comma });
        assert_eq!((with(true, false), with(false, true)), (Ok(1234.0), Ok(1.234)));
        assert!(with(true, true).is_err());
    }
}

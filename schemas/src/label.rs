//! Labels that people type: of samples, materials, streams and instruments.

use crate::Text;
use crate::component::narrow;

fn plain_letters(label: &str) -> impl Iterator<Item = char> {
    let is_blank = |letter: &char| letter.is_whitespace() || ['\u{200b}', '\u{feff}'].contains(letter);
    let plain_dash = |letter| if ('\u{2010}'..='\u{2015}').contains(&letter) { '-' } else { letter };
    label.chars().map(narrow).filter(move |letter| !is_blank(letter)).map(plain_dash).flat_map(char::to_lowercase)
}

/// The same for a label in ASCII, which needs no Unicode tables.
fn plain_ascii(label: &str) -> impl Iterator<Item = u8> {
    label.bytes().filter(|byte| !char::from(*byte).is_whitespace()).map(|byte| byte.to_ascii_lowercase())
}

/// A label without its case, its spaces and its letters' width.
pub fn plain(label: &str) -> Text {
    plain_letters(label).collect()
}

/// Whether two labels differ at most in case, width and spaces.
///
/// ```
/// use assayline_schemas::label::are_alike;
///
/// assert!(are_alike("S-118", "ｓ－118 "));
/// assert!(!are_alike("S-1.18", "S-11.8"));
/// ```
pub fn are_alike(first: &str, second: &str) -> bool {
    // Labels of one plant tend to differ at their end, in a counter.
    if let (Some(a), Some(b)) = (first.as_bytes().last(), second.as_bytes().last())
        && a.is_ascii_graphic()
        && b.is_ascii_graphic()
        && !a.eq_ignore_ascii_case(b)
    {
        return false;
    }
    if first.is_ascii() && second.is_ascii() {
        return plain_ascii(first).eq(plain_ascii(second));
    }
    plain_letters(first).eq(plain_letters(second))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_short_cuts_for_ascii_agree_with_the_rule() {
        let letters = ["", "k", "K", "\u{212a}", "ｋ", "1", "-", "–", " ", "\u{b}", "\u{1f}", "\u{200b}", "İ", "i"];
        let labels: Vec<String> = letters.iter().flat_map(|a| letters.map(|b| format!("{a}{b}"))).collect();
        for first in &labels {
            for second in &labels {
                assert_eq!(are_alike(first, second), plain(first) == plain(second), "{first:?} {second:?}");
            }
        }
    }
}

//! Labels that people type: of samples, materials, streams and instruments.

use crate::Text;
use crate::component::narrow;

fn plain_letters(label: &str) -> impl Iterator<Item = char> {
    let is_blank = |letter: &char| letter.is_whitespace() || ['\u{200b}', '\u{feff}'].contains(letter);
    let plain_dash = |letter| if ('\u{2010}'..='\u{2015}').contains(&letter) { '-' } else { letter };
    label.chars().map(narrow).filter(move |letter| !is_blank(letter)).map(plain_dash).flat_map(char::to_lowercase)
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
    first == second || plain_letters(first).eq(plain_letters(second))
}

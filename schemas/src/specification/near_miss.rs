//! A stream's name that is probably a slip for another. Plants name their streams in series, such as `export-1` and
//! `export-2` or `train A` and `train B`, so a difference in a counter is no slip.

use crate::component::{self, narrow};

/// In a shorter word, one other letter makes another word.
const LETTERS_FOR_ANY_SLIP: usize = 6;
const LETTERS_FOR_SWAP: usize = 4;

pub(super) fn is_near_miss(name: &str, meant: &str) -> bool {
    let length = |text: &str| text.chars().filter(|letter| letter.is_alphanumeric()).count();
    if length(name).abs_diff(length(meant)) > 1 {
        return false;
    }
    let (name, meant) = (words(name), words(meant));
    let is_counter = |word: &&String| word.starts_with(char::is_numeric);
    if !name.iter().filter(is_counter).eq(meant.iter().filter(is_counter)) {
        return false;
    }
    if name.concat() == meant.concat() {
        return true;
    }
    let mut differing = name.iter().zip(&meant).filter(|(word, other)| word != other);
    match (differing.next(), differing.next()) {
        (Some((word, other)), None) => name.len() == meant.len() && is_slip(word, other),
        _ => false,
    }
}

/// In lower case. A word ends at punctuation, between letters and digits, and before a capital.
fn words(name: &str) -> Vec<String> {
    let mut words = Vec::<String>::new();
    let mut before = ' ';
    for letter in name.chars().map(narrow) {
        let goes_on = before.is_alphanumeric()
            && before.is_numeric() == letter.is_numeric()
            && !(before.is_lowercase() && letter.is_uppercase());
        match words.last_mut() {
            _ if !letter.is_alphanumeric() => {}
            Some(word) if goes_on => word.extend(letter.to_lowercase()),
            _ => words.push(letter.to_lowercase().collect()),
        }
        before = letter;
    }
    words
}

fn is_slip(word: &str, meant: &str) -> bool {
    // In a script without case, such as Chinese, one character is a word.
    let is_alphabet = word.chars().chain(meant.chars()).all(char::is_lowercase);
    let are_products = component::find(word).is_some() && component::find(meant).is_some();
    if !is_alphabet || are_products || are_lettered(word, meant) || strsim::osa_distance(word, meant) != 1 {
        return false;
    }
    let is_swap = strsim::levenshtein(word, meant) == 2;
    meant.chars().count() >= if is_swap { LETTERS_FOR_SWAP } else { LETTERS_FOR_ANY_SLIP }
}

/// As `EXPORTB` is beside `EXPORTA` or `EXPORT`.
fn are_lettered(first: &str, second: &str) -> bool {
    let [first_stem, second_stem] = [first, second].map(|word| word.strip_suffix(['a', 'b', 'c', 'd']).unwrap_or(word));
    first_stem == second_stem
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slip_is_told_from_the_next_of_a_series() {
        let slips = [
            ("exprot", "export"),
            ("expot", "export"),
            ("Exports", "export"),
            ("export_1", "export-1"),
            ("exprot 2", "export-2"),
            ("inelt", "inlet"),
            ("sales-gas", "SalesGas"),
        ];
        for (name, meant) in slips {
            assert!(is_near_miss(name, meant), "{name}");
        }
        let others = [
            ("export-2", "export-1"),
            ("export2", "export"),
            ("export B", "export A"),
            ("EXPORTB", "EXPORTA"),
            ("exportN", "exportS"),
            ("train II", "train I"),
            ("well 1-12", "well 11-2"),
            ("import", "export"),
            ("LP fuel gas", "HP fuel gas"),
            ("ethane", "methane"),
            ("二号外输天然气", "一号外输天然气"),
        ];
        for (name, meant) in others {
            assert!(!is_near_miss(name, meant), "{name}");
        }
    }
}

//! Subscripts and superscripts in HTML, for the symbols that are `s_r` and `X^0.5` in plain text. Only our own wording
//! comes here, since a lab may well be called `s_r`.

use maud::{Markup, html};

/// Sets the subscripts of `s_r`, `s_L` and `s_R`.
pub(crate) fn subscripts(text: &str) -> Markup {
    let mut pieces = text.split("s_");
    html! {
        (pieces.next().unwrap_or_default())
        @for piece in pieces {
            @if piece.starts_with(['r', 'L', 'R']) { "s" sub { (piece[..1]) } (piece[1..]) } @else { "s_" (piece) }
        }
    }
}

/// Sets the exponent of each law such as `0.3874·X^0.787`.
pub(crate) fn exponents(text: &str) -> Markup {
    let mut pieces = text.split("·X^");
    html! {
        (pieces.next().unwrap_or_default())
        @for piece in pieces {
            @let (exponent, rest) = split_number(piece);
            @if exponent.is_empty() { "·X^" } @else { "·X" sup { (exponent.replace('-', "−")) } }
            (rest)
        }
    }
}

/// The number at the start, and the rest. A full stop after it belongs to the sentence.
fn split_number(text: &str) -> (&str, &str) {
    let end = text.find(|c: char| !c.is_ascii_digit() && !"-.".contains(c)).unwrap_or(text.len());
    text.split_at(text[..end].trim_end_matches(['.', '-']).len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn symbols_are_set_and_the_rest_is_escaped() {
        assert_eq!(subscripts("s_r < s_R, s_x").into_string(), "s<sub>r</sub> &lt; s<sub>R</sub>, s_x");
        assert_eq!(exponents("<b> X^2, R = 2·X^-0.50.").into_string(), "&lt;b&gt; X^2, R = 2·X<sup>−0.50</sup>.");
    }
}

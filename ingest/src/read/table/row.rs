//! A row of a table, and its cells.

use assayline_schemas::Text;
use assayline_schemas::component::narrow;
use assayline_schemas::run::Reading;
use unicode_normalization::UnicodeNormalization;

use super::roles::Role;
use crate::read::number::{Readings, split_unit};

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Cell {
    Text(Text),
    /// As a workbook holds it, beyond any doubt about its decimal mark.
    Number(f64, Decimals),
    /// The figure that a workbook shows before `%`, where it holds a hundredth of that.
    Percent(f64, Decimals),
    /// Under a merged cell, or under a label that is written once. A label holds here too; a result must not count twice.
    Spanned(Box<Cell>),
}

/// How many decimals a workbook's number format always shows.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Decimals(pub(super) u8);

/// Two cells that hold the same number are equal, however each is formatted.
impl PartialEq for Decimals {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Cell {
    pub(super) const EMPTY: Self = Self::Text(Text::new_static(""));

    /// Stands for a formula whose value the workbook does not hold.
    pub(super) const UNCOMPUTED: Self = Self::Text(Text::new_static("=?"));

    pub(super) fn new(text: &str) -> Self {
        if is_clean(text) { Self::Text(text.into()) } else { Self::cleaned(text) }
    }

    /// As [`Self::new`], but cheaper where the cell holds that text already, as a label does row after row.
    pub(super) fn set(&mut self, text: &str) {
        if !matches!(self, Self::Text(held) if held == text && is_clean(text)) {
            *self = Self::new(text);
        }
    }

    fn cleaned(text: &str) -> Self {
        let text =
            text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}' | '\0'));
        // `="007"` is how a CSV keeps Excel from dropping zeros; quotes after a space are not unquoted by the parser.
        let inner = text.trim_start_matches('=').strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        let text = inner.filter(|inner| !inner.contains('"')).unwrap_or(text);
        // An accent typed as a letter of its own, or a name typed at full width, must not make a second lab.
        let plain = |c: char| {
            let narrowed = narrow(c);
            if narrowed.is_ascii_alphanumeric() || "-_".contains(narrowed) { narrowed } else { c }
        };
        Self::Text(if text.is_ascii() { text.into() } else { text.nfc().map(plain).collect() })
    }

    pub(super) fn is_empty(&self) -> bool {
        matches!(self, Self::Text(text) if text.is_empty())
    }

    pub(super) fn text(&self) -> Text {
        match self {
            Self::Text(text) => text.clone(),
            Self::Number(number, _) => smol_str::format_smolstr!("{number}"),
            Self::Percent(number, _) => smol_str::format_smolstr!("{number}%"),
            Self::Spanned(above) => above.text(),
        }
    }

    /// What people put where there is no result.
    pub(super) fn is_gap(&self) -> bool {
        let Self::Text(text) = self else { return false };
        matches!(
            text.as_str(),
            "-" | "--"
                | "---"
                | "–"
                | "—"
                | "——"
                | "/"
                | "NA"
                | "N/A"
                | "n/a"
                | "n.a."
                | "N.A."
                | "#N/A"
                | "NULL"
                | "null"
                | "NR"
                | "NT"
                | "n.b."
                | "not reported"
                | "not tested"
                | "未检测"
                | "未测"
        )
    }

    /// Whether it says "as above".
    pub(super) fn is_ditto(&self) -> bool {
        let Self::Text(text) = self else { return false };
        matches!(
            text.as_str(),
            "\"" | "\"\""
                | "''"
                | "〃"
                | "″"
                | "”"
                | "“"
                | "„"
                | "»"
                | "-\"-"
                | "- \" -"
                | "—\"—"
                | "-//-"
                | "-||-"
                | "ditto"
                | "Ditto"
                | "do."
                | "dito"
                | "dto."
                | "idem"
                | "Idem"
                | "ídem"
                | "同上"
                | "то же"
                | "То же"
        )
    }

    /// The limit in `>10`.
    pub(super) fn upper_limit(&self) -> Option<&str> {
        let Self::Text(text) = self else { return None };
        if starts_with_digit(text) {
            return None;
        }
        [">=", ">", "≥", "＞", "более"].iter().find_map(|sign| text.strip_prefix(sign)).map(str::trim)
    }

    /// Whether it holds a result, detected or not.
    pub(super) fn is_reading(&self) -> bool {
        let number = |digits: &str| if Readings::of(split_unit(digits).0).is_number() { Ok(0.0) } else { Err(()) };
        match self {
            Self::Text(text) if Readings::of_plain(text).is_some() => true,
            Self::Text(_) if *self == Self::UNCOMPUTED => true,
            Self::Text(text) => Reading::parse(self.upper_limit().unwrap_or(text), number).is_ok(),
            Self::Number(..) | Self::Percent(..) => true,
            Self::Spanned(_) => false,
        }
    }

    /// Good enough to tell a table's layout, before its decimal mark is known.
    pub(super) fn likely_number(&self) -> Option<f64> {
        Readings::of(split_unit(&self.text()).0).smaller()
    }
}

pub(super) fn starts_with_digit(text: &str) -> bool {
    text.as_bytes().first().is_some_and(u8::is_ascii_digit)
}

/// Whether a text is ASCII, with no space or quote at its ends.
fn is_clean(text: &str) -> bool {
    let is_kept = |byte: &u8| byte.is_ascii_graphic() && *byte != b'"';
    let bytes = text.as_bytes();
    bytes.first().is_none_or(is_kept) && bytes.last().is_none_or(is_kept) && text.is_ascii()
}

/// A row that is not empty.
#[derive(Debug, Clone, Default)]
pub(super) struct Row {
    /// As a spreadsheet shows it, from 1.
    pub(super) number: u64,
    pub(super) cells: Vec<Cell>,
    /// The first and the last column of each cell that is merged across.
    pub(super) spans: Vec<(usize, usize)>,
    pub(super) is_hidden: bool,
}

impl Row {
    pub(super) fn get(&self, column: usize) -> Option<&Cell> {
        self.cells.get(column).filter(|cell| !cell.is_empty())
    }

    pub(super) fn filled(&self) -> impl Iterator<Item = (usize, &Cell)> {
        self.cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty())
    }

    pub(super) fn number_in(&self, column: usize) -> Option<f64> {
        self.get(column).filter(|cell| !matches!(cell, Cell::Spanned(_)))?.likely_number()
    }

    pub(super) fn text_in(&self, column: usize) -> Text {
        self.get(column).map(Cell::text).unwrap_or_default()
    }

    /// One text, or labels with their values.
    pub(super) fn is_title(&self) -> bool {
        let mut cells = self.filled().map(|(_, cell)| cell);
        match (cells.next(), cells.next(), cells.next()) {
            (Some(only), None, _) => !only.is_reading() && !only.is_gap(),
            (Some(Cell::Text(first)), Some(second), None) if !second.is_reading() => {
                let is_subject =
                    matches!(Role::of(first), Some(Role::Sample | Role::Material | Role::Component | Role::Unit));
                is_subject && Role::of(&second.text()).is_none() || self.is_keyed()
            }
            _ => self.is_keyed(),
        }
    }

    /// `Sample: A`, with or without more cells.
    pub(super) fn is_keyed(&self) -> bool {
        let Some((_, Cell::Text(first))) = self.filled().next() else { return false };
        if starts_with_digit(first) {
            return false;
        }
        let Some((key, value)) = first.split_once([':', '：']) else { return false };
        if value.is_empty() && self.filled().count() == 2 {
            return true;
        }
        let is_known_key = Role::of(key).is_some() || key.starts_with("Signal");
        is_known_key && !self.filled().any(|(_, cell)| cell.is_reading())
    }

    /// `# checked by Li`, but not `#2`, which may be a lab.
    pub(super) fn is_comment(&self) -> bool {
        matches!(self.cells.first(), Some(Cell::Text(text)) if text.starts_with("# "))
    }
}

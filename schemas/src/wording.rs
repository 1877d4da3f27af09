//! Pieces of messages for people.

mod names;

pub use self::names::{named, titled};

/// A sender's text in quotes, cut short and with control characters escaped.
pub fn quoted(text: &str) -> String {
    const MAX_CHARS: usize = 60;
    let mut shown: String = text.chars().take(MAX_CHARS).collect();
    if shown.len() < text.len() {
        shown.push('…');
    }
    format!("{shown:?}")
}

/// The first few items, and how many more there are.
pub fn listed<T: AsRef<str>>(items: impl IntoIterator<Item = T>) -> String {
    const MAX_ITEMS: usize = 8;
    let mut items = items.into_iter();
    let first: Vec<String> = items.by_ref().take(MAX_ITEMS).map(|item| item.as_ref().to_owned()).collect();
    match items.count() {
        0 => first.join(", "),
        more => format!("{} and {more} more", first.join(", ")),
    }
}

/// `1 run`, `2 runs`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The known word that a misspelt one was probably meant to be.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word: String = word.chars().take(100).collect::<String>().to_lowercase();
    known
        .into_iter()
        .map(|candidate| (strsim::jaro_winkler(&word, &candidate.to_lowercase()), candidate))
        .filter(|(likeness, _)| *likeness > 0.85)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

/// Whether a name is `meant` but for its case, its punctuation and at most one slip of the finger.
pub fn is_slip_for(name: &str, meant: &str) -> bool {
    // Every run with extra fields comes here, so most names are ruled out by their length before anything is allocated.
    let length = |text: &str| text.chars().take(100).filter(|c| c.is_alphanumeric()).count();
    if length(name).abs_diff(length(meant)) > 1 {
        return false;
    }
    let [name, meant] = [name, meant]
        .map(|text| text.chars().take(100).filter(|c| c.is_alphanumeric()).collect::<String>().to_lowercase());
    if name == meant {
        return true;
    }
    let differs_by_plural = name.strip_suffix('s') == Some(&meant) || meant.strip_suffix('s') == Some(&name);
    // In a short name, one changed letter makes another word rather than a typo.
    let is_long = meant.len() > 5;
    differs_by_plural || (is_long && strsim::osa_distance(&name, &meant) == 1)
}

/// Adds a suggestion to serde's "unknown field `x`, expected one of `a`, `b`".
pub fn with_suggestion(message: &str) -> String {
    if !message.contains("unknown ") {
        return message.to_owned();
    }
    // The first word in backticks is the unknown one, and the others are those that serde expected.
    let mut words = message.split('`').skip(1).step_by(2);
    let meant = words.next().and_then(|unknown| nearest(unknown, words));
    match (meant, message.split_once(", expected")) {
        (Some(meant), Some((cause, _))) => format!("{cause}; did you mean `{meant}`?"),
        _ => message.to_owned(),
    }
}

/// A sender's text must not steer the terminal.
pub fn printable(text: &str) -> std::borrow::Cow<'_, str> {
    if !text.contains(char::is_control) {
        return text.into();
    }
    text.chars()
        .map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() })
        .collect::<String>()
        .into()
}

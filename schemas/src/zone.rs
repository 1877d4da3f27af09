//! Times as people read them: in the plant's zone.

use jiff::Timestamp;
use jiff::tz::TimeZone;

#[derive(Debug, Clone)]
pub struct Zone(pub TimeZone);

impl Zone {
    /// UTC if no zone is set.
    pub fn of(zone: Option<&TimeZone>) -> Self {
        Self(zone.cloned().unwrap_or(TimeZone::UTC))
    }

    pub fn name(&self) -> String {
        // A zone with no name is a fixed offset.
        self.0.iana_name().map_or_else(|| format!("UTC{}", self.0.to_offset(Timestamp::UNIX_EPOCH)), str::to_owned)
    }

    pub fn show(&self, time: Timestamp) -> String {
        self.0.to_datetime(time).to_string().replacen('T', " ", 1).chars().take(19).collect()
    }

    /// A message, with the UTC times in it moved into this zone.
    pub fn retell(&self, message: &str) -> String {
        let word = |word: &str| {
            let bare = word.trim_end_matches([',', '.', ';', ':', ')']);
            let time = bare.parse().ok().filter(|_| bare.ends_with('Z'));
            time.map_or_else(|| word.to_owned(), |time| self.show(time) + &word[bare.len()..])
        };
        message.split(' ').map(word).collect::<Vec<_>>().join(" ")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_in_a_message_move_into_the_zone() {
        let zone = Zone(TimeZone::get("Asia/Shanghai").unwrap());
        assert_eq!(zone.retell("rose, since 2026-03-01T16:30:00Z. Z"), "rose, since 2026-03-02 00:30:00. Z");
    }
}

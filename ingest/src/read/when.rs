//! Times as people and spreadsheets write them.

use assayline_schemas::component::narrow;
use assayline_schemas::time::to_microsecond;
use assayline_schemas::wording::quoted;
use jiff::civil::{Date, DateTime, Time};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

/// How to read `01/02/2026`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
    /// For `26/02/01`.
    YearFirst,
}

impl std::str::FromStr for DateOrder {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_lowercase().as_str() {
            "dmy" => Ok(Self::DayFirst),
            "mdy" => Ok(Self::MonthFirst),
            "ymd" => Ok(Self::YearFirst),
            _ => Err("say `dmy`, `mdy` or `ymd`".to_owned()),
        }
    }
}

#[derive(Debug, PartialEq)]
pub(super) enum TimeFault {
    Unreadable(String),
    /// A command-line flag would resolve it. `shown` is as much as is known.
    Doubtful {
        message: String,
        shown: String,
    },
}

/// A zone by its name, such as `Asia/Shanghai`, or an offset, such as `+08:00`.
///
/// # Errors
/// If it is neither.
pub fn parse_zone(text: &str) -> Result<TimeZone, String> {
    let by_name = || TimeZone::get(text.trim()).ok();
    offset(&text.to_lowercase())
        .map(TimeZone::fixed)
        .or_else(by_name)
        .ok_or_else(|| format!("{} is not a time zone; write it like Asia/Shanghai or +08:00", quoted(text)))
}

/// A time in any usual spelling; a date alone is its first moment.
///
/// # Errors
/// If it is no time, or needs a zone or a date order that is not given.
pub fn parse_time(text: &str, order: Option<DateOrder>, zone: Option<&TimeZone>) -> Result<Timestamp, String> {
    resolve(text, order, zone).map_err(|(TimeFault::Unreadable(message) | TimeFault::Doubtful { message, .. })| message)
}

pub(super) fn resolve(text: &str, order: Option<DateOrder>, zone: Option<&TimeZone>) -> Result<Timestamp, TimeFault> {
    if let Ok(time) = assayline_schemas::time::parse(text) {
        return Ok(time);
    }
    let unreadable =
        || TimeFault::Unreadable(format!("{} is not a time; write it like 2026-03-02 08:10:00 +08:00", quoted(text)));
    let doubtful =
        |cause: &str, shown: String| TimeFault::Doubtful { message: format!("{} {cause}", quoted(text)), shown };
    let written = WrittenTime::read(text).ok_or_else(unreadable)?;
    let date = written.date(order).ok_or_else(|| match (written.day_first, written.month_first) {
        (Some(a), Some(b)) => doubtful(
            &format!("may mean {a} or {b}; say which with --date-order dmy or --date-order mdy"),
            text.to_owned(),
        ),
        _ => TimeFault::Unreadable(format!(
            "{} is not a date in the order of the other dates; correct it, or give --date-order",
            quoted(text)
        )),
    })?;
    let civil = DateTime::from_parts(date, written.time);
    let zone = written.offset.map(TimeZone::fixed).or_else(|| zone.cloned());
    let zone = zone.ok_or_else(|| {
        doubtful("has no time zone; add an offset such as +08:00, or give --timezone", civil.to_string())
    })?;
    let candidates = zone.to_ambiguous_timestamp(civil);
    match candidates.offset() {
        AmbiguousOffset::Unambiguous { .. } => candidates.compatible().map(to_microsecond).map_err(|_| unreadable()),
        AmbiguousOffset::Fold { before, after } => Err(doubtful(
            &format!(
                "came twice, as the clocks went back; add its offset, {before} or {after}, or give that with --timezone"
            ),
            civil.to_string(),
        )),
        AmbiguousOffset::Gap { .. } => Err(doubtful(
            "never came, as the clocks went forward; add its offset, or give that with --timezone",
            civil.to_string(),
        )),
    }
}

/// The order that a date proves, as `25/01/2026` does.
pub(super) fn order_shown(text: &str) -> Option<DateOrder> {
    let first = text.split(|c: char| !c.is_ascii_digit()).next().unwrap_or_default();
    if first.len() > 2 {
        return None;
    }
    let written = WrittenTime::read(text)?;
    match (written.day_first, written.month_first) {
        (Some(_), None) => Some(DateOrder::DayFirst),
        (None, Some(_)) => Some(DateOrder::MonthFirst),
        _ => None,
    }
}

/// The day that a time names, in its own zone, as a label. Two spellings of one day give one label.
pub(super) fn day_label(text: &str, order: Option<DateOrder>) -> Option<String> {
    certain_day(text, order.or(Some(DateOrder::DayFirst)))
}

/// As [`day_label`], but not by a guess at the order.
pub(super) fn certain_day(text: &str, order: Option<DateOrder>) -> Option<String> {
    WrittenTime::read(text)?.date(order).map(|date| date.to_string())
}

/// Whether a date such as `26/03/02` is as likely to start with a year of these decades.
pub(super) fn year_may_lead(text: &str) -> bool {
    WrittenTime::read(text).is_some_and(|written| {
        written.year_first.is_some_and(|date| {
            (2020..2040).contains(&date.year()) && written.day_first.is_some_and(|other| other != date)
        })
    })
}

pub(super) fn year_warning(date: &str) -> String {
    format!("{} is read with its year last; if the year is first, give --date-order ymd, or else dmy", quoted(date))
}

/// A time, taken apart. Where the order of day and month is plain, the readings are the same.
struct WrittenTime {
    day_first: Option<Date>,
    month_first: Option<Date>,
    year_first: Option<Date>,
    time: Time,
    offset: Option<Offset>,
}

impl WrittenTime {
    fn date(&self, order: Option<DateOrder>) -> Option<Date> {
        match (order, self.day_first, self.month_first) {
            (Some(DateOrder::DayFirst), date, _) | (Some(DateOrder::MonthFirst), _, date) => date,
            (Some(DateOrder::YearFirst), ..) => self.year_first,
            (None, Some(a), Some(b)) => (a == b).then_some(a),
            (None, a, b) => a.or(b),
        }
    }

    fn unambiguous(time: DateTime, offset: Option<Offset>) -> Self {
        let date = Some(time.date());
        Self { day_first: date, month_first: date, year_first: date, time: time.time(), offset }
    }

    fn read(text: &str) -> Option<Self> {
        let text = text.trim().chars().take(80).map(narrow).collect::<String>().to_lowercase();
        let text = in_english(text);
        if let Ok(number) = text.replace(',', ".").parse::<f64>() {
            return Self::from_number(number);
        }
        // The clock is the digits and colons around the first colon.
        let Some(colon) = text.find(':') else { return Self::from_date_text(&text, Time::midnight(), None) };
        let start = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len();
        let rest = text[start..].trim_start_matches(|c: char| c.is_ascii_digit() || c == ':' || c == '.');
        let date = &text[..start];
        let clock = &text[start..text.len() - rest.len()];
        let half = ["am", "pm"]
            .into_iter()
            .find(|half| rest.trim_start().starts_with(half) || date.trim_end().ends_with(half));
        let rest = rest.trim_start().trim_start_matches(half.unwrap_or(" ")).trim();
        let time = clock_time(clock, half)?;
        // A word that is not known before the clock may say that it is afternoon.
        let word = date
            .trim_end_matches([' ', ',', '.'])
            .rsplit(|c: char| c.is_ascii_digit() || " ,.-/".contains(c))
            .next()
            .unwrap_or_default();
        if half.is_none() && (1..=12).contains(&time.hour()) && !may_precede_clock(word) {
            return None;
        }
        if rest.is_empty() {
            return Self::from_date_text(date, time, None);
        }
        match offset(rest).or_else(|| abbreviated_offset(rest)) {
            Some(offset) => Self::from_date_text(date, time, Some(offset)),
            // `Mon Mar 2 08:10:00 2026`, or the clock before the date. An abbreviation such as CST names several zones.
            None if rest.contains(|c: char| c.is_ascii_digit()) => {
                Self::from_date_text(&format!("{date} {rest}"), time, None)
            }
            None => None,
        }
    }

    fn from_number(number: f64) -> Option<Self> {
        let whole = number as i64;
        match whole {
            // Excel counts days from the end of 1899.
            20_000..80_000 => {
                let epoch = Date::new(1899, 12, 30).ok()?.to_datetime(Time::midnight());
                let elapsed = SignedDuration::from_secs((number * 86_400.0).round() as i64);
                Some(Self::unambiguous(epoch.checked_add(elapsed).ok()?, None))
            }
            // This is a date such as 20260302.
            19_000_000..22_000_000 => {
                let date = Date::new((whole / 10_000) as i16, (whole / 100 % 100) as i8, (whole % 100) as i8).ok()?;
                Some(Self::unambiguous(date.into(), None))
            }
            _ => None,
        }
    }

    fn from_date_text(date: &str, time: Time, offset: Option<Offset>) -> Option<Self> {
        let named_month = date.split(|c: char| !c.is_alphabetic()).find_map(month_of);
        let numbers: Vec<&str> =
            date.split(|c: char| !c.is_ascii_digit()).filter(|digits| !digits.is_empty()).collect();
        let make = |year: &str, month: i8, day: &str| {
            let year = match (year.len(), year.parse::<i16>().ok()?) {
                (4, year) => year,
                (2, year) => year + if year < 70 { 2000 } else { 1900 },
                _ => return None,
            };
            Date::new(year, month, day.parse().ok()?).ok()
        };
        let both = |date: Option<Date>| (date, date);
        let (day_first, month_first) = match (named_month, &numbers[..]) {
            (Some(month), [year, day]) if year.len() == 4 => both(make(year, month, day)),
            (Some(month), [day, year]) => both(make(year, month, day)),
            (None, [year, month, day]) if year.len() == 4 || date.contains(['年', '년']) => {
                both(make(year, month.parse().ok()?, day))
            }
            // With points, the day comes first wherever they are used.
            (None, [day, month, year]) if date.contains('.') && !date.contains('/') => {
                both(make(year, month.parse().ok()?, day))
            }
            (None, [a, b, year]) => (make(year, b.parse().ok()?, a), make(year, a.parse().ok()?, b)),
            _ => return None,
        };
        let year_first = match (named_month, &numbers[..]) {
            (None, [year, month, day]) if day.len() <= 2 => make(year, month.parse().ok()?, day),
            _ if day_first == month_first => day_first,
            _ => None,
        };
        let is_date = day_first.is_some() || month_first.is_some() || year_first.is_some();
        is_date.then_some(Self { day_first, month_first, year_first, time, offset })
    }
}

/// Replaces each language's words for the halves of the day with `am` and `pm`, and those in the clock with colons.
fn in_english(text: String) -> String {
    const HALVES: [(&str, &str); 15] = [
        ("a.m.", "p.m."),
        ("a. m.", "p. m."),
        ("a.\u{a0}m.", "p.\u{a0}m."),
        ("a.\u{202f}m.", "p.\u{202f}m."),
        ("上午", "下午"),
        ("凌晨", "晚上"),
        ("早上", "傍晚"),
        ("午前", "午後"),
        ("오전", "오후"),
        ("π.μ.", "μ.μ."),
        ("πμ", "μμ"),
        ("पूर्वाह्न", "अपराह्न"),
        ("ก่อนเที่ยง", "หลังเที่ยง"),
        ("vorm.", "nachm."),
        ("de.", "du."),
    ];
    /// These also occur inside other words, so they count only as whole words beside the clock.
    const SHORT_HALVES: [(&str, &str); 8] = [
        ("ص", "م"),
        ("sa", "ch"),
        ("öö", "ös"),
        ("дп", "пп"),
        ("vm", "nm"),
        ("pg", "ptg"),
        ("ق.ظ", "ب.ظ"),
        ("dop.", "odp."),
    ];
    if !text.contains(char::is_alphabetic) {
        return text;
    }
    let mut text =
        text.replace(['时', '時', '点', '分', '시', '분'], ":").replace(['秒', '초', '\u{200e}', '\u{200f}'], "");
    for (morning, afternoon) in HALVES {
        for (word, half) in [(morning, " am "), (afternoon, " pm ")] {
            if text.contains(word) {
                text = text.replace(word, half);
            }
        }
    }
    let mut words: Vec<&str> = text.split_whitespace().collect();
    for place in 1..words.len() {
        let is_beside_clock =
            words[place - 1].contains(':') || words.get(place + 1).is_some_and(|next| next.contains(':'));
        if !is_beside_clock {
            continue;
        }
        for (morning, afternoon) in SHORT_HALVES {
            if words[place] == morning {
                words[place] = "am";
            } else if words[place] == afternoon {
                words[place] = "pm";
            }
        }
    }
    words.join(" ")
}

fn may_precede_clock(word: &str) -> bool {
    const WORDS: [&str; 14] = ["", "t", "at", "um", "à", "las", "г", "в", "日", "号", "일", "time", "th", "_"];
    const WEEKDAYS: [&str; 9] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun", "星期", "周"];
    let word = word.trim_matches(|c: char| !c.is_alphabetic());
    WORDS.contains(&word)
        || word.chars().count() == 1 && !word.is_ascii() && "月火水木金土".contains(word)
        || month_of(word).is_some()
        || WEEKDAYS.iter().any(|day| word.contains(day))
}

/// The first day of a month that is written with its whole year: `Jan 2026`, `2026-01`, `2026年1月`.
pub(super) fn month(text: &str) -> Option<Date> {
    let text = text.to_lowercase();
    let numbers: Vec<&str> = text.split(|c: char| !c.is_ascii_digit()).filter(|digits| !digits.is_empty()).collect();
    let (year, month) = match (text.split(|c: char| !c.is_alphabetic()).find_map(month_of), &numbers[..]) {
        (Some(month), [year]) => (year, month),
        (None, [year, month] | [month, year]) if year.len() == 4 && month.len() <= 2 => (year, month.parse().ok()?),
        _ => return None,
    };
    Date::new(year.parse().ok().filter(|year| (1900..2200).contains(year))?, month, 1).ok()
}

/// By its first letters, in English, Russian or German.
fn month_of(word: &str) -> Option<i8> {
    const MONTHS: [&str; 24] = [
        "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec", "янв", "фев", "мар", "апр",
        "ма", "июн", "июл", "авг", "сен", "окт", "ноя", "дек",
    ];
    const GERMAN: [(&str, i8); 5] = [("mär", 2), ("mrz", 2), ("mai", 4), ("okt", 9), ("dez", 11)];
    MONTHS
        .into_iter()
        .zip(0..)
        .chain(GERMAN)
        .find(|(month, _)| word.starts_with(month))
        .map(|(_, index)| index % 12 + 1)
}

/// Whether a word in lower case is a month's name, and does not only start like one.
pub(super) fn is_month(word: &str) -> bool {
    const ENDS: [&str; 11] = ["ary", "ch", "il", "june", "ly", "ust", "sept", "ber", "арт", "уст", "ь"];
    month_of(word).is_some() && (word.chars().count() == 3 || ENDS.iter().any(|end| word.ends_with(end)))
}

fn clock_time(clock: &str, half: Option<&str>) -> Option<Time> {
    let mut parts = clock.trim_end_matches(':').split(':');
    let hour: i8 = parts.next()?.parse().ok()?;
    let hour = match half {
        Some("pm") if hour < 12 => hour + 12,
        Some("am") if hour == 12 => 0,
        _ => hour,
    };
    let minute: i8 = parts.next().unwrap_or("0").parse().ok()?;
    let second: f64 = parts.next().unwrap_or("0").parse().ok()?;
    if parts.next().is_some() {
        return None;
    }
    let microsecond = ((second.fract() * 1e6).round() as i32).min(999_999);
    Time::new(hour, minute, second as i8, microsecond * 1000).ok()
}

/// Those abbreviations that name one offset the world over.
fn abbreviated_offset(text: &str) -> Option<Offset> {
    let hours = match text {
        "cet" => 1,
        "cest" | "eet" => 2,
        "eest" | "msk" => 3,
        "sgt" | "hkt" => 8,
        "jst" | "kst" => 9,
        _ => return None,
    };
    Offset::from_hours(hours).ok()
}

/// `z`, `utc`, `+08:00`, `-0530`, `utc+8`, `(gmt +05:30)`.
fn offset(text: &str) -> Option<Offset> {
    let text: String = text.chars().filter(|c| !matches!(c, ' ' | '(' | ')')).collect();
    let signed = ["utc", "gmt", "z"].iter().find_map(|name| text.strip_prefix(name));
    if signed == Some("") {
        return Some(Offset::UTC);
    }
    let signed = signed.unwrap_or(&text);
    let digits = signed
        .strip_prefix(['+', '-'])
        .filter(|digits| digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b':'))?;
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() > 2 => digits.split_at(digits.len() - 2),
        None => (digits, "0"),
    };
    let hours: i32 = hours.parse().ok()?;
    let minutes: i32 = minutes.parse().ok()?;
    if hours > 14 || minutes >= 60 {
        return None;
    }
    let sign = if signed.starts_with('-') { -1 } else { 1 };
    Offset::from_seconds((hours * 3600 + minutes * 60) * sign).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_are_one_time() {
        let zone = parse_zone("+05:30").unwrap();
        let spellings = [
            "2026-03-25 20:10",
            "2026/3/25 20:10:00",
            "25.03.2026 20:10",
            "25/03/2026 20:10",
            "3/25/26 8:10 PM",
            "25-Mar-26, 20:10:00",
            "March 25, 2026 8:10:00 pm",
            "Wed Mar 25 20:10:00 2026",
            "2026年3月25日 下午8:10",
            "2026年3月25日20时10分",
            "25 марта 2026 г. 20:10",
            "2026-03-25 14:40 UTC",
            "2026-03-25 22:40:00 +0800",
            "46106.8402777778",
        ];
        for text in spellings {
            assert_eq!(
                parse_time(text, None, Some(&zone)).map(|time| time.to_string()).as_deref(),
                Ok("2026-03-25T14:40:00Z"),
                "{text}"
            );
        }
    }

    #[test]
    fn doubt_names_the_flag_that_resolves_it() {
        let berlin = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let cases = [
            ("01/02/2026 08:00", Some(&berlin), "--date-order"),
            ("2026-03-02 08:00", None, "--timezone"),
            ("2026-10-25 02:30", Some(&berlin), "came twice"),
            ("2026-03-29 02:30", Some(&berlin), "never came"),
            ("2026-03-02 08:00 CST", Some(&berlin), "is not a time"),
            ("2026-02-30", Some(&berlin), "is not a time"),
        ];
        for (text, zone, cure) in cases {
            assert!(parse_time(text, None, zone).unwrap_err().contains(cure), "{text}");
        }
        let february = parse_time("01/02/2026", Some(DateOrder::DayFirst), Some(&TimeZone::UTC));
        assert_eq!(february.unwrap().to_string(), "2026-02-01T00:00:00Z");
    }
}

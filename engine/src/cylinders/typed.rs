//! Figures and dates as spreadsheets and people write them. What could mean two things is refused.

use assayline_schemas::component::narrow;
use assayline_schemas::wording::quoted;
use jiff::civil::Date;

/// What a table's cells show of its decimal mark.
#[derive(Debug, Default)]
pub(super) struct DecimalMarks {
    has_point: bool,
    has_comma: bool,
    /// Where dates are written like 31.03.2027, a point in a figure may well group thousands.
    has_dotted_date: bool,
}

/// Whether a figure is a whole number with this sign between its thousands.
fn is_grouped_by(sign: char, figure: &str) -> bool {
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let Some((first, rest)) = figure.split_once(sign) else { return false };
    let is_leading = (1..=3).contains(&first.len()) && is_digits(first) && !first.starts_with('0');
    is_leading && rest.split(sign).all(|group| group.len() == 3 && is_digits(group))
}

/// In ASCII, and with nothing between its thousands where that leaves no doubt.
fn ungrouped(figure: &str) -> String {
    let plain =
        |letter: char| if letter.is_whitespace() || ['\'', '’'].contains(&letter) { ' ' } else { narrow(letter) };
    let figure: String = figure.chars().map(plain).collect();
    let (whole, fraction) = figure.split_at(figure.rfind(['.', ',']).unwrap_or(figure.len()));
    match [' ', '.', ','].into_iter().find(|sign| is_grouped_by(*sign, whole) && !fraction.contains(*sign)) {
        Some(sign) => whole.replace(sign, "") + fraction,
        None => figure,
    }
}

impl DecimalMarks {
    pub(super) fn note_figure(&mut self, figure: &str) {
        let figure = ungrouped(figure);
        let proves = |mark: char| figure.matches(mark).count() == 1 && !is_grouped_by(mark, &figure);
        self.has_point |= proves('.');
        self.has_comma |= proves(',');
    }

    pub(super) fn note_date(&mut self, date: &str) {
        self.has_dotted_date |= date.contains('.');
    }

    /// The figure with a decimal point and all of its digits, or why it can't be told.
    pub(super) fn with_point(&self, written: &str) -> Result<String, String> {
        let figure = ungrouped(written);
        let point_is_decimal = !self.has_comma && (self.has_point || !self.has_dotted_date);
        let comma_is_decimal = self.has_comma && !self.has_point;
        for (mark, is_decimal) in [('.', point_is_decimal), (',', comma_is_decimal)] {
            if is_grouped_by(mark, &figure) && !is_decimal {
                return Err(format!(
                    "{} may have decimals or thousands; write every figure with the same decimal mark, and with nothing between its thousands, or add a decimal",
                    quoted(written)
                ));
            }
        }
        Ok(if figure.matches([',', '.']).count() == 1 { figure.replace(',', ".") } else { figure })
    }
}

/// The day that a text means, or why it can't be told. With points, the day comes before the month.
pub(super) fn date(written: &str) -> Result<Date, String> {
    const FORMS: [&str; 15] = [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y.%m.%d",
        "%Y年%m月%d日",
        "%d.%m.%Y",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d-%m-%Y",
        "%m-%d-%Y",
        "%d %b %Y",
        "%d %B %Y",
        "%d-%b-%Y",
        "%b %d, %Y",
        "%B %d, %Y",
        "%d. %m. %Y",
    ];
    // A spreadsheet may add the time of midnight to a date.
    const MIDNIGHTS: [&str; 4] = ["T00:00:00", " 00:00:00", " 00:00", " 0:00"];
    let text: String = written.chars().map(narrow).collect();
    let text = MIDNIGHTS.iter().find_map(|midnight| text.strip_suffix(midnight)).unwrap_or(&text);
    let readings = FORMS.iter().filter_map(|form| Date::strptime(form, text).ok());
    let mut days: Vec<Date> = readings.filter(|day| day.year() >= 1970).collect();
    days.dedup();
    match days[..] {
        [day] => Ok(day),
        [first, second, ..] => {
            Err(format!("{} may mean {first} or {second}; write the one that is meant", quoted(written)))
        }
        [] => Err(format!("{} is not a date; write it like 2027-03-31", quoted(written))),
    }
}

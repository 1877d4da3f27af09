//! The columns of a wide table are taken for labs, materials, components or replicates. Their numbers check that.

use assayline_schemas::component::fold;
use assayline_schemas::wording::quoted;

use super::content::Column;
use super::header::{self, Header, has};
use super::layout::Layout;
use super::roles::Role;
use super::row::Row;
use super::summary::{self, Likeness, Statistic};
use super::{Purpose, columns, titles};

/// Statistics come last, so only so many columns at the right are looked at.
const LAST_COLUMNS: usize = 12;
/// Apart from blunders, the labs' results for one level differ by no more than this factor.
const ALIKE_WITHIN: f64 = 3.0;

/// Sets aside the columns that hold no results, though they hold numbers and have no role.
pub(super) fn set_statistics_aside(headers: &mut [Header], data: &[Row], purpose: Purpose) {
    if has(headers, Role::Value) || has(headers, Role::Mean) {
        return;
    }
    let is_candidate = |header: &Header| {
        let is_total =
            header.role == Some(Role::Ignore) && header.set_aside_as.is_none() && summary::may_be_a_name(&header.text);
        !header.is_chosen && header.across.is_none() && !header.text.is_empty() && (header.role.is_none() || is_total)
    };
    let numeric: Vec<usize> = (0..headers.len())
        .filter(|column| is_candidate(&headers[*column]) && Column::of(data, *column).is_numeric())
        .collect();
    let mut results: Vec<usize> = Vec::new();
    for (place, column) in numeric.iter().copied().enumerate() {
        let is_near_end = place + LAST_COLUMNS >= numeric.len();
        let is_only_result = results.is_empty() && place + 1 == numeric.len();
        let reason = if summary::may_be_a_name(&headers[column].text) {
            let others: Vec<usize> =
                numeric.iter().copied().filter(|other| !summary::may_be_a_name(&headers[*other].text)).collect();
            named_statistic(&headers[column], column, &others, data)
        } else if purpose == Purpose::Chart && is_line_on_chart(&headers[column], column, &results, data) {
            Some("the same in every row")
        } else if is_near_end {
            reason_by_header(headers, column, data).or_else(|| reason_by_numbers(column, &results, data))
        } else {
            reason_by_header(headers, column, data)
        };
        match reason {
            Some(reason) if !is_only_result => headers[column].set_aside(reason),
            _ => {
                if headers[column].role.is_some() {
                    headers[column] = Header::as_name(&headers[column].text);
                }
                results.push(column);
            }
        }
    }
    // Without a column of means, a standard deviation or a count can only summarise the results in its row.
    for header in headers.iter_mut().filter(|header| !header.is_chosen && header.role.is_some_and(Role::is_summary)) {
        header.set_aside("a summary of the results beside it");
    }
}

/// A constant beside results that vary is a centre line or a limit.
fn is_line_on_chart(header: &Header, column: usize, results: &[usize], data: &[Row]) -> bool {
    let cells = Column::of(data, column);
    let is_constant = cells.0.len() >= 5 && cells.distinct() == 1 && cells.0[0].likely_number().is_some();
    is_constant && !header.is_component() && results.iter().any(|other| Column::of(data, *other).distinct() > 2)
}

fn reason_by_header(headers: &[Header], column: usize, data: &[Row]) -> Option<&'static str> {
    let header = &headers[column];
    let cells = Column::of(data, column);
    if header.is_component() {
        return None;
    }
    let counts_rows =
        cells.counts_up() && cells.0.len() > 2 && !header.is_replicate() && titles::numbered(&header.name).is_none();
    if counts_rows {
        return Some("it counts the rows");
    }
    let has_other_results = |(place, other): (usize, &Header)| {
        place != column && other.role.is_none() && !other.is_condition() && Column::of(data, place).has_fractions()
    };
    if header.is_condition() && headers.iter().enumerate().any(has_other_results) {
        return Some("a condition of the measurement, by its header");
    }
    // These letters are elements and labs' codes too.
    let letter = header.text.split([' ', '(', '_']).next().unwrap_or_default();
    let is_repeated = headers.iter().filter(|other| other.text == header.text).count() > 1;
    let has_negatives = cells.0.iter().any(|cell| cell.likely_number() < Some(0.0) && cell.is_reading());
    let has_coverage = headers.iter().any(|other| other.text == "k");
    let is_letter_of_statistic = match letter {
        "z" | "Z" | "En" | "D" => has_negatives || letter == "z",
        "U" => is_repeated || has_coverage,
        "u" | "k" | "s" => {
            is_repeated || headers.iter().all(|other| other.text.len() != 1 || "ukszUZn".contains(other.text.as_str()))
        }
        _ => false,
    };
    let is_named = summary::is_about_results(&header.text) || summary::is_label(&header.text, Some(Role::Lab), false);
    (is_named || is_letter_of_statistic).then_some("a statistic or a score, by its header")
}

fn likenesses(column: usize, others: &[usize], data: &[Row]) -> Vec<Likeness> {
    let of_row = |row: &Row| {
        let results: Vec<f64> = others.iter().filter_map(|other| row.number_in(*other)).collect();
        summary::likeness(row.get(column)?, &results)
    };
    data.iter().filter_map(of_row).collect()
}

/// Why a column called `Max` or `Total` is set aside. `None` if its numbers show that it is a lab of that name.
fn named_statistic(header: &Header, column: usize, others: &[usize], data: &[Row]) -> Option<&'static str> {
    let likenesses = likenesses(column, others, data);
    let is_statistic = |likeness: &&Likeness| match fold(&header.text).as_str() {
        "max" | "min" => likeness.equals_a_result,
        _ => likeness.is_far_off || likeness.statistic == Some(Statistic::Sum),
    };
    let is_among_labs = look_like_labs(others, data) && others.len() > 1;
    let is_extreme = matches!(fold(&header.text).as_str(), "max" | "min");
    let agreeing = likenesses.iter().filter(is_statistic).count();
    (agreeing * 5 >= likenesses.len() * 4 || !(is_extreme || is_among_labs)).then_some("a summary, by its numbers")
}

fn reason_by_numbers(column: usize, results: &[usize], data: &[Row]) -> Option<&'static str> {
    let likenesses = likenesses(column, results, data);
    let agreeing = likenesses.iter().filter(|likeness| likeness.statistic.is_some());
    let chance: f64 = agreeing.clone().map(|likeness| likeness.chance).product();
    let nearly_all_agree = agreeing.count() * 10 >= likenesses.len() * 9;
    if nearly_all_agree && chance < 1e-4 && likenesses.len() > 1 {
        return Some("a summary, by its numbers");
    }
    is_score_of(column, *results.last()?, data).then_some("a score of the column before it, by its numbers")
}

/// A score or a deviation lies about zero, and is the result shifted and scaled.
fn is_score_of(column: usize, result: usize, data: &[Row]) -> bool {
    let mut pairs: Vec<(f64, f64)> =
        data.iter().filter_map(|row| row.number_in(result).zip(row.number_in(column))).collect();
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    let [(low, first), .., (high, last)] = pairs[..] else { return false };
    let is_on_line = |(result, score): &(f64, f64)| {
        let expected = first + (last - first) * (result - low) / (high - low);
        (score - expected).abs() <= 0.03 * (last - first)
    };
    pairs.len() >= 5 && low > 0.0 && first < 0.0 && last > 0.0 && pairs.iter().all(is_on_line)
}

/// The columns that in most rows lie far from the row's median.
fn odd_columns(columns: &[usize], data: &[Row]) -> Vec<usize> {
    let (far_rows, rows) = count_far_rows(columns, data, ALIKE_WITHIN);
    columns.iter().zip(far_rows).filter(|(_, count)| count * 3 > rows * 2).map(|(column, _)| *column).collect()
}

/// For each column, the rows in which it is beyond a factor from their median; and the number of rows.
fn count_far_rows(columns: &[usize], data: &[Row], factor: f64) -> (Vec<usize>, usize) {
    let mut far_rows = vec![0; columns.len()];
    let mut rows = 0;
    for row in data {
        let mut numbers: Vec<f64> = columns.iter().filter_map(|column| row.number_in(*column)).collect();
        numbers.sort_by(f64::total_cmp);
        let Some(middle) = numbers.get(numbers.len() / 2).filter(|middle| numbers.len() > 1 && **middle != 0.0) else {
            continue;
        };
        rows += 1;
        for (count, column) in far_rows.iter_mut().zip(columns) {
            let is_far = |number: f64| !(factor.recip()..=factor).contains(&(number / middle));
            *count += usize::from(row.number_in(*column).is_some_and(is_far));
        }
    }
    if rows < 3 && columns.len() < 3 {
        return (vec![0; columns.len()], 0);
    }
    (far_rows, rows)
}

/// Whether under a third of the results lie beyond a factor from their row's median. Few labs get a smaller factor.
fn look_like_labs(columns: &[usize], data: &[Row]) -> bool {
    let factor = if columns.len() <= 5 { 1.5 } else { ALIKE_WITHIN };
    let (far_rows, rows) = count_far_rows(columns, data, factor);
    far_rows.iter().sum::<usize>() * 3 < (rows * columns.len()).max(1)
}

impl Layout {
    /// The columns that a guess has taken for the results of several things of one kind.
    fn guessed_across(&self, role: Role) -> Vec<usize> {
        let slots =
            self.slots.iter().filter(|slot| slot.labels.first().is_some_and(|(label_role, _)| *label_role == role));
        let columns: Vec<usize> = slots.filter_map(|slot| slot.columns.first()).map(|(_, column)| *column).collect();
        let is_explicit = |column: &usize| {
            let header = &self.headers[*column];
            header.across.is_some() || header.is_component() || titles::numbered(&header.name).is_some()
        };
        if columns.iter().any(is_explicit) { Vec::new() } else { columns }
    }

    /// Whether it is only a guess that the columns are labs. It is certain with four or more columns, if they agree
    /// closely or if each row names its level.
    pub(super) fn guesses_labs_across(&self, data: &[Row]) -> bool {
        let names_level =
            [Role::Material, Role::Sample, Role::Component].iter().any(|role| self.column(*role).is_some());
        let columns = self.guessed_across(Role::Lab);
        let is_certain = columns.len() >= 4
            && (names_level || summary::are_close(&columns[..columns.len().min(50)], &data[..data.len().min(100)]));
        !columns.is_empty() && !is_certain
    }

    /// The columns that were taken for labs, if their headers or numbers rule that out.
    pub(super) fn unlike_labs(&self, data: &[Row]) -> Option<Vec<usize>> {
        let columns = self.guessed_across(Role::Lab);
        let is_element = |column: &usize| ELEMENTS.split(' ').any(|symbol| self.headers[*column].name == symbol);
        let are_elements =
            columns.iter().all(is_element) && columns.iter().any(|column| self.headers[*column].name.len() == 2);
        let is_unlike = columns.len() == 1 || are_elements || !look_like_labs(&columns, data);
        (!columns.is_empty() && is_unlike).then_some(columns)
    }

    /// Whether the columns are 1, 2, 3 and so on, and few enough for one lab's replicates.
    pub(super) fn may_number_replicates(&self) -> bool {
        let columns = self.guessed_across(Role::Lab);
        (2..=6).contains(&columns.len())
            && columns.iter().zip(1..).all(|(column, number)| self.headers[*column].name == number.to_string())
    }

    /// A question for the user, if the numbers don't confirm what the columns across were taken for.
    pub(super) fn doubt_across(&self, data: &[Row]) -> Option<String> {
        self.doubt_about_odd_lab(data).or_else(|| self.doubt_about_replicates(data))
    }

    /// A lab's blunder follows the others from level to level. A temperature beside the labs does not.
    fn doubt_about_odd_lab(&self, data: &[Row]) -> Option<String> {
        let slots = self.slots.iter().filter(|slot| slot.labels.first().is_some_and(|(role, _)| *role == Role::Lab));
        let columns: Vec<usize> = slots.filter_map(|slot| slot.columns.first()).map(|(_, column)| *column).collect();
        let odd = odd_columns(&columns, data);
        let usual = *columns.iter().find(|column| !odd.contains(column))?;
        let is_doubtful = |column: &usize| {
            let header = &self.headers[*column];
            let ratios: Vec<f64> =
                data.iter().filter_map(|row| Some(row.number_in(*column)? / row.number_in(usual)?)).collect();
            let is_power_of_ten = |ratio: &f64| (ratio.log10() - ratio.log10().round()).abs() < 0.05;
            let is_blunder = ratios.iter().all(|ratio| is_power_of_ten(ratio) && (ratio / ratios[0] - 1.0).abs() < 0.3);
            let is_at_end = [columns.first(), columns.last()].contains(&Some(column));
            is_at_end && !is_blunder && header.across.is_none() && titles::numbered(&header.name).is_none()
        };
        let column = odd.into_iter().find(is_doubtful)?;
        let [as_lab, ignore] = ["lab-results", "ignore"].map(|role| header::flag(role, &self.headers, column));
        Some(format!(
            "the column {} stands among labs, but its numbers are unlike theirs; if it is a lab, give {as_lab}, and otherwise {ignore}",
            quoted(&self.headers[column].text)
        ))
    }

    /// Columns whose numbers don't differ could be replicates just as well as materials.
    fn doubt_about_replicates(&self, data: &[Row]) -> Option<String> {
        let (role, columns) = [Role::Material, Role::Component]
            .map(|role| (role, self.guessed_across(role)))
            .into_iter()
            .find(|(_, columns)| (2..=20).contains(&columns.len()))?;
        let is_named_thing = |column: &usize| {
            let name = &self.headers[*column].name;
            let stem = name.trim_end_matches(|c: char| !c.is_alphabetic());
            Role::of(stem).is_some() || ELEMENTS.split(' ').any(|symbol| name == symbol && symbol.len() == 2)
        };
        let names_repeat = columns.windows(2).any(|pair| self.headers[pair[0]].name == self.headers[pair[1]].name);
        // Columns 1, 2, 3 are usually replicates, so it takes a clear difference to make them materials.
        let are_numbered =
            columns.iter().zip(1..).all(|(column, number)| self.headers[*column].name == number.to_string());
        let is_other = |column: &usize| {
            if are_numbered { differs_clearly(columns[0], *column, data) } else { differs(columns[0], *column, data) }
        };
        if names_repeat || columns.iter().any(is_named_thing) || columns[1..].iter().any(is_other) {
            return None;
        }
        let flags = |role: &str| {
            columns.iter().map(|column| header::flag(role, &self.headers, *column)).collect::<Vec<_>>().join(" ")
        };
        Some(format!(
            "the columns {} agree as replicates do; if they are replicates, give {}, and if each is a {}, {}",
            columns::names(&self.headers, &columns),
            flags("replicate-results"),
            role.name(),
            flags(&format!("{}-results", role.name())),
        ))
    }
}

/// Whether two columns differ by more than their scatter explains. With few rows that can't be ruled out.
pub(super) fn differs(first: usize, second: usize, data: &[Row]) -> bool {
    let (difference, scatter, rows) = difference(first, second, data);
    rows < 4 || difference > 0.1 || (difference > 3.0 * scatter && (rows > 12 || difference > 0.005))
}

fn differs_clearly(first: usize, second: usize, data: &[Row]) -> bool {
    let (difference, scatter, rows) = difference(first, second, data);
    rows == 0 || difference > 0.1 || (rows >= 4 && difference > 0.01 && difference > 8.0 * scatter)
}

/// The median difference of two columns as a share of their sum, its scatter, and the number of rows that have both.
fn difference(first: usize, second: usize, data: &[Row]) -> (f64, f64, usize) {
    let relative = |row: &Row| {
        let (a, b) = row.number_in(first).zip(row.number_in(second))?;
        let share = (a - b) / (a.abs() + b.abs());
        share.is_finite().then_some(share)
    };
    let mut differences: Vec<f64> = data.iter().filter_map(relative).collect();
    if differences.is_empty() {
        return (0.0, 0.0, 0);
    }
    // Medians are used so that one blunder can't hide a difference.
    let median = |values: &mut [f64]| {
        values.sort_by(f64::total_cmp);
        values[values.len() / 2].midpoint(values[(values.len() - 1) / 2])
    };
    let middle = median(&mut differences);
    let scatter = median(&mut differences.iter().map(|difference| (difference - middle).abs()).collect::<Vec<_>>());
    (middle.abs(), scatter, differences.len())
}

/// The elements that labs commonly report.
const ELEMENTS: &str = "Ag Al As Au B Ba Be Bi Br C Ca Cd Ce Cl Co Cr Cu F Fe Ga Hg K La Li Mg Mn Mo N Na Nb Ni P Pb Pd Pt Rb S Sb Se Si Sn Sr Te Th Ti Tl U V W Zn Zr";

//! Rows and columns that sum up the others, and must not count as results.

mod footer;
mod numbers;
mod rows;

use assayline_schemas::component::fold;

pub(super) use self::numbers::{Likeness, Statistic, likeness};
pub(super) use self::rows::Summaries;

use super::header::Header;
use super::roles::Role;
use super::row::{Cell, Row};

#[rustfmt::skip]
const WORDS: &[&str] = &[
    "total", "sum", "median", "min", "max", "minimum", "maximum", "grandmean", "overallmean", "rsd", "range", "variance",
    "stddeviation", "assignedvalue", "certifiedvalue", "referencevalue", "targetvalue", "consensusvalue", "zscore",
    "ucl", "lcl", "uwl", "lwl", "totals", "subtotal", "grandtotal", "robustmean", "robustaverage", "robustsd", "robuststd",
    "robuststandarddeviation", "sigmapt", "σpt", "xpt", "sdpa", "niqr", "standarderror", "numberofresults", "nooflabs",
    "summe", "gesamt", "vk", "richtwert", "richtwerte", "sollwert", "spannweite", "mediana", "médiane", "suma", "somme",
    "valorasignado", "valeurassignée", "稳健平均值", "稳健标准差", "中位值", "变异系数", "总量", "总和",
    "合计", "总计", "中位数", "最小值", "最大值", "总平均值", "相对标准偏差", "极差", "方差", "标准值", "指定值",
    "сумма", "итого", "всего", "медиана", "размах", "дисперсия", "аттестованноезначение", "стандартноеотклонение",
];
/// These may be a sample's name, but hardly a lab's.
#[rustfmt::skip]
const IN_PLACE_OF_A_LAB: &[&str] = &[
    "target", "consensus", "certified", "assigned", "bias", "uncertainty", "reference", "nominal", "expected", "theoretical",
    "overall", "alllabs", "alllaboratories", "allparticipants", "repeatability", "reproducibility", "horwitz", "tolerance",
    "spike", "spikelevel", "spiked", "gravimetric", "参考值", "理论值", "真值", "配制值", "靶值", "上限", "下限", "重复性", "再现性",
];
/// `Upper limit`, `True value`, `Reference mean`.
const LAST_WORDS: [&str; 7] = ["limit", "limits", "value", "deviation", "uncertainty", "quartile", "percentile"];

/// Whether a label is `Mean`, `Total` or the like, in a column with this `role`.
/// A short one such as `SD` may be the code of a lab.
pub(super) fn is_label(label: &str, role: Option<Role>, follows_summary: bool) -> bool {
    if label.len() > 60 || is_code(label) {
        return false;
    }
    let word = label.split(['(', '（']).next().unwrap_or(label).trim_matches([':', '：', '%', ' ']);
    let folded = fold(word);
    let is_certain = follows_summary || role == Some(Role::Replicate) || label.contains('%');
    // `Total (C6+)` is a component, and `Std` a sample or a kind of run.
    let is_free_text = !matches!(role, None | Some(Role::Lab | Role::Replicate));
    match Role::of_folded(&folded) {
        _ if role == Some(Role::Component) && label.ends_with([')', '）']) && !label.contains('%') => false,
        Some(Role::Mean) => true,
        Some(Role::Sd) => {
            follows_summary || !is_free_text && (is_certain || folded.len() > 2 && (folded != "std" || role.is_some()))
        }
        Some(Role::Count) => follows_summary && !is_free_text,
        _ if folded == "cv" => is_certain,
        _ if word == "s" => follows_summary,
        _ if is_control_limit(word) => true,
        _ if role == Some(Role::Lab) && ends_like_statistic(word) => true,
        _ if IN_PLACE_OF_A_LAB.contains(&folded.as_str()) => {
            role == Some(Role::Lab) || follows_summary && !is_free_text
        }
        _ if WORDS.contains(&folded.as_str()) => true,
        _ => (!is_free_text || role == Some(Role::Material)) && is_mean_of_something(word),
    }
}

/// `12.5`, `L03`, `gc-2`. No word for a statistic ends with a digit.
pub(super) fn is_code(label: &str) -> bool {
    let bytes = label.as_bytes();
    let is_one_word = || bytes.iter().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_'));
    bytes.last().is_some_and(u8::is_ascii_digit) && (bytes[0].is_ascii_digit() || is_one_word())
}

/// Whether a header is that of a score, an uncertainty or a limit, which stand beside results.
pub(super) fn is_about_results(header: &str) -> bool {
    const PARTS: [&str; 27] = [
        "zscore",
        "zeta",
        "zvalue",
        "enscore",
        "ennumber",
        "uncertaint",
        "assigned",
        "consensus",
        "deviation",
        "difference",
        "bias",
        "nominal",
        "target",
        "tolerance",
        "limit",
        "不确定度",
        "z值",
        "z比分",
        "偏差",
        "差值",
        "检出限",
        "неопредел",
        "погрешн",
        "расхожден",
        "unsicherheit",
        "abweichung",
        "incertidumbre",
    ];
    const WHOLE: [&str; 33] = [
        "mr",
        "movingrange",
        "movingaverage",
        "ewma",
        "cusum",
        "usl",
        "lsl",
        "centerline",
        "centreline",
        "residual",
        "移动极差",
        "中心线",
        "上限",
        "下限",
        "lod",
        "loq",
        "lor",
        "mdl",
        "dl",
        "rl",
        "pql",
        "diff",
        "dev",
        "unc",
        "mu",
        "error",
        "rpd",
        "score",
        "rank",
        "±",
        "ζ",
        "z'",
        "z′",
    ];
    let word = fold(header.split(['(', '[']).next().unwrap_or_default().trim_matches(['%', ' ']));
    let folded = fold(header);
    let is_square = header.ends_with(")^2") || header.ends_with(")²");
    PARTS.iter().any(|part| folded.contains(part)) || WHOLE.contains(&word.as_str()) || is_square
}

/// `+3s`, `Mean - 2 SD`, `x̄+3σ`.
fn is_control_limit(label: &str) -> bool {
    let Some((centre, distance)) = label.rsplit_once(['+', '-', '−', '±']) else { return false };
    let is_centre = ["", "x", "target", "cl"].contains(&fold(centre).as_str()) || Role::of(centre) == Some(Role::Mean);
    let distance = fold(distance);
    let sigma = distance.trim_start_matches(['1', '2', '3', '*', '×']);
    is_centre && ["s", "sd", "σ", "sigma"].contains(&sigma) && (sigma != distance || !centre.is_empty())
}

fn ends_like_statistic(label: &str) -> bool {
    label.rsplit_once(' ').is_some_and(|(_, last)| LAST_WORDS.contains(&fold(last).as_str()))
}

/// Names that a lab or a person may bear as well.
pub(super) fn may_be_a_name(label: &str) -> bool {
    ["max", "min", "total", "sum", "suma", "vk"].contains(&fold(label).as_str())
}

/// `A mean`, `Average of lab 3`, `甲平均值`.
fn is_mean_of_something(label: &str) -> bool {
    let is_mean = |word: &str| Role::of(word) == Some(Role::Mean);
    let starts_with_mean = || label.split_once(" of ").is_some_and(|(first, _)| is_mean(first));
    label.rsplit_once(' ').is_some_and(|(_, last)| is_mean(last) || starts_with_mean())
        || label.ends_with("平均值")
        || label.ends_with("平均")
}

/// The columns with no role whose mean stands in column `mean`, if there are such.
pub(super) fn averaged_columns(headers: &[Header], mean: usize, data: &[Row]) -> Option<Vec<usize>> {
    let number = |row: &Row, column: usize| row.get(column).and_then(Cell::likely_number);
    let is_candidate = |column: &usize| {
        headers[*column].role.is_none()
            && !is_label(&headers[*column].text, Some(Role::Lab), false)
            && data.iter().any(|row| number(row, *column).is_some())
    };
    let is_mean_of = |columns: &&[usize]| {
        let mut compared = 0;
        let mut agreeing = 0;
        for row in data {
            let parts: Vec<f64> = columns.iter().filter_map(|column| number(row, *column)).collect();
            let Some(stated) = number(row, mean) else { continue };
            if parts.is_empty() {
                continue;
            }
            compared += 1;
            if (parts.iter().sum::<f64>() / parts.len() as f64 - stated).abs() <= 0.02 * stated.abs() {
                agreeing += 1;
            }
        }
        agreeing * 2 > compared
    };
    // The results stand together, with a difference or a temperature at most at either end.
    let columns: Vec<usize> = (0..headers.len()).filter(is_candidate).take(50).collect();
    let widths = (columns.len().saturating_sub(3).max(2)..=columns.len()).rev();
    widths.flat_map(|width| columns.windows(width)).find(is_mean_of).map(<[usize]>::to_vec)
}

/// Whether in most rows the columns agree to a fifth, as replicates do.
pub(super) fn are_close(columns: &[usize], data: &[Row]) -> bool {
    let is_close = |row: &&Row| {
        let numbers = || columns.iter().filter_map(|column| row.get(*column)?.likely_number());
        numbers().all(|a| numbers().all(|b| (a - b).abs() <= 0.2 * a.abs().max(b.abs())))
    };
    data.iter().filter(is_close).count() * 2 > data.len()
}

//! What every page and report shares. Each is one file, and fetches nothing.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::notation::exponents;
use crate::{Sheet, shown};

/// A report, as a file of its own.
pub fn document(title: &str, body: &Markup) -> String {
    shell(title, &html! {}, &html! { main { (body) } })
}

pub fn shell(title: &str, head: &Markup, body: &Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) }
                link rel="icon" href="data:,";
                style { (PreEscaped(include_str!("page.css"))) }
                (head)
            }
            body { (body) }
        }
    };
    page.into_string()
}

pub fn facts(facts: &[(&str, Markup)]) -> Markup {
    html! { dl { @for (name, value) in facts { dt { (name) } dd { (value) } } } }
}

/// The headers of the columns in which a law such as `0.3874·X^0.787` may stand.
const COLUMNS_WITH_LAWS: [&str; 3] = ["law", "working", "finding"];

pub fn table(sheet: &Sheet) -> Markup {
    table_with_headers(sheet, |header| html! { (header) })
}

/// `set_header` makes the markup of each column's header.
pub(crate) fn table_with_headers(sheet: &Sheet, set_header: fn(&str) -> Markup) -> Markup {
    let is_right: Vec<bool> = (0..sheet.columns.len()).map(|column| sheet.is_numeric(column)).collect();
    let columns = || sheet.columns.iter().zip(is_right.iter().copied());
    html! {
        div.scrolls { table {
            thead { tr { @for (header, is_right) in columns() { th.number[is_right] scope="col" { (set_header(header)) } } } }
            tbody { @for row in &sheet.rows {
                tr { @for (text, (header, is_right)) in row.iter().map(shown).zip(columns()) {
                    td.number[is_right].prose[text.len() > 40] {
                        @if COLUMNS_WITH_LAWS.contains(&header.as_str()) { (exponents(&text)) } @else { (text) }
                    }
                } }
            } }
        } }
    }
}

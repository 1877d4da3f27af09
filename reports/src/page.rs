//! What every page and report shares. Each is one file, and fetches nothing.

use maud::{DOCTYPE, Markup, PreEscaped, html};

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

pub fn table(sheet: &Sheet) -> Markup {
    let is_right: Vec<bool> = (0..sheet.columns.len()).map(|column| sheet.is_numeric(column)).collect();
    html! {
        div.scrolls { table {
            thead { tr { @for (name, is_right) in sheet.columns.iter().zip(&is_right) { th.number[*is_right] scope="col" { (name) } } } }
            tbody { @for row in &sheet.rows {
                tr { @for (text, is_right) in row.iter().map(shown).zip(&is_right) { td.number[*is_right].prose[text.len() > 40] { (text) } } }
            } }
        } }
    }
}

//! A result's verdicts, on the pages of its run and of its stream.

use assayline_reports::page::table;
use assayline_reports::specifications::{limits_sheet, statement};
use assayline_schemas::result::RunResult;
use assayline_schemas::specification::Conformity;
use maud::{Markup, html};

use super::frame::badge;

pub(super) fn conformity_badge(conformity: Conformity) -> Markup {
    match conformity {
        Conformity::Conforms => badge("good", "✓", "on specification"),
        Conformity::Undecided => badge("doubt", "?", "undecided"),
        Conformity::DoesNotConform => badge("bad", "✕", "off specification"),
        Conformity::NotJudged => badge("plain", "…", "not judged"),
    }
}

/// `remark` stands under the heading.
pub(super) fn card(result: &RunResult, remark: &Markup) -> Markup {
    html! {
        @if let Some(conformity) = result.conformity() {
            div.card {
                h2 { "Specification " (conformity_badge(conformity)) }
                (remark)
                @for verdict in &result.specifications {
                    p.lead { (statement(verdict)) "." }
                }
                (table(&limits_sheet(result)))
            }
        }
    }
}

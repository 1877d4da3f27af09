//! What a person sees of the files in `examples/`: the terminal's output, and the text and tables of the reports.
//!
//! After a deliberate change, `INSTA_UPDATE=always cargo test --test e2e snapshots` rewrites the files in `snapshots/`.
//! Read their diff before committing it.

use insta::assert_snapshot;

use crate::support::{Desk, project};

/// The file is copied in, so that no output names a path of this machine.
fn desk_with(example: &str) -> Desk {
    let desk = Desk::new();
    std::fs::copy(project(&format!("examples/{example}")), desk.path(example)).unwrap();
    desk
}

/// Replaces each stretch from `start` to `end`, both included.
fn replace_between(text: &str, start: &str, end: &str, replacement: &str) -> String {
    let mut kept = String::new();
    let mut rest = text;
    while let Some((before, after_start)) = rest.split_once(start) {
        kept += before;
        kept += replacement;
        rest = after_start.split_once(end).unwrap().1;
    }
    kept + rest
}

/// A report's words, with a line for each heading, paragraph and table row. Of a drawing only its caption is left.
fn report_text(html: &str) -> String {
    let html = replace_between(html, "<head>", "</head>", "");
    let html = replace_between(&html, "<svg", "</svg>", "[drawing] ");
    let mut text = String::new();
    for piece in html.split('<').skip(1) {
        let (tag, words) = piece.split_once('>').unwrap();
        text += match tag.split(' ').next().unwrap() {
            "h1" => "# ",
            "h2" => "\n## ",
            "h3" => "\n### ",
            "li" => "- ",
            "sub" => "_",
            "sup" => "^",
            "th" | "td" => "| ",
            "/th" | "/td" | "/span" => " ",
            "/dt" => ": ",
            "/tr" => "|\n",
            "/h1" | "/h2" | "/h3" | "/p" | "/li" | "/dd" | "/figure" | "/table" | "ul" | "footer" => "\n",
            _ => "",
        };
        text += words;
    }
    let lines: Vec<&str> = text.lines().map(str::trim_end).collect();
    lines
        .join("\n")
        .replace("\n\n\n", "\n\n")
        .replace(concat!("assayline ", env!("CARGO_PKG_VERSION")), "assayline [version]")
}

#[test]
fn study() {
    assert_snapshot!(desk_with("round-robin.csv").ok(&["study", "round-robin.csv", "--method", "gb-t-13610"]));
}

#[test]
fn chart() {
    assert_snapshot!(desk_with("control.csv").ok(&["chart", "control.csv"]));
}

#[test]
fn quantify() {
    assert_snapshot!(desk_with("natural-gas.jsonl").ok(&["quantify", "natural-gas.jsonl"]));
}

#[test]
fn explain() {
    let desk = desk_with("natural-gas.jsonl");
    desk.store("natural-gas.jsonl");
    assert_snapshot!(desk.ok(&["explain", "run-2"]));
}

#[test]
fn study_report() {
    let desk = desk_with("round-robin.csv");
    desk.ok(&["study", "round-robin.csv", "--method", "gb-t-13610", "--report", "report.html"]);
    assert_snapshot!(report_text(&desk.read("report.html")));
}

#[test]
fn test_report() {
    let desk = desk_with("natural-gas.jsonl");
    desk.store("natural-gas.jsonl");
    let report = report_text(&desk.ok(&["report", "run-2"]));
    assert_snapshot!(replace_between(&report, "Made ", " by ", "Made [time] by "));
}

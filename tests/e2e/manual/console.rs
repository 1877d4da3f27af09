//! Runs the `console` blocks of a page, and compares what the commands print with what the page shows.
//!
//! A line that starts with `$ ` is a command, which `\` or a here-document continues. The lines after it are its
//! standard output and error, where a line `...` stands for any lines and `[..]` for any text within a line.
//! All commands of a page run in one `sh`, in a folder that holds a copy of `examples/`.
//!
//! `MANUAL_PAGE=docs/x.md` runs one page. `MANUAL=overwrite` rewrites the outputs that differ, for a person to review.

use std::ops::Range;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use super::Page;
use crate::support::{Desk, binary, copy_folder, project};

const ANY_LINES: &str = "...";
const ANY_TEXT: &str = "[..]";
const PAGE_TIMEOUT: Duration = Duration::from_secs(300);

/// One command of a page. Lines are counted from 0.
struct Example {
    line: usize,
    command: String,
    output_lines: Range<usize>,
    indent: usize,
}

fn examples(page: &Page) -> Vec<Example> {
    let lines: Vec<&str> = page.text.lines().collect();
    let mut examples = Vec::new();
    for block in page.blocks("console") {
        let text = |line: usize| lines[line].get(block.indent..).unwrap_or("");
        let mut next = block.lines.start;
        while next < block.lines.end {
            let line = next;
            let Some(first) = text(line).strip_prefix("$ ") else {
                panic!("{}:{}: a console block starts with a command", page.name, line + 1);
            };
            let mut command = first.to_owned();
            next += 1;
            while next < block.lines.end && is_unfinished(&command) {
                command = format!("{command}\n{}", text(next));
                next += 1;
            }
            let output_start = next;
            while next < block.lines.end && !text(next).starts_with("$ ") {
                next += 1;
            }
            examples.push(Example { line, command, output_lines: output_start..next, indent: block.indent });
        }
    }
    examples
}

fn is_unfinished(command: &str) -> bool {
    match command.split_once("<<").and_then(|(_, rest)| rest.split_whitespace().next()) {
        Some(delimiter) => command.lines().last() != Some(delimiter.trim_matches(['\'', '"'])),
        None => command.ends_with('\\'),
    }
}

/// Dropping it ends the shell and whatever the shell left in the background.
struct ProcessGroup(Child);

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        let kill = format!("kill -s KILL -- -{}", self.0.id());
        let _ = Command::new("/bin/sh").args(["-c", &kill]).stderr(Stdio::null()).status();
        let _ = self.0.wait();
    }
}

/// Where a page's commands run.
pub(super) struct Terminal {
    pub(super) desk: Desk,
    /// Each port that the page names, and the free one that is used in its place.
    pub(super) ports: Vec<(u16, u16)>,
}

/// What a command printed, and its exit status if it ended.
struct Outcome {
    printed: String,
    status: Option<i32>,
}

impl Terminal {
    pub(super) fn new() -> Self {
        let desk = Desk::new();
        copy_folder(project("examples").as_ref(), &desk.path("examples"));
        Self { desk, ports: Vec::new() }
    }

    /// Runs a page, and returns a report of each command whose output is not what the page shows.
    pub(super) fn check(&self, page: &Page) -> Vec<String> {
        let examples = examples(page);
        assert!(!examples.is_empty(), "{} has no command", page.name);
        let overwrites = std::env::var("MANUAL").is_ok_and(|mode| mode == "overwrite");
        let mut lines: Vec<String> = page.text.lines().map(str::to_owned).collect();
        let mut reports = Vec::new();
        let mut is_rewritten = false;
        // From the last to the first, so that a rewritten output moves no line that is still to be looked at.
        for (example, outcome) in examples.iter().zip(self.run(&examples)).rev() {
            let place = format!("{}:{}: $ {}", page.name, example.line + 1, example.command);
            let shown = lines[example.output_lines.clone()].iter().map(|line| line.get(example.indent..).unwrap_or(""));
            let shown = trimmed(shown);
            let printed = trimmed(outcome.printed.lines());
            let renewed = renew(&shown, &printed);
            let hides_failure = outcome.status != Some(0) && shown == [ANY_LINES];
            if outcome.status.is_none() || hides_failure {
                let fault = if outcome.status.is_none() { "did not end" } else { "failed" };
                reports.push(format!("{place}\n{fault}, and printed:\n{}", outcome.printed));
            } else if renewed != shown && overwrites {
                let indent = " ".repeat(example.indent);
                let output: Vec<String> =
                    renewed.iter().map(|line| format!("{indent}{line}").trim_end().to_owned()).collect();
                lines.splice(example.output_lines.clone(), output);
                is_rewritten = true;
            } else if renewed != shown {
                let equal_lines = shown.iter().zip(&renewed).take_while(|(old, new)| old == new).count();
                reports.push(format!(
                    "{place}\nline {} differs. The page shows:\n{}\nThe command printed:\n{}",
                    example.output_lines.start + equal_lines + 1,
                    shown.join("\n"),
                    printed.join("\n")
                ));
            }
        }
        if is_rewritten {
            let path = project(&page.name);
            assert!(std::fs::read_to_string(&path).unwrap() == page.text, "{} was edited while it ran", page.name);
            std::fs::write(path, lines.join("\n") + "\n").unwrap();
            eprintln!("rewrote {}", page.name);
        }
        reports.reverse();
        reports
    }

    /// Returns the outcomes up to the first command that does not end.
    fn run(&self, examples: &[Example]) -> Vec<Outcome> {
        let records = Desk::new();
        std::os::unix::fs::symlink(binary().canonicalize().unwrap(), records.path("assayline")).unwrap();
        let mut shell = Command::new("/bin/sh");
        shell
            .arg(records.write("script", self.script(examples, &records.path(""))).path("script"))
            .env_clear()
            .env("PATH", format!("{}:{}", records.path("").display(), std::env::var("PATH").unwrap()))
            .envs([("USER", "li"), ("TZ", "UTC")])
            .current_dir(self.desk.path(""))
            .stdin(Stdio::null())
            .process_group(0);
        let mut group = ProcessGroup(shell.spawn().unwrap());
        let deadline = Instant::now() + PAGE_TIMEOUT;
        while group.0.try_wait().unwrap().is_none() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(20));
        }
        drop(group);

        let mut outcomes = Vec::new();
        for index in 0..examples.len() {
            let read = |kind: &str| std::fs::read(records.path(&format!("{index}.{kind}"))).unwrap_or_default();
            let mut printed = String::from_utf8_lossy(&read("printed")).into_owned();
            for (named, free) in &self.ports {
                printed = printed.replace(&format!(":{free}"), &format!(":{named}"));
            }
            let status = String::from_utf8_lossy(&read("status")).trim().parse().ok();
            outcomes.push(Outcome { printed, status });
            if status.is_none() {
                break;
            }
        }
        outcomes
    }

    fn script(&self, examples: &[Example], records: &Path) -> String {
        let mut steps = Vec::new();
        for (index, example) in examples.iter().enumerate() {
            let mut command = example.command.clone();
            for (named, free) in &self.ports {
                command = command.replace(&named.to_string(), &free.to_string());
            }
            let record = records.join(index.to_string());
            let record = record.display();
            steps.push(format!("{{ {command}\n}} >>'{record}.printed' 2>&1"));
            // The subshell restores `$?`, which the page's next command may show.
            steps.push(format!("last_status=$?; echo $last_status >'{record}.status'; (exit $last_status)"));
        }
        steps.join("\n")
    }
}

/// Without the spaces at the ends of lines and the empty lines at the end, which a reader can't see.
fn trimmed<'a>(lines: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut lines: Vec<&str> = lines.map(str::trim_end).collect();
    while lines.last() == Some(&"") {
        lines.pop();
    }
    lines
}

fn line_matches(shown: &str, printed: &str) -> bool {
    let Some((start, shown_rest)) = shown.split_once(ANY_TEXT) else { return shown == printed };
    let Some(rest) = printed.strip_prefix(start) else { return false };
    (0..=rest.len()).filter_map(|skipped| rest.get(skipped..)).any(|tail| line_matches(shown_rest, tail))
}

/// The shown lines with the fewest edits that make them match the printed ones. They are unchanged if they match.
fn renew<'a>(shown: &[&'a str], printed: &[&'a str]) -> Vec<&'a str> {
    const ADD_OR_DROP: usize = 100;

    /// The cheapest way on from a pair of positions: its whole cost, the line that it writes, and the next positions.
    #[derive(Clone, Copy, Default)]
    struct Edit<'a> {
        cost: usize,
        line: Option<&'a str>,
        next: Option<(usize, usize)>,
    }

    let mut best = vec![vec![Edit::default(); printed.len() + 1]; shown.len() + 1];
    for row in (0..=shown.len()).rev() {
        for column in (0..=printed.len()).rev() {
            let edit = |cost: usize, line: Option<&'a str>, next: (usize, usize)| Edit {
                cost: cost + best[next.0][next.1].cost,
                line,
                next: Some(next),
            };
            let mut choices = Vec::new();
            if shown.get(row) == Some(&ANY_LINES) {
                choices.push(edit(0, Some(ANY_LINES), (row + 1, column)));
                if column < printed.len() {
                    choices.push(edit(0, None, (row, column + 1)));
                }
            } else {
                if let (Some(&old), Some(&new)) = (shown.get(row), printed.get(column)) {
                    if line_matches(old, new) {
                        choices.push(edit(0, Some(old), (row + 1, column + 1)));
                    } else {
                        // Cheaper than a drop, or a neighbouring `...` would swallow each line that has changed.
                        let cost = 1 + percent_of_words_lost(old, new) * 9 / 10;
                        choices.push(edit(cost, Some(new), (row + 1, column + 1)));
                    }
                }
                if row < shown.len() {
                    choices.push(edit(ADD_OR_DROP, None, (row + 1, column)));
                }
                if column < printed.len() {
                    choices.push(edit(ADD_OR_DROP, Some(printed[column]), (row, column + 1)));
                }
            }
            best[row][column] = choices.into_iter().min_by_key(|choice| choice.cost).unwrap_or_default();
        }
    }

    let mut renewed = Vec::new();
    let mut edit = best[0][0];
    while let Some((row, column)) = edit.next {
        renewed.extend(edit.line);
        edit = best[row][column];
    }
    renewed
}

fn percent_of_words_lost(old: &str, new: &str) -> usize {
    let lost = old.split_whitespace().filter(|word| !new.split_whitespace().any(|kept| kept == *word)).count();
    100 * lost / old.split_whitespace().count().max(1)
}

#[test]
fn an_output_is_renewed_only_where_it_differs() {
    let printed = ["took 12 ms", "methane 90.1", "ethane 4.27", "propane 1.02"];
    for matching in [&printed[..], &["..."], &["took [..] ms", "...", "propane[..]"], &["...", "ethane 4.27", "..."]] {
        assert_eq!(renew(matching, &printed), matching);
    }
    assert_eq!(renew(&[], &printed), printed);
    assert_eq!(renew(&["took [..] s", "..."], &printed), ["took 12 ms", "..."]);
    assert_eq!(renew(&["took [..]", "...", "ethane 4.3", "..."], &printed), ["took [..]", "...", "ethane 4.27", "..."]);
    assert_eq!(renew(&["gone"], &[]), [""; 0]);
}

#[test]
fn a_wrong_output_a_hidden_failure_and_an_early_end_are_reported_by_line() {
    let text = "```console\n$ false\n$ echo $? \\\n  a\n1 a\n$ cat <<EOF\nb\nEOF\nb\n$ false\n...\n$ exit\n$ true\n```";
    let reports = Terminal::new().check(&Page { name: "page.md".to_owned(), text: text.to_owned() });
    assert_eq!(
        reports,
        ["page.md:10: $ false\nfailed, and printed:\n", "page.md:12: $ exit\ndid not end, and printed:\n"]
    );
    if std::env::var_os("MANUAL").is_none() {
        let text = "```console\n$ echo a; echo b >&2\na\nc\n```".to_owned();
        let reports = Terminal::new().check(&Page { name: "page.md".to_owned(), text });
        assert!(reports[0].starts_with("page.md:2: $ echo a; echo b >&2\nline 4 differs"), "{reports:?}");
    }
}

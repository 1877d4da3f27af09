//! The manual, against the product.

mod console;

use std::ops::Range;
use std::path::Path;
use std::process::Command;

use assayline_schemas::alarm::AlarmKind;
use assayline_schemas::finding::Code;

use self::console::Terminal;
use crate::support::{Desk, binary, project, said};

const TOP_LEVEL_PAGES: [&str; 4] = ["README.md", "ARCHITECTURE.md", "CONTRIBUTING.md", "CHANGELOG.md"];
const KAFKA_TUTORIAL: &str = "docs/tutorials/kafka.md";

struct Page {
    /// Its path from the top of the checkout.
    name: String,
    text: String,
}

/// A fenced block.
struct Block<'a> {
    language: &'a str,
    /// The lines between the fences, counted from 0.
    lines: Range<usize>,
    indent: usize,
}

impl Page {
    fn read(name: &str) -> Self {
        let text = std::fs::read_to_string(project(name)).unwrap_or_else(|error| panic!("{name}: {error}"));
        Self { name: name.to_owned(), text }
    }

    fn all_blocks(&self) -> Vec<Block<'_>> {
        let fences: Vec<(usize, &str)> =
            self.text.lines().enumerate().filter(|(_, line)| line.trim_start().starts_with("```")).collect();
        assert!(fences.len().is_multiple_of(2), "{}: a fence is not closed", self.name);
        let mut blocks = Vec::new();
        for pair in fences.chunks(2) {
            let (opening_line, opening) = pair[0];
            blocks.push(Block {
                language: opening.trim().trim_start_matches('`'),
                lines: opening_line + 1..pair[1].0,
                indent: opening.len() - opening.trim_start().len(),
            });
        }
        blocks
    }

    fn blocks(&self, language: &str) -> Vec<Block<'_>> {
        self.all_blocks().into_iter().filter(|block| block.language == language).collect()
    }

    fn code(&self, language: &str) -> Vec<String> {
        let lines: Vec<&str> = self.text.lines().collect();
        self.blocks(language).into_iter().map(|block| lines[block.lines].join("\n")).collect()
    }

    /// The lines outside fenced blocks, with their numbers from 1.
    fn prose(&self) -> Vec<(usize, &str)> {
        let blocks = self.all_blocks();
        let is_code = |index: usize| blocks.iter().any(|block| block.lines.contains(&index));
        self.text.lines().enumerate().filter(|(index, _)| !is_code(*index)).map(|(at, line)| (at + 1, line)).collect()
    }

    /// The anchors that GitHub gives the headings.
    fn anchors(&self) -> Vec<String> {
        let mut anchors = Vec::new();
        for (_, line) in self.prose().into_iter().filter(|(_, line)| line.starts_with('#')) {
            let heading = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
            let stem: String = heading.chars().filter(|sign| sign.is_alphanumeric() || "-_".contains(*sign)).collect();
            let mut anchor = stem.clone();
            let mut repeats = 0;
            while anchors.contains(&anchor) {
                repeats += 1;
                anchor = format!("{stem}-{repeats}");
            }
            anchors.push(anchor);
        }
        anchors
    }
}

fn pages() -> Vec<Page> {
    let files = assayline_ingest::folder::files(project("docs").as_ref()).unwrap();
    let names = files.iter().map(|path| path.strip_prefix(project("")).unwrap().to_str().unwrap());
    names.chain(TOP_LEVEL_PAGES).filter(|name| is_page(name)).map(Page::read).collect()
}

fn is_page(name: &str) -> bool {
    Path::new(name).extension().is_some_and(|extension| extension == "md")
}

/// The page that `MANUAL_PAGE` names, or else all.
fn chosen_pages() -> Vec<Page> {
    match std::env::var("MANUAL_PAGE") {
        Ok(name) => vec![Page::read(&name)],
        Err(_) => pages(),
    }
}

#[track_caller]
fn assert_no_faults(reports: &[String]) {
    assert!(reports.is_empty(), "\n{}\n", reports.join("\n\n"));
}

#[test]
fn its_examples_print_what_it_shows() {
    let mut pages = chosen_pages();
    pages.retain(|page| page.name != KAFKA_TUTORIAL && !page.blocks("console").is_empty());
    assert!(!pages.is_empty(), "no console block was run; {KAFKA_TUTORIAL} has a test of its own");
    let reports: Vec<String> = pages.iter().flat_map(|page| Terminal::new().check(page)).collect();
    assert_no_faults(&reports);
}

mod with_prometheus {
    use super::{KAFKA_TUTORIAL, Page, Terminal, assert_no_faults};
    use crate::servers::free_address;
    use crate::support::{copy_folder, project};

    /// A free port whose successor is free too, as `scripts/kafka` needs.
    fn free_pair_of_ports() -> u16 {
        let free_port = || free_address().rsplit_once(':').unwrap().1.parse::<u16>().unwrap();
        loop {
            let port = free_port();
            if free_port() == port + 1 {
                return port;
            }
        }
    }

    #[test]
    #[ignore = "needs Kafka, confluent-kafka, DuckDB, Prometheus, kcat and curl"]
    fn the_kafka_tutorial_prints_what_it_shows() {
        let mut terminal = Terminal::new();
        terminal.ports = [9092, 9090, 8470].map(|named| (named, free_pair_of_ports())).into();
        copy_folder(project("deploy").as_ref(), &terminal.desk.path("deploy"));
        for folder in ["scripts", "target"] {
            std::os::unix::fs::symlink(project(folder), terminal.desk.path(folder)).unwrap();
        }
        assert_no_faults(&terminal.check(&Page::read(KAFKA_TUTORIAL)));
    }
}

#[test]
fn its_scripts_run() {
    let folder = binary().parent().unwrap().to_owned();
    for page in chosen_pages() {
        for script in page.code("sh") {
            let desk = Desk::new();
            let ended = said(
                Command::new("/bin/sh")
                    .args(["-ec", &script.replace("examples/", &project("examples/"))])
                    .env_clear()
                    .env("PATH", &folder)
                    .env("USER", "li")
                    .current_dir(desk.path("")),
            );
            assert_eq!(ended.code, 0, "{}:\n{script}\n{}", page.name, ended.err);
        }
    }
}

#[test]
fn its_settings_are_taken() {
    for name in ["sources", "tables", "operations"] {
        for settings in Page::read(&format!("docs/{name}.md")).code("toml") {
            Desk::new().write("assayline.toml", settings).ok(&["inspect", &project("examples/peaks.csv")]);
        }
    }
}

#[test]
fn it_names_every_finding_and_alarm() {
    let pages = pages();
    let codes = Code::ALL.iter().map(|code| code.as_str());
    for name in codes.chain(AlarmKind::ALL.iter().map(|kind| kind.as_str())) {
        let is_named = |page: &Page| {
            page.text.contains(&format!("`{name}`")) || page.anchors().iter().any(|anchor| anchor == name)
        };
        assert!(pages.iter().any(is_named), "{name}");
    }
}

#[test]
fn its_links_lead_to_files_and_headings_and_its_pictures_exist() {
    let mut reports = Vec::new();
    for page in chosen_pages() {
        for (number, line) in page.prose() {
            for link in line.split("](").skip(1).filter_map(|rest| rest.split(')').next()) {
                if !link.contains("://") && !leads_somewhere(&page, link) {
                    reports.push(format!("{}:{number}: {link} leads nowhere", page.name));
                }
            }
        }
    }
    assert_no_faults(&reports);
}

fn leads_somewhere(page: &Page, link: &str) -> bool {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let mut target = page.name.clone();
    if !file.is_empty() {
        target = Path::new(&page.name).with_file_name(file).to_str().unwrap().to_owned();
    }
    if !Path::new(&project(&target)).exists() {
        return false;
    }
    anchor.is_empty() || !is_page(&target) || Page::read(&target).anchors().iter().any(|found| found == anchor)
}

//! The manual, against the product.

use std::process::Command;

use assayline_schemas::alarm::AlarmKind;
use assayline_schemas::finding::Code;

use crate::support::{Desk, binary, project, said};

fn pages() -> Vec<(std::path::PathBuf, String)> {
    let files = assayline_ingest::folder::files(project("docs").as_ref())
        .unwrap()
        .into_iter()
        .chain(["README.md", "ARCHITECTURE.md"].map(|name| project(name).into()));
    files
        .filter(|path| path.extension().is_some_and(|extension| extension == "md"))
        .map(|path| (path.clone(), std::fs::read_to_string(path).unwrap()))
        .collect()
}

fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    page.split("```").skip(1).step_by(2).filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

#[test]
fn the_commands_that_it_prints_run() {
    let folder = binary().parent().unwrap().to_owned();
    let scripts: Vec<String> = pages()
        .iter()
        .flat_map(|(_, page)| blocks(page, "sh"))
        .map(|script| script.replace("examples/", &project("examples/")))
        .collect();
    assert!(scripts.len() >= 4);
    for script in scripts {
        let desk = Desk::new();
        said(
            Command::new("/bin/sh")
                .args(["-ec", &script])
                .env_clear()
                .env("PATH", &folder)
                .env("USER", "li")
                .current_dir(desk.path("")),
        )
        .assert(0, "");
    }
}

#[test]
fn its_settings_are_taken() {
    for name in ["sources", "tables", "operations"] {
        for settings in blocks(&std::fs::read_to_string(project(&format!("docs/{name}.md"))).unwrap(), "toml") {
            Desk::new().write("assayline.toml", settings).ok(&["inspect", &project("examples/peaks.csv")]);
        }
    }
}

#[test]
fn it_names_every_finding_and_alarm_and_its_links_lead_somewhere() {
    let pages = pages();
    let codes = Code::ALL.iter().map(|code| code.as_str());
    for name in codes.chain(AlarmKind::ALL.iter().map(|kind| kind.as_str())) {
        assert!(pages.iter().any(|(_, page)| page.contains(&format!("`{name}`"))), "{name}");
    }
    for (path, page) in &pages {
        for link in page.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next()) {
            assert!(path.parent().unwrap().join(link).exists(), "{}: {link}", path.display());
        }
    }
}

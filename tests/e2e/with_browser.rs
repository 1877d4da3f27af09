//! Headless Chromium on the pages, through WebDriver.

use std::os::unix::fs::MetadataExt;
use std::process::Command;

use serde_json::{Value, json};

use crate::servers::{Process, Service, client, free_address};
use crate::support::{Desk, eventually, project};

const ENTER: &str = "\u{e007}";

struct Browser {
    session: String,
    _driver: Process,
}

impl Browser {
    fn open(desk: &Desk, url: &str) -> Self {
        let address = free_address();
        let driver =
            Process::start(Command::new("chromedriver").arg(format!("--port={}", address.split(':').nth(1).unwrap())));
        driver.says("started successfully");
        let is_root = desk.path("").metadata().unwrap().uid() == 0;
        let flags = "--headless --disable-gpu --disable-quic --no-first-run --no-proxy-server --disable-background-networking --disable-component-update --disable-sync --window-size=1280,900";
        let mut flags: Vec<_> = flags.split(' ').collect();
        flags.push("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
        if is_root {
            flags.push("--no-sandbox");
        }
        let options = json!({ "args": flags, "prefs": { "download.default_directory": desk.path("") } });
        let mut browser = Self { session: format!("http://{address}/session"), _driver: driver };
        let capabilities = json!({ "goog:chromeOptions": options, "timeouts": { "implicit": 60_000 } });
        let session = browser.post("", json!({ "capabilities": { "alwaysMatch": capabilities } }));
        browser.session += &format!("/{}", session["sessionId"].as_str().unwrap());
        browser.post("/url", json!({ "url": url }));
        browser
    }

    #[track_caller]
    fn post(&self, path: &str, body: Value) -> Value {
        let answer = client().post(format!("{}{path}", self.session)).body(body.to_string()).send().unwrap();
        let is_ok = answer.status().is_success();
        let text = answer.text().unwrap();
        assert!(is_ok, "{path} {body}: {text}");
        serde_json::from_str::<Value>(&text).unwrap()["value"].take()
    }

    #[track_caller]
    fn find(&self, xpath: &str) -> String {
        let found = self.post("/element", json!({ "using": "xpath", "value": xpath }));
        format!("/element/{}", found.as_object().unwrap().values().next().unwrap().as_str().unwrap())
    }

    /// Presses a link or a button with the keyboard.
    #[track_caller]
    fn press(&self, words: &str) -> &Self {
        let control = self.find(&format!("//*[self::a or self::button][normalize-space() = '{words}']"));
        self.post(&format!("{control}/value"), json!({ "text": ENTER }));
        self
    }

    #[track_caller]
    fn fill(&self, label: &str, text: &str) -> &Self {
        let is_shown = "not(ancestor::details[not(@open)])";
        let has_words = format!("starts-with(concat(normalize-space(text()), ' '), \"{label} \")");
        let field = self.find(&format!("//label[{is_shown}][{has_words}]/*"));
        self.post(&format!("{field}/value"), json!({ "text": text }));
        self
    }

    /// Chooses a role in the drop-down over a column.
    #[track_caller]
    fn choose(&self, header: &str, role: &str) -> &Self {
        let option = self.find(&format!("//select[contains(@aria-label, '{header}')]/option[. = '{role}']"));
        self.post(&format!("{option}/click"), json!({}));
        self
    }

    #[track_caller]
    fn open_details(&self, summary: &str) -> &Self {
        let summary = self.find(&format!("//summary[contains(., '{summary}')]"));
        self.post(&format!("{summary}/click"), json!({}));
        self
    }

    #[track_caller]
    fn shows(&self, words: &str) -> &Self {
        self.find(&format!("//body[contains(., '{words}')]"));
        self
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = client().delete(&self.session).send();
    }
}

#[test]
#[ignore = "needs Chromium and its driver"]
fn an_operator_sees_a_drift_alarm_come_and_acknowledges_it() {
    let desk = Desk::new();
    let token = desk.ok(&["token", "create", "zhao", "--role", "qa"]);
    let service = Service::ready(&desk, &["--timezone", "Asia/Shanghai"]);
    let browser = Browser::open(&desk, &service.url);
    browser.fill("Your token", token.trim()).press("Sign in").shows("No runs yet");
    desk.write("runs.jsonl", desk.ok(&["simulate", "--instruments", "3", "--runs", "600", "--fault", "instrument"]));
    desk.ok(&["ingest", "runs.jsonl"]);
    // The page renews itself.
    browser.press("drift").shows("What moved").shows("In doubt").shows("Times are in Asia/Shanghai");
    browser.fill("Reason", "Checking the detector").press("Acknowledge").shows("Recorded");
    let alarm = eventually("the acknowledgement", || {
        let alarm = desk.json(&["alarm", "list"])[0].take();
        (alarm["state"] == "acknowledged").then_some(alarm)
    });
    assert_eq!([&alarm["acknowledged"]["who"], &alarm["acknowledged"]["why"]], ["zhao", "Checking the detector"]);
    browser.press("Fleet").shows("acknowledged").press("Sign out").shows("Your token");
}

#[test]
#[ignore = "needs Chromium and its driver"]
fn a_chemist_uploads_a_round_robin_excludes_a_lab_and_keeps_the_report() {
    let desk = Desk::new();
    let table = project("examples/round-robin.csv");
    let service = Service::ready(&desk, &[]);
    let browser = Browser::open(&desk, &service.url);
    browser.press("Studies").fill("File", &table).fill("Judge by", "gb-t").press("Upload and evaluate");
    browser.shows("How the file was read").fill("Lab", "Hami").fill("Reason", "Leaking valve").press("Exclude");
    browser.shows("Take it back in").fill("Title", "Round 3").fill("Your name", "Wang").press("Keep");
    browser.shows("Kept by Wang").press("Download the report");
    // Chromium holds the file's name with an empty file while the download lasts.
    let report = eventually("the download", || {
        let files = assayline_ingest::folder::files(&desk.path("")).ok()?;
        let is_html = |path: &&std::path::PathBuf| path.extension().is_some_and(|extension| extension == "html");
        let path = files.iter().filter(is_html).find(|path| path.parent() == Some(&desk.path("")))?;
        std::fs::read_to_string(path).ok().filter(|text| text.ends_with("</html>"))
    });
    assert!(report.contains("Leaking valve") && report.contains("<svg"));

    let id = service.json("/api/v1/studies/kept")["studies"][0]["id"].take();
    let kept = service.json(&format!("/api/v1/studies/kept/{}?format=json", id.as_str().unwrap()));
    let study =
        |flags: &[&str]| desk.json(&[&["study", &table, "--method", "gb-t-13610"], flags].concat())["levels"].take();
    assert!(kept["levels"] == study(&["--exclude", "Hami=Leaking valve"]) && kept["levels"] != study(&[]));
}

#[test]
#[ignore = "needs Chromium and its driver"]
fn a_chemist_says_what_a_column_holds_and_saves_that_for_the_next_file() {
    let desk = Desk::new();
    let table = project("tests/field/tables/rounds-pooled.csv");
    let service = Service::ready(&desk, &[]);
    let browser = Browser::open(&desk, &service.url);
    browser.press("Studies").fill("File", &table).press("Upload and evaluate").shows("fall into groups");
    browser.choose("Study", "material").press("Read again").shows("2025-2 / A");
    browser
        .open_details("Save this way")
        .fill("The profile's name", "Rounds")
        .fill("Your name", "Wang")
        .press("Save")
        .shows("for assayline.toml");
    browser
        .press("Studies")
        .fill("File", &table)
        .fill("Read as", "Rounds")
        .press("Upload and evaluate")
        .shows("at 2 levels");

    desk.write("runs.csv", "Stamp,Component,Figure\n2026-03-02T08:00:00Z,ethane,4.3\n");
    browser.press("Upload").fill("File", desk.path("runs.csv").to_str().unwrap()).fill("Your name", "Wang");
    browser
        .fill("Lab", "north")
        .fill("Instrument", "gc-1")
        .fill("Method", "gb-t")
        .press("Look at it first")
        .shows("0 runs would be taken");
    browser
        .choose("Stamp", "time")
        .choose("Figure", "result")
        .press("Read again")
        .press("Send 1 run")
        .shows("1 run taken");
    eventually("the run", || (desk.sql("SELECT value FROM results") == ["4.3"]).then_some(()));
}

//! Who may do what, and from where; and senders' names staying text.

use std::collections::BTreeSet;
use std::io::{Read, Write};

use calamine::Reader;
use reqwest::blocking::Response;
use serde_json::json;

use crate::servers::{Service, client};
use crate::service::ethane;
use crate::support::{Desk, eventually, items, run_at};

const ANYBODY: [&str; 4] = ["GET /healthz", "GET /readyz", "POST /sign-in", "POST /sign-out"];
const SENDERS: [&str; 3] = ["POST /api/v1/runs", "GET /upload", "POST /upload"];
const PAGES: &str = "/ /instrument /instrument/history /alarms /alarms/x /results /rejected /run /report /decisions /studies /study /studies/x /settings";
const FORMS: &str = "/instrument/maintenance /alarms/x /amend /reprocess /studies /study /settings";

fn token(desk: &Desk, name: &str, flags: &[&str]) -> String {
    desk.ok(&[&["token", "create", name], flags].concat()).trim().to_owned()
}

fn request(service: &Service, route: &str, headers: &[(&str, &str)], body: &str) -> Response {
    let (method, path) = route.split_once(' ').unwrap();
    let mut builder = client().request(method.parse().unwrap(), format!("{}{path}", service.url)).body(body.to_owned());
    for (name, value) in headers {
        builder = builder.header(*name, *value);
    }
    builder.send().unwrap()
}

fn status(service: &Service, route: &str, token: &str, body: &str) -> u16 {
    request(service, route, &[("authorization", &format!("Bearer {token}"))], body).status().as_u16()
}

#[test]
fn each_route_against_each_role_and_against_no_token() {
    let desk = Desk::new();
    let tokens = ["send", "read", "qa"].map(|role| (role, token(&desk, role, &["--role", role])));
    let service = Service::ready(&desk, &[]);
    let mut routes: BTreeSet<String> = ANYBODY.into_iter().chain(SENDERS).map(str::to_owned).collect();
    routes.extend(
        PAGES.split(' ').map(|path| format!("GET {path}")).chain(FORMS.split(' ').map(|path| format!("POST {path}"))),
    );
    let document: serde_json::Value = serde_json::from_str(&desk.ok(&["schema", "openapi"])).unwrap();
    for (path, methods) in document["paths"].as_object().unwrap() {
        for method in methods.as_object().unwrap().keys() {
            routes.insert(format!("{} {}", method.to_uppercase(), path.replace("{id}", "x")));
        }
    }
    for route in routes.iter().filter(|route| !ANYBODY.contains(&route.as_str())) {
        assert_eq!(
            [request(&service, route, &[], "").status().as_u16(), status(&service, route, "asl_wrong", "")],
            [401; 2],
            "{route}"
        );
        let needed_role = if SENDERS.contains(&route.as_str()) {
            "send"
        } else if route.starts_with("GET") {
            "read"
        } else {
            "qa"
        };
        for (role, token) in &tokens {
            let expected: &[u16] = if [needed_role, "qa"].contains(role) { &[200, 303, 400, 404, 422] } else { &[403] };
            let found = status(&service, route, token, "");
            assert!(expected.contains(&found), "{route} as {role}: {found}");
        }
    }
    assert_eq!(["/healthz", "/readyz"].map(|path| service.get(path).0), [200; 2]);
}

#[test]
fn a_token_is_bound_signs_is_kept_as_a_hash_and_can_be_revoked() {
    let desk = Desk::new();
    let service = Service::ready(&desk, &[]);
    let north = token(&desk, "analysers", &["--role", "send", "--lab", "north"]);
    let qa = token(&desk, "wang", &["--role", "qa"]);
    let send = |run: serde_json::Value| status(&service, "POST /api/v1/runs", &north, &run.to_string());
    assert_eq!([send(ethane(0, 4.0)), send(run_at(1, json!({ "lab": "south" })))], [200, 403]);
    eventually("the run", || (desk.sql("SELECT sent_by FROM runs") == ["analysers"]).then_some(()));

    let signed_in = request(&service, "POST /sign-in", &[], &format!("token={qa}&then=//elsewhere.example"));
    let cookie = signed_in.headers()["set-cookie"].to_str().unwrap();
    assert!(signed_in.headers()["location"] == "/" && cookie.contains("HttpOnly; SameSite=Lax"));
    assert!(!cookie.contains("asl_"), "a browser shows its cookies to every port, so none holds a token");
    let cookie = [("cookie", cookie.split(';').next().unwrap())];
    request(
        &service,
        "POST /api/v1/amend",
        &cookie,
        &json!({ "id": "m0", "void": true, "who": "another", "why": "Test" }).to_string(),
    );
    assert!(request(&service, "GET /api/v1/decisions", &cookie, "").text().unwrap().contains(r#""who":"wang""#));

    for path in assayline_ingest::folder::files(&desk.path("assayline-data")).unwrap() {
        assert!(!String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).contains(&qa[4..]));
    }
    for name in ["wang", "analysers"] {
        desk.ok(&["token", "revoke", name]);
    }
    assert_eq!(
        [request(&service, "GET /", &cookie, "").status().as_u16(), send(ethane(2, 4.0)), service.get("/").0],
        [401; 3]
    );
}

#[test]
fn listening_beyond_loopback_is_refused_without_tokens() {
    // Nothing is bound: the refusal comes first, and the address is one for documentation.
    Desk::new().run(&["serve", "--listen", "192.0.2.1:8470"]).assert(1, "or say --open");
}

#[test]
fn a_foreign_host_and_a_post_from_another_origin_are_refused_on_loopback_too() {
    let desk = Desk::new();
    let service = Service::ready(&desk, &["--allow-host", "lab.example"]);
    let post = |headers: &[(&str, &str)]| {
        request(&service, "POST /api/v1/runs", headers, &ethane(0, 4.0).to_string()).status().as_u16()
    };
    for headers in [
        [("origin", "http://other.example")],
        [("origin", "null")],
        [("origin", "http://127.0.0.1:1")],
        [("sec-fetch-site", "same-site")],
        [("host", "other.example")],
    ] {
        assert_eq!(post(&headers), 403, "{headers:?}");
    }
    assert_eq!(request(&service, "GET /", &[("host", "other.example")], "").status(), 403);
    assert_eq!(
        [post(&[("origin", &service.url)]), post(&[("host", "Lab.example"), ("origin", "https://Lab.example")])],
        [200; 2]
    );
}

#[test]
fn too_many_heavy_requests_get_503_while_runs_still_come_in() {
    let desk = Desk::new();
    let service = Service::ready(&desk, &[]);
    let unfinished = [(); 4].map(|()| {
        let mut stream = std::net::TcpStream::connect(service.url.trim_start_matches("http://")).unwrap();
        stream.write_all(b"POST /api/v1/studies/files HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: 9\r\n\r\n").unwrap();
        // It is told to go on once it has its turn.
        stream.read_exact(&mut [0; 12]).unwrap();
        stream
    });
    assert_eq!(
        [service.get("/api/v1/results").0, service.post("/api/v1/runs", ethane(0, 4.0).to_string()).0],
        [503, 200]
    );
    service.reaches("assayline_runs_total", 1);
    drop(unfinished);
    assert_eq!(items(&service.json("/api/v1/results")["results"]).len(), 1);
}

const NAMES: [&str; 5] = ["<b>x</b>", "=1+1", "a\"b", "../x", "第一实验室"];

/// Follows every link from the fleet page, once for each path and set of names in it.
fn crawl(service: &Service) -> Vec<(String, String)> {
    let mut waiting = vec!["/".to_owned()];
    let mut seen = BTreeSet::new();
    let mut pages = Vec::new();
    while let Some(link) = waiting.pop() {
        let (path, query) = link.split_once('?').unwrap_or((&link, ""));
        let pairs = form_urlencoded::parse(query.as_bytes()).into_owned().filter(|(name, _)| name == "lab");
        if seen.insert((path.to_owned(), pairs.collect::<Vec<_>>())) {
            let (status, page) = service.get(&link);
            assert!(status == 200 || path == "/study", "{link}: {page}");
            let links = page.split("href=\"/").skip(1).map(|rest| format!("/{}", rest.split('"').next().unwrap()));
            waiting.extend(links.map(|link| link.replace("&amp;", "&")));
            pages.push((link, page));
        }
    }
    pages
}

#[test]
fn a_name_stays_text_wherever_it_goes() {
    let desk = Desk::new();
    let run = |minute: i64| {
        let name = NAMES[minute as usize % 5];
        let is_control = minute < 130;
        let ethane = if minute == 125 { 5.0 } else { 4.0 + 0.01 * (minute % 3) as f64 };
        let kind = if is_control { "control" } else { "sample" };
        run_at(
            minute,
            json!({ "id": format!("{name}{minute}"), "lab": name, "instrument": name, "kind": kind, "material": NAMES[usize::from(!is_control) * 2], "sample": name, "values": { "ethane": ethane } }),
        )
    };
    desk.write_runs("runs.jsonl", (0..140).map(run)).store("runs.jsonl");
    let service = Service::ready(&desk, &[]);
    let pages = crawl(&service);
    for (link, page) in pages.iter().filter(|(link, _)| !link.contains("/export")) {
        assert!(!page.contains("<b>x") && !page.contains("a\"b"), "{link}");
    }
    for name in NAMES {
        let escaped = name.replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;");
        for path in ["/instrument?", "/instrument/history?", "/run?", "/report?", "/results?", "/study?"] {
            assert!(
                pages.iter().any(|(link, page)| link.starts_with(path) && page.contains(&escaped)),
                "{name} on {path}"
            );
        }
        assert!(service.get("/metrics").1.contains(&format!("lab=\"{}\"", name.replace('"', "\\\""))));
    }

    let export = |format| request(&service, &format!("GET /api/v1/results/export?format={format}"), &[], "");
    assert_eq!(export("csv").headers()["content-disposition"], "attachment; filename=\"results.csv\"");
    let rows = csv::Reader::from_reader(export("csv")).into_records();
    let labs: BTreeSet<String> = rows.map(|row| row.unwrap()[4].to_owned()).collect();
    assert_eq!(labs, NAMES.map(|name| name.replace('=', "'=")).into());
    let mut workbook = calamine::Xlsx::new(std::io::Cursor::new(export("xlsx").bytes().unwrap())).unwrap();
    let labs: BTreeSet<String> =
        workbook.worksheet_range("results").unwrap().rows().skip(1).map(|row| row[4].to_string()).collect();
    assert!(labs == NAMES.map(str::to_owned).into() && workbook.worksheet_formula("results").unwrap().is_empty());
}

#[test]
fn with_no_data_every_section_has_a_page_and_the_fleet_says_how_to_send_some() {
    let pages = crawl(&Service::ready(&Desk::new(), &[]));
    assert!(pages.len() >= 7 && pages[0].1.contains("assayline ingest"));
}

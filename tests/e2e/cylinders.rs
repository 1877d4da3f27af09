//! The register of cylinders, and runs that name a certificate in it.

use serde_json::{Value, json};

use crate::servers::Service;
use crate::support::{Desk, codes, eventually, items, lines, near, project, run_at};

const DAY: i64 = 24 * 60;

/// It holds through 20 March, which is day 19 of `run_at`.
fn certificate() -> String {
    std::fs::read_to_string(project("examples/cylinders/crm-2026-014.toml")).unwrap()
}

fn add(desk: &Desk, text: &str) -> String {
    let said =
        desk.write("certificate.toml", text).run(&["cylinder", "add", "certificate.toml", "--why", "As delivered"]);
    said.assert(0, "");
    said.err
}

/// The runs of the manual's example of uncertainty, whose `standard` and `uncertainty` are the certificate's.
fn with_own_values() -> Vec<Value> {
    lines(&std::fs::read_to_string(project("examples/uncertainty/analyser.jsonl")).unwrap())
}

/// Two injections of a standard with these `fields`, and then a sample.
fn session(minute: i64, fields: &Value) -> Vec<Value> {
    let mut runs = Vec::new();
    for (example, step) in with_own_values().iter().zip(0..) {
        let mut given = if step < 2 { fields.clone() } else { json!({}) };
        given["kind"] = example["kind"].clone();
        given["peaks"] = example["peaks"].clone();
        runs.push(run_at(minute + 10 * step, given));
    }
    runs
}

fn named(minute: i64) -> Vec<Value> {
    session(minute, &json!({ "cylinder": "CRM-2026-014" }))
}

fn quantify(desk: &Desk, runs: Vec<Value>) -> Vec<Value> {
    lines(&desk.write_runs("runs.jsonl", runs).ok(&["quantify", "runs.jsonl", "--format", "jsonl"]))
}

fn ethane(result: &Value) -> &Value {
    items(&result["results"]).iter().find(|amount| amount["component"] == "ethane").unwrap()
}

#[track_caller]
fn explained(desk: &Desk, args: &[&str]) -> Value {
    let explained = desk.json(&[&["explain"], args].concat());
    assert_eq!(explained["is_reproduced"], true, "{args:?}");
    explained
}

fn apply(desk: &Desk, args: &[&str]) {
    desk.ok(&[args, &["--why", "Test"]].concat());
    desk.ok(&["serve", "--drain"]);
}

#[test]
fn a_named_certificate_gives_what_its_values_give_in_any_unit_and_form() {
    let in_ppm = "number;supplier;expires;unit;component;value;u\nCRM-2026-014;N;2026-03-20;µmol/mol;N2;20000;60\n\
        ;;;;CH4;910000;360\n;;;;CO2;10000;30\n;;;;C2H6;46000;140\n;;;;C3H8;14000;42\n";
    for text in [certificate().as_str(), in_ppm] {
        let desk = Desk::new();
        let expected = quantify(&desk, with_own_values()).remove(2);
        add(&desk, text);
        let offline = quantify(&desk, named(0)).remove(2);
        desk.store("runs.jsonl");
        assert_eq!(explained(&desk, &["m20"])["result"], offline);
        for field in ["value", "u"] {
            near(&ethane(&offline)[field], ethane(&expected)[field].as_f64().unwrap(), 1e-12, field);
        }
        assert_eq!(
            offline["certificates"],
            json!([{ "cylinder": "CRM-2026-014", "edition": 1, "is_injected": false }])
        );
        assert!(desk.ok(&["report", "m20"]).contains("CRM-2026-014"));
    }
}

#[test]
fn a_rule_names_the_cylinder_and_the_uncertainty_of_values_stays_theirs() {
    let desk = Desk::new();
    add(&desk, &certificate());
    desk.write(
        "assayline.toml",
        "[[sample]]\nname = 'QC (\\d+)'\nkind = 'control'\nmaterial = 'QC'\ncylinder = 'crm-2026-$1'\n",
    );
    let control = |minute, ethane| run_at(minute, json!({ "sample": "QC 014", "values": { "ethane": ethane } }));
    let results = quantify(&desk, vec![control(0, 4.6), control(10, 5.6)]);
    assert_eq!(
        (results[0]["certificates"][0]["is_injected"].as_bool(), &ethane(&results[0])["u"]),
        (Some(true), &Value::Null)
    );
    assert!(!codes(&results[0]).contains(&"control_bias") && codes(&results[1]).contains(&"control_bias"));
}

#[test]
fn a_calibration_with_nothing_else_to_go_by_is_looked_up_by_its_material() {
    let desk = Desk::new();
    let runs = session(0, &json!({ "material": "CRM-2026-014" }));
    assert_eq!(codes(&quantify(&desk, runs.clone())[0]), ["missing_data"]);
    add(&desk, &certificate());
    assert_eq!(quantify(&desk, runs)[2]["certificates"][0]["cylinder"], "CRM-2026-014");
}

#[test]
fn a_run_with_an_unknown_cylinder_is_kept_and_cured_by_its_certificate() {
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", named(0)).store("runs.jsonl");
    assert_eq!(desk.sql("SELECT status FROM runs ORDER BY time"), ["invalid"; 3]);
    assert!(add(&desk, &certificate()).contains("This would revise 3 runs"));
    desk.ok(&["serve", "--drain"]);
    assert_eq!(codes(&explained(&desk, &["m0"])["result"]), ["cylinder"]);
    apply(&desk, &["reprocess", "--cylinder", "CRM-2026-014", "--apply"]);
    assert_eq!(explained(&desk, &["m20"])["result"]["usable"], true);
    assert_eq!(desk.json(&["alarm", "list"]).to_string().matches("calibration_rejected").count(), 0);
    assert!(add(&desk, &certificate()).contains("already"));
    assert_eq!(desk.json(&["cylinder", "list"])[0]["edition"], 1);
}

#[test]
fn a_standard_beside_the_cylinder_must_agree_with_it() {
    let desk = Desk::new();
    let both =
        |ethane: f64| session(0, &json!({ "cylinder": "CRM-2026-014", "standard": { "C2H6": ethane, "N2": 2 } }));
    let labelled = session(0, &json!({ "cylinder": "B-7", "standard": with_own_values()[0]["standard"] }));
    assert!(!codes(&quantify(&desk, labelled.clone())[0]).contains(&"cylinder"));
    add(&desk, &certificate());
    assert!(codes(&quantify(&desk, labelled)[0]).contains(&"cylinder"));
    assert_eq!(quantify(&desk, both(4.6))[2]["usable"], true);
    let results = quantify(&desk, both(4.5));
    assert!(codes(&results[0]).contains(&"cylinder") && codes(&results[2]).contains(&"in_doubt"));
    add(&desk, &certificate().replace("4.600", "4.620"));
    assert_eq!(quantify(&desk, both(4.6))[2]["usable"], true);
}

#[test]
fn a_correction_reaches_stored_results_only_by_reprocess() {
    for how in [&["reprocess", "--cylinder", "crm-2026-014", "--apply"][..], &["reprocess", "--apply"]] {
        let desk = Desk::new();
        add(&desk, &certificate());
        desk.write_runs("runs.jsonl", named(0)).store("runs.jsonl");
        let first = explained(&desk, &["m20"])["result"].take();
        assert!(add(&desk, &certificate().replace("4.600", "4.646")).contains("4.600 → 4.646"));
        apply(&desk, &["amend", "m0", "--set", "operator=wu"]);
        apply(&desk, &["amend", "m20", "--set", "operator=wu"]);
        assert_eq!(explained(&desk, &["m20"])["result"]["results"], first["results"]);

        apply(&desk, how);
        let corrected = explained(&desk, &["m20"]);
        let unnormalised =
            |result: &Value| ethane(result)["value"].as_f64().unwrap() * result["raw_total"].as_f64().unwrap();
        near(&json!(unnormalised(&corrected["result"])), 1.01 * unnormalised(&first), 1e-12, "ethane");
        assert_eq!(corrected["certificates"][0]["edition"], 2);
        assert_eq!(explained(&desk, &["m20", "--revision", "0"])["certificates"][0]["edition"], 1);
        desk.run(&["reprocess", "--certificate", "ethane=4.7"]).assert(2, "correct that with `cylinder add`");
    }
}

#[test]
fn a_correction_that_waits_takes_the_edition_that_was_previewed() {
    let desk = Desk::new();
    add(&desk, &certificate());
    desk.write_runs("runs.jsonl", named(0)).store("runs.jsonl");
    add(&desk, &certificate().replace("4.600", "4.610"));
    desk.ok(&["reprocess", "--cylinder", "CRM-2026-014", "--apply", "--why", "Test"]);
    add(&desk, &certificate().replace("4.600", "4.620"));
    desk.write_runs("runs.jsonl", named(DAY)).store("runs.jsonl");
    assert_eq!(["m20", "m1460"].map(|id| explained(&desk, &[id])["certificates"][0]["edition"].take()), [2, 3]);
}

#[test]
fn a_result_says_that_its_calibration_has_an_old_edition_until_it_is_reprocessed() {
    let desk = Desk::new();
    add(&desk, &certificate());
    desk.write_runs("runs.jsonl", named(0)).store("runs.jsonl");
    let store_sample = |minute: i64| {
        let mut sample = named(minute - 20).remove(2);
        sample["peaks"][0]["area"] = json!(sample["peaks"][0]["area"].as_f64().unwrap() + 1e-3 * minute as f64);
        desk.write_runs("runs.jsonl", [sample]).store("runs.jsonl");
        explained(&desk, &[&format!("m{minute}")])["result"].take()
    };
    add(&desk, &certificate().replace("2026-03-20", "2026-09-20"));
    assert!(!codes(&store_sample(60)).contains(&"cylinder"));
    assert!(desk.ok(&["report", "m60"]).contains("by edition 2, which has the same figures"));
    add(&desk, &certificate().replace("4.600", "4.646"));
    let later = store_sample(120);
    assert!(codes(&later).contains(&"cylinder") && later["usable"] == true);
    let says_so = |command, id| desk.ok(&[command, id]).contains("by edition 3, which has other figures");
    assert!(says_so("report", "m20") && says_so("explain", "m20") && says_so("report", "m120"));

    let from = |time| desk.run(&["reprocess", "--cylinder", "CRM-2026-014", "--from", time]);
    let complaint = "its calibration \"m0\" lies before --from; give --from 2026-03-01T00:00:00Z";
    from("2026-03-01T01:30:00Z").assert(1, complaint);
    from("2026-03-01T00:05:00Z").assert(0, complaint);
    from("2026-03-02").assert(1, "nothing is to be done");
    assert!(!from("2026-03-01T00:00:00Z").assert(0, "would revise 5 runs").err.contains("lies before"));

    apply(&desk, &["reprocess", "--cylinder", "CRM-2026-014", "--apply"]);
    assert!(!codes(&explained(&desk, &["m120"])["result"]).contains(&"cylinder"));
    assert!(!says_so("report", "m120") && !says_so("explain", "m20"));
}

#[test]
fn a_table_is_read_as_spreadsheets_save_it_unless_it_could_mean_two_things() {
    let desk = Desk::new();
    let header = "Number;Supplier;Expires;Unit;Component;Value;U;k\r\n";
    let enter = |text: String| desk.write("table.csv", text).run(&["cylinder", "add", "table.csv", "--why", "Test"]);
    let sound = [
        ("\u{feff}", "20.03.2027", "2,500;0,050", 2.5),
        ("sep=;\r\nDelivery of March;;\r\n\r\n", "3/20/2027", "2.500;0.050", 2.5),
        ("# As delivered\r\n", "20 Mar 2027", "1.250,5;0,05", 1250.5),
        ("", "2027/03/20 00:00", "1 250.5;0.05", 1250.5),
    ];
    for (index, (title, expires, figures, value)) in sound.into_iter().enumerate() {
        enter(format!("{title}{header}S{index};X;{expires};ppm;H2S;{figures};2\r\n")).assert(0, "Entered");
        let entered = desk.json(&["cylinder", "show", &format!("S{index}")])[0].take();
        let amount = json!({ "component": "hydrogen-sulfide", "value": value, "figures": if value < 10.0 { 4 } else { 5 }, "u": 0.025 });
        assert_eq!((&entered["expires"], &entered["components"][0]), (&json!("2027-03-20"), &amount));
    }
    let faults = [
        ("2027-03-20;ppm;H2S;10;0.2;2\r\n;;;;COS;abc;0.1;2", "line 3, `value`"),
        ("2027-03-20;ppm;H2S;10;0.2;2\r\n\r\n\r\n;;;;COS;abc;0.1;2", "line 5, `value`"),
        ("2027-03-20;ppm;H2S;1,000;20;2", "\"1,000\" may have decimals or thousands"),
        ("2027-03-20;ppm;H2S;1.000;;\r\n;;;;COS;5,2;;", "\"1.000\" may have decimals or thousands"),
        ("20.03.2027;ppm;H2S;1.000;;", "\"1.000\" may have decimals or thousands"),
    ];
    for (rows, complaint) in faults {
        enter(format!("{header}T;X;{rows}\r\n")).assert(1, complaint);
    }
    enter(header.replace(";k", ";k;Remarks") + "R;X;2027-03-20;ppm;H2S;10;0.2;2;Spare").assert(0, "Entered");
    enter(header.to_lowercase() + "T;X;2027-03-20;ppm;H2S;10;0.2;2").assert(1, "write `U` if they are expanded");
}

#[test]
fn an_uncertainty_that_can_hardly_be_meant_gets_a_note_on_all_that_rests_on_it() {
    let desk = Desk::new();
    let is_noted = |result: &Value| codes(result).contains(&"implausible") && result["usable"] == true;
    let values = json!({ "CH4": 92.657, "CO2": 3.04, "C2H6": 4.3, "He": 0.003 });
    let cases = [
        (json!({ "CO2": 5 }), true),
        (json!({ "He": 5 }), true),
        (json!({ "CH4": 0, "CO2": 0, "C2H6": 0, "He": 0 }), true),
        (json!({ "CH4": 0.5, "CO2": 0, "C2H6": 0.2, "He": 0.01 }), false),
        (json!({ "CO2": 0 }), false),
    ];
    let without = quantify(&desk, vec![run_at(0, json!({ "values": values }))]).remove(0);
    for (uncertainty, expected) in cases {
        let result =
            quantify(&desk, vec![run_at(0, json!({ "values": values, "uncertainty": uncertainty }))]).remove(0);
        assert_eq!(is_noted(&result), expected, "{uncertainty}");
        assert_eq!(codes(&result).len(), codes(&without).len() + usize::from(expected), "{uncertainty}");
    }
    let mut runs = with_own_values();
    assert!(!quantify(&desk, runs.clone()).iter().any(is_noted));
    for calibration in &mut runs[..2] {
        calibration["uncertainty"]["propane"] = json!(0.6);
    }
    assert!(quantify(&desk, runs)[1..].iter().all(is_noted));
}

#[test]
fn a_changed_uncertainty_shows_in_the_preview() {
    let desk = Desk::new();
    add(&desk, &certificate());
    desk.write_runs("runs.jsonl", named(0)).store("runs.jsonl");
    add(&desk, &certificate().replace("0.028", "0.28"));
    assert!(desk.ok(&["reprocess", "--cylinder", "CRM-2026-014"]).contains("u of ethane"));
}

#[test]
fn expiry_goes_by_the_time_of_the_run_and_warns_once_before_and_once_after() {
    let desk = Desk::new();
    add(&desk, &certificate().replace("k = 2", "k = 2\nwarn_days = 7"));
    add(&desk, &certificate().replace("014", "015").replace("2026-03-20", "2036-01-01"));
    let replaced = session(22 * DAY, &json!({ "cylinder": "CRM-2026-015" }));
    let runs = [named(0), named(14 * DAY), named(15 * DAY), named(20 * DAY - 15), named(21 * DAY), replaced].concat();
    desk.write_runs("runs.jsonl", runs).store("runs.jsonl");
    let usable = || desk.sql("SELECT usable FROM runs WHERE kind = 'sample' ORDER BY time");
    assert_eq!(usable(), ["true", "true", "true", "true", "false", "true"]);
    let alarms =
        desk.sql("SELECT opened, revision, severity, state, run_id FROM alarms WHERE alarm = 'cylinder_expiry'");
    assert_eq!(alarms, ["2026-03-15T00:00:00Z,2,critical,cleared,m31690"]);
    desk.run(&["reprocess"]).assert(0, "would revise 0 runs");

    add(&desk, &certificate().replace("2026-03-20", "2026-09-20"));
    apply(&desk, &["reprocess", "--cylinder", "CRM-2026-014", "--apply"]);
    assert_eq!(usable(), ["true"; 6]);
}

#[test]
fn the_day_of_expiry_ends_in_the_plants_zone() {
    let desk = Desk::new();
    desk.write("assayline.toml", "timezone = 'Asia/Shanghai'");
    add(&desk, &certificate());
    let results = quantify(&desk, named(20 * DAY - 8 * 60 - 10));
    assert_eq!([0, 1].map(|index| codes(&results[index]).contains(&"cylinder_expired")), [false, true]);
}

#[test]
fn backups_and_migrations_carry_the_register() {
    let desk = Desk::new();
    add(&desk, &certificate());
    desk.write_runs("runs.jsonl", named(0)).store("runs.jsonl");
    desk.write_runs("later.jsonl", named(DAY));
    for (command, to) in [("backup", "copy"), ("migrate", "new")] {
        desk.ok(&[command, "--to", to]);
        desk.ok(&["ingest", "later.jsonl", "--data", to]);
        desk.ok(&["serve", "--drain", "--data", to]);
        let explained = explained(&desk, &["m1460", "--data", to]);
        assert_eq!(explained["certificates"][0]["entered"]["why"], "As delivered");
    }
}

#[test]
fn a_bad_certificate_is_refused_with_its_place_and_the_cure() {
    let desk = Desk::new();
    let faults = [
        ("k = 2\n", "", "line 7, `U`: is an expanded uncertainty"),
        ("k = 2", "k = 95", "line 5, `k`: is 95"),
        ("\nethane", "\nethanne", "line 11: \"ethanne\" is no component of any method; did you mean `ethane`?"),
        ("\nethane", "\nCH4", "an earlier entry means methane too"),
        ("4.600", "-4.6", "line 11, `value`: -4.6 is negative"),
        ("4.600", "nan", "is not a number"),
        ("4.600", "46.00", "add up to 141.4 %"),
        ("91.00", "81.00", "add up to 90 %"),
        ("91.00", "'balance'", "give the amount of the balance gas"),
        ("U = 0.028", "uncertainty = 0.028", "say which kind"),
        ("U = 0.028", "U = 0.028, u = 0.014", "is a second uncertainty"),
        ("U = 0.028", "U = 5", "below the value"),
        ("2026-03-20", "'31.02.2026'", "line 3, `expires`: \"31.02.2026\" is not a date"),
        ("2026-03-20", "'03/04/2027'", "may mean 2027-04-03 or 2027-03-04"),
        ("2026-03-20", "'20.03.27'", "is not a date"),
        ("expires", "expiry", "did you mean `expires`?"),
        ("unit = \"mol%\"", "", "`unit` is missing"),
        ("mol%", "bar", "no unit of concentration"),
    ];
    for (old, new, complaint) in faults {
        desk.write("bad.toml", certificate().replace(old, new));
        desk.run(&["cylinder", "add", "bad.toml", "--why", "Test"]).assert(1, complaint);
    }
    let table = std::fs::read_to_string(project("examples/cylinders/delivery.csv")).unwrap();
    for (old, new, complaint) in
        [("4.600", "4,600", "line 5: has 9 cells"), (",U,k", ",U,U", "`U`: is \"0.012\" further up")]
    {
        desk.write("bad.csv", table.replace(old, new))
            .run(&["cylinder", "add", "bad.csv", "--why", "Test"])
            .assert(1, complaint);
    }
    assert!(!desk.path("assayline-data").exists());
}

#[test]
fn a_page_enters_a_certificate_and_leads_to_the_preview() {
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", named(0)).store("runs.jsonl");
    let service = Service::ready(&desk, &[]);
    let form = |path: &str, body: &str| {
        let request = crate::servers::client().post(format!("{}{path}", service.url)).header("origin", &service.url);
        request
            .header("content-type", "application/x-www-form-urlencoded")
            .body(body.to_owned())
            .send()
            .unwrap()
            .status()
    };
    let fields = "who=li&why=Delivered&number=CRM-2026-014&supplier=%3Cb%3E&expires=2026-03-20&unit=mol%25&k=2&components=\
        component%09value%09U%0AN2%092.000%090.012%0ACH4%0991.00%090.07%0ACO2%091.000%090.006%0AC2H6%094.600%090.03%0AC3H8%091.400%090.01";
    assert!(form("/cylinders", &fields.replace("k=2", "k=")).is_client_error());
    assert!(!form("/cylinders", fields).is_client_error());
    assert!(service.get("/cylinders").1.contains("&lt;b&gt;"));
    assert!(service.get("/cylinder/reprocess?number=CRM-2026-014").1.contains("3 runs would get a new revision"));
    form("/cylinder/reprocess", "number=CRM-2026-014&who=li&why=Entered");
    eventually("the revision", || (service.json("/api/v1/explain?id=m20")["result"]["usable"] == true).then_some(()));
    assert!(service.get("/run?id=m20").1.contains("/cylinder?number=CRM-2026-014"));
    assert!(service.get("/decisions").1.contains("entered certificate CRM-2026-014"));
}

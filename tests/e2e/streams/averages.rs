//! What would bill wrongly in silence.

use serde_json::{Value, json};

use super::{columns, export, faulty, plain, whole};
use crate::cases::runs_of;
use crate::servers::Service;
use crate::support::{Desk, items, near};

const DAY: i64 = 24 * 60;

fn stored(runs: impl IntoIterator<Item = Value>) -> Desk {
    let desk = Desk::new();
    desk.write_runs("runs.jsonl", runs).store("runs.jsonl");
    desk
}

fn average(desk: &Desk, flags: &str, names: &str) -> Vec<String> {
    columns(&desk.json(&format!("average {flags}").split_whitespace().collect::<Vec<_>>()), names)
}

#[test]
fn gas_days_follow_the_clocks_in_the_command_and_in_the_route() {
    // Hourly from 05:00 UTC on 28 March. Berlin's gas day begins at 05:00 UTC in winter, and at 04:00 UTC in summer.
    let desk = stored((0..48).map(|hour| plain(27 * DAY + 300 + 60 * hour, 1.0 + hour as f64)));
    desk.write("assayline.toml", "timezone = \"Europe/Berlin\"\ngas_day = 6\n");
    let expected = ["2026-03-28 12 1 23 23", "2026-03-29 35.5 24 47 24", "2026-03-30 48 48 48 1"];
    assert_eq!(average(&desk, "--by day", "period mean min max count"), expected);
    assert_eq!(
        average(&desk, "--from 2026-03-29 --to 2026-03-29", "count start end"),
        ["24 2026-03-29T04:00:00Z 2026-03-30T04:00:00Z"]
    );
    desk.run(&["average", "--by", "month", "--from", "2026-03-29"]).assert(0, "only a part of 2026-03");
    desk.run(&["average", "--gas-day", "25"]).assert(2, "write it like 06:00");
    desk.run(&["average", "--from", "2026-03-29", "--to", "2026-03-01"]).assert(2, "swap them");
    desk.run(&["average", "--output", "days.pdf"]).assert(2, ".csv or .xlsx");

    let service = Service::ready(&desk, &[]);
    assert_eq!(columns(&service.json("/api/v1/averages?by=day")["averages"], "period mean min max count"), expected);
    assert_eq!(service.get("/api/v1/averages/export").1, desk.ok(&["average", "--format", "csv"]));
    assert_eq!(service.get("/api/v1/averages?by=week").0, 400);
    desk.write("assayline.toml", "timezone = \"Europe/Berlin\"\ngas_day = \"07:00\"\n");
    assert_eq!(service.post("/api/v1/reload", "{}").0, 200);
    assert_eq!(columns(&service.json("/api/v1/averages")["averages"], "count"), ["1", "23", "24"]);
}

#[test]
fn a_sample_counts_once_in_the_period_of_its_first_injection() {
    let named = |minutes, ethane, name| export(minutes, ethane, json!({ "sample": name }));
    let of_batch =
        |minutes, ethane, batch| export(minutes, ethane, json!({ "sample": "Outlet", "info": { "batch": batch } }));
    let desk = stored([
        plain(600, 5.0),
        named(DAY - 10, 4.00, "S-1"),
        named(DAY + 5, 4.02, "s-1"),
        export(DAY + 20, 4.04, json!({ "sample": "S-1", "stream": null })),
        of_batch(DAY + 100, 3.0, "a"),
        of_batch(DAY + 110, 2.0, "b"),
        export(DAY + 120, 9.0, json!({ "kind": "control", "material": "QC" })),
        export(DAY + 130, 9.0, json!({ "stream": null, "material": "RR" })),
    ]);
    assert_eq!(average(&desk, "", "period mean count"), ["2026-03-01 4.51 2", "2026-03-02 2.5 2"]);
    assert_eq!(average(&desk, "--to 2026-03-01 --stream export", "mean count"), ["4.51 2"]);
    assert_eq!(average(&desk, "--from 2026-03-02", "mean count"), ["2.5 2"]);
}

#[test]
fn an_analyser_that_gives_every_run_one_name_still_has_hours() {
    let desk = stored((0..30).map(|hour| export(60 * hour, 4.0 + 0.001 * hour as f64, json!({ "sample": "Line 1" }))));
    assert_eq!(average(&desk, "--by hour", "count"), ["1"; 30]);
    desk.run(&["average"]).assert(0, "each counts as a sample");
}

fn warns(desk: &Desk, flags: &str) -> bool {
    let service = Service::ready(desk, &[]);
    service.json(&format!("/api/v1/averages?{flags}"))["notes"].to_string().contains("Warning")
}

#[test]
fn a_few_runs_with_the_name_of_their_line_fall_into_their_own_hours_and_gas_days() {
    let run = |hour: i64, fields| export(DAY + 60 * hour, 4.0 + 0.01 * (hour - 3) as f64, fields);
    let of_line = (3..11).map(|hour| run(hour, json!({ "sample": "Export gas" })));
    let without_stream =
        (3..11).map(|hour| run(hour, json!({ "sample": "Gas", "stream": null, "instrument": "gc-2" })));
    let only_two = (5..7).map(|hour| run(hour, json!({ "sample": "Export gas", "instrument": "gc-3" })));
    let bottle = json!({ "sample": "B-1", "instrument": "gc-4", "conditions": { "sampled": "2026-03-02T01:10:00Z" } });
    let of_bottle = (3..11).map(|hour| run(hour, bottle.clone()));
    let desk = stored(of_line.chain(without_stream).chain(only_two).chain(of_bottle));
    desk.write("assayline.toml", "gas_day = 6\n");
    for instrument in ["gc-1", "gc-2"] {
        let rows = |flags, names| average(&desk, &format!("--instrument {instrument} {flags}"), names);
        assert_eq!(rows("--by hour", "count"), ["1"; 8]);
        assert_eq!(rows("", "period mean count"), ["2026-03-01 4.01 3", "2026-03-02 4.05 5"]);
        assert_eq!(rows("--from 2026-03-02 --to 2026-03-02", "mean count"), ["4.05 5"]);
    }
    assert_eq!(average(&desk, "--instrument gc-3", "mean count"), ["4.02 1", "4.03 1"]);
    assert_eq!(average(&desk, "--instrument gc-4", "mean count"), ["4.035 1"]);
    assert!(!warns(&desk, ""));
}

#[test]
fn usable_samples_that_lack_a_quantity_are_counted_and_warned_of() {
    let of_other_method = export(30, 4.0, json!({ "method": "generic", "unit": "mol%" }));
    let desk = stored([whole(0, true), of_other_method, whole(60, false), whole(70, false)]);
    assert_eq!(average(&desk, "--quantity gross_mj_m3", "count left_out lacking"), ["1 0 2"]);
    assert_eq!(average(&desk, "--quantity gross_mj_m3 --by hour", "count lacking"), ["1 0", "0 2"]);
    assert_eq!(average(&desk, "--quantity ethane", "count lacking"), ["4 0"]);
    desk.run(&["average"]).assert(0, "leave out 2 usable samples with no compression_factor");
    desk.run(&["average", "--quantity", "isobutane"]).assert(0, "leave out 2 usable samples with no isobutane");
    desk.run(&["average", "--quantity", "gross_mj_m3", "--from", "2026-03-01 01:00"]).assert(0, "why there are none");
    assert!(!warns(&desk, "quantity=ethane") && !warns(&desk, "to=2026-03-01T00:45:00Z"));
}

#[test]
fn two_analyses_at_one_instant_are_warned_of_until_one_is_voided() {
    let desk = stored([
        plain(60, 4.3),
        export(60, 4.5, json!({ "id": "m60-corrected" })),
        export(60, 0, json!({ "id": "other-channel", "values": { "nitrogen": 1 } })),
        export(60, 5.0, json!({ "id": "other-stream", "stream": "fuel" })),
        export(DAY, 4.0, json!({ "id": "dated-1", "sample": "A" })),
        export(DAY, 4.0, json!({ "id": "dated-2", "sample": "B" })),
    ]);
    desk.run(&["average"])
        .assert(0, r#": "m60" and "m60-corrected" of north/gc-1 at 2026-03-01 01:00:00. "#)
        .assert(0, "assayline amend ID --void");
    assert!(!warns(&desk, "stream=fuel") && !warns(&desk, "from=2026-03-02"));
    desk.ok(&["amend", "m60", "--void", "--why", "Replaced"]);
    desk.ok(&["serve", "--drain"]);
    assert!(!warns(&desk, ""));
}

#[test]
fn a_date_of_unknown_order_gets_a_cure_that_the_command_has() {
    let desk = stored([plain(0, 4.0)]);
    for command in ["average", "validate", "availability"] {
        desk.run(&[command, "--from", "01/10/2026"]).assert(2, "write the date like 2026-03-25");
    }
    assert_eq!(average(&desk, "--to 25/03/2026", "count"), ["1"]);
}

#[test]
fn a_final_result_stands_for_its_two_injections() {
    let desk = Desk::new();
    desk.store(&runs_of("t-ciesc-amine"));
    let finals = "SELECT component AS quantity, avg(final_value) AS mean, count(*) AS count FROM results \
                  WHERE kind = 'sample' AND material IS NULL AND usable AND final_value IS NOT NULL GROUP BY component";
    let expected = desk.json(&["query", finals]);
    let rows = desk.json(&["average", "--by", "month"]);
    assert!(!items(&expected).is_empty());
    for expected in items(&expected) {
        let row = items(&rows).iter().find(|row| row["quantity"] == expected["quantity"]).unwrap();
        assert_eq!(row["count"], expected["count"]);
        near(&row["mean"], expected["mean"].as_f64().unwrap(), 1e-12, &row["quantity"]);
    }
}

#[test]
fn what_is_not_usable_is_counted_and_a_correction_or_a_late_run_changes_the_mean() {
    let without_calibration = json!({ "values": null, "peaks": [{ "component": "ethane", "area": 9 }] });
    let desk =
        stored([plain(0, 4.0), plain(10, 5.0), faulty(20, 9.0), faulty(60, 9.0), export(120, 0, without_calibration)]);
    let hours = || average(&desk, "--by hour", "quantity mean count left_out");
    assert_eq!(hours(), ["ethane 4.5 2 1", "ethane null 0 1", "null null 0 1"]);
    desk.run(&["average"]).assert(0, "2 usable samples; 3 left out");

    desk.ok(&["amend", "m10", "--set", "values.ethane=6", "--why", "Typed wrongly"]);
    desk.write_runs("late.jsonl", [plain(5, 2.0)]).store("late.jsonl");
    assert_eq!(hours()[0], "ethane 4 3 1");
    desk.ok(&["amend", "m0", "--void", "--why", "Purge"]);
    desk.ok(&["serve", "--drain"]);
    assert_eq!(hours()[0], "ethane 4 2 2");
}

#[test]
fn below_the_limit_is_not_the_same_as_not_measured() {
    let desk =
        stored([plain(0, 0.3), export(10, "<0.1", json!({})), export(20, 0, json!({ "values": { "propane": 1 } }))]);
    let rows = average(&desk, "", "quantity mean count below_limit mean_at_most");
    assert_eq!(rows, ["ethane 0.15 2 1 0.2", "propane 1 1 0 null"]);
}

#[test]
fn units_and_reference_conditions_are_converted_or_kept_apart() {
    let generic = |minutes, ethane: f64, unit| export(minutes, ethane, json!({ "method": "generic", "unit": unit }));
    let desk = stored([generic(0, 4.0, "mol%"), generic(10, 50_000.0, "ppmv"), generic(20, 7.0, "mass%")]);
    assert_eq!(average(&desk, "", "mean count unit"), ["4.5 2 mol%", "7 1 mass%"]);

    let desk = Desk::new();
    let method = "format = 1\nid = \"cold\"\nversion = \"1\"\nextends = \"gb-t-13610\"\n[properties]\ncombustion_c = 25\nmetering_c = 0\n";
    let gas =
        |minutes, method| export(minutes, 0, json!({ "method": method, "values": { "methane": 96, "ethane": 4 } }));
    desk.write("cold.toml", method).write("assayline.toml", "methods = [\"cold.toml\"]");
    desk.write_runs("runs.jsonl", [gas(0, "gb-t-13610"), gas(10, "cold")]).store("runs.jsonl");
    assert_eq!(
        average(&desk, "--quantity gross_mj_m3 --quantity C2H6", "quantity count basis"),
        [
            "gross_mj_m3 1 burnt at 20 °C, metered at 20 °C and 101.325 kPa",
            "ethane 2 ",
            "gross_mj_m3 1 burnt at 25 °C, metered at 0 °C and 101.325 kPa"
        ]
    );
}

#[test]
fn a_history_of_several_slices_gives_what_sql_gives() {
    // Each sample has three injections, so some lie on both sides of a cut.
    let run = |minutes: i64| {
        export(minutes, 4.0 + (minutes / 3 % 97) as f64 / 100.0, json!({ "sample": format!("S-{}", minutes / 3) }))
    };
    let desk = stored((0..21_000).map(run));
    let expected =
        desk.json(&["query", "SELECT avg(value) AS mean, count(DISTINCT sample) AS count FROM results WHERE usable"]);
    assert_eq!(average(&desk, "--by month", "mean count"), columns(&expected, "mean count"));
}

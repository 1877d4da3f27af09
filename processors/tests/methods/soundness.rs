//! Input that can't be right is seen, at the limits in the method's `[soundness]`, and sound input draws no finding.

use assayline_schemas::finding::Severity;
use assayline_schemas::result::Status;

use super::amine::{self, AMINE};
use super::natural_gas::GAS;
use super::*;

const SULFUR: TestMethod = TestMethod::of("astm-d6968");

/// Each component with its amount and its time. An area is 100 for each per cent.
const PIPELINE_GAS: [(&str, f64, f64); 7] = [
    ("oxygen", 0.1, 1.1),
    ("nitrogen", 2.0, 1.5),
    ("methane", 91.0, 1.9),
    ("carbon-dioxide", 1.0, 2.6),
    ("ethane", 4.5, 3.3),
    ("propane", 1.0, 4.6),
    ("n-butane", 0.4, 6.1),
];

fn gas() -> Value {
    json!({ "peaks": PIPELINE_GAS.map(|(id, amount, rt)| json!({ "component": id, "area": 100.0 * amount, "rt": rt })) })
}

fn composition() -> Value {
    PIPELINE_GAS.iter().map(|(id, amount, _)| (*id, *amount)).collect()
}

fn gas_standard() -> Value {
    merged(gas(), json!({ "kind": "calibration", "standard": composition() }))
}

fn calibrated(runs: impl IntoIterator<Item = Value>) -> Vec<Value> {
    [gas_standard(), gas_standard()].into_iter().chain(runs).collect()
}

fn peaks(run: &mut Value) -> &mut Vec<Value> {
    run["peaks"].as_array_mut().unwrap()
}

fn changed(mut run: Value, change: impl FnOnce(&mut Value)) -> Value {
    change(&mut run);
    run
}

fn severity(result: &RunResult, code: Code) -> Option<Severity> {
    result.findings.iter().filter(|finding| finding.code == code).map(|finding| finding.severity).max()
}

fn reported(result: &RunResult, component: &str) -> Option<String> {
    result.amount(component).map(|amount| amount.reported.to_string())
}

/// F is 0.002 on the sulfur channel, and 0.001 on the carbon channel.
fn sulfur_standard(stretch: f64) -> Value {
    json!({ "kind": "calibration", "standard": { "H2S": 4, "DMS": 4, "n-hexane": 10 }, "peaks": [
        { "component": "H2S", "channel": "S181", "rt": 3.23 * stretch, "area": 2000 },
        { "component": "DMS", "channel": "S181", "rt": 6.77 * stretch, "area": 2000 },
        { "component": "n-hexane", "channel": "C179", "rt": 8.75 * stretch, "area": 60000 },
    ] })
}

fn sour_gas() -> Value {
    json!({ "peaks": [
        { "component": "H2S", "channel": "S181", "area": 1000 },
        { "component": "n-hexane", "channel": "C179", "area": 6000 },
    ] })
}

#[test]
fn a_sound_sample_draws_no_finding() {
    assert_eq!(GAS.last(&calibrated([gas()])).findings, []);
    assert_eq!(SULFUR.last(&[sulfur_standard(1.0), sour_gas()]).findings, []);
}

#[test]
fn a_limit_holds_for_the_component_the_dilution_and_the_pressure() {
    let cases = [
        (json!({}), "<0.01"),
        (json!({ "dilution": 50 }), "<0.5"),
        (json!({ "dilution": 10, "pressure_kpa": 30, "ambient_kpa": 100 }), "<0.34"),
        (json!({ "pressure_kpa": 101, "ambient_kpa": 100 }), "<0.01"),
    ];
    for (conditions, limit) in cases {
        let result = SULFUR.last(&[sulfur_standard(1.0), merged(sour_gas(), json!({ "conditions": conditions }))]);
        assert_eq!(reported(&result, "dimethyl-sulfide").unwrap(), limit);
    }
    let given = GAS.last(&[json!({ "values": { "H2S": "n.d.", "helium": "n.d." } })]);
    assert_eq!(["hydrogen-sulfide", "helium"].map(|id| reported(&given, id).unwrap()), ["<0.3", "<0.01"]);
}

#[test]
fn what_a_missing_channel_would_have_shown_is_not_reported() {
    let only = |kept: usize| {
        changed(sour_gas(), |run| {
            peaks(run).remove(1 - kept);
        })
    };
    let carbon = SULFUR.last(&[sulfur_standard(1.0), only(1)]);
    assert_eq!(severity(&carbon, Code::MissingChannel), Some(Severity::Suspect));
    assert!(["hydrogen-sulfide", "dimethyl-sulfide", "total-sulfur"].iter().all(|id| carbon.amount(id).is_none()));
    let sulfur = SULFUR.last(&[sulfur_standard(1.0), only(0)]);
    assert!(!sulfur.usable && sulfur.amount("total-carbon").is_none() && sulfur.amount("n-hexane").is_none());

    let sweet = SULFUR.last(&[sulfur_standard(1.0), changed(sour_gas(), |run| run["peaks"][0]["area"] = json!(0))]);
    assert_eq!((sweet.usable, reported(&sweet, "total-sulfur").unwrap().as_str()), (true, "<0.01"));

    // A data system that exports each channel as a run of its own does so with the standard too.
    let of_channel = |name: &str| {
        changed(sulfur_standard(1.0), |run| {
            peaks(run).retain(|peak| peak["channel"] == name);
            run["standard"] = if name == "S181" { json!({ "H2S": 4, "DMS": 4 }) } else { json!({ "n-hexane": 10 }) };
        })
    };
    let apart = SULFUR.last(&[of_channel("S181"), of_channel("C179"), only(0)]);
    assert!(apart.usable && has(&apart, Code::MissingChannel) && apart.amount("total-carbon").is_none());
}

#[test]
fn a_component_that_vanishes_is_missed_until_a_calibration_finds_it() {
    let on_stream = |run: Value| merged(run, json!({ "stream": "1" }));
    let without_butane = || {
        on_stream(changed(gas(), |run| {
            peaks(run).pop();
        }))
    };
    let mut runs = calibrated([on_stream(gas()), without_butane(), without_butane()]);
    assert_eq!(severity(&GAS.last(&runs), Code::Vanished), Some(Severity::Suspect));
    runs.extend([gas_standard(), without_butane()]);
    assert!(GAS.last(&runs).usable);

    let other_stream = merged(without_butane(), json!({ "stream": "2" }));
    assert!(GAS.last(&calibrated([on_stream(gas()), other_stream])).usable);
    let named = |run: Value, name: usize| merged(run, json!({ "stream": null, "sample": name }));
    let spot_samples = (0..8).map(|name| named(gas(), name)).chain([named(without_butane(), 8)]);
    assert!(GAS.last(&calibrated(spot_samples)).usable);

    for lost in [json!("n.d."), json!(0), json!(null)] {
        let values = changed(composition(), |values| values["n-butane"] = lost.clone());
        let runs = [composition(), values].map(|values| on_stream(json!({ "values": values })));
        assert!(has(&GAS.last(&runs), Code::Vanished), "{lost}");
    }
}

#[test]
fn an_unknown_peak_is_a_note_up_to_five_times_the_limit() {
    for name in [json!(null), json!("Mystery")] {
        let with_unknown = |area: f64| {
            let run = changed(gas(), |run| peaks(run).push(json!({ "component": name, "rt": 9.0, "area": area })));
            severity(&GAS.last(&calibrated([run])), Code::UnknownPeak)
        };
        assert_eq!([4.9, 5.1].map(with_unknown), [Some(Severity::Note), Some(Severity::Suspect)]);
    }
}

#[test]
fn a_solvent_is_no_fault_but_an_analyte_is_not_absent_beside_a_name_that_nobody_knows() {
    let last =
        |run: Value| AMINE.last(&[amine::standard(0.5), amine::standard(0.5), merged(run, json!({ "sample": "A" }))]);
    let with_solvent =
        changed(amine::injection(800.0), |run| peaks(run).push(json!({ "component": "Solvent", "area": 1e6 })));
    assert_eq!(last(with_solvent).status, Status::Pending);
    let misspelt = changed(amine::injection(800.0), |run| run["peaks"][0]["component"] = json!("Acetik acid"));
    assert_eq!(severity(&last(misspelt), Code::UnknownPeak), Some(Severity::Suspect));
}

#[test]
fn a_plant_adds_aliases_of_its_own() {
    let renamed = changed(gas(), |run| run["peaks"][4]["component"] = json!("peak e"));
    let result = GAS.with("aliases = { \"Peak E\" = \"ethane\" }").last(&calibrated([renamed]));
    assert_close(value(&result, "ethane"), 4.5);
    for (aliases, complaint) in
        [("{ E = \"ethan\" }", "did you mean `ethane`"), ("{ Methane = \"ethane\" }", "also names methane")]
    {
        let text = format!("extends = \"gb-t-13610\"\nid = \"own\"\nversion = \"1\"\naliases = {aliases}");
        let refusal = Library::new(&[MethodFile { name: "own.toml".to_owned(), text }]).unwrap_err().to_string();
        assert!(refusal.contains(complaint), "{refusal}");
    }
}

#[test]
fn a_field_of_ours_in_another_place_or_spelling_is_named() {
    let suspect = [
        json!({ "Dilution": 10 }),
        json!({ "dilution": 10, "conditions": { "dilution": 2 } }),
        json!({ "conditions": { "dilutoin": "10" } }),
        json!({ "conditions": { "pressure_bar": 0.5 } }),
        json!({ "conditions": { "kind": "control" } }),
        json!({ "condition": { "dilution": 10 } }),
        json!({ "pressure_kpa": 50, "ambient_kpa": 100 }),
        json!({ "Sample": "S-1" }),
        json!({ "Fault": "flame out" }),
        json!({ "sampled": at(-60.0) }),
        changed(sour_gas(), |run| run["peaks"][0]["attenuaton"] = json!(8)),
    ];
    let noted = [
        json!({ "Operator": "Li" }),
        json!({ "info": { "dilution": 10 } }),
        json!({ "standard": { "H2S": 2 }, "material": "RM" }),
        json!({ "raw_total": 99 }),
    ];
    let harmless = [
        json!({ "vendor": "Acme", "sequence": 7, "line_pressure": 4200, "info": { "pressure": "4.2 MPa" } }),
        json!({ "dilution": 1, "Fault": false, "sample_type": "Sample" }),
        changed(sour_gas(), |run| run["peaks"][0]["symmetry"] = json!(1.1)),
    ];
    for (all, expected) in [(&suspect[..], Some(Severity::Suspect)), (&noted, Some(Severity::Note)), (&harmless, None)]
    {
        for fields in all {
            let result = SULFUR.last(&[sulfur_standard(1.0), merged(sour_gas(), fields.clone())]);
            assert_eq!(severity(&result, Code::UnreadField), expected, "{fields}");
        }
    }
}

#[test]
fn labels_that_differ_only_in_case_width_or_spaces_draw_a_note() {
    let pairs = [
        [json!({ "stream": "Line A" }), json!({ "stream": "linea" })],
        [json!({ "material": "RM-1" }), json!({ "material": "ＲＭ-1" })],
        [json!({ "material": "RM-1" }), json!({ "material": "rm-1", "lab": "south" })],
        [json!({}), json!({ "instrument": "GC-1" })],
        [json!({}), json!({ "lab": "North", "instrument": "gc-2" })],
    ];
    for pair in pairs {
        let results = GAS.run(&pair.clone().map(|labels| merged(labels, json!({ "values": { "ethane": 4 } })))).results;
        assert_eq!(
            results.iter().map(|result| has(result, Code::SimilarLabel)).collect::<Vec<_>>(),
            [false, true],
            "{pair:?}"
        );
    }
}

#[test]
fn a_full_certificate_and_a_full_composition_add_up() {
    let certified = |methane: f64| vec![changed(gas_standard(), |run| run["standard"]["methane"] = json!(methane))];
    GAS.assert_limit(Code::Certificate, [91.4, 91.5, 91.6], certified);
    GAS.assert_limit(Code::Certificate, [90.6, 90.5, 90.4], certified);
    assert_eq!(GAS.last(&certified(591.0)).status, Status::Invalid);
    let partial = changed(gas_standard(), |run| run["standard"] = json!({ "methane": 91, "ethane": 4.5 }));
    assert!(!has(&GAS.last(&[partial]), Code::Certificate));

    let given =
        |methane: f64| vec![json!({ "values": changed(composition(), |values| values["methane"] = json!(methane)) })];
    GAS.assert_limit(Code::Total, [90.1, 90.0, 89.9], given);
    assert!(!GAS.last(&[json!({ "values": { "methane": 0.95, "ethane": 0.05 } })]).usable);
}

#[test]
fn the_peak_of_the_balance_agrees_with_the_difference() {
    let with_methane = |area: f64| calibrated([changed(gas(), |run| run["peaks"][2]["area"] = json!(area))]);
    GAS.with("composition.closure = \"difference\"").assert_limit(Code::Total, [8910.0, 8900.0, 8890.0], with_methane);
}

#[test]
fn conditions_in_another_unit_are_not_believed() {
    let injected =
        |conditions: Value| vec![sulfur_standard(1.0), merged(sour_gas(), json!({ "conditions": conditions }))];
    SULFUR.assert_limit(Code::Implausible, [109.0, 110.0, 111.0], |kpa| {
        injected(json!({ "pressure_kpa": 100, "ambient_kpa": kpa }))
    });
    SULFUR.assert_limit(Code::Implausible, [2.0, 1.0, 0.1], |times| injected(json!({ "dilution": times })));
    for (field, figure) in [("sample_mass_g", 10_000.0), ("istd_mass_g", 100.0), ("istd_percent", 0.5)] {
        let run = changed(amine::standard(0.5), |run| run["conditions"][field] = json!(figure));
        assert!(has(&AMINE.last(&[run]), Code::Implausible), "{field}");
    }
    let diluted = SULFUR.last(&[json!({ "values": { "H2S": 0.8 }, "conditions": { "dilution": 10 } })]);
    assert_eq!((value(&diluted, "hydrogen-sulfide"), diluted.status), (0.8, Status::Suspect));
}

#[test]
fn the_internal_standard_responds_as_in_the_calibration() {
    let runs = |area: f64| {
        let run = changed(amine::injection(800.0), |run| run["peaks"][1]["area"] = json!(area));
        vec![amine::standard(0.5), amine::standard(0.5), run]
    };
    AMINE.assert_limit(Code::InternalStandard, [710.0, 700.0, 690.0], runs);
    AMINE.assert_limit(Code::InternalStandard, [1390.0, 1400.0, 1410.0], runs);
}

#[test]
fn oxygen_with_the_nitrogen_of_air_is_air() {
    let sample = |oxygen: f64, nitrogen: f64| vec![json!({ "values": { "oxygen": oxygen, "nitrogen": nitrogen } })];
    GAS.assert_limit(Code::Air, [0.1, 0.29, 0.3], |oxygen| sample(oxygen, 3.0));
    assert!(GAS.last(&sample(1.0, 2.0)).usable);
}

#[test]
fn two_channels_agree_within_r_or_two_percent() {
    let on_both = |run: Value, area: f64| {
        changed(run, |run| {
            for peak in peaks(run) {
                peak["channel"] = json!("TCD");
            }
            peaks(run).push(json!({ "component": "propane", "channel": "FID", "area": area }));
        })
    };
    let runs = |area: f64| vec![on_both(gas_standard(), 1000.0), on_both(gas_standard(), 1000.0), on_both(gas(), area)];
    // R is 0.10 at 1 %.
    GAS.assert_limit(Code::ChannelAgreement, [1000.0, 1100.0, 1120.0], runs);
    assert!(GAS.with("components.propane.channel = \"TCD\"").last(&runs(1500.0)).usable);
}

#[test]
fn a_name_must_fit_its_time_once_the_channels_own_shift_is_allowed_for() {
    let ethane_at = |rt: f64| calibrated([changed(gas(), |run| run["peaks"][4]["rt"] = json!(rt))]);
    // Its window is 2 % of 3.3 minutes.
    GAS.assert_limit(Code::RetentionShift, [3.4, 3.432, 3.44], ethane_at);
    let slower = changed(gas(), |run| {
        for peak in peaks(run) {
            peak["rt"] = json!(1.27 * peak["rt"].as_f64().unwrap());
        }
    });
    assert!(!has(&GAS.last(&calibrated([slower])), Code::RetentionShift));
}

#[test]
fn the_tables_times_are_stretched_to_the_column_or_name_nothing() {
    let found_at = |stretch: f64, rt: f64| {
        let run = changed(sour_gas(), |run| peaks(run).push(json!({ "channel": "S181", "rt": rt, "area": 500 })));
        let result = SULFUR.last(&[sulfur_standard(stretch), run]);
        result
            .results
            .iter()
            .find(|amount| amount.value == Some(1.0) && amount.component != "n-hexane")
            .unwrap()
            .component
            .clone()
    };
    // Table 2 has methyl ethyl sulfide at 8.87 minutes, and thiophene at 9.00.
    assert_eq!(
        [(1.0, 9.0), (1.02, 9.04), (0.7, 9.0)].map(|(stretch, rt)| found_at(stretch, rt)),
        ["thiophene", "methyl-ethyl-sulfide", "unknown-sulfur"]
    );
}

#[test]
fn a_group_holds_its_named_alkanes_and_no_aromatics() {
    let carbon =
        |name: Option<&str>, rt: f64| json!({ "component": name, "channel": "C179", "rt": rt, "area": 42_000 });
    let run = changed(sour_gas(), |run| {
        peaks(run).extend([carbon(None, 9.5), carbon(Some("benzene"), 10.06), carbon(Some("cyclohexane"), 10.22)]);
        peaks(run).extend([carbon(Some("n-heptane"), 10.85), carbon(Some("n-octane"), 12.66)]);
    });
    let result = SULFUR.last(&[sulfur_standard(1.0), run]);
    // Each peak is 42 ppmv of carbon, and a group counts as its lighter end (10.1).
    for (id, amount) in [("c6-c7", 21.0), ("c7-c8", 6.0), ("n-heptane", 6.0), ("benzene", 7.0), ("total-carbon", 216.0)]
    {
        assert_close(value(&result, id), amount);
    }
    assert!(result.amount("c5-c6").is_none());
}

#[test]
fn a_known_bend_may_misread_by_r() {
    // Each per cent of ethane beyond the standard's 4.5 makes the factor 1 % larger.
    let point = |amount: f64, factor: f64| json!({ "kind": "linearity", "standard": { "ethane": amount }, "peaks": areas(&[("ethane", amount / factor)]) });
    let runs = |ethane: f64| {
        let sample = changed(gas(), |run| {
            run["peaks"][4]["area"] = json!(100.0 * ethane);
            run["peaks"][2]["area"] = json!(100.0 * (95.5 - ethane));
        });
        calibrated([point(4.5, 0.01), point(14.5, 0.011), sample])
    };
    // 5.5 · 1 % is within the r of 0.08, and 6 · 1.5 % is not.
    GAS.assert_limit(Code::Linearity, [4.5, 5.5, 6.0], runs);
}

#[test]
fn figures_that_stand_still_are_frozen_unless_they_often_do() {
    let series = |ethane: Vec<f64>| {
        let runs: Vec<Value> =
            ethane.iter().map(|level| json!({ "stream": "1", "values": { "ethane": level } })).collect();
        GAS.run(&runs).results.iter().filter(|result| has(result, Code::Frozen)).count()
    };
    let lively: Vec<f64> = (0..25).map(|run| 4.0 + 0.001 * f64::from(run)).collect();
    assert_eq!([4, 5, 9].map(|repeats| series([lively.clone(), vec![lively[24]; repeats]].concat())), [0, 5, 9]);
    let rounded: Vec<f64> = (0..60).map(|run| 4.0 + 0.01 * f64::from(run / 3 % 2)).collect();
    assert_eq!(series([rounded, vec![4.0; 12]].concat()), 0);
}

fn control_at(minutes: f64, ethane: f64) -> Value {
    json!({ "kind": "control", "material": "CYL", "time": at(minutes), "values": { "ethane": ethane } })
}

#[test]
fn a_clock_that_falls_back_raises_an_alarm_and_clearing_it_lets_the_charts_go_on() {
    let steady = |run: i32| 4.0 + 0.001 * f64::from(run % 3);
    let mut pipeline = GAS.start();
    pipeline.process(&(0..25).map(|run| control_at(f64::from(run), steady(run))).collect::<Vec<_>>());
    let a_week_ago = |run: i32, step: f64| control_at(f64::from(run - 10_080), steady(run) + step);
    pipeline.process(&(0..4).map(|run| a_week_ago(run, 0.0)).collect::<Vec<_>>());
    assert!(
        pipeline.output.alarms.is_empty() && pipeline.output.results.iter().all(|result| result.findings.is_empty())
    );
    pipeline.process(&[a_week_ago(4, 0.0)]);
    let alarm = pipeline.alarm(AlarmKind::Clock);
    pipeline.decide(Intervention::Clear(alarm.name())).process(&[a_week_ago(5, 0.3)]);
    assert!(pipeline.alarm(AlarmKind::Drift).resolution.is_none());

    let years_ago = GAS.last(&[control_at(0.0, 4.0), control_at(-366.0 * 1440.0, 4.0)]);
    assert_eq!(severity(&years_ago, Code::Clock), Some(Severity::Suspect));
}

#[test]
fn one_run_dated_years_ahead_does_not_stop_the_charts() {
    let mut runs: Vec<Value> =
        (0..25).map(|run| control_at(f64::from(run), 4.0 + 0.001 * f64::from(run % 3))).collect();
    runs.extend([control_at(3.0 * 365.0 * 1440.0, 4.0), control_at(30.0, 4.3)]);
    let output = GAS.run(&runs);
    assert!(has(&output.results[25], Code::Clock) && !has(&output.results[26], Code::Clock));
    assert_eq!(output.alarms.iter().map(|alarm| alarm.alarm).collect::<Vec<_>>(), [AlarmKind::Drift]);
}

#[test]
fn values_that_no_sample_can_have_are_suspect() {
    let zeros: Value = PIPELINE_GAS.iter().map(|(id, ..)| (*id, 0.0)).collect();
    let cases = [
        (GAS, zeros, false),
        (GAS, changed(composition(), |values| values["methane"] = json!(0)), false),
        (GAS, json!({ "methane": 0, "ethane": 0 }), true),
        (AMINE, json!({ "MDEA": 450 }), false),
        (SULFUR, json!({ "H2S": 2e6 }), false),
        (SULFUR, json!({ "H2S": 10, "DMS": 2, "total-sulfur": 5 }), false),
        (SULFUR, json!({ "H2S": 10, "DMS": 2, "total-sulfur": 12 }), true),
        (TestMethod::of("generic"), json!({ "recovery": 104 }), true),
    ];
    for (method, values, is_possible) in cases {
        let mut run = json!({ "values": values });
        if method.extends == "generic" {
            run["unit"] = json!("%");
        }
        let result = method.last(&[run]);
        assert_eq!(!has(&result, Code::Implausible), is_possible, "{result:#?}");
    }
}

#[test]
fn a_standard_that_was_sent_as_a_sample_is_not_billed() {
    let forgotten = merged(gas(), json!({ "standard": composition() }));
    assert!(!GAS.last(&calibrated([forgotten.clone()])).usable);
    assert!(GAS.last(&calibrated([merged(forgotten, json!({ "material": "RM" }))])).usable);
}

#[test]
fn short_and_nested_names_of_our_fields_are_seen_and_a_senders_own_are_not() {
    let is_usable = |fields: Value| GAS.last(&calibrated([merged(gas(), fields)])).usable;
    for ours in [
        json!({ "DF": 10 }),
        json!({ "meta": { "dilution": 10 } }),
        json!({ "type": "CAL" }),
        json!({ "error": "flame out" }),
    ] {
        assert!(!is_usable(ours.clone()), "{ours}");
    }
    for theirs in [
        json!({ "df": 1 }),
        json!({ "meta": { "unit": "7" } }),
        json!({ "type": "line gas" }),
        json!({ "error": "none" }),
    ] {
        assert!(is_usable(theirs.clone()), "{theirs}");
    }
}

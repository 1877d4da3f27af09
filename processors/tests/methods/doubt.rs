//! Doubt about an instrument, a calibration or a replicate reaches each result that rests on it, and leaves again.

use assayline_schemas::result::Status;

use super::amine::{self, AMINE};
use super::natural_gas::GAS;
use super::*;

const GAS_STANDARD: [(&str, f64); 3] = [("nitrogen", 2.0), ("methane", 93.0), ("ethane", 5.0)];

/// The standard's own gas, with an area of 100 for each per cent, and `ethane_response` times that for ethane.
fn gas(ethane_response: f64) -> Value {
    let area =
        |(id, amount): (&'static str, f64)| (id, 100.0 * amount * if id == "ethane" { ethane_response } else { 1.0 });
    json!({ "peaks": areas(&GAS_STANDARD.map(area)) })
}

fn certified(kind: &str, ethane_response: f64) -> Value {
    merged(gas(ethane_response), json!({ "kind": kind, "standard": { "nitrogen": 2, "methane": 93, "ethane": 5 } }))
}

fn calibration(ethane_response: f64) -> [Value; 2] {
    let injection = certified("calibration", ethane_response);
    [injection.clone(), injection]
}

fn control(ethane_response: f64) -> Value {
    merged(certified("control", ethane_response), json!({ "material": "CYL" }))
}

fn usable_samples(pipeline: &Pipeline) -> Vec<bool> {
    let results = pipeline.output().results;
    results.iter().filter(|result| result.kind.as_str() == "sample").map(|result| result.usable).collect()
}

fn newest(pipeline: &Pipeline) -> RunResult {
    pipeline.output().results.pop().unwrap()
}

fn as_false(alarm: Alarm) -> Intervention {
    Intervention::ClearAsFalse(Box::new(alarm))
}

fn maintenance(at: Option<String>) -> Intervention {
    Intervention::Maintenance { lab: "north".into(), instrument: "gc-1".into(), at: at.map(|at| at.parse().unwrap()) }
}

/// A sample before the last sound control, one after it, and one after the alarm has opened.
fn with_failed_controls() -> Pipeline {
    let mut pipeline = GAS.start();
    pipeline.process(&calibration(1.0)).process(&[
        gas(1.0),
        control(1.0),
        gas(1.0),
        control(1.1),
        control(1.1),
        gas(1.1),
    ]);
    pipeline
}

#[test]
fn an_alarm_reaches_back_to_the_last_sound_control() {
    let pipeline = with_failed_controls();
    assert_eq!(usable_samples(&pipeline), [true, false, false]);
    let alarm = pipeline.alarm(AlarmKind::ControlBias);
    let sample = newest(&pipeline);
    let doubt = sample.findings.iter().find(|finding| finding.code == Code::InDoubt).unwrap();
    assert!(sample.status == Status::Suspect && doubt.message.contains(alarm.id.as_str()));
}

#[test]
fn three_controls_that_fail_narrowly_are_enough() {
    // Ethane reads 0.128 high, and R is 0.12.
    let mut pipeline = GAS.start();
    pipeline.process(&calibration(1.0)).process(&[gas(1.0), control(1.027), control(1.027)]);
    assert_eq!(usable_samples(&pipeline), [true]);
    // No control has passed, so the doubt goes back to the calibration.
    assert_eq!(usable_samples(pipeline.process(&[control(1.027), gas(1.0)])), [false, false]);
}

#[test]
fn clearing_an_alarm_leaves_its_doubt_unless_it_was_false() {
    let mut pipeline = with_failed_controls();
    let open = pipeline.alarm(AlarmKind::ControlBias);
    pipeline
        .decide(Intervention::Acknowledge(open.name()))
        .decide(Intervention::Clear(open.name()))
        .process(&[gas(1.0)]);
    assert_eq!(usable_samples(&pipeline), [true, false, false, true]);
    // A run that was measured under the alarm, and comes only now.
    pipeline.process(&[merged(gas(1.0), json!({ "time": at(55.0) }))]);
    assert_eq!(usable_samples(&pipeline), [true, false, false, true, false]);

    let cleared = pipeline.alarm(AlarmKind::ControlBias);
    assert_eq!(usable_samples(pipeline.decide(as_false(cleared.clone()))), [true; 5]);
    let steps = pipeline.output.alarms.len();
    assert_eq!(pipeline.decide(as_false(cleared)).output.alarms.len(), steps, "the second time changes nothing");

    let mut pipeline = with_failed_controls();
    assert_eq!(usable_samples(pipeline.decide(as_false(open))), [true; 3]);
}

#[test]
fn withdrawing_one_doubt_leaves_the_others() {
    let mut pipeline = with_failed_controls();
    let other_cylinder = merged(control(1.1), json!({ "material": "OTHER" }));
    let first = pipeline.alarm(AlarmKind::ControlBias);
    pipeline.process(&[other_cylinder.clone(), other_cylinder]).decide(as_false(first));
    assert_eq!(usable_samples(&pipeline), [false; 3]);
}

#[test]
fn a_first_injection_is_pending_again_when_its_doubt_is_withdrawn() {
    let control = merged(amine::injection(1500.0), json!({ "kind": "control", "standard": { "acetic-acid": 0.4 } }));
    let sample = merged(amine::injection(1000.0), json!({ "sample": "A" }));
    let mut pipeline = AMINE.start();
    pipeline.process(&[amine::standard(0.5), amine::standard(0.5), control.clone(), control.clone(), control, sample]);
    assert_eq!(newest(&pipeline).status, Status::Suspect);
    let alarm = pipeline.alarm(AlarmKind::ControlBias);
    assert_eq!(newest(pipeline.decide(as_false(alarm))).status, Status::Pending);
}

#[test]
fn a_suspect_injection_of_the_standard_puts_samples_in_doubt_until_the_next_calibration() {
    let [sound, _] = calibration(1.0);
    let unsteady = merged(sound.clone(), json!({ "conditions": { "oven_c": [60, 61] } }));
    let mut pipeline = GAS.start();
    pipeline.process(&[unsteady, sound.clone(), gas(1.0)]);
    assert!(newest(&pipeline).findings.iter().any(|found| found.message.contains("run r0 has `conditions`")));
    assert_eq!(usable_samples(pipeline.process(&[sound, gas(1.0)])), [false, true]);
}

/// Ethane's response has risen by a fifth, and the standard says so.
fn with_held_calibration() -> Pipeline {
    let mut pipeline = GAS.start();
    pipeline.process(&calibration(1.0)).process(&[gas(1.0), control(1.0), gas(1.0)]).process(&calibration(1.2));
    pipeline
}

fn ethane_of_next_sample(pipeline: &mut Pipeline, ethane_response: f64) -> (String, bool) {
    let result = newest(pipeline.process(&[gas(ethane_response)]));
    (result.amount("ethane").unwrap().reported.to_string(), result.usable)
}

#[test]
fn a_calibration_is_held_from_a_jump_of_ten_percent() {
    // A factor is the inverse of a response.
    GAS.assert_limit(Code::CalibrationJump, [1.09, 1.1, 1.11], |jump| {
        [calibration(1.0), calibration(1.0 / jump)].concat()
    });
    let mut pipeline = with_held_calibration();
    // With the old factors: 100 · 6 / 101.
    assert_eq!(ethane_of_next_sample(&mut pipeline, 1.2), ("5.94".into(), false));
    assert_eq!(usable_samples(&pipeline), [true, false, false]);
    assert_eq!(
        ethane_of_next_sample(pipeline.process(&calibration(1.2)), 1.2),
        ("5.94".into(), false),
        "twice proves nothing"
    );
}

#[test]
fn a_held_calibration_is_confirmed_by_maintenance_a_sound_control_or_a_person() {
    let ways: [fn(&mut Pipeline) -> &mut Pipeline; 3] = [
        |pipeline| pipeline.decide(maintenance(None)),
        |pipeline| pipeline.process(&[control(1.2)]),
        |pipeline| pipeline.decide(Intervention::Clear(pipeline.alarm(AlarmKind::ResponseTrend).name())),
    ];
    for confirm in ways {
        let mut pipeline = with_held_calibration();
        assert_eq!(ethane_of_next_sample(confirm(&mut pipeline), 1.2), ("5.00".into(), true));
        assert_eq!(ethane_of_next_sample(pipeline.process(&calibration(1.2)), 1.2), ("5.00".into(), true));
        // The response changed at some time after the last sound control.
        assert_eq!(usable_samples(&pipeline), [true, false, true, true]);
    }
}

#[test]
fn a_held_calibration_is_discarded_by_a_sound_calibration_a_sound_control_or_a_person() {
    let ways: [fn(&mut Pipeline) -> &mut Pipeline; 3] = [
        |pipeline| pipeline.process(&calibration(1.0)),
        |pipeline| pipeline.process(&[control(1.0)]),
        |pipeline| pipeline.decide(as_false(pipeline.alarm(AlarmKind::ResponseTrend))),
    ];
    for discard in ways {
        let mut pipeline = with_held_calibration();
        pipeline.process(&[gas(1.0)]);
        assert_eq!(ethane_of_next_sample(discard(&mut pipeline), 1.0), ("5.00".into(), true));
        assert_eq!(usable_samples(&pipeline), [true; 4]);
    }
}

#[test]
fn maintenance_lets_the_next_calibration_jump_and_vouches_for_none_before_it() {
    let mut pipeline = GAS.start();
    pipeline.process(&calibration(1.0)).decide(maintenance(None)).process(&calibration(1.2));
    assert_eq!(ethane_of_next_sample(&mut pipeline, 1.2), ("5.00".into(), true));
    assert!(has(&newest(pipeline.process(&calibration(1.5))), Code::CalibrationJump), "only the next");

    let mut pipeline = with_held_calibration();
    assert_eq!(ethane_of_next_sample(pipeline.decide(maintenance(Some(at(65.0)))), 1.0), ("5.00".into(), true));
}

#[test]
fn a_drift_puts_results_in_doubt_only_if_it_matters_against_r() {
    let usable_after_step = |step: f64| {
        let control = |ethane: f64| json!({ "kind": "control", "material": "CYL", "values": { "ethane": ethane } });
        let mut pipeline = GAS.start();
        for run in 0..50 {
            pipeline.process(&[control(4.0 + 0.001 * f64::from(run % 3) + if run < 30 { 0.0 } else { step })]);
        }
        assert!(pipeline.alarm(AlarmKind::Drift).resolution.is_none());
        newest(pipeline.process(&[json!({ "values": { "ethane": 4.3 } })])).usable
    };
    // 0.7 r is 0.049.
    assert_eq!([0.03, 0.055].map(usable_after_step), [true, false]);
}

#[test]
fn calibrating_ends_the_doubt_of_retention_times_that_have_moved() {
    let timed = |mut run: Value, stretch: f64| {
        for (peak, rt) in run["peaks"].as_array_mut().unwrap().iter_mut().zip([1.5, 2.0, 3.0]) {
            peak["rt"] = json!(rt * stretch);
        }
        run
    };
    let mut pipeline = GAS.start();
    pipeline.process(&calibration(1.0).map(|run| timed(run, 1.0))).process(&vec![timed(gas(1.0), 1.0); 12]);
    pipeline.process(&vec![timed(gas(1.0), 1.018); 4]).process(&calibration(1.0).map(|run| timed(run, 1.018)));
    pipeline.process(&[timed(gas(1.0), 1.018)]);
    assert_eq!(usable_samples(&pipeline)[11..], [true, false, false, false, false, true]);
    assert!(pipeline.alarm(AlarmKind::RetentionDrift).resolution.is_none());
}

fn of_sample(name: &str, ethane: f64, more: Value) -> Value {
    merged(json!({ "sample": name, "values": { "ethane": ethane } }), more)
}

#[test]
fn both_runs_of_a_pair_that_fails_r_are_suspect_and_each_names_the_other() {
    let results = GAS.run(&[of_sample("S", 4.0, json!({})), of_sample("ｓ ", 4.5, json!({}))]).results;
    for (result, other) in results.iter().zip(["run r1", "run r0"]) {
        assert!(result.status == Status::Suspect && result.findings[0].message.contains(other), "{result:#?}");
    }
}

#[test]
fn a_later_run_of_another_lab_puts_the_run_that_it_differs_from_in_doubt() {
    let measured = |lab: &str, ethane: f64| json!({ "lab": lab, "material": "RM", "values": { "ethane": ethane } });
    let mut pipeline = GAS.start();
    pipeline.process(&[measured("south", 4.0), measured("north", 4.0), measured("south", 4.5)]);
    assert_eq!(usable_samples(&pipeline), [true, false, false]);
    assert_eq!(usable_samples(pipeline.process(&[measured("east", 4.0)])), [true, true, false, true]);
}

#[test]
fn a_name_that_is_used_again_is_another_sample() {
    let first = json!({ "info": { "Batch": "B-1" }, "stream": "1", "conditions": { "sampled": at(-30.0) } });
    let others = [
        json!({ "time": at(12.0 * 60.0) }),
        json!({ "info": { "批号": "B-2" } }),
        json!({ "stream": "2" }),
        json!({ "conditions": { "sampled": at(-10.0) } }),
    ];
    for other in others {
        let runs = [of_sample("Outlet", 4.0, first.clone()), of_sample("Outlet", 4.5, other.clone())];
        assert_eq!(usable_samples(GAS.start().process(&runs)), [true, true], "{other}");
    }
    for same in [json!({ "time": at(12.0 * 60.0 - 1.0) }), json!({ "info": { "lot": "b-1" } })] {
        let runs = [of_sample("Outlet", 4.0, first.clone()), of_sample("Outlet", 4.5, same.clone())];
        assert_eq!(usable_samples(GAS.start().process(&runs)), [false, false], "{same}");
    }
}

#[test]
fn one_injection_integrated_twice_gives_no_final_result_and_no_second_one() {
    let injected =
        |minute: f64, area: f64| merged(amine::injection(area), json!({ "sample": "A", "time": at(minute) }));
    let finals = |pipeline: &Pipeline| {
        let results = pipeline.output().results;
        results
            .iter()
            .filter_map(|result| {
                Some((result.id.to_string(), result.results.first()?.final_reported.clone()?.to_string()))
            })
            .collect::<Vec<_>>()
    };
    let mut pipeline = AMINE.start();
    pipeline.process(&[amine::standard(0.5), amine::standard(0.5), injected(60.0, 1000.0), injected(60.0, 1002.0)]);
    assert!(finals(&pipeline).is_empty() && newest(&pipeline).status == Status::Pending);
    assert_eq!(finals(pipeline.process(&[injected(90.0, 1000.0)])), [("r4".into(), "0.50".into())]);
    assert_eq!(finals(pipeline.process(&[injected(90.0, 1030.0)])), [("r5".into(), "0.51".into())]);
    assert_eq!(finals(pipeline.process(&[injected(120.0, 1020.0)])), [("r5".into(), "0.51".into())]);
}

#[test]
fn the_alarm_of_a_confirmed_calibration_can_no_longer_prove_false() {
    let mut pipeline = with_held_calibration();
    pipeline.process(&[gas(1.2), control(1.2)]);
    let cleared = pipeline.alarm(AlarmKind::ResponseTrend);
    assert_eq!(usable_samples(pipeline.decide(as_false(cleared))), [true, false, false]);
}

#[test]
fn a_late_calibration_does_not_take_the_place_of_a_held_one() {
    let mut pipeline = with_held_calibration();
    let late = [41.0, 42.0].map(|minute| merged(certified("calibration", 1.5), json!({ "time": at(minute) })));
    let alarm = pipeline.alarm(AlarmKind::ResponseTrend);
    pipeline.process(&late).decide(Intervention::Clear(alarm.name()));
    assert_eq!(ethane_of_next_sample(&mut pipeline, 1.2), ("5.00".into(), true));
}

#[test]
fn a_sulfur_calibration_that_proves_wrong_leaves_no_doubt() {
    let sample = || json!({ "peaks": [{ "component": "DMS", "channel": "S181", "area": 500 }, { "component": "DMS", "channel": "C179", "area": 2000 }] });
    // The first is in force at once, and the second is held.
    for factor in [1.15, 1.5] {
        let mut pipeline = sulfur::SULFUR.start();
        pipeline.process(&[sulfur::standard(1.0), sample(), sulfur::standard(factor), sample()]);
        assert_eq!(usable_samples(&pipeline), [false, false]);
        let alarm = pipeline.alarm(AlarmKind::ResponseDrift);
        pipeline.decide(as_false(alarm)).process(&[merged(sample(), json!({ "time": at(15.0) }))]);
        assert_eq!(usable_samples(&pipeline), [true; 3], "{factor}");
    }
}

#[test]
fn controls_that_come_late_and_fail_put_their_time_in_doubt() {
    let mut pipeline = GAS.start();
    pipeline.process(&calibration(1.0)).process(&[gas(1.0), control(1.0), gas(1.1), control(1.0), gas(1.0)]);
    let late = |minute| merged(control(1.1), json!({ "time": at(minute) }));
    assert_eq!(usable_samples(pipeline.process(&[late(38.0)])), [true; 3]);
    assert_eq!(usable_samples(pipeline.process(&[late(42.0), gas(1.0)])), [true, false, true, true]);
}

#[test]
fn a_dirty_blank_that_comes_late_marks_the_samples_up_to_the_next_blank() {
    let blank = |area: f64| json!({ "kind": "blank", "peaks": areas(&[("acetic-acid", area)]) });
    let sample = || amine::injection(1000.0);
    let mut pipeline = AMINE.start();
    pipeline.process(&[amine::standard(0.5), amine::standard(0.5), sample(), sample(), blank(0.0), sample()]);
    pipeline.process(&[merged(blank(50.0), json!({ "time": at(25.0) })), sample()]);
    let marked: Vec<_> = pipeline.output().results.into_iter().filter(|result| has(result, Code::Blank)).collect();
    assert_eq!(marked.iter().map(|result| result.id.as_str()).collect::<Vec<_>>(), ["r3", "r6"]);
}

#[test]
fn a_final_result_is_in_doubt_while_either_injection_is_in_whatever_order_they_come() {
    let control =
        |area| merged(amine::injection(area), json!({ "kind": "control", "standard": { "acetic-acid": 0.5 } }));
    let injected = |minute: f64| merged(amine::injection(1000.0), json!({ "sample": "A", "time": at(minute) }));
    for order in [[45.0, 200.0], [200.0, 45.0]] {
        let mut pipeline = AMINE.start();
        pipeline.process(&[amine::standard(0.5), amine::standard(0.5)]).process(&[1500.0; 3].map(control));
        pipeline.decide(Intervention::Clear(pipeline.alarm(AlarmKind::ControlBias).name()));
        let alarm = pipeline.alarm(AlarmKind::ControlBias);
        // The alarm bears on the time up to the last control, at minute 40.
        pipeline.process(&order.map(|minute| injected(minute - 10.0)));
        let has_usable_final = |pipeline: &Pipeline| usable_samples(pipeline).contains(&true);
        assert!(!has_usable_final(&pipeline), "{order:?}");
        assert!(has_usable_final(pipeline.decide(as_false(alarm))), "{order:?}");
    }
}

#[test]
fn a_poor_recovery_is_held_against_the_sample_that_was_spiked() {
    let run = |area: f64| json!({ "sample": "S", "peaks": [{ "component": "DMS", "channel": "S181", "area": area }] });
    let spike = |area| merged(run(area), json!({ "kind": "spike", "standard": { "DMS": 1 } }));
    let is_marked =
        |area| has(&sulfur::SULFUR.run(&[sulfur::standard(1.0), run(500.0), spike(area)]).results[1], Code::Recovery);
    assert_eq!([1000.0, 800.0].map(is_marked), [false, true]);
}

#[test]
fn a_finding_across_labs_outlasts_a_new_revision_and_the_run_that_showed_it() {
    let days = |days: f64| at(days * 24.0 * 60.0);
    let measured = |lab: &str, day: f64, ethane: f64| json!({ "lab": lab, "time": days(day), "material": "RM", "values": { "ethane": ethane } });
    let control = |day: f64, ethane: f64| json!({ "kind": "control", "time": days(day), "standard": { "ethane": 4 }, "values": { "ethane": ethane } });
    // Forty days on, the other lab's run has left the window, and in the second round the run itself has too.
    for later in [&["south"][..], &["south", "north"]] {
        let mut pipeline = GAS.start();
        pipeline.process(&[control(0.0, 4.0), measured("south", 1.0, 4.0), measured("north", 2.0, 4.5)]);
        for lab in later {
            pipeline.process(&[measured(lab, 40.0, 4.0)]);
        }
        pipeline.process(&[control(41.0, 4.5), control(42.0, 4.5)]);
        let alarm = pipeline.alarm(AlarmKind::ControlBias);
        let north = &pipeline.decide(as_false(alarm)).output().results[2];
        assert!(north.revision == 2 && has(north, Code::Reproducibility) && !north.usable, "{north:#?}");
    }
}

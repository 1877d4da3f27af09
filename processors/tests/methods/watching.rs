//! What is watched over time, beside the control charts of `tests/promise`.

use assayline_schemas::alarm::{AlarmKind, AlarmState, Cause};

use super::natural_gas::GAS;
use super::*;

impl Output {
    /// The numbers of the runs at which alarms of this kind opened, and, negated, of those at which they cleared.
    fn opened_and_cleared(&self, kind: AlarmKind) -> Vec<i32> {
        let mut runs = Vec::new();
        for alarm in self.alarms.iter().filter(|alarm| alarm.alarm == kind) {
            let run: i32 = alarm.run_id.trim_start_matches('r').parse().unwrap_or(0);
            if alarm.revision == 0 {
                runs.push(run);
            } else if alarm.state == AlarmState::Cleared {
                runs.push(-run);
            }
        }
        runs
    }
}

fn control(material: &str, ethane: f64) -> Value {
    json!({ "kind": "control", "material": material, "values": { "ethane": ethane, "propane": 1.0 } })
}

/// A little scatter that is the same every time.
fn scatter(run: usize) -> f64 {
    [0.0, 0.01, -0.01, 0.005, -0.005][run % 5]
}

#[test]
fn an_alarm_tells_what_moved_since_when_and_what_is_in_doubt_and_clears_by_recovery() {
    let output = GAS.run(
        &(0..70)
            .map(|run| control("C", 4.0 + scatter(run) + if (30..40).contains(&run) { 0.14 } else { 0.0 }))
            .collect::<Vec<_>>(),
    );
    let alarm = &output.alarms[0];
    assert_eq!((alarm.since.unwrap().to_string(), alarm.in_doubt_from.unwrap().to_string()), (at(300.0), at(290.0)));
    assert!(alarm.message.starts_with("ethane rose from 4.00 to 4.14 on C (2.0 times r)"), "{}", alarm.message);
    let [opened, cleared] = output.opened_and_cleared(AlarmKind::Drift)[..] else { panic!("{:#?}", output.alarms) };
    assert!(opened == 30 && (41..60).contains(&-cleared));
    assert!(
        (0..).zip(&output.results).all(|(run, result)| has(result, Code::Drift) == (opened..-cleared).contains(&run))
    );
}

#[test]
fn two_cylinders_that_move_alike_are_one_alarm_and_two_faults_are_two() {
    let with = |on_second: f64| {
        let control_of = |run: usize| {
            let (material, step) = if run.is_multiple_of(2) { ("A", 0.2) } else { ("B", on_second) };
            control(material, 4.0 + scatter(run) + if run >= 60 { step } else { 0.0 })
        };
        GAS.run(&(0..80).map(control_of).collect::<Vec<_>>())
    };
    let alike = with(0.2);
    assert_eq!(
        alike.alarms.iter().map(|alarm| (alarm.revision, alarm.cause.unwrap())).collect::<Vec<_>>(),
        [(0, Cause::InstrumentOrCylinder), (1, Cause::Instrument)]
    );
    assert_eq!(with(-0.2).opened_and_cleared(AlarmKind::Drift), [60, 61]);
}

#[test]
fn a_new_cylinder_or_certificate_starts_a_new_baseline_and_a_late_run_is_not_charted() {
    let series = |change: fn(Value) -> Value| {
        let run = |run| {
            merged(
                control("A", if run < 30 { 4.0 } else { 4.5 } + scatter(run)),
                json!({ "standard": { "propane": 1.0 } }),
            )
        };
        GAS.run(&(0..60).map(|index| if index < 30 { run(index) } else { change(run(index)) }).collect::<Vec<_>>())
            .alarms
            .len()
    };
    assert_eq!(series(|run| run), 1);
    assert_eq!(series(|run| merged(run, json!({ "material": "B" }))), 0);
    assert_eq!(series(|run| merged(run, json!({ "standard": { "propane": 1.01 } }))), 0);
    assert_eq!(series(|run| merged(run, json!({ "time": at(5.0) }))), 0);
}

#[test]
fn with_no_stated_r_a_flicker_of_the_last_digit_is_no_move_but_a_step_is() {
    let series = |later: f64| {
        let ethane = |run: usize| match run {
            25 => 4.26,
            ..30 => 4.25,
            _ => later,
        };
        TestMethod::of("generic").run(&(0..40).map(|run| control("C", ethane(run))).collect::<Vec<_>>())
    };
    assert_eq!([4.25, 4.29].map(|later| series(later).opened_and_cleared(AlarmKind::Drift)), [vec![], vec![30]]);
}

#[test]
fn a_control_off_its_certificate_is_flagged_at_once_and_alarms_if_that_lasts() {
    let certified = |ethane| merged(control("C", ethane), json!({ "standard": { "ethane": 4.0 } }));
    GAS.assert_limit(Code::ControlBias, [4.09, 4.10, 4.11], |ethane| vec![certified(ethane)]);
    TestMethod::of("generic").assert_limit(Code::ControlBias, [4.39, 4.40, 4.41], |ethane| vec![certified(ethane)]);
    assert_eq!(GAS.run(&[4.0, 9.0, 4.0, 4.0].map(certified)).opened_and_cleared(AlarmKind::ControlBias), [0; 0]);
    assert_eq!(
        GAS.run(&[4.3, 4.3, 4.3, 4.0, 4.0, 4.0].map(certified)).opened_and_cleared(AlarmKind::ControlBias),
        [1, -5]
    );
}

/// Two injections a day. `response` gives a day's common response, ethane's own, and the air pressure.
fn calibrations(days: i32, response: impl Fn(f64) -> (f64, f64, Option<f64>)) -> Vec<Value> {
    let injection = |index: i32| {
        let day = f64::from(index / 2);
        let (common, ethane, pressure) = response(day);
        let peaks =
            areas(&[("methane", 900.0 * common), ("ethane", 70.0 * common * ethane), ("propane", 30.0 * common)]);
        let standard = json!({ "methane": 90, "ethane": 7, "propane": 3 });
        json!({ "kind": "calibration", "time": at(3000.0 * day + f64::from(index % 2)), "standard": standard, "peaks": peaks, "conditions": { "ambient_kpa": pressure } })
    };
    (0..2 * days).map(injection).collect()
}

#[test]
fn recalibrating_hides_no_trend_in_a_response_factor() {
    // The baseline is day 2's response, and 1.003⁷ is past 2 %.
    assert_eq!(
        GAS.run(&calibrations(12, |day| (1.0, 0.997f64.powf(day), None))).opened_and_cleared(AlarmKind::ResponseTrend),
        [2 * 9 + 1]
    );
}

#[test]
fn the_weather_raises_no_alarm_and_once_it_is_learnt_the_limit_is_halved() {
    for (slope, is_sent) in [(0.007, true), (-0.007, true), (0.007, false)] {
        let with_step = |step: f64| {
            let day = |day: f64| {
                let pressure = 100.0 + 2.8 * (day * 0.9).sin();
                let response = (1.0 + slope * (pressure - 100.0)) * if day == 28.0 { step } else { 1.0 };
                (response, 1.0, is_sent.then_some(pressure))
            };
            GAS.run(&calibrations(29, day)).opened_and_cleared(AlarmKind::ResponseTrend).len()
        };
        assert_eq!([1.0, 0.968, 0.92].map(with_step), [0, usize::from(is_sent), 1], "{slope} {is_sent}");
    }
}

#[test]
fn a_calibration_is_overdue_after_a_day_and_a_half_or_if_there_is_none() {
    let sample = |hours: f64| json!({ "time": at(1.0 + 60.0 * hours), "peaks": areas(&[("methane", 1000.0)]) });
    let [first, second] = [0, 1].map(|day| calibrations(2, |_| (1.0, 1.0, None))[2 * day..][..2].to_vec());
    assert_eq!(
        GAS.run(&[first, [35.0, 36.0, 37.0, 38.0].map(sample).into(), second].concat())
            .opened_and_cleared(AlarmKind::CalibrationOverdue),
        [4, -7]
    );
    assert_eq!(GAS.run(&[1.0, 2.0, 3.0, 4.0].map(sample)).opened_and_cleared(AlarmKind::CalibrationOverdue), [2]);
}

#[test]
fn raw_totals_alarm_when_they_stay_off() {
    let totals = [100.0, 50.0, 100.0, 100.0, 100.0, 100.0, 98.0, 98.0, 100.0, 100.0]
        .map(|total| json!({ "values": { "methane": 100 }, "raw_total": total }));
    assert_eq!(GAS.run(&totals).opened_and_cleared(AlarmKind::RawTotal), [7, -9]);
}

#[test]
fn air_in_a_stream_needs_nitrogen_beside_its_oxygen() {
    let stream = |nitrogen: f64| {
        let run = |run| json!({ "values": { "oxygen": if run < 30 { json!("<0.01") } else { json!(0.1) }, "nitrogen": 2.0 + scatter(run) + if run < 30 { 0.0 } else { nitrogen } } });
        GAS.run(&(0..40).map(run).collect::<Vec<_>>())
            .alarms
            .iter()
            .map(|alarm| alarm.cause.unwrap())
            .collect::<Vec<_>>()
    };
    assert_eq!([stream(0.37), stream(0.0)], [vec![Cause::AirLeak], vec![]]);
}

#[test]
fn silence_is_judged_by_an_instruments_own_pauses_and_never_by_old_data() {
    let library = Library::new(&[]).unwrap();
    // The hours of quiet after which the alarm comes, for runs at these hours that arrive `delay` hours late.
    let hours_to_alarm = |hours: &[f64], delay: f64| {
        let mut fleet = Fleet::default();
        for hour in hours {
            let run = Run::from_json(
                json!({ "id": "x", "time": at(60.0 * hour), "lab": "a", "instrument": "b", "method": "generic" })
                    .to_string()
                    .as_bytes(),
            )
            .unwrap();
            fleet.process(&run, run.digest(), library.for_run(&run).unwrap()).unwrap();
            fleet.record_arrival(&run, at(60.0 * (hour + delay)).parse().unwrap());
        }
        (1..500).find(|_| fleet.add_caught_up_time(std::time::Duration::from_secs(3599)))
    };
    let on_line: Vec<f64> = (0..300).map(|run| f64::from(run) / 12.0).collect();
    let office_hours = [8.0, 12.0, 16.0, 32.0, 36.0, 40.0];
    assert_eq!(
        [
            hours_to_alarm(&on_line, 0.1),
            hours_to_alarm(&office_hours, 0.1),
            hours_to_alarm(&on_line, 1000.0),
            hours_to_alarm(&on_line[..100], 0.1)
        ],
        [Some(2), Some(81), None, None]
    );
}

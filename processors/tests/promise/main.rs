//! The promises about drift and damage, on fewer trials than `cargo bench --bench drift`.
#![allow(clippy::unwrap_used)]

mod damage;
mod trials;

use damage::{ANALYSES, DAMAGES, Damage};
use trials::{Rule, real_analyser, stable};

const OURS: [Rule; 2] = [Rule::Ours("gb-t-13610"), Rule::Ours("generic")];

#[test]
fn at_most_one_false_alarm_in_a_thousand_stable_runs() {
    let series = stable(100, 400);
    let rates = OURS.map(|rule| rule.false_alarms_in_1000(&series));
    assert!(rates.iter().all(|rate| *rate <= 1.0) && Rule::Westgard.false_alarms_in_1000(&series) > 100.0, "{rates:?}");
}

#[test]
fn ninety_nine_in_a_hundred_results_of_a_healthy_analyser_stay_usable() {
    let series = stable(30, 400);
    let shares = OURS.map(|rule| rule.usable_percent(&series));
    assert!(shares.iter().all(|share| *share >= 99.0), "{shares:?}");
}

#[test]
fn steps_and_a_slow_ramp_are_caught() {
    for rule in OURS {
        let delays = [
            rule.median_delay(60, 20, |_| 2.0),
            rule.median_delay(60, 50, |_| -1.0),
            rule.median_delay(15, 500, |runs| runs / 500.0),
        ];
        assert!(delays[0] <= 8.0 && delays[1] <= 25.0 && delays[2] <= 500.0, "{rule:?}: {delays:?}");
    }
}

mod with_shared {
    use super::{OURS, real_analyser};

    #[test]
    #[ignore = "needs ../shared"]
    fn a_real_analyser_is_left_in_peace_until_it_steps_by_r() {
        let series = real_analyser().expect("../shared is absent");
        let rates = OURS.map(|rule| rule.false_alarms_in_1000(&series));
        assert!(rates.iter().all(|rate| *rate <= 1.0), "{rates:?}");
        let shares = OURS.map(|rule| rule.usable_percent(&series));
        assert!(shares.iter().all(|share| *share >= 99.0), "{shares:?}");
        assert!((1.0..=5.0).contains(&OURS[0].longest_delay(&series, 250)));
    }
}

/// A run that is damaged in one of these ways may well be that of another sample, so nothing in it can tell.
fn may_go_unseen(method: &str, damage: Damage) -> bool {
    match damage {
        Damage::DropPeakOfSpotSample | Damage::RescaleOnePeak => true,
        // It has neither a total nor an internal standard.
        Damage::RescaleAllPeaks => method == "astm-d6968",
        _ => false,
    }
}

#[test]
fn a_damaged_run_is_within_r_of_the_truth_or_not_usable() {
    const TRIALS: usize = 100;
    for analysis in &ANALYSES {
        assert_eq!(analysis.tally(Damage::None, TRIALS).usable_and_right, TRIALS, "{}", analysis.method);
        for damage in DAMAGES {
            let tally = analysis.tally(damage, TRIALS);
            let is_missed = tally.usable_and_wrong > 0;
            assert_eq!(is_missed, may_go_unseen(analysis.method, damage), "{}, {damage:?}: {tally:?}", analysis.method);
        }
    }
}

//! Prints the drift promise beside Westgard's rules, and how much damage is seen. Seeded, so every run prints the same.
#![allow(clippy::unwrap_used)]

#[path = "../tests/promise/damage.rs"]
mod damage;
#[path = "../tests/promise/trials.rs"]
mod trials;

use damage::{ANALYSES, DAMAGES, Damage};
use trials::{Rule, real_analyser, stable};

fn main() {
    drift();
    println!();
    damage();
}

fn damage() {
    const TRIALS: usize = 1_000;
    println!("| damage | {} |\n|---|---|---|---|", ANALYSES.map(|analysis| analysis.method).join(" | "));
    let mut missed = [0; 3];
    for damage in DAMAGES {
        let tallies = ANALYSES.map(|analysis| analysis.tally(damage, TRIALS));
        for (sum, tally) in missed.iter_mut().zip(tallies) {
            *sum += tally.usable_and_wrong;
        }
        let shares = tallies.map(|tally| share(tally.usable_and_right + tally.not_usable, TRIALS));
        println!("| {damage:?} | {} |", shares.join(" | "));
    }
    let trials = TRIALS * DAMAGES.len();
    println!("| all | {} |", missed.map(|missed| share(trials - missed, trials)).join(" | "));
    let sound = ANALYSES.map(|analysis| share(analysis.tally(Damage::None, TRIALS).usable_and_right, TRIALS));
    println!("| none, and usable | {} |", sound.join(" | "));
}

fn share(count: usize, of: usize) -> String {
    format!("{:.1}", 100.0 * count as f64 / of as f64)
}

fn drift() {
    let row = |name: &str, promise: &str, decimals: usize, measure: &dyn Fn(Rule) -> f64| {
        let [stated, unstated, westgard] =
            [Rule::Ours("gb-t-13610"), Rule::Ours("generic"), Rule::Westgard].map(measure);
        println!("| {name} | {promise} | {stated:.decimals$} | {unstated:.decimals$} | {westgard:.decimals$} |");
    };
    println!("| measure | promise | with a stated r | with none | Westgard |\n|---|---|---|---|---|");
    let series = stable(1_000, 400);
    row("false alarms in 1,000 runs, 12 stable components", "≤ 1", 2, &|rule| rule.false_alarms_in_1000(&series));
    row("% of results that stay usable, 12 stable components", "≥ 99", 2, &|rule| rule.usable_percent(&series));
    row("median runs to catch a step of 2 σ", "≤ 8", 0, &|rule| rule.median_delay(1_000, 50, |_| 2.0));
    row("median runs to catch a step of 1 σ", "≤ 25", 0, &|rule| rule.median_delay(1_000, 100, |_| 1.0));
    row("median runs to catch a ramp of 1 σ in 500 runs", "caught", 0, &|rule| {
        rule.median_delay(300, 1_000, |runs| runs / 500.0)
    });
    if let Some(series) = real_analyser() {
        row("false alarms in 1,000 runs, real analyser", "≤ 1", 2, &|rule| rule.false_alarms_in_1000(&series));
        row("% of results that stay usable, real analyser", "≥ 99", 2, &|rule| rule.usable_percent(&series));
        row("most runs to catch a step of r in ethane, real analyser", "≤ 5", 0, &|rule| {
            rule.longest_delay(&series, 10)
        });
    } else {
        eprintln!("SKIPPED: the real analyser, since ../shared is absent");
    }
}

//! What must hold for any study, and how often the outlier tests raise a false alarm.
#![allow(clippy::unwrap_used)]

use std::convert::identity;

use assayline_stats::outliers::{self, Test, Verdict};
use assayline_stats::{Cells, nested, robust};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// Lab, day, and a result in hundredths.
type Row = (u8, u8, i32);

fn rows() -> impl Strategy<Value = Vec<Row>> {
    prop::collection::vec((0..10u8, 0..3u8, -500..500i32), 1..60)
}

/// The statistics of a study, by how they respond to a shift or a change of scale.
#[derive(Debug, PartialEq)]
struct Figures {
    means: Vec<Option<f64>>,
    spreads: Vec<Option<f64>>,
    dimensionless: Vec<Option<f64>>,
}

fn from_hundredths(hundredths: i32) -> f64 {
    f64::from(hundredths) / 100.0
}

fn figures(rows: &[Row], value: impl Fn(i32) -> f64) -> Figures {
    let cells =
        Cells::from_results(rows.iter().map(|(lab, _, hundredths)| (lab.to_string(), vec![value(*hundredths)])));
    let precision = cells.precision().unwrap();
    let consensus = robust::algorithm_a(&cells).ok();
    let by_lab_and_day: Vec<_> =
        rows.iter().map(|(lab, day, hundredths)| (vec![*lab, *day], value(*hundredths))).collect();
    let analysis = nested::analyse(&by_lab_and_day).unwrap();
    let mandel = cells.mandel().into_iter().flat_map(|mandel| [mandel.h, mandel.k]);
    let tests = Test::ALL.map(|test| test.apply(&cells).ok().map(|outcome| outcome.statistic));
    let retained = outliers::screen(&cells, &[]).retained.as_slice().len() as f64;
    Figures {
        means: vec![Some(precision.mean), consensus.map(|consensus| consensus.mean)],
        spreads: vec![
            precision.s_r,
            precision.s_big_r,
            analysis.reproducibility.map(|estimate| estimate.sd),
            consensus.map(|consensus| consensus.sd),
            robust::algorithm_s(&cells).ok().map(|pooled| pooled.sd),
            robust::q_hampel(&cells).ok().map(|consensus| consensus.sd),
        ],
        dimensionless: mandel.chain(tests).chain([Some(retained)]).collect(),
    }
}

/// Asserts that each figure `found` is what `law` makes of the `original` one.
#[track_caller]
fn assert_follows(found: &[Option<f64>], original: &[Option<f64>], law: impl Fn(f64) -> f64) {
    for (found, original) in found.iter().zip(original) {
        let expected = original.map(&law);
        assert_eq!(found.is_some(), expected.is_some());
        if let (Some(found), Some(expected)) = (found, expected) {
            assert!((found - expected).abs() <= 1e-7 * expected.abs().max(1.0), "{found} is not {expected}");
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5725), cases: 200, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_order_of_rows_changes_no_bit((ordered, shuffled) in rows().prop_flat_map(|rows| (Just(rows.clone()), Just(rows).prop_shuffle()))) {
        prop_assert_eq!(figures(&ordered, from_hundredths), figures(&shuffled, from_hundredths));
    }

    #[test]
    fn a_shift_moves_the_means_and_nothing_else(rows in rows(), shift in -1_000_000_000_000i64..1_000_000_000_000) {
        let original = figures(&rows, from_hundredths);
        let moved = figures(&rows, |hundredths| (i64::from(hundredths) + shift) as f64 / 100.0);
        assert_follows(&moved.means, &original.means, |mean| mean + shift as f64 / 100.0);
        assert_follows(&moved.spreads, &original.spreads, identity);
        assert_follows(&moved.dimensionless, &original.dimensionless, identity);
    }

    #[test]
    fn a_change_of_scale_leaves_the_pure_numbers_alone(rows in rows(), scale in 1..100_000i32) {
        let original = figures(&rows, from_hundredths);
        let scaled = figures(&rows, |hundredths| from_hundredths(hundredths * scale));
        assert_follows(&scaled.means, &original.means, |mean| mean * f64::from(scale));
        assert_follows(&scaled.spreads, &original.spreads, |spread| spread * f64::from(scale));
        assert_follows(&scaled.dimensionless, &original.dimensionless, identity);
    }
}

#[test]
fn the_tests_flag_about_five_and_one_percent_of_clean_studies() {
    const STUDIES: usize = 4_000;
    let mut random = ChaCha8Rng::seed_from_u64(6379);
    let mut normal = || random.sample::<f64, _>(StandardNormal);
    // Grubbs' critical values are for both ends together.
    let families =
        [&[Test::Cochran][..], &[Test::GrubbsHigh, Test::GrubbsLow], &[Test::GrubbsDoubleHigh, Test::GrubbsDoubleLow]];
    for labs in [9, 50] {
        let mut flagged = [[0; 2]; 3];
        for _ in 0..STUDIES {
            let cells = Cells::from_groups((0..labs).map(|_| {
                let bias = normal();
                (0..3).map(|_| bias + normal()).collect()
            }));
            for (family, counts) in families.iter().zip(&mut flagged) {
                let worst = family.iter().map(|test| test.apply(&cells).unwrap().verdict).max().unwrap();
                counts[0] += usize::from(worst >= Verdict::Straggler);
                counts[1] += usize::from(worst == Verdict::Outlier);
            }
        }
        for (count, alpha) in flagged.iter().flat_map(|counts| counts.iter().zip([0.05, 0.01])) {
            let expected = alpha * STUDIES as f64;
            let sd = (alpha * (1.0 - alpha) * STUDIES as f64).sqrt();
            assert!((*count as f64 - expected).abs() < 3.5 * sd, "{flagged:?} of {STUDIES}, with {labs} labs");
        }
    }
}

#[test]
fn summaries_of_parts_give_the_cell_of_the_whole() {
    let pooled = Cells::from_summaries([("a", 2, 1.5, Some(0.5f64.sqrt())), ("a", 1, 6.0, None)]);
    let whole = &pooled.as_slice()[0];
    // The parts summarise the results 1, 2 and 6.
    assert_eq!(whole.n, 3);
    assert!((whole.mean - 3.0).abs() < 1e-12);
    assert!((whole.sd.unwrap() - 7f64.sqrt()).abs() < 1e-12);
}

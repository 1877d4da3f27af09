//! Westgard's multirule, across the runs of one control.

/// A rule that rejects a run. `1-2s` only warns, and is not among them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rule {
    /// One result past 3 σ.
    OneThreeS,
    /// Two in a row past 2 σ on one side.
    TwoTwoS,
    /// One past 2 σ, and the next past 2 σ on the other side.
    RangeFourS,
    /// Four in a row past 1 σ on one side.
    FourOneS,
    /// Ten in a row on one side.
    TenMean,
}

impl Rule {
    pub fn name(self) -> &'static str {
        match self {
            Self::OneThreeS => "1-3s",
            Self::TwoTwoS => "2-2s",
            Self::RangeFourS => "R-4s",
            Self::FourOneS => "4-1s",
            Self::TenMean => "10-x",
        }
    }
}

/// Each rule that each result breaks, by its place. `scores` are in standard deviations from the centre.
///
/// ```
/// use assayline_stats::control::{Rule, westgard};
/// assert_eq!(westgard(&[0.3, 2.1, 2.4, -2.2, 3.0]), [(2, Rule::TwoTwoS), (3, Rule::RangeFourS), (4, Rule::RangeFourS)]);
/// assert_eq!(westgard(&[1.1, 1.2, 1.1, 3.2, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1]), [(3, Rule::OneThreeS), (3, Rule::FourOneS), (9, Rule::TenMean)]);
/// ```
pub fn westgard(scores: &[f64]) -> Vec<(usize, Rule)> {
    let broken = |index: usize| {
        let last = |count: usize| (index + 1).checked_sub(count).map(|first| &scores[first..=index]);
        let on_one_side = |count, past: f64| {
            last(count).is_some_and(|run| run.iter().all(|z| *z > past) || run.iter().all(|z| *z < -past))
        };
        let swings = last(2).is_some_and(|pair| pair[0].abs() > 2.0 && pair[1].abs() > 2.0 && pair[0] * pair[1] < 0.0);
        let rules = [
            (Rule::OneThreeS, on_one_side(1, 3.0)),
            (Rule::TwoTwoS, on_one_side(2, 2.0)),
            (Rule::RangeFourS, swings),
            (Rule::FourOneS, on_one_side(4, 1.0)),
            (Rule::TenMean, on_one_side(10, 0.0)),
        ];
        rules.into_iter().filter(|(_, is_broken)| *is_broken).map(move |(rule, _)| (index, rule))
    };
    (0..scores.len()).flat_map(broken).collect()
}

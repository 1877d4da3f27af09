//! What a stream or a control has shown so far: a component may vanish from it, and its figures may freeze.

use assayline_schemas::Text;
use assayline_schemas::decimal::Figure;
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::label::are_alike;
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Reading, Run};
use assayline_schemas::wording::named;
use assayline_schemas::working::Step;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::amendment::Amendment;
use crate::compact::push_exact;
use crate::cursor::Cursor;

const MAX_SOURCES: usize = 16;
const MAX_USUAL_COMPONENTS: usize = 64;
/// Runs with no label at all may be of any gas, so a component must have been in this many before it is missed.
const UNLABELLED_RUNS: u8 = 5;
/// Rounded figures repeat by themselves. Repeats are frozen only if they are less likely than this.
const MAX_CHANCE: f64 = 1e-6;
const MAX_UNMARKED_REPEATS: usize = 32;

/// An instrument's streams and control materials, the least recently used first.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Sources(Vec<Source>);

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Source {
    is_control: bool,
    /// A control's material, or a sample's stream.
    name: Text,
    #[serde(with = "crate::compact::time")]
    last: Timestamp,
    usual: Vec<UsualComponent>,
    #[serde(rename = "liveliness")]
    freeze_detector: FreezeDetector,
}

/// A component that has been well above its detection limit.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct UsualComponent {
    component: Text,
    level: f32,
    runs: u8,
    /// While it is missed: the calibration with which it vanished.
    vanished_with: Option<Vec<Text>>,
}

/// Notices when figures that used to scatter repeat exactly, run after run.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct FreezeDetector {
    /// A hash of the last run's figures.
    fingerprint: u64,
    /// How many runs have differed from the one before, and how many have not, before the present repeats.
    changes: u32,
    repeats: u32,
    present_repeats: u32,
    /// The present repeats that have no finding yet.
    unmarked: Vec<(Text, Timestamp)>,
}

impl Sources {
    /// Takes a valid sample or control, unless it is late.
    pub(crate) fn watch(&mut self, run: &Run, method: &Method, result: &mut RunResult) -> Vec<Amendment> {
        let is_control = run.kind == Kind::Control;
        let name = if is_control { &run.material } else { &run.stream }.clone().unwrap_or_default();
        let known = self.0.iter().position(|source| source.is_control == is_control && are_alike(&source.name, &name));
        if known.is_some_and(|index| run.time <= self.0[index].last) {
            return Vec::new();
        }
        let mut source = match known {
            Some(index) => self.0.remove(index),
            None => Source { is_control, name, ..Source::default() },
        };
        source.last = run.time;
        // A named sample of no stream is another gas each time.
        let is_same_gas = !source.name.is_empty() || (run.sample.is_none() && run.material.is_none());
        if is_same_gas {
            source.flag_vanished(run, method, result);
        }
        let amendments = source.freeze_detector.watch(run, method, result);
        push_exact(&mut self.0, source);
        self.0.drain(..self.0.len().saturating_sub(MAX_SOURCES));
        amendments
    }

    /// Takes over the other's counts of changes and repeats where they differ by no more than a per cent. They count
    /// an instrument's whole life and serve only to estimate a share, so one voided run would else be felt for ever.
    pub(crate) fn align_tallies_with(&mut self, other: &Self) {
        for (source, other) in self.0.iter_mut().zip(&other.0) {
            let detector = &mut source.freeze_detector;
            let other = &other.freeze_detector;
            for (tally, other) in [(&mut detector.changes, other.changes), (&mut detector.repeats, other.repeats)] {
                if tally.abs_diff(other) <= other / 100 {
                    *tally = other;
                }
            }
        }
    }
}

impl Source {
    fn flag_vanished(&mut self, run: &Run, method: &Method, result: &mut RunResult) {
        let times_limit = method.soundness.vanished_times_limit.0;
        let min_runs = if self.name.is_empty() { UNLABELLED_RUNS } else { 1 };
        let mut findings = Vec::new();
        let mut cursor = Cursor::default();
        self.usual.retain_mut(|usual| {
            let is_scrubbed =
                result.acid_gas_free && ["carbon-dioxide", "hydrogen-sulfide"].contains(&&*usual.component);
            if is_scrubbed {
                return true;
            }
            let limit = match cursor.find(&result.results, |amount| amount.component == usual.component) {
                Some(amount) if amount.value.is_some_and(|value| value != 0.0) => return true,
                Some(amount) => amount.detection_limit().unwrap_or(0.0),
                // Where the rest is taken for the whole gas, to leave a value out is to say that there is none.
                None if result.properties.is_some() => 0.0,
                None => return true,
            };
            let vanished_with = usual.vanished_with.get_or_insert_with(|| result.calibration.clone());
            // A new calibration has found its peak, so the instrument sees it and it has really left the stream.
            let is_really_gone = *vanished_with != result.calibration && !self.is_control;
            if usual.runs < min_runs || is_really_gone {
                return false;
            }
            if f64::from(usual.level) >= times_limit * limit {
                findings.push(usual.finding(run));
            }
            true
        });
        if findings.is_empty() {
            let text = || format!("nothing is missing that was at {times_limit} times its limit in the run before");
            result.working.show(|| Step::check(Code::Vanished, true, text()));
        }
        for finding in findings {
            result.flag(finding);
        }
        self.learn(method, result);
    }

    fn learn(&mut self, method: &Method, result: &RunResult) {
        let mut cursor = Cursor::default();
        for amount in &result.results {
            let Some(level) = amount.value.filter(|value| *value != 0.0) else { continue };
            let limit = method.detection_limit(method.component(&amount.component));
            let is_clear = limit.is_some_and(|limit| level >= method.soundness.vanished_times_limit.0 * limit);
            let index = cursor.position(&self.usual, |usual| usual.component == amount.component);
            let runs = index.map_or(1, |index| self.usual[index].runs.saturating_add(1));
            let usual =
                UsualComponent { component: amount.component.clone(), level: level as f32, runs, vanished_with: None };
            match index {
                Some(index) if is_clear => self.usual[index] = usual,
                Some(index) => {
                    self.usual.remove(index);
                }
                None if is_clear && self.usual.len() < MAX_USUAL_COMPONENTS => push_exact(&mut self.usual, usual),
                None => {}
            }
        }
    }
}

impl UsualComponent {
    fn finding(&self, run: &Run) -> Finding {
        let source = if run.kind == Kind::Control { "control" } else { "stream" };
        let message = format!(
            "{} has vanished from this {source}, where it was {:.3}; check the integration, and if it is really gone, calibrate or record maintenance",
            named(&self.component),
            Figure(self.level.into())
        );
        Finding::suspect(Code::Vanished, message).on(&self.component)
    }
}

/// Hashes a run's figures. Returns `None` if it has no figure but 0.
fn fingerprint(run: &Run) -> Option<u64> {
    let of_peaks = run.peaks.iter().filter_map(|peak| peak.area.or(peak.height));
    let of_values = run.values.0.iter().filter_map(|(_, reading)| match reading {
        Reading::Value(value) => Some(*value),
        _ => None,
    });
    // A sum, so that the order of the figures does not matter.
    let mix =
        |figure: f64| (figure.to_bits() ^ (figure.to_bits() >> 31)).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29);
    of_peaks.chain(of_values).filter(|figure| *figure != 0.0).map(mix).reduce(u64::wrapping_add)
}

impl FreezeDetector {
    fn watch(&mut self, run: &Run, method: &Method, result: &mut RunResult) -> Vec<Amendment> {
        let limits = &method.soundness;
        let Some(fingerprint) = fingerprint(run) else { return Vec::new() };
        if fingerprint != self.fingerprint {
            self.fingerprint = fingerprint;
            self.changes = self.changes.saturating_add(1);
            // A spell of frozen values must not make repeats look usual, so it counts only up to the limit.
            self.repeats = self.repeats.saturating_add(self.present_repeats.min(limits.frozen_runs as u32));
            self.present_repeats = 0;
            self.unmarked.clear();
        } else {
            self.present_repeats = self.present_repeats.saturating_add(1);
        }
        let share_of_repeats =
            (f64::from(self.repeats) + 1.0) / (f64::from(self.repeats) + f64::from(self.changes) + 2.0);
        let has_scattered = self.changes as usize >= limits.lively_runs;
        let is_frozen = has_scattered
            && self.present_repeats as usize >= limits.frozen_runs
            && share_of_repeats.powf(self.present_repeats.into()) < MAX_CHANCE;
        if !is_frozen {
            if self.present_repeats > 0 && has_scattered {
                self.unmarked.push((run.id.clone(), run.time));
                self.unmarked.drain(..self.unmarked.len().saturating_sub(MAX_UNMARKED_REPEATS));
            }
            let text = || format!("its figures have not stood still for {} runs", limits.frozen_runs);
            result.working.show(|| Step::check(Code::Frozen, true, text()));
            return Vec::new();
        }
        let finding = Finding::suspect(
            Code::Frozen,
            "every figure repeats to the last digit, run after run, where they used to scatter; check that the analyser still injects, and its link",
        );
        let mark = |(id, time): (Text, Timestamp)| Amendment::of_run(run, &id, time, vec![finding.clone()], None);
        let amendments = self.unmarked.drain(..).map(mark).collect();
        result.flag(finding);
        amendments
    }
}

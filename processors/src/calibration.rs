//! An instrument's calibrations by one method: which is in force when, and how a new one comes about.

mod curves;
mod drift;
mod hold;
mod pairing;
mod single_point;

use assayline_schemas::Text;
use assayline_schemas::alarm::{AlarmKind, AlarmSeverity};
use assayline_schemas::cylinder::CertificateUse;
use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::method::Method;
use assayline_schemas::result::{Basis, Factor, RunResult};
use assayline_schemas::run::Run;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use self::curves::Curves;
#[cfg(test)]
pub(crate) use self::curves::Fault as CurveFault;
pub(crate) use self::curves::{CurveReading, asks_for_curve};
use self::drift::ResponseDrift;
use self::hold::Held;
use self::pairing::Injections;
use crate::alarms::{AlarmDetails, Alarms};
use crate::amendment::Amendment;
use crate::uncertainty::FactorUncertainty;

/// Calibrations that the state keeps; older ones are read from the history.
const MAX_CALIBRATIONS: usize = 4;

/// The response factors in force from one time on.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Calibration {
    pub time: Timestamp,
    /// The standard just injected, then any earlier ones that supply other components.
    standards: Vec<Standard>,
    /// Since when results are in doubt because the response moved before this calibration, and why.
    doubt: Option<(Timestamp, Finding)>,
    /// It takes no room if it is absent, so it must stay the last field.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    curves: Option<Box<Curves>>,
}

/// What one injection of a standard gave, or the mean of an agreeing pair.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Standard {
    pub(crate) time: Timestamp,
    pub(crate) runs: Vec<Text>,
    pub(crate) factors: Vec<ResponseFactor>,
    /// The component, channel and retention time of each named peak.
    pub(crate) times: Vec<(Text, Option<Text>, f64)>,
    /// Each injection that is suspect, and why.
    #[serde(default)]
    pub(crate) suspicions: Vec<(Text, Code)>,
    /// The internal standard's response for its share of the solution.
    #[serde(default)]
    pub(crate) internal_response: Option<f64>,
    /// Those that its injections named. It takes no room if it is empty, so it must stay the last field.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) certificates: Vec<CertificateUse>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct ResponseFactor {
    pub(crate) component: Text,
    pub(crate) channel: Option<Text>,
    pub(crate) basis: Basis,
    pub(crate) factor: f64,
    pub(crate) certified: f64,
    /// The certificate's significant figures.
    pub(crate) figures: u8,
    pub(crate) rt: Option<f64>,
    /// It takes no room if it is absent, so it must stay the last field.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) uncertainty: Option<Box<FactorUncertainty>>,
}

impl ResponseFactor {
    fn is_same_peak(&self, other: &Self) -> bool {
        (&self.component, &self.channel, self.basis) == (&other.component, &other.channel, other.basis)
    }
}

impl Standard {
    /// Drops the factors and the times of the components that `later` has.
    fn give_way_to(&mut self, later: &Self) {
        self.factors.retain(|factor| !later.factors.iter().any(|other| other.component == factor.component));
        self.times.retain(|(component, ..)| !later.times.iter().any(|(timed, ..)| timed == component));
    }
}

impl Calibration {
    /// A standard replaces an earlier one if it covers more than half of its components, and otherwise joins it,
    /// as air joins the main standard for oxygen.
    fn new(standard: Standard, before: Option<&Self>) -> Self {
        let carried = before.into_iter().flat_map(|before| &before.standards).filter_map(|earlier| {
            let mut rest = earlier.clone();
            rest.give_way_to(&standard);
            (!rest.factors.is_empty() && 2 * rest.factors.len() >= earlier.factors.len()).then_some(rest)
        });
        let carried: Vec<Standard> = carried.take(MAX_CALIBRATIONS).collect();
        Self { time: standard.time, standards: [vec![standard], carried].concat(), doubt: None, curves: None }
    }

    /// The ids of its injections, as a result that rests on it lists them.
    pub fn runs(&self) -> Vec<Text> {
        self.standards.iter().flat_map(|standard| standard.runs.iter().cloned()).collect()
    }

    /// Each of its injections' ids, with a time at or just after that injection.
    pub fn injections(&self) -> impl Iterator<Item = (&Text, Timestamp)> {
        self.standards.iter().flat_map(|standard| standard.runs.iter().map(|id| (id, standard.time)))
    }

    pub(crate) fn standards(&self) -> &[Standard] {
        &self.standards
    }

    /// Its own standards, and those of any curves that the method reads amounts from. One may come twice.
    pub(crate) fn standards_in_use<'a>(&'a self, method: &Method) -> impl Iterator<Item = &'a Standard> + use<'a> {
        let rules = method.calibration.curve.as_ref().filter(|rules| !rules.evaluate_only);
        let of_curves = rules.map_or(&[][..], |rules| self.session(rules));
        self.standards.iter().chain(of_curves.iter().filter(|standard| standard.time != self.time))
    }

    pub(crate) fn factors(&self) -> impl Iterator<Item = &ResponseFactor> + Clone {
        self.standards.iter().flat_map(|standard| &standard.factors)
    }

    /// A component's factor on a channel. Where either names no channel, the component's only factor will do.
    pub(crate) fn factor_for(&self, id: &str, channel: Option<&Text>) -> Option<&ResponseFactor> {
        let mut count = 0;
        let mut unlabelled = None;
        for standard in &self.standards {
            for factor in standard.factors.iter().filter(|factor| factor.component == id) {
                if factor.channel.as_ref() == channel {
                    return Some(factor);
                }
                count += 1;
                if channel.is_none() || factor.channel.is_none() {
                    unlabelled = Some(factor);
                }
            }
        }
        if count == 1 { unlabelled } else { None }
    }

    pub(crate) fn times(&self) -> impl Iterator<Item = &(Text, Option<Text>, f64)> {
        self.standards.iter().flat_map(|standard| &standard.times)
    }

    pub(crate) fn suspicions(&self) -> impl Iterator<Item = &(Text, Code)> {
        self.standards.iter().flat_map(|standard| &standard.suspicions)
    }

    fn has_suspicion(&self, code: Code) -> bool {
        self.suspicions().any(|(_, suspicion)| *suspicion == code)
    }

    fn add_suspicion(&mut self, run: &Run, code: Code) {
        let among_curves = self.curves.as_mut().and_then(|curves| curves.standards.last_mut());
        for standard in self.standards.first_mut().into_iter().chain(among_curves) {
            standard.suspicions.push((run.id.clone(), code));
        }
    }

    /// Removes the suspicions that came from its change against the calibration before, which has proved right.
    fn clear_jump_and_drift(&mut self) {
        let of_curves = self.curves.iter_mut().flat_map(|curves| &mut curves.standards);
        for standard in self.standards.iter_mut().chain(of_curves) {
            standard.suspicions.retain(|(_, code)| ![Code::CalibrationJump, Code::ResponseDrift].contains(code));
        }
    }

    /// The alarm that its move from the calibration before has raised.
    pub(crate) fn alarm(&self) -> Option<&Text> {
        self.doubt.as_ref()?.1.alarm.as_ref()
    }

    fn is_same(&self, other: &Self) -> bool {
        self.time == other.time
            && self.standards.first().map(|standard| &standard.runs)
                == other.standards.first().map(|standard| &standard.runs)
    }
}

/// Up to when each of the latest calibrations was used.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Usage(Vec<LastUse>);

#[derive(Debug, Clone, Serialize, Deserialize)]
struct LastUse {
    /// `None` stands for the time before any calibration.
    #[serde(with = "crate::compact::time")]
    calibrated: Option<Timestamp>,
    #[serde(with = "crate::compact::time")]
    until: Timestamp,
}

impl Usage {
    pub(crate) fn record(&mut self, calibration: Option<&Calibration>, time: Timestamp) {
        let until = self.until(calibration).map_or(time, |until| until.max(time));
        let calibrated = calibration.map(|calibration| calibration.time);
        self.0.retain(|used| used.calibrated != calibrated);
        self.0.push(LastUse { calibrated, until });
        if self.0.len() > 2 * MAX_CALIBRATIONS {
            self.0.remove(0);
        }
    }

    fn until(&self, calibration: Option<&Calibration>) -> Option<Timestamp> {
        let calibrated = calibration.map(|calibration| calibration.time);
        self.0.iter().find(|used| used.calibrated == calibrated).map(|used| used.until)
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Calibrations {
    /// By time.
    accepted: Vec<Calibration>,
    has_older: bool,
    injections: Injections,
    /// The newest calibration, while it waits to be confirmed.
    #[serde(default)]
    held: Option<Held>,
    /// The response may have changed at this time, so no calibration after it is compared with one before.
    #[serde(default)]
    renewed: Option<Timestamp>,
    /// The times of the calibrations that were held and then confirmed. The history does not record that.
    #[serde(default)]
    confirmed: Vec<Timestamp>,
}

/// What other runs have left that bears on a calibration.
#[derive(Clone, Copy)]
pub(crate) struct Past<'a> {
    pub(crate) usage: &'a Usage,
    pub(crate) sound_control: Option<Timestamp>,
}

/// A calibration that one injection has completed.
pub(crate) struct Completed {
    pub(crate) calibration: Calibration,
    pub(crate) is_in_force: bool,
    /// Whether its factors continue the instrument's series. Those of a curve's several standards would not.
    pub(crate) is_charted: bool,
    /// For the results since the calibration before.
    pub(crate) amendment: Option<Amendment>,
}

impl Calibrations {
    fn count_until(&self, time: Timestamp) -> usize {
        self.accepted.partition_point(|calibration| calibration.time <= time)
    }

    /// The latest accepted at or before `time`.
    pub(crate) fn at(&self, time: Timestamp) -> Option<&Calibration> {
        self.accepted[..self.count_until(time)].last()
    }

    pub(crate) fn newest_time(&self) -> Option<Timestamp> {
        self.accepted.last().map(|calibration| calibration.time)
    }

    /// What a later calibration found about the time of a run that arrives late.
    pub(crate) fn doubt_about(&self, time: Timestamp) -> Option<&Finding> {
        let later = self.accepted[self.count_until(time)..].iter().take(MAX_CALIBRATIONS);
        later
            .filter_map(|calibration| calibration.doubt.as_ref())
            .find(|(since, _)| *since <= time)
            .map(|(_, finding)| finding)
    }

    /// Takes back the doubt that came with an alarm which has proved false.
    pub(crate) fn withdraw_doubt(&mut self, alarm: &Text) {
        for calibration in self.accepted.iter_mut().filter(|calibration| calibration.alarm() == Some(alarm)) {
            calibration.clear_jump_and_drift();
            calibration.doubt = None;
        }
    }

    /// Whether the calibration for `time` is no longer in the state, and must be read from the history.
    pub(crate) fn has_forgotten(&self, time: Timestamp) -> bool {
        self.has_older && self.at(time).is_none()
    }

    /// Takes in those `stored` calibrations that runs at these `times` need.
    pub(crate) fn load_from_history(&mut self, mut stored: Vec<Calibration>, times: &[Timestamp]) {
        for calibration in stored.iter_mut().filter(|calibration| self.confirmed.contains(&calibration.time)) {
            calibration.clear_jump_and_drift();
        }
        // With no state to go by, the caller has picked those that were in force.
        if !self.accepted.is_empty() {
            stored.retain(|calibration| !calibration.has_suspicion(Code::CalibrationJump));
        }
        stored.sort_by_key(|calibration| calibration.time);
        let mut is_needed = vec![false; stored.len()];
        for time in times {
            let after = stored.partition_point(|calibration| calibration.time <= *time);
            is_needed[after.saturating_sub(1)..(after + MAX_CALIBRATIONS).min(stored.len())].fill(true);
        }
        let is_new = |stored: &Calibration| !self.accepted.iter().any(|kept| kept.is_same(stored));
        let mut all: Vec<_> = stored
            .into_iter()
            .zip(is_needed)
            .filter(|(stored, needed)| *needed && is_new(stored))
            .map(|(stored, _)| stored)
            .collect();
        all.append(&mut self.accepted);
        all.sort_by_key(|calibration| calibration.time);
        self.accepted = all;
    }

    pub(crate) fn trim(&mut self) {
        if self.accepted.len() > MAX_CALIBRATIONS {
            self.accepted.drain(..self.accepted.len() - MAX_CALIBRATIONS);
            self.has_older = true;
        }
    }

    /// Takes one injection of a standard, which has had all its checks.
    pub(crate) fn calibrate(
        &mut self,
        run: &Run,
        injection: Option<Standard>,
        method: &Method,
        past: Past<'_>,
        alarms: &mut Alarms<'_>,
        result: &mut RunResult,
    ) -> Option<Completed> {
        let is_newest = self.newest_time() <= Some(run.time);
        let Some(standard) = self.pair(injection, run, method, result) else {
            if !result.is_valid() && is_newest {
                alarms.raise(AlarmKind::CalibrationRejected, None, AlarmSeverity::Warning, || {
                    self.describe_rejection(result)
                });
            }
            return None;
        };
        for ResponseFactor { component, channel, factor, .. } in standard.factors.iter().cloned() {
            result.factors.push(Factor { component, channel, factor });
        }
        result.calibration.clone_from(&standard.runs);
        alarms.clear(AlarmKind::CalibrationRejected, None, "a later calibration was accepted");

        let position = self.count_until(standard.time);
        let before = self.accepted[..position].last();
        let mut calibration = Calibration::new(standard, before);
        let mut earlier = self.to_compare_with(calibration.time, is_newest);
        let mut is_charted = true;
        let with_same_standard;
        if let Some(rules) = &method.calibration.curve {
            calibration.fit_curves(before, rules, method, result);
            result.single_point_errors = single_point::errors(&calibration, method);
            is_charted = calibration.is_routine_after(before, rules);
            // Where the response is not in proportion, another standard has another factor.
            let is_comparable =
                |old: &Calibration| self.renewed.is_none_or(|renewed| renewed < old.time || calibration.time < renewed);
            with_same_standard =
                before.and_then(|before| before.of_same_standard_as(&calibration)).filter(is_comparable);
            earlier = with_same_standard.as_slice();
        }
        let jump = earlier.last().and_then(|before| hold::find_jump(&calibration, before, method, &result.working));

        let mut amendment = None;
        let drift = drift::find(&calibration, earlier, method, &result.working);
        let is_steady = drift.is_none();
        if let Some(drift) = drift {
            amendment = Some(report_drift(drift, &mut calibration, run, is_newest, alarms, result));
        }
        if let Some(jump) = jump {
            calibration.add_suspicion(run, Code::CalibrationJump);
            result.flag(jump.finding(method));
            if is_newest && (self.held.is_none() || self.is_held_at(calibration.time)) {
                self.hold(calibration.clone(), jump, past.sound_control, alarms);
            }
            return Some(Completed { calibration, is_in_force: false, is_charted, amendment });
        }
        if self.is_held_at(calibration.time) {
            self.reject_held("the next calibration agrees with the one in force", alarms);
        }
        if is_steady {
            alarms.clear(AlarmKind::ResponseDrift, None, "the response has held steady since the calibration before");
        }
        // Runs after this late calibration were quantified with the one before. A later calibration does not mend their
        // results, so only reprocessing or a person clears the alarm.
        if let Some(until) = past.usage.until(self.accepted[..position].last())
            && until > calibration.time
        {
            alarms.raise_late_calibration(calibration.time, until);
        }
        self.accepted.insert(position, calibration.clone());
        Some(Completed { calibration, is_in_force: true, is_charted, amendment })
    }

    /// The calibrations that a new one at `time` is compared with. A late one is compared with its predecessor only.
    fn to_compare_with(&self, time: Timestamp, is_newest: bool) -> &[Calibration] {
        let end = self.count_until(time);
        let count = if is_newest { MAX_CALIBRATIONS } else { 1 };
        let earlier = &self.accepted[end.saturating_sub(count)..end];
        match self.renewed {
            Some(renewed) if renewed <= time => &earlier[earlier.partition_point(|old| old.time <= renewed)..],
            _ => earlier,
        }
    }

    fn pair(
        &mut self,
        injection: Option<Standard>,
        run: &Run,
        method: &Method,
        result: &mut RunResult,
    ) -> Option<Standard> {
        if !result.is_valid() {
            return None;
        }
        let mut standard = injection?;
        for finding in result.findings.iter().filter(|finding| finding.is_grave()) {
            standard.suspicions.push((run.id.clone(), finding.code));
        }
        standard.suspicions.dedup();
        self.injections.pair(standard, run, method, result)
    }

    fn describe_rejection(&self, result: &RunResult) -> String {
        let cause = result
            .findings
            .iter()
            .find(|finding| finding.severity == Severity::Fail)
            .map_or("", |finding| &finding.message);
        match self.newest_time() {
            Some(time) => format!("calibration {} was rejected, and that of {time} stays in force: {cause}", result.id),
            None => format!("calibration {} was rejected, and the instrument has no other: {cause}", result.id),
        }
    }
}

/// Marks a calibration whose response has drifted, and returns the amendment for the results since the one before.
fn report_drift(
    mut drift: ResponseDrift,
    calibration: &mut Calibration,
    run: &Run,
    is_newest: bool,
    alarms: &mut Alarms<'_>,
    result: &mut RunResult,
) -> Amendment {
    result.flag(drift.on_calibration);
    calibration.add_suspicion(run, Code::ResponseDrift);
    if is_newest && let Some(what) = drift.maintenance {
        let details = AlarmDetails { what, in_doubt_from: Some(drift.since), ..AlarmDetails::default() };
        alarms.raise(AlarmKind::ResponseDrift, None, AlarmSeverity::Critical, || details);
        let raised = alarms.position(AlarmKind::ResponseDrift, None);
        drift.on_samples.alarm = raised.map(|index| alarms.open[index].id.clone());
    }
    let amendment = Amendment::of_range(run, drift.since, calibration.time, drift.on_samples.clone());
    calibration.doubt = Some((drift.since, drift.on_samples));
    amendment
}

//! An analyser's clock. Charts take runs in the order of their times, so a clock that has jumped would stop them.

use assayline_schemas::alarm::{AlarmKind, AlarmSeverity};
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::Run;
use assayline_schemas::time::hours_between;
use assayline_schemas::working::Step;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::alarms::Alarms;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Clock {
    /// How many runs have been far behind since the last that was current, and the time of the last of them.
    runs_behind: usize,
    behind_at: Option<Timestamp>,
    /// The time of the run before a leap ahead.
    before_leap: Option<Timestamp>,
}

fn days_between(earlier: Timestamp, later: Timestamp) -> f64 {
    hours_between(earlier, later) / 24.0
}

impl Clock {
    /// The time that the analyser's clock showed last, if that is behind the newest run.
    pub(crate) fn time_if_behind(&self) -> Option<Timestamp> {
        self.behind_at
    }

    /// Whether the newest runs were dated far ahead, and this one goes on from before them.
    pub(crate) fn is_back_from_leap(&mut self, time: Timestamp, newest: Option<Timestamp>, method: &Method) -> bool {
        let is_far_behind = newest.is_some_and(|newest| days_between(time, newest) > method.soundness.clock_days.0);
        self.before_leap.take_if(|before| is_far_behind && *before <= time).is_some()
    }

    /// `newest` is the time of the instrument's newest run, and `charted_until` that of this run's chart.
    pub(crate) fn check(
        &mut self,
        run: &Run,
        newest: Option<Timestamp>,
        charted_until: Option<Timestamp>,
        method: &Method,
        alarms: &mut Alarms<'_>,
        result: &mut RunResult,
    ) {
        let limits = &method.soundness;
        let max_days = limits.clock_days.0;
        let newest = newest.unwrap_or(run.time);
        let days_ahead = days_between(newest, run.time);
        if days_ahead.abs() <= max_days {
            let text = || format!("its time lies within {max_days} days of the instrument's other runs");
            result.working.show(|| Step::check(Code::Clock, true, text()));
        }
        if days_ahead > max_days {
            self.before_leap = Some(newest);
            let message = format!("it is dated {days_ahead:.0} days after the run before; check the analyser's clock");
            result.flag(Finding::note(Code::Clock, message));
        }
        if days_ahead >= 0.0 {
            self.runs_behind = 0;
            self.behind_at = None;
            if let Some(index) = alarms.open.iter().position(|alarm| alarm.alarm == AlarmKind::Clock) {
                alarms.close(index, "a run of the present has come", None);
            }
            return;
        }

        let is_far_behind = -days_ahead > max_days;
        let is_off_chart = charted_until.is_some_and(|until| hours_between(run.time, until) > limits.clock_hours.0);
        if !is_far_behind && !is_off_chart {
            return;
        }
        self.runs_behind += 1;
        self.behind_at = Some(run.time);
        let lasts = self.runs_behind >= limits.clock_runs;
        let lag = format!("{:.0} days before the instrument's newest run, of {newest}", -days_ahead);
        if is_far_behind {
            let message = format!("it is dated {lag}; set the analyser's clock, or `reprocess` it if it is that old");
            result.flag(Finding::suspect(Code::Clock, message));
        } else if lasts {
            result.flag(Finding::note(Code::Clock, format!("it is not charted, since it is dated {lag}")));
        }
        if lasts && !alarms.open.iter().any(|alarm| alarm.alarm == AlarmKind::Clock) {
            let what = format!(
                "runs keep coming that are dated {lag}, and they are not charted. Set the analyser's clock; if it is right now, clear this alarm"
            );
            alarms.add(AlarmKind::Clock, None, AlarmSeverity::Warning, what.into());
        }
    }
}

//! Air in an on-line stream. Its line may leak where no control gas ever flows.

use assayline_schemas::Text;
use assayline_schemas::alarm::{Cause, Move};
use assayline_schemas::method::{Measure, Method};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Run};
use assayline_stats::drift::WARM_UP;
use serde::{Deserialize, Serialize};

use super::baseline::Baseline;
use super::cause::{MIN_NITROGEN_TO_OXYGEN, NITROGEN, OXYGEN};
use super::drift;
use super::ewma::EwmaDetector;
use crate::alarms::{AlarmDetails, Alarms};
use crate::compact::push_exact;

const MAX_STREAMS: usize = 16;
/// The weight of one run in the moving baseline of nitrogen.
const NITROGEN_WEIGHT: f64 = 0.2;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct AirMonitor(Vec<Stream>);

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Stream {
    name: Option<Text>,
    oxygen: Baseline,
    /// Nitrogen follows the gas, so its baseline moves on while there is no oxygen.
    nitrogen: Option<f64>,
    #[serde(rename = "persistence")]
    detector: EwmaDetector,
    is_leaking: bool,
}

impl Stream {
    /// What stands for its material in an alarm.
    fn label(&self) -> Text {
        self.name
            .as_ref()
            .map_or(Text::new_static("the sample stream"), |name| smol_str::format_smolstr!("stream {name}"))
    }
}

impl AirMonitor {
    pub(super) fn forget(&mut self, label: Option<&Text>) {
        self.0.retain(|stream| Some(&stream.label()) != label);
    }

    /// Named samples are other gases each time, and say nothing of each other.
    pub(super) fn watch(&mut self, run: &Run, method: &Method, result: &RunResult, alarms: &mut Alarms<'_>) {
        let is_on_line = run.kind == Kind::Sample && run.sample.is_none() && run.material.is_none();
        if !is_on_line || !result.is_valid() {
            return;
        }
        let Some(oxygen_amount) = OXYGEN.iter().find_map(|name| result.amount(name)) else { return };
        let Some(nitrogen) = result.amount(NITROGEN).and_then(|amount| amount.value) else { return };
        if self.0.len() < MAX_STREAMS && !self.0.iter().any(|stream| stream.name == run.stream) {
            push_exact(&mut self.0, Stream { name: run.stream.clone(), ..Stream::default() });
        }
        let Some(stream) = self.0.iter_mut().find(|stream| stream.name == run.stream) else { return };
        let oxygen = oxygen_amount.value.unwrap_or(0.0);
        let usual_nitrogen = *stream.nitrogen.get_or_insert(nitrogen);
        let usual_oxygen = stream.oxygen.mean_or_learn(oxygen, WARM_UP).unwrap_or(oxygen);
        let repeatability =
            |component: &str, level| method.limit(Measure::Repeatability, component, level, run.time).map(|r| r.value);
        let Some(limit) =
            repeatability(&oxygen_amount.component, usual_oxygen).map(|r| (2.0 * r).max(usual_oxygen / 2.0))
        else {
            return;
        };
        let excess = (oxygen - usual_oxygen).max(0.0);
        if excess < limit / 2.0 {
            stream.nitrogen = Some(usual_nitrogen + NITROGEN_WEIGHT * (nitrogen - usual_nitrogen));
        }
        let is_air = stream.is_leaking || nitrogen - usual_nitrogen >= MIN_NITROGEN_TO_OXYGEN * excess;
        let deviation = if is_air { excess / limit } else { 0.0 };
        let is_leaking = stream.detector.observe(deviation, run.time);
        if is_leaking != stream.is_leaking {
            stream.is_leaking = is_leaking;
            let material = Some(stream.label());
            let to_move = |(component, from, to): (&str, f64, f64)| Move {
                component: component.into(),
                material: material.clone(),
                from,
                to,
                limit: repeatability(component, from),
                has_recovered: false,
            };
            let moves =
                [(oxygen_amount.component.as_str(), usual_oxygen, oxygen), (NITROGEN, usual_nitrogen, nitrogen)]
                    .map(to_move)
                    .into();
            let details = AlarmDetails { cause: Some(Cause::AirLeak), moves, ..stream.detector.details(String::new()) };
            drift::report(material.as_ref(), is_leaking.then_some(details), alarms);
        }
    }
}

//! One instrument: its state, in the sections in which it is stored.

mod adoption;
mod arrivals;
mod between_runs;
mod by_method;
mod checkpoint;
mod hindsight;
mod plant;
mod process;
mod replay;

use std::borrow::Cow;
use std::collections::BTreeMap;

use assayline_schemas::Text;
use assayline_schemas::alarm::Alarm;
use assayline_schemas::result::{RunResult, Status};
use assayline_schemas::run::Run;
use assayline_schemas::time::Rfc3339;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::adoption::CorrectionContext;
pub use self::arrivals::{Aftermath, Arrivals, Checkpointing, LiveCheckpoint};
use self::by_method::ByMethod;
pub use self::checkpoint::Checkpoint;
pub use self::hindsight::Hindsight;
use self::hindsight::Replaying;
use self::plant::PlantWatch;
pub use self::replay::explain;
use crate::agreement::Measurement;
use crate::amendment::Amendment;
use crate::calibration::{Calibration, Calibrations, Usage};
use crate::checks::{Blanks, LinearitySeries, Replicates};
use crate::dedup::{DedupWindow, RecentRun};
use crate::doubts::Doubts;
use crate::identify::Retention;
use crate::labels::Labels;
use crate::watch::{Clock, Controls, Factors, Overdue, RunCadence, RunMonitors, Sources, Trend};

/// A lab, and an instrument of it.
pub type Name = (Text, Text);

/// All that follows from one run.
#[derive(Debug)]
pub struct Outcome {
    pub result: RunResult,
    /// What each peak was found to be, in the run's order.
    pub peak_components: Vec<Option<Text>>,
    /// Alarms that opened or cleared.
    pub alarms: Vec<Alarm>,
    pub amendments: Vec<Amendment>,
    /// The calibration that the run completed, for the history.
    pub calibration: Option<Calibration>,
    /// For stage 2: the labels that the instrument has not used lately.
    pub labels: Vec<Measurement>,
}

/// What follows from a decision.
#[derive(Debug, Default)]
pub struct Consequences {
    pub alarms: Vec<Alarm>,
    pub amendments: Vec<Amendment>,
}

/// How an instrument stands now.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct InstrumentStatus {
    pub lab: Text,
    pub instrument: Text,
    /// Runs ever processed, by their first status.
    pub runs: BTreeMap<Status, u64>,
    #[schemars(with = "Option<Rfc3339>")]
    pub last_run: Option<Timestamp>,
    #[schemars(with = "Option<Rfc3339>")]
    pub last_calibration: Option<Timestamp>,
    pub alarms: Vec<Alarm>,
    /// By component, the worst over the control materials; 1 is the alarm limit.
    pub drift_scores: BTreeMap<Text, f64>,
    pub control_materials: Vec<Text>,
    /// How long it may be quiet. `null` if its habits are not known, it sends only old runs, or it is silent already.
    pub silent_after_hours: Option<f64>,
}

/// What an instrument has done lately.
#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "Portrait")]
pub struct RecentActivity {
    /// The newest first.
    pub runs: Vec<RecentRun>,
    pub controls: Vec<Trend>,
    pub factors: Vec<Trend>,
}

/// What changes with every run.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Activity {
    #[serde(rename = "ledger")]
    dedup_window: DedupWindow,
    runs: BTreeMap<Status, u64>,
    #[serde(with = "crate::compact::time")]
    last_run: Option<Timestamp>,
    alarms: Vec<Alarm>,
    #[serde(rename = "benches")]
    methods: ByMethod<MethodState>,
    #[serde(rename = "pulse")]
    cadence: RunCadence,
    /// Runs before this time are not charted.
    maintained: Option<Timestamp>,
    #[serde(default)]
    clock: Clock,
    #[serde(default)]
    labels: Labels,
    #[serde(default)]
    arrivals: Arrivals,
}

/// What runs of one method leave behind for the next.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct MethodState {
    retention: Retention,
    usage: Usage,
    blanks: Blanks,
    #[serde(rename = "vitals")]
    monitors: RunMonitors,
    overdue: Overdue,
    #[serde(default)]
    sources: Sources,
    /// The time of the last control that was checked and found sound.
    #[serde(default, with = "crate::compact::time")]
    sound_control: Option<Timestamp>,
    /// It takes no room if it is empty, so it must stay the last field.
    #[serde(default, skip_serializing_if = "PlantWatch::is_empty")]
    plant: PlantWatch,
}

/// State that knows whether it must be stored again.
#[derive(Debug, Default)]
struct Tracked<T> {
    value: T,
    has_changed: bool,
}

impl<T: Default> Tracked<ByMethod<T>> {
    /// Returns the state for one method, and notes that it must be stored again.
    fn change(&mut self, method: &Text) -> &mut T {
        self.has_changed = true;
        self.value.get_or_default(method)
    }
}

/// Declares the sections of an instrument's state. They are stored apart, so that a commit costs what changed.
///
/// The string after `as` is the section's stored name. It is hashed into the storage key and written into the stored
/// part, so it must never change.
macro_rules! sections {
    ($($field:ident: $variant:ident($type:ty) as $stored_name:literal,)+) => {
        #[derive(Debug, Default)]
        pub(crate) struct Instrument {
            $($field: Tracked<$type>,)+
            replaying: Option<Box<Replaying>>,
        }

        #[derive(Debug, Serialize, Deserialize)]
        #[allow(clippy::large_enum_variant, reason = "one exists at a time, on its way to or from the store")]
        pub(crate) enum Section<'a> {
            $(#[serde(rename = $stored_name)] $variant(Cow<'a, $type>),)+
        }

        impl Section<'_> {
            pub(crate) const NAMES: &'static [&'static str] = &[$($stored_name),+];

            pub(crate) fn name(&self) -> &'static str {
                match self {
                    $(Self::$variant(_) => $stored_name,)+
                }
            }
        }

        impl Instrument {
            pub(crate) fn has_changed(&self) -> bool {
                $(self.$field.has_changed)||+
            }

            fn mark_changed(&mut self) {
                $(self.$field.has_changed = true;)+
            }

            fn take_changes<E>(&mut self, mut store: impl FnMut(Section<'_>) -> Result<(), E>) -> Result<(), E> {
                $(if std::mem::take(&mut self.$field.has_changed) {
                    store(Section::$variant(Cow::Borrowed(&self.$field.value)))?;
                })+
                Ok(())
            }

            pub(crate) fn restore(&mut self, section: Section<'_>) {
                match section {
                    $(Section::$variant(value) => self.$field.value = value.into_owned(),)+
                }
            }
        }
    };
}

sections! {
    activity: Activity(Activity) as "Activity",
    calibrations: Calibrations(ByMethod<Calibrations>) as "Calibrations",
    replicates: Replicates(ByMethod<Replicates>) as "Replicates",
    linearity: Linearity(ByMethod<LinearitySeries>) as "Linearity",
    controls: Controls(ByMethod<Controls>) as "Controls",
    factors: Factors(ByMethod<Factors>) as "Factors",
    doubts: Doubts(Doubts) as "Doubts",
}

impl Instrument {
    pub(crate) fn dedup_window(&self) -> &DedupWindow {
        &self.activity.value.dedup_window
    }

    pub(crate) fn has_forgotten_calibration(&self, run: &Run) -> bool {
        self.calibrations.value.get(&run.method).is_some_and(|calibrations| calibrations.has_forgotten(run.time))
    }

    pub(crate) fn calibrations_mut(&mut self, method: &Text) -> &mut Calibrations {
        self.calibrations.change(method)
    }

    pub(crate) fn flush<E>(&mut self, store: impl FnMut(Section<'_>) -> Result<(), E>) -> Result<(), E> {
        for calibrations in self.calibrations.value.values_mut() {
            calibrations.trim();
        }
        if self.replaying.is_none() {
            self.doubts.value.trim();
        }
        self.take_changes(store)
    }

    pub(crate) fn status(&self, (lab, instrument): &Name) -> InstrumentStatus {
        let activity = &self.activity.value;
        let mut drift_scores = BTreeMap::<Text, f64>::new();
        for (component, score) in self.controls.value.values().flat_map(Controls::scores) {
            let worst = drift_scores.entry(component.clone()).or_default();
            *worst = worst.max(score);
        }
        InstrumentStatus {
            lab: lab.clone(),
            instrument: instrument.clone(),
            runs: activity.runs.clone(),
            last_run: activity.last_run,
            last_calibration: self.calibrations.value.values().filter_map(Calibrations::newest_time).max(),
            alarms: activity.alarms.clone(),
            drift_scores,
            control_materials: self.controls.value.values().flat_map(Controls::materials).cloned().collect(),
            silent_after_hours: self.silent_after_hours(),
        }
    }

    pub(crate) fn recent_activity(&self) -> RecentActivity {
        RecentActivity {
            runs: self.dedup_window().runs(),
            controls: self.controls.value.iter().flat_map(|(method, controls)| controls.trends(method)).collect(),
            factors: self.factors.value.iter().flat_map(|(method, factors)| factors.trends(method)).collect(),
        }
    }

    /// Takes the steps that alarms have made, and adds what they mean for earlier results.
    fn spread_doubt(&mut self, steps: Vec<Alarm>, refuted: &[Alarm], consequences: &mut Consequences) {
        let doubts = &mut self.doubts;
        for alarm in refuted {
            consequences.amendments.extend(Doubts::withdraw(alarm));
        }
        for step in &steps {
            doubts.has_changed |= step.resolution.is_some();
            consequences.amendments.extend(doubts.value.follow(step, self.activity.value.last_run));
        }
        consequences.alarms.extend(steps);
    }

    pub(crate) fn revise(&mut self, result: &RunResult) {
        self.activity.has_changed = true;
        self.activity.value.dedup_window.revise(result);
    }
}

//! Prometheus metrics. Those with senders' labels are made afresh for each scrape, so none can go stale, and are capped.

mod values;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use assayline_history::Stage;
use assayline_ingest::log::Topic;
use assayline_processors::InstrumentStatus;
use assayline_schemas::alarm::Alarm;
use assayline_schemas::rejection::Reason;
use assayline_schemas::result::Status;
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};
use prometheus::{HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts, Registry, Result, TextEncoder};

use super::{Health, MaterialStatus, Service};

/// Those that ran last are kept. Open alarms are never dropped.
const MAX_INSTRUMENTS: usize = 10_000;
/// Of one instrument's drift scores, the highest are kept.
const MAX_COMPONENTS: usize = 16;
const MAX_RATIOS: usize = 20_000;

/// What this process counts.
#[derive(Clone)]
pub(super) struct Counters {
    pub(super) rejected: IntCounterVec,
    pub(super) unpublished: IntCounterVec,
    pub(super) duplicates: IntCounter,
    pub(super) commits: HistogramVec,
}

impl Counters {
    pub(super) fn new() -> Result<Self> {
        let commits = HistogramOpts::new("assayline_commit_duration_seconds", "Time taken to make a batch durable.");
        let counters = Self {
            rejected: IntCounterVec::new(
                Opts::new("assayline_rejected_total", "Messages and uploaded runs that were not taken."),
                &["reason"],
            )?,
            unpublished: IntCounterVec::new(
                Opts::new("assayline_unpublished_total", "Messages for outside readers that Kafka refused for good."),
                &["topic"],
            )?,
            duplicates: IntCounter::new(
                "assayline_duplicates_total",
                "Runs dropped because they were stored already.",
            )?,
            commits: HistogramVec::new(commits, &["stage"])?,
        };
        // A series that starts at 0 lets `increase` see the first event.
        for reason in Reason::ALL {
            counters.rejected.with_label_values(&[reason.as_str()]);
        }
        for topic in [Topic::Results, Topic::Findings, Topic::Alarms, Topic::Rejected] {
            counters.unpublished.with_label_values(&[topic.name()]);
        }
        for stage in ["1", "2"] {
            counters.commits.with_label_values(&[stage]);
        }
        Ok(counters)
    }
}

/// One metric of one scrape. The crate's own vectors would take the labels `L1`, `11` and `L11`, `1` for one series.
struct Family {
    name: &'static str,
    help: &'static str,
    kind: MetricType,
    labels: &'static [&'static str],
    series: BTreeMap<Vec<(&'static str, String)>, f64>,
}

impl Family {
    fn gauge(name: &'static str, help: &'static str, labels: &'static [&'static str]) -> Self {
        Self { name, help, kind: MetricType::GAUGE, labels, series: BTreeMap::new() }
    }

    fn counter(name: &'static str, help: &'static str, labels: &'static [&'static str]) -> Self {
        Self { kind: MetricType::COUNTER, ..Self::gauge(name, help, labels) }
    }

    fn set(&mut self, values: &[&str], figure: f64) {
        let mut labels: Vec<_> =
            self.labels.iter().copied().zip(values.iter().map(|value| (*value).to_owned())).collect();
        labels.sort_unstable();
        self.series.insert(labels, figure);
    }

    fn finish(self) -> MetricFamily {
        let mut metrics = Vec::new();
        for (labels, figure) in self.series {
            let mut pairs = Vec::new();
            for (name, value) in labels {
                let mut pair = LabelPair::default();
                pair.set_name(name.to_owned());
                pair.set_value(value);
                pairs.push(pair);
            }
            let mut metric = Metric::from_label(pairs);
            if self.kind == MetricType::COUNTER {
                let mut counter = Counter::default();
                counter.set_value(figure);
                metric.set_counter(counter);
            } else {
                let mut gauge = Gauge::default();
                gauge.set_value(figure);
                metric.set_gauge(gauge);
            }
            metrics.push(metric);
        }
        let mut family = MetricFamily::default();
        family.set_name(self.name.to_owned());
        family.set_help(self.help.to_owned());
        family.set_field_type(self.kind);
        family.set_metric(metrics);
        family
    }
}

pub fn render(service: &Service) -> Result<String> {
    let health = &service.health;
    let folder_partitions = service.storage.get().map(|storage| storage.folder.manifest.partitions);
    let (mut instruments, mut materials) = health.statuses();
    // This comes second, so that the values are at least as new as the counts of runs.
    let streams = service.storage.get().map(|storage| service.stream_view.look_for_scrape(&storage.folder));
    let of_materials = materials.iter().flat_map(|material| &material.alarms);
    let mut families = Vec::from(alarms(of_materials.chain(instruments.iter().flat_map(|status| &status.alarms))));
    families.extend(stages(health, folder_partitions));
    families.extend(sources(health));
    families.extend(settings(service));

    let mut over_cap = Family::gauge(
        "assayline_over_cap",
        "Instruments, drift scores, precision ratios and values that the metrics leave out.",
        &["what"],
    );
    materials.sort_by_key(|status| Reverse(status.last_run));
    instruments.sort_by_key(|status| (status.alarms.is_empty(), Reverse(status.last_run)));
    over_cap.set(&["instruments"], instruments.len().saturating_sub(MAX_INSTRUMENTS) as f64);
    families.extend(values::families(&streams.unwrap_or_default(), &instruments, MAX_INSTRUMENTS, &mut over_cap));
    instruments.truncate(MAX_INSTRUMENTS);
    families.extend(activity(&instruments));
    families.extend([drift_scores(&instruments, &mut over_cap), precision_ratios(&materials, &mut over_cap), over_cap]);

    let Counters { rejected, unpublished, duplicates, commits } = health.counters.clone();
    let registry = Registry::new();
    registry.register(Box::new(rejected))?;
    registry.register(Box::new(unpublished))?;
    registry.register(Box::new(duplicates))?;
    registry.register(Box::new(commits))?;
    let mut all = registry.gather();
    all.extend(families.into_iter().filter(|family| !family.series.is_empty()).map(Family::finish));
    all.sort_by(|a, b| a.name().cmp(b.name()));
    TextEncoder::new().encode_to_string(&all)
}

fn stages(health: &Health, folder_partitions: Option<u32>) -> [Family; 4] {
    let mut lag = Family::gauge(
        "assayline_consumer_lag_messages",
        "Messages in this worker's partitions that are not committed yet.",
        &["stage"],
    );
    let mut held = Family::gauge("assayline_partitions", "Partitions that this worker holds.", &["stage"]);
    let mut of_folder =
        Family::gauge("assayline_folder_partitions", "Partitions that all workers together should hold.", &["stage"]);
    for stage in [Stage::First, Stage::Second] {
        let number = stage.number().to_string();
        held.set(&[&number], health.partitions(stage) as f64);
        lag.set(&[&number], health.lag(stage) as f64);
        if let Some(count) = folder_partitions {
            of_folder.set(&[&number], count.into());
        }
    }
    let mut ready = Family::gauge("assayline_ready", "1 while both stages are at work.", &[]);
    ready.set(&[], health.hindrance().is_none().into());
    [lag, held, of_folder, ready]
}

fn settings(service: &Service) -> [Family; 3] {
    let status = service.settings_status();
    let mut successful =
        Family::gauge("assayline_last_reload_successful", "0 from a refused reload until one succeeds.", &[]);
    successful.set(&[], (!service.is_last_reload_refused()).into());
    let mut not_in_force = Family::gauge(
        "assayline_settings_not_in_force",
        "Changes that a reload found and could not put in force, as when they need a restart.",
        &[],
    );
    not_in_force.set(&[], status.not_in_force.len() as f64);
    let mut methods =
        Family::gauge("assayline_methods_info", "1. Workers with the same methods have the same digest.", &["digest"]);
    methods.set(&[&status.methods_digest], 1.0);
    [successful, not_in_force, methods]
}

fn sources(health: &Health) -> [Family; 4] {
    const LABELS: &[&str] = &["source"];
    let mut up =
        Family::gauge("assayline_source_up", "1 while a watched folder or a Modbus device can be read.", LABELS);
    let mut refused = Family::gauge(
        "assayline_source_refused_files",
        "Files in a watched folder that were refused, wholly or in part.",
        LABELS,
    );
    let mut runs = Family::counter("assayline_source_runs_total", "Runs fetched.", LABELS);
    let mut failures =
        Family::counter("assayline_source_failures_total", "Polls that failed, as when the link is lost.", LABELS);
    for (name, status) in health.sources() {
        up.set(&[&name], status.trouble.is_none().into());
        refused.set(&[&name], status.refused_files as f64);
        runs.set(&[&name], status.runs as f64);
        failures.set(&[&name], status.failures as f64);
    }
    [up, refused, runs, failures]
}

fn alarms<'a>(open: impl Iterator<Item = &'a Alarm>) -> [Family; 4] {
    const LABELS: &[&str] = &["lab", "instrument", "material", "alarm", "severity", "cause"];
    let mut active = Family::gauge("assayline_alarm_active", "1 while an alarm is open.", &LABELS[..5]);
    let mut acknowledged =
        Family::gauge("assayline_alarm_acknowledged", "1 while a person has taken an open alarm on.", &LABELS[..5]);
    // Apart from the others, so that a better diagnosis is no new alert.
    let mut causes = Family::gauge("assayline_alarm_cause", "1 for the likely cause of an open alarm.", LABELS);
    let mut suspects = Family::gauge(
        "assayline_alarm_suspects_cylinder",
        "1 for the cylinder whose own alarm would account for an open alarm.",
        &["lab", "instrument", "material", "alarm", "severity", "cylinder"],
    );
    for alarm in open {
        let material = alarm.material.as_deref().unwrap_or_default();
        let labels = [&alarm.lab, &alarm.instrument, material, alarm.alarm.as_str(), alarm.severity.as_str()];
        active.set(&labels, 1.0);
        if alarm.acknowledged.is_some() {
            acknowledged.set(&labels, 1.0);
        }
        if let Some(cause) = alarm.cause {
            causes.set(&[&labels[..], &[cause.as_str()]].concat(), 1.0);
        }
        if let Some(cylinder) = crate::alarms::suspected_cylinder(alarm) {
            suspects.set(&[&labels[..], &[cylinder.as_str()]].concat(), 1.0);
        }
    }
    [active, acknowledged, causes, suspects]
}

fn activity(instruments: &[Arc<InstrumentStatus>]) -> [Family; 3] {
    let mut runs = Family::counter(
        "assayline_runs_total",
        "Runs stored, by the status that they first got.",
        &["lab", "instrument", "status"],
    );
    let mut last_run =
        Family::gauge("assayline_last_run_timestamp_seconds", "Time of the newest run.", &["lab", "instrument"]);
    let mut calibrated = Family::gauge(
        "assayline_last_calibration_timestamp_seconds",
        "Time of the newest accepted calibration.",
        &["lab", "instrument"],
    );
    for instrument in instruments {
        let (lab, name) = (instrument.lab.as_str(), instrument.instrument.as_str());
        for status in Status::ALL {
            runs.set(&[lab, name, status.as_str()], instrument.runs.get(status).copied().unwrap_or(0) as f64);
        }
        for (family, time) in [(&mut last_run, instrument.last_run), (&mut calibrated, instrument.last_calibration)] {
            if let Some(time) = time {
                family.set(&[lab, name], time.as_duration().as_secs_f64());
            }
        }
    }
    [runs, last_run, calibrated]
}

fn drift_scores(instruments: &[Arc<InstrumentStatus>], over_cap: &mut Family) -> Family {
    let mut family = Family::gauge(
        "assayline_drift_score",
        "How near the control charts are to an alarm; 1 is the limit.",
        &["lab", "instrument", "component"],
    );
    let mut left_out = 0;
    for status in instruments {
        let mut scores: Vec<_> = status.drift_scores.iter().collect();
        scores.sort_by(|a, b| b.1.total_cmp(a.1));
        left_out += scores.len().saturating_sub(MAX_COMPONENTS);
        for (component, score) in scores.into_iter().take(MAX_COMPONENTS) {
            family.set(&[&status.lab, &status.instrument, component], *score);
        }
    }
    over_cap.set(&["drift_scores"], left_out as f64);
    family
}

fn precision_ratios(materials: &[Arc<MaterialStatus>], over_cap: &mut Family) -> Family {
    let mut family = Family::gauge(
        "assayline_precision_ratio",
        "Observed r or R over the stated one.",
        &["method", "material", "component", "limit"],
    );
    let mut ratios = materials.iter().flat_map(|status| status.ratios.iter().map(move |ratio| (status, ratio)));
    for (status, ratio) in ratios.by_ref().take(MAX_RATIOS) {
        family.set(&[&status.method, &status.material, &ratio.component, ratio.limit.as_str()], ratio.ratio);
    }
    over_cap.set(&["precision_ratios"], ratios.count() as f64);
    family
}

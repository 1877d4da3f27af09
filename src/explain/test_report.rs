//! The test report of a sample: what T/CIESC, clause 13 asks for, which covers the other standards' lists.

use assayline_history::{Error, Folder, Selection, StoredRun, Version, View};
use assayline_processors::are_replicates;
use assayline_schemas::Text;
use assayline_schemas::finding::Code;
use assayline_schemas::label::are_alike;
use assayline_schemas::method::Method;
use assayline_schemas::result::{RunResult, Status};
use assayline_schemas::run::{BATCH_KEYS, Extra, Run};
use assayline_schemas::time::Rfc3339;
use jiff::{SignedDuration, Timestamp};
use maud::{Markup, html};
use serde::Serialize;

use super::{RunName, findings_sheet, one, properties_sheet, whole_result, why_not_usable};
use crate::clock::Clock;
use crate::correction::Shelf;
use crate::failure::{Failure, Result};
use crate::output::{Sheet, row};
use crate::page::{facts, table};
use crate::revisions::run_of;

/// The ways in which senders spell the place in `info`.
const PLACE: [&str; 5] = ["place", "location", "place of sampling", "采样地点", "место отбора"];

#[derive(Debug, Serialize, schemars::JsonSchema)]
pub(crate) struct TestReport {
    pub(crate) result: RunResult,
    method_title: Text,
    batch: Option<String>,
    place: Option<String>,
    #[schemars(with = "Option<Rfc3339>")]
    sampled: Option<Timestamp>,
    analyst: Option<Text>,
    /// The rest of the run's `info`.
    info: Vec<(String, String)>,
    /// The injection of the same sample before this one.
    replicate: Option<RunResult>,
    /// Of the instrument's alarms that put this result in doubt.
    doubts: Vec<String>,
}

impl TestReport {
    /// `name` is of a run, or else of a sample, whose final result or last injection is then reported.
    pub(crate) fn of(folder: &Folder, name: &RunName) -> Result<Self> {
        let version = match name.find(folder) {
            Err(Failure::Missing(unknown)) => {
                let sample = name.selection("sample").with("kind", "sample");
                let (owners, mut newest) =
                    folder.view(|view| Ok((view.owners(&sample)?, view.newest(&sample, None, 64)?)))?;
                if owners.len() > 1 {
                    let owners = assayline_schemas::wording::listed(owners.iter().map(|own| own.join("/")));
                    return Err(Failure::Conflict(format!(
                        "the sample was measured by {owners}; say which, or give a run's id"
                    )));
                }
                let results = folder.view(|view| view.results_of(&newest))?;
                let standing = results.iter().position(|own| !own.is_void()).ok_or(Failure::Missing(unknown))?;
                let with_final = folder.view(|view| run_with_final(view, &newest[standing]))?;
                with_final.unwrap_or_else(|| newest.swap_remove(standing))
            }
            found => found?,
        };
        Ok(folder.view(|view| {
            let stored = one(view, &version)?;
            let result = whole_result(view, &stored)?;
            let mut shelf = Shelf::new(&[]);
            shelf.fetch(view, &result.method_hash)?;
            let method = shelf.method(&result.method_hash)?;
            let before = earlier_replicates(view, &stored, method)?
                .into_iter()
                .find(|earlier| earlier.result.is_valid() && fits_finals(&earlier.result, &result));
            // The sample's particulars may have come with its first injection only.
            let (run, first) = (run_of(&stored)?, before.as_ref().map(run_of).transpose()?.unwrap_or_default());
            let sampled = |run: &Run| run.condition(|conditions| conditions.sampled);
            let mut info: Extra = first.info.clone().into_iter().chain(run.info.clone()).collect();
            Ok(Self {
                method_title: method.title.clone(),
                batch: take(&mut info, &BATCH_KEYS).or(run.batch().map(String::from)),
                place: take(&mut info, &PLACE),
                sampled: sampled(&run).or(sampled(&first)),
                analyst: run.operator.clone().or(first.operator),
                info: info.into_iter().map(|(key, value)| (key, words(value))).collect(),
                replicate: before.map(|own| own.result),
                doubts: crate::alarms::doubting(view, &result)?.into_iter().map(|alarm| alarm.message).collect(),
                result,
            })
        })?)
    }

    fn results(&self) -> Sheet {
        let has_final = self.result.results.iter().any(|own| own.final_reported.is_some());
        let rows = self.result.results.iter().map(|own| {
            let other =
                self.replicate.as_ref().and_then(|other| other.amount(&own.component)).map(|other| &other.reported);
            let mg_m3 = own.mg_m3.map(|mass| assayline_schemas::decimal::Rounded::to_figures(mass, 6, 3).text());
            row![
                own.component,
                own.final_reported.as_ref().unwrap_or(&own.reported),
                own.unit,
                mg_m3,
                has_final.then_some(&own.reported),
                other
            ]
        });
        let of = |result: &RunResult| format!("run {}", result.id);
        let columns = [
            "component".to_owned(),
            "result".to_owned(),
            "unit".to_owned(),
            "mg/m³".to_owned(),
            of(&self.result),
            self.replicate.as_ref().map(of).unwrap_or_default(),
        ];
        Sheet::new("Results", columns).with(rows).tidy()
    }

    pub(crate) fn body(&self, clock: &Clock) -> Markup {
        let own = &self.result;
        let stated =
            |text: Option<&str>| html! { @match text { Some(text) => (text), None => span.quiet { "not stated" } } };
        let mut particulars = vec![
            ("Sample", stated(own.sample.as_deref().or(own.material.as_deref()).or(own.stream.as_deref()))),
            ("Batch", stated(self.batch.as_deref())),
            ("Place of sampling", stated(self.place.as_deref())),
            ("Sampled", stated(self.sampled.map(|time| clock.show(time)).as_deref())),
        ];
        particulars.extend(self.info.iter().map(|(key, value)| (key.as_str(), html! { (value) })));
        particulars.extend([
            ("Method", html! { (self.method_title) }),
            ("Lab and instrument", html! { (own.lab) ", " (own.instrument) }),
            ("Analysed", html! { (clock.show(own.time)) }),
            ("Analyst", stated(self.analyst.as_deref())),
        ]);
        let (findings, properties) = (findings_sheet(own, clock), properties_sheet(own));
        let warning = match own.status {
            _ if own.is_void() => Some("VOID. This run was withdrawn, and has no results."),
            Status::Invalid => Some("NOT USABLE: INVALID. These figures must not be used."),
            Status::Pending => Some("NOT USABLE: NOT FINAL."),
            Status::Suspect => Some("NOT USABLE: SUSPECT."),
            Status::Ok if !own.usable => Some("NOT USABLE: IN DOUBT."),
            Status::Ok if !self.doubts.is_empty() => Some("IN DOUBT. The instrument had an alarm; see below."),
            Status::Ok => None,
        };
        let reasons = why_not_usable(own, clock);
        html! {
            h1 { "Test report" }
            @if let Some(warning) = warning { div.notice {
                strong { (warning) }
                @if !reasons.is_empty() { ul { @for reason in &reasons { li { (reason) "." } } } }
            } }
            (facts(&particulars))
            @if !own.results.is_empty() {
                h2 { "Results" }
                (table(&self.results()))
                @if own.results.iter().any(|own| own.final_reported.is_some()) { p.quiet { "The result is the mean of two runs." } }
                @if own.acid_gas_free { p { "The composition is that of the sample without its hydrogen sulfide and carbon dioxide." } }
                @if let Some(at) = own.reference { p.quiet { "mg/m³ at " (at.temperature_c) " °C and " (at.pressure_kpa) " kPa." } }
            }
            @if !properties.rows.is_empty() { h2 { (properties.name) } (table(&properties)) }
            h2 { "Anything unusual" }
            @if findings.rows.is_empty() && self.doubts.is_empty() { p { "No check found anything." } }
            @if !findings.rows.is_empty() { (table(&findings)) }
            @if !own.has_finding(Code::InDoubt) { @for doubt in &self.doubts { p { "Alarm: " (clock.retell(doubt)) "." } } }
            @if let Some(by) = &own.correction { p { "Corrected by " (by.who) " at " (clock.show(by.time)) ": " (by.why) } }
            div.signatures { span { "Analyst, and date" } span { "Reviewer, and date" } }
            footer {
                "Run " (own.id) ", revision " (own.revision) ". Method " (own.method) ", version " (own.method_version) " (" (own.method_hash) "). "
                @if !own.calibration.is_empty() { "Calibration " (own.calibration.join(", ")) ". " }
                "Times are in " (clock.name()) ". Made " (clock.show(Timestamp::now())) " by assayline " (env!("CARGO_PKG_VERSION")) "."
            }
        }
    }
}

/// The newest first. A name that was used before for another sample is passed over.
pub(super) fn earlier_replicates(view: &View, stored: &StoredRun, method: &Method) -> Result<Vec<StoredRun>, Error> {
    const MOST_RUNS: usize = 2_000;
    let result = &stored.result;
    let Some(sample) = &result.sample else { return Ok(Vec::new()) };
    let window = SignedDuration::try_from_secs_f64(3600.0 * method.soundness.replicate_hours.0).ok();
    let of_kind = Selection::of_instrument(&result.lab, &result.instrument)
        .with("method", &result.method)
        .with("kind", result.kind.as_str());
    let recent = Selection { from: window.and_then(|window| result.time.checked_sub(window).ok()), ..of_kind };
    let (run, mut replicates) = (run_of(stored)?, Vec::new());
    for earlier in view.stored_runs(&view.newest(&recent, Some(&result.key()), MOST_RUNS)?)? {
        let is_namesake = earlier.result.sample.as_ref().is_some_and(|name| are_alike(name, sample));
        let is_same_injection = earlier.result.time == result.time && !run.peaks.is_empty();
        if is_namesake && !is_same_injection && are_replicates(&run, &run_of(&earlier)?, method) {
            replicates.push(earlier);
        }
    }
    Ok(replicates)
}

/// Of the sample whose `last` injection this is.
fn run_with_final(view: &View, last: &Version) -> Result<Option<Version>, Error> {
    let (last, mut shelf) = (one(view, last)?, Shelf::new(&[]));
    shelf.fetch(view, &last.result.method_hash)?;
    let earlier = earlier_replicates(view, &last, shelf.method(&last.result.method_hash)?)?;
    let has_final = |run: &StoredRun| run.result.results.iter().any(|amount| amount.final_reported.is_some());
    Ok([last].into_iter().chain(earlier).find(has_final).map(|run| (run.result.key(), run.result.revision)))
}

/// Whether each final figure of `result` is its mean with `other`.
fn fits_finals(other: &RunResult, result: &RunResult) -> bool {
    result.results.iter().all(|own| {
        let values = own.value.zip(other.amount(&own.component).and_then(|other| other.value));
        values.zip(own.final_value).is_none_or(|((a, b), mean)| a.midpoint(b) == mean)
    })
}

fn words(value: serde_json::Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn take(info: &mut Extra, names: &[&str]) -> Option<String> {
    let key = info.keys().find(|key| names.contains(&key.to_lowercase().replace(['_', '-'], " ").trim()))?.clone();
    info.remove(&key).map(words)
}

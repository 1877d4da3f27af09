//! Decides which lab or instrument is off. If two differ by more than R, both get the finding (GB/T 13610, 8.2). Of
//! three or more, it goes to whichever is far from the median of the others.

use std::cell::LazyCell;

use assayline_schemas::Text;
use assayline_schemas::decimal::agree;
use assayline_schemas::finding::{Code, Finding, RunFinding};
use assayline_schemas::method::{Measure, Method};
use assayline_schemas::run::RunKey;
use assayline_schemas::time::hours_between;
use assayline_schemas::wording::{listed, named, quoted};
use serde::{Deserialize, Serialize};

use super::{Entry, Material, Source, WINDOW_HOURS};
use crate::figures::with_limit;

/// Who is compared with whom.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Scope {
    #[serde(rename = "Labs")]
    Labs,
    /// The instruments of one lab.
    #[serde(rename = "Instruments")]
    Instruments,
}

/// What has been said about one run.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Verdicts {
    /// The scope, component and id of each finding that stands.
    standing: Vec<(Scope, usize, Text)>,
    has_no_limit_note: bool,
    issued: usize,
}

impl Verdicts {
    pub(super) fn has_objection(&self) -> bool {
        !self.standing.is_empty()
    }

    /// The index in `standing` of the finding on one component.
    fn position(&self, scope: Scope, component: usize) -> Option<usize> {
        self.standing
            .iter()
            .position(|(its_scope, its_component, _)| *its_scope == scope && *its_component == component)
    }

    fn stands(&self, scope: Scope, component: usize) -> bool {
        self.position(scope, component).is_some()
    }
}

impl Scope {
    /// The code of its findings, and what a party is.
    fn terms(self) -> (Code, &'static str) {
        match self {
            Self::Labs => (Code::Reproducibility, "lab"),
            Self::Instruments => (Code::InstrumentAgreement, "instrument"),
        }
    }
}

/// Another party's run, to compare with.
struct Peer<'a> {
    /// The lab's name, or the instrument's.
    party: &'a Text,
    entry: &'a Entry,
}

enum Verdict {
    Off(usize, Finding),
    /// A finding is withdrawn, by a correction or because the consensus of three or more overrules what two showed.
    Cleared(usize),
    NoLimit(Finding),
}

/// Stage 1 numbers its findings from 0.
const FIRST_ORDINAL: usize = 1_000_000;

impl Material {
    pub(super) fn judge(
        &mut self,
        source: usize,
        index: usize,
        scope: Scope,
        is_corrected: bool,
        method: &Method,
        findings: &mut Vec<RunFinding>,
    ) {
        let judged = &self.sources[source];
        let verdicts = self.verdicts(judged, &judged.entries[index], scope, is_corrected, method);
        self.issue(source, index, scope, verdicts, is_corrected, findings);
    }

    /// A new revision with the same figures keeps the findings of the old, though the run that showed them is forgotten.
    pub(super) fn carry_over_findings(&mut self, source: usize, old: &Entry, findings: &mut Vec<RunFinding>) {
        let Some(index) = self.sources[source].entries.iter().position(|new| new.place() == old.place()) else {
            return;
        };
        for (scope, component, _) in &old.verdicts.standing {
            if self.sources[source].entries[index].verdicts.stands(*scope, *component) {
                continue;
            }
            let (code, noun) = scope.terms();
            let name = &self.components[*component];
            let message = format!(
                "{} differs from another {noun} by more than R, as found of revision {}",
                named(name),
                old.revision
            );
            let verdict = Verdict::Off(*component, Finding::suspect(code, message).on(name));
            self.issue(source, index, *scope, vec![verdict], false, findings);
        }
    }

    fn issue(
        &mut self,
        source: usize,
        index: usize,
        scope: Scope,
        new_verdicts: Vec<Verdict>,
        is_corrected: bool,
        findings: &mut Vec<RunFinding>,
    ) {
        for verdict in new_verdicts {
            let Source { lab, instrument, entries, .. } = &mut self.sources[source];
            let Entry { time, id, revision, verdicts, .. } = &mut entries[index];
            let mut issue = |finding| {
                let run = RunKey { lab: lab.clone(), instrument: instrument.clone(), time: *time, id: id.clone() };
                verdicts.issued += 1;
                RunFinding::new(
                    run,
                    *revision,
                    &self.method,
                    Some(&self.name),
                    FIRST_ORDINAL + verdicts.issued,
                    finding,
                )
            };
            let finding = match verdict {
                Verdict::Off(component, finding) => {
                    let finding = issue(finding);
                    verdicts.standing.push((scope, component, finding.id.clone()));
                    finding
                }
                Verdict::Cleared(component) => {
                    let name = &self.components[component];
                    let since = if is_corrected { "a result was corrected" } else { "more have reported" };
                    let note = issue(
                        Finding::note(
                            Code::Withdrawn,
                            format!("{} no longer differs from the others, now that {since}", named(name)),
                        )
                        .on(name),
                    );
                    let withdraws = verdicts.position(scope, component).map(|index| verdicts.standing.remove(index).2);
                    RunFinding { withdraws, ..note }
                }
                Verdict::NoLimit(note) => {
                    let note = issue(note);
                    verdicts.has_no_limit_note = true;
                    note
                }
            };
            findings.push(finding);
        }
    }

    /// For each other instrument in scope, its last run before this one, or else its first after it.
    fn peers<'a>(&'a self, judged: &Source, entry: &Entry, scope: Scope) -> Vec<Peer<'a>> {
        let peer = |source: &'a Source| {
            let party = party_of(source, judged, scope)?;
            let after = source.count_before(entry.place());
            let is_comparable = |other: &&Entry| are_comparable(other, entry);
            Some(Peer { party, entry: source.entries[after.saturating_sub(1)..].iter().take(2).find(is_comparable)? })
        };
        self.sources.iter().filter_map(peer).collect()
    }

    /// Whether a finding stands against any run from `entry` on.
    fn is_objected_to_from(&self, entry: &Entry) -> bool {
        self.sources.iter().any(|source| {
            let mut later = source.entries.iter().rev().take_while(|later| later.place() >= entry.place());
            later.any(|later| later.verdicts.has_objection())
        })
    }

    /// A later run of the other party that was compared with `entry`, and was found to differ from it.
    fn later_dissenter<'a>(
        &'a self,
        source: &Source,
        entry: &Entry,
        scope: Scope,
        component: usize,
        limit: f64,
    ) -> Option<Peer<'a>> {
        let next = source.entries.get(source.entries.partition_point(|other| other.place() <= entry.place()));
        for other in &self.sources {
            let Some(party) = party_of(other, source, scope) else { continue };
            let following = &other.entries[other.entries.partition_point(|later| later.place() < entry.place())..];
            for later in following.iter().take_while(|later| next.is_none_or(|next| later.place() < next.place())) {
                let stands = later.verdicts.stands(scope, component);
                if !stands || !are_comparable(later, entry) {
                    continue;
                }
                let Some(found) = later.nearest(component, entry.nearest(component, f64::INFINITY)?) else { continue };
                if !agree(found, entry.nearest(component, found)?, limit) {
                    return Some(Peer { party, entry: later });
                }
            }
        }
        None
    }

    /// Compares one run with its peers, and returns what has not been said of it yet.
    fn verdicts(
        &self,
        judged: &Source,
        entry: &Entry,
        scope: Scope,
        is_corrected: bool,
        method: &Method,
    ) -> Vec<Verdict> {
        let peers = self.peers(judged, entry, scope);
        if peers.is_empty() && !is_corrected {
            return Vec::new();
        }
        let mut verdicts = Vec::new();
        let mut without_limit = Vec::new();
        let may_have_dissenter = LazyCell::new(|| self.is_objected_to_from(entry));
        // These two buffers are reused for every component.
        let mut party_values = Vec::new();
        let mut party_medians = Vec::new();
        let parties: Vec<&[Peer<'_>]> = peers.chunk_by(|a, b| a.party == b.party).collect();
        for (component, name) in self.components.iter().enumerate() {
            let Some(value) = entry.nearest(component, f64::INFINITY) else { continue };
            let measured = || peers.iter().filter(|peer| peer.entry.nearest(component, value).is_some());
            party_medians.clear();
            for party in &parties {
                party_values.clear();
                party_values.extend(party.iter().filter_map(|peer| peer.entry.nearest(component, value)));
                if let Some(median) = nearest_median(&mut party_values, value) {
                    party_medians.push(median);
                }
            }
            let is_pair = party_medians.len() <= 1;
            let stands = entry.verdicts.stands(scope, component);
            let Some(mut consensus) = nearest_median(&mut party_medians, value) else {
                if stands && is_corrected {
                    verdicts.push(Verdict::Cleared(component));
                }
                continue;
            };
            let value = entry.nearest(component, consensus).unwrap_or(value);
            let Some(limit) = method.limit(Measure::Reproducibility, name, value.midpoint(consensus), entry.time)
            else {
                if entry.value(component).is_some() {
                    without_limit.push(name);
                }
                continue;
            };
            let dissenter = if is_pair && *may_have_dissenter {
                self.later_dissenter(judged, entry, scope, component, limit.value)
            } else {
                None
            };
            if agree(value, consensus, limit.value)
                && let Some(later) = dissenter.as_ref().and_then(|peer| peer.entry.nearest(component, value))
            {
                consensus = later;
            }
            let agrees = agree(value, consensus, limit.value);
            if !agrees && !stands {
                let (code, noun) = scope.terms();
                let is_the_other =
                    |peer: &&Peer<'_>| is_pair && peer.entry.nearest(component, value) == Some(consensus);
                let whom = match measured().chain(&dissenter).find(is_the_other) {
                    Some(peer) => format!("run {} of {noun} {}", peer.entry.id, quoted(peer.party)),
                    None => format!("the median of {} other {noun}s", party_medians.len()),
                };
                let raised =
                    if limit.is_raised_to_r { ", taken as r because its law gives less at this level" } else { "" };
                let [difference, big_r] = with_limit((value - consensus).abs(), limit.value);
                let message =
                    format!("{} differs from {whom} by {difference} {}; R is {big_r}{raised}", named(name), entry.unit);
                verdicts.push(Verdict::Off(component, Finding::suspect(code, message).on(name).clause(&limit.clause)));
            } else if agrees && stands && (is_corrected || !is_pair) {
                verdicts.push(Verdict::Cleared(component));
            }
        }
        if !without_limit.is_empty() && !entry.verdicts.has_no_limit_note {
            verdicts.push(Verdict::NoLimit(Finding::note(
                Code::NoLimit,
                format!(
                    "no limit stated: the reproducibility of {} was not judged",
                    listed(without_limit.into_iter().map(|id| named(id)))
                ),
            )));
        }
        verdicts
    }
}

/// The name under which `other` is compared with `source`, if it is in scope.
fn party_of<'a>(other: &'a Source, source: &Source, scope: Scope) -> Option<&'a Text> {
    match scope {
        Scope::Labs if other.lab != source.lab => Some(&other.lab),
        Scope::Instruments if other.lab == source.lab && other.instrument != source.instrument => {
            Some(&other.instrument)
        }
        _ => None,
    }
}

fn are_comparable(first: &Entry, second: &Entry) -> bool {
    first.unit == second.unit && hours_between(first.time, second.time).abs() <= WINDOW_HOURS
}

/// The median. Of an even number of values, it is the middle one that is nearer to `to`, so that one bad lab of two
/// others can't put a good one in the wrong.
fn nearest_median(values: &mut [f64], to: f64) -> Option<f64> {
    values.sort_unstable_by(f64::total_cmp);
    let low = values[values.len().checked_sub(1)? / 2];
    let high = values[values.len() / 2];
    Some(if (to - low).abs() <= (to - high).abs() { low } else { high })
}

//! Two analyses of one gas by one instrument at one instant. Mostly one is a correction that was sent under a new id.

use std::collections::BTreeMap;

use assayline_schemas::wording::{listed, quoted};
use assayline_schemas::zone::Zone;

use super::{Injection, Period};

pub struct Simultaneous {
    zone: Zone,
    range: Period,
    pairs: Vec<String>,
}

impl Simultaneous {
    pub fn new(zone: &Zone, range: Period) -> Self {
        Self { zone: zone.clone(), range, pairs: Vec::new() }
    }

    /// `injections` are in the order of their times, and have all those of each instant.
    pub fn look_at(&mut self, injections: &[Injection], stream: Option<&str>) {
        for at_once in injections.chunk_by(|a, b| a.result.time == b.result.time) {
            if at_once.len() > 1 && self.range.contains(at_once[0].result.time) {
                self.look_at_instant(at_once, stream);
            }
        }
    }

    fn look_at_instant(&mut self, at_once: &[Injection], stream: Option<&str>) {
        let time = at_once[0].result.time;
        // A table that has only dates puts all of a day's samples at its midnight.
        let may_be_date = super::is_midnight(&self.zone, time);
        let mut first_by_measurement = BTreeMap::new();
        for Injection { result, sampled, .. } in at_once {
            let is_material = result.stream.is_none() && result.material.is_some();
            let is_selected = stream.is_none() || result.stream.as_deref() == stream;
            if !result.usable || is_material || !is_selected {
                continue;
            }
            let name = if may_be_date || result.stream.is_none() { result.sample.as_ref() } else { None };
            let gas = (&result.lab, &result.instrument, &result.method, &result.stream, sampled, name);
            // The channels of one injection may come as runs of their own, each with other components.
            let mut twin = None;
            for amount in &result.results {
                let first = *first_by_measurement.entry((gas, &amount.component)).or_insert(&result.id);
                if *first != result.id {
                    twin = Some(first);
                }
            }
            if let Some(twin) = twin {
                let [first, second] = [twin, &result.id].map(|id| quoted(id));
                let place = format!("{}/{} at {}", result.lab, result.instrument, self.zone.show(time));
                self.pairs.push(format!("{first} and {second} of {place}"));
            }
        }
    }

    /// `effect` says what becomes of such runs.
    pub fn warning(&self, effect: &str) -> Option<String> {
        if self.pairs.is_empty() {
            return None;
        }
        Some(format!(
            "Warning: there are two analyses at one instant, and {effect}: {}. If one replaces the other, void the \
             old one with `assayline amend ID --void`; otherwise amend its time.",
            listed(&self.pairs)
        ))
    }
}

//! The results of a study or a chart. Replicates differ in little but their readings, so the rest is held once.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use assayline_schemas::Text;
use assayline_schemas::run::Reading;
use assayline_schemas::table::LabResult;
use foldhash::HashMap;
use jiff::Timestamp;

use crate::Entry;

/// All of a [`LabResult`] but its reading and its source.
#[derive(Debug, Clone, PartialEq)]
pub struct Details {
    pub lab: Text,
    pub material: Option<Text>,
    pub component: Option<Text>,
    pub instrument: Option<Text>,
    pub day: Option<Text>,
    pub time: Option<Timestamp>,
    pub method: Option<Text>,
    pub unit: Option<Text>,
    pub summary: Option<(usize, Option<f64>)>,
    pub certified: Option<f64>,
    pub is_of_run: bool,
}

/// Results with the same details.
#[derive(Debug)]
struct Group {
    details: Arc<Details>,
    size: usize,
}

#[derive(Debug)]
struct Member {
    group: usize,
    reading: Reading,
    source: Text,
    typed_decimals: u8,
}

/// Results in the order in which they were read.
#[derive(Debug, Default)]
pub struct Results {
    members: Vec<Member>,
    /// In the order of their first members.
    groups: Vec<Group>,
    /// The latest group for each hash of labels. It only says where to look, since details are compared in full.
    latest_groups: HashMap<u64, usize>,
}

impl Results {
    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    pub fn push(&mut self, result: LabResult) {
        let LabResult {
            lab,
            material,
            component,
            instrument,
            day,
            time,
            method,
            unit,
            reading,
            summary,
            certified,
            source,
            is_of_run,
        } = result;
        let details =
            Details { lab, material, component, instrument, day, time, method, unit, summary, certified, is_of_run };
        let group = self.group_for(details);
        self.groups[group].size += 1;
        self.members.push(Member { group, reading, source, typed_decimals: 0 });
    }

    /// The group that has these details, which may be a new one.
    fn group_for(&mut self, details: Details) -> usize {
        if let Some(last) = self.members.last()
            && *self.groups[last.group].details == details
        {
            return last.group;
        }
        let new_group = self.groups.len();
        // A time hardly ever comes again further down.
        if details.time.is_none() {
            let labels = (&details.lab, &details.material, &details.component, &details.instrument, &details.day);
            let hash = self.latest_groups.hasher().hash_one(labels);
            let latest = self.latest_groups.entry(hash).or_insert(new_group);
            if self.groups.get(*latest).is_some_and(|group| *group.details == details) {
                return *latest;
            }
            *latest = new_group;
        }
        self.groups.push(Group { details: Arc::new(details), size: 0 });
        new_group
    }

    /// Notes how many decimals the last results were typed with, one count for each.
    pub fn set_last_typed_decimals(&mut self, all_decimals: &[u8]) {
        for (member, decimals) in self.members.iter_mut().rev().zip(all_decimals.iter().rev()) {
            member.typed_decimals = *decimals;
        }
    }

    /// Details, each with the number of results that share them. Equal details may come more than once.
    pub fn details(&self) -> impl Iterator<Item = (&Details, usize)> {
        self.groups.iter().map(|group| (&*group.details, group.size))
    }

    /// A change holds for all the results that share the details.
    pub fn details_mut(&mut self) -> impl Iterator<Item = &mut Details> {
        self.groups.iter_mut().map(|group| Arc::make_mut(&mut group.details))
    }

    pub fn retain(&mut self, mut is_wanted: impl FnMut(&Details) -> bool) {
        let mut new_places = Vec::with_capacity(self.groups.len());
        let mut kept = 0;
        self.groups.retain(|group| {
            let is_kept = is_wanted(&group.details);
            new_places.push(is_kept.then_some(kept));
            kept += usize::from(is_kept);
            is_kept
        });
        if kept == new_places.len() {
            return;
        }
        self.latest_groups.clear();
        self.members.retain_mut(|member| {
            let Some(group) = new_places[member.group] else { return false };
            member.group = group;
            true
        });
    }

    /// Each result, whole again.
    pub fn iter(&self) -> impl Iterator<Item = LabResult> {
        self.members.iter().map(|member| {
            let Details {
                lab,
                material,
                component,
                instrument,
                day,
                time,
                method,
                unit,
                summary,
                certified,
                is_of_run,
            } = Details::clone(&self.groups[member.group].details);
            LabResult {
                lab,
                material,
                component,
                instrument,
                day,
                time,
                method,
                unit,
                reading: member.reading,
                summary,
                certified,
                source: member.source.clone(),
                is_of_run,
            }
        })
    }

    /// Each key, with the places of the results that have it, in their order.
    pub(crate) fn places_by<'a, K: Hash + Eq + Copy>(&'a self, key: impl Fn(&'a Details) -> K) -> Vec<(K, Vec<usize>)> {
        let mut lists = Vec::new();
        let mut list_of_key = HashMap::default();
        let mut list_of_group = Vec::with_capacity(self.groups.len());
        for group in &self.groups {
            let key = key(&group.details);
            let list = *list_of_key.entry(key).or_insert(lists.len());
            if list == lists.len() {
                lists.push((key, Vec::with_capacity(group.size)));
            }
            list_of_group.push(list);
        }
        for (place, member) in self.members.iter().enumerate() {
            let (_, places) = &mut lists[list_of_group[member.group]];
            places.push(place);
        }
        lists
    }

    pub(crate) fn entry(&self, place: usize) -> Entry {
        let member = &self.members[place];
        Entry {
            details: Arc::clone(&self.groups[member.group].details),
            reading: member.reading,
            source: member.source.clone(),
            typed_decimals: member.typed_decimals,
            value: None,
            exclusion: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn result(lab: &str, unit: &str, row: u32) -> LabResult {
        LabResult {
            lab: lab.into(),
            material: Some("A".into()),
            component: None,
            instrument: None,
            day: None,
            time: None,
            method: None,
            unit: Some(unit.into()),
            reading: Reading::Value(row.into()),
            summary: None,
            certified: None,
            source: row.to_string().into(),
            is_of_run: false,
        }
    }

    fn in_turns() -> (Vec<LabResult>, Results) {
        let rows = [("1", "%"), ("1", "%"), ("2", "%"), ("1", "%"), ("1", "ppm"), ("3", "%"), ("2", "%"), ("1", "%")];
        let given: Vec<LabResult> =
            rows.into_iter().zip(1..).map(|((lab, unit), row)| result(lab, unit, row)).collect();
        let mut results = Results::default();
        for result in &given {
            results.push(result.clone());
        }
        (given, results)
    }

    #[test]
    fn results_come_back_whole_and_in_their_order() {
        let (given, results) = in_turns();
        assert_eq!(results.iter().collect::<Vec<_>>(), given);
        let by_lab = results.places_by(|details| details.lab.as_str());
        assert_eq!(by_lab, [("1", vec![0, 1, 3, 4, 7]), ("2", vec![2, 6]), ("3", vec![5])]);
    }

    #[test]
    fn what_is_retained_keeps_its_details_and_its_decimals() {
        let (mut given, mut results) = in_turns();
        results.set_last_typed_decimals(&[6, 7, 8]);
        results.retain(|details| details.lab != "1");
        given.retain(|result| result.lab != "1");
        for later in [result("1", "%", 9), result("2", "%", 10)] {
            results.push(later.clone());
            given.push(later);
        }
        assert_eq!(results.iter().collect::<Vec<_>>(), given);
        assert_eq!([0, 1, 2, 3].map(|place| results.entry(place).typed_decimals), [0, 6, 7, 0]);
        assert_eq!(results.details().map(|(_, size)| size).sum::<usize>(), 5);
    }
}

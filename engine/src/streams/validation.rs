//! Finds a stream's analyser, the lab's spot samples, and the analyser's results near each.

use std::collections::{BTreeMap, BTreeSet};

use assayline_history::{Error, Folder, RunOutline, View};
use assayline_processors::Name;
use assayline_schemas::Text;
use assayline_schemas::wording::{counted, listed, quoted};
use assayline_schemas::zone::Zone;
use assayline_study::streams::validation::{Reason, Validation};
use assayline_study::streams::{Period, Sample, Simultaneous};
use jiff::{SignedDuration, Timestamp};

use super::Scope;
use super::samples::{Picked, Sampling, StoredMethods, may_be_of};
use crate::failure::{Failure, Result};
use crate::methods::Decisions;

pub const DEFAULT_WITHIN_MINUTES: u32 = 30;
const MAX_WITHIN_MINUTES: u32 = 24 * 60;
/// Of the labs' runs, and of the analyser's near them.
const MAX_RUNS: usize = 100_000;
/// An injection may be the replicate of one that was made this long before the range.
const MARGIN: SignedDuration = SignedDuration::from_hours(24);

/// What is to be compared. An instrument is named as `lab/instrument`, or by either part.
#[derive(Debug, Clone, Copy)]
pub struct Pairing<'a> {
    pub stream: Option<&'a str>,
    /// Without it, a stream's analyser is the instrument with the most runs, of those that mostly give no sampling time
    /// if there are any.
    pub analyser: Option<&'a str>,
    /// Who analysed the spot samples. Without it, that is every other instrument whose runs have sampling times.
    pub spot: Option<&'a str>,
    pub within_minutes: u32,
    /// Of the sampling times.
    pub range: Period,
    pub zone: &'a Zone,
}

/// An instrument's runs of one stream.
#[derive(Debug, Clone, Copy, Default)]
struct Runs {
    without_sampling_time: usize,
    with_sampling_time: usize,
}

impl Runs {
    fn count(self) -> usize {
        self.without_sampling_time + self.with_sampling_time
    }

    /// A lab may give the sampling time with only the first of two injections.
    fn looks_on_line(self) -> bool {
        self.without_sampling_time > self.with_sampling_time
    }
}

/// By stream and instrument.
type Census = BTreeMap<Option<Text>, BTreeMap<Name, Runs>>;

/// Who plays which part on one stream.
#[derive(Debug, Default)]
struct Parts {
    analyser: Option<Name>,
    labs: BTreeSet<Name>,
}

fn instrument_of(run: &RunOutline) -> Name {
    (run.key.lab.clone(), run.key.instrument.clone())
}

fn written((lab, instrument): &Name) -> String {
    format!("{lab}/{instrument}")
}

fn is_named(name: &Name, given: &str) -> bool {
    name.0 == given || name.1 == given || written(name) == given
}

pub fn validate(folder: &Folder, pairing: &Pairing<'_>) -> Result<Validation> {
    if pairing.within_minutes > MAX_WITHIN_MINUTES {
        return Err(Failure::Usage(format!("within: give at most {MAX_WITHIN_MINUTES} minutes")));
    }
    let census = folder.view(|view| census(view, pairing))?;
    check_names(&census, pairing)?;
    let mut notes = Vec::new();
    let mut parts = BTreeMap::new();
    for (stream, instruments) in &census {
        parts.insert(stream.clone(), assign_parts(stream.as_ref(), instruments, pairing, &mut notes)?);
    }
    let decisions = Decisions(folder.decisions_after(0)?);
    let validation = folder.view(|view| compare(view, pairing, &parts, StoredMethods::adopting(decisions.clone())))?;
    let mut validation = validation.ok_or_else(|| {
        Failure::Usage(format!("that needs over {MAX_RUNS} runs; ask for one stream, or for a shorter time"))
    })?;
    validation.notes.append(&mut notes);
    validation.sum_up(pairing.within());
    Ok(validation)
}

impl Pairing<'_> {
    fn within(&self) -> SignedDuration {
        SignedDuration::from_mins(self.within_minutes.into())
    }

    /// A spot sample may be analysed any time after it was taken.
    fn scope(&self) -> Scope<'_> {
        let range = Period { end: Timestamp::MAX, ..self.range }.widened(MARGIN);
        Scope { lab: None, instrument: None, stream: None, range }
    }
}

fn census(view: &View, pairing: &Pairing<'_>) -> Result<Census, Error> {
    let mut census = Census::new();
    view.each_raw(&Scope { stream: pairing.stream, ..pairing.scope() }.samples(), |run, raw| {
        let runs = census.entry(run.stream.clone()).or_default().entry(instrument_of(&run)).or_default();
        match Sampling::read(raw, false).sampled {
            Some(_) => runs.with_sampling_time += 1,
            None => runs.without_sampling_time += 1,
        }
    })?;
    Ok(census)
}

/// A misspelt name would pair nothing, and pass for an answer.
fn check_names(census: &Census, pairing: &Pairing<'_>) -> Result<()> {
    if let Some(stream) = pairing.stream.filter(|_| census.is_empty()) {
        let stream = quoted(stream);
        return Err(Failure::Missing(format!(
            "no sample of that time has the stream {stream}; check the name and the dates"
        )));
    }
    let known: BTreeSet<&Name> = census.values().flat_map(BTreeMap::keys).collect();
    for (field, given) in [("analyser", pairing.analyser), ("spot", pairing.spot)] {
        if let Some(given) = given.filter(|given| !known.iter().any(|name| is_named(name, given))) {
            let known = listed(known.iter().map(|name| written(name)));
            return Err(Failure::Missing(format!(
                "{field}: {} has no samples there; those that have are: {known}",
                quoted(given)
            )));
        }
    }
    Ok(())
}

fn assign_parts(
    stream: Option<&Text>,
    instruments: &BTreeMap<Name, Runs>,
    pairing: &Pairing<'_>,
    notes: &mut Vec<String>,
) -> Result<Parts> {
    let is_lab = |name: &Name, runs: &Runs| match pairing.spot {
        Some(given) => is_named(name, given),
        None => runs.with_sampling_time > 0,
    };
    let analyser = match stream {
        Some(stream) => choose_analyser(stream, instruments, pairing)?,
        None => None,
    };
    let mut parts = Parts { analyser, labs: BTreeSet::new() };
    if parts.analyser.is_none() && pairing.analyser.is_some() && stream.is_some() {
        return Ok(parts);
    }
    for (name, runs) in instruments.iter().filter(|(name, _)| Some(*name) != parts.analyser.as_ref()) {
        if is_lab(name, runs) {
            parts.labs.insert(name.clone());
        } else if let Some(stream) = stream {
            let runs = counted(runs.count(), "run");
            let name = written(name);
            notes.push(format!(
                "On {stream}, {name} has {runs} and no part; name it as `analyser` or as `spot` to use them."
            ));
        }
    }
    Ok(parts)
}

fn choose_analyser(stream: &Text, instruments: &BTreeMap<Name, Runs>, pairing: &Pairing<'_>) -> Result<Option<Name>> {
    let may_be_analyser = |(name, runs): &(&Name, &Runs)| match (pairing.analyser, pairing.spot) {
        (Some(given), _) => is_named(name, given),
        (None, Some(spot)) => !is_named(name, spot),
        (None, None) => runs.looks_on_line() || instruments.len() > 1,
    };
    let weight = |runs: &Runs| (runs.looks_on_line(), runs.count());
    let candidates = || instruments.iter().filter(may_be_analyser);
    let greatest = candidates().map(|(_, runs)| weight(runs)).max();
    let best: Vec<&Name> =
        candidates().filter(|(_, runs)| Some(weight(runs)) == greatest).map(|(name, _)| name).collect();
    let has_spot_samples = pairing.spot.is_some() || instruments.values().any(|runs| runs.with_sampling_time > 0);
    if best.len() > 1 && has_spot_samples {
        let names = listed(best.into_iter().map(written));
        return Err(Failure::Usage(format!(
            "the analyser of {} may be any of {names}; name one as `analyser`",
            quoted(stream)
        )));
    }
    Ok(best.first().map(|name| (*name).clone()))
}

/// `None` if there are too many runs.
fn compare(
    view: &View,
    pairing: &Pairing<'_>,
    parts: &BTreeMap<Option<Text>, Parts>,
    mut methods: StoredMethods,
) -> Result<Option<Validation>, Error> {
    let Some(spots) = spot_samples(view, pairing, parts, &mut methods)? else { return Ok(None) };
    let mut validation = Validation::default();
    let mut by_stream = BTreeMap::<(&Text, &Name), Vec<Sample>>::new();
    let mut by_injection_time = 0;
    for spot in spots {
        let Some((stream, Parts { analyser, labs })) = parts.get_key_value(&spot.stream) else { continue };
        let is_spot = labs.contains(&(spot.run.lab.clone(), spot.run.instrument.clone()));
        match (stream, analyser) {
            _ if !is_spot => {}
            (None, _) if spot.sampled.is_none() => {}
            (None, _) => validation.leave_unpaired(&spot, Reason::NoStream),
            _ if spot.sampled.is_none() && pairing.spot.is_none() => {
                validation.leave_unpaired(&spot, Reason::NoSamplingTime);
            }
            (Some(_), None) => validation.leave_unpaired(&spot, Reason::NoAnalyser),
            (Some(stream), Some(analyser)) => {
                by_injection_time += usize::from(spot.sampled.is_none());
                by_stream.entry((stream, analyser)).or_default().push(spot);
            }
        }
    }
    if by_injection_time > 0 {
        let samples = counted(by_injection_time, "spot sample");
        validation.notes.push(format!("For {samples} without a sampling time, the time of the run stands in."));
    }
    let mut simultaneous = Simultaneous::new(pairing.zone, Period::ALWAYS);
    for ((stream, analyser), spots) in by_stream {
        let picked = runs_near(view, stream, analyser, &spots, pairing.within())?;
        if picked.len() > MAX_RUNS {
            return Ok(None);
        }
        let injections = picked.into_injections(view, &mut methods)?;
        simultaneous.look_at(&injections, None);
        // An on-line analyser draws new gas for each run, whatever it calls them.
        let on_line = injections.chunks(1).filter_map(Sample::of).collect();
        validation.compare(stream, spots, on_line, pairing.within(), |sample| methods.get(&sample.method_hash));
    }
    validation.notes.extend(simultaneous.warning("only one can be a spot sample's partner"));
    validation.warn_of_bare_dates(pairing.zone);
    Ok(Some(validation))
}

fn spot_samples(
    view: &View,
    pairing: &Pairing<'_>,
    parts: &BTreeMap<Option<Text>, Parts>,
    methods: &mut StoredMethods,
) -> Result<Option<Vec<Sample>>, Error> {
    let labs: BTreeSet<&Name> = parts.values().flat_map(|parts| &parts.labs).collect();
    if labs.is_empty() {
        return Ok(Some(Vec::new()));
    }
    let mut picked = Picked::default();
    view.each_raw(&pairing.scope().samples(), |run, raw| {
        let name = instrument_of(&run);
        let is_spot = parts.get(&run.stream).is_some_and(|parts| parts.labs.contains(&name));
        let may_be_replicate = run.stream.is_none() && run.sample.is_some() && labs.contains(&name);
        if (is_spot || may_be_replicate) && may_be_of(&run, pairing.stream) && picked.len() <= MAX_RUNS {
            let sampling = Sampling::read(raw, run.sample.is_some());
            if sampling.sampled.is_none_or(|sampled| pairing.range.widened(MARGIN).contains(sampled)) {
                picked.add(run.version(), sampling);
            }
        }
    })?;
    if picked.len() > MAX_RUNS {
        return Ok(None);
    }
    let mut spots = picked.into_samples(view, methods)?;
    spots.retain(|spot| pairing.range.contains(spot.taken()));
    Ok(Some(spots))
}

fn runs_near(
    view: &View,
    stream: &Text,
    analyser: &Name,
    spots: &[Sample],
    within: SignedDuration,
) -> Result<Picked, Error> {
    let times: BTreeSet<Timestamp> = spots.iter().map(Sample::taken).collect();
    let mut picked = Picked::default();
    let Some((start, end)) = times.first().copied().zip(times.last().copied()) else { return Ok(picked) };
    let range = Period { start, end }.widened(within + MARGIN);
    let scope = Scope { lab: Some(&analyser.0), instrument: Some(&analyser.1), stream: Some(stream), range };
    view.each_raw(&scope.samples(), |run, raw| {
        let sampling = Sampling::read(raw, false);
        let taken = sampling.sampled.unwrap_or(run.key.time);
        let window = Period { start: taken, end: taken }.widened(within);
        if times.range(window.start..=window.end).next().is_some() && picked.len() <= MAX_RUNS {
            picked.add(run.version(), sampling);
        }
    })?;
    Ok(picked)
}

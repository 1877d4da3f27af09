//! A simulated fleet of natural-gas analysers. It makes noisy peaks from true compositions, and nothing else: every
//! result and alarm is the service's own.

use assayline_schemas::SCHEMA_VERSION;
use assayline_schemas::Text;
use assayline_schemas::run::{ByComponent, Certified, Conditions, Kind, Peak, Run};
use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use smol_str::format_smolstr;

/// Each instrument makes a run this often, and starts each day with two injections of its standard.
pub(crate) const STEP: SignedDuration = SignedDuration::from_mins(5);
pub(crate) const STEPS_A_DAY: u64 = 288;
pub(crate) const LABS: [&str; 3] = ["north", "south", "east"];
const STREAMS: [&str; 3] = ["inlet", "export", "fuel"];
/// Instruments that share a control cylinder and a round-robin sample.
const INSTRUMENTS_PER_SITE: u32 = 12;

struct Compound {
    id: &'static str,
    /// In mol %: in the standard, and in the plant's gas.
    standard: f64,
    gas: f64,
    area_per_percent: f64,
    rt: f64,
}

#[rustfmt::skip]
const COMPOUNDS: [Compound; 11] = [
    Compound { id: "hexanes-plus", standard: 0.10, gas: 0.08, area_per_percent: 2150.0, rt: 0.52 },
    Compound { id: "oxygen", standard: 0.10, gas: 0.02, area_per_percent: 950.0, rt: 1.05 },
    Compound { id: "nitrogen", standard: 2.00, gas: 1.80, area_per_percent: 1000.0, rt: 1.31 },
    Compound { id: "methane", standard: 90.00, gas: 90.95, area_per_percent: 850.0, rt: 1.62 },
    Compound { id: "carbon-dioxide", standard: 1.00, gas: 0.85, area_per_percent: 1150.0, rt: 2.14 },
    Compound { id: "ethane", standard: 4.50, gas: 4.30, area_per_percent: 1220.0, rt: 2.63 },
    Compound { id: "propane", standard: 1.40, gas: 1.30, area_per_percent: 1530.0, rt: 3.08 },
    Compound { id: "isobutane", standard: 0.30, gas: 0.24, area_per_percent: 1780.0, rt: 3.55 },
    Compound { id: "n-butane", standard: 0.30, gas: 0.28, area_per_percent: 1840.0, rt: 3.81 },
    Compound { id: "isopentane", standard: 0.15, gas: 0.10, area_per_percent: 2010.0, rt: 4.42 },
    Compound { id: "n-pentane", standard: 0.15, gas: 0.08, area_per_percent: 2060.0, rt: 4.70 },
];

impl Compound {
    /// How far a certificate is from the truth, as a relative standard deviation.
    fn relative_u(&self) -> f64 {
        if self.id == "methane" { 0.0005 } else { 0.003 }
    }
}

fn cylinder_of(lab: &str) -> String {
    format!("CAL-{}", lab.to_uppercase())
}

/// The certificate of a lab's calibration gas, as `cylinder add` reads it.
pub(crate) fn certificate(lab: &str, expires: Date) -> String {
    let mut lines = vec![
        format!("number = \"{}\"\nsupplier = \"Simulated Gases\"", cylinder_of(lab)),
        format!("expires = {expires}\nunit = \"mol%\"\nk = 2\n[components]"),
    ];
    for compound in &COMPOUNDS {
        let (value, percent) = (compound.standard, 200.0 * compound.relative_u());
        lines.push(format!("{} = {{ value = {value:.3e}, U_percent = {percent:.1} }}", compound.id));
    }
    lines.join("\n")
}

/// What can go wrong in a plant.
#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum Fault {
    /// The first instrument's response to ethane rises by 2.5 %
    Instrument,
    /// The first control cylinder loses 6 % of its propane
    Cylinder,
    /// The first instrument's sample loop gives off heavies
    Loop,
    /// The first instrument's carrier flow falls by 1.5 %
    Carrier,
    /// Air leaks into the first instrument's sample line
    Air,
}

#[derive(Debug, Clone)]
pub(crate) struct Simulator {
    pub(crate) seed: u64,
    /// With the step at which it sets in.
    pub(crate) fault: Option<(Fault, u64)>,
}

impl Simulator {
    /// The same numbers for the same purpose, whatever was drawn before.
    fn noise(&self, purpose: [u64; 3]) -> impl FnMut(f64) -> f64 + use<> {
        let words = [self.seed, purpose[0], purpose[1], purpose[2]].map(u64::to_le_bytes);
        let mut random = ChaCha8Rng::from_seed(std::array::from_fn(|index| words[index / 8][index % 8]));
        move |relative_sd| 1.0 + relative_sd * random.sample::<f64, _>(StandardNormal)
    }

    /// A gas near the plant's usual one.
    fn gas(&self, name: [u64; 3]) -> [f64; 11] {
        let mut noise = self.noise(name);
        COMPOUNDS.each_ref().map(|compound| compound.gas * noise(if compound.id == "methane" { 0.0 } else { 0.03 }))
    }

    /// The run that an instrument makes at its `step`.
    pub(crate) fn run(&self, instrument: u32, step: u64, time: Timestamp) -> Run {
        let site = instrument / INSTRUMENTS_PER_SITE;
        let instrument_index = u64::from(instrument);
        let day = step / STEPS_A_DAY;
        let lab = LABS[(instrument % 3) as usize];
        let mut run = Run {
            schema: SCHEMA_VERSION,
            id: format_smolstr!("{:06}", step + 1),
            time,
            lab: if site == 0 { lab.into() } else { format_smolstr!("{lab}-{}", site + 1) },
            instrument: format_smolstr!("gc-{}", instrument + 1),
            method: Text::new_static("gb-t-13610"),
            ..Run::default()
        };
        let gas = match (step % STEPS_A_DAY, step % 6) {
            (0 | 1, _) => {
                run.kind = Kind::Calibration;
                run.standard = ByComponent(
                    COMPOUNDS
                        .iter()
                        .map(|compound| (compound.id.into(), Certified { value: compound.standard, figures: 4 }))
                        .collect(),
                );
                // A certificate is never quite the truth, which is why labs differ.
                let mut error = self.noise([1, site.into(), instrument_index % 3]);
                COMPOUNDS.each_ref().map(|compound| compound.standard * error(compound.relative_u()))
            }
            (3 | 4, _) => {
                run.material = Some(format_smolstr!("RR-{}-{}", site + 1, day + 1));
                run.sample = run.material.clone();
                run.study = Some(Text::new_static("round-robin"));
                self.gas([2, site.into(), day])
            }
            (_, place @ (2 | 5)) => {
                let cylinder = u64::from(site) * 2 + u64::from(place == 5);
                run.kind = Kind::Control;
                run.material = Some(format_smolstr!("CTRL-{}", cylinder + 1));
                self.gas([3, cylinder, 0])
            }
            (_, 3 | 4) => {
                run.sample = Some(format_smolstr!("S-{}", step / 6));
                self.gas([4, instrument_index, step / 6])
            }
            _ => self.gas([5, instrument_index, step]),
        };
        run.peaks = self.peaks(&gas, self.fault_in(&run, instrument, step), instrument_index, step);
        run
    }

    /// As [`Self::run`], in a plant where each lab's first instrument is an on-line analyser on a stream. If the runs are
    /// [`STEP`] apart, each lab's second instrument gets a spot sample of that stream every two hours.
    /// A calibration names its lab's [`certificate`].
    pub(crate) fn run_with_streams(&self, instrument: u32, step: u64, time: Timestamp, is_evenly_paced: bool) -> Run {
        let mut run = self.run(instrument, step, time);
        if run.kind == Kind::Calibration {
            run.standard = ByComponent::default();
            run.extra.insert("cylinder".to_owned(), cylinder_of(&run.lab).into());
        }
        if run.kind != Kind::Sample || run.material.is_some() {
            return run;
        }
        let analyser = instrument % 3;
        let stream = Some(Text::new_static(STREAMS[analyser as usize]));
        let sample_number = step / 6;
        if instrument == analyser {
            run.stream = stream;
        } else if is_evenly_paced && run.sample.is_some() && sample_number % 4 == 2 {
            let taken_at = 6 * sample_number + 1;
            let sampled = Some(time - STEP * (step - taken_at) as i32);
            let gas = self.gas([5, analyser.into(), taken_at]);
            run.stream = stream;
            run.conditions = Some(Box::new(Conditions { sampled, ..Conditions::default() }));
            run.peaks = self.peaks(&gas, self.fault_in(&run, instrument, step), instrument.into(), step);
        }
        run
    }

    /// The fault that affects this run, if any does.
    fn fault_in(&self, run: &Run, instrument: u32, step: u64) -> Option<Fault> {
        let (fault, since) = self.fault?;
        let is_affected =
            if fault == Fault::Cylinder { run.material.as_deref() == Some("CTRL-1") } else { instrument == 0 };
        (is_affected && step >= since).then_some(fault)
    }

    fn peaks(&self, gas: &[f64; 11], fault: Option<Fault>, instrument: u64, step: u64) -> Vec<Peak> {
        // An instrument's bias is the same in all its runs, and its noise is new in each.
        let mut bias = self.noise([6, instrument, 0]);
        let mut noise = self.noise([7, instrument, step]);
        let total = gas.iter().sum::<f64>();
        let injected = bias(0.05) * noise(0.001);
        let flow = bias(0.02) * noise(0.0003) * if fault == Some(Fault::Carrier) { 0.985 } else { 1.0 };
        let peak = |(compound, amount): (&Compound, &f64)| {
            let percent = 100.0 * amount / total;
            let seen = match (fault, compound.id) {
                (Some(Fault::Instrument), "ethane") => percent * 1.025,
                (Some(Fault::Cylinder), "propane") => percent * 0.94,
                (Some(Fault::Loop), "hexanes-plus") => percent + 0.02,
                (Some(Fault::Loop), "isopentane" | "n-pentane") => percent + 0.004,
                (Some(Fault::Air), "oxygen") => percent + 0.04,
                (Some(Fault::Air), "nitrogen") => percent + 0.15,
                _ => percent,
            };
            let area = seen * compound.area_per_percent * bias(0.01) * injected * noise(0.0008);
            let rt = compound.rt / flow * noise(0.0002);
            Peak {
                component: Some(Text::new_static(compound.id)),
                rt: Some((rt * 1e4).round() / 1e4),
                area: Some((area * 1e3).round() / 1e3),
                ..Peak::default()
            }
        };
        COMPOUNDS.iter().zip(gas).map(peak).collect()
    }
}

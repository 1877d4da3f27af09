//! A sound sample is damaged in one way. Its result must then be within R of the truth, or not usable.

use assayline_processors::Fleet;
use assayline_schemas::method::{Library, Measure, Method};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::Run;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Damage {
    None,
    DropPeak,
    /// The sample is of no stream, so nothing says what it usually holds.
    DropPeakOfSpotSample,
    DropChannel,
    Rename,
    SwapNames,
    RescaleAllPeaks,
    RescaleOnePeak,
    MistypeUnit,
}

pub(crate) const DAMAGES: [Damage; 8] = [
    Damage::DropPeak,
    Damage::DropPeakOfSpotSample,
    Damage::DropChannel,
    Damage::Rename,
    Damage::SwapNames,
    Damage::RescaleAllPeaks,
    Damage::RescaleOnePeak,
    Damage::MistypeUnit,
];

/// A component, its channel, its time, its amount in the standard, and its area for each unit of amount.
type Compound = (&'static str, &'static str, f64, f64, f64);

pub(crate) struct Analysis {
    pub(crate) method: &'static str,
    compounds: &'static [Compound],
}

#[rustfmt::skip]
pub(crate) const ANALYSES: [Analysis; 3] = [
    Analysis { method: "gb-t-13610", compounds: &[
        ("nitrogen", "TCD", 1.5, 2.0, 1000.0), ("methane", "TCD", 1.9, 90.1, 850.0), ("carbon-dioxide", "TCD", 2.6, 1.0, 1150.0),
        ("ethane", "TCD", 3.3, 4.6, 1220.0), ("propane", "FID", 1.2, 1.4, 15_300.0), ("isobutane", "FID", 2.1, 0.3, 17_800.0),
        ("n-butane", "FID", 2.5, 0.3, 18_400.0), ("isopentane", "FID", 3.9, 0.15, 20_100.0), ("n-pentane", "FID", 4.4, 0.15, 20_600.0),
    ] },
    Analysis { method: "astm-d6968", compounds: &[
        ("hydrogen-sulfide", "S181", 3.23, 4.0, 500.0), ("methyl-mercaptan", "S181", 4.67, 2.0, 500.0),
        ("dimethyl-sulfide", "S181", 6.77, 4.0, 500.0), ("n-pentane", "C179", 6.47, 25.0, 5000.0), ("n-hexane", "C179", 8.75, 15.0, 6000.0),
    ] },
    Analysis { method: "t-ciesc-amine", compounds: &[
        ("acetic-acid", "FID", 3.34, 1.0, 1000.0), ("ethylene-glycol", "FID", 5.49, 1.0, 1540.0),
        ("diethylene-glycol", "FID", 6.52, 1.0, 1660.0), ("n-methylethanolamine", "FID", 7.16, 1.0, 1810.0),
    ] },
];

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Tally {
    pub(crate) usable_and_right: usize,
    pub(crate) not_usable: usize,
    pub(crate) usable_and_wrong: usize,
}

impl Analysis {
    fn is_amine(&self) -> bool {
        self.method == "t-ciesc-amine"
    }

    fn injection(&self, amounts: &[f64], random: &mut ChaCha8Rng) -> Value {
        let mut peaks = Vec::new();
        for ((id, channel, rt, _, response), amount) in self.compounds.iter().zip(amounts) {
            let area = amount * response * random.random_range(0.9995..1.0005);
            peaks.push(json!({ "component": id, "channel": channel, "rt": rt, "area": area }));
        }
        if !self.is_amine() {
            return json!({ "peaks": peaks, "conditions": { "pressure_kpa": 101.3, "ambient_kpa": 101.3 } });
        }
        peaks.push(json!({ "component": "ISTD", "channel": "FID", "rt": 16.86, "area": 10_000 }));
        json!({ "peaks": peaks, "conditions": { "sample_mass_g": 1.0, "istd_mass_g": 0.1, "istd_percent": 50.0 } })
    }

    /// Within a third of the standard's amounts.
    fn sample(&self, random: &mut ChaCha8Rng) -> Vec<f64> {
        let mut amounts: Vec<f64> =
            self.compounds.iter().map(|(_, _, _, certified, _)| certified * random.random_range(0.67..1.33)).collect();
        if let Some(methane) = self.compounds.iter().position(|(id, ..)| *id == "methane") {
            amounts[methane] += 100.0 - amounts.iter().sum::<f64>();
        }
        amounts
    }

    /// The same `seed` does the same damage to each injection of a sample.
    fn damage(&self, run: &mut Value, damage: Damage, seed: u64) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let peaks = run["peaks"].as_array_mut().unwrap();
        let hit = random.random_range(0..peaks.len());
        // From a tenth to ten times.
        let factor = 10f64.powf(random.random_range(-1.0..1.0));
        let rescale = |figure: &mut Value, factor: f64| *figure = json!(figure.as_f64().unwrap() * factor);
        match damage {
            Damage::None => {}
            Damage::DropPeak | Damage::DropPeakOfSpotSample => {
                peaks.remove(hit);
            }
            Damage::DropChannel => {
                let channel = peaks[hit]["channel"].clone();
                peaks.retain(|peak| peak["channel"] != channel);
            }
            Damage::Rename => peaks[hit]["component"] = json!(format!("Peak {hit}")),
            Damage::SwapNames => {
                let other = (hit + random.random_range(1..peaks.len())) % peaks.len();
                let name = peaks[hit]["component"].take();
                peaks[hit]["component"] = std::mem::replace(&mut peaks[other]["component"], name);
            }
            Damage::RescaleAllPeaks => {
                for peak in peaks {
                    rescale(&mut peak["area"], factor);
                }
            }
            Damage::RescaleOnePeak => rescale(&mut peaks[hit]["area"], factor),
            Damage::MistypeUnit => {
                // Milligrams, kilograms and a fraction; hPa, bar and Pa.
                let slips: &[(&str, f64)] = if self.is_amine() {
                    &[("sample_mass_g", 1e3), ("sample_mass_g", 1e-3), ("istd_mass_g", 1e3), ("istd_percent", 0.01)]
                } else {
                    &[("pressure_kpa", 10.0), ("pressure_kpa", 0.01), ("ambient_kpa", 10.0), ("ambient_kpa", 1e3)]
                };
                let (field, factor) = slips[random.random_range(0..slips.len())];
                rescale(&mut run["conditions"][field], factor);
            }
        }
    }

    /// The last result of: a calibration, a sound sample, and a damaged sample in duplicate.
    fn last_result(&self, damage: Damage, truth: &[f64], method: &Method, random: &mut ChaCha8Rng) -> RunResult {
        let certified: Vec<f64> = self.compounds.iter().map(|(_, _, _, certified, _)| *certified).collect();
        let mut runs = Vec::new();
        for _ in 0..2 {
            let mut standard = self.injection(&certified, random);
            standard["kind"] = json!("calibration");
            standard["standard"] = self.compounds.iter().map(|(id, _, _, certified, _)| (*id, *certified)).collect();
            runs.push(standard);
        }
        let earlier = self.sample(random);
        let seed = random.random();
        for (sample, amounts) in [("before", &earlier[..]), ("hit", truth), ("hit", truth)] {
            let mut run = self.injection(amounts, random);
            run["sample"] = json!(sample);
            if damage != Damage::DropPeakOfSpotSample {
                run["stream"] = json!("1");
            }
            if sample == "hit" {
                self.damage(&mut run, damage, seed);
            }
            runs.push(run);
        }
        let mut fleet = Fleet::default();
        let mut last = None;
        for (hour, mut run) in runs.into_iter().enumerate() {
            run["time"] = json!(format!("2026-03-02T0{hour}:00:00Z"));
            for (field, label) in [("lab", "north"), ("instrument", "gc-1"), ("method", self.method)] {
                run[field] = json!(label);
            }
            let run = Run::from_json(run.to_string().as_bytes()).unwrap();
            last = fleet.process(&run, run.digest(), method).unwrap();
        }
        last.unwrap().result
    }

    pub(crate) fn tally(&self, damage: Damage, trials: usize) -> Tally {
        let library = Library::new(&[]).unwrap();
        let method = library.get(self.method).unwrap();
        let mut random = ChaCha8Rng::seed_from_u64(13_610);
        let mut tally = Tally::default();
        for _ in 0..trials {
            let truth = self.sample(&mut random);
            let result = self.last_result(damage, &truth, method, &mut random);
            let is_right = |((id, ..), amount): (&Compound, &f64)| {
                // ASTM D6968 states no R. Its repeat injections must agree within 5 %, and twice that stands in.
                let stated = method.limit(Measure::Reproducibility, id, *amount, result.time);
                let found = result.amount(id).and_then(|found| found.value).unwrap_or(0.0);
                (found - amount).abs() <= stated.map_or(0.1 * amount, |limit| limit.value)
            };
            if !result.usable {
                tally.not_usable += 1;
            } else if self.compounds.iter().zip(&truth).all(is_right) {
                tally.usable_and_right += 1;
            } else {
                tally.usable_and_wrong += 1;
            }
        }
        tally
    }
}

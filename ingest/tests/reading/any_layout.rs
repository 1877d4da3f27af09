//! One known study, laid out in many ways. It is read as it is, or refused; and an ordinary layout is not refused.

use std::collections::BTreeMap;

use assayline_schemas::run::Reading;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::*;

const TRIALS: u64 = 400;
const LABS: [&str; 12] =
    ["Alder", "Birch", "Cedar", "Dogwood", "Elm", "Fir", "Ginkgo", "Hazel", "Juniper", "Larch", "Max", "Total"];

/// By material, lab and replicate.
struct Study {
    labs: Vec<String>,
    materials: Vec<String>,
    results: Vec<Vec<Vec<f64>>>,
}

/// Each level's labs with their results. The levels' names differ from layout to layout, so they are in order of size.
type Levels = Vec<BTreeMap<String, Vec<f64>>>;

fn in_order(mut levels: Levels) -> Levels {
    for results in levels.iter_mut().flat_map(BTreeMap::values_mut) {
        results.sort_by(f64::total_cmp);
    }
    levels.sort_by(|a, b| a.values().flatten().sum::<f64>().total_cmp(&b.values().flatten().sum()));
    levels
}

impl Study {
    fn random(random: &mut ChaCha8Rng) -> Self {
        let mut labs: Vec<String> = match random.random_range(0..3) {
            0 => (1..=12).map(|number| format!("Lab {number}")).collect(),
            _ => LABS.map(str::to_owned).into(),
        };
        labs.shuffle(random);
        labs.truncate(random.random_range(6..=12));
        let materials: Vec<String> =
            ["Sludge", "Soil", "Ash"][..random.random_range(2..=3)].iter().map(|name| name.to_string()).collect();
        let replicates = random.random_range(2..=3);
        let mut level = random.random_range(2.0..50.0);
        let mut results = Vec::new();
        for _ in &materials {
            level *= random.random_range(1.15..4.0);
            let mut noise = |share: f64| share * level * random.sample::<f64, _>(StandardNormal);
            let mut of_lab = |_| {
                let mean = level + noise(0.015);
                (0..replicates).map(|_| (1e4 * (mean + noise(0.005))).round() / 1e4).collect()
            };
            results.push(labs.iter().map(&mut of_lab).collect());
        }
        Self { labs, materials, results }
    }

    fn levels(&self) -> Levels {
        in_order(
            self.results.iter().map(|by_lab| self.labs.iter().cloned().zip(by_lab.iter().cloned()).collect()).collect(),
        )
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Shape {
    Long,
    ReplicatesAcross,
    MaterialsAcross,
    LabsAcross,
    Stacked,
    Bands,
}

struct Sheet<'a> {
    study: &'a Study,
    random: &'a mut ChaCha8Rng,
    shape: Shape,
    /// Of the lab, the material and the result.
    headers: [&'static str; 3],
    extra: Vec<&'static str>,
    has_summaries: bool,
    rows: Vec<Vec<String>>,
}

const KNOWN: [[&str; 3]; 5] = [
    ["Lab", "Sample", "Result"],
    ["Laboratory code", "Material", "Value (mg/kg)"],
    ["实验室", "样品", "检测结果"],
    ["Labor", "Probe", "Messwert"],
    ["Participante", "Muestra", "Resultado"],
];
const UNKNOWN: [&str; 3] = ["Site", "Spc", "Figure"];
const EXTRA: [&str; 7] = ["No.", "Remarks", "Analyst", "Temperature (°C)", "Date", "Vial", "Checked"];

impl Sheet<'_> {
    fn header(&mut self, labels: &[&str], results: Vec<String>) {
        let cells = labels
            .iter()
            .map(|label| label.to_string())
            .chain(results)
            .chain(self.extra.iter().map(|name| name.to_string()));
        self.rows.push(cells.collect());
    }

    fn row(&mut self, labels: &[&str], results: &[f64]) {
        let mut cells: Vec<String> = labels.iter().map(|label| label.to_string()).collect();
        cells.extend(results.iter().map(|result| format!("{result:.4}")));
        for name in &self.extra {
            cells.push(match *name {
                "No." => self.rows.len().to_string(),
                "Remarks" => ["", "", "", "late", "new column"].choose(self.random).unwrap().to_string(),
                "Analyst" => ["Li", "Wu"].choose(self.random).unwrap().to_string(),
                "Temperature (°C)" => format!("{:.1}", self.random.random_range(19.0..24.0)),
                "Date" => format!("2026-03-{:02}", self.random.random_range(1..28)),
                "Vial" => format!("V{}", self.random.random_range(100..999)),
                _ => ["yes", "no"].choose(self.random).unwrap().to_string(),
            });
        }
        self.rows.push(cells);
    }

    /// Under the rows of `columns`, with `labels` before each statistic's name.
    fn summaries(&mut self, labels: &[&str], columns: &[Vec<f64>]) {
        if !self.has_summaries {
            return;
        }
        let mean = |column: &Vec<f64>| column.iter().sum::<f64>() / column.len() as f64;
        let sd = |column: &Vec<f64>| {
            (column.iter().map(|x| (x - mean(column)).powi(2)).sum::<f64>() / (column.len() - 1) as f64).sqrt()
        };
        let names =
            [["Mean", "SD"], ["Average", "Robust SD"], ["Gemiddelde", "Spreiding"]].choose(self.random).unwrap();
        for (name, statistic) in names.iter().zip([&mean as &dyn Fn(&Vec<f64>) -> f64, &sd]) {
            let figures = columns.iter().map(|column| format!("{:.5}", statistic(column)));
            self.rows.push(labels.iter().chain([name]).map(|label| label.to_string()).chain(figures).collect());
        }
    }

    fn lay_out(&mut self) {
        let Study { labs, materials, results } = self.study;
        let [lab, material, value] = self.headers;
        let replicates = 0..results[0][0].len();
        let stem = *["Rep ", "Result ", "Reading ", "x"].choose(self.random).unwrap();
        let numbered = || replicates.clone().map(|place| format!("{stem}{}", place + 1)).collect::<Vec<_>>();
        let by_replicate = |by_lab: &Vec<Vec<f64>>| {
            replicates.clone().map(|place| by_lab.iter().map(|results| results[place]).collect()).collect::<Vec<_>>()
        };
        match self.shape {
            Shape::Long | Shape::ReplicatesAcross => {
                let is_long = self.shape == Shape::Long;
                self.header(&[material, lab], if is_long { vec![value.to_owned()] } else { numbered() });
                let repeat = *[None, Some(""), Some("〃")].choose(self.random).unwrap();
                for (name, by_lab) in materials.iter().zip(results) {
                    let mut label = name.as_str();
                    for (lab, results) in labs.iter().zip(by_lab) {
                        for results in results.chunks(if is_long { 1 } else { results.len() }) {
                            self.row(&[label, lab], results);
                            label = repeat.unwrap_or(name);
                        }
                    }
                    self.summaries(&[label], &if is_long { vec![by_lab.concat()] } else { by_replicate(by_lab) });
                }
            }
            Shape::MaterialsAcross => {
                self.header(&[lab], materials.clone());
                for (place, lab) in labs.iter().enumerate() {
                    for replicate in replicates.clone() {
                        self.row(&[lab], &results.iter().map(|by_lab| by_lab[place][replicate]).collect::<Vec<_>>());
                    }
                }
                self.summaries(&[], &results.iter().map(|by_lab| by_lab.concat()).collect::<Vec<_>>());
            }
            Shape::LabsAcross => {
                let summary_name = ["Mean", "Gemiddelde"].choose(self.random);
                let summary = if self.has_summaries { summary_name } else { None };
                self.header(&[material], labs.iter().cloned().chain(summary.map(|name| name.to_string())).collect());
                for (name, by_lab) in materials.iter().zip(results) {
                    for mut row in by_replicate(by_lab) {
                        let mean = row.iter().sum::<f64>() / row.len() as f64;
                        if summary.is_some() {
                            row.push(mean);
                        }
                        self.row(&[name], &row);
                    }
                }
            }
            Shape::Stacked | Shape::Bands => {
                if self.shape == Shape::Bands {
                    self.header(&[lab], numbered());
                }
                for (name, by_lab) in materials.iter().zip(results) {
                    self.rows.push(vec![name.clone()]);
                    if self.shape == Shape::Stacked {
                        self.header(&[lab], numbered());
                    }
                    for (lab, results) in labs.iter().zip(by_lab) {
                        self.row(&[lab], results);
                    }
                    self.summaries(&[], &by_replicate(by_lab));
                }
            }
        }
    }

    fn text(&mut self) -> String {
        let has_commas = self.random.random_bool(0.3);
        let width = self.rows.iter().map(Vec::len).max().unwrap();
        let line = |row: &Vec<String>| {
            let cells = (0..width).map(|column| row.get(column).map_or("", String::as_str));
            cells.collect::<Vec<_>>().join(if has_commas { ";" } else { "," }) + "\n"
        };
        let text: String = self.rows.iter().map(line).collect();
        if has_commas {
            regex::Regex::new(r"(\d)\.(\d)").unwrap().replace_all(&text, "$1,$2").into_owned()
        } else {
            text
        }
    }
}

fn levels_read(text: &str, rules: &[String]) -> Result<Levels, String> {
    let options = Options { columns: rules.iter().map(|rule| rule.parse().unwrap()).collect(), ..Options::default() };
    let read = read_with(text, &options);
    if !read.refusals.is_empty() {
        return Err(read.refusals.join("\n"));
    }
    let mut levels = BTreeMap::<_, BTreeMap<String, Vec<f64>>>::new();
    for result in read.found {
        let Reading::Value(value) = result.reading else { panic!("{result:?}") };
        levels
            .entry((result.material, result.component))
            .or_default()
            .entry(result.lab.to_string())
            .or_default()
            .push(value);
    }
    Ok(in_order(levels.into_values().collect()))
}

#[test]
fn a_study_in_any_layout_is_read_as_it_is_or_refused_with_the_flags_that_read_it() {
    let mut faults = Vec::new();
    let mut refused = 0;
    let mut unknown = 0;
    for seed in 0..TRIALS {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let study = Study::random(random);
        let shapes = [
            Shape::Long,
            Shape::ReplicatesAcross,
            Shape::MaterialsAcross,
            Shape::LabsAcross,
            Shape::Stacked,
            Shape::Bands,
        ];
        let mut headers = *KNOWN.choose(random).unwrap();
        let strange = random.random_bool(0.35).then(|| random.random_range(0..3));
        if let Some(place) = strange {
            headers[place] = UNKNOWN[place];
        }
        let shape = *shapes.choose(random).unwrap();
        let has_summaries = random.random_bool(0.4);
        let extra = EXTRA.into_iter().filter(|_| random.random_bool(0.25)).collect();
        let mut sheet = Sheet { study: &study, random, shape, headers, extra, has_summaries, rows: Vec::new() };
        sheet.lay_out();
        let text = sheet.text();
        let rule = strange
            .filter(|place| text.contains(UNKNOWN[*place]))
            .map(|place| format!("{}={}", ["lab", "material", "value"][place], UNKNOWN[place]));
        unknown += usize::from(rule.is_some());

        let outcome = match (levels_read(&text, &[]), rule) {
            (Err(refusal), Some(rule)) if refusal.contains(&format!("--column {rule}")) => {
                refused += 1;
                levels_read(&text, &[rule])
            }
            (outcome, _) => outcome,
        };
        match outcome {
            Ok(levels) if levels == study.levels() => {}
            Ok(levels) => faults.push(format!("seed {seed}, {shape:?}: other figures, {levels:?}\n{text}")),
            Err(refusal) => faults.push(format!("seed {seed}, {shape:?}: {refusal}\n{text}")),
        }
    }
    println!("{TRIALS} layouts; of the {unknown} with a header that is not known, {refused} asked for a flag");
    let summary: Vec<&str> = faults
        .iter()
        .filter_map(|fault| fault.lines().next())
        .map(|line| &line[..line.floor_char_boundary(200)])
        .collect();
    assert!(faults.is_empty(), "{}\n{}", summary.join("\n"), faults[0]);
}

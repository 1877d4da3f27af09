//! The cells of one level: each lab's count, mean and standard deviation (ISO 5725-2, forms B and C).

use std::collections::BTreeMap;

use crate::summary::{self, Offset, sum, weighted_mean};

/// One lab's results at one level.
#[derive(Debug, Clone, PartialEq)]
pub struct Cell {
    pub lab: String,
    pub n: usize,
    pub mean: f64,
    /// `None` for a single result.
    pub sd: Option<f64>,
    /// The mean less the level's offset, which keeps the digits in which labs differ.
    pub(crate) centred: f64,
}

/// All cells of one level, in the order of their labs' names.
#[derive(Debug, Clone, PartialEq)]
pub struct Cells {
    pub(crate) offset: f64,
    /// What one unit in the last decimal of the single results is worth; 0 where they are not known.
    pub(crate) last_digit: f64,
    pub(crate) cells: Vec<Cell>,
}

/// Mandel's consistency statistics of one cell (ISO 5725-2, 7.3.1).
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Mandel {
    /// Between labs. `None` if the cell means don't vary.
    pub h: Option<f64>,
    /// Within the lab. `None` for a single result, or if no cell varies.
    pub k: Option<f64>,
}

/// The largest power of ten, up to 1, of which every result is a multiple; 0 if that is below a millionth of a millionth.
fn last_digit(results: impl Iterator<Item = f64>) -> f64 {
    let mut scale = 1.0;
    for result in results {
        while ((result * scale).round() / scale) != result {
            scale *= 10.0;
            if scale > 1e12 {
                return 0.0;
            }
        }
    }
    scale.recip()
}

impl Cells {
    /// From each lab's results. Results are read as the decimals that they print as, so a large common part costs no
    /// digits. A lab that comes twice is one lab; one without results is left out.
    pub fn from_results<L: Into<String>>(labs: impl IntoIterator<Item = (L, Vec<f64>)>) -> Self {
        let mut by_lab = BTreeMap::<String, Vec<f64>>::new();
        for (lab, results) in labs.into_iter().filter(|(_, results)| !results.is_empty()) {
            by_lab.entry(lab.into()).or_default().extend(results);
        }
        let offset = Offset::of(by_lab.values().flatten().copied());
        let last_digit = last_digit(by_lab.values().flatten().copied());
        let cell = |(lab, results): (String, Vec<f64>)| {
            let results = summary::sorted(results.into_iter().map(|result| offset.subtract_from(result)));
            let centred = summary::mean(&results);
            Cell {
                lab,
                n: results.len(),
                mean: offset.value + centred,
                sd: summary::standard_deviation(&results),
                centred,
            }
        };
        Self { offset: offset.value, last_digit, cells: by_lab.into_iter().map(cell).collect() }
    }

    /// From nameless groups of computed values, which have no decimal digits to keep. Quicker than [`Self::from_results`].
    pub fn from_groups(groups: impl IntoIterator<Item = Vec<f64>>) -> Self {
        let cell = |values: Vec<f64>| {
            let mean = summary::mean(&values);
            Cell { lab: String::new(), n: values.len(), mean, sd: summary::standard_deviation(&values), centred: mean }
        };
        Self {
            offset: 0.0,
            last_digit: 0.0,
            cells: groups.into_iter().filter(|values| !values.is_empty()).map(cell).collect(),
        }
    }

    /// From each lab's `(name, n, mean, standard deviation)`, where the single results are not known.
    /// A lab that comes twice is one lab.
    pub fn from_summaries<L: Into<String>>(labs: impl IntoIterator<Item = (L, usize, f64, Option<f64>)>) -> Self {
        let cell = |(lab, n, mean, sd): (L, usize, f64, Option<f64>)| Cell {
            lab: lab.into(),
            n,
            mean,
            sd: if n > 1 { sd } else { None },
            centred: 0.0,
        };
        let mut parts: Vec<Cell> = labs.into_iter().map(cell).filter(|cell| cell.n > 0).collect();
        parts.sort_by(|a, b| a.lab.cmp(&b.lab).then(a.mean.total_cmp(&b.mean)));
        let mut cells: Vec<Cell> = parts.chunk_by(|a, b| a.lab == b.lab).map(pooled).collect();
        let offset = Offset::of(cells.iter().map(|cell| cell.mean));
        for cell in &mut cells {
            cell.centred = offset.subtract_from(cell.mean);
        }
        Self { offset: offset.value, last_digit: 0.0, cells }
    }

    pub fn as_slice(&self) -> &[Cell] {
        &self.cells
    }

    /// These cells, less those of some labs.
    pub fn without(&self, labs: &[String]) -> Self {
        Self {
            offset: self.offset,
            last_digit: self.last_digit,
            cells: self.cells.iter().filter(|cell| !labs.contains(&cell.lab)).cloned().collect(),
        }
    }

    /// The cells that have a standard deviation, each paired with it.
    pub(crate) fn replicated(&self) -> impl Iterator<Item = (&Cell, f64)> + Clone {
        self.cells.iter().filter_map(|cell| Some((cell, cell.sd?)))
    }

    /// The number of cells with a standard deviation, and their commonest size: the p and n for Cochran and k.
    pub fn replication(&self) -> Option<(usize, usize)> {
        let mut counts = BTreeMap::<usize, usize>::new();
        for (cell, _) in self.replicated() {
            *counts.entry(cell.n).or_default() += 1;
        }
        // Of two sizes that are as common, the smaller has the wider critical value.
        let (n, _) = counts.iter().rev().max_by_key(|(_, count)| **count)?;
        Some((counts.values().sum(), *n))
    }

    /// The general mean m, less the offset.
    pub(crate) fn centred_mean(&self) -> f64 {
        weighted_mean(self.cells.iter().map(|cell| (cell.centred, cell.n as f64)))
    }

    /// Whether the cell means differ by more than rounding: 0.1 and 0.3 have the same mean as 0.2 and 0.2.
    pub(crate) fn means_differ(&self) -> bool {
        let size = self.cells.iter().map(|cell| cell.centred.abs() + cell.sd.unwrap_or(0.0)).fold(0.0, f64::max);
        self.cells.iter().any(|cell| (cell.centred - self.cells[0].centred).abs() > 1e-13 * size)
    }

    /// Mandel's h and k of each cell, with h about the general mean.
    pub fn mandel(&self) -> Vec<Mandel> {
        let m = self.centred_mean();
        let p = self.cells.len() as f64;
        let between = (sum(self.cells.iter().map(|cell| (cell.centred - m).powi(2))) / (p - 1.0)).sqrt();
        let within = (sum(self.replicated().map(|(_, sd)| sd * sd)) / self.replicated().count() as f64).sqrt();
        let means_differ = self.means_differ();
        let statistics = |cell: &Cell| {
            let h = (cell.centred - m) / between;
            let k = cell.sd.map(|sd| sd / within);
            Mandel { h: (means_differ && h.is_finite()).then_some(h), k: k.filter(|k| k.is_finite()) }
        };
        self.cells.iter().map(statistics).collect()
    }
}

/// One cell from the summaries of its parts.
fn pooled(parts: &[Cell]) -> Cell {
    if let [whole] = parts {
        return whole.clone();
    }
    let n: usize = parts.iter().map(|part| part.n).sum();
    let mean = weighted_mean(parts.iter().map(|part| (part.mean, part.n as f64)));
    let squares = |part: &Cell| {
        let within = if part.n > 1 { (part.n - 1) as f64 * part.sd?.powi(2) } else { 0.0 };
        Some(within + part.n as f64 * (part.mean - mean).powi(2))
    };
    let sd = parts.iter().map(squares).sum::<Option<f64>>().map(|squares| (squares / (n - 1) as f64).sqrt());
    Cell { lab: parts[0].lab.clone(), n, mean, sd, centred: 0.0 }
}

//! How far each input moves a figure.

/// For each input, the figure's sensitivity to it times its standard uncertainty. An empty one allocates nothing.
#[derive(Debug, Clone, Default)]
pub(crate) struct Budget(Vec<f64>);

impl Budget {
    pub(super) fn of_input(index: usize, u: f64) -> Self {
        let mut parts = vec![0.0; index + 1];
        parts[index] = u;
        Self(parts)
    }

    /// The budget of a sum of figures, each with its coefficient.
    pub(crate) fn sum<'a>(terms: impl IntoIterator<Item = (f64, &'a Self)>) -> Self {
        let mut sum = Self::default();
        for (coefficient, budget) in terms {
            sum.add(coefficient, budget);
        }
        sum
    }

    pub(crate) fn add(&mut self, coefficient: f64, other: &Self) {
        if self.0.len() < other.0.len() {
            self.0.resize(other.0.len(), 0.0);
        }
        for (part, added) in self.0.iter_mut().zip(&other.0) {
            *part += coefficient * added;
        }
    }

    pub(crate) fn scale(&mut self, factor: f64) {
        for part in &mut self.0 {
            *part *= factor;
        }
    }

    pub(crate) fn times(mut self, factor: f64) -> Self {
        self.scale(factor);
        self
    }

    pub(super) fn part(&self, index: usize) -> f64 {
        self.0.get(index).copied().unwrap_or(0.0)
    }
}

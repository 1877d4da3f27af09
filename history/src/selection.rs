//! Which rows to read, and which files and row groups can't hold any.

use arrow_array::cast::AsArray;
use arrow_array::types::TimestampMicrosecondType;
use arrow_array::{BooleanArray, RecordBatch};
use assayline_schemas::run::RunKey;
use jiff::Timestamp;
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::statistics::Statistics;

use crate::segment::Span;

/// The rows whose `labels` columns hold these texts, `from` one time and `before` another.
#[derive(Debug, Clone, Default)]
pub struct Selection {
    pub labels: Vec<(&'static str, String)>,
    pub from: Option<Timestamp>,
    pub before: Option<Timestamp>,
}

impl Selection {
    /// Selects by each column for which a text is given.
    pub fn labelled<'a>(labels: impl IntoIterator<Item = (&'static str, Option<&'a str>)>) -> Self {
        let labels = labels.into_iter().filter_map(|(column, text)| Some((column, text?.to_owned()))).collect();
        Self { labels, ..Self::default() }
    }

    pub fn of_instrument(lab: &str, instrument: &str) -> Self {
        Self::default().with("lab", lab).with("instrument", instrument)
    }

    pub fn of_run(run: &RunKey) -> Self {
        Self::of_instrument(&run.lab, &run.instrument).with("run_id", &run.id).between(run.time, run.time)
    }

    pub fn with(mut self, column: &'static str, text: &str) -> Self {
        self.labels.push((column, text.to_owned()));
        self
    }

    /// Both times are included.
    pub fn between(self, first: Timestamp, last: Timestamp) -> Self {
        Self { from: Some(first), ..self.until(last) }
    }

    pub(crate) fn until(self, last: Timestamp) -> Self {
        Self { before: Timestamp::from_microsecond(last.as_microsecond() + 1).ok(), ..self }
    }

    /// The narrowest selection that holds all of these runs and works in any table.
    pub(crate) fn around<'a>(runs: impl Iterator<Item = &'a RunKey> + Clone) -> Self {
        let times = || runs.clone().map(|run| run.time);
        let mut around =
            Self::default().between(times().min().unwrap_or(Timestamp::MAX), times().max().unwrap_or(Timestamp::MIN));
        if let Some(first) = runs.clone().next()
            && runs.clone().all(|run| (&run.lab, &run.instrument) == (&first.lab, &first.instrument))
        {
            around.labels = Self::of_instrument(&first.lab, &first.instrument).labels;
        }
        around
    }

    pub(crate) fn columns(&self) -> impl Iterator<Item = &'static str> {
        self.labels.iter().map(|(column, _)| *column).chain(["time"])
    }

    fn overlaps(&self, first: i64, last: i64) -> bool {
        self.from.is_none_or(|from| from.as_microsecond() <= last)
            && self.before.is_none_or(|before| first < before.as_microsecond())
    }

    pub(crate) fn may_be_in(&self, span: Span) -> bool {
        self.overlaps(span.first, span.last)
    }

    pub(crate) fn may_be_in_group(&self, group: &RowGroupMetaData) -> bool {
        group.columns().iter().all(|column| match (column.column_descr().name(), column.statistics()) {
            ("time", Some(Statistics::Int64(statistics))) => {
                statistics.min_opt().zip(statistics.max_opt()).is_none_or(|(first, last)| self.overlaps(*first, *last))
            }
            (name, Some(statistics @ Statistics::ByteArray(_))) => {
                let bounds = statistics.min_bytes_opt().zip(statistics.max_bytes_opt());
                let is_inside = |text: &str| bounds.is_none_or(|(min, max)| (min..=max).contains(&text.as_bytes()));
                self.labels.iter().all(|(column, text)| *column != name || is_inside(text))
            }
            _ => true,
        })
    }

    pub(crate) fn mask(&self, batch: &RecordBatch) -> BooleanArray {
        let times =
            batch.column_by_name("time").and_then(|column| column.as_primitive_opt::<TimestampMicrosecondType>());
        let mut mask = match times {
            Some(times) => times.values().iter().map(|time| self.overlaps(*time, *time)).collect(),
            None => vec![true; batch.num_rows()],
        };
        for (column, wanted) in &self.labels {
            match batch.column_by_name(column).and_then(|array| array.as_string_opt::<i32>()) {
                Some(texts) => {
                    for (is_selected, text) in mask.iter_mut().zip(texts) {
                        *is_selected &= text == Some(wanted);
                    }
                }
                None => mask.fill(false),
            }
        }
        mask.into()
    }
}

//! The history at one moment: its sealed files and its segments, with no row in both.

mod sealed_file;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{BooleanArray, RecordBatch};
use arrow_select::filter::filter_record_batch;
use arrow_select::take::take;
use jiff::Timestamp;

use self::sealed_file::OnBatch;
use crate::chain::{Files, SealedName};
use crate::error::retry_if_missing;
use crate::segment::{Segment, Span};
use crate::table::RUN;
use crate::{Chain, ChainId, Error, Folder, Selection, Stage, Store, Table};

pub struct View {
    pub(crate) store: Store,
    pub(crate) chains: Vec<(ChainId, Files)>,
}

pub(crate) enum Source<'a> {
    Sealed(String),
    Recent(&'a Segment),
}

impl Folder {
    pub fn chains(&self) -> impl Iterator<Item = ChainId> + use<> {
        let partitions = self.manifest.partitions;
        let of_stage = move |stage| (0..partitions).map(move |partition| ChainId { stage, partition });
        of_stage(Stage::First).chain(of_stage(Stage::Second))
    }

    /// Reads the whole history as it stands, while workers go on writing. `read` may be called again from the start.
    ///
    /// # Errors
    /// If the history can't be read, or as `read` says.
    pub fn view<T>(&self, mut read: impl FnMut(&View) -> Result<T, Error>) -> Result<T, Error> {
        retry_if_missing(|| {
            let mut chains = Vec::new();
            for id in self.chains() {
                let (files, _) = id.load_files_and_progress(&self.store)?;
                chains.push((id, files));
            }
            read(&View { store: self.store.clone(), chains })
        })
    }

    /// The rows of one chain only, as its owner knows them.
    pub fn view_of(&self, chain: &Chain) -> View {
        View { store: self.store.clone(), chains: vec![(chain.id, chain.files.clone())] }
    }
}

impl View {
    /// The files and segments that hold rows of `table`, the latest first.
    pub(crate) fn sources(&self, table: Table) -> Result<Vec<(Span, Source<'_>)>, Error> {
        self.sources_where(table, |_| true)
    }

    /// Those of [`Self::sources`] that may hold rows of the selected times.
    pub(crate) fn sources_for(&self, table: Table, selection: &Selection) -> Result<Vec<(Span, Source<'_>)>, Error> {
        self.sources_where(table, |span| selection.may_be_in(span))
    }

    /// `is_wanted` must hold for a span if it holds for a part of it, since it is also asked about whole months.
    pub(crate) fn sources_where(
        &self,
        table: Table,
        is_wanted: impl Fn(Span) -> bool,
    ) -> Result<Vec<(Span, Source<'_>)>, Error> {
        if table == Table::Methods {
            let mut files = self.store.list(&table.folder())?;
            files.retain(|path| path.ends_with(".parquet") && *path != table.schema_file());
            return Ok(files.into_iter().map(|path| (Span::ALL, Source::Sealed(path))).collect());
        }
        let mut sources = Vec::new();
        for (id, files) in &self.chains {
            let chain_folder = format!("{}/{id}", table.folder());
            let mut folders = vec![(chain_folder.clone(), files.sealed_of_format_1(table))];
            for (name, month) in files.months.get(&table).into_iter().flatten() {
                if is_wanted(month.span) {
                    folders.push((format!("{chain_folder}_{name}"), month.files));
                }
            }
            folders.retain(|(_, count)| *count > 0);
            let listed =
                self.store.each(&folders, |(folder, count)| self.sealed_in(folder, *count, files.sealed_until))?;
            sources.extend(listed.into_iter().flatten().map(|(name, path)| (name.span, Source::Sealed(path))));
            for segment in &files.segments {
                if let Some(part) = segment.part(table) {
                    sources.push((part.span, Source::Recent(segment)));
                }
            }
        }
        sources.retain(|(span, _)| is_wanted(*span));
        sources.sort_by_key(|(span, _)| std::cmp::Reverse(span.last));
        Ok(sources)
    }

    /// The files in one folder up to the seal `sealed_until`, which must be as many as `expected`.
    pub(crate) fn sealed_in(
        &self,
        folder: &str,
        expected: usize,
        sealed_until: u64,
    ) -> Result<Vec<(SealedName, String)>, Error> {
        let (paths, _) = self.store.list_level(folder)?;
        let named = paths.into_iter().filter_map(|path| Some((SealedName::parse(&path)?, path)));
        let sealed: Vec<_> = named.filter(|(name, _)| name.seal <= sealed_until).collect();
        if sealed.len() != expected {
            return Err(Error::damaged(folder, format!("it has {} files, and should have {expected}", sealed.len())));
        }
        Ok(sealed)
    }

    /// The times at which the months' folders of `table` begin, the earliest first. A reader that wants only the first or
    /// the last rows can widen its range by these steps.
    pub(crate) fn month_starts(&self, table: Table) -> Vec<Timestamp> {
        let months = self.chains.iter().filter_map(|(_, files)| files.months.get(&table)).flatten();
        let mut starts: Vec<_> =
            months.filter_map(|(_, month)| Timestamp::from_microsecond(month.span.first).ok()).collect();
        starts.sort_unstable();
        starts.dedup();
        starts
    }

    /// Calls `on_batch` with the source's selected rows, in batches with at least `columns`.
    pub(crate) fn read(
        &self,
        table: Table,
        source: &Source<'_>,
        selection: &Selection,
        columns: &[&str],
        on_batch: OnBatch<'_>,
    ) -> Result<(), Error> {
        match source {
            Source::Recent(segment) => match self.read_segment(segment, table, selection)? {
                Some(batch) => on_batch(&batch),
                None => Ok(()),
            },
            Source::Sealed(path) => sealed_file::read(&self.store, path, selection, columns, on_batch),
        }
    }

    fn read_segment(
        &self,
        segment: &Segment,
        table: Table,
        selection: &Selection,
    ) -> Result<Option<RecordBatch>, Error> {
        let rows = segment.read(&self.store, if table.is_part_of_run() { Table::Runs } else { table })?;
        let mask = selection.mask(&rows);
        if mask.true_count() == 0 {
            return Ok(None);
        }
        if !table.is_part_of_run() {
            return filter_record_batch(&rows, &mask).map(Some).map_err(Error::bug);
        }
        let stored = segment.read(&self.store, table)?;
        let is_of_selected_run =
            BooleanArray::from_unary(stored[RUN].as_primitive::<Int64Type>(), |run| mask.value(run as usize));
        let selected = filter_record_batch(&stored, &is_of_selected_run).map_err(Error::bug)?;
        let whole_rows = table.with_run_columns(&selected, &rows, |column| take(column, &selected[RUN], None));
        whole_rows.map(Some).map_err(Error::bug)
    }

    pub(crate) fn only(&self, is_kept: impl Fn(ChainId) -> bool) -> Self {
        Self { store: self.store.clone(), chains: self.chains.iter().filter(|(id, _)| is_kept(*id)).cloned().collect() }
    }
}

//! What the history has gained about streams since a reader last looked.

use std::collections::BTreeMap;

use assayline_schemas::run::RunKey;

use super::outlines::OUTLINE_COLUMNS;
use super::{KEY, Row, RunOutline};
use crate::chain::{Files, SealedName};
use crate::segment::Segment;
use crate::view::Source;
use crate::{ChainId, Error, Selection, Stage, Table, View};

/// How far a reader has come in each chain: its last seal, and the segments after that.
#[derive(Debug, Clone, Default)]
pub struct Bookmark(BTreeMap<ChainId, (u64, Vec<Segment>)>);

#[derive(Debug)]
pub enum StreamNews {
    /// A revision of a run that names a stream. It need not be the latest.
    Run(RunOutline),
    /// What was known of this run may have changed: its figures, its stream, or whether it is usable.
    Revised(RunKey),
}

impl View {
    /// Visits what has come since the `bookmark`, in no order, and returns the next bookmark. Rows come a second time once
    /// they are sealed, and then all later rows of their chain come again too.
    ///
    /// # Errors
    /// If the history can't be read.
    pub fn stream_news(&self, bookmark: &Bookmark, mut visit: impl FnMut(StreamNews)) -> Result<Bookmark, Error> {
        for (id, files) in &self.chains {
            let table = if id.stage == Stage::First { Table::Runs } else { Table::Findings };
            for source in self.sources_since(bookmark, *id, files, table)? {
                match id.stage {
                    Stage::First => self.read_stream_runs(&source, &mut visit)?,
                    Stage::Second => self.read_verdicts(&source, &mut visit)?,
                }
            }
        }
        let places = self.chains.iter().map(|(id, files)| (*id, (files.sealed_until, files.segments.clone())));
        Ok(Bookmark(places.collect()))
    }

    fn sources_since<'a>(
        &self,
        bookmark: &Bookmark,
        id: ChainId,
        files: &'a Files,
        table: Table,
    ) -> Result<Vec<Source<'a>>, Error> {
        let place = bookmark.0.get(&id);
        let mut sources = Vec::new();
        let mut segments = &files.segments[..];
        match place {
            Some((seal, known)) if *seal == files.sealed_until => {
                segments = segments.strip_prefix(&known[..]).unwrap_or(segments);
            }
            _ => {
                let is_new = |path: &str| SealedName::parse(path).map(|name| name.seal) > place.map(|(seal, _)| *seal);
                for (_, source) in self.only(|chain| chain == id).sources(table)? {
                    if let Source::Sealed(path) = source
                        && is_new(&path)
                    {
                        sources.push(Source::Sealed(path));
                    }
                }
            }
        }
        sources.extend(segments.iter().filter(|segment| segment.part(table).is_some()).map(Source::Recent));
        Ok(sources)
    }

    fn read_stream_runs(&self, source: &Source<'_>, visit: &mut impl FnMut(StreamNews)) -> Result<(), Error> {
        // Only a correction can take a run's stream away.
        const TELLING: [&str; 2] = ["stream", "corrected_by"];
        let everything = Selection::default();
        if matches!(source, Source::Sealed(_)) {
            // Two empty columns cost far less than the labels, and a plant without streams has nothing else.
            let mut has_news = false;
            self.read(Table::Runs, source, &everything, &TELLING, &mut |batch| {
                has_news |= batch.columns().iter().any(|column| column.null_count() < column.len());
                Ok(())
            })?;
            if !has_news {
                return Ok(());
            }
        }
        self.read(Table::Runs, source, &everything, &[&KEY[..], &OUTLINE_COLUMNS, &TELLING].concat(), &mut |batch| {
            for row in (0..batch.num_rows()).map(|index| Row { batch, index }) {
                let has_stream = row.text("stream").is_some();
                if has_stream {
                    visit(StreamNews::Run(RunOutline::read(row)?));
                }
                if row.revision() > 0 && (has_stream || row.text("corrected_by").is_some()) {
                    visit(StreamNews::Revised(row.key()));
                }
            }
            Ok(())
        })
    }

    /// Findings across labs make a result unusable, or usable again, without a revision.
    fn read_verdicts(&self, source: &Source<'_>, visit: &mut impl FnMut(StreamNews)) -> Result<(), Error> {
        let columns = [&KEY[..], &["severity", "withdraws"]].concat();
        self.read(Table::Findings, source, &Selection::default(), &columns, &mut |batch| {
            for row in (0..batch.num_rows()).map(|index| Row { batch, index }) {
                if row.text("severity") != Some("note") || row.text("withdraws").is_some() {
                    visit(StreamNews::Revised(row.key()));
                }
            }
            Ok(())
        })
    }
}

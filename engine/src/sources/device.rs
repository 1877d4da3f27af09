//! A polled analyser. An analysis is written to a journal before it is sent, and is sent again unchanged at each start.
//! The service drops the repeat, so each analysis becomes exactly one run.

use std::sync::Arc;

use assayline_history::Journal;
use assayline_ingest::log::{Publisher, Topic};
use assayline_ingest::modbus::{Analysis, Device, RegisterMap};
use assayline_schemas::stable_id;
use jiff::Timestamp;

use super::{Fetch, Kind, Source, SourceStatus};
use crate::failure::{Failure, Result};
use crate::service::{Service, Settings};
use crate::storage::{Storage, keyed, send_runs};

pub(super) struct Poller<'a> {
    service: &'a Service,
    device: Device,
    /// Holds the last analysis, and while the log is away those before it too.
    journal: Journal<Vec<Analysis>>,
    is_sent: bool,
    publisher: Box<dyn Publisher>,
}

const JOURNAL_KEY: &str = "last";
const MAX_UNSENT: usize = 10_000;

impl<'a> Poller<'a> {
    pub(super) fn new(map: &RegisterMap, service: &'a Service, storage: &Storage) -> Result<Self> {
        let journal = storage.folder.journal(&format!("modbus-{}", stable_id(&[&map.lab, &map.instrument])))?;
        Ok(Self {
            service,
            device: Device::new(map.clone())?,
            journal,
            is_sent: false,
            publisher: storage.log.publisher()?,
        })
    }

    fn journalled(&self) -> &[Analysis] {
        self.journal.entries().get(JOURNAL_KEY).map_or(&[], Vec::as_slice)
    }

    fn poll(&mut self, status: &mut SourceStatus) -> Result<()> {
        let registers = self.device.read().map_err(Failure::Transient)?;
        let registers = registers.ok_or_else(|| {
            Failure::Transient(
                "the registers change between any two reads; leave a running clock out of the map".to_owned(),
            )
        })?;
        let analysis = self.device.map.analysis(&registers, self.journalled().last(), Timestamp::now());
        let Some(analysis) = analysis.map_err(Failure::Transient)? else { return Ok(()) };
        let unsent = if self.is_sent { &[] } else { self.journalled() };
        if unsent.len() >= MAX_UNSENT {
            return Err(Failure::Transient(format!(
                "{MAX_UNSENT} analyses wait for the log, and newer ones are lost; restore the log"
            )));
        }
        self.journal.write([(JOURNAL_KEY.to_owned(), [unsent, &[analysis]].concat())].into())?;
        self.is_sent = false;
        status.runs += 1;
        Ok(())
    }
}

impl Fetch for Poller<'_> {
    fn fetch(&mut self, _: &Arc<Settings>, status: &mut SourceStatus) -> Result<bool> {
        // A device keeps only its latest analysis, so polling goes on whatever the log does.
        let polled = self.poll(status);
        self.send_held()?;
        polled?;
        Ok(false)
    }

    fn change_to(&mut self, source: &Source) {
        if let Kind::Device { map, .. } = &source.0 {
            self.device.change_map((**map).clone());
        }
    }

    fn send_held(&mut self) -> Result<()> {
        if !self.is_sent && !self.service.is_stopping() {
            let RegisterMap { lab, instrument, .. } = &self.device.map;
            let messages: Vec<_> = self
                .journalled()
                .iter()
                .map(|analysis| keyed(Topic::Runs, lab, instrument, analysis.run.clone().into_bytes()))
                .collect();
            send_runs(&mut *self.publisher, &messages)?;
            self.is_sent = true;
        }
        Ok(())
    }
}

//! On-line analysers over Modbus TCP. Only registers are read; nothing is ever written.

mod analysis;
mod map;

use std::collections::BTreeMap;
use std::time::Duration;

use tokio_modbus::client::{Client, Context, tcp};
use tokio_modbus::{Request, Response, Slave};

pub use self::analysis::Analysis;
pub use self::map::RegisterMap;
use self::map::Table;

/// What one answer can hold, in 16-bit words.
const MOST_WORDS: usize = 124;
const TIMEOUT: Duration = Duration::from_secs(5);
/// Between two reads that must agree.
const PAUSE: Duration = Duration::from_millis(200);
const MOST_READS: usize = 6;

/// Each register's content. An Enron register has 32 bits, and any other 16.
pub type Registers = BTreeMap<u16, u32>;

pub struct Device {
    pub map: RegisterMap,
    link: Option<Context>,
    runtime: tokio::runtime::Runtime,
}

impl Device {
    /// Connects at the first read.
    ///
    /// # Errors
    /// If the system has no resources for it.
    pub fn new(map: RegisterMap) -> std::io::Result<Self> {
        Ok(Self { map, link: None, runtime: tokio::runtime::Builder::new_current_thread().enable_all().build()? })
    }

    /// Reads until two reads in a row agree, so that none is torn by an update. `None` if they never do.
    ///
    /// # Errors
    /// If the device does not answer as the map expects. The next call connects anew.
    pub fn read(&mut self) -> Result<Option<Registers>, String> {
        let (map, kept) = (&self.map, self.link.take());
        let read = async {
            // Many devices close a link that was idle, and a whole poll later an analysis may be gone.
            if let Some(mut link) = kept
                && let Ok(registers) = steady_snapshot(&mut link, map).await
            {
                return Ok((link, registers));
            }
            let stream = timed(tokio::net::TcpStream::connect(&map.address)).await?;
            let mut link = tcp::attach_slave(stream, Slave(map.unit_id));
            let registers = steady_snapshot(&mut link, map).await?;
            Ok::<_, String>((link, registers))
        };
        let (link, registers) = self.runtime.block_on(read).map_err(|cause| format!("{}: {cause}", map.address))?;
        self.link = Some(link);
        Ok(registers)
    }
}

async fn steady_snapshot(link: &mut Context, map: &RegisterMap) -> Result<Option<Registers>, String> {
    let mut before = None;
    for _ in 0..MOST_READS {
        let now = Some(snapshot(link, map).await?);
        if now == before {
            return Ok(now);
        }
        before = now;
        tokio::time::sleep(PAUSE).await;
    }
    Ok(None)
}

async fn timed<T, E: std::fmt::Display>(work: impl Future<Output = Result<T, E>>) -> Result<T, String> {
    let outcome = tokio::time::timeout(TIMEOUT, work)
        .await
        .map_err(|_| "no answer".to_owned())
        .and_then(|outcome| outcome.map_err(|error| error.to_string()));
    outcome.map_err(|cause| format!("{cause}; check the device's address and its link"))
}

async fn snapshot(link: &mut Context, map: &RegisterMap) -> Result<Registers, String> {
    let mut registers = Registers::new();
    // Only neighbours are read together: a device may refuse a register that it does not have.
    for neighbours in map.registers().chunk_by(|a, b| a + 1 == *b && map.is_wide(*a) == map.is_wide(*b)) {
        let width = if map.is_wide(neighbours[0]) { 2 } else { 1 };
        for block in neighbours.chunks(MOST_WORDS / width) {
            let (first, address, count) = (block[0], block[0] - map.offset, block.len() as u16);
            let request = if map.table == Table::Input {
                Request::ReadInputRegisters(address, count)
            } else {
                Request::ReadHoldingRegisters(address, count)
            };
            let answer = timed(link.call(request)).await?.map_err(|code| {
                format!("register {first}: the device answers \"{code}\"; check the map's registers and `offset`")
            })?;
            match answer {
                Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words)
                    if words.len() == block.len() * width =>
                {
                    let contents = words
                        .chunks(width)
                        .map(|words| words.iter().fold(0, |content, word| content << 16 | u32::from(*word)));
                    registers.extend(block.iter().copied().zip(contents));
                }
                _ => {
                    return Err(format!(
                        "register {first}: the answer has another length than was asked for; check the map's `enron`"
                    ));
                }
            }
        }
    }
    Ok(registers)
}

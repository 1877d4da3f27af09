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
const MAX_WORDS: usize = 124;
const TIMEOUT: Duration = Duration::from_secs(5);
const PAUSE_BETWEEN_READS: Duration = Duration::from_millis(200);
const MAX_READS: usize = 6;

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

    /// The link stays open if it leads to the same device, which may take only one at a time.
    pub fn change_map(&mut self, map: RegisterMap) {
        if map.address != self.map.address || map.unit_id != self.map.unit_id {
            self.link = None;
        }
        self.map = map;
    }

    /// Reads until two reads in a row agree, so that none is torn by an update. `None` if they never do.
    ///
    /// # Errors
    /// If the device does not answer as the map expects. The next call connects anew.
    pub fn read(&mut self) -> Result<Option<Registers>, String> {
        let read = read_or_reconnect(self.link.take(), &self.map);
        let (link, registers) =
            self.runtime.block_on(read).map_err(|cause| format!("{}: {cause}", self.map.address))?;
        self.link = Some(link);
        Ok(registers)
    }
}

/// Many devices close an idle link. Reconnecting at once matters, because the analysis may be gone by the next poll.
async fn read_or_reconnect(
    open_link: Option<Context>,
    map: &RegisterMap,
) -> Result<(Context, Option<Registers>), String> {
    if let Some(mut link) = open_link
        && let Ok(registers) = consistent_snapshot(&mut link, map).await
    {
        return Ok((link, registers));
    }
    let stream = with_timeout(tokio::net::TcpStream::connect(&map.address)).await?;
    let mut link = tcp::attach_slave(stream, Slave(map.unit_id));
    let registers = consistent_snapshot(&mut link, map).await?;
    Ok((link, registers))
}

async fn consistent_snapshot(link: &mut Context, map: &RegisterMap) -> Result<Option<Registers>, String> {
    let mut previous = None;
    for _ in 0..MAX_READS {
        let current = Some(snapshot(link, map).await?);
        if current == previous {
            return Ok(current);
        }
        previous = current;
        tokio::time::sleep(PAUSE_BETWEEN_READS).await;
    }
    Ok(None)
}

async fn with_timeout<T, E: std::fmt::Display>(work: impl Future<Output = Result<T, E>>) -> Result<T, String> {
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
        for block in neighbours.chunks(MAX_WORDS / width) {
            let first = block[0];
            let address = first - map.offset;
            let count = block.len() as u16;
            let request = if map.table == Table::Input {
                Request::ReadInputRegisters(address, count)
            } else {
                Request::ReadHoldingRegisters(address, count)
            };
            let answer = with_timeout(link.call(request)).await?.map_err(|code| {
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

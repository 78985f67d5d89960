//! Scripts that have run too long: telling other clients so, and killing them.

use super::Style;
use crate::base::clock;
use crate::server::prelude::*;
use crate::server::{Server, gate};

const KILLED: &str = "ERR Script killed by user with SCRIPT KILL...";

impl Style {
    fn busy_error(self) -> Error {
        let container = if self == Self::Eval { "SCRIPT" } else { "FUNCTION" };
        Error::from_text(format!(
            "BUSY Redis is busy running a script. You can only call {container} KILL or SHUTDOWN \
             NOSAVE."
        ))
    }
}

/// What other threads may know about the script. A quick one is never published.
pub struct Busy {
    /// Tells it from the others. One client's pipeline may have several running.
    pub id: usize,
    pub style: Style,
    pub command: ArgBuf,
    pub started_ticks: u64,
    pub has_written: bool,
    pub is_killed: bool,
}

impl Busy {
    pub fn elapsed_ms(&self) -> u64 {
        elapsed_ms(self.started_ticks)
    }
}

pub fn elapsed_ms(since_ticks: u64) -> u64 {
    clock::ticks_to_us(clock::ticks().saturating_sub(since_ticks)) / 1000
}

pub fn begin(server: &Server, busy: Busy) {
    log::warn!("A script has run for {} ms, so other clients now get BUSY", busy.elapsed_ms());
    let mut all = server.scripts.busy.lock();
    all.push(busy);
    publish(server, &all);
}

pub fn end(server: &Server, id: usize) {
    let mut all = server.scripts.busy.lock();
    all.retain(|busy| busy.id != id);
    publish(server, &all);
}

fn publish(server: &Server, all: &[Busy]) {
    if let Some(oldest) = all.first() {
        *server.busy_error.lock() = oldest.style.busy_error();
    }
    server.set_gate(gate::BUSY, !all.is_empty());
}

/// Fails if the script was killed. One lock decides between a first write and a kill.
pub fn proceed(
    server: &Server,
    id: usize,
    will_write: bool,
) -> std::result::Result<(), &'static str> {
    match server.scripts.busy.lock().iter_mut().find(|busy| busy.id == id) {
        Some(busy) if busy.is_killed => return Err(KILLED),
        Some(busy) => busy.has_written |= will_write,
        None => {}
    }
    Ok(())
}

/// Ends each busy script of this style that has not written, and fails if there is none.
pub fn kill(server: &Server, style: Style) -> Result {
    let mut all = server.scripts.busy.lock();
    let killable = all.iter_mut().filter(|busy| busy.style == style && !busy.has_written);
    if killable.map(|busy| busy.is_killed = true).count() > 0 {
        return Ok(());
    }
    Err(match all.iter().find(|busy| !busy.has_written) {
        Some(other) => other.style.busy_error(),
        None if all.is_empty() => Error::new("NOTBUSY No scripts in execution right now."),
        None => Error::new(
            "UNKILLABLE Sorry the script already executed write commands against the dataset. You \
             can either wait the script termination or kill the server in a hard way using the \
             SHUTDOWN NOSAVE command.",
        ),
    })
}

//! A script that has run too long: telling other clients so, and killing it.

use crate::base::clock;
use crate::server::prelude::*;
use crate::server::{Server, gate};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    Eval,
    Function,
}

impl Style {
    fn busy_error(self) -> Error {
        let container = if self == Self::Eval { "SCRIPT" } else { "FUNCTION" };
        Error::from_text(format!(
            "BUSY Redis is busy running a script. You can only call {container} KILL or SHUTDOWN \
             NOSAVE."
        ))
    }

    fn killed(self) -> &'static str {
        match self {
            Self::Eval => "ERR Script killed by user with SCRIPT KILL.",
            Self::Function => "ERR Script killed by user with FUNCTION KILL.",
        }
    }
}

/// What other threads may know about the script. A quick one is never published.
pub struct Busy {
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
    *server.busy_error.lock() = busy.style.busy_error();
    *server.scripts.busy.lock() = Some(busy);
    server.set_gate(gate::BUSY, true);
}

pub fn end(server: &Server) {
    server.set_gate(gate::BUSY, false);
    *server.scripts.busy.lock() = None;
}

/// Fails if the script was killed. One lock decides between a first write and a kill.
pub fn proceed(server: &Server, will_write: bool) -> std::result::Result<(), &'static str> {
    match &mut *server.scripts.busy.lock() {
        Some(busy) if busy.is_killed => return Err(busy.style.killed()),
        Some(busy) => busy.has_written |= will_write,
        None => {}
    }
    Ok(())
}

/// SCRIPT KILL, FUNCTION KILL
pub fn kill(ctx: &mut Ctx, style: Style) -> Result {
    match &mut *ctx.server.scripts.busy.lock() {
        None => Err(Error::new("NOTBUSY No scripts in execution right now.")),
        Some(busy) if busy.has_written => Err(Error::new(
            "UNKILLABLE Sorry the script already executed write commands against the dataset. You \
             can either wait the script termination or kill the server in a hard way using the \
             SHUTDOWN NOSAVE command.",
        )),
        Some(busy) if busy.style != style => Err(busy.style.busy_error()),
        Some(busy) => {
            busy.is_killed = true;
            ctx.out.ok();
            Ok(())
        }
    }
}

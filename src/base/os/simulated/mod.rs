//! Machines that exist only in memory, and in virtual time. A seed decides all that they do.
//!
//! A stand-in has as much of its original's interface as the server uses.

mod disk;
pub mod fs;
pub mod kernel;
mod lock;
pub mod mpsc;
mod net;
pub mod thread;
mod time;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};

pub use self::disk::{Disk, ROOT};
pub use self::lock::{Condvar, Mutex, MutexGuard};
pub use self::net::{Cable, Socket, TcpStream, connect};
pub use self::time::Instant;

/// A computer, which outlives the server processes that run on it.
#[derive(Default)]
pub struct Machine {
    /// Its whole address: a connection to any host reaches the machine with that port.
    pub port: u16,
    pub disk: parking_lot::Mutex<Disk>,
    /// The Unix time that its wall clock gives for the simulation's start.
    pub epoch_us: AtomicI64,
    /// Connections that it has yet to accept.
    pub arrivals: parking_lot::Mutex<VecDeque<Socket>>,
    /// Of the connections that its server has made.
    pub cables: parking_lot::Mutex<Vec<Arc<parking_lot::Mutex<Cable>>>>,
    /// Its process is dead, so whatever that still does as it is dropped has no effect.
    is_down: AtomicBool,
}

impl Machine {
    pub fn is_down(&self) -> bool {
        self.is_down.load(Relaxed)
    }

    /// Ends its process wherever each thread is, as `kill -9` does.
    pub fn kill(&self) {
        self.is_down.store(true, Relaxed);
        kernel::end_threads(|machine, _| machine.port == self.port);
        self.arrivals.lock().clear();
        self.disk.lock().unlock_all();
    }

    pub fn revive(&self) {
        self.is_down.store(false, Relaxed);
    }
}

//! The operating system, as storage and replication use it: files, threads, time and connections.
//!
//! In the product these are the ordinary types. In unit tests they are stand-ins with the same
//! names, which do the ordinary thing too unless a simulation is running on the thread. Code that
//! takes all of its I/O and waiting from here therefore runs unchanged in the simulator.

#[cfg(test)]
pub mod simulated;

#[cfg(not(test))]
pub use self::real::*;
#[cfg(test)]
pub use self::simulated::{Condvar, Instant, Mutex, MutexGuard, TcpStream, fs, mpsc, thread};

#[cfg(not(test))]
mod real {
    pub use std::net::TcpStream;
    pub use std::sync::mpsc;
    pub use std::thread;
    pub use std::time::Instant;

    pub use parking_lot::{Condvar, Mutex, MutexGuard};

    pub mod fs {
        pub use std::fs::*;
        pub use std::os::unix::fs::{FileExt, MetadataExt};
    }
}

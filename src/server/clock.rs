//! The time, as the engine and its simulators see it.

use crate::base::clock;

#[derive(Clone, Copy, Debug, Default)]
pub struct Now {
    /// The wall clock, which may be set forward or back.
    pub unix_ms: u64,
    pub monotonic_us: u64,
}

pub trait Clock: Send + Sync {
    fn now(&self) -> Now;
}

pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Now {
        Now { unix_ms: clock::unix_ms(), monotonic_us: clock::monotonic_us() }
    }
}

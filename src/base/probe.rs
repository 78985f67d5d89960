//! Tells the scaling model of each access to memory that threads share. No server installs a probe.

use std::sync::OnceLock;

/// Shared things go by their addresses.
#[derive(Clone, Copy, Debug)]
pub enum Touch {
    Read(usize),
    Write(usize),
    Lock(usize),
    Unlock(usize),
    /// Something that is handed from thread to thread, and how many of its cache lines are used.
    Handle(usize, usize),
}

static PROBE: OnceLock<fn(Touch)> = OnceLock::new();

/// Only the first call counts.
pub fn install(probe: fn(Touch)) {
    PROBE.get_or_init(|| probe);
}

#[inline(always)]
pub fn report(touch: impl FnOnce() -> Touch) {
    if let Some(probe) = PROBE.get() {
        probe(touch());
    }
}

pub fn address<T>(of: &T) -> usize {
    std::ptr::from_ref(of).addr()
}

//! The little that one script can leave for the next, which all threads' interpreters share.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

pub const JSON_SETTINGS: usize = 10;
/// Stands for a setting's default.
pub const UNSET: i64 = -1;

pub struct Commons {
    /// The state of `math.random` once a script has seeded it, or else 0. Until then nobody can
    /// predict its numbers, so each interpreter draws its own.
    pub random_state: AtomicU64,
    pub json: [AtomicI64; JSON_SETTINGS],
}

impl Default for Commons {
    fn default() -> Self {
        Self { random_state: 0.into(), json: [UNSET; _].map(AtomicI64::new) }
    }
}

impl Commons {
    pub fn reset(&self) {
        self.random_state.store(0, Relaxed);
        self.json.iter().for_each(|setting| setting.store(UNSET, Relaxed));
    }
}

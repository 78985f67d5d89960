//! What a background thread does for memory: it gives free pages back.

use crate::base::memory;
use crate::server::Server;

const REVIEW_INTERVAL_US: u64 = 200_000;

#[derive(Default)]
pub struct Upkeep {
    review_at_us: u64,
}

impl Upkeep {
    /// Does what is due, and returns when to call again, on the monotonic clock.
    pub fn tick(&mut self, server: &Server, now_us: u64) -> u64 {
        if self.review_at_us <= now_us {
            memory::watch(server.settings().maxmemory_bytes);
            memory::release_idle();
            self.review_at_us = now_us + REVIEW_INTERVAL_US;
        }
        self.review_at_us
    }
}

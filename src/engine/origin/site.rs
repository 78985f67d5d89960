//! What all the parts of a loop need to know.

use std::sync::Arc;

use crate::config::Settings;
use crate::engine::execute::Executor;
use crate::engine::hub::Hub;
use crate::server::Server;
use crate::server::clock::Now;
use crate::server::stats::LoopStats;

pub struct Site {
    pub index: usize,
    pub hub: Arc<Hub>,
    /// As of the last [`Site::read_clock`].
    pub now: Now,
    /// Runs what needs no shard.
    pub executor: Executor,
}

impl Site {
    pub fn new(index: usize, hub: &Arc<Hub>, server: &Arc<Server>) -> Self {
        let (hub, executor) = (hub.clone(), Executor::new(index, hub, server));
        Self { index, hub, now: server.clock.now(), executor }
    }

    #[inline]
    pub fn server(&self) -> &Arc<Server> {
        &self.executor.server
    }

    #[inline]
    pub fn settings(&self) -> &Settings {
        self.executor.db.settings()
    }

    #[inline]
    pub fn stats(&self) -> &LoopStats {
        &self.executor.local.stats
    }

    /// This thread may have run a slow command since the last reading.
    pub fn read_clock(&mut self) {
        self.now = self.server().clock.now();
    }

    /// Catches up with the settings and the gates.
    pub fn refresh(&mut self) {
        self.executor.refresh(self.now.unix_ms);
    }
}

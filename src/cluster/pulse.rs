//! Whether the shards still run commands.
//!
//! The bus has a thread of its own, so a server that hangs would go on answering pings, and never be
//! replaced. That thread therefore stands still while a shard does, as a single thread would. This
//! also keeps it from reading messages for subscribers faster than they can be delivered.

use std::sync::Arc;

use super::protocol::Millis;
use crate::keyspace::ShardSet;
use crate::server::{Server, gate};

/// How often the shards are asked, and how long they have to answer.
const PERIOD: Millis = 500;

#[derive(Default)]
pub struct Pulse {
    /// Each task that has yet to run holds a copy.
    token: Arc<()>,
    asked: Millis,
}

impl Pulse {
    pub fn beats(&mut self, server: &Server, now: Millis) -> bool {
        if now < self.asked + PERIOD {
            return true;
        } else if Arc::strong_count(&self.token) > 1 {
            // In these states the server answers its clients, if only with an error.
            return server.gates() & (gate::BUSY | gate::LOADING) != 0;
        }
        self.asked = now;
        for shard in 0..server.shard_count {
            let token = self.token.clone();
            server.engine.submit(ShardSet::one(shard), Box::new(move |_| drop(token)));
        }
        true
    }
}

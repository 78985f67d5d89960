//! Clients' messages, on their way from the loops to the bus's thread.

use bytes::Bytes;
use parking_lot::Mutex;

use super::Waker;
use super::protocol::wire::Publication;
use crate::server::slots::Relay;
use crate::server::subscriptions::Scope;

pub struct Outbox {
    waiting: Mutex<Vec<Publication>>,
    waker: Waker,
}

impl Outbox {
    pub fn new(waker: Waker) -> Self {
        Self { waiting: Mutex::default(), waker }
    }

    pub fn wake(&self) {
        (self.waker)();
    }

    pub fn take(&self) -> Vec<Publication> {
        std::mem::take(&mut self.waiting.lock())
    }
}

impl Relay for Outbox {
    fn publish(&self, scope: Scope, channel: &[u8], message: &[u8]) {
        let [channel, message] = [channel, message].map(Bytes::copy_from_slice);
        let mut waiting = self.waiting.lock();
        waiting.push(Publication { is_sharded: scope == Scope::Shard, channel, message });
        if waiting.len() == 1 {
            drop(waiting);
            self.wake();
        }
    }
}

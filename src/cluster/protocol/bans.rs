//! Forgotten nodes, which gossip cannot bring back for a while.

use std::collections::BTreeMap;

use super::Millis;
use super::node::Id;

/// They must all fit into a heartbeat.
const MAX_BANS: usize = 4096;

/// Each with the time at which it ends.
#[derive(Debug, Default)]
pub struct Bans(BTreeMap<Id, Millis>);

impl Bans {
    pub fn contains(&self, id: Id) -> bool {
        self.0.contains_key(&id)
    }

    pub fn add(&mut self, id: Id, end: Millis) {
        if self.0.len() < MAX_BANS {
            let longest = self.0.entry(id).or_default();
            *longest = end.max(*longest);
        }
    }

    pub fn expire(&mut self, now: Millis) {
        self.0.retain(|_, end| *end > now);
    }

    /// Each with its whole seconds left. Rounding down lets a ban that is passed around run out.
    pub fn to_spread(&self, now: Millis) -> Vec<(Id, u64)> {
        let left = self.0.iter().map(|(id, end)| (*id, end.saturating_sub(now + 1) / 1000));
        left.filter(|(_, seconds)| *seconds > 0).collect()
    }
}

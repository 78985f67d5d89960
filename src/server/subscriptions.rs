//! Who listens to what.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::HashMap;

use super::Server;
use super::client::{Client, state};
use crate::formats::journal::{Hold, Journal};

/// The three separate spaces of names that a client can listen to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Channel,
    Pattern,
    Shard,
}

impl Scope {
    pub const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::Shard];

    /// The name that one of the plain channels' commands or replies has in this scope.
    pub fn word(self, plain: &str) -> String {
        [["", "p", "s"][self as usize], plain].concat()
    }
}

/// What one client listens to.
#[derive(Default)]
pub struct Subscriptions([BTreeSet<Box<[u8]>>; 3]);

impl Subscriptions {
    pub fn names(&self, scope: Scope) -> impl Iterator<Item = &[u8]> {
        self.0[scope as usize].iter().map(|name| &**name)
    }

    pub fn count(&self, scope: Scope) -> usize {
        self.0[scope as usize].len()
    }

    /// The count in a confirmation, where channels and patterns go together.
    pub fn reported_count(&self, scope: Scope) -> usize {
        match scope {
            Scope::Shard => self.count(Scope::Shard),
            _ => self.count(Scope::Channel) + self.count(Scope::Pattern),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(BTreeSet::is_empty)
    }
}

/// By the client's id.
pub type Listeners = BTreeMap<u64, Arc<Client>>;
type Topics = HashMap<Box<[u8]>, Listeners>;

#[derive(Default)]
pub struct Registry {
    topics: [Topics; 3],
    /// Kept while anyone listens, so that messages leave in the order they were published in.
    order: Option<Hold>,
}

impl Registry {
    pub fn topics(&self, scope: Scope) -> &Topics {
        &self.topics[scope as usize]
    }

    pub fn is_empty(&self) -> bool {
        self.order.is_none()
    }

    pub fn add(&mut self, client: &Arc<Client>, scope: Scope, name: &[u8], journal: &Journal) {
        if client.subscriptions.lock().0[scope as usize].insert(name.into()) {
            let listeners = self.topics[scope as usize].entry(name.into()).or_default();
            listeners.insert(client.id, client.clone());
            self.order.get_or_insert_with(|| journal.hold_order());
        }
    }

    pub fn remove(&mut self, client: &Client, scope: Scope, name: &[u8]) {
        client.subscriptions.lock().0[scope as usize].remove(name);
        let topics = &mut self.topics[scope as usize];
        let Some(listeners) = topics.get_mut(name) else { return };
        listeners.remove(&client.id);
        if listeners.is_empty() {
            topics.remove(name);
        }
        // Publishing walks the patterns, at a cost that follows their table's capacity.
        if topics.len() < topics.capacity() / 8 {
            topics.shrink_to_fit();
        }
        if self.topics.iter().all(Topics::is_empty) {
            self.order = None;
        }
    }
}

/// Ends all of a client's subscriptions, silently.
pub fn forget(server: &Server, client: &Client) {
    for scope in Scope::ALL {
        for name in names(client, scope) {
            server.subscriptions.write().remove(client, scope, &name);
        }
    }
    client.set(state::SUBSCRIBED, false);
}

pub fn names(client: &Client, scope: Scope) -> Vec<Vec<u8>> {
    client.subscriptions.lock().names(scope).map(Vec::from).collect()
}

//! The connections to other nodes, and what is to be done on them.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::Millis;
use super::node::{Address, Id};
use super::wire::{Kind, Publication};

/// Never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LinkId(pub usize);

/// What the machine asks of whoever runs it.
#[derive(Debug)]
pub enum Action {
    /// The answer is `Machine::connected` or `Machine::closed`.
    Connect(LinkId, Address),
    Send(LinkId, Bytes),
    Close(LinkId),
    /// For this node's subscribers.
    Deliver(Publication),
}

/// The two addresses of a connection that another node has made.
#[derive(Clone, Debug)]
pub struct Ends {
    pub local_ip: String,
    pub remote_ip: String,
}

#[derive(Debug)]
pub struct Link {
    /// On an inbound link, known once a member has spoken.
    pub peer: Option<Id>,
    /// Who its last header named, whether or not that was a member then. A light message names nobody.
    pub speaker: Option<Id>,
    /// `None` on a link that this node has made.
    pub inbound: Option<Ends>,
    pub created: Millis,
    pub is_open: bool,
}

/// Messages by [`Kind`].
#[derive(Clone, Debug, Default)]
pub struct Traffic {
    pub sent: [u64; Kind::ALL.len()],
    pub received: [u64; Kind::ALL.len()],
}

#[derive(Debug, Default)]
pub struct Links {
    links: BTreeMap<LinkId, Link>,
    made: usize,
    pub actions: Vec<Action>,
    pub traffic: Traffic,
}

impl Links {
    pub fn get(&self, id: LinkId) -> Option<&Link> {
        self.links.get(&id)
    }

    pub fn get_mut(&mut self, id: LinkId) -> Option<&mut Link> {
        self.links.get_mut(&id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.links.iter().map(|(id, link)| (*id, link))
    }

    pub fn is_open(&self, id: Option<LinkId>) -> bool {
        id.and_then(|id| self.get(id)).is_some_and(|link| link.is_open)
    }

    pub fn accept(&mut self, ends: Ends, now: Millis) -> LinkId {
        self.add(Link {
            peer: None,
            speaker: None,
            inbound: Some(ends),
            created: now,
            is_open: true,
        })
    }

    pub fn connect(&mut self, peer: Id, address: Address, now: Millis) -> LinkId {
        let id = self.add(Link {
            peer: Some(peer),
            speaker: None,
            inbound: None,
            created: now,
            is_open: false,
        });
        self.actions.push(Action::Connect(id, address));
        id
    }

    fn add(&mut self, link: Link) -> LinkId {
        self.made += 1;
        self.links.insert(LinkId(self.made), link);
        LinkId(self.made)
    }

    pub fn close(&mut self, id: LinkId) -> Option<Link> {
        self.links.remove(&id).inspect(|_| self.actions.push(Action::Close(id)))
    }

    /// A message for a link that is not open is dropped: the protocol repeats what matters.
    pub fn send(&mut self, id: Option<LinkId>, kind: Kind, bytes: &Bytes) {
        if let Some(id) = id.filter(|_| self.is_open(id)) {
            self.traffic.sent[kind as usize] += 1;
            self.actions.push(Action::Send(id, bytes.clone()));
        }
    }
}

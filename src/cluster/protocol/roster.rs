//! The nodes that this one knows, and the epochs: all that must outlast a restart.

use std::collections::BTreeMap;

use super::node::{Contact, Id, Node, Role};
use super::{Millis, SlotSet};
use crate::keyspace::Slot;

/// This node's own part of what is saved.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ledger {
    /// The highest epoch heard of.
    pub current_epoch: u64,
    pub last_vote_epoch: u64,
    /// The slots that are moving, each with the node at the other end.
    pub migrating: BTreeMap<Slot, Id>,
    pub importing: BTreeMap<Slot, Id>,
}

/// The part of a roster that other nodes rely on this one never to forget.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Promise {
    me: (Id, Role),
    current_epoch: u64,
    last_vote_epoch: u64,
    epochs: Vec<(Id, u64)>,
}

/// Whatever is saved changes only through methods that count the change.
#[derive(Debug)]
pub struct Roster {
    me: Id,
    nodes: BTreeMap<Id, (Node, Contact)>,
    ledger: Ledger,
    revision: u64,
}

impl Roster {
    pub fn new(me: Node) -> Self {
        let (id, ledger) = (me.id, Ledger::default());
        Self { me: id, nodes: [(id, (me, Contact::default()))].into(), ledger, revision: 1 }
    }

    /// Starts over with one node, which is this one.
    pub fn reset(&mut self, me: Node, ledger: Ledger) {
        *self = Self { ledger, revision: self.revision + 1, ..Self::new(me) };
    }

    /// It rises with every change to a [`Node`] or the [`Ledger`].
    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn promise(&self) -> Promise {
        let Ledger { current_epoch, last_vote_epoch, .. } = self.ledger;
        let epochs = self.all().filter(|node| node.is_voter() || node.id == self.me);
        let epochs = epochs.map(|node| (node.id, node.epoch)).collect();
        Promise { me: (self.me, self.me().role), current_epoch, last_vote_epoch, epochs }
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub fn edit_ledger(&mut self, edit: impl FnOnce(&mut Ledger)) {
        let before = self.ledger.clone();
        edit(&mut self.ledger);
        self.revision += u64::from(self.ledger != before);
    }

    pub fn observe_epoch(&mut self, epoch: u64) {
        if epoch > self.ledger.current_epoch {
            self.edit_ledger(|ledger| ledger.current_epoch = epoch);
        }
    }

    /// Begins an epoch that is later than any that this node has heard of.
    pub fn next_epoch(&mut self) -> u64 {
        self.observe_epoch(self.ledger.current_epoch.saturating_add(1));
        self.ledger.current_epoch
    }

    pub fn my_id(&self) -> Id {
        self.me
    }

    pub fn me(&self) -> &Node {
        &self[self.me]
    }

    pub fn my_primary(&self) -> Option<&Node> {
        self.get(self.me().primary()?)
    }

    /// The node whose slots and epoch this one speaks for: its primary, or else itself.
    pub fn leader_of<'a>(&'a self, node: &'a Node) -> &'a Node {
        node.primary().and_then(|id| self.get(id)).unwrap_or(node)
    }

    /// Strangers are left out, as their ids mean nothing.
    pub fn get(&self, id: Id) -> Option<&Node> {
        self.nodes.get(&id).map(|(node, _)| node).filter(|node| !node.is_stranger)
    }

    /// By id, with this node and strangers.
    pub fn all(&self) -> impl Iterator<Item = &Node> + Clone {
        self.nodes.values().map(|(node, _)| node)
    }

    /// Without this node and strangers.
    pub fn peers(&self) -> impl Iterator<Item = &Node> + Clone {
        self.all().filter(|node| node.id != self.me && !node.is_stranger)
    }

    pub fn peer_ids(&self) -> Vec<Id> {
        self.peers().map(|peer| peer.id).collect()
    }

    pub fn replicas_of(&self, primary: Id) -> impl Iterator<Item = &Node> {
        self.all().filter(move |node| node.primary() == Some(primary))
    }

    pub fn voters(&self) -> impl Iterator<Item = &Node> {
        self.all().filter(|node| node.is_voter())
    }

    pub fn quorum(&self) -> usize {
        self.voters().count() / 2 + 1
    }

    pub fn owner(&self, slot: Slot) -> Option<&Node> {
        self.all().find(|node| node.slots.contains(slot))
    }

    /// A node that claims some of these slots in a later epoch.
    pub fn overruling(&self, epoch: u64, slots: &SlotSet) -> Option<&Node> {
        let mut rivals = self.all().filter(|node| node.epoch > epoch && node.slots.overlaps(slots));
        rivals.find(|node| node.claims().overlaps(slots))
    }

    pub fn assigned(&self) -> SlotSet {
        self.voters().fold(SlotSet::default(), |slots, node| &slots | &node.slots)
    }

    pub fn contact(&self, id: Id) -> &Contact {
        &self.nodes[&id].1
    }

    pub fn find_contact(&self, id: Id) -> Option<&Contact> {
        self.nodes.get(&id).map(|(_, contact)| contact)
    }

    pub fn contact_mut(&mut self, id: Id) -> &mut Contact {
        &mut self.nodes.get_mut(&id).expect("the node is known").1
    }

    pub fn edit(&mut self, id: Id, edit: impl FnOnce(&mut Node)) {
        let (node, _) = self.nodes.get_mut(&id).expect("the node is known");
        let before = node.clone();
        edit(node);
        self.revision += u64::from(*node != before);
    }

    pub fn add(&mut self, node: Node, now: Millis) {
        self.nodes.insert(node.id, (node, Contact { added: now, ..Contact::default() }));
        self.revision += 1;
    }

    /// Removes another node, and every mention of it.
    pub fn remove(&mut self, id: Id) -> (Node, Contact) {
        for (node, contact) in self.nodes.values_mut() {
            contact.reports.remove(&id);
            if node.primary() == Some(id) {
                node.role = Role::Replica(None);
            }
        }
        self.ledger.migrating.retain(|_, other| *other != id);
        self.ledger.importing.retain(|_, other| *other != id);
        self.revision += 1;
        self.nodes.remove(&id).expect("the node is known")
    }

    /// Gives some slots to a primary, or to none, whoever had them.
    pub fn assign(&mut self, slots: &SlotSet, owner: Option<Id>) {
        let any_replica = self.all().any(|node| node.primary().is_some());
        for (node, contact) in self.nodes.values_mut() {
            let is_owner = Some(node.id) == owner;
            if is_owner || node.slots.overlaps(slots) {
                contact.wants_replica |= any_replica && !node.is_voter();
                node.slots = if is_owner { &node.slots | slots } else { &node.slots - slots };
                node.released = &node.released - slots;
                self.revision += 1;
            }
        }
    }

    /// A replica has no slots, and joins its primary's shard.
    pub fn set_role(&mut self, id: Id, role: Role) {
        if self[id].role == role {
            return;
        }
        self.contact_mut(id).wants_replica = role == Role::Primary;
        self.edit(id, |node| {
            (node.role, node.slots, node.released) = (role, SlotSet::default(), SlotSet::default());
        });
        if let Some(primary) = self[id].primary() {
            self.contact_mut(primary).wants_replica = true;
            self.set_shard(primary, self[primary].shard);
        }
    }

    pub fn set_shard(&mut self, primary: Id, shard: Id) {
        let members = self.replicas_of(primary).chain([&self[primary]]);
        let ids: Vec<_> = members.filter(|node| node.shard != shard).map(|node| node.id).collect();
        ids.into_iter().for_each(|id| self.edit(id, |node| node.shard = shard));
    }
}

impl std::ops::Index<Id> for Roster {
    type Output = Node;

    fn index(&self, id: Id) -> &Node {
        &self.nodes[&id].0
    }
}

//! What every part of the protocol works with: the roster, the links, and this node's situation.

use super::bans::Bans;
use super::links::{LinkId, Links};
use super::node::{Address, Health, Id, Labels, Node, Role};
use super::roster::Roster;
use super::wire::{self, Body, Header, flag, mark};
use super::{Millis, SlotSet};

/// The settings, as far as the protocol goes by them.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Its `ip` is empty unless one is announced.
    pub address: Address,
    pub labels: Labels,
    pub is_tls: bool,
    pub node_timeout: Millis,
    pub ping_interval: Millis,
    pub ban_time: Millis,
    pub manual_failover_timeout: Millis,
    /// How long before its primary failed a replica may have lost touch with it, and still stand.
    pub max_data_age: Option<Millis>,
    pub never_fails_over: bool,
    pub needs_full_coverage: bool,
    pub allows_replica_migration: bool,
    /// How many replicas must stay with a primary for another to leave it.
    pub migration_barrier: usize,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Time {
    /// Every timeout goes by this, so no two nodes' clocks need agree.
    pub monotonic: Millis,
    pub unix: Millis,
}

/// How this node's data stands.
#[derive(Clone, Copy, Debug, Default)]
pub struct Data {
    /// Its place in the replication stream.
    pub offset: u64,
    /// The primary that it is a copy of, and how long that has been silent.
    pub source: Option<(Id, Millis)>,
}

pub struct Local {
    pub roster: Roster,
    pub links: Links,
    pub bans: Bans,
    pub options: Options,
    pub time: Time,
    pub data: Data,
    pub rng: fastrand::Rng,
    /// `cluster_state` is `ok`.
    pub is_up: bool,
    /// The offset at which writes have stopped for a manual failover.
    pub paused_at: Option<u64>,
    /// Slots that other nodes have taken from this one, whose keys have yet to be deleted.
    pub lost: SlotSet,
}

impl Local {
    pub fn now(&self) -> Millis {
        self.time.monotonic
    }

    pub fn since(&self, then: Millis) -> Millis {
        self.now().saturating_sub(then)
    }

    pub fn is_within(&self, then: Option<Millis>, period: Millis) -> bool {
        then.is_some_and(|then| self.since(then) <= period)
    }

    /// In Unix milliseconds, with 0 for never.
    pub fn date(&self, then: Option<Millis>) -> Millis {
        then.map_or(0, |then| self.time.unix.saturating_sub(self.since(then)))
    }

    pub fn is_connected(&self, id: Id) -> bool {
        self.links.is_open(self.roster.contact(id).outbound)
    }

    pub fn flags(&self, node: &Node) -> u16 {
        let flags = [
            (flag::PRIMARY, node.is_primary()),
            (flag::REPLICA, !node.is_primary()),
            (flag::SUSPECT, node.health == Health::Suspect),
            (flag::FAILED, node.health == Health::Failed),
            (flag::NO_ADDRESS, node.address.ip.is_empty() && node.id != self.roster.my_id()),
            (flag::WANTS_REPLICA, self.roster.contact(node.id).wants_replica),
            (flag::NEVER_FAILS_OVER, node.never_fails_over),
        ];
        flags.iter().filter(|(_, is_set)| *is_set).map(|(flag, _)| flag).sum()
    }

    pub fn header(&self) -> Header {
        const OWN_FLAGS: u16 = flag::MYSELF | flag::READS_EXTENSIONS | flag::READS_LIGHT_MESSAGES;
        let me = self.roster.me();
        let leader = self.roster.leader_of(me);
        Header {
            sender: me.id,
            primary: me.primary(),
            address: self.options.address.clone(),
            current_epoch: self.roster.ledger().current_epoch,
            epoch: leader.epoch,
            slots: leader.claims(),
            offset: self.paused_at.unwrap_or(self.data.offset),
            flags: self.flags(me) | OWN_FLAGS,
            marks: mark::EXTENSIONS | self.paused_at.map_or(0, |_| mark::PAUSED),
            is_down: !self.is_up,
        }
    }

    pub fn send_on(&mut self, link: Option<LinkId>, body: &Body) {
        let bytes = wire::encode(Some(&self.header()), body, self.options.is_tls);
        self.links.send(link, body.kind(), &bytes);
    }

    pub fn send(&mut self, to: Id, body: &Body) {
        self.send_on(self.roster.contact(to).outbound, body);
    }

    pub fn broadcast(&mut self, header: &Header, body: &Body) {
        let bytes = wire::encode(Some(header), body, self.options.is_tls);
        for peer in self.roster.peers() {
            self.links.send(self.roster.contact(peer.id).outbound, body.kind(), &bytes);
        }
    }

    pub fn close(&mut self, link: LinkId) {
        if let Some(peer) = self.links.close(link).and_then(|link| link.peer) {
            let contact = self.roster.contact_mut(peer);
            contact.outbound.take_if(|own| *own == link);
            contact.inbound.take_if(|own| *own == link);
        }
    }

    /// The next tick connects to the new address.
    pub fn relocate(&mut self, id: Id, address: Address) {
        let old = &self.roster[id].address;
        if *old == address {
            return;
        }
        let is_moved = (&old.ip, old.bus_port) != (&address.ip, address.bus_port);
        self.roster.edit(id, |node| node.address = address);
        if let Some(link) = self.roster.contact(id).outbound.filter(|_| is_moved) {
            self.close(link);
        }
    }

    pub fn remove(&mut self, id: Id) {
        let contact = self.roster.contact(id);
        [contact.outbound, contact.inbound].into_iter().flatten().for_each(|link| self.close(link));
        self.roster.remove(id);
    }

    /// Makes this node a replica.
    pub fn follow(&mut self, primary: Id) {
        self.roster.set_role(self.roster.my_id(), Role::Replica(Some(primary)));
        self.roster.edit_ledger(|ledger| {
            ledger.migrating.clear();
            ledger.importing.clear();
        });
    }

    /// Makes this replica a primary, with the slots of the one that it followed.
    pub fn succeed(&mut self, epoch: u64) {
        let me = self.roster.my_id();
        let slots = self.roster.leader_of(self.roster.me()).claims();
        self.roster.set_role(me, Role::Primary);
        self.roster.assign(&slots, Some(me));
        self.roster.edit(me, |me| me.epoch = me.epoch.max(epoch));
    }

    /// Takes the highest epoch without a vote, and says whether this node did not have it yet.
    pub fn seize_epoch(&mut self) -> bool {
        let (me, current) = (self.roster.me(), self.roster.ledger().current_epoch);
        let is_rivalled = self.roster.peers().any(|peer| peer.epoch > me.epoch);
        let is_behind = me.epoch == 0 || me.epoch < current || is_rivalled;
        if is_behind {
            self.renew_epoch();
        }
        is_behind
    }

    pub fn renew_epoch(&mut self) {
        let epoch = self.roster.next_epoch();
        self.roster.edit(self.roster.my_id(), |me| me.epoch = epoch);
    }
}

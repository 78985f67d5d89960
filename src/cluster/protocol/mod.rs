//! Redis Cluster's protocol, as a state machine that touches no socket, file or clock.
//!
//! Whoever runs a [`Machine`] gives it the time, events and an operator's orders, and then:
//!
//! 1. saves [`Machine::nodes_file`], if the roster's revision has risen, and syncs it if the
//!    [`Promise`] has changed, and only then
//! 2. carries out its [`Action`]s.
//!
//! That order is what keeps a node from voting twice in an epoch, or claiming slots in one that it
//! would forget in a crash.

mod bans;
mod election;
mod failure;
mod handover;
mod heartbeat;
mod inbox;
mod links;
mod listing;
mod local;
mod membership;
mod node;
pub mod nodes_file;
mod orders;
mod ownership;
mod roster;
#[cfg(test)]
mod simulation;
mod slot_set;
mod spares;
#[cfg(test)]
mod tests;
pub mod wire;

use self::election::Election;
use self::failure::Availability;
use self::handover::Handover;
use self::heartbeat::Heartbeat;
pub use self::links::{Action, Ends, LinkId, Traffic};
pub use self::listing::{LinkListing, Listing};
use self::local::Local;
pub use self::local::{Data, Options, Time};
use self::node::Dialect;
pub use self::node::{Address, Health, Id, Labels, Node, Role, is_label, is_nickname};
pub use self::orders::{Failover, Refusal, SlotOrder};
pub use self::roster::{Promise, Roster};
pub use self::slot_set::SlotSet;
use self::spares::Orphans;
use self::wire::{Body, Publication};

pub type Millis = u64;

/// How often [`Machine::tick`] is to be called.
pub const TICK: Millis = 100;

pub struct Machine {
    local: Local,
    heartbeat: Heartbeat,
    availability: Availability,
    election: Election,
    handover: Handover,
    orphans: Orphans,
    /// As of the last event.
    role: Role,
}

impl Machine {
    /// Without a saved roster, it is a new node.
    pub fn new(
        saved: Option<Roster>,
        options: Options,
        time: Time,
        mut rng: fastrand::Rng,
    ) -> Self {
        let mut roster = saved.unwrap_or_else(|| {
            let me = Node::new(Id::random(&mut rng), Address::default());
            Roster::new(Node { shard: Id::random(&mut rng), ..me })
        });
        roster.peer_ids().into_iter().for_each(|id| roster.contact_mut(id).failed = time.monotonic);
        let local = Local {
            roster,
            links: Default::default(),
            bans: Default::default(),
            options: Options::default(),
            time,
            data: Data::default(),
            rng,
            is_up: false,
            paused_at: None,
            lost: SlotSet::default(),
        };
        let mut machine = Self {
            heartbeat: Heartbeat::default(),
            availability: Availability::new(&local),
            election: Election::None,
            handover: Handover::default(),
            orphans: Orphans::default(),
            role: local.roster.me().role,
            local,
        };
        machine.configure(options);
        machine
    }

    pub fn configure(&mut self, options: Options) {
        let local = &mut self.local;
        let was_announced = !local.options.address.ip.is_empty();
        local.roster.edit(local.roster.my_id(), |me| {
            let learnt = std::mem::replace(&mut me.address, options.address.clone()).ip;
            if me.address.ip.is_empty() && !was_announced {
                me.address.ip = learnt;
            }
            (me.labels, me.never_fails_over) = (options.labels.clone(), options.never_fails_over);
        });
        local.options = options;
        self.availability.update(local);
    }

    /// Call this before any event or order.
    pub fn observe(&mut self, time: Time, data: Data) {
        (self.local.time, self.local.data) = (time, data);
    }

    pub fn tick(&mut self) {
        let local = &mut self.local;
        membership::expire(local);
        self.heartbeat.tick(local);
        failure::tick(local);
        self.handover.remind(local);
        self.orphans.tick(local);
        self.conclude();
    }

    /// Another node has connected.
    pub fn accepted(&mut self, ends: Ends) -> LinkId {
        self.local.links.accept(ends, self.local.now())
    }

    pub fn connected(&mut self, link: LinkId) {
        if let Some(link) = self.local.links.get_mut(link) {
            link.is_open = true;
            link.peer.inspect(|&peer| heartbeat::ping(&mut self.local, peer));
        }
    }

    pub fn closed(&mut self, link: LinkId) {
        self.local.close(link);
    }

    /// Sends a client's message to every node, or a sharded one to those of this node's shard.
    pub fn publish(&mut self, publication: Publication) {
        let Local { roster, links, options, .. } = &self.local;
        let (leader, is_sharded) = (roster.leader_of(roster.me()).id, publication.is_sharded);
        let receivers: Vec<_> = (roster.peers())
            .filter(|node| !is_sharded || node.primary().unwrap_or(node.id) == leader)
            .map(|node| roster.contact(node.id))
            .filter(|contact| links.is_open(contact.outbound))
            .map(|contact| {
                (contact.outbound, contact.dialect == Dialect::Valkey && contact.knows_link)
            })
            .collect();
        let (body, is_tls, mut forms) = (Body::Publish(publication), options.is_tls, [None, None]);
        for (link, is_light) in receivers {
            let bytes = forms[usize::from(is_light)].get_or_insert_with(|| {
                wire::encode((!is_light).then(|| self.local.header()).as_ref(), &body, is_tls)
            });
            self.local.links.send(link, body.kind(), bytes);
        }
    }

    /// Draws the consequences of an event or an order.
    fn conclude(&mut self) {
        ownership::shorten_chain(&mut self.local);
        self.note_role();
        let is_manual = self.handover.advance(&mut self.local);
        if self.election.advance(&mut self.local, is_manual) {
            self.note_role();
        }
        self.availability.update(&mut self.local);
    }

    /// Redis 8 goes on replicating a primary that has been replaced, if it hears that from that node
    /// before it does from the successor. So the old primary is told last, and itself tells late.
    fn note_role(&mut self) {
        let role = self.local.roster.me().role;
        let old = std::mem::replace(&mut self.role, role);
        if old == role {
            return;
        }
        self.election = Election::None;
        self.handover.cancel(&mut self.local);
        self.heartbeat.announce_soon(&self.local);
        if role == Role::Primary {
            let mut peers = self.local.roster.peer_ids();
            peers.sort_by_key(|&id| old == Role::Replica(Some(id)));
            heartbeat::announce(&mut self.local, peers);
        }
    }

    fn announce(&mut self) {
        let peers = self.local.roster.peer_ids();
        heartbeat::announce(&mut self.local, peers);
    }

    pub fn take_actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.local.links.actions)
    }

    /// The slots that have been taken from this primary. Their keys are stale.
    pub fn lost_slots(&self) -> SlotSet {
        let me = self.local.roster.me();
        if me.is_primary() { &self.local.lost - &me.slots } else { SlotSet::default() }
    }

    /// For whoever deletes those keys.
    pub fn take_lost_slots(&mut self) -> SlotSet {
        let lost = self.lost_slots();
        self.local.lost = SlotSet::default();
        lost
    }

    /// While a manual failover needs writes paused, the number of that pause.
    pub fn wanted_pause(&self) -> Option<u64> {
        self.handover.pause()
    }

    /// That pause is in force, and the replication stream ends at `offset`.
    pub fn paused(&mut self, pause: u64, offset: u64) {
        self.handover.paused(&mut self.local, pause, offset);
    }

    pub fn roster(&self) -> &Roster {
        &self.local.roster
    }

    /// Whether `cluster_state` is `ok`.
    pub fn is_up(&self) -> bool {
        self.local.is_up
    }

    pub fn traffic(&mut self) -> &mut Traffic {
        &mut self.local.links.traffic
    }

    pub fn failure_reports(&self, id: Id) -> usize {
        self.roster().get(id).map_or(0, |_| failure::count_reports(&self.local, id))
    }

    /// The links whose other end is known.
    pub fn links(&self) -> Vec<LinkListing> {
        let links = self.local.links.iter();
        links.filter_map(|(id, link)| LinkListing::new(&self.local, id, link)).collect()
    }

    /// Every node, by id.
    pub fn listings(&self) -> Vec<Listing> {
        self.local.roster.all().map(|node| Listing::new(&self.local, node)).collect()
    }

    /// Brings up to date what a listing says of pings, the link and the offset.
    pub fn refresh(&self, listing: &mut Listing) {
        listing.refresh(&self.local);
    }

    pub fn nodes_file(&self) -> String {
        nodes_file::write(self.listings(), self.roster().ledger(), self.local.options.is_tls)
    }
}

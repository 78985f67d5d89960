//! Nodes and links, as `CLUSTER` and `nodes.conf` show them.

use std::fmt::Write;

use super::Millis;
use super::links::{Link, LinkId};
use super::local::Local;
use super::node::{Health, Id, Node, Role};
use crate::keyspace::Slot;

#[derive(Clone, Debug)]
pub struct Listing {
    /// A replica has its primary's epoch here.
    pub node: Node,
    pub is_myself: bool,
    pub is_connected: bool,
    /// In Unix milliseconds, or 0.
    pub pinged: Millis,
    pub answered: Millis,
    /// Its place in the replication stream.
    pub offset: u64,
    /// This node's own moving slots, each with an arrow and the node at the other end.
    pub moves: Vec<(Slot, &'static str, Id)>,
}

impl Listing {
    pub(super) const MIGRATING: &str = "->-";
    pub(super) const IMPORTING: &str = "-<-";

    pub(super) fn new(local: &Local, node: &Node) -> Self {
        let (roster, is_myself) = (&local.roster, node.id == local.roster.my_id());
        let (ledger, mut moves) = (roster.ledger(), Vec::new());
        if is_myself {
            moves.extend(ledger.migrating.iter().map(|(slot, id)| (*slot, Self::MIGRATING, *id)));
            moves.extend(ledger.importing.iter().map(|(slot, id)| (*slot, Self::IMPORTING, *id)));
            moves.sort();
        }
        let mut listing = Self::of(Node { epoch: roster.leader_of(node).epoch, ..node.clone() });
        (listing.is_myself, listing.moves) = (is_myself, moves);
        listing.refresh(local);
        listing
    }

    /// Of another node, which has never been reached.
    pub fn of(node: Node) -> Self {
        let moves = Vec::new();
        Self {
            node,
            is_myself: false,
            is_connected: false,
            pinged: 0,
            answered: 0,
            offset: 0,
            moves,
        }
    }

    pub(super) fn refresh(&mut self, local: &Local) {
        let Some(contact) = local.roster.find_contact(self.node.id) else { return };
        self.is_connected = local.links.is_open(contact.outbound);
        (self.pinged, self.answered) = (local.date(contact.pinged), local.date(contact.answered));
        self.offset = if self.is_myself { local.data.offset } else { contact.offset };
    }

    /// A line of `CLUSTER NODES`, with the port that the client is to use.
    pub fn line(&self, port: u16) -> String {
        let (address, hostname) = (self.node.client_address(), &self.node.labels.hostname);
        let comma = if hostname.is_empty() { "" } else { "," };
        self.line_at(&format!("{}:{port}@{}{comma}{hostname}", address.ip, address.bus_port))
    }

    pub(super) fn line_at(&self, address: &str) -> String {
        let Self { node, pinged, answered, .. } = self;
        let flags = [
            ("myself", self.is_myself),
            ("master", node.is_primary() && !node.is_stranger),
            ("slave", !node.is_primary()),
            ("fail?", node.health == Health::Suspect),
            ("fail", node.health == Health::Failed),
            ("handshake", node.is_stranger),
            ("noaddr", node.address.ip.is_empty() && !self.is_myself),
            ("nofailover", node.never_fails_over),
        ];
        let flags: Vec<_> = flags.iter().filter(|flag| flag.1).map(|flag| flag.0).collect();
        let primary = match &node.role {
            Role::Replica(Some(primary)) => primary.as_str(),
            _ => "-",
        };
        let link = if self.is_connected || self.is_myself { "connected" } else { "disconnected" };
        let (id, flags, epoch) = (node.id, flags.join(","), node.epoch);
        let mut line =
            format!("{id} {address} {flags} {primary} {pinged} {answered} {epoch} {link}");
        for range in node.slots.ranges() {
            let _ = match range.into_inner() {
                (first, last) if first == last => write!(line, " {first}"),
                (first, last) => write!(line, " {first}-{last}"),
            };
        }
        line.extend(self.moves.iter().map(|(slot, arrow, id)| format!(" [{slot}{arrow}{id}]")));
        line
    }
}

pub struct LinkListing {
    pub id: LinkId,
    pub peer: Id,
    pub is_inbound: bool,
    /// In Unix milliseconds.
    pub created: Millis,
}

impl LinkListing {
    pub(super) fn new(local: &Local, id: LinkId, link: &Link) -> Option<Self> {
        let (is_inbound, created) = (link.inbound.is_some(), local.date(Some(link.created)));
        Some(Self { id, peer: link.peer?, is_inbound, created })
    }
}

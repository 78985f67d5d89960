//! Keeping a link to every node, and sending pings and gossip over them.

use super::Millis;
use super::local::Local;
use super::node::{Dialect, Health, Id, Node};
use super::wire::{Body, Gossip, Rumour};

const MIN_RUMOURS: usize = 3;
const MAX_RUMOURS: usize = 4096;
/// Besides the pings that are due, one goes out this often, so that news spreads sooner.
const SPARE_PING_PERIOD: Millis = 1000;
const ANNOUNCEMENT_DELAY: Millis = 200;

#[derive(Default)]
pub struct Heartbeat {
    last_spare_ping: Millis,
    announcement: Option<Millis>,
}

impl Heartbeat {
    pub fn announce_soon(&mut self, local: &Local) {
        self.announcement = Some(local.now() + ANNOUNCEMENT_DELAY);
    }

    pub fn tick(&mut self, local: &mut Local) {
        if self.announcement.take_if(|due| *due <= local.now()).is_some() {
            announce(local, local.roster.peer_ids());
        }
        let me = local.roster.my_id();
        let others = local.roster.all().map(|node| node.id).filter(|&id| id != me);
        others.collect::<Vec<_>>().into_iter().for_each(|id| tend(local, id));
        if local.since(self.last_spare_ping) >= SPARE_PING_PERIOD {
            self.last_spare_ping = local.now();
            let contact = |id| local.roster.contact(id);
            let connected =
                local.roster.peers().map(|it| it.id).filter(|&id| local.is_connected(id));
            let idle = connected.filter(|&id| contact(id).pinged.is_none());
            if let Some(stalest) = idle.min_by_key(|&id| contact(id).answered) {
                ping(local, stalest);
            }
        }
    }
}

fn tend(local: &mut Local, id: Id) {
    let (now, timeout) = (local.now(), local.options.node_timeout);
    let (contact, address) = (local.roster.contact(id), &local.roster[id].address);
    let Some(link) = contact.outbound else {
        let link = (!address.ip.is_empty()).then(|| local.links.connect(id, address.clone(), now));
        let contact = local.roster.contact_mut(id);
        // A node that cannot even be connected to counts as not answering.
        (contact.outbound, contact.pinged) = (link, contact.pinged.or(Some(now)));
        return;
    };
    let is_new = local.is_within(local.links.get(link).map(|link| link.created), timeout);
    if contact.pinged.is_none() {
        if !local.is_within(contact.answered, local.options.ping_interval) {
            ping(local, id);
        }
    } else if !is_new && !local.is_within(contact.pinged, timeout / 2) {
        // Only the connection may be at fault, unless the answer is stuck behind other messages.
        let is_busy = local.is_within(contact.heard, timeout / 2)
            && local.is_within(contact.pinged, timeout.saturating_mul(4));
        if !is_busy {
            local.close(link);
        }
    }
}

pub fn ping(local: &mut Local, id: Id) {
    let (gossip, now) = (gossip(local, Some(id)), local.now());
    let contact = local.roster.contact_mut(id);
    contact.pinged.get_or_insert(now);
    contact.knows_link = contact.inbound.is_some();
    let body = if contact.needs_introduction { Body::Meet(gossip) } else { Body::Ping(gossip) };
    local.send(id, &body);
}

/// Tells some nodes at once how things stand here.
pub fn announce(local: &mut Local, receivers: Vec<Id>) {
    for id in receivers {
        let body = Body::Pong(gossip(local, Some(id)));
        local.send(id, &body);
    }
}

/// Every suspect, so that a majority can soon agree on it, and a tenth of the other nodes.
pub fn gossip(local: &mut Local, receiver: Option<Id>) -> Gossip {
    let mut rng = local.rng.fork();
    let third_parties = local.roster.peers().filter(|node| Some(node.id) != receiver);
    let (mut chosen, mut others): (Vec<_>, Vec<_>) =
        third_parties.partition(|node| node.health == Health::Suspect);
    let count = MIN_RUMOURS.max(others.len() / 10);
    others.retain(|node| node.is_voter() || local.is_connected(node.id));
    chosen.extend(rng.choose_multiple(others, count));
    let rumours = chosen.into_iter().take(MAX_RUMOURS).map(|node| rumour(local, node)).collect();
    let dialect = receiver.map(|id| local.roster.contact(id).dialect).unwrap_or_default();
    let (me, mut gossip) = (local.roster.me(), Gossip { rumours, ..Gossip::default() });
    gossip.labels.hostname.clone_from(&me.labels.hostname);
    if dialect >= Dialect::Redis72 {
        gossip.labels.nickname.clone_from(&me.labels.nickname);
        (gossip.shard, gossip.forgotten) = (Some(me.shard), local.bans.to_spread(local.now()));
    }
    if dialect == Dialect::Valkey {
        gossip.labels.clone_from(&me.labels);
    }
    gossip
}

fn rumour(local: &Local, node: &Node) -> Rumour {
    let (contact, seconds) = (local.roster.contact(node.id), |at| (local.date(at) / 1000) as u32);
    Rumour {
        id: node.id,
        address: node.address.clone(),
        flags: local.flags(node),
        pinged: seconds(contact.pinged),
        answered: seconds(contact.answered),
    }
}

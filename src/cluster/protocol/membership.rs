//! Who belongs to the cluster: meeting nodes, hearing of them, and forgetting them.

use super::Millis;
use super::links::{Ends, LinkId};
use super::local::Local;
use super::node::{Address, Health, Id, Node, Role};
use super::wire::{Header, Rumour, flag};

const MIN_HANDSHAKE_TIMEOUT: Millis = 1000;
/// Bounds what a flood of `MEET`s or of gossip can make this node keep. Each slot can have a primary.
const MAX_NODES: usize = 16384;

/// Starts a handshake with whoever is at an address. With `introduces`, this node also asks to be
/// let in there.
pub fn meet(local: &mut Local, address: Address, introduces: bool) {
    let is_begun = local.roster.all().any(|node| node.is_stranger && node.address == address);
    if !is_begun && local.roster.all().count() < MAX_NODES {
        let id = Id::random(&mut local.rng);
        local.roster.add(Node { is_stranger: true, ..Node::new(id, address) }, local.now());
        local.roster.contact_mut(id).needs_introduction = introduces;
    }
}

/// Where the sender of a message on an inbound link can be reached.
pub fn return_address(header: &Header, ends: &Ends) -> Address {
    let ip = if header.address.ip.is_empty() { &ends.remote_ip } else { &header.address.ip };
    Address { ip: ip.clone(), ..header.address.clone() }
}

/// Checks who has answered on a link that this node made, and says whether the link goes on.
pub fn identify(local: &mut Local, link: LinkId, expected: Id, header: &Header) -> bool {
    let (found, address) = (header.sender, local.roster[expected].address.clone());
    if !local.roster[expected].is_stranger {
        if found != expected {
            log::warn!("Node {} has been replaced there by {found}", local.roster[expected]);
            local.relocate(expected, Address::default());
        }
        return found == expected;
    }
    let ip = if header.address.ip.is_empty() { address.ip } else { header.address.ip.clone() };
    let address = Address { ip, ..header.address.clone() };
    if local.roster.all().any(|node| node.id == found) {
        local.remove(expected);
        if found != local.roster.my_id() && local.roster.get(found).is_some() {
            local.relocate(found, address);
        }
        return false;
    }
    let (_, contact) = local.roster.remove(expected);
    local.roster.add(Node::new(found, address), local.now());
    *local.roster.contact_mut(found) = contact;
    local.links.get_mut(link).into_iter().for_each(|link| link.peer = Some(found));
    log::info!("Met node {}", local.roster[found]);
    true
}

/// Notes whose an inbound link is. A node has one, so an earlier one is dead.
pub fn bind(local: &mut Local, link: LinkId, sender: Id) {
    local.links.get_mut(link).into_iter().for_each(|link| link.peer = Some(sender));
    let contact = local.roster.contact_mut(sender);
    contact.needs_introduction = false;
    if let Some(earlier) = contact.inbound.replace(link) {
        local.close(earlier);
    }
}

/// Gives up on bans, on handshakes, and on links whose maker has never become known.
pub fn expire(local: &mut Local) {
    local.bans.expire(local.now());
    let timeout = local.options.node_timeout.max(MIN_HANDSHAKE_TIMEOUT);
    let strangers = local.roster.all().filter(|node| node.is_stranger).map(|node| node.id);
    let late = strangers.filter(|&id| local.since(local.roster.contact(id).added) > timeout);
    late.collect::<Vec<_>>().into_iter().for_each(|id| local.remove(id));
    let nameless = local.links.iter().filter(|(_, link)| link.peer.is_none());
    let late = nameless.filter(|(_, link)| local.since(link.created) / 4 > timeout);
    late.map(|(id, _)| id).collect::<Vec<_>>().into_iter().for_each(|id| local.close(id));
}

/// Learns of a node, or where one has gone that this node cannot reach and the sender can.
pub fn hear_of(local: &mut Local, rumour: &Rumour) {
    let Rumour { id, address, flags, .. } = rumour;
    if flags & (flag::NO_ADDRESS | flag::STRANGER) != 0 || address.ip.is_empty() {
        return;
    }
    if let Some(node) = local.roster.get(*id) {
        let is_lost = node.health != Health::Good || node.address.ip.is_empty();
        if is_lost && flags & (flag::SUSPECT | flag::FAILED) == 0 {
            local.relocate(*id, address.clone());
        }
    } else if !local.bans.contains(*id)
        && local.roster.all().count() < MAX_NODES
        && local.roster.all().all(|node| node.id != *id)
    {
        let role = if flags & flag::REPLICA == 0 { Role::Primary } else { Role::Replica(None) };
        local.roster.add(Node { role, ..Node::new(*id, address.clone()) }, local.now());
        log::info!("Heard of node {}", local.roster[*id]);
    }
}

/// A node never forgets itself or its primary.
pub fn forget(local: &mut Local, id: Id, ban_time: Millis) {
    if id == local.roster.my_id() || Some(id) == local.roster.me().primary() {
        return;
    }
    local.bans.add(id, local.now().saturating_add(ban_time));
    if let Some(node) = local.roster.get(id) {
        log::info!("Forgetting node {node}");
        local.remove(id);
    }
}

//! Who has which role and which slots, from what nodes say of themselves.

use super::SlotSet;
use super::local::Local;
use super::node::{Id, Role};
use super::wire::{Body, Claim, Header};

/// Whether a message was overtaken by a later one on the sender's other link.
///
/// An epoch may also fall for good, as when a replica restarts and is reset.
pub fn is_stale(local: &Local, header: &Header) -> bool {
    let (node, advanced) =
        (&local.roster[header.sender], local.roster.contact(header.sender).advanced);
    // A replica gives its primary's epoch, which says nothing of its own unless it has those slots.
    let is_comparable = header.primary.is_none() || node.claims().overlaps(&header.slots);
    is_comparable
        && header.epoch < node.epoch
        && local.is_within(advanced, local.options.node_timeout)
}

/// Goes by what a known node says of its role and slots, and corrects it if it is behind.
pub fn observe(local: &mut Local, header: &Header) {
    let (me, sender) = (local.roster.my_id(), header.sender);
    let claim = |owner| Claim { owner, epoch: header.epoch, slots: header.slots.clone() };
    match header.primary {
        None => {
            accept(local, &claim(sender));
            break_tie(local, sender);
        }
        Some(primary) => {
            let primary = local.roster.get(primary).map(|node| node.id).filter(|&id| id != sender);
            let bequest = &header.slots & &local.roster[sender].slots;
            // Its slots would otherwise be unserved until their new owner is heard from.
            if let Some(heir) = primary.filter(|&id| id != me && !bequest.is_empty()) {
                update(local, &claim(heir));
                if local.roster[heir].is_primary() {
                    transfer(local, &(&bequest & &local.roster[sender].slots), heir);
                }
            }
            local.roster.set_role(sender, Role::Replica(primary));
        }
    }
    if let Some(node) = local.roster.overruling(header.epoch, &header.slots) {
        let claim = Claim { owner: node.id, epoch: node.epoch, slots: node.claims() };
        local.send(sender, &Body::Update(claim));
    }
}

/// A claim at second hand counts only if it is news.
pub fn update(local: &mut Local, claim: &Claim) {
    let owner = local.roster.get(claim.owner).filter(|node| node.id != local.roster.my_id());
    if owner.is_some_and(|node| node.epoch < claim.epoch) {
        accept(local, claim);
    }
}

/// Gives a primary the slots of its claim that no later claim defends.
fn accept(local: &mut Local, claim: &Claim) {
    let Claim { owner, epoch, slots } = claim;
    if *epoch > local.roster[*owner].epoch {
        local.roster.contact_mut(*owner).advanced = Some(local.now());
    }
    local.roster.observe_epoch(*epoch);
    local.roster.set_role(*owner, Role::Primary);
    local.roster.edit(*owner, |node| (node.epoch, node.released) = (*epoch, &node.slots - slots));
    let mut won = slots - &local.roster[*owner].slots;
    if won.is_empty() {
        return;
    }
    for rival in local.roster.voters().filter(|node| node.epoch >= *epoch) {
        won = &won - &rival.claims();
    }
    if !won.is_empty() {
        transfer(local, &won, *owner);
    }
}

/// Gives slots to another node. If they were the last of this node's shard, it follows them.
pub fn transfer(local: &mut Local, slots: &SlotSet, owner: Id) {
    let leader = local.roster.leader_of(local.roster.me());
    let (leader_id, taken) = (leader.id, &leader.slots & slots);
    // Slots are moved one at a time, so more at once are a failover.
    let is_failover = leader.shard == local.roster[owner].shard || taken.len() > 1;
    let is_emptied = !taken.is_empty() && taken == leader.slots && leader_id != owner;
    local.roster.assign(slots, Some(owner));
    local.roster.edit_ledger(|ledger| {
        ledger.migrating.retain(|slot, _| !slots.contains(*slot));
        let sources = ledger.importing.iter_mut().filter(|(slot, _)| slots.contains(**slot));
        sources.for_each(|(_, source)| *source = owner);
    });
    if is_emptied && (is_failover || local.options.allows_replica_migration) {
        log::warn!("Node {} has taken the last of this shard's slots", local.roster[owner]);
        local.follow(owner);
    } else if leader_id == local.roster.my_id() {
        local.lost = &local.lost | &taken;
    }
}

/// Epochs that were taken without a vote may be equal. The node with the lower id moves on.
fn break_tie(local: &mut Local, other: Id) {
    let me = local.roster.me();
    if me.is_primary() && me.epoch == local.roster[other].epoch && me.id < other {
        local.renew_epoch();
        log::debug!("Node {other} had this node's epoch, which is now {}", local.roster.me().epoch);
    }
}

/// A replica's replica follows the primary at the top.
pub fn shorten_chain(local: &mut Local) {
    let above = local.roster.my_primary().and_then(|primary| primary.primary());
    if let Some(top) = above.filter(|&id| local.roster[id].is_primary()) {
        local.follow(top);
    }
}

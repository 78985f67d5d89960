//! Finding out that nodes have failed, and whether the cluster can serve without them.

use super::Millis;
use super::local::Local;
use super::node::{Health, Id};
use super::wire::{Body, Rumour, flag};
use crate::keyspace::SLOTS;

/// How long a primary that has restarted waits to hear that it has been replaced.
const START_DELAY: Millis = 2000;
/// One that was cut off waits for the node timeout, within these bounds.
const REJOIN_DELAY: (Millis, Millis) = (500, 5000);

/// How long a report counts, and how long replicas get to replace a primary that is back.
fn grace(local: &Local) -> Millis {
    local.options.node_timeout.saturating_mul(2)
}

/// Suspects the nodes that have been silent for too long.
pub fn tick(local: &mut Local) {
    let timeout = local.options.node_timeout;
    for id in local.roster.peer_ids() {
        let contact = local.roster.contact(id);
        let is_silent = contact.pinged.is_some()
            && !local.is_within(contact.pinged.max(contact.heard), timeout);
        if is_silent && local.roster[id].health == Health::Good {
            log::debug!("Node {} does not answer", local.roster[id]);
            local.roster.edit(id, |node| node.health = Health::Suspect);
        }
        judge(local, id);
    }
}

/// A node has answered a ping.
pub fn answered(local: &mut Local, id: Id) {
    let now = local.now();
    let contact = local.roster.contact_mut(id);
    (contact.pinged, contact.answered) = (None, Some(now));
    let (failed, node) = (contact.failed, &local.roster[id]);
    match node.health {
        Health::Good => return,
        Health::Suspect => {}
        Health::Failed if node.is_voter() && local.since(failed) <= grace(local) => return,
        Health::Failed => log::info!("Node {node} is back"),
    }
    local.roster.edit(id, |node| node.health = Health::Good);
}

/// Takes note of what a primary thinks of another node.
pub fn report(local: &mut Local, reporter: Id, rumour: &Rumour) {
    let now = local.now();
    let reports = &mut local.roster.contact_mut(rumour.id).reports;
    if rumour.flags & (flag::SUSPECT | flag::FAILED) == 0 {
        reports.remove(&reporter);
    } else {
        reports.insert(reporter, now);
        judge(local, rumour.id);
    }
}

pub fn count_reports(local: &Local, id: Id) -> usize {
    let reports = local.roster.contact(id).reports.values();
    reports.filter(|&&time| local.since(time) <= grace(local)).count()
}

fn judge(local: &mut Local, id: Id) {
    let own = usize::from(local.roster.me().is_primary());
    if local.roster[id].health == Health::Suspect
        && count_reports(local, id) + own >= local.roster.quorum()
    {
        condemn(local, id);
        local.broadcast(&local.header(), &Body::Fail(id));
    }
}

/// A majority has been found that cannot reach a node.
pub fn condemn(local: &mut Local, id: Id) {
    let node = local.roster.get(id).filter(|node| node.id != local.roster.my_id());
    if let Some(node) = node.filter(|node| node.health != Health::Failed) {
        log::warn!("Node {node} has failed");
        local.roster.contact_mut(id).failed = local.now();
        local.roster.edit(id, |node| node.health = Health::Failed);
    }
}

/// Decides `cluster_state`.
pub struct Availability {
    /// Until then a primary may have been replaced without knowing it, and so stays down.
    doubtful_until: Millis,
}

impl Availability {
    pub fn new(local: &Local) -> Self {
        let has_peers = local.roster.peers().next().is_some();
        Self { doubtful_until: if has_peers { local.now() + START_DELAY } else { 0 } }
    }

    pub fn update(&mut self, local: &mut Local) {
        let roster = &local.roster;
        let reachable = roster.voters().filter(|node| node.health == Health::Good).count();
        let has_majority = reachable >= roster.quorum();
        if !has_majority && roster.voters().next().is_some() {
            let delay = local.options.node_timeout.clamp(REJOIN_DELAY.0, REJOIN_DELAY.1);
            self.doubtful_until = self.doubtful_until.max(local.now() + delay);
        }
        let serving = roster.voters().filter(|node| node.health != Health::Failed);
        let is_covered = !local.options.needs_full_coverage
            || serving.map(|node| node.slots.len()).sum::<usize>() == SLOTS;
        let is_doubtful = roster.me().is_primary() && local.now() < self.doubtful_until;
        let is_up = has_majority && is_covered && (local.is_up || !is_doubtful);
        match (std::mem::replace(&mut local.is_up, is_up), is_up) {
            (false, true) => log::info!("Cluster state changed: ok"),
            (true, false) => log::warn!("Cluster state changed: fail"),
            _ => {}
        }
    }
}

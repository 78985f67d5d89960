//! What must hold at every moment, and what once the network has healed.

use std::collections::{BTreeMap, BTreeSet};

use super::world::World;
use crate::cluster::protocol::wire::{Body, Header};
use crate::cluster::protocol::*;
use crate::keyspace::SLOTS;

#[derive(Clone, Debug, PartialEq)]
pub enum Violation {
    TwoOwners {
        epoch: u64,
        nodes: [Id; 2],
    },
    TwoVotes {
        epoch: u64,
        voter: Id,
    },
    BadRoster(Id),
    /// With what the nodes believed in the end.
    NoAgreement(String),
}

#[derive(Default)]
pub struct Judge {
    /// By epoch, all that each primary has claimed in it.
    claims: BTreeMap<u64, BTreeMap<Id, SlotSet>>,
    pub votes: BTreeSet<(Id, u64)>,
    pub violations: Vec<Violation>,
}

impl Judge {
    /// Sees each message as it is sent.
    pub fn overhear(&mut self, header: &Header, body: &Body) {
        let Header { sender, epoch, current_epoch, .. } = *header;
        if *body == Body::Vote && !self.votes.insert((sender, current_epoch)) {
            self.violations.push(Violation::TwoVotes { epoch: current_epoch, voter: sender });
        }
        let claims = self.claims.entry(epoch).or_default();
        if header.primary.is_none() && claims.get(&sender) != Some(&header.slots) {
            let own = claims.remove(&sender).unwrap_or_default();
            for (&rival, _) in claims.iter().filter(|(_, slots)| slots.overlaps(&header.slots)) {
                self.violations.push(Violation::TwoOwners { epoch, nodes: [sender, rival] });
            }
            claims.insert(sender, &own | &header.slots);
        }
    }

    pub fn inspect(&mut self, roster: &Roster) {
        let owned: usize = roster.voters().map(|node| node.slots.len()).sum();
        if owned != roster.assigned().len() || !roster.voters().all(Node::is_primary) {
            self.violations.push(Violation::BadRoster(roster.my_id()));
        }
    }
}

impl World {
    /// Every running node sees every other as that sees itself, and all slots are served.
    pub fn agrees(&self) -> bool {
        let truths = || self.running().map(|host| self.me(host));
        let is_known = |roster: &Roster, truth: &Node| {
            roster.get(truth.id).is_some_and(|node| {
                (node.role, node.health, node.shard) == (truth.role, Health::Good, truth.shard)
                    && node.slots == truth.slots
                    && (!node.is_primary() || node.epoch == truth.epoch)
            })
        };
        let epochs: BTreeSet<_> =
            truths().filter(|it| it.is_primary()).map(|it| it.epoch).collect();
        let is_led =
            |node: &Node| truths().any(|it| it.is_primary() && node.primary() == Some(it.id));
        self.running().all(|host| self.machine(host).is_up())
            && self
                .running()
                .all(|it| truths().all(|truth| is_known(self.machine(it).roster(), truth)))
            && truths().all(|node| node.is_primary() || is_led(node))
            && truths().filter(|node| node.is_primary()).count() == epochs.len()
            && truths().map(|node| node.slots.len()).sum::<usize>() == SLOTS
    }

    /// Runs until the nodes agree, and gives the first violation so far.
    pub fn settle(&mut self) -> Result<(), Violation> {
        const LIMIT: Millis = 40_000;
        if !self.run_until(LIMIT, Self::agrees) {
            let views = self.running().map(|host| self.machine(host).nodes_file());
            let views = views.collect::<Vec<_>>().join("\n");
            self.judge.violations.push(Violation::NoAgreement(views));
        }
        self.judge.violations.first().cloned().map_or(Ok(()), Err)
    }
}

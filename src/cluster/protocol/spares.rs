//! Replica migration: a spare replica moves to a primary that has lost all of its own.

use std::collections::BTreeMap;

use super::Millis;
use super::local::Local;
use super::node::{Health, Id};

/// Long enough for the replicas of a primary that was just replaced to find its successor.
const DELAY: Millis = 5000;

/// The primaries without a working replica, and since when.
#[derive(Default)]
pub struct Orphans(BTreeMap<Id, Millis>);

impl Orphans {
    /// Every replica works out the same choice: the lowest id in the best-provided shards.
    pub fn tick(&mut self, local: &mut Local) {
        let (roster, options) = (&local.roster, &local.options);
        let mut replicas = BTreeMap::<Id, Vec<Id>>::new();
        for node in roster.all().filter(|node| node.health != Health::Failed) {
            node.primary().inspect(|&primary| replicas.entry(primary).or_default().push(node.id));
        }
        let primaries = || roster.voters().filter(|it| it.health != Health::Failed).map(|it| it.id);
        let orphans = primaries()
            .filter(|id| roster.contact(*id).wants_replica && !replicas.contains_key(id))
            .map(|id| (id, self.0.get(&id).copied().unwrap_or(local.now())));
        self.0 = orphans.collect();
        let spare = (primaries().filter_map(|id| replicas.get(&id)))
            .filter(|replicas| replicas.len() > options.migration_barrier.max(1))
            .min_by_key(|replicas| (usize::MAX - replicas.len(), replicas[0]))
            .map(|replicas| replicas[0]);
        let orphan = self.0.iter().find(|(_, since)| local.since(**since) > DELAY);
        if let Some((&orphan, _)) = orphan
            && spare == Some(roster.my_id())
            && local.is_up
            && options.allows_replica_migration
        {
            log::warn!("Moving to primary {}, which has no replica left", roster[orphan]);
            local.follow(orphan);
        }
    }
}

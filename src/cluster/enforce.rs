//! Making the commands and replication go by what the protocol has decided.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::protocol::{Id, Machine, Node, Role, Roster, SlotSet};
use super::{Cluster, Summary};
use crate::config::{PrimaryAddress, Settings};
use crate::server::WriteHold;
use crate::server::prelude::*;
use crate::server::slots::{self, NodeIndex, SLOTS, SlotMap};

/// While this stays the same, there is nothing new to put in force.
#[derive(Clone, Copy, PartialEq)]
pub struct Stamp {
    revision: u64,
    is_up: bool,
    pause: Option<u64>,
}

impl Stamp {
    pub fn of(machine: &Machine) -> Self {
        let revision = machine.roster().revision();
        Self { revision, is_up: machine.is_up(), pause: machine.wanted_pause() }
    }
}

/// It changes only with every shard held.
pub struct InForce {
    /// Nothing changes while the stored data is being loaded.
    is_loaded: bool,
    /// What clients are told, which must not run ahead of how their commands are answered.
    pub summary: Summary,
    /// The node that replication follows.
    primary: Option<Id>,
    /// A manual failover's, with its number.
    pause: Option<(u64, WriteHold)>,
}

impl InForce {
    pub fn new(machine: &Machine) -> Self {
        let (summary, primary) = (Summary::of(machine), machine.roster().me().primary());
        Self { is_loaded: false, summary, primary, pause: None }
    }

    pub fn primary(&self) -> Option<Id> {
        self.primary
    }

    pub fn end_pause(&mut self) {
        self.pause = None;
    }
}

impl Cluster {
    /// Call this once the stored data is loaded, and before clients may use it.
    pub fn begin(self: &Arc<Self>) {
        let this = self.clone();
        self.server.ask(self.server.all_shards(), move |ctx| {
            let with_keys: SlotSet = slots::slots_with_keys(ctx.db).into_iter().collect();
            this.in_force.lock().is_loaded = true;
            let mut machine = this.machine();
            // Keys of slots that were lost during the load are deleted instead.
            let lost = machine.lost_slots();
            machine.account_for(&(&with_keys - &lost));
            drop(machine);
            this.enforce(ctx);
            this.wake();
        });
    }

    /// Gives the machine an order, from a command that holds every shard. The outcome is in force
    /// for the next command, and in the file before the reply leaves.
    pub fn order<T>(self: &Arc<Self>, ctx: &mut Ctx, order: impl FnOnce(&mut Machine) -> T) -> T {
        let mut machine = self.machine();
        let (result, revision) = (order(&mut machine), machine.roster().revision());
        drop(machine);
        self.enforce(ctx);
        let this = self.clone();
        ctx.at_commit(move || {
            // A failure is logged, and the bus's thread tries again.
            let _ = this.save(revision);
            this.wake();
        });
        result
    }

    pub(super) fn enforce_soon(self: &Arc<Self>) {
        let this = self.clone();
        self.server.engine.submit(self.server.all_shards(), Box::new(move |ctx| this.enforce(ctx)));
    }

    fn enforce(self: &Arc<Self>, ctx: &mut Ctx) {
        let mut in_force = self.in_force.lock();
        let mut machine = self.machine.lock();
        in_force.summary = Summary::of(&machine);
        if !in_force.is_loaded {
            return;
        }
        let (stamp, lost) = (Stamp::of(&machine), Vec::from_iter(machine.take_lost_slots().iter()));
        let (me, current) = (machine.roster().me(), slots::current(ctx.server));
        let (role, address) = (me.role, primary_address(machine.roster(), ctx.db.settings()));
        let map = slot_map(&machine, current.version);
        drop(machine);
        *self.enforced.lock() = Some(stamp);

        // Only a primary may delete keys, and blocked clients are better redirected than dropped.
        if role == Role::Primary {
            self.follow(ctx, &mut in_force, None);
        }
        if map != *current || !lost.is_empty() {
            slots::install(ctx, Arc::new(SlotMap { version: map.version + 1, ..map }), &lost);
        }
        if let (Role::Replica(Some(id)), Some(address)) = (role, address) {
            self.follow(ctx, &mut in_force, Some((id, address)));
        }
        if in_force.pause.as_ref().map(|(number, _)| *number) != stamp.pause {
            self.change_pause(ctx, &mut in_force, stamp.pause);
        }
    }

    fn follow(&self, ctx: &mut Ctx, in_force: &mut InForce, primary: Option<(Id, PrimaryAddress)>) {
        let (id, address) = primary.unzip();
        let is_other = std::mem::replace(&mut in_force.primary, id) != id && id.is_some();
        if is_other || address != ctx.db.settings().replicaof {
            self.replication.clone().change_primary(ctx, address);
        }
    }

    fn change_pause(self: &Arc<Self>, ctx: &mut Ctx, in_force: &mut InForce, number: Option<u64>) {
        let pause = number.map(|number| (number, self.server.hold_writes()));
        if let Some(ended) = std::mem::replace(&mut in_force.pause, pause) {
            let replication = self.replication.clone();
            ctx.at_commit(move || {
                replication.freeze(false);
                drop(ended);
            });
        }
        let (Some(number), this) = (number, self.clone()) else { return };
        // Behind the fence, every write that was admitted has run.
        self.server.engine.submit_fenced(Box::new(move |ctx| {
            if this.in_force.lock().pause.as_ref().is_some_and(|pause| pause.0 == number) {
                ctx.at_commit(move || {
                    let offset = this.replication.freeze(true);
                    this.machine.lock().paused(number, offset);
                    this.wake();
                });
            }
        }));
    }
}

pub fn primary_address(roster: &Roster, settings: &Settings) -> Option<PrimaryAddress> {
    let address = &roster.my_primary()?.address;
    let (port, _) = address.ports(settings.tls_replication);
    (!address.ip.is_empty()).then(|| PrimaryAddress { host: address.ip.clone(), port })
}

fn slot_map(machine: &Machine, version: u64) -> SlotMap {
    let (roster, ledger) = (machine.roster(), machine.roster().ledger());
    let nodes: Vec<&Node> = [roster.me()].into_iter().chain(roster.peers()).collect();
    let indexes: BTreeMap<Id, NodeIndex> = nodes.iter().map(|node| node.id).zip(0..).collect();
    let mut owners = vec![None; SLOTS];
    for node in &nodes {
        for (first, last) in node.slots.ranges().map(|range| range.into_inner()) {
            owners[first.into()..=last.into()].fill(Some(indexes[&node.id]));
        }
    }
    let address = |node: &&Node| {
        let (address, hostname) = (node.client_address(), node.labels.hostname.clone());
        slots::Address { ip: address.ip, hostname, port: address.port, tls_port: address.tls_port }
    };
    SlotMap {
        version,
        nodes: nodes.iter().map(address).collect(),
        owners,
        migrating: ledger.migrating.iter().map(|(slot, id)| (*slot, indexes[id])).collect(),
        importing: ledger.importing.keys().copied().collect(),
        role: match roster.me().role {
            Role::Primary => slots::Role::Primary,
            Role::Replica(primary) => slots::Role::Replica(primary.map(|id| indexes[&id])),
        },
        is_up: machine.is_up(),
    }
}

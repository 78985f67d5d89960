//! The cluster's figures, for `CLUSTER INFO`, `INFO` and the metrics.

use std::collections::BTreeMap;

use super::protocol::wire::Kind;
use super::protocol::{Health, LinkId, Listing, Machine, Traffic};
use super::{Cluster, service};
use crate::server::Server;
use crate::server::report::field;

/// What only the bus's thread knows, as of its last tick.
#[derive(Default)]
pub struct Gauges {
    pub buffers: BTreeMap<LinkId, Buffer>,
    /// Links that were closed at `cluster-link-sendbuf-limit`.
    pub overflows: u64,
}

#[derive(Clone, Copy, Default)]
pub struct Buffer {
    pub unsent_bytes: usize,
    pub input_bytes: usize,
}

impl Gauges {
    /// The number of links and the memory of their buffers.
    pub fn totals(server: &Server) -> (usize, usize) {
        service(server).map_or((0, 0), |cluster| {
            let buffers = &cluster.gauges.lock().buffers;
            (buffers.len(), buffers.values().map(|it| it.unsent_bytes + it.input_bytes).sum())
        })
    }
}

/// The cluster as this node sees it.
#[derive(Clone, Default)]
pub struct Summary {
    pub nodes: Vec<Listing>,
    pub is_up: bool,
    pub current_epoch: u64,
    pub traffic: Traffic,
    pub overflows: u64,
}

impl Summary {
    pub(super) fn of(machine: &Machine) -> Self {
        let current_epoch = machine.roster().ledger().current_epoch;
        Self { nodes: machine.listings(), is_up: machine.is_up(), current_epoch, ..Self::default() }
    }

    /// The lines of `CLUSTER INFO`.
    pub fn write(&self, lines: &mut String) {
        let nodes = &self.nodes;
        let slots = |health| -> usize {
            nodes.iter().filter(|it| it.node.health == health).map(|it| it.node.slots.len()).sum()
        };
        let [ok, suspect, failed] = [Health::Good, Health::Suspect, Health::Failed].map(slots);
        field(lines, "cluster_state", if self.is_up { "ok" } else { "fail" });
        field(lines, "cluster_slots_assigned", ok + suspect + failed);
        field(lines, "cluster_slots_ok", ok);
        field(lines, "cluster_slots_pfail", suspect);
        field(lines, "cluster_slots_fail", failed);
        field(lines, "cluster_known_nodes", nodes.len());
        field(lines, "cluster_size", nodes.iter().filter(|it| it.node.is_voter()).count());
        field(lines, "cluster_current_epoch", self.current_epoch);
        let me = nodes.iter().find(|it| it.is_myself);
        field(lines, "cluster_my_epoch", me.map_or(0, |me| me.node.epoch));
        for (way, counts) in [("sent", &self.traffic.sent), ("received", &self.traffic.received)] {
            for ((_, kind), count) in Kind::ALL.iter().zip(counts).filter(|(_, n)| **n > 0) {
                field(lines, format_args!("cluster_stats_messages_{kind}_{way}"), count);
            }
            field(lines, format_args!("cluster_stats_messages_{way}"), counts.iter().sum::<u64>());
        }
        field(lines, "total_cluster_links_buffer_limit_exceeded", self.overflows);
    }
}

impl Cluster {
    /// The roles and slots that are in force, with the latest of the links and the counts.
    pub fn summary(&self) -> Summary {
        let mut summary = self.in_force.lock().summary.clone();
        summary.overflows = self.gauges.lock().overflows;
        let mut machine = self.machine();
        summary.nodes.iter_mut().for_each(|listing| machine.refresh(listing));
        summary.traffic.clone_from(machine.traffic());
        summary
    }
}

/// Adds the lines of `CLUSTER INFO`, if this is a cluster's node.
pub fn info(server: &Server, lines: &mut String) {
    service(server).inspect(|cluster| cluster.summary().write(lines));
}

pub fn reset_stats(server: &Server) {
    if let Some(cluster) = service(server) {
        cluster.gauges.lock().overflows = 0;
        *cluster.machine().traffic() = Traffic::default();
    }
}

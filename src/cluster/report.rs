//! The cluster's figures, for `CLUSTER INFO`, `INFO` and the metrics.

use std::collections::BTreeMap;

use super::protocol::wire::Kind;
use super::protocol::{Health, LinkId, Listing, Traffic};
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

#[derive(Default)]
pub struct Summary {
    pub is_up: bool,
    pub current_epoch: u64,
    pub traffic: Traffic,
    pub overflows: u64,
}

impl Summary {
    /// The lines of `CLUSTER INFO`.
    pub fn write(&self, nodes: &[Listing], lines: &mut String) {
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
                field(lines, &format!("cluster_stats_messages_{kind}_{way}"), count);
            }
            field(lines, &format!("cluster_stats_messages_{way}"), counts.iter().sum::<u64>());
        }
        field(lines, "total_cluster_links_buffer_limit_exceeded", self.overflows);
    }
}

impl Cluster {
    pub fn info(&self, lines: &mut String) {
        let overflows = self.gauges.lock().overflows;
        let mut machine = self.machine();
        let current_epoch = machine.roster().ledger().current_epoch;
        let (is_up, traffic) = (machine.is_up(), machine.traffic().clone());
        Summary { is_up, current_epoch, traffic, overflows }.write(&machine.listings(), lines);
    }
}

/// Adds the lines of `CLUSTER INFO`, if this is a cluster's node.
pub fn info(server: &Server, lines: &mut String) {
    service(server).inspect(|cluster| cluster.info(lines));
}

pub fn reset_stats(server: &Server) {
    if let Some(cluster) = service(server) {
        cluster.gauges.lock().overflows = 0;
        *cluster.machine().traffic() = Traffic::default();
    }
}

//! Moving slots as `redis-cli --cluster reshard` does.

use crate::support::cluster::{Cluster, Node};
use crate::support::{Client, wait_until};

/// A slot on its way from one node to another.
pub struct Move {
    slot: i64,
    source: Client,
    target: Client,
    target_id: String,
    target_port: u16,
}

impl Move {
    pub fn begin(slot: i64, from: &Node, to: &Node) -> Move {
        let (mut source, mut target, target_id) = (from.client(), to.client(), to.id());
        target.call(format!("CLUSTER SETSLOT {slot} IMPORTING {}", from.id())).is_ok();
        source.call(format!("CLUSTER SETSLOT {slot} MIGRATING {target_id}")).is_ok();
        Move { slot, source, target, target_id, target_port: to.port() }
    }

    /// Says whether there were any.
    pub fn send_keys(&mut self, most: usize) -> bool {
        let keys = self.source.call(format!("CLUSTER GETKEYSINSLOT {} {most}", self.slot)).texts();
        let port = self.target_port.to_string();
        let words = ["MIGRATE", "127.0.0.1", &port, "", "0", "60000", "KEYS"];
        let request: Vec<_> = words.into_iter().chain(keys.iter().map(String::as_str)).collect();
        assert!(keys.is_empty() || !self.source.call(request).failed());
        !keys.is_empty()
    }

    pub fn finish(mut self) {
        while self.send_keys(50) {}
        let request = format!("CLUSTER SETSLOT {} NODE {}", self.slot, self.target_id);
        self.target.call(&request).is_ok();
        self.source.call(&request).is_ok();
    }
}

pub fn slot_of(node: &Node, key: &str) -> i64 {
    node.call(["CLUSTER", "KEYSLOT", key]).int()
}

/// Sends slots of the first node to the second and back, for as long as `goes_on`.
pub fn back_and_forth(cluster: &Cluster, slots: &[i64], mut goes_on: impl FnMut() -> bool) {
    wait_until("the load to have met enough moves", || {
        for (from, to) in [(0, 1), (1, 0)] {
            let begin = |&slot| Move::begin(slot, &cluster[from], &cluster[to]);
            let asked = || total(cluster, "errorstat_ASK:count=");
            let (before, mut moves) = (asked(), Vec::from_iter(slots.iter().map(begin)));
            moves.iter_mut().for_each(|moving| while moving.send_keys(50) {});
            // A slow client gets its chance to meet the open slots.
            for _ in (0..20).take_while(|_| asked() == before) {
                std::thread::sleep(std::time::Duration::from_millis(10));
            }
            moves.into_iter().for_each(Move::finish);
            // A node that has not heard of the other's new epoch would not outbid it.
            cluster.wait_for_agreement();
        }
        !goes_on()
    });
}

/// The sum over all nodes of a figure in `INFO`, such as that after `errorstat_ASK:count=`.
pub fn total(cluster: &Cluster, label: &str) -> i64 {
    let figure = |node: &Node| {
        let info = node.call("INFO everything").text();
        let rest = info.lines().find_map(|line| line.strip_prefix(label))?;
        rest.split(',').next()?.parse::<i64>().ok()
    };
    cluster.iter().filter_map(figure).sum()
}

/// The sum of all counters. No key may be on two nodes, or on one that does not own its slot.
pub fn sum_of_counters(cluster: &Cluster, pattern: &str) -> i64 {
    let sum = |node: &Node| {
        let keys = node.call(["KEYS", pattern]).texts();
        let values = node.client().pipeline(keys.iter().map(|key| ["GET", key]));
        values.iter().map(|value| value.text().parse::<i64>().unwrap()).sum::<i64>()
    };
    cluster.iter().map(sum).sum()
}

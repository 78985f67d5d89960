//! Changes of role. Where a timeout is short, only the node that is to take over may.

use crate::support::cluster::{Cluster, Node};
use crate::support::wait_until;
use crate::writer::Writer;

/// Three primaries, of which the first has a replica and the key `b`.
fn with_one_replica(flags: &[&str]) -> Cluster {
    let cluster = Cluster::start(3, 1, flags);
    let mut client = cluster[0].client();
    client.call("SET b kept").is_ok();
    client.call("WAIT 1 0").is(1);
    cluster
}

fn set_timeout(nodes: &[Node], ms: u64) {
    nodes
        .iter()
        .for_each(|node| node.call(format!("CONFIG SET cluster-node-timeout {ms}")).is_ok());
}

fn wait_to_serve(node: &Node) {
    wait_until("the key to be served", || node.call("GET b") == "kept".into());
}

#[test]
fn manual_failovers_under_load_lose_no_write_and_need_no_full_sync() {
    let cluster = Cluster::start(2, 1, &[]);
    Writer::during(cluster[1].port(), |writer| {
        for (old, new) in [(0, 2), (2, 0), (0, 2)] {
            cluster[new].promote();
            cluster[old].wait_to_follow(&cluster[new]);
            cluster.wait_for_agreement();
            writer.wait_for_round();
        }
    });
    let full_syncs = [0, 2].map(|at| cluster[at].client().info_field("sync_full"));
    assert_eq!(full_syncs, ["1", "0"]);
}

#[test]
fn writes_go_on_after_a_manual_failover_that_cannot_finish() {
    let cluster = Cluster::start(1, 1, &["--cluster-manual-failover-timeout", "200"]);
    cluster[1].call("CLIENT PAUSE 600000 WRITE").is_ok();
    cluster[0].call("SET b 1").is_ok();
    cluster[1].call("CLUSTER FAILOVER").is_ok();
    wait_until("the pause", || cluster[0].log().contains("Pausing writes"));
    cluster[0].call("INCR b").is(2);
    wait_until("the replica to give up", || cluster[1].log().contains("has timed out"));
    cluster[1].call("CLIENT UNPAUSE").is_ok();
    cluster[0].call("WAIT 1 0").is(1);
    assert!(!cluster[1].is_primary());
}

#[test]
fn a_killed_primary_is_replaced_and_comes_back_as_a_replica() {
    let mut cluster = with_one_replica(&["--cluster-replica-validity-factor", "0"]);
    let id = cluster[0].id();
    cluster[0].kill();
    set_timeout(&cluster[1..], 500);
    wait_to_serve(&cluster[3]);
    set_timeout(&cluster[1..], 600_000);
    cluster[0].restart();
    cluster[0].wait_to_follow(&cluster[3]);
    assert_eq!(cluster[0].id(), id);
    cluster[0].call("GET b").is_error(&format!("MOVED 3300 {}", cluster[3].address()));
    let saved = std::fs::read_to_string(cluster[1].dir().join("nodes.conf")).unwrap();
    assert!(!saved.ends_with("lastVoteEpoch 0\n"), "{saved}");
}

#[test]
fn a_primary_whose_shards_hang_is_replaced_although_its_bus_could_answer() {
    let flags = ["--enable-debug-command", "yes", "--cluster-replica-validity-factor", "0"];
    let cluster = with_one_replica(&flags);
    let mut sleeper = cluster[0].client();
    sleeper.send("DEBUG SLEEP 600");
    set_timeout(&cluster[1..], 500);
    wait_to_serve(&cluster[3]);
}

#[test]
fn a_forced_failover_needs_no_primary_and_a_takeover_no_majority() {
    for (how, killed) in [("FORCE", 0..1), ("TAKEOVER", 0..3)] {
        let mut cluster = with_one_replica(&["--cluster-manual-failover-timeout", "600000"]);
        cluster[killed].iter_mut().for_each(|node| node.kill());
        let refusal = "ERR Master is down or failed, please use CLUSTER FAILOVER FORCE";
        wait_until("the link to end", || cluster[3].call("CLUSTER FAILOVER").failed());
        cluster[3].call("CLUSTER FAILOVER").is_error(refusal);
        cluster[3].call(["CLUSTER", "FAILOVER", how]).is_ok();
        wait_to_serve(&cluster[3]);
    }
}

#[test]
fn a_slot_that_is_taken_loses_its_keys_and_the_last_one_takes_its_shard_along() {
    let cluster = Cluster::start(2, 1, &[]);
    cluster.call("SET b 1").is_ok();
    cluster.call("SET c 1").is_ok();
    let (source, target) = (cluster[0].id(), cluster[1].id());
    let take = |slot: u16| {
        cluster[1].call(format!("CLUSTER SETSLOT {slot} IMPORTING {source}")).is_ok();
        cluster[1].call(format!("CLUSTER SETSLOT {slot} NODE {target}")).is_ok();
    };
    take(3300);
    wait_until("the replica to lose the key", || cluster[2].call("KEYS *") == ["c"].into());
    cluster[0].call("KEYS *").is(["c"]);
    for range in ["0 3299", "3301 7364", "7366 8191"] {
        let change =
            [format!("CLUSTER DELSLOTSRANGE {range}"), format!("CLUSTER ADDSLOTSRANGE {range}")];
        // The owner's next ping may come between the two, and get the slots back.
        wait_until("the slots", || !cluster[1].client().pipeline(&change)[1].failed());
    }
    cluster.wait_for_agreement();
    take(7365);
    [0, 2].into_iter().for_each(|at| cluster[at].wait_to_follow(&cluster[1]));
    cluster[0].call("DBSIZE").is(0);
}

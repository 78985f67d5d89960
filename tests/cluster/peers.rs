//! Redis's own tool, and clusters that have Redis's and Valkey's nodes.

use std::process::{Command, Stdio};
use std::sync::atomic::Ordering::SeqCst;

use crate::bus::check_publishing;
use crate::support::cluster::{Cluster, Node};
use crate::support::{Launch, REDIS_8, Reply, wait_until};
use crate::writer::Writer;

const SHERD: &str = "sherd";
const REDIS_7: &str = "redis-server";
const VALKEY: &str = "valkey-server";

fn start(program: &str) -> Node {
    if program == SHERD { Node::start(&[]) } else { Node::peer(program, &[]) }
}

/// Runs `redis-cli --cluster`, and gives its output.
#[track_caller]
fn manage(arguments: &str) -> String {
    let mut command = Command::new("redis-cli");
    command.arg("--cluster").args(arguments.split(' ')).arg("--cluster-yes").stdin(Stdio::null());
    let output = command.output().expect("cannot run redis-cli");
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "redis-cli --cluster {arguments}:\n{text}");
    text
}

fn create(programs: [&str; 6]) -> Cluster {
    let cluster = Cluster(programs.map(start).into());
    let addresses: Vec<_> = cluster.iter().map(Node::address).collect();
    manage(&format!("create {} --cluster-replicas 1", addresses.join(" ")));
    wait_until("the replicas", || cluster[3..].iter().all(|node| node.followed_port().is_some()));
    check(&cluster);
    cluster
}

#[track_caller]
fn check(cluster: &Cluster) {
    cluster.wait_for_agreement();
    let report = manage(&format!("check {}", cluster[0].address()));
    assert!(report.contains("All 16384 slots covered"), "{report}");
}

fn add(cluster: &mut Cluster, program: &str, primary: Option<usize>) {
    let role = |at: usize| format!(" --cluster-slave --cluster-master-id {}", cluster[at].id());
    let (node, role) = (start(program), primary.map(role).unwrap_or_default());
    manage(&format!("add-node {} {}{role}", node.address(), cluster[0].address()));
    primary.inspect(|&at| node.wait_to_follow(&cluster[at]));
    cluster.push(node);
    cluster.wait_for_agreement();
}

/// The node keeps its ports, since a client may still try them.
fn delete(cluster: &mut Cluster, at: usize) -> Node {
    let mut node = cluster.remove(at);
    manage(&format!("del-node {} {}", cluster[0].address(), node.id()));
    node.kill();
    node
}

/// The last program is that of a node which joins, gets slots, loses them and leaves.
fn grow_and_shrink(programs: [&str; 7]) {
    let mut cluster = create(*programs.first_chunk().unwrap());
    check_publishing(&cluster);
    let (entry, mut gone) = (cluster[0].address(), Vec::new());
    Writer::during(cluster[0].port(), |_| {
        add(&mut cluster, programs[6], None);
        let id = cluster[6].id();
        manage(&format!(
            "reshard {entry} --cluster-from all --cluster-to {id} --cluster-slots 300"
        ));
        check(&cluster);
        assert!(cluster[6].call("DBSIZE").int() > 0);
        manage(&format!("rebalance {entry} --cluster-weight {id}=0"));
        check(&cluster);
        gone.push(delete(&mut cluster, 6));
        check(&cluster);
    });
    let sherds = cluster.iter().zip(programs).filter(|(_, program)| *program == SHERD);
    for (node, _) in sherds {
        assert_eq!(node.client().info_field("unexpected_error_replies"), "0");
    }
}

#[test]
#[ignore = "needs redis-cli"]
fn redis_cli_manages_a_cluster_of_sherds() {
    grow_and_shrink([SHERD; 7]);
}

#[test]
#[ignore = "needs redis-server and redis-cli"]
fn redis_cli_manages_sherds_among_redis_7() {
    grow_and_shrink([SHERD, REDIS_7, REDIS_7, REDIS_7, SHERD, SHERD, SHERD]);
}

#[test]
#[ignore = "needs redis-8.10 and redis-cli"]
fn redis_cli_manages_sherds_among_redis_8() {
    grow_and_shrink([REDIS_8, SHERD, SHERD, SHERD, REDIS_8, SHERD, REDIS_8]);
}

#[test]
#[ignore = "needs valkey-server and redis-cli"]
fn redis_cli_manages_sherds_among_valkey() {
    grow_and_shrink([VALKEY, VALKEY, SHERD, SHERD, SHERD, VALKEY, SHERD]);
}

/// From the first node to the last.
fn hand_over(cluster: &Cluster, peer: &str) {
    let (old, new) = (&cluster[0], &cluster[6]);
    let others = cluster[1..6].iter().filter(|node| node.followed_port() == Some(old.port()));
    let others: Vec<_> = others.collect();
    new.promote();
    old.wait_to_follow(new);
    for node in others {
        // Redis 8 goes on following the old primary if it hears the news from that one first.
        if peer == REDIS_8 && !node.call("INFO server").text().contains("sherd") {
            wait_until("the news", || !node.call(["CLUSTER", "REPLICATE", &new.id()]).failed());
        }
        node.wait_to_follow(new);
    }
}

/// The steps of `docs/scaling.md`.
fn replace_and_return(old: &str) {
    let (mut cluster, mut gone) = (create([old; 6]), Vec::new());
    Writer::during(cluster[0].port(), |writer| {
        for program in [[SHERD; 6], [old; 6]].concat() {
            let port = cluster[0].followed_port().unwrap_or(cluster[0].port());
            let primary = cluster.iter().position(|node| node.port() == port);
            add(&mut cluster, program, primary);
            if primary == Some(0) {
                hand_over(&cluster, old);
                cluster.wait_for_agreement();
            }
            writer.entry.store(cluster[6].port(), SeqCst);
            writer.wait_for_round();
            gone.push(delete(&mut cluster, 0));
        }
        check(&cluster);
    });
}

#[test]
#[ignore = "needs redis-server and redis-cli, and takes a minute"]
fn a_redis_7_cluster_is_replaced_node_by_node_under_load_and_back() {
    replace_and_return(REDIS_7);
}

#[test]
#[ignore = "needs redis-8.10 and redis-cli, and takes a minute"]
fn a_redis_8_cluster_is_replaced_node_by_node_under_load_and_back() {
    replace_and_return(REDIS_8);
}

#[test]
#[ignore = "needs valkey-server and redis-cli, and takes a minute"]
fn a_valkey_cluster_is_replaced_node_by_node_under_load_and_back() {
    replace_and_return(VALKEY);
}

#[test]
#[ignore = "needs redis-server, redis-8.10 and valkey-server"]
fn a_nodes_files_pass_from_each_peer_to_sherd_and_back() {
    for peer in [REDIS_7, REDIS_8, VALKEY] {
        let mut cluster = Cluster::form([peer, SHERD, peer].map(start).into(), 2);
        let (id, dir, mut gone) = (cluster[2].id(), cluster[2].dir().to_owned(), Vec::new());
        for launch in [Launch::sherd(2), Launch::peer(peer)] {
            cluster[2].kill();
            gone.push(std::mem::replace(&mut cluster[2], Node::launch(launch.dir(&dir))));
            cluster[2].wait_to_follow(&cluster[0]);
            cluster.wait_for_agreement();
            assert_eq!(cluster[2].id(), id);
        }
    }
}

/// The voters are of both kinds, and so are the dead primary and its successor.
#[test]
#[ignore = "needs redis-server, redis-8.10 and valkey-server"]
fn each_peer_and_sherd_elect_each_others_replicas() {
    for peer in [REDIS_7, REDIS_8, VALKEY] {
        for (old, new) in [(peer, SHERD), (SHERD, peer)] {
            let mut cluster = Cluster::form([old, peer, SHERD, new].map(start).into(), 3);
            cluster[0].client().pipeline(["SET b kept", "WAIT 1 0"])[1].is(1);
            cluster[0].kill();
            let change = "CONFIG SET cluster-node-timeout 1000 cluster-replica-validity-factor 0";
            cluster[1..].iter().for_each(|node| node.call(change).is_ok());
            wait_until("the failover", || cluster[3].call("GET b") == "kept".into());
            let moved = Reply::Error(format!("MOVED 3300 {}", cluster[3].address()));
            wait_until("the news", || cluster[1..3].iter().all(|node| node.call("GET b") == moved));
        }
    }
}

#[test]
#[ignore = "needs valkey-server"]
fn valkey_and_sherd_pass_on_each_others_addresses_for_clients() {
    let cluster = Cluster::form([VALKEY, SHERD].map(start).into(), 2);
    let change = "CONFIG SET cluster-announce-client-ipv4 192.0.2.1 cluster-announce-client-port 8";
    for (owner, key, slot) in [(0, "b", 3300), (1, "foo", 12182)] {
        cluster[owner].call(change).is_ok();
        let moved = Reply::Error(format!("MOVED {slot} 192.0.2.1:8"));
        wait_until("the address", || cluster[1 - owner].call(["GET", key]) == moved);
    }
}

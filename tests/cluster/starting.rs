//! Settings and `nodes.conf`, across restarts.

use std::fs;

use tempfile::TempDir;

use crate::support::cluster::{Cluster, Node};
use crate::support::{Launch, Server, reserve_port, wait_until};

fn refusal(launch: Launch) -> String {
    let (port, _reservation) = reserve_port();
    let flags = ["--cluster-enabled", "yes", "--cluster-port", &port.to_string()];
    launch.flags(&flags).try_start().err().expect("the server has started")
}

#[test]
fn settings_that_do_not_go_together_are_refused() {
    for (flags, why) in [
        (["--cluster-emulation", "yes"], "cannot both be yes"),
        (["--replicaof", "127.0.0.1 0"], "replicaof is not allowed in cluster mode"),
        (["--cluster-bus-port-protected-mode", "yes"], "needs tls-cluster"),
        (["--cluster-config-file", "no/such/dir"], "Cannot use cluster-config-file"),
    ] {
        let log = refusal(Launch::sherd(1).flags(&flags));
        assert!(log.contains(why), "{log}");
    }
}

#[test]
fn a_file_that_is_in_use_or_damaged_is_refused_and_kept() {
    let mut node = Node::start(&[]);
    let log = refusal(Launch::sherd(1).dir(node.dir()));
    assert!(log.contains("nodes.conf is in use"), "{log}");
    node.kill();
    let path = node.dir().join("nodes.conf");
    let damaged = fs::read_to_string(&path).unwrap().replace("connected", "connected 16384");
    fs::write(&path, &damaged).unwrap();
    let log = node.try_restart().unwrap_err();
    assert!(log.contains("nodes.conf: line 1: a slot is invalid"), "{log}");
    assert_eq!(fs::read_to_string(&path).unwrap(), damaged);
}

#[test]
fn an_order_that_was_answered_outlasts_a_crash() {
    let mut cluster = Cluster::start(2, 0, &[]);
    let (id, other) = (cluster[0].id(), cluster[1].id());
    cluster[0].call(format!("CLUSTER SETSLOT 5 MIGRATING {other}")).is_ok();
    cluster[0].restart();
    assert_eq!(cluster[0].line_of(&id)[8..], ["0-8191".to_owned(), format!("[5->-{other}]")]);
}

#[test]
fn a_node_that_comes_back_on_other_ports_is_found_and_resumes_its_stream() {
    let mut cluster = Cluster::start(1, 1, &[]);
    cluster.call("SET b 1").is_ok();
    cluster[0].call("WAIT 1 0").is(1);
    cluster[1].call("SAVE").is_ok();
    cluster[1].kill();
    let (moved, old) = (Node::launch(Launch::sherd(3).dir(cluster[1].dir())), &cluster[0]);
    moved.wait_to_follow(old);
    assert_eq!(old.client().info_field("sync_partial_ok"), "1");
    let address = format!("{}@{}", moved.address(), moved.bus_port);
    wait_until("the new address", || old.line_of(&moved.id())[1] == address);
}

#[test]
fn a_rewritten_configuration_leaves_the_role_to_the_cluster() {
    let dir = TempDir::new().unwrap();
    let path = dir.path().join("sherd.conf");
    fs::write(&path, "save \"\"\n").unwrap();
    let replica = Node::launch(Launch::sherd(2).config_file(&path));
    let mut cluster = Cluster::form(vec![Node::start(&[]), replica], 1);
    cluster[1].call("CONFIG REWRITE").is_ok();
    assert!(!fs::read_to_string(&path).unwrap().contains("replicaof"));
    cluster[1].restart();
    cluster[1].wait_to_follow(&cluster[0]);
}

#[test]
fn a_lone_servers_keys_bring_their_slots_with_them() {
    let lone = Server::start(2, &[]);
    lone.client().pipeline(["MSET b 1 c 2", "SAVE"]).iter().for_each(|reply| reply.is_ok());
    let node = Node::launch(Launch::sherd(2).dir(lone.dir()));
    assert_eq!(node.line_of(&node.id())[8..], ["3300", "7365"]);
}

#[test]
fn a_node_tells_nobody_of_an_epoch_that_it_cannot_save() {
    let cluster = Cluster::start(2, 0, &[]);
    let (id, obstacle) = (cluster[0].id(), cluster[0].dir().join("nodes.conf.tmp"));
    wait_until("the last save to end", || fs::create_dir(&obstacle).is_ok());
    cluster[0].call("CLUSTER BUMPEPOCH").is_status("BUMPED 3");
    cluster[0].call("CLUSTER SAVECONFIG").is_error("ERR error saving the cluster node config");
    cluster[0].call("PUBLISH c m").is(0);
    wait_until("the message to be dropped", || {
        !cluster[0].info("cluster_stats_messages_publish_sent").is_empty()
    });
    assert_eq!(cluster[1].line_of(&id)[6], "1");
    fs::remove_dir(obstacle).unwrap();
    wait_until("the epoch to be told", || cluster[1].line_of(&id)[6] == "3");
}

#[test]
fn a_changed_setting_is_in_force_for_the_next_command() {
    let node = Node::start(&[]);
    node.call("CLUSTER ADDSLOTS 3300").is_ok();
    let change = "CONFIG SET cluster-announce-port 7 cluster-require-full-coverage no";
    let replies = node.client().pipeline([change, "SET b 1", "CLUSTER NODES"]);
    replies[1].is_ok();
    assert!(replies[2].text().contains(":7@"), "{:?}", replies[2]);
}

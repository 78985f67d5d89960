//! The connections between nodes.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};

use socket2::Socket;

use crate::support::cluster::{Cluster, Node};
use crate::support::{Authority, Client, Launch, PATIENCE, reserve_port, wait_until};

fn subscribe(node: &Node, request: &str) -> Client {
    let mut client = node.client();
    client.call(request).items()[2].is(1);
    client
}

/// Each node's messages reach each other node, in order, whatever their size.
pub fn check_publishing(cluster: &Cluster) {
    let mut listeners: Vec<_> = cluster.iter().map(|node| subscribe(node, "SUBSCRIBE c")).collect();
    let messages = [String::new(), "x".repeat(300_000), "last".to_owned()];
    for node in cluster.iter() {
        node.client().pipeline(messages.iter().map(|message| ["PUBLISH", "c", message]));
        for listener in &mut listeners {
            messages.iter().for_each(|message| listener.read().is(["message", "c", message]));
        }
    }
}

#[test]
fn messages_reach_every_node_once_and_sharded_ones_their_shard() {
    let cluster = Cluster::start(2, 1, &[]);
    check_publishing(&cluster);
    let mut listener = subscribe(&cluster[2], "SSUBSCRIBE b");
    for message in ["first", "second"] {
        cluster[0].call(["SPUBLISH", "b", message]).is(0);
        listener.read().is(["smessage", "b", message]);
    }
    assert_eq!(cluster[0].info("cluster_stats_messages_publishshard_sent"), "2");
}

#[test]
fn a_link_that_is_not_read_is_closed_at_its_limit() {
    let mut cluster = Cluster::start(2, 0, &["--cluster-link-sendbuf-limit", "1mb"]);
    let (mut client, message) = (cluster[0].client(), "x".repeat(500_000));
    cluster[1].signal(libc::SIGSTOP);
    wait_until("the limit", || {
        client.call(["PUBLISH", "c", &message]).is(0);
        cluster[0].info("total_cluster_links_buffer_limit_exceeded") != "0"
    });
    cluster[1].signal(libc::SIGCONT);
    cluster.wait_for_agreement();
}

#[test]
fn a_connection_that_sends_nonsense_is_closed() {
    let node = Node::start(&[]);
    let promise = |kind: u8| [b"RCmb\xff\xff\xff\xff\0\x01\0\0\0", &[kind, 0, 0][..]].concat();
    for nonsense in
        [b"PING\r\n".to_vec(), promise(0), promise(4), b"RCmb\0\0\0\x01\0\x01\0\0\0\0\0\0".into()]
    {
        let mut socket = TcpStream::connect((Ipv4Addr::LOCALHOST, node.bus_port)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.write_all(&nonsense).unwrap();
        assert_eq!(socket.read(&mut [0]).unwrap(), 0);
    }
    assert_eq!(node.info("cluster_known_nodes"), "1");
}

fn sherd() -> Launch {
    Launch::sherd(2).flags(&["--cluster-ping-interval", "100"])
}

/// With the reservation of its TLS port.
fn with_tls(authority: &Authority, launch: Launch) -> (Node, Option<Socket>) {
    let (port, reservation) = reserve_port();
    let launch = (authority.equip(launch).flags(&["--tls-port", &port.to_string()]))
        .flags(&["--tls-cluster", "yes", "--tls-replication", "yes", "--tls-auth-clients", "no"])
        .flags(&["--cluster-node-timeout", "600000"]);
    (Node::launch(launch), reservation)
}

fn check_tls(other: Launch) {
    let authority = Authority::new();
    let launches = [sherd(), other, sherd()];
    let (nodes, _reserved): (Vec<_>, Vec<_>) =
        launches.into_iter().map(|launch| with_tls(&authority, launch)).unzip();
    let cluster = Cluster::form(nodes, 2);
    check_publishing(&cluster);
    cluster[1].call("GET b").is_error(&format!("MOVED 3300 {}", cluster[0].address()));
    cluster[2].promote();
    cluster[0].wait_to_follow(&cluster[2]);
}

#[test]
fn the_bus_and_replication_run_over_tls() {
    check_tls(sherd());
}

#[test]
#[ignore = "needs redis-server"]
fn redis_is_reached_over_tls_too() {
    let skips = ["--repl-diskless-sync-delay", "0"];
    check_tls(Launch::peer("redis-server").flags(&skips));
}

#[test]
fn a_node_without_a_trusted_certificate_is_not_let_in() {
    let (ours, theirs) = (Authority::new(), Authority::new());
    // The stranger trusts our authority, so that only our side has a reason to refuse.
    std::fs::copy(ours.path("ca.crt"), theirs.path("ca.crt")).unwrap();
    let (member, _port) = with_tls(&ours, Launch::sherd(1).flags(&["--loglevel", "debug"]));
    let (stranger, _port) = with_tls(&theirs, Launch::sherd(1));
    stranger.meet(&member);
    wait_until("the refusal", || member.log().contains("invalid peer certificate"));
    assert_eq!(member.info("cluster_stats_messages_received"), "0");
}

//! `cluster-emulation`. The replies have the shapes of Redis 8.10's in cluster mode.

use crate::support::{Client, Reply, Server, wait_until};

const EMULATING: [&str; 2] = ["--cluster-emulation", "yes"];

fn follow(primary: &Server, flags: &[&str]) -> Server {
    let address = format!("127.0.0.1 {}", primary.port());
    let replica = Server::start(2, &[&["--replicaof", &address], flags].concat());
    wait_until("the link", || replica.client().info_field("master_link_status") == "up");
    replica
}

fn await_nodes(client: &mut Client, count: usize) {
    wait_until("the nodes", || client.call("CLUSTER NODES").text().lines().count() == count);
}

/// A primary, and a replica that it lists.
pub fn pair() -> (Server, Server) {
    let primary = Server::start(4, &EMULATING);
    let replica = follow(&primary, &EMULATING);
    await_nodes(&mut primary.client(), 2);
    (primary, replica)
}

fn id_of(server: &Server) -> String {
    server.client().call("CLUSTER MYID").text()
}

fn slot_owner(host: &str, port: u16, id: &str, more: &[&str]) -> Reply {
    vec![host.into(), Reply::from(i64::from(port)), id.into(), more.to_vec().into()].into()
}

fn all_slots(nodes: Vec<Reply>) -> Vec<Vec<Reply>> {
    vec![[Reply::from(0), Reply::from(16383)].into_iter().chain(nodes).collect()]
}

#[test]
fn one_server_owns_every_slot() {
    let server = Server::start(4, &EMULATING);
    let (mut client, id, port) = (server.client(), id_of(&server), server.port());
    assert_eq!(client.info_field("cluster_enabled"), "1");
    assert_eq!(client.info_field("redis_mode"), "cluster");
    client.call("HELLO").field("mode").is("cluster");
    let info = client.call("CLUSTER INFO").text();
    assert!(info.starts_with("cluster_state:ok\r\ncluster_slots_assigned:16384\r\n"), "{info}");
    let line = format!("{id} 127.0.0.1:{port}@0 myself,master - 0 0 0 connected 0-16383\n");
    client.call("CLUSTER NODES").is(line);
    client.call("cluster slots").is(all_slots(vec![slot_owner("127.0.0.1", port, &id, &[])]));
    assert!(client.call("CLUSTER LINKS").items().is_empty());
    assert!(client.call("CLUSTER HELP").items().len() > 20);
    client.call(["CLUSTER", "COUNT-FAILURE-REPORTS", &id]).is(0);
    client
        .pipeline(["READONLY", "READWRITE", "ASKING", "MSET a 1 b 2"])
        .iter()
        .for_each(Reply::is_ok);
    client.call("MGET a b").is(["1", "2"]);
}

#[test]
fn keys_are_found_by_slot() {
    let server = Server::start(4, &EMULATING);
    let mut client = server.client();
    for (key, slot) in [("123456789", 12739), ("foo", 12182), ("a{foo}{b}", 12182), ("", 0)] {
        client.call(["CLUSTER", "KEYSLOT", key]).is(slot);
    }
    client.call("MSET foo 1 {foo}a 1 {foo}b 1 {}foo 1 bar 1").is_ok();
    client.call("CLUSTER COUNTKEYSINSLOT 12182").is(3);
    client.call("CLUSTER GETKEYSINSLOT 12182 9").sorted().is(["foo", "{foo}a", "{foo}b"]);
    assert_eq!(client.call("CLUSTER GETKEYSINSLOT 12182 2").items().len(), 2);
}

#[test]
fn what_cannot_be_done_is_refused() {
    let server = Server::start(1, &EMULATING);
    for (request, error) in [
        ("CLUSTER COUNTKEYSINSLOT 16384", "ERR Invalid slot"),
        ("CLUSTER COUNTKEYSINSLOT x", "ERR value is not an integer"),
        ("CLUSTER GETKEYSINSLOT 1 -1", "ERR Invalid slot or number of keys"),
        ("CLUSTER KEYSLOT", "ERR wrong number of arguments for 'cluster|keyslot' command"),
        ("CLUSTER REPLICAS x", "ERR Unknown node x"),
        ("CLUSTER foo", "ERR unknown subcommand 'foo'. Try CLUSTER HELP."),
        ("CLUSTER ADDSLOTS 1", "ERR CLUSTER ADDSLOTS is unsupported by Sherd"),
        ("REPLCONF cluster-node a,b", "ERR REPLCONF cluster-node is not a valid node"),
    ] {
        server.client().call(request).is_error(error);
    }
}

#[test]
fn a_primary_and_its_replica_agree_and_go_on_agreeing_after_a_failover() {
    let agree = |primary: &Server, replica: &Server| {
        let (primary_id, replica_id, port) = (id_of(primary), id_of(replica), replica.port());
        let slots = Reply::from(all_slots(vec![
            slot_owner("127.0.0.1", primary.port(), &primary_id, &[]),
            slot_owner("127.0.0.1", port, &replica_id, &[]),
        ]));
        let shard_id = |client: &mut Client| client.call("CLUSTER MYSHARDID").text();
        for (server, myself) in [(primary, ""), (replica, "myself,")] {
            let mut client = server.client();
            wait_until("the slots", || client.call("CLUSTER SLOTS") == slots);
            assert_eq!(shard_id(&mut client), shard_id(&mut primary.client()));
            client.call(["CLUSTER", "REPLICAS", &primary_id]).is([format!(
                "{replica_id} 127.0.0.1:{port}@0 {myself}slave {primary_id} 0 0 0 connected"
            )]);
            client.call(["CLUSTER", "SLAVES", &replica_id]).is_error("ERR The specified node");
            let shards = client.resp3().call("CLUSTER SHARDS");
            shards.items()[0].field("slots").is([0, 16383]);
            let node = &shards.items()[0].field("nodes").items()[1];
            node.field("port").is(i64::from(port));
            node.field("role").is("replica");
            node.field("health").is("online");
        }
    };
    let (first, second) = pair();
    agree(&first, &second);
    first.client().call("FAILOVER").is_ok();
    agree(&second, &first);
}

#[test]
fn announced_addresses_are_given_and_other_replicas_are_left_out() {
    let primary = Server::start(1, &EMULATING);
    let (mut client, id) = (primary.client(), id_of(&primary));
    let _plain = follow(&primary, &[]);
    client.call("CONFIG SET cluster-announce-ip 192.0.2.1 cluster-announce-port 7").is_ok();
    client.call("CONFIG SET cluster-announce-hostname a.test cluster-announce-tls-port 8").is_ok();
    let owner = || slot_owner("192.0.2.1", 7, &id, &["hostname", "a.test"]);
    client.call("CLUSTER SLOTS").is(all_slots(vec![owner()]));
    let shards = client.call("CLUSTER SHARDS");
    shards.items()[0].field("nodes").items()[0].field("tls-port").is(8);

    let replica = follow(&primary, &["--cluster-emulation", "yes", "--cluster-announce-port", "9"]);
    await_nodes(&mut client, 2);
    for server in [&primary, &replica] {
        let nodes = vec![owner(), slot_owner("127.0.0.1", 9, &id_of(&replica), &[])];
        server.client().call("CLUSTER SLOTS").is(all_slots(nodes));
    }
    drop(replica);
    await_nodes(&mut client, 1);
    client.call("CONFIG SET cluster-preferred-endpoint-type hostname").is_ok();
    let by_name = slot_owner("a.test", 7, &id, &["ip", "192.0.2.1"]);
    client.call("CLUSTER SLOTS").is(all_slots(vec![by_name]));
}

#[test]
fn a_replica_names_a_primary_that_emulates_nothing() {
    let primary = Server::start(1, &[]);
    let nodes = follow(&primary, &EMULATING).client().call("CLUSTER NODES").text();
    assert!(nodes.contains(&format!(" 127.0.0.1:{}@0 master ", primary.port())), "{nodes}");
}

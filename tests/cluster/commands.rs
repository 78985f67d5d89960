//! The replies of `CLUSTER`.

use crate::support::cluster::{Cluster, Node};
use crate::support::{REDIS_8, Reply, wait_until};

/// For a new node, in this order. `ID` is its own id.
#[rustfmt::skip]
const LONE_NODE: &[(&str, &str)] = &[
    ("CLUSTER ADDSLOTS x", "ERR Invalid or out of range slot"),
    ("CLUSTER ADDSLOTS 16384", "ERR Invalid or out of range slot"),
    ("CLUSTER ADDSLOTS 1 2 3", "OK"),
    ("CLUSTER ADDSLOTS 5 5 1", "ERR Slot 5 specified multiple times"),
    ("CLUSTER ADDSLOTS 5 1 5", "ERR Slot 1 is already busy"),
    ("CLUSTER DELSLOTS 1 5", "ERR Slot 5 is already unassigned"),
    ("CLUSTER DELSLOTSRANGE 3 3", "OK"),
    ("CLUSTER ADDSLOTSRANGE 7 8 9", "ERR wrong number of arguments for 'cluster|addslotsrange' command"),
    ("CLUSTER ADDSLOTSRANGE 20 10", "ERR start slot number 20 is greater than end slot number 10"),
    ("CLUSTER ADDSLOTSRANGE 10 20 15 30", "ERR Slot 15 specified multiple times"),
    ("CLUSTER MEET x 1", "ERR Invalid node address specified: x:1"),
    ("CLUSTER MEET 127.0.0.1 x", "ERR Invalid base port specified: x"),
    ("CLUSTER MEET 127.0.0.1 1 x", "ERR Invalid bus port specified: x"),
    ("CLUSTER MEET 127.0.0.1 60000", "ERR Invalid node address specified: 127.0.0.1:60000"),
    ("CLUSTER MEET x 1 2 3", "ERR unknown subcommand or wrong number of arguments for 'MEET'. Try CLUSTER HELP."),
    ("CLUSTER SETSLOT x STABLE", "ERR Invalid or out of range slot"),
    ("CLUSTER SETSLOT 1 NODE", "ERR Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP"),
    ("CLUSTER SETSLOT 1 NODE x", "ERR Unknown node x"),
    ("CLUSTER SETSLOT 1 MIGRATING x", "ERR I don't know about node x"),
    ("CLUSTER SETSLOT 9 MIGRATING x", "ERR I'm not the owner of hash slot 9"),
    ("CLUSTER SETSLOT 1 IMPORTING x", "ERR I'm already the owner of hash slot 1"),
    ("CLUSTER SETSLOT 9 NODE ID", "OK"),
    ("CLUSTER SETSLOT 9 STABLE", "OK"),
    ("CLUSTER FORGET x", "ERR Unknown node x"),
    ("CLUSTER FORGET ID", "ERR I tried hard but I can't forget myself..."),
    ("CLUSTER REPLICATE ID", "ERR Can't replicate myself"),
    ("CLUSTER COUNT-FAILURE-REPORTS x", "ERR Unknown node x"),
    ("CLUSTER FAILOVER", "ERR You should send CLUSTER FAILOVER to a replica"),
    ("CLUSTER FAILOVER x", "ERR syntax error"),
    ("CLUSTER SET-CONFIG-EPOCH -1", "ERR Invalid config epoch specified: -1"),
    ("CLUSTER SET-CONFIG-EPOCH 4", "OK"),
    ("CLUSTER SET-CONFIG-EPOCH 5", "ERR Node config epoch is already non-zero"),
    ("CLUSTER BUMPEPOCH", "STILL 4"),
    ("CLUSTER SAVECONFIG", "OK"),
    ("CLUSTER SLOT-STATS SLOTSRANGE 2 0", "ERR Start slot number 2 is greater than end slot number 0"),
    ("CLUSTER SLOT-STATS ORDERBY cpu-usec", "ERR Unrecognized sort metric for ORDERBY."),
    ("CLUSTER SLOT-STATS ORDERBY key-count ASC DESC", "ERR Multiple filters of the same type are disallowed."),
    ("CLUSTER FLUSHSLOTS", "OK"),
    ("CLUSTER DELSLOTS 1", "ERR Slot 1 is already unassigned"),
    ("CLUSTER RESET x", "ERR syntax error"),
    ("CLUSTER RESET HARD", "OK"),
    ("CLUSTER BUMPEPOCH", "BUMPED 1"),
    ("REPLICAOF NO ONE", "ERR REPLICAOF not allowed in cluster mode."),
    ("FAILOVER", "ERR FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead."),
];

fn check_lone_node(node: &Node) {
    let id = node.id();
    for (request, expected) in LONE_NODE {
        let reply = if expected.starts_with("ERR") { Reply::Error } else { Reply::Simple };
        assert_eq!(
            node.call(request.replace(" ID", &format!(" {id}"))),
            reply(expected.to_string())
        );
    }
    assert_ne!(node.id(), id);
}

#[test]
fn a_lone_node_takes_and_refuses_orders() {
    let node = Node::start(&[]);
    check_lone_node(&node);
    for name in ["MIGRATION", "SYNCSLOTS", "MIGRATESLOTS", "GETSLOTMIGRATIONS"] {
        let refusal = format!("ERR CLUSTER {name} is unsupported by Sherd");
        node.call(["CLUSTER", name, "x"]).is_error(&refusal);
    }
}

#[test]
#[ignore = "needs redis-8.10"]
fn those_are_the_replies_of_redis() {
    check_lone_node(&Node::peer(REDIS_8, &[]));
}

fn endpoint(node: &Node) -> Reply {
    let port = i64::from(node.port());
    vec!["127.0.0.1".into(), Reply::from(port), node.id().into(), Reply::Array(vec![])].into()
}

#[test]
fn every_node_describes_the_same_cluster() {
    let cluster = Cluster::start(2, 1, &[]);
    cluster.call("SET b 1").is_ok();
    let [first, second, replica] = [0, 1, 2].map(|at| endpoint(&cluster[at]));
    let slots = Reply::from(vec![
        vec![0.into(), 8191.into(), first, replica],
        vec![8192.into(), 16383.into(), second],
    ]);
    let (id, address) =
        (cluster[0].id(), format!("{}@{}", cluster[2].address(), cluster[2].bus_port));
    for node in cluster.iter() {
        wait_until("the replica to be listed", || node.call("CLUSTER SLOTS") == slots);
        let line = node.call(["CLUSTER", "REPLICAS", &id]).texts().concat();
        let words: Vec<_> = line.split(' ').collect();
        assert_eq!([words[1], words[3], words[6], words[7]], [&address, &id, "1", "connected"]);
        let shards = node.client().resp3().call("CLUSTER SHARDS");
        shards.items()[0].field("slots").is([0, 8191]);
        let members = shards.items()[0].field("nodes").items().iter();
        let roles: Vec<_> =
            members.map(|it| it.field("role").text() + &it.field("health").text()).collect();
        assert_eq!(roles, ["masteronline", "replicaonline"]);
        let figures = ["cluster_known_nodes", "cluster_size", "cluster_current_epoch"];
        assert_eq!(figures.map(|name| node.info(name)), ["3", "2", "3"]);
        wait_until("the links", || node.call("CLUSTER LINKS").items().len() == 4);
        wait_until("their count", || node.client().info_field("cluster_connections") == "4");
    }
    let shard = |at: usize| cluster[at].call("CLUSTER MYSHARDID");
    wait_until("the shard's id", || shard(0) == shard(2));
    assert_ne!(shard(0), shard(1));
    let fullest = vec![vec![Reply::from(3300), vec!["key-count".into(), Reply::from(1)].into()]];
    cluster[0].call("CLUSTER SLOT-STATS ORDERBY key-count LIMIT 1").is(fullest);
}

#[test]
fn orders_that_would_lose_data_or_a_primary_are_refused() {
    let cluster = Cluster::start(2, 1, &[]);
    let ids = [0, 1, 2].map(|at| cluster[at].id());
    cluster.call("SET b 1").is_ok();
    for (at, order, about, refusal) in [
        (0, "SETSLOT 3300 NODE", Some(1), "Can't assign hashslot 3300 to a different node"),
        (0, "SETSLOT 3300 MIGRATING", Some(2), "Target node is not a master"),
        (0, "REPLICATE", Some(1), "To set a master the node must be empty"),
        (0, "RESET", None, "CLUSTER RESET can't be called with master nodes containing keys"),
        (0, "FLUSHSLOTS", None, "DB must be empty"),
        (0, "SET-CONFIG-EPOCH 9", None, "The user can assign a config epoch only when"),
        (1, "REPLICATE", Some(2), "I can only replicate a master, not a replica."),
        (2, "FORGET", Some(0), "Can't forget my master!"),
        (2, "SETSLOT 1 STABLE", None, "Please use SETSLOT only with masters."),
    ] {
        let request = format!("CLUSTER {order} {}", about.map_or("", |about: usize| &ids[about]));
        cluster[at].call(request).is_error(&format!("ERR {refusal}"));
    }
    let mut client = cluster[0].client();
    client.call("ACL SETUSER app on nopass +@all -@dangerous").is_ok();
    client.call("AUTH app x").is_ok();
    client.call("CLUSTER MYID").is(ids[0].as_str());
    client.call("CLUSTER RESET").is_error("NOPERM");
}

#[test]
fn a_replica_that_is_reset_loses_its_data_for_good_and_is_forgotten_by_all() {
    let mut cluster = Cluster::start(2, 1, &["--appendonly", "yes"]);
    cluster.call("SET b 1").is_ok();
    let library = "#!lua name=one\nredis.register_function('f', function() end)";
    let mut client = cluster[0].client();
    client.call(["FUNCTION", "LOAD", library]).is("one");
    client.call("WAITAOF 0 1 0").items()[1].is(1);
    let id = cluster[2].id();
    cluster[2].call("CLUSTER RESET").is_ok();
    assert!(cluster[2].is_primary() && cluster[2].call("FUNCTION LIST").items().is_empty());
    cluster[2].signal(libc::SIGTERM);
    cluster[2].wait_for_exit();
    cluster[2].restart();
    cluster[2].call("DBSIZE").is(0);
    assert!(cluster[2].call("FUNCTION LIST").items().is_empty());
    assert_eq!((cluster[2].id(), cluster[2].info("cluster_known_nodes")), (id.clone(), "1".into()));
    cluster[0].call(["CLUSTER", "FORGET", &id]).is_ok();
    wait_until("the ban to spread", || cluster[1].line_of(&id).is_empty());
    cluster[1].call(["CLUSTER", "FORGET", &id]).is_ok();
}

#[test]
fn what_a_node_announces_reaches_the_others_clients() {
    let cluster = Cluster::start(2, 0, &[]);
    let redirects = |to: &str| {
        let moved = Reply::Error(format!("MOVED 3300 {to}"));
        wait_until("the address", || cluster[1].call("GET b") == moved);
    };
    cluster[0].call("CONFIG SET cluster-announce-port 7 cluster-announce-hostname a.test").is_ok();
    redirects("127.0.0.1:7");
    let change = "CONFIG SET cluster-announce-client-ipv4 192.0.2.1 cluster-announce-client-port 8";
    cluster[0].call(change).is_ok();
    redirects("192.0.2.1:8");
    cluster[1].call("CONFIG SET cluster-preferred-endpoint-type hostname").is_ok();
    redirects("a.test:8");
    let line = cluster[1].line_of(&cluster[0].id());
    assert_eq!(line[1], format!("192.0.2.1:8@{},a.test", cluster[0].bus_port));
    cluster[0].call("CONFIG SET cluster-announce-human-nodename é/1").is_ok();
    for change in ["cluster-announce-human-nodename a:b", "cluster-bus-port-protected-mode yes"] {
        cluster[0].call(format!("CONFIG SET {change}")).is_error("ERR CONFIG SET failed");
    }
}

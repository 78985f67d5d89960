//! Linking servers, and loading them with writes.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use crate::support::{Client, Dataset, Reply, Server, assert_same_data, dataset, wait_until};

/// `K` stands for a small number, and `N` for a large one.
const WRITES: &[&str] = &[
    "SET s:K N",
    "SET s:K N EX 1000",
    "SET brief:K N PX 5",
    "APPEND brief:K N",
    "GETEX s:K PX 900000",
    "GETDEL s:K",
    "INCRBYFLOAT f:K 0.1",
    "MSET s:K N s:K N s:K N",
    "DEL s:K l:K t:K",
    "RENAME s:K s:K",
    "COPY l:K copy:K REPLACE",
    "EXPIRE h:K 1000 NX",
    "BITOP XOR bits:K s:K s:K",
    "RPUSH l:K N N N",
    "LMOVE l:K l:K LEFT RIGHT",
    "BLMOVE l:K l:K RIGHT LEFT 0.001",
    "LMPOP 2 l:K l:K LEFT COUNT 2",
    "SORT t:K STORE sorted:K",
    "HSET h:K K N",
    "HINCRBYFLOAT h:K K 1.5",
    "SADD t:K N K K",
    "SPOP t:K 2",
    "SMOVE t:K t:K K",
    "SUNIONSTORE t:K t:K t:K",
    "ZADD z:K N K N K",
    "ZMPOP 2 z:K z:K MIN",
    "ZUNIONSTORE z:K 2 z:K z:K AGGREGATE MAX",
    "XADD x:K MAXLEN ~ 20 * n N",
    "XGROUP CREATE x:K idle 0",
    "XREADGROUP GROUP g cK COUNT 2 STREAMS x:K >",
    "XAUTOCLAIM x:K g cK 0 0 COUNT 1",
    "MOVE s:K 3",
    "PUBLISH news N",
    r#"EVAL "redis.call('INCR','pair:a') redis.call('SPOP','t:1') redis.call('INCR','pair:b')" 0"#,
    "MULTI;INCR pair:a;SELECT 2;INCR other;SELECT 0;INCR pair:b;EXEC",
];

fn random_writes(rng: &mut fastrand::Rng, count: usize) -> Vec<String> {
    let mut writes = Vec::new();
    for _ in 0..count {
        for line in WRITES[rng.usize(..WRITES.len())].split(';') {
            let fill = |word: &str| match word.strip_suffix('K') {
                _ if word == "N" => rng.u32(..).to_string(),
                Some(stem) => format!("{stem}{}", rng.u8(..8)),
                None => word.to_owned(),
            };
            writes.push(line.split(' ').map(fill).collect::<Vec<_>>().join(" "));
        }
    }
    writes
}

/// Runs `body` while two clients write to keys of every type, across shards.
pub fn under_load(primary: &Server, body: impl FnOnce()) {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, SeqCst);
        }
    }
    // Redis and Valkey do not replicate a consumer that a read creates and gives nothing.
    primary.client().pipeline((0..8).flat_map(|key| {
        let consumers = (0..8).map(move |n| format!("XGROUP CREATECONSUMER x:{key} g c{n}"));
        [format!("XGROUP CREATE x:{key} g 0 MKSTREAM")].into_iter().chain(consumers)
    }));
    let stopped = &AtomicBool::new(false);
    thread::scope(|scope| {
        let _stop = Stop(stopped);
        for seed in 0..2 {
            let (mut client, mut rng) = (primary.client(), fastrand::Rng::with_seed(seed));
            client.pipeline(random_writes(&mut rng, 300));
            scope.spawn(move || {
                while !stopped.load(SeqCst) {
                    client.pipeline(random_writes(&mut rng, 30));
                }
                client.pipeline(random_writes(&mut rng, 300));
            });
        }
        body();
    });
}

pub fn point_at(replica: &Server, port: u16) {
    replica.client().call(format!("REPLICAOF 127.0.0.1 {port}")).is_ok();
}

#[track_caller]
pub fn follow(replica: &Server, primary: &Server) {
    point_at(replica, primary.port());
    await_field(replica, "master_link_status", "up");
    // The primary learns of it a moment later.
    let (mut client, online) =
        (primary.client(), format!(",port={},state=online,", replica.port()));
    wait_until("the replica to be online", || {
        client.call("INFO replication").text().contains(&online)
    });
}

pub fn field(server: &Server, name: &str) -> String {
    server.client().info_field(name)
}

#[track_caller]
pub fn await_field(server: &Server, name: &str, value: &str) {
    let mut client = server.client();
    wait_until(&format!("{name}:{value}"), || client.info_field(name) == value);
}

/// The counts of full syncs and of partial ones that a primary has served.
pub fn syncs(primary: &Server) -> [String; 2] {
    ["sync_full", "sync_partial_ok"].map(|name| field(primary, name))
}

fn position(client: &mut Client) -> [String; 2] {
    ["master_replid", "master_repl_offset"].map(|name| client.info_field(name))
}

#[track_caller]
pub fn assert_converges(primary: &Server, replica: &Server) {
    primary.client().call("DEL brief:0 brief:1 brief:2 brief:3 brief:4 brief:5 brief:6 brief:7");
    assert_caught_up(primary, replica);
}

#[track_caller]
pub fn assert_caught_up(primary: &Server, replica: &Server) {
    let (mut source, mut copy) = (primary.client(), replica.client());
    wait_until("the replica to catch up", || position(&mut source) == position(&mut copy));
    let mut data = [dataset(&mut source), dataset(&mut copy)];
    if source.info_field("redis_version").starts_with("7.0.") {
        data.iter_mut().for_each(forget_entries_read);
    }
    assert_same_data(&data[0], &data[1]);
    assert_eq!(copy.info_field("unexpected_error_replies"), "0");
}

/// Redis 7.0 does not send this count of a stream's group, to its own replicas either.
fn forget_entries_read(data: &mut Dataset) {
    for entry in data.values_mut().filter(|entry| entry.items()[0] == "stream".into()) {
        let mut parts = entry.items()[2].items().to_vec();
        for group in parts.iter_mut().skip(4).filter(|part| matches!(part, Reply::Array(_))) {
            *group = [&group.items()[..2], &group.items()[3..]].concat().into();
        }
        *entry = [&entry.items()[..2], &parts[..]].concat().into();
    }
}

/// A primary and a replica of it, with different numbers of threads.
pub fn pair(primary_flags: &[&str], replica_flags: &[&str]) -> (Server, Server) {
    let (primary, replica) = (Server::start(3, primary_flags), Server::start(2, replica_flags));
    follow(&replica, &primary);
    (primary, replica)
}

/// Takes `replica` through a full sync, a dropped link and a swap of roles, each under load.
pub fn exercise(primary: &Server, replica: &Server) {
    // However long a replica takes to come back, it can resume.
    for server in [primary, replica] {
        server.client().call("CONFIG SET repl-backlog-size 500mb").is_ok();
    }
    replica.client().call("SET stale 1").is_ok();
    load_function(primary, "before");
    under_load(primary, || {
        follow(replica, primary);
        load_function(primary, "after");
        assert_transactions_are_whole(replica);
        primary.client().call("CLIENT KILL TYPE replica").is(1);
        await_field(primary, "sync_partial_ok", "1");
    });
    assert_converges(primary, replica);
    assert_eq!(syncs(primary), ["1", "1"]);
    replica
        .client()
        .pipeline(["FCALL_RO before 0", "FCALL_RO after 0"])
        .iter()
        .for_each(|one| one.is(7));

    replica.client().call("REPLICAOF NO ONE").is_ok();
    under_load(replica, || follow(primary, replica));
    assert_converges(replica, primary);
    assert_eq!(syncs(replica), ["0", "1"]);
}

pub fn load_function(server: &Server, name: &str) {
    let function = format!("function_name='{name}', callback=function() return 7 end");
    let code =
        format!("#!lua name={name}\nredis.register_function{{{function}, flags={{'no-writes'}}}}");
    server.client().call(["FUNCTION", "LOAD", &code]).is(name);
}

fn assert_transactions_are_whole(replica: &Server) {
    let (mut client, mut seen) = (replica.client(), std::collections::HashSet::new());
    wait_until("transactions to arrive", || {
        let pair = client.call("MGET pair:a pair:b");
        assert_eq!(pair.items()[0], pair.items()[1]);
        seen.insert(format!("{pair:?}"));
        seen.len() >= 10
    });
}

/// A ping between catching up and swapping roles would rightly force a full sync.
pub const NO_PINGS: &[&str] = &["--repl-ping-replica-period", "3600"];

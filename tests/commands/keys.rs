//! Commands on keys of any type and on whole databases: what the differential test cannot see.

use std::collections::HashSet;

use crate::support::{
    Client, Reply, Server, assert_same_data, dataset, for_each_placement, wait_until,
};

const FAR_MS: i64 = 4_102_444_800_000;

fn fill_every_type(client: &mut Client, p: &str) -> [&'static str; 6] {
    client.call(format!("SET {p}string text")).is_ok();
    client.call(format!("RPUSH {p}list a 1")).is(2);
    client.call(format!("HSET {p}hash a 1 b 2")).is(2);
    client.call(format!("HPEXPIREAT {p}hash {FAR_MS} FIELDS 1 a")).is([1]);
    client.call(format!("SADD {p}set a 1")).is(2);
    client.call(format!("ZADD {p}zset 1.5 a")).is(1);
    client.call(format!("XADD {p}stream 1-1 a 1")).is("1-1");
    client.call(format!("XGROUP CREATE {p}stream group 0")).is_ok();
    client.call(format!("XREADGROUP GROUP group reader STREAMS {p}stream >")).items();
    ["string", "list", "hash", "set", "zset", "stream"]
}

#[test]
fn a_value_and_its_expiry_survive_rename_copy_and_move() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        let kinds = fill_every_type(&mut client, p);
        for kind in kinds {
            client.call(format!("PEXPIREAT {p}{kind} {FAR_MS}")).is(1);
        }
        let before = dataset(&mut client);
        for kind in kinds {
            client.call(format!("SET {p}renamed old")).is_ok();
            client.call(format!("RENAMENX {p}{kind} {p}renamed")).is(0);
            client.call(format!("RENAME {p}{kind} {p}renamed")).is_ok();
            client.call(format!("TYPE {p}renamed")).is_status(kind);
            client.call(format!("COPY {p}renamed {p}{kind} DB 5")).is(1);
            client.call(format!("UNLINK {p}renamed {p}{kind} {p}renamed")).is(1);
            client.call("SELECT 5").is_ok();
            client.call(format!("MOVE {p}{kind} 0")).is(1);
            client.call("SELECT 0").is_ok();
        }
        assert_same_data(&before, &dataset(&mut client));
    });
}

#[test]
fn a_copy_is_independent_and_drops_the_targets_expiry() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        client.call(format!("RPUSH {p}a 1")).is(1);
        client.call(format!("SET {p}b old PXAT {FAR_MS}")).is_ok();
        client.call(format!("COPY {p}a {p}b")).is(0);
        client.call(format!("COPY {p}a {p}b REPLACE")).is(1);
        client.call(format!("RPUSH {p}b 2")).is(2);
        client.call(format!("LLEN {p}a")).is(1);
        client.call(format!("TTL {p}b")).is(-1);
        client.call(format!("EXISTS {p}a {p}b {p}a {p}c")).is(3);
    });
}

#[test]
fn expiry_times_round_to_the_nearest_second_and_never_overflow() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.call("SET k v").is_ok();
    for (extra_ms, extra_seconds) in [(0, 0), (499, 0), (500, 1)] {
        client.call(format!("PEXPIREAT k {}", FAR_MS + extra_ms)).is(1);
        client.call("EXPIRETIME k").is(FAR_MS / 1000 + extra_seconds);
    }
    let frozen = client.pipeline(["MULTI", "PEXPIRE k 90500", "PTTL k", "TTL k", "EXEC"]);
    frozen[4].is([1, 90500, 91]);

    client.call(format!("PEXPIREAT k {}", i64::MAX)).is(1);
    client.call("PEXPIRETIME k").is(i64::MAX);
    for command in ["EXPIRE", "PEXPIRE", "EXPIREAT"] {
        client.call(format!("{command} k {}", i64::MAX)).is_error("ERR invalid expire time");
    }
    client.call(format!("PEXPIREAT k {} GT", i64::MIN)).is(0);
    client.call(format!("PEXPIREAT k {} LT", i64::MIN)).is(1);
    client.call("PTTL k").is(-2);
}

#[test]
fn an_expired_key_is_absent_for_every_command() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        let empty = || Reply::Array(Vec::new());
        let cases = [
            (format!("EXISTS {p}k"), 0.into()),
            (format!("DEL {p}k"), 0.into()),
            (format!("PERSIST {p}k"), 0.into()),
            (format!("EXPIRE {p}k 100"), 0.into()),
            (format!("MOVE {p}k 1"), 0.into()),
            (format!("COPY {p}k {p}other"), 0.into()),
            (format!("RENAME {p}k {p}other"), Reply::Error("ERR no such key".into())),
            ("KEYS *".into(), empty()),
            ("SCAN 0 COUNT 1000".into(), ["0".into(), empty()].into()),
            ("RANDOMKEY".into(), Reply::NullBulk),
        ];
        for (command, expected) in cases {
            client.call(format!("SET {p}k v PX 1")).is_ok();
            std::thread::sleep(std::time::Duration::from_millis(5));
            assert_eq!(client.call(&command), expected, "{command}");
        }
    });
}

#[test]
fn keys_that_nobody_touches_expire_in_every_database() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        for db in [0, 9] {
            client.call(format!("SELECT {db}")).is_ok();
            client.pipeline((0..500).map(|n| format!("SET {p}{n} v PX {}", 1 + n % 20)));
            client.call(format!("SET {p}lasting v EX 100000")).is_ok();
        }
        wait_until("active expiry", || client.info_field("expired_keys") == "1000");
        client.call("KEYS *").is([format!("{p}lasting")]);
    });
}

#[test]
fn a_scan_finds_every_lasting_key_while_the_table_grows_and_shrinks() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        client.pipeline((0..1000).map(|n| format!("SET {p}lasting:{n} v")));
        let (mut cursor, mut found) = (0, HashSet::new());
        for step in 0.. {
            let page = client.call(format!("SCAN {cursor} MATCH *lasting* COUNT 30"));
            cursor = page.items()[0].int();
            assert!(cursor < 1 << 53, "cursor {cursor} does not fit a double");
            found.extend(page.items()[1].texts());
            match step {
                _ if cursor == 0 => break,
                0..10 => client.pipeline((0..400).map(|n| format!("SET {p}{step}:{n} v"))),
                10..20 => client.pipeline((0..400).map(|n| format!("DEL {p}{}:{n}", step - 10))),
                _ => continue,
            };
        }
        assert_eq!(found.len(), 1000);
    });
}

#[test]
fn randomkey_reaches_every_key_and_keys_the_empty_name() {
    let server = Server::start(7, &[]);
    let mut client = server.client();
    client.call("MSET a 1 b 1 c 1 d 1 e 1 \"\" 1").is_ok();
    let drawn: HashSet<_> = client.pipeline(["RANDOMKEY"; 500]).iter().map(Reply::text).collect();
    assert_eq!(drawn.len(), 6);
    client.call("KEYS *").sorted().is(["", "a", "b", "c", "d", "e"]);
}

#[test]
fn swapping_and_flushing_reach_every_shard_and_only_their_databases() {
    for_each_placement(|server, p| {
        let (mut first, mut second) = (server.client(), server.client());
        second.call("SELECT 1").is_ok();
        first.pipeline((0..50).map(|n| format!("SET {p}{n} first")));
        second.pipeline((0..20).map(|n| format!("SET {p}{n} second")));
        first.call("SWAPDB 0 1").is_ok();
        first.call("DBSIZE").is(20);
        second.call(format!("GET {p}7")).is("first");
        first.call("FLUSHDB ASYNC").is_ok();
        first.call("DBSIZE").is(0);
        second.call("DBSIZE").is(50);
        first.call("FLUSHALL").is_ok();
        second.call("DBSIZE").is(0);
    });
}

#[test]
fn each_change_announces_its_events_in_order() {
    let server = Server::start(4, &["--notify-keyspace-events", "Kgxn"]);
    let (mut client, mut listener) = (server.client(), server.client());
    listener.call("PSUBSCRIBE __keyspace@*");
    let cases: [(&str, &[&str]); 12] = [
        ("SET a 1", &["0 a new"]),
        ("COPY a b", &["0 b new", "0 b copy_to"]),
        ("COPY a b REPLACE", &["0 b new", "0 b copy_to"]),
        ("RENAME a a", &[]),
        ("RENAME a b", &["0 b new", "0 a rename_from", "0 b rename_to"]),
        ("EXPIRE b 1000", &["0 b expire"]),
        ("PERSIST b", &["0 b persist"]),
        ("COPY b c", &["0 c new", "0 c copy_to"]),
        ("MOVE c 3", &["3 c new", "0 c move_from", "3 c move_to"]),
        ("EXPIRE b -1", &["0 b expired"]),
        ("MSET d 1", &["0 d new"]),
        ("DEL d nothing", &["0 d del"]),
    ];
    for (command, events) in cases {
        client.call(command);
        for event in events {
            let message = listener.read().texts();
            let place = message[2].replace("__keyspace@", "").replace("__:", " ");
            assert_eq!(format!("{place} {}", message[3]), *event, "{command}");
        }
    }
}

#[test]
fn object_reports_use_by_the_eviction_policy() {
    let server = Server::start(2, &["--lfu-log-factor", "0", "--lfu-decay-time", "0"]);
    let mut client = server.client();
    client.call("SET k v").is_ok();
    assert!(client.call("OBJECT IDLETIME k").int() < 60);
    client.call("OBJECT FREQ k").is_error("ERR An LFU maxmemory policy is not selected");
    client.call("OBJECT REFCOUNT k").is(1);

    client.call("CONFIG SET maxmemory-policy allkeys-lfu").is_ok();
    client.call("SET counted v").is_ok();
    client.call("OBJECT IDLETIME counted").is_error("ERR An LFU maxmemory policy is selected");
    let fresh = client.call("OBJECT FREQ counted").int();
    client.pipeline(["EXISTS counted", "TYPE counted", "TTL counted", "MEMORY USAGE counted"]);
    client.call("OBJECT FREQ counted").is(fresh);
    client.pipeline(["TOUCH counted"; 10]);
    client.call("OBJECT FREQ counted").is(fresh + 10);
    client.call("OBJECT FREQ missing").is_nil();
}

#[test]
fn memory_usage_follows_the_size_of_the_value() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    for kind in fill_every_type(&mut client, "") {
        assert!((1..10_000).contains(&client.call(format!("MEMORY USAGE {kind}")).int()), "{kind}");
    }
    // What the elements of a long list have in common is stored once, so these have nothing.
    let mut rng = fastrand::Rng::with_seed(1);
    let mut element = || (0..100).map(|_| rng.alphabetic()).collect::<String>();
    client.pipeline((0..1000).map(|_| format!("RPUSH list {}", element())));
    assert!((100_000..200_000).contains(&client.call("MEMORY USAGE list SAMPLES 0").int()));
    client.call("MEMORY USAGE missing").is_nil();
    client.call("MEMORY STATS").field("keys.count").is(6);
}

#[test]
fn a_scan_for_a_module_type_finds_nothing() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.call("SET k v").is_ok();
    assert!(client.call("SCAN 0 COUNT 1000 TYPE ReJSON-RL").items()[1].items().is_empty());
    client.call("SCAN 0 TYPE strin").is_error("ERR unknown type name");
}

#[test]
fn a_scan_goes_on_at_another_server_with_the_same_seed() {
    let servers = [(); 2].map(|()| Server::start(3, &["--hash-seed", "shared"]));
    let mut clients = servers.each_ref().map(Server::client);
    clients[0].pipeline((0..3000).map(|n| format!("SET {n} v")));
    clients[1].pipeline((0..3000).rev().map(|n| format!("SET {n} v")));
    let (mut cursor, mut seen) = ("0".to_owned(), HashSet::new());
    for turn in 0.. {
        let page = clients[turn % 2].call(["SCAN", &cursor]);
        seen.extend(page.items()[1].texts());
        cursor = page.items()[0].text();
        if cursor == "0" {
            break;
        }
    }
    assert_eq!(seen.len(), 3000);
}

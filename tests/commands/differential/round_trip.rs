//! Random data of every type goes from Redis 8.10 to Sherd and back, by each route.

use std::collections::BTreeSet;

use super::generate::Generator;
use super::{Peer, TINY_LIMITS, families, setting};
use crate::support::{
    Client, Dataset, Launch, REDIS_8, Reply, Server, assert_same_data, dataset, wait_until,
};

const ROUNDS: u64 = 4;
const COMMANDS: usize = 2500;
/// Redis checks every packed value that it is given, and is quick to synchronise.
const FLAGS: &[&str] = &["--sanitize-dump-payload", "yes", "--repl-diskless-sync-delay", "0"];
const LOGGED: &[&str] = &["--appendonly", "yes"];

/// What needs the newest formats, whatever the random commands have left.
const NEWEST: [&str; 12] = [
    "PFADD newest:counter a b c",
    "HIMPORT PREPARE names a bb 7",
    "HIMPORT SET newest:template names 1 2 x",
    "HSET newest:expiring a 1 b 2",
    "HPEXPIREAT newest:expiring 4102444800000 FIELDS 1 a",
    "XGROUP CREATE newest:stream g 0 MKSTREAM",
    "XCFGSET newest:stream IDMP-DURATION 9000",
    "XADD newest:stream IDMP p m * f 1",
    "XADD newest:stream IDMPAUTO q * f 2",
    "XADD newest:stream 99999999999999-1 f 3",
    "XREADGROUP GROUP g c STREAMS newest:stream >",
    "XNACK newest:stream g FAIL IDS 1 99999999999999-1",
];

fn redis() -> Launch {
    Launch::peer(REDIS_8).flags(FLAGS)
}

fn sherd() -> Launch {
    Launch::sherd(3).flags(FLAGS)
}

fn data(server: &Server) -> Dataset {
    dataset(&mut server.client())
}

fn play(server: &Server, seed: u64) {
    let mut families = families::all();
    families.retain(|family| !matches!(*family, "databases" | "blocking" | "pubsub" | "digests"));
    let (mut generator, mut client) =
        (Generator::new(seed, &families, Peer::Redis), server.client());
    let mut sent = 0;
    while sent < COMMANDS {
        sent += client.pipeline(generator.pipeline().iter().map(|command| &command.words)).len();
    }
}

/// Runs `route` on a Redis in each of several states: with small and large encodings, and with
/// hashes that become templates.
fn for_each_source(flags: &[&str], route: impl Fn(Server, u64)) {
    let mut types = BTreeSet::new();
    for round in 0..ROUNDS {
        let seed = setting("DIFF_SEED", 1) + round;
        println!("seed {seed}");
        let tiny = TINY_LIMITS.split_whitespace().filter(|_| round % 2 == 1);
        let templates = ["--hash-min-template-entries", if round < 2 { "0" } else { "2" }];
        let source = redis().flags(&Vec::from_iter(tiny.chain(templates))).flags(flags).start();
        play(&source, seed);
        assert!(!source.client().pipeline(NEWEST).iter().any(Reply::failed));
        types.extend(data(&source).values().map(|entry| entry.items()[0].text()));
        route(source, round);
    }
    assert_eq!(Vec::from_iter(types), ["hash", "list", "set", "stream", "string", "zset"]);
}

/// Stops a server, and starts another on its files.
#[track_caller]
fn hand_over(from: &mut Server, to: Launch) -> Server {
    let before = data(from);
    from.client().send("SHUTDOWN SAVE");
    assert!(from.wait_for_exit().success());
    let to = to.dir(from.dir()).start();
    assert_same_data(&before, &data(&to));
    to
}

fn rewrite(client: &mut Client) {
    assert!(!client.call("BGREWRITEAOF").failed());
    wait_until("the rewrite", || {
        let info = client.call("INFO persistence").text();
        !info.contains("in_progress:1") && !info.contains("scheduled:1")
    });
}

#[test]
#[ignore = "needs redis-8.10"]
fn by_snapshot() {
    for_each_source(&[], |mut source, _| {
        _ = hand_over(&mut hand_over(&mut source, sherd()), redis())
    });
}

#[test]
#[ignore = "needs redis-8.10"]
fn by_append_only_file() {
    for_each_source(LOGGED, |mut source, round| {
        // The base is nothing, commands or a snapshot.
        if round > 0 {
            let preamble = if round == 3 { "yes" } else { "no" };
            source.client().call(["CONFIG", "SET", "aof-use-rdb-preamble", preamble]).is_ok();
            rewrite(&mut source.client());
        }
        // Redis's own log leaves out a few changes to groups.
        source.restart();
        let mut middle = hand_over(&mut source, sherd().flags(LOGGED));
        if round % 2 == 1 {
            rewrite(&mut middle.client());
        }
        play(&middle, round);
        hand_over(&mut middle, redis().flags(LOGGED));
    });
}

#[test]
#[ignore = "needs redis-8.10"]
fn by_replication() {
    let copy = |from: &Server, to: Launch| {
        let replica = to.flags(&["--replicaof", "127.0.0.1", &from.port().to_string()]).start();
        wait_until("the link", || replica.client().info_field("master_link_status") == "up");
        replica.client().call("REPLICAOF NO ONE").is_ok();
        assert_same_data(&data(from), &data(&replica));
        replica
    };
    for_each_source(&[], |source, _| _ = copy(&copy(&source, sherd()), redis()));
}

#[test]
#[ignore = "needs redis-8.10"]
fn by_dump_and_restore() {
    let copy = |from: &Server, to: Launch| {
        let to = to.start();
        let (mut reader, mut writer) = (from.client(), to.client());
        for db in 0..families::DATABASES_USED {
            [&mut reader, &mut writer]
                .into_iter()
                .for_each(|it| it.call(format!("SELECT {db}")).is_ok());
            for key in reader.call("KEYS *").items().iter().map(Reply::bytes) {
                let expiry_ms = reader.call([b"PEXPIRETIME", key]).int().max(0).to_string();
                let payload = reader.call([b"DUMP", key]);
                writer
                    .call([b"RESTORE", key, expiry_ms.as_bytes(), payload.bytes(), b"ABSTTL"])
                    .is_ok();
            }
        }
        assert_same_data(&data(from), &data(&to));
        to
    };
    for_each_source(&[], |source, _| _ = copy(&copy(&source, sherd()), redis()));
}

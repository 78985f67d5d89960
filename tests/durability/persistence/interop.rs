//! Data going to and from real servers.

use std::path::Path;
use std::process::Command;

use super::dump::copy_by_dump;
use super::fixtures::*;
use crate::support::{Launch, Server, assert_same_data, dataset};

const REDIS: &str = "redis-server";
const VALKEY: &str = "valkey-server";

#[track_caller]
fn assert_accepts(checker: &str, path: &Path) {
    let output = Command::new(checker).arg(path).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
}

/// Stops a server, and starts another on its files, which must find the same data.
#[track_caller]
fn hand_over(from: &mut Server, to: Launch, flags: &[&str]) -> Server {
    let before = dataset(&mut from.client());
    from.client().send("SHUTDOWN");
    assert!(from.wait_for_exit().success());
    let to = to.dir(from.dir()).flags(flags).start();
    assert_same_data(&before, &dataset(&mut to.client()));
    to
}

#[test]
#[ignore = "needs redis-server, redis-check-rdb and valkey-server"]
fn snapshots_go_both_ways() {
    for peer in [REDIS, VALKEY] {
        let mut original = Server::peer(peer, SAVING);
        fill(&mut original.client());
        load_function(&mut original.client());
        let mut sherd = hand_over(&mut original, Launch::sherd(4), SAVING);
        run(&mut sherd.client(), ["BGSAVE"]);
        settle(&mut sherd.client());
        assert_accepts("redis-check-rdb", &sherd.dir().join("dump.rdb"));
        let back = hand_over(&mut sherd, Launch::peer(peer), &["--sanitize-dump-payload", "yes"]);
        back.client().call("FCALL answer 0").is(42);
    }
}

#[test]
#[ignore = "needs valkey-server 9"]
fn field_expiry_goes_to_and_from_valkey() {
    let mut valkey = Server::peer(VALKEY, SAVING);
    fill(&mut valkey.client());
    expire_fields(&mut valkey.client());
    let flags = [SAVING, &["--rdb-dialect", "valkey"]].concat();
    hand_over(&mut hand_over(&mut valkey, Launch::sherd(3), &flags), Launch::peer(VALKEY), &[]);
}

#[test]
#[ignore = "needs redis-server and valkey-server"]
fn payloads_go_both_ways() {
    for (peer, dialect) in [(REDIS, "redis"), (VALKEY, "valkey")] {
        let original = Server::peer(peer, &[]);
        let sherd = Server::start(2, &["--rdb-dialect", dialect]);
        let checking = Server::peer(peer, &["--sanitize-dump-payload", "yes"]);
        fill(&mut original.client());
        // An element of this size is where listpack writers disagree.
        run(&mut original.client(), [["XADD", "edge", "1-1", "f", &"x".repeat(16378), "g", "y"]]);
        copy_by_dump(&mut original.client(), &mut sherd.client());
        copy_by_dump(&mut sherd.client(), &mut checking.client());
    }
}

#[test]
#[ignore = "needs redis-server and redis-check-aof"]
fn logs_go_both_ways() {
    for preamble in ["yes", "no"] {
        let mut redis =
            Server::peer(REDIS, &[LOGGED, &["--aof-use-rdb-preamble", preamble]].concat());
        fill(&mut redis.client());
        run(&mut redis.client(), ["BGREWRITEAOF"]);
        settle(&mut redis.client());
        run(&mut redis.client(), ["SPOP set", "EXPIRE text 9000", "XADD stream * n 1"]);
        run(
            &mut redis.client(),
            ["XCLAIM stream workers late 0 3-0", "XTRIM big-stream MAXLEN ~ 300"],
        );
        // A base of commands drops a pending entry that was deleted, in Redis too.
        redis.restart();
        let mut sherd = hand_over(&mut redis, Launch::sherd(4), LOGGED);
        let mut client = sherd.client();
        if preamble == "no" {
            run(&mut client, ["BGREWRITEAOF"]);
            settle(&mut client);
        }
        run(&mut client, ["SWAPDB 0 2"]);
        fill(&mut client);
        run(&mut client, ["MULTI", "RENAME list l", "SELECT 2", "SPOP big-set 5", "EXEC"]);
        run(&mut client, ["SETEX t 9000 v", "INCRBYFLOAT f 0.1", "BLMPOP 0 1 list LEFT"]);
        assert_accepts("redis-check-aof", &manifest(sherd.dir()));
        hand_over(&mut sherd, Launch::peer(REDIS), LOGGED);
    }
}

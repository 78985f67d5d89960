//! Whatever Redis would replay is replayed, from a log and from a primary alike.

use std::fs;
use std::io::Write;

use super::faults::{ID, accept, marked, set_up};
use super::fixtures::*;
use crate::persistence::fixtures::{FAR_MS, LOGGED, assert_survives, encode, log_parts, run};
use crate::support::{Launch, Server, wait_until};

/// A server that has loaded these commands from its log, and one that was sent them by a primary.
fn replayed(commands: &[&str], flags: &[&str]) -> [Server; 2] {
    let mut loader = Server::start(3, &[LOGGED, flags].concat());
    loader.kill();
    fs::write(log_parts(loader.dir()).pop().unwrap(), encode(commands)).unwrap();
    loader.restart();
    let (replica, listener, snapshot) = set_up(flags);
    let (mut socket, stream) = (accept(&listener).0, encode(commands));
    socket.write_all(&[marked(&snapshot, ID), stream.clone()].concat()).unwrap();
    await_field(&replica, "slave_repl_offset", &(100 + stream.len()).to_string());
    [loader, replica]
}

#[test]
fn a_renamed_command_is_logged_and_replayed_by_its_new_name() {
    let renames = [["FLUSHDB", "wipe"], ["SET", "put"], ["DEL", ""], ["MULTI", "begin"]];
    let renames = renames.map(|[old, new]| ["--rename-command", old, new]).concat();
    let flags = [LOGGED, &renames].concat();
    let (mut primary, replica) = pair(&flags, &renames);
    let commands = ["put a 1", "wipe", "put b 2 NX", "put c 3", "GETDEL c", "MSET d 4 e 5"];
    run(&mut primary.client(), commands);
    assert_caught_up(&primary, &replica);
    replica.client().call("MGET a c").items().iter().for_each(|value| value.is_nil());
    let log = fs::read(log_parts(primary.dir()).pop().unwrap()).unwrap();
    assert!(log.starts_with(&encode(&["SELECT 0", "put a 1", "wipe", "put b 2"])));
    assert_survives(&mut primary, 2, &flags);
}

#[test]
fn the_forms_that_redis_and_valkey_propagate_are_replayed() {
    let commands = [
        "XADD s 1-0 f v",
        "XADD s MAXLEN = 2 LIMIT 100 2-0 f v",
        "XADD s NOMKSTREAM MINID = 2-0 LIMIT 0 3-0 f v",
        "XADD s 4-0 f v",
        "XTRIM s MAXLEN = 1 LIMIT 1",
        "XADD emptied 1-0 f v",
        "XTRIM emptied MINID = 18446744073709551615-18446744073709551615 LIMIT 1000",
        "HSET h a 1 b 2",
        &format!("HPEXPIREAT h {FAR_MS} FIELDS 1 a LT"),
        &format!("HSETEX h FIELDS 1 b 3 FXX PXAT {FAR_MS}"),
        "HSETEX h FIELDS 1 b 4 KEEPTTL",
        &format!("HPEXPIREAT h {} NX FIELDS 1 missing", i64::MAX),
        "SET past 1 PXAT 1",
        "INCR past",
        "PERSIST past",
        "MSETEX 1 m 1 NX PXAT 1",
        "PEXPIREAT m 4102444800000 GT",
        "SETRANGE long 2000000 x",
        "ping",
        "PUBLISH channel message",
        "SCRIPT LOAD \"return redis.call('INCR', 'past')\"",
        "EVAL \"return redis.call('BLPOP', 'nothing', 0)\" 0",
        "GET h",
    ];
    for server in replayed(&commands, &["--proto-max-bulk-len", "1mb"]) {
        let mut client = server.client();
        assert_eq!(client.info_field("unexpected_error_replies"), "0", "{}", server.log());
        let lengths = client.pipeline(["XLEN s", "XLEN emptied", "STRLEN long"]);
        assert_eq!(lengths, [1.into(), 0.into(), 2_000_001.into()]);
        client.call("HPEXPIRETIME h FIELDS 2 a b").is([FAR_MS; 2]);
        client.call("HGET h b").is("4");
        client.call("MGET past m").is(["2", "1"]);
    }
}

#[test]
fn a_client_may_not_give_a_limit_to_exact_trimming() {
    let server = Server::start(1, &[]);
    let reply = server.client().call("XADD s MAXLEN = 2 LIMIT 100 * f v");
    reply.is_error("ERR syntax error, LIMIT cannot be used without the special ~ option");
}

#[test]
fn a_command_that_fails_is_logged_counted_and_passed_over() {
    let failing = ["RENAME nothing b", "SET a", "SHUTDOWN", "MIGRATE 127.0.0.1 0 a 0 1"];
    let transaction = ["MULTI", "INCR a", "LPUSH a x", "INCR a", "EXEC"];
    for server in replayed(&[&["SET a 1"], &failing[..], &transaction].concat(), &[]) {
        server.client().call("GET a").is("3");
        assert_eq!(field(&server, "unexpected_error_replies"), "5");
        let log = server.log();
        assert!(log.contains("RENAME fails with ERR no such key"), "{log}");
        assert!(log.contains("LPUSH fails with WRONGTYPE"), "{log}");
    }
}

#[test]
fn a_log_that_lacks_an_unlogged_key_loads_unless_told_otherwise() {
    let mut server = Server::start(2, LOGGED);
    let script = "redis.set_repl(redis.REPL_NONE) return redis.call('SET', 'a', 1)";
    server.client().call(["EVAL", script, "0"]).is_ok();
    run(&mut server.client(), ["RENAME a b", "SET c 1"]);
    for behavior in ["ignore", "panic-on-replicas"] {
        server.restart_with(2, &[LOGGED, &["--propagation-error-behavior", behavior]].concat());
        server.client().call("KEYS *").is(["c"]);
    }
    let strict = [LOGGED, &["--propagation-error-behavior", "panic"]].concat();
    server.kill();
    let launch = Launch::sherd(2).dir(server.dir()).flags(&strict);
    assert!(launch.try_start().err().unwrap().contains("RENAME fails with ERR no such key"));
}

#[test]
fn a_strict_replica_syncs_afresh_after_a_failure() {
    let flags = ["--replica-read-only", "no", "--propagation-error-behavior", "panic-on-replicas"];
    let (primary, replica) = pair(&[], &flags);
    replica.client().call("SET a local").is_ok();
    primary.client().call("RPUSH a 1").is(1);
    wait_until("a second full sync", || syncs(&primary) == ["2", "0"]);
    wait_until("its data", || replica.client().call("TYPE a").text() == "list");
}

#[test]
fn maxmemory_refuses_nothing_that_is_replayed() {
    let commands: Vec<_> = (0..40).map(|key| format!("SETRANGE {key} 100000 x")).collect();
    let commands: Vec<_> = commands.iter().map(String::as_str).collect();
    let mut loader = Server::start(3, LOGGED);
    run(&mut loader.client(), commands.iter().copied());
    loader.restart_with(2, &[LOGGED, &["--maxmemory", "1"]].concat());
    loader.client().call("DBSIZE").is(40);
    let (primary, replica) = pair(&[], &["--maxmemory", "1"]);
    run(&mut primary.client(), commands);
    assert_converges(&primary, &replica);
}

#[test]
fn commands_on_one_key_are_replayed_each_on_its_own_shard() {
    // Enough for many batches, as the first may share a turn with a task that holds every shard.
    let commands: Vec<_> =
        (0..3000).map(|key| format!("APPEND {} {key:0600}", key % 100)).collect();
    for server in replayed(&Vec::from_iter(commands.iter().map(String::as_str)), &[]) {
        server.client().call("STRLEN 99").is(18_000);
        for shard in 0..3 {
            let figures = field(&server, &format!("shard{shard}"));
            let share = figures.split("cross_shard_share=").nth(1).unwrap().split(',').next();
            assert!(share.unwrap().parse::<f64>().unwrap() < 0.5, "{figures}");
        }
    }
}

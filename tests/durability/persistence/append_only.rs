//! The append-only file.

use std::fs;
use std::time::Duration;

use tempfile::TempDir;

use super::fixtures::*;
use crate::support::{Launch, Server, wait_until};

#[test]
fn every_policy_keeps_acknowledged_writes_through_a_kill() {
    for policy in ["always", "everysec", "no"] {
        let flags = [LOGGED, &["--appendfsync", policy]].concat();
        let mut server = Server::start(4, &flags);
        let mut client = server.client();
        fill(&mut client);
        expire_fields(&mut client);
        run(&mut client, ["SWAPDB 0 1", "SELECT 9", "FLUSHDB", "SET a 1"]);
        assert_survives(&mut server, 3, &flags);
    }
}

#[test]
fn the_log_holds_effects() {
    let mut server = Server::start(4, LOGGED);
    let (mut waiter, mut client) = (server.client(), server.client());
    waiter.send("BLMOVE q done LEFT RIGHT 0");
    client.wait_for_blocked(1);
    run(&mut client, ["RPUSH q a b", "SADD s 1 2 3 4 5 6 7 8 9", "SPOP s 4", "XADD x * a 1"]);
    run(&mut client, ["SET t v EX 1000", "INCRBYFLOAT f 0.1"]);
    run(&mut client, ["MULTI", "SET revived 1 PX 50", "INCR revived", "PERSIST revived", "EXEC"]);
    client.call("SET reborn 5 PX 20").is_ok();
    std::thread::sleep(Duration::from_millis(60));
    client.call("INCR reborn").is(1);
    waiter.read().is("a");
    assert_survives(&mut server, 1, LOGGED);
}

#[test]
fn a_rewrite_replaces_the_parts_and_keeps_the_writes_around_it() {
    let mut server = Server::start(4, LOGGED);
    let mut client = server.client();
    fill(&mut client);
    run(&mut client, ["SELECT 3", "INCR n", "BGREWRITEAOF", "INCR n"]);
    settle(&mut client);
    run(&mut client, ["MULTI", "INCR n", "BGREWRITEAOF", "INCR n", "EXEC", "INCR n"]);
    settle(&mut client);
    let expected = "file appendonly.aof.3.base.rdb seq 3 type b\n\
                    file appendonly.aof.3.incr.aof seq 3 type i\n";
    assert_eq!(fs::read_to_string(manifest(server.dir())).unwrap(), expected);
    let files = fs::read_dir(log_directory(server.dir())).unwrap();
    let visible = files.filter(|file| file.as_ref().unwrap().path().extension().unwrap() != "lock");
    assert_eq!(visible.count(), 3);
    assert_survives(&mut server, 2, LOGGED);
}

#[test]
fn functions_and_what_scripts_wrote_survive_in_the_log_and_in_its_base() {
    let mut server = Server::start(3, LOGGED);
    load_function(&mut server.client());
    let script = "redis.call('RPUSH', 'a', redis.call('TIME')[2]) redis.call('INCR', 'b')";
    for last in ["PING", "BGREWRITEAOF"] {
        let mut client = server.client();
        client.call(["EVAL", script, "0"]).is_nil();
        run(&mut client, [last]);
        settle(&mut client);
        assert_survives(&mut server, 2, LOGGED);
        server.client().call("FCALL answer 0").is(42);
    }
}

#[test]
fn growth_starts_a_rewrite() {
    let flags = [LOGGED, &["--auto-aof-rewrite-min-size", "20kb"]].concat();
    let mut server = Server::start(2, &flags);
    let mut client = server.client();
    run(&mut client, (0..2000).map(|_| "INCR counter"));
    wait_until("the rewrite", || client.info_field("aof_rewrites") != "0");
    settle(&mut client);
    assert!(client.info_field("aof_current_size").parse::<u64>().unwrap() < 40_000);
    assert_survives(&mut server, 2, &flags);
}

#[test]
fn the_log_is_switched_at_run_time() {
    let mut server = Server::start(3, &[]);
    let mut client = server.client();
    fill(&mut client);
    for _ in 0..10 {
        run(&mut client, ["CONFIG SET appendonly yes", "INCR n"]);
        run(&mut client, ["CONFIG SET appendonly no", "INCR n"]);
    }
    run(&mut client, ["CONFIG SET appendonly yes", "INCR n"]);
    settle(&mut client);
    run(&mut client, ["CONFIG SET appendfsync always", "INCR n"]);
    assert_survives(&mut server, 2, LOGGED);
    let mut client = server.client();
    client.call("CONFIG SET appendonly no").is_ok();
    client.call("BGREWRITEAOF").is_status("Background append only file rewriting started");
    settle(&mut client);
    client.call("INCR n").is(23);
    server.restart();
    server.client().call("GET n").is("22");
}

#[test]
fn a_first_log_starts_from_the_snapshot() {
    let mut server = Server::start(2, &[]);
    fill_small(&mut server.client());
    server.client().call("SAVE").is_ok();
    assert_survives(&mut server, 2, LOGGED);
    fs::remove_file(server.dir().join("dump.rdb")).unwrap();
    assert_survives(&mut server, 2, LOGGED);
}

#[test]
fn a_single_file_from_an_old_redis_is_adopted() {
    let source = Server::start(1, &[]);
    run(&mut source.client(), ["SET n 40", "SAVE"]);
    let commands = encode(&["SELECT 0", "MULTI", "INCR n", "INCR n", "EXEC"]);
    for start in [encode(&["SET n 40"]), fs::read(source.dir().join("dump.rdb")).unwrap()] {
        let dir = TempDir::new().unwrap();
        let path = dir.path().join("appendonly.aof");
        fs::write(&path, [&start[..], b"#TS:1700000000\r\n", &commands].concat()).unwrap();
        let mut server = Launch::sherd(2).dir(dir.path()).flags(LOGGED).start();
        server.client().call("INCR n").is(43);
        assert!(!path.exists() && log_parts(dir.path()).len() == 2);
        assert_survives(&mut server, 3, LOGGED);
    }
}

#[test]
fn the_log_follows_a_move_made_in_one_transaction() {
    let server = Server::start(2, &[LOGGED, &["--enable-protected-configs", "yes"]].concat());
    let (mut client, dir) = (server.client(), TempDir::new().unwrap());
    let moving = format!("CONFIG SET dir {}", dir.path().display());
    let steps = ["CONFIG SET appendonly no", &moving, "CONFIG SET appendonly yes"];
    run(&mut client, [&["INCR n", "MULTI"][..], &steps, &["EXEC", "INCR n"]].concat());
    settle(&mut client);
    client.call("INCR n").is(3);
    drop(server);
    Launch::sherd(2).dir(dir.path()).flags(LOGGED).start().client().call("GET n").is("3");
}

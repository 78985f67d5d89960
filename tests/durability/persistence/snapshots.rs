//! Saving, loading and stopping.

use std::fs;

use super::fixtures::*;
use crate::support::{Launch, Server, assert_same_data, dataset, wait_until};

fn header(server: &Server) -> String {
    String::from_utf8_lossy(&fs::read(server.dir().join("dump.rdb")).unwrap()[..9]).into()
}

#[test]
fn a_snapshot_loads_at_any_thread_count_and_has_the_oldest_version_that_will_do() {
    let mut server = Server::start(4, &[]);
    fill(&mut server.client());
    for (threads, save, version) in
        [(1, "SAVE", "REDIS0010"), (7, "BGSAVE", "REDIS0012"), (2, "BGSAVE", "VALKEY080")]
    {
        let mut client = server.client();
        if version != "REDIS0010" {
            expire_fields(&mut client);
        }
        if version == "VALKEY080" {
            client.call("CONFIG SET rdb-dialect valkey rdbcompression no").is_ok();
        }
        run(&mut client, [save]);
        settle(&mut client);
        assert_eq!(header(&server), version);
        assert_eq!(client.info_field("rdb_changes_since_last_save"), "0");
        assert_survives(&mut server, threads, &[]);
    }
}

#[test]
fn a_background_save_holds_its_instant_whatever_follows() {
    let changes = ["DEL key:1", "RPUSH big-list x", "RENAME key:2 y", "SWAPDB 0 9", "FLUSHDB"];
    for (threads, more) in [(1, "SELECT 9"), (4, "SWAPDB 9 0")] {
        let mut server = Server::start(threads, &[]);
        let mut client = server.client();
        fill(&mut client);
        let before = dataset(&mut client);
        let later = [more, "SET key:3 new", "PEXPIRE key:4 9000", "FLUSHDB ASYNC"];
        run(&mut client, ["BGSAVE"].iter().chain(&changes).chain(&later));
        settle(&mut client);
        server.restart();
        assert_same_data(&before, &dataset(&mut server.client()));
    }
}

#[test]
fn large_collections_are_saved_in_pieces_while_they_change() {
    let change = |n: usize, tag: &str| {
        let (key, member) = (n % 3, format!("{:0200}", n * 7 % 9000));
        [
            format!("RPUSH list{key} {tag}{member}"),
            format!("HSET hash{key} {member} {tag}"),
            format!("HPEXPIREAT hash0 {} FIELDS 1 {member}", FAR_MS + (n + tag.len()) as i64),
            format!("ZINCRBY zset{key} {} {member}", n % 50),
            format!("SADD set{key} {tag}{member}"),
            format!("SET key:{n} {tag}"),
        ]
    };
    let shrink = ["LPOP list0 9", "ZPOPMAX zset0 9", "SPOP set0 9"].map(String::from);
    let upsets = ["RENAME hash1 x", "DEL zset1", "SPOP set1 99999", "MOVE list1 1", "SWAPDB 0 2"];
    for (threads, dialect) in [(1, "redis"), (4, "valkey")] {
        let mut server = Server::start(threads, &["--rdb-dialect", dialect]);
        let mut client = server.client();
        run(&mut client, (0..6000).flat_map(|n| change(n, "old")));
        let before = dataset(&mut client);
        let later = (5000..8000).flat_map(|n| change(n, "newer").into_iter().chain(shrink.clone()));
        let mut commands: Vec<_> = later.collect();
        commands.splice(600..600, upsets.map(String::from));
        commands.insert(3000, "SWAPDB 0 2".into());
        commands.insert(0, "BGSAVE".into());
        run(&mut client, commands);
        settle(&mut client);
        server.restart();
        assert_same_data(&before, &dataset(&mut server.client()));
    }
}

#[test]
fn huge_values_are_saved_whole_while_they_are_edited_and_pass_between_shards() {
    let mut server = Server::start(4, &[]);
    let mut client = server.client();
    let add = |n: usize, name: usize| {
        [
            format!("SETRANGE string{name} {} {n}", n * 7919 % 2_000_000),
            format!("SETBIT string{name} {} 1", n * 104_729 % 16_000_000),
            format!("BITFIELD string{name} SET u16 #{} {}", n * 613 % 1_000_000, n % 65_536),
            format!("XADD stream{name} {n}-1 field {n:0400}"),
            format!("XREADGROUP GROUP group c{} COUNT 1 STREAMS stream{name} >", n % 3),
            format!("HSET hash{name} {} {n:0400}", n % 2000),
        ]
    };
    run(&mut client, ["XGROUP CREATE stream0 group 0 MKSTREAM"]);
    run(&mut client, (0..2000).flat_map(|n| add(n, 0)));
    let before = dataset(&mut client);
    run(&mut client, ["BGSAVE"]);
    for name in 1..200 {
        let renames =
            ["string", "stream", "hash"].map(|it| format!("RENAME {it}{} {it}{name}", name - 1));
        let id = 2000 - 7 * name;
        let removals =
            [format!("XDEL stream{name} {id}-1"), format!("XACK stream{name} group {id}-1")];
        run(&mut client, renames.into_iter().chain(add(2000 + name, name)).chain(removals));
    }
    settle(&mut client);
    server.restart();
    assert_same_data(&before, &dataset(&mut server.client()));
    assert!(fs::metadata(server.dir().join("dump.rdb")).unwrap().len() < 1_000_000);
}

#[test]
fn one_snapshot_runs_at_a_time() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    // A snapshot that is written to a pipe runs until the test has read it.
    let pipe = make_pipe(server.dir().join("temp-bg-dump.rdb"));
    let replies = client.pipeline(["BGSAVE", "BGSAVE", "SAVE", "BGREWRITEAOF", "BGSAVE CANCEL"]);
    replies[0].is_status("Background saving started");
    replies[1].is_error("ERR Background save already in progress");
    replies[2].is_error("ERR Background save already in progress");
    replies[3].is_status("Background append only file rewriting scheduled");
    replies[4].is_status("Background saving cancelled");
    fs::read(pipe).unwrap();
    settle(&mut client);
    assert!(manifest(server.dir()).exists() && !server.dir().join("dump.rdb").exists());
    assert_eq!(client.info_field("rdb_last_bgsave_status"), "ok");
    let pipe = make_pipe(log_directory(server.dir()).join("temp-appendonly.aof.base"));
    let replies = client.pipeline(["BGREWRITEAOF", "BGSAVE", "BGSAVE SCHEDULE"]);
    replies[1].is_error("ERR Another child process is active");
    replies[2].is_status("Background saving scheduled");
    fs::read(pipe).unwrap();
    wait_until("the scheduled save", || server.dir().join("dump.rdb").exists());
}

#[test]
fn a_save_in_a_transaction_waits_for_its_end() {
    let mut server = Server::start(2, &[]);
    let mut client = server.client();
    run(&mut client, ["MULTI", "SET a 1", "BGSAVE", "SET b 1", "EXEC"]);
    wait_until("the save", || server.dir().join("dump.rdb").exists());
    assert_survives(&mut server, 2, &[]);
}

#[test]
fn save_points_and_flushall_write_the_file() {
    let mut server = Server::start(2, &["--save", "1 2"]);
    let (mut client, path) = (server.client(), server.dir().join("dump.rdb"));
    let started = client.call("LASTSAVE").int();
    run(&mut client, ["SET a 1", "SET b 2"]);
    wait_until("the save point", || client.call("LASTSAVE").int() > started);
    assert_survives(&mut server, 2, SAVING);
    let full_bytes = fs::metadata(&path).unwrap().len();
    server.client().call("FLUSHALL").is_ok();
    wait_until("the empty snapshot", || fs::metadata(&path).unwrap().len() < full_bytes - 5);
    assert_survives(&mut server, 2, SAVING);
}

#[test]
fn expired_keys_are_not_loaded_and_the_others_still_expire() {
    let mut server = Server::start(2, &[]);
    run(
        &mut server.client(),
        ["MSET gone 1 later 1", "PEXPIRE gone 300", "PEXPIRE later 1500", "SAVE"],
    );
    server.kill();
    std::thread::sleep(std::time::Duration::from_millis(300));
    server.restart();
    let mut client = server.client();
    assert!(client.call("DBSIZE").int() < 2);
    wait_until("active expiry", || client.call("DBSIZE").int() == 0);
}

#[test]
fn stopping_saves_as_configured() {
    for (flags, how, kept) in [
        (SAVING, "SHUTDOWN", 1),
        (SAVING, "SHUTDOWN NOSAVE NOW", 0),
        (&[], "SHUTDOWN", 0),
        (&[], "SHUTDOWN SAVE", 1),
        (LOGGED, "SHUTDOWN NOSAVE", 1),
        (SAVING, "SIGTERM", 1),
        (SAVING, "SIGINT", 1),
    ] {
        let mut server = Server::start(3, flags);
        let mut client = server.client();
        client.call("SET k v").is_ok();
        match how {
            "SIGTERM" => server.signal(libc::SIGTERM),
            "SIGINT" => server.signal(libc::SIGINT),
            _ => client.send(how),
        }
        assert_eq!(client.read_until_closed(), b"", "{how}");
        assert!(server.wait_for_exit().success(), "{how}");
        server.restart();
        server.client().call("EXISTS k").is(kept);
    }
}

#[test]
fn shutdown_follows_the_writes_sent_with_it() {
    let mut server = Server::start(3, SAVING);
    let mut client = server.client();
    client.call("SHUTDOWN SAVE NOSAVE").is_error("ERR syntax error");
    client.call("SHUTDOWN ABORT").is_error("ERR No shutdown in progress");
    client.send_all(["MSET a 1 b 2 c 3", "CONFIG SET appendonly yes", "SET d 4", "SHUTDOWN"]);
    assert!(server.wait_for_exit().success());
    for flags in [&[], LOGGED] {
        server.restart_with(2, flags);
        server.client().call("DBSIZE").is(4);
        fs::remove_file(server.dir().join("dump.rdb")).ok();
    }
}

#[test]
fn shutdown_nosave_still_logs_the_writes_sent_with_it() {
    let mut server = Server::start(4, LOGGED);
    for round in 1..=10 {
        let writes = (0..500).map(|n| format!("INCR key:{n}"));
        let mut client = server.client();
        client.send_all(writes.chain(["SHUTDOWN NOSAVE".into()]));
        assert!(server.wait_for_exit().success());
        server.restart();
        server.client().call("GET key:499").is(round.to_string().as_str());
    }
}

#[test]
fn only_shutdown_nosave_stops_a_busy_script() {
    let mut server = Server::start(2, &[LOGGED, &["--busy-reply-threshold", "10"]].concat());
    let (mut busy, mut client) = (server.client(), server.client());
    busy.call("SET kept 1").is_ok();
    busy.send(["EVAL", "redis.call('SET', 'half', 1) while true do end", "0"]);
    wait_until("the script to be busy", || client.call("PING").failed());
    client.call("SHUTDOWN").is_error("BUSY");
    client.send("SHUTDOWN NOSAVE");
    assert!(server.wait_for_exit().success());
    server.restart();
    server.client().call("KEYS *").is(["kept"]);
}

#[test]
fn only_a_server_that_would_write_the_same_files_is_refused() {
    let first = Server::start(1, &[SAVING, LOGGED].concat());
    let second = |flags: &[&str]| Launch::sherd(1).dir(first.dir()).flags(flags).try_start();
    for flags in [SAVING, LOGGED] {
        let log = second(flags).err().expect("the files are taken");
        assert!(log.contains("in use by another Sherd"), "{log}");
    }
    let other_names = ["--dbfilename", "b.rdb", "--appendfilename", "b.aof"];
    second(&[SAVING, LOGGED, &other_names].concat()).unwrap().client().call("SAVE").is_ok();
    let reader = second(&[]).unwrap();
    let mut client = reader.client();
    client.call("SAVE").is_error("ERR");
    client.call("CONFIG SET appendonly yes").is_error("ERR CONFIG SET failed");
    client.call("CONFIG SET save \"60 1\"").is_error("ERR CONFIG SET failed");
    assert!(!first.dir().join("dump.rdb").exists());
}

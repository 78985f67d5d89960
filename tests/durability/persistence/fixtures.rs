//! Data and steps that the tests share.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{Client, Request, Server, assert_same_data, dataset, wait_until};

pub const FAR_MS: i64 = 4_102_444_800_000;
pub const LOGGED: &[&str] = &["--appendonly", "yes"];
pub const ALWAYS: &[&str] = &["--appendonly", "yes", "--appendfsync", "always"];
pub const SAVING: &[&str] = &["--save", "3600 1"];

#[track_caller]
pub fn run(client: &mut Client, commands: impl IntoIterator<Item = impl Request>) {
    for reply in client.pipeline(commands) {
        assert!(!reply.failed(), "{reply:?}");
    }
}

/// One small value of every type.
pub fn fill_small(client: &mut Client) {
    let expiring = format!("SET expiring v PXAT {FAR_MS}");
    let commands = [
        "SET text hello",
        "MSET i8 -128 i16 32767 i32 -2147483648 i64 9223372036854775807 padded 007",
        &expiring,
        "RPUSH list a 1 -70000 \"\"",
        "SADD ints 1 -2 5000000000",
        "SADD set a b 3",
        "HSET hash a 1 b text",
        "ZADD zset -inf low 0.1 a 3 7 inf high",
        "XADD stream 1-5 a 1 b 2",
        "XADD stream 2-0 a x b y",
        "XADD stream 3-0 other field",
        "XGROUP CREATE stream workers 0",
        "XGROUP CREATECONSUMER stream workers idle",
        "XREADGROUP GROUP workers busy STREAMS stream >",
        "XACK stream workers 1-5",
        "XDEL stream 2-0",
        "XGROUP CREATE empty-stream g 0 MKSTREAM",
        "SELECT 9",
        "SET elsewhere 1",
        "SELECT 0",
    ];
    run(client, commands);
}

/// Every type in every encoding, and enough keys for many chunks.
pub fn fill(client: &mut Client) {
    fill_small(client);
    let long = "compressible ".repeat(2000);
    run(client, [["SET", "long", &long], ["RPUSH", "big-list", &long], ["SET", "", "\0\r\n"]]);
    let for_each = |n: usize| {
        [
            format!("SET key:{n} {n:0100}"),
            format!("RPUSH big-list element-{n} {n}"),
            format!("SADD big-set member-{n}"),
            format!("HSET big-hash field-{n} {n}"),
            format!("ZADD big-zset {} member-{n}", n as f64 / 7.0),
            format!("XADD big-stream {}-{} n {n} f{} {n:080}", n / 3 + 1, n % 3, n / 150),
        ]
    };
    run(client, (0..600).flat_map(for_each));
}

pub fn load_function(client: &mut Client) {
    let source = "#!lua name=lib\nredis.register_function('answer', function() return 42 end)";
    client.call(["FUNCTION", "LOAD", source]).is("lib");
}

pub fn expire_fields(client: &mut Client) {
    let expire = |key, at_ms, field| format!("HPEXPIREAT {key} {at_ms} FIELDS 1 {field}");
    let fields = [("hash", 0, "a"), ("big-hash", 5, "field-1"), ("big-hash", 70_000, "field-2")];
    run(client, fields.map(|(key, later_ms, field)| expire(key, FAR_MS + later_ms, field)));
}

/// Waits until no snapshot or rewrite is running or scheduled.
pub fn settle(client: &mut Client) {
    wait_until("the background work to end", || {
        let info = client.call("INFO persistence").text();
        !info.contains("in_progress:1") && !info.contains("scheduled:1")
    });
}

/// Kills the server, starts it again as given, and checks that it has the same data.
#[track_caller]
pub fn assert_survives(server: &mut Server, threads: usize, flags: &[&str]) {
    let before = dataset(&mut server.client());
    server.restart_with(threads, flags);
    assert_same_data(&before, &dataset(&mut server.client()));
}

pub fn make_pipe(path: PathBuf) -> PathBuf {
    assert!(std::process::Command::new("mkfifo").arg(&path).status().unwrap().success());
    path
}

pub fn log_directory(dir: &Path) -> PathBuf {
    dir.join("appendonlydir")
}

pub fn manifest(dir: &Path) -> PathBuf {
    log_directory(dir).join("appendonly.aof.manifest")
}

/// The files that the manifest lists.
pub fn log_parts(dir: &Path) -> Vec<PathBuf> {
    let text = fs::read_to_string(manifest(dir)).unwrap();
    text.lines().map(|line| log_directory(dir).join(line.split(' ').nth(1).unwrap())).collect()
}

pub fn encode(commands: &[&str]) -> Vec<u8> {
    commands.iter().flat_map(|command| command.encode()).collect()
}

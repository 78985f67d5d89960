//! `redis-cli` and `redis-benchmark`.

use std::collections::BTreeSet;
use std::io::{Seek, Write};
use std::process::Command;

use super::program::Program;
use super::start_server;
use crate::support::{Request, Server, wait_until};

const KEYS: usize = 1000;

fn tool(name: &str, server: &Server, args: &[&str]) -> Command {
    let mut command = Command::new(name);
    command.args(["-h", "127.0.0.1", "-p", &server.port().to_string()]).args(args);
    command
}

fn server_with_keys() -> Server {
    let server = start_server();
    server.client().pipeline((0..KEYS).map(|n| format!("SET key:{n} {n}")));
    server
}

#[test]
#[ignore = "needs redis-cli"]
fn cli_scan_lists_the_keys_of_every_shard() {
    let server = server_with_keys();
    server.client().call("SET other 1").is_ok();
    let output = Program::run(&mut tool("redis-cli", &server, &["--scan", "--pattern", "key:*"]));
    let listed: BTreeSet<_> = output.lines().map(str::to_owned).collect();
    assert_eq!(listed, (0..KEYS).map(|n| format!("key:{n}")).collect());
}

#[test]
#[ignore = "needs redis-cli"]
fn cli_bigkeys_finds_the_biggest_of_each_type() {
    let server = server_with_keys();
    server.client().pipeline([
        "SET big:string 0123456789",
        "RPUSH big:list a b c d e",
        "RPUSH small:list a",
        "HSET big:hash a 1 b 2 c 3 d 4",
        "SADD big:set a b c",
        "ZADD big:zset 1 a 2 b",
        "XADD big:stream * a 1",
    ]);
    let output = Program::run(&mut tool("redis-cli", &server, &["--bigkeys"]));
    assert!(output.contains(&format!("Sampled {} keys", KEYS + 7)), "{output}");
    let sizes = [("string", 10), ("list", 5), ("hash", 4), ("set", 3), ("zset", 2), ("stream", 1)];
    for (kind, size) in sizes {
        let (name, size) = (format!("big:{kind}"), format!(" has {size} "));
        let found = output.lines().any(|line| line.contains(&name) && line.contains(&size));
        assert!(found, "no {name} that{size}in:\n{output}");
    }
}

#[test]
#[ignore = "needs redis-cli"]
fn cli_pipe_loads_commands_in_order() {
    let server = start_server();
    let commands = (0..20_000).map(|n| format!("RPUSH list:{} {n}", n % 100).encode());
    let mut input = tempfile::tempfile().unwrap();
    input.write_all(&commands.collect::<Vec<_>>().concat()).unwrap();
    input.rewind().unwrap();
    let output = Program::run(tool("redis-cli", &server, &["--pipe"]).stdin(input));
    assert!(output.contains("errors: 0, replies: 20000"), "{output}");
    let expected: Vec<_> = (7..20_000).step_by(100).map(|n| n.to_string()).collect();
    assert_eq!(server.client().call("LRANGE list:7 0 -1").texts(), expected);
}

#[test]
#[ignore = "needs redis-cli"]
fn cli_stat_counts_keys_and_blocked_clients() {
    let server = server_with_keys();
    let mut waiter = server.client();
    waiter.send("BLPOP nothing 0");
    server.client().wait_for_blocked(1);
    let stat = Program::start(&mut tool("redis-cli", &server, &["--stat", "-i", "0.01"]));
    // Earlier connections may still be counted in the first rows.
    let has_two_clients = |line: &&str| line.split_whitespace().nth(2) == Some("2");
    wait_until("a few rows", || stat.output().lines().filter(has_two_clients).count() > 1);
    let output = stat.output();
    let row: Vec<_> = output.lines().find(has_two_clients).unwrap().split_whitespace().collect();
    let [keys, memory, clients, blocked, requests, ..] = row[..] else { panic!("{output}") };
    assert_eq!([keys, clients, blocked], [&KEYS.to_string(), "2", "1"]);
    assert!(memory.ends_with(['K', 'M']), "{memory}");
    assert!(requests.parse::<usize>().unwrap() > KEYS);
}

#[test]
#[ignore = "needs redis-benchmark"]
fn the_default_benchmark_runs_clean_with_and_without_pipelining() {
    for depth in ["1", "16"] {
        let server = start_server();
        let mut client = server.client();
        let args = ["-n", "800", "-P", depth, "--csv"];
        let output = Program::run(&mut tool("redis-benchmark", &server, &args));
        assert!(output.lines().all(|line| line.starts_with('"')), "a warning in:\n{output}");
        for test in ["PING_INLINE", "SPOP", "ZPOPMIN", "LRANGE_600", "MSET"] {
            assert!(output.contains(test), "no {test} in:\n{output}");
        }
        assert_eq!(client.call("INFO errorstats").text().trim(), "# Errorstats");
        client.call("GET counter:__rand_int__").is("800");
        client.call("LLEN mylist").is(800);
    }
}

#[test]
#[ignore = "needs redis-cli"]
fn cli_finds_an_emulated_cluster_sound() {
    let (primary, replica) = crate::cluster::pair();
    for server in [&primary, &replica] {
        let address = format!("127.0.0.1:{}", server.port());
        let output = Program::run(Command::new("redis-cli").args(["--cluster", "check", &address]));
        for verdict in ["1 additional replica", "All nodes agree", "All 16384 slots covered"] {
            assert!(output.contains(verdict), "{output}");
        }
    }
}

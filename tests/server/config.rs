//! Configuration as an operator meets it: the file, flags and CONFIG on a running server.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use crate::support::{Launch, REDIS_8, Server};

#[test]
fn a_typo_stops_start_up_with_its_place_and_the_nearest_name() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("redis.conf");
    fs::write(&path, "# limits\nmaxmemroy 1gb\n").unwrap();
    let output = Launch::sherd(1).config_file(&path).try_start().err().unwrap();
    let expected = "redis.conf:2: unknown setting 'maxmemroy'; the nearest is 'maxmemory'";
    assert!(output.contains(expected), "{output}");
}

#[test]
fn flags_override_the_file_and_idle_settings_are_logged() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("redis.conf");
    fs::write(&path, "\u{feff}MaxClients 50\r\ntimeout 70\r\nhz 20\r\n").unwrap();
    let server = Launch::sherd(2).config_file(&path).flags(&["--timeout", "90"]).start();
    let found = server.client().call("CONFIG GET maxclients timeout hz");
    found.field("maxclients").is("50");
    found.field("timeout").is("90");
    found.field("hz").is("20");
    assert!(server.log().contains("no effect in Sherd: hz"), "{}", server.log());
}

#[test]
fn config_set_changes_everything_or_nothing() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.call("CONFIG SET maxmemory 1gb timeout x").is_error("ERR CONFIG SET failed");
    client.call("CONFIG GET maxmemory").is(["maxmemory", "0"]);
    client.call("CONFIG SET hash-max-ziplist-value 1kb").is_ok();
    client.call("CONFIG GET hash-max-l*value").is(["hash-max-listpack-value", "1024"]);
    client.call("CONFIG SET dbfilename x").is_error("ERR CONFIG SET failed");
    client.call("CONFIG REWRITE").is_error("ERR The server is running without a config file");
}

#[test]
fn a_rewritten_file_keeps_comments_and_survives_a_restart() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("redis.conf");
    fs::write(&path, "# Sized for the queue.\nmaxmemory 1gb\n").unwrap();
    let mut server = Launch::sherd(2).config_file(&path).start();
    server.client().call("CONFIG SET maxmemory 2g").is_ok();
    server.client().call("CONFIG REWRITE").is_ok();
    let text = fs::read_to_string(&path).unwrap();
    assert!(text.starts_with("# Sized for the queue.\nmaxmemory 2000000000\n"), "{text}");
    server.restart();
    server.client().call("CONFIG GET maxmemory").is(["maxmemory", "2000000000"]);
}

#[test]
fn a_rewrite_hides_sherds_own_settings_from_redis_and_adds_none_that_nobody_set() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut server = Launch::sherd(0).config_file(file.path()).start();
    server.client().call("CONFIG SET lua-memory-limit 5mb save \"9 1 8 2\"").is_ok();
    server.client().call("CONFIG REWRITE").is_ok();
    let text = fs::read_to_string(&file).unwrap();
    assert!(text.contains("\n#@sherd lua-memory-limit 5242880\n"), "{text}");
    assert!(text.contains("\nsave 9 1\nsave 8 2\n") && !text.contains("threads"), "{text}");
    server.restart();
    server.client().call("CONFIG GET lua-memory-limit").is(["lua-memory-limit", "5242880"]);
}

fn settings_of(server: &Server) -> BTreeMap<String, String> {
    let words = server.client().call("CONFIG GET *").texts();
    words.chunks(2).map(|pair| (pair[0].clone(), pair[1].clone())).collect()
}

#[test]
#[ignore = "needs redis-server, redis-8.10 and valkey-server"]
fn every_peers_settings_are_known_and_it_starts_on_what_a_rewrite_leaves() {
    const PEERS: [&str; 3] = ["redis-server", REDIS_8, "valkey-server"];
    /// With these a peer would need more than its file, or more time.
    const LEFT_ALONE: &str =
        "port bind requirepass appendonly cluster rdma watchdog tls-replication io-threads";
    const VALUES: [&str; 8] =
        ["yes", "no", "64", "1", "0 5 9", "nosave now", "TLSv1.2", "pubsub 1mb 1kb 9"];
    let peers = PEERS.map(|peer| Server::peer(peer, &[]));
    let known = peers.each_ref().map(settings_of);
    // A peer shows a hidden setting only when asked for it by name.
    let has =
        |peer: &Server, name: &str| !peer.client().call(["CONFIG", "GET", name]).items().is_empty();
    let help = Command::new(env!("CARGO_BIN_EXE_sherd")).arg("--help").output().unwrap().stdout;
    let help = String::from_utf8(help).unwrap();
    for (peer, theirs) in PEERS.iter().zip(&known) {
        let file = tempfile::NamedTempFile::new().unwrap();
        let sherd = Launch::sherd(2)
            .config_file(file.path())
            .flags(&["--cluster-emulation", "yes"])
            .start();
        let (ours, original) = (settings_of(&sherd), Server::peer(peer, &[]));
        let unknown: Vec<_> = theirs.keys().filter(|name| !ours.contains_key(*name)).collect();
        assert!(unknown.is_empty(), "{peer} has {unknown:?}");

        let (mut client, mut judge) = (sherd.client(), original.client());
        for (name, old) in &ours {
            let is_own =
                help.contains(&format!("--{name} ")) && !peers.iter().any(|peer| has(peer, name));
            if is_own || LEFT_ALONE.split(' ').all(|part| !name.contains(part)) {
                // Whatever the peer takes too, or only Sherd has.
                VALUES.iter().filter(|value| **value != old).any(|value| {
                    let set = ["CONFIG", "SET", name, value];
                    (is_own || !judge.call(set).failed()) && !client.call(set).failed()
                });
            }
        }
        client.call("CONFIG REWRITE").is_ok();
        Launch::peer(peer).config_file(file.path()).start();
    }
}

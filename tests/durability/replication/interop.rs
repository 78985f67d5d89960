//! Following Redis and Valkey, and being followed by them.

use std::process::Command;

use super::fixtures::*;
use crate::support::{Launch, Server};

const PEERS: [&str; 2] = ["redis-server", "valkey-server"];

fn peer(program: &str, diskless: &str) -> Server {
    let flags = ["--repl-diskless-sync", diskless, "--repl-diskless-sync-delay", "0"];
    Launch::peer(program).flags(NO_PINGS).flags(&flags).start()
}

#[test]
#[ignore = "needs redis-server and valkey-server"]
fn sherd_follows_a_peer_and_takes_over() {
    for (program, diskless) in PEERS.into_iter().flat_map(|one| [(one, "yes"), (one, "no")]) {
        exercise(&peer(program, diskless), &Server::start(4, NO_PINGS));
    }
}

#[test]
#[ignore = "needs redis-server and valkey-server"]
fn a_peer_follows_sherd_and_takes_over() {
    for program in PEERS {
        exercise(&Server::start(4, NO_PINGS), &peer(program, "yes"));
    }
}

#[test]
#[ignore = "needs valkey-server"]
fn field_expiry_passes_through_valkey() {
    let (first, valkey) = (Server::start(2, &[]), peer("valkey-server", "yes"));
    let last = Server::start(3, &[]);
    first.client().call("HSETEX h EXAT 4102444800 FIELDS 1 a 1").is(1);
    follow(&valkey, &first);
    follow(&last, &valkey);
    first.client().pipeline([
        "HSET h b 1",
        "HEXPIREAT h 4102444801 FIELDS 1 b",
        "HINCRBYFLOAT h b 1",
    ]);
    assert_converges(&first, &last);
    for server in [valkey, last] {
        server.client().call("HEXPIRETIME h FIELDS 2 a b").is([4102444800, 4102444801]);
    }
}

#[test]
#[ignore = "needs redis-cli and redis-server"]
fn redis_cli_fetches_a_snapshot() {
    let sherd = Server::start(3, &[]);
    sherd.client().call("RPUSH list a b").is(2);
    load_function(&sherd, "seven");
    for (option, length) in [("--rdb", 2), ("--functions-rdb", 0)] {
        let (mut fetch, dir) = (Command::new("redis-cli"), tempfile::tempdir().unwrap());
        fetch.args(["-p", &sherd.port().to_string(), option]).arg(dir.path().join("dump.rdb"));
        assert!(fetch.output().unwrap().status.success());
        let redis = Launch::peer("redis-server").dir(dir.path()).start();
        redis.client().call("LLEN list").is(length);
        redis.client().call("FCALL seven 0").is(7);
    }
}

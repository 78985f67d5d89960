//! Slots that move, with their keys, waiters and subscribers.

use std::process::{Command, Stdio};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Instant;

use crate::reshard::{Move, back_and_forth, slot_of, sum_of_counters, total};
use crate::support::cluster::{Cluster, Node, redirect};
use crate::support::{Launch, PATIENCE, Reply, Server, wait_until};

/// Of the tag `{b}`, which the first of two nodes has.
const SLOT: i64 = 3300;

fn moved(to: &Node) -> String {
    format!("MOVED {SLOT} {}", to.address())
}

#[test]
fn a_slot_that_moves_is_served_where_its_keys_are() {
    let cluster = Cluster::start(2, 0, &[]);
    let (mut source, mut target) = (cluster[0].client(), cluster[1].client());
    source.call("MSET {b}1 1 {b}2 2").is_ok();
    let mut moving = Move::begin(SLOT, &cluster[0], &cluster[1]);
    source.call(format!("MIGRATE 127.0.0.1 {} {{b}}2 0 60000", cluster[1].port())).is_ok();
    let replies = source.pipeline(["GET {b}1", "SET {b}2 x", "MGET {b}1 {b}2"]);
    replies[0].is("1");
    replies[1].is_error(&format!("ASK {SLOT} {}", cluster[1].address()));
    replies[2].is_error("TRYAGAIN");
    let replies = source.pipeline(["MULTI", "INCR {b}1", "INCR {b}2", "EXEC", "GET {b}1"]);
    replies[1].is_status("QUEUED");
    replies[2].is_error("ASK");
    replies[3].is_error("EXECABORT");
    replies[4].is("1");
    let replies = target.pipeline(["ASKING", "GET {b}2", "GET {b}2", "ASKING", "MGET {b}1 {b}2"]);
    replies[1].is("2");
    replies[2].is_error(&moved(&cluster[0]));
    replies[4].is_error("TRYAGAIN");
    target.pipeline(["ASKING", "MULTI", "INCR {b}2", "INCR {b}2", "EXEC"])[4].is([3, 4]);
    source.pipeline(["WATCH {b}1", "MULTI", "INCR {b}1"])[2].is_status("QUEUED");
    let mut publisher = cluster[0].client();
    publisher.pipeline(["MULTI", "SPUBLISH b news", "INCR {b}1"])[2].is_status("QUEUED");
    moving.send_keys(1);
    publisher.call("EXEC").is_error("ASK");
    moving.finish();
    source.call("EXEC").is_error(&moved(&cluster[1]));
    assert_eq!(source.info_field("total_watched_keys"), "0");
    target.call("MGET {b}1 {b}2").is(["1", "4"]);
}

#[test]
fn a_full_node_still_redirects() {
    let cluster = Cluster::start(2, 0, &[]);
    let mut client = cluster[0].client();
    client.pipeline(["SET {b}1 1", "CONFIG SET maxmemory 1"]);
    let _moving = Move::begin(SLOT, &cluster[0], &cluster[1]);
    let replies = client.pipeline(["SET a 1", "SET {b}2 1", "SET {b}1 2"]);
    replies.iter().zip(["MOVED", "ASK", "OOM"]).for_each(|(reply, code)| reply.is_error(code));
}

#[test]
fn waiters_and_subscribers_are_sent_after_their_slot() {
    let cluster = Cluster::start(2, 0, &[]);
    let [mut popper, mut reader, mut stayer, mut listener, mut admin] =
        [(); 5].map(|()| cluster[0].client());
    admin.call("XGROUP CREATE {b}stream g $ MKSTREAM").is_ok();
    popper.send_all(["BLPOP {b}1 {b}2 0", "PING"]);
    reader.send("XREADGROUP GROUP g c BLOCK 0 STREAMS {b}stream >");
    stayer.send("BLPOP c 0");
    listener.pipeline(["SSUBSCRIBE {b}news", "SSUBSCRIBE c"]);
    admin.wait_for_blocked(3);
    let mut moving = Move::begin(SLOT, &cluster[0], &cluster[1]);
    moving.send_keys(1);
    reader.read().is_error("ASK");
    admin.call("SPUBLISH {b}news still").is(1);
    listener.read().is(["smessage", "{b}news", "still"]);
    moving.finish();
    popper.read().is_error(&moved(&cluster[1]));
    popper.read().is_status("PONG");
    listener.read().is([Reply::from("sunsubscribe"), "{b}news".into(), 1.into()]);
    admin.call("PUBSUB SHARDCHANNELS").is(["c"]);
    admin.wait_for_blocked(1);
    admin.call("CLUSTER DELSLOTS 0").is_ok();
    stayer.read().is_error("CLUSTERDOWN The cluster is down");
}

#[test]
fn the_keys_of_a_lost_slot_are_deleted_on_replicas_and_in_the_log() {
    let mut cluster = Cluster::start(2, 1, &["--appendonly", "yes", "--appendfsync", "always"]);
    let mut client = cluster[0].client();
    client.pipeline((0..3000).map(|n| format!("SET {{b}}{n} v")));
    client.pipeline(["SET c kept", "WAIT 1 0"])[1].is(1);
    cluster[2].call(format!("CLUSTER COUNTKEYSINSLOT {SLOT}")).is(3000);
    cluster[1].call(format!("CLUSTER SETSLOT {SLOT} NODE {}", cluster[1].id())).is_ok();
    cluster[1].call("CLUSTER BUMPEPOCH");
    wait_until("the replica to delete them", || cluster[2].call("DBSIZE").int() == 1);
    client.pipeline(["SET c again", "KEYS *"])[1].is(["c"]);
    cluster[0].restart();
    cluster[0].call("KEYS *").is(["c"]);
}

#[test]
fn a_slots_keys_are_counted_through_expiry_snapshots_and_other_thread_counts() {
    let mut cluster = Cluster::start(1, 0, &[]);
    let (count, mut client) = (format!("CLUSTER COUNTKEYSINSLOT {SLOT}"), cluster[0].client());
    client.pipeline((0..5000).map(|n| format!("SET {{b}}{n} v")));
    client.pipeline((0..1000).map(|n| format!("SET {{c}}{n} v")));
    client.pipeline((0..1000).map(|n| format!("PEXPIRE {{b}}{n} 1")));
    wait_until("the sweep", || client.call(&count).int() == 4000);
    client.call("SAVE").is_ok();
    let port = cluster[0].bus_port.to_string();
    cluster[0].restart_with(5, &["--cluster-enabled", "yes", "--cluster-port", &port]);
    let mut client = cluster[0].client();
    client.call(&count).is(4000);
    let listed = client.call(format!("CLUSTER GETKEYSINSLOT {SLOT} 9999")).sorted();
    assert_eq!(listed, client.call("KEYS {b}*").sorted());
    client.call("CONFIG SET maxmemory-policy allkeys-random maxmemory 1").is_ok();
    wait_until("eviction", || client.call("DBSIZE").int() == 0);
    client.call(&count).is(0);
}

#[test]
fn a_file_with_another_database_is_refused() {
    let plain = Server::start(1, &[]);
    plain.client().pipeline(["SELECT 1", "SET k v", "SAVE"])[2].is_ok();
    let (port, _reservation) = crate::support::reserve_port();
    let flags = ["--cluster-enabled", "yes", "--cluster-port", &port.to_string()];
    let dir = tempfile::tempdir().unwrap();
    std::fs::copy(plain.dir().join("dump.rdb"), dir.path().join("dump.rdb")).unwrap();
    let log = Launch::sherd(1).dir(dir.path()).flags(&flags).try_start().err().unwrap();
    assert!(log.contains("database"), "{log}");
}

#[test]
fn no_write_is_lost_or_doubled_while_slots_move() {
    let (cluster, is_done) = (Cluster::start(2, 0, &[]), AtomicBool::new(false));
    let slots = ["b", "c"].map(|tag| slot_of(&cluster[0], tag));
    let write = |script: bool| {
        let (mut count, mut clients) = (0, [0, 1].map(|at| cluster[at].client()));
        while !is_done.load(Relaxed) {
            let key = format!("{{{}}}{}", ["b", "c"][count % 2], count % 61);
            let lua = ["EVAL", "return redis.call('INCR', KEYS[1])", "1", &key];
            let request = if script { lua.to_vec() } else { vec!["INCR", &key] };
            let (started, mut reply) = (Instant::now(), clients[0].call(&request));
            while let Some((port, is_ask)) = redirect(&reply) {
                assert!(started.elapsed() < PATIENCE, "the redirections do not end");
                let client = &mut clients[usize::from(port == cluster[1].port())];
                if is_ask {
                    client.call("ASKING").is_ok();
                }
                reply = client.call(&request);
            }
            assert!(reply.int() > 0);
            count += 1;
        }
        count as i64
    };
    let written = thread::scope(|scope| {
        let writers = [false, true].map(|script| scope.spawn(move || write(script)));
        let _stop = Raise(&is_done);
        back_and_forth(&cluster, &slots, || total(&cluster, "errorstat_ASK:count=") < 20);
        is_done.store(true, Relaxed);
        writers.map(|writer| writer.join().unwrap()).iter().sum::<i64>()
    });
    assert_eq!(sum_of_counters(&cluster, "*"), written);
}

/// So that a failure ends the other threads too.
struct Raise<'a>(&'a AtomicBool);

impl Drop for Raise<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

fn loadtest(cluster: &Cluster, flags: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sherd-loadtest"));
    command.arg(cluster[0].address()).args(flags.split(' '));
    command.args("--cluster -c 4 -t 2 --warmup 0 --timeout 60 --json -".split(' '));
    command.env_remove("REDISCLI_AUTH").stdout(Stdio::piped());
    command
}

#[test]
fn the_load_generator_runs_through_a_reshard() {
    let cluster = Cluster::start(2, 0, &[]);
    let keys = (0..20).map(|n| format!("loadtest:custom:{n:08}"));
    let slots = keys.map(|key| slot_of(&cluster[0], &key)).filter(|&slot| slot < 8192);
    let slots: Vec<_> = slots.collect();
    let first = Move::begin(slots[0], &cluster[0], &cluster[1]);
    let mut load = loadtest(&cluster, "-n 20000 -P 8 -k 20 --keep");
    let mut load = load.args(["--command", "INCR {key}"]).spawn().unwrap();
    wait_until("an ASK", || total(&cluster, "errorstat_ASK:count=") > 0);
    first.finish();
    cluster.wait_for_agreement();
    back_and_forth(&cluster, &slots[1..], || load.try_wait().unwrap().is_none());
    let output = load.wait_with_output().unwrap();
    assert!(output.status.success());
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(report["results"][0]["redirections"].as_u64().unwrap() > 0);
    assert_eq!(report["results"][0]["requests"], 20000);
    assert_eq!(sum_of_counters(&cluster, "*"), 20000);
}

#[test]
fn every_workload_of_the_load_generator_fits_a_cluster() {
    let cluster = Cluster::start(3, 0, &[]);
    let output = loadtest(&cluster, "-w all -n 200 -P 4 -k 300").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(total(&cluster, "errorstat_MOVED:count="), 0);
    cluster.iter().for_each(|node| node.call("DBSIZE").is(0));
}

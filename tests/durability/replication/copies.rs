//! The primary, its log, its snapshot and its replicas end up with the same data.

use std::fs;
use std::thread::sleep;
use std::time::Duration;

use super::fixtures::*;
use crate::persistence::fixtures::*;
use crate::support::{Launch, REDIS_8, Reply, Server, assert_same_data, dataset, wait_until};

fn log_text(server: &Server) -> String {
    fs::read(log_parts(server.dir()).pop().unwrap()).unwrap().escape_ascii().to_string()
}

#[test]
fn an_expiry_is_logged_whatever_the_script_that_meets_it_logs() {
    // The key and the field expire between the two scripts, where nothing else can remove them.
    const WAIT: &str = "local function now() local time = redis.call('TIME') \
        return time[1] * 1000 + time[2] / 1000 end \
        local start = now() while now() < start + 30 do end";
    for destination in ["REPL_NONE", "REPL_AOF", "REPL_REPLICA"] {
        let (mut primary, replica) = pair(LOGGED, &[]);
        let reads = "redis.call('GET', 'k') redis.call('HGET', 'h', 'a')";
        let script = format!("redis.set_repl(redis.{destination}) {reads}");
        let mut client = primary.client();
        run(&mut client, ["SET k old PX 15", "HSETEX h PX 15 FIELDS 1 a old", "HSET h b 1"]);
        run(&mut client, [["EVAL", WAIT, "0"], ["EVAL", &script, "0"]]);
        run(&mut client, ["SET k new KEEPTTL", "HSETEX h KEEPTTL FIELDS 1 a new"]);
        assert_converges(&primary, &replica);
        assert_survives(&mut primary, 2, LOGGED);
        primary.client().call("GET k").is("new");
    }
}

#[test]
fn a_script_chooses_between_the_log_and_the_replicas() {
    let (mut primary, replica) = pair(LOGGED, &[]);
    let script = "for db, to in ipairs{'NONE', 'AOF', 'REPLICA', 'ALL'} do
        redis.set_repl(redis['REPL_' .. to])
        redis.call('SELECT', db % 2) redis.call('SET', to, 1, 'NX') redis.call('PUBLISH', 'c', to)
    end redis.set_repl(redis.REPL_NONE)";
    let mut listener = replica.client();
    listener.call("SUBSCRIBE c");
    let mut client = primary.client();
    run(&mut client, [&["MULTI"][..], &["EVAL", script, "0"], &["SET", "after", "1"], &["EXEC"]]);
    client.pipeline(["SET last 1", "WAIT 1 0"]);
    ["REPLICA", "ALL"].iter().for_each(|&to| listener.read().is(["message", "c", to]));
    let keys = |server: &Server| Vec::from_iter(dataset(&mut server.client()).into_keys());
    let expected = |keys: [(i64, &str); 4]| keys.map(|(db, key)| (db, key.to_owned()));
    assert_eq!(keys(&replica), expected([(0, "ALL"), (0, "after"), (0, "last"), (1, "REPLICA")]));
    assert!(!log_text(&primary).contains("PUBLISH"));
    primary.restart();
    assert_eq!(keys(&primary), expected([(0, "ALL"), (0, "AOF"), (0, "after"), (0, "last")]));
}

#[test]
fn what_a_server_is_free_to_choose_is_logged_as_its_effect() {
    let tiny = ["--zset-max-listpack-entries", "0", "--set-max-intset-entries", "0"];
    let (mut primary, replica) = pair(LOGGED, &tiny);
    let mut client = primary.client();
    run(&mut client, (0..1500).map(|n| format!("SADD set {n}")));
    run(&mut client, (0..100).map(|n| format!("ZADD mixed {} m{n}", n * 37 % 11)));
    run(&mut client, (0..100).map(|n| format!("GEOADD places 1.{n} 2 p{n}")));
    let commands = [
        "SORT set BY missing:* ALPHA STORE sorted",
        "ZRANGESTORE range mixed [m2 [m7 BYLEX",
        "ZREMRANGEBYLEX mixed - [m5",
        "GEOSEARCHSTORE near places FROMLONLAT 1.5 2 BYRADIUS 90 km COUNT 9 ANY STOREDIST",
        "GEORADIUS places 1.5 2 30 km COUNT 3 STORE around",
    ];
    run(&mut client, commands);
    assert_converges(&primary, &replica);
    let log = log_text(&primary);
    assert!(!["SORT", "BYLEX", "GEOSEARCH", "GEORADIUS"].iter().any(|word| log.contains(word)));
    assert_survives(&mut primary, 2, &[LOGGED, &tiny].concat());
}

#[test]
fn the_data_from_before_a_full_sync_never_comes_back() {
    let primary = Server::start(2, &[]);
    fill_small(&mut primary.client());
    let data = dataset(&mut primary.client());
    for flags in [SAVING, LOGGED, &[], &[SAVING, LOGGED].concat()] {
        let mut replica = Server::start(3, flags);
        run(&mut replica.client(), ["SET old 1", "SAVE"]);
        follow(&replica, &primary);
        replica.client().call("REPLICAOF NO ONE").is_ok();
        replica.restart();
        assert_same_data(&data, &dataset(&mut replica.client()));
    }
}

#[test]
fn a_write_right_after_a_full_sync_and_a_promotion_is_logged() {
    let (_primary, mut replica) = pair(&[], LOGGED);
    run(&mut replica.client(), ["REPLICAOF NO ONE", "SET a 1"]);
    replica.restart();
    replica.client().call("GET a").is("1");
}

#[test]
fn a_snapshot_that_was_not_kept_as_it_came_is_written_afresh() {
    let primary = Server::start(2, &[]);
    primary.client().call("HSETEX h EXAT 4102444800 FIELDS 1 a 1").is(1);
    for load in ["disabled", "swapdb"] {
        let replica = Server::start(2, &[SAVING, LOGGED, &["--repl-diskless-load", load]].concat());
        follow(&replica, &primary);
        // The primary's is in Valkey's dialect.
        let is_own = |path| fs::read(path).is_ok_and(|bytes| bytes.starts_with(b"REDIS0012"));
        wait_until("the snapshot", || is_own(replica.dir().join("dump.rdb")));
        wait_until("the base", || is_own(log_parts(replica.dir()).remove(0)));
    }
}

#[test]
fn a_replica_without_files_writes_none() {
    let (_primary, replica) = pair(&[], &[]);
    assert_eq!(fs::read_dir(replica.dir()).unwrap().count(), 0);
}

#[test]
fn a_flush_is_on_disk_when_it_is_acknowledged() {
    let mut server = Server::start(2, SAVING);
    run(&mut server.client(), ["SET a 1", "SAVE", "FLUSHALL"]);
    server.restart();
    server.client().call("DBSIZE").is(0);
}

#[test]
fn a_replica_hides_expired_fields_until_the_primary_deletes_them() {
    let (primary, replica) = pair(&[], &[]);
    let writes = ["HSET h kept 1", "HSETEX h PX 200 FIELDS 1 gone 2", "RPUSH l h"];
    let more = ["HSETEX all PX 200 FIELDS 1 gone 2", "CLIENT PAUSE 60000 WRITE"];
    run(&mut primary.client(), [&["MULTI"], &writes[..], &more, &["EXEC"]].concat());
    wait_until("the writes", || replica.client().call("EXISTS l") == 1.into());
    sleep(Duration::from_millis(210));
    for mut client in [primary.client(), replica.client()] {
        client.call("HGET h gone").is_nil();
        client.call("HRANDFIELD all").is_nil();
        client.call("HRANDFIELD all -3").is(Reply::from(Vec::<Reply>::new()));
        client.call("SORT_RO l BY nosort GET *->gone").items()[0].is_nil();
        for (request, reply) in [
            ("HGETALL h", Reply::from(["kept", "1"])),
            ("HRANDFIELD h -2", ["kept", "kept"].into()),
            ("HSCAN h 0 NOVALUES", [Reply::from("0"), ["kept"].into()].into()),
            ("HTTL h FIELDS 2 gone kept", [-2, -1].into()),
            ("HEXISTS h gone", 0.into()),
            ("HSTRLEN h gone", 0.into()),
            ("HLEN h", 1.into()),
        ] {
            assert_eq!(client.call(request), reply, "{request}");
        }
        assert_eq!(client.info_field("expired_fields"), "0");
    }
    primary.client().call("CLIENT UNPAUSE").is_ok();
    wait_until("the deletion", || replica.client().call("EXISTS all") == 0.into());
}

#[test]
fn a_field_expires_no_later_than_the_dialect_can_hold() {
    let server = Server::start(1, &[]);
    let (mut client, late) = (server.client(), "HPEXPIREAT h 70368744177664 FIELDS 1 a");
    run(&mut client, ["HSET h a 1", "HPEXPIREAT h 70368744177663 FIELDS 1 a"]);
    client.call(late).is_error("ERR invalid expire time in 'hpexpireat' command");
    run(&mut client, ["CONFIG SET rdb-dialect valkey", late]);
}

#[test]
#[ignore = "needs redis-server, redis-8.10 and valkey-server"]
fn whatever_was_accepted_loads_in_redis() {
    let valkey = Server::peer("valkey-server", &[]);
    valkey.client().call("SADD set a b").is(2);
    crate::persistence::fixtures::load_function(&mut valkey.client());
    let [set, functions] = ["DUMP set", "FUNCTION DUMP"].map(|dump| valkey.client().call(dump));
    let flags = [LOGGED, &["--rename-command", "SET", "put"]].concat();
    let mut sherd = Server::start(2, &flags);
    let mut client = sherd.client();
    client.call([b"RESTORE", &b"set"[..], b"0", set.bytes()]).is_ok();
    client.call([b"FUNCTION", &b"RESTORE"[..], functions.bytes()]).is_ok();
    run(&mut client, ["put a 1 NX EX 1000", "HSETEX h NX KEEPTTL FIELDS 1 a 1"]);
    run(&mut client, ["XGROUP CREATE s g 0 MKSTREAM ENTRIESREAD 5", "XADD t 1 a b"]);
    run(&mut client, [&format!("XSETID t 1 ENTRIESADDED {}", i64::MAX), "XADD t 2 a b", "SAVE"]);
    sherd.kill();
    for (peer, flags) in [("redis-server", &flags[..]), (REDIS_8, &flags), (REDIS_8, &[])] {
        let strict = ["--propagation-error-behavior", "panic"];
        let redis = Launch::peer(peer).dir(sherd.dir()).flags(flags).flags(&strict).start();
        redis.client().call("DBSIZE").is(5);
        redis.client().call("FCALL answer 0").is(42);
    }
    sherd.restart_with(2, &["--rdb-dialect", "valkey"]);
    let late = "HPEXPIREAT h 1125899906842624 FIELDS 1 a";
    run(&mut sherd.client(), [late, "CONFIG SET rdb-dialect redis", "SAVE"]);
    Launch::peer(REDIS_8).dir(sherd.dir()).start().client().call("HGET h a").is("1");
}

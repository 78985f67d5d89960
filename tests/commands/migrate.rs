//! `MIGRATE` between two servers.

use crate::support::Server;

fn migrate(target: &Server, rest: &str) -> String {
    format!("MIGRATE 127.0.0.1 {} {rest}", target.port())
}

#[test]
fn keys_move_with_their_expiry() {
    let (source, target) = (Server::start(4, &[]), Server::start(2, &[]));
    let (mut from, mut to) = (source.client(), target.client());
    from.pipeline(["SET a 1 EX 1000", "RPUSH b x y"]);
    from.call(migrate(&target, "missing 0 9000")).is_status("NOKEY");
    from.call(migrate(&target, "a 1 9000 COPY")).is_ok();
    from.call(migrate(&target, r#""" 1 9000 REPLACE KEYS a missing b"#)).is_ok();
    from.call("DBSIZE").is(0);
    to.call("SELECT 1").is_ok();
    assert!((900..=1000).contains(&to.call("TTL a").int()));
    to.call("LRANGE b 0 -1").is(["x", "y"]);
    to.call("TTL b").is(-1);
}

#[test]
fn only_acknowledged_keys_are_deleted_and_logged() {
    let mut source = Server::start(4, &["--appendonly", "yes"]);
    let target = Server::start(1, &[]);
    source.client().call("MSET a 1 b 2 c 3").is_ok();
    target.client().call("SET b theirs").is_ok();
    let reply = source.client().call(migrate(&target, r#""" 0 9000 KEYS a b c"#));
    reply.is_error("ERR Target instance replied with error: BUSYKEY");
    target.client().call("MGET a b c").is(["1", "theirs", "3"]);
    source.client().call("KEYS *").is(["b"]);
    source.restart();
    source.client().call("KEYS *").is(["b"]);
}

#[test]
fn a_refused_password_or_database_moves_nothing() {
    let (source, target) = (Server::start(2, &[]), Server::start(1, &["--requirepass", "pw"]));
    let (mut from, mut to) = (source.client(), target.client());
    from.call("MSET a 1 b 2").is_ok();
    for rest in ["a 0 9000", "a 0 9000 AUTH wrong", "a 99 9000 AUTH pw"] {
        from.call(migrate(&target, rest)).is_error("ERR Target instance replied with error");
    }
    to.pipeline(["AUTH pw", "DBSIZE"])[1].is(0);
    from.call(migrate(&target, "a 0 9000 AUTH pw")).is_ok();
    from.call(migrate(&target, "b 0 9000 AUTH2 default pw")).is_ok();
    to.call("MGET a b").is(["1", "2"]);
}

#[test]
fn a_silent_target_times_out_and_the_key_stays() {
    let (source, mut target) = (Server::start(2, &[]), Server::start(1, &[]));
    let mut from = source.client();
    from.call("SET a 1").is_ok();
    target.client().call("CLIENT PAUSE 60000 WRITE").is_ok();
    from.call(migrate(&target, "a 0 300")).is_error("IOERR error or timeout reading");
    from.call("GET a").is("1");
    target.kill();
}

#[test]
fn a_connection_is_used_again_unless_the_target_has_closed_it() {
    let (source, target) = (Server::start(2, &[]), Server::start(1, &[]));
    let (mut from, mut to) = (source.client(), target.client());
    from.pipeline((0..100).map(|n| format!("SET {n} v")));
    from.pipeline((0..99).map(|n| migrate(&target, &format!("{n} 0 60000"))));
    // Each connection starts with one.
    assert!(!to.info_field("cmdstat_select").starts_with("calls=99,"));
    to.call("CLIENT KILL TYPE normal");
    from.call(migrate(&target, "99 0 60000")).is_ok();
    to.call("DBSIZE").is(100);
    from.call("DBSIZE").is(0);
}

#[test]
fn a_refusal_among_many_keys_keeps_only_that_one() {
    let (source, target) = (Server::start(2, &[]), Server::start(2, &[]));
    let (mut from, mut to) = (source.client(), target.client());
    let keys: Vec<_> = (0..5000).map(|n| format!("key:{n}")).collect();
    from.pipeline(keys.iter().map(|key| ["SET", key, key]));
    to.call("SET key:2500 theirs").is_ok();
    let reply = from.call(migrate(&target, &format!(r#""" 0 60000 KEYS {}"#, keys.join(" "))));
    reply.is_error("ERR Target instance replied with error: BUSYKEY");
    from.call("KEYS *").is(["key:2500"]);
    to.call("MGET key:0 key:2500 key:4999").is(["key:0", "theirs", "key:4999"]);
    to.call("DBSIZE").is(5000);
}

//! Sets, over TCP.

use std::collections::BTreeSet;

use crate::support::{Client, Reply, Server, for_each_placement};

/// Runs `test` on the set `s` of 1 to 5, in each encoding.
fn for_each_encoding(test: impl Fn(&mut Client)) {
    for (encoding, ints, packed) in
        [("intset", "512", "128"), ("listpack", "0", "128"), ("hashtable", "0", "0")]
    {
        println!("{encoding}");
        let flags = ["--set-max-intset-entries", ints, "--set-max-listpack-entries", packed];
        let server = Server::start(2, &flags);
        let mut client = server.client();
        client.call("SADD s 5 3 1 2 4 3").is(5);
        client.call("OBJECT ENCODING s").is(encoding);
        test(&mut client);
    }
}

#[test]
fn members_that_spell_numbers_keep_their_text() {
    for_each_encoding(|client| {
        client.call("SMISMEMBER s 1 01 +1 1.0").is([1, 0, 0, 0]);
        client.call("SADD s -9223372036854775808 70000 1").is(2);
        client.call("SADD s 01 -0").is(2);
        client.call("SREM s 1 2 3 4 4 0").is(4);
        client.call("SMEMBERS s").sorted().is(["-0", "-9223372036854775808", "01", "5", "70000"]);
    });
}

#[test]
fn encodings_change_at_their_limits() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    let long = "x".repeat(65);
    for (ints, last, encoding) in [
        (511, "-1", "intset"),
        (512, "-1", "hashtable"),
        (127, "x", "listpack"),
        (128, "x", "hashtable"),
        (1, &long, "hashtable"),
    ] {
        client.call("DEL s");
        client.pipeline((0..ints).map(|int| format!("SADD s {int}")));
        client.call(["SADD", "s", last]).is(1);
        client.call("OBJECT ENCODING s").is(encoding);
        client.call("SCARD s").is(ints + 1);
    }
}

#[test]
fn pops_give_each_member_once() {
    for_each_encoding(|client| {
        client.call("SPOP s -1").is_error("ERR value is out of range, must be positive");
        client.call("SPOP s 0").is(Reply::Array(vec![]));
        let mut popped = vec![client.call("SPOP s").text()];
        popped.extend(client.call("SPOP s 2").texts());
        popped.extend(client.call("SPOP s 9223372036854775807").texts());
        popped.sort();
        assert_eq!(popped, ["1", "2", "3", "4", "5"]);
        client.call("EXISTS s").is(0);
        client.call("SPOP s").is_nil();
    });
}

#[test]
fn the_log_repeats_pops_of_any_size() {
    let mut server = Server::start(2, &["--appendonly", "yes", "--appendfsync", "always"]);
    let mut client = server.client();
    let members: String = (0..3_000).map(|int| format!(" {int}")).collect();
    client.pipeline([format!("SADD s{members}"), "SADD all a b".into()]);
    client.pipeline(["SPOP s", "SPOP s 2500", "SPOP all 2"]);
    let left = client.call("SMEMBERS s").sorted();
    assert_eq!(left.items().len(), 499);
    server.kill();
    server.restart();
    server.client().call("SMEMBERS s").sorted().is(left);
    server.client().call("EXISTS all").is(0);
}

#[test]
fn random_members_repeat_only_for_a_negative_count() {
    for_each_encoding(|client| {
        for (count, len, distinct) in [(1, 1, 1), (4, 4, 4), (6, 5, 5), (-300, 300, 5)] {
            let members = client.call(format!("SRANDMEMBER s {count}")).texts();
            assert_eq!((members.len(), BTreeSet::from_iter(members).len()), (len, distinct));
        }
    });
}

#[test]
fn an_endless_random_reply_is_refused() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    client.call(["SADD", "s", &"m".repeat(100_000)]).is(1);
    client.call("SRANDMEMBER s -9999999999").is_error("ERR the reply would be too large");
    client.call("SCARD s").is(1);
}

#[test]
fn algebra_mixes_encodings() {
    for_each_encoding(|client| {
        client.call("SADD t 4 5 6 x").is(4);
        client.call("SINTER s t s").sorted().is(["4", "5"]);
        client.call("SDIFF t none s").sorted().is(["6", "x"]);
        client.call("SDIFF s none t none none none").sorted().is(["1", "2", "3"]);
        client.call("SDIFF s s").is(Reply::Array(vec![]));
        client.call("SUNION s none t").sorted().is(["1", "2", "3", "4", "5", "6", "x"]);
        client.call("SINTERCARD 2 s t LIMIT 1").is(1);
        client.call("SINTERCARD 2 s t LIMIT 0").is(2);
    });
}

#[test]
fn stores_replace_their_destination_wherever_it_lives() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        client.call(format!("SADD {p}a 1 2 x")).is(3);
        client.call(format!("SADD {p}b 2 1 y")).is(3);
        client.call(format!("SET {p}d text EX 1000")).is_ok();
        client.call(format!("SINTER {p}none {p}d")).is_error("WRONGTYPE");
        client.call(format!("SINTERSTORE {p}d {p}a {p}b")).is(2);
        client.call(format!("TTL {p}d")).is(-1);
        client.call(format!("OBJECT ENCODING {p}d")).is("intset");
        client.call(format!("SUNIONSTORE {p}a {p}a {p}b")).is(4);
        client.call(format!("SDIFFSTORE {p}b {p}b {p}a")).is(0);
        client.call(format!("EXISTS {p}b")).is(0);
    });
}

#[test]
fn a_refused_move_keeps_its_member() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        client.call(format!("SADD {p}a x")).is(1);
        client.call(format!("SET {p}text v")).is_ok();
        client.call(format!("SMOVE {p}a {p}text x")).is_error("WRONGTYPE");
        client.call(format!("SMOVE {p}none {p}text x")).is(0);
        client.call(format!("SMOVE {p}a {p}a x")).is(1);
        client.call(format!("SMOVE {p}a {p}b y")).is(0);
        client.call(format!("EXISTS {p}b")).is(0);
        client.call(format!("SMOVE {p}a {p}b x")).is(1);
        client.call(format!("EXISTS {p}a")).is(0);
        client.call(format!("SMEMBERS {p}b")).is(["x"]);
    });
}

#[test]
fn unions_and_differences_are_counted_up_to_a_limit() {
    let server = Server::start(4, &[]);
    let mut client = server.client();
    client.pipeline(["SADD a 1 2 3 x", "SADD b 3 4 y", "SADD c 4 x z", "SET text x"]);
    client.call("SUNIONCARD 4 a b c none").is(7);
    client.call("SUNIONCARD 3 a b c LIMIT 5").is(5);
    client.call("SUNIONCARD 3 a b c LIMIT 2").is(2);
    client.call("SDIFFCARD 3 a b c").is(2);
    client.call("SDIFFCARD 2 a b LIMIT 1").is(1);
    client.call("SDIFFCARD 2 none text").is_error("WRONGTYPE");
}

#[test]
fn an_estimate_of_a_union_is_that_of_a_hyperloglog() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    for (key, prefix) in [("a", ""), ("b", "x")] {
        let members: Vec<_> = (0..5000).map(|number| format!("{prefix}{number}")).collect();
        client.call(format!("SADD {key} {}", members.join(" "))).is(5000);
    }
    client.call("SUNIONCARD 3 a b a APPROX").is(9947);
    client.call("SUNIONCARD 2 a b LIMIT 9990 APPROX").is(9947);
    client.call("SUNIONCARD 2 a b APPROX LIMIT 100").is(100);
}

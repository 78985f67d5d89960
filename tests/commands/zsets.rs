//! The sorted-set commands over TCP, each test once per encoding.

use crate::support::{Client, Reply, Server, for_each_placement};

fn for_each_encoding(test: impl Fn(&Server, &mut Client)) {
    for (threads, max_entries) in [(1, "128"), (4, "128"), (4, "0")] {
        println!("{threads} threads, listpacks of up to {max_entries}");
        let server = Server::start(threads, &["--zset-max-listpack-entries", max_entries]);
        test(&server, &mut server.client());
    }
}

/// Runs `request => reply` lines. A reply is the start of an error, or its words in order.
fn check(client: &mut Client, script: &str) {
    fn words(reply: &Reply) -> Vec<String> {
        match reply {
            Reply::Array(items) => items.iter().flat_map(words).collect(),
            Reply::Int(value) => vec![value.to_string()],
            _ if reply.absent() => vec!["nil".into()],
            _ => vec![reply.text()],
        }
    }
    for line in script.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let (request, expected) = line.split_once("=>").unwrap();
        let reply = client.call(request);
        match expected.trim().strip_prefix('!') {
            Some(error) => reply.is_error(error),
            None => assert_eq!(words(&reply).join(" "), expected.trim(), "{request}"),
        }
    }
}

fn check_each_encoding(script: &str) {
    for_each_encoding(|_, client| check(client, script));
}

#[test]
fn zadd_obeys_its_conditions_and_fails_whole() {
    check_each_encoding(
        "ZADD z XX 1 a => 0
        EXISTS z => 0
        ZADD z 1 a 2 b 3 a => 2
        ZADD z GT CH 2 a 5 b 0 c => 2
        ZADD z LT XX CH 9 a 4 b 0 d => 1
        ZADD z NX INCR 1 a => nil
        ZADD z GT INCR -1 a => nil
        ZADD z GT INCR 0 a => nil
        ZADD z INCR 0 a => 3
        ZADD z 7 x nan y => !ERR value is not a valid float
        ZADD z NX XX 1 a => !ERR XX and NX options
        ZADD z GT LT 1 a => !ERR GT, LT, and/or NX options
        ZADD z INCR 1 a 2 b => !ERR INCR option supports a single
        ZINCRBY z inf a => inf
        ZINCRBY z -inf a => !ERR resulting score is not a number (NaN)
        ZINCRBY z NX a => !ERR syntax error
        ZINCRBY z 0.987654321 c => 0.987654321
        ZRANGE z 0 -1 WITHSCORES => c 0.987654321 b 4 a inf",
    );
}

#[test]
fn ties_are_in_byte_order_even_for_numbers() {
    check_each_encoding(
        "ZADD z 0 9 0 10 0 -1 0 010 0 a => 5
        ZRANGE z 0 -1 => -1 010 10 9 a
        ZRANGE z (10 + BYLEX => 9 a
        ZREVRANGEBYLEX z [9 - LIMIT 1 2 => 10 010
        ZLEXCOUNT z + - => 0
        ZRANGEBYLEX z a b => !ERR min or max not valid string range item
        ZREVRANK z 10 WITHSCORE => 2 0
        ZREMRANGEBYLEX z - + => 5
        EXISTS z => 0",
    );
}

#[test]
fn ranges_clamp_any_bounds() {
    check_each_encoding(
        "ZADD z -inf a 1 b 2 c 2 d inf e => 5
        ZRANGE z -9223372036854775808 9223372036854775807 => a b c d e
        ZRANGE z 0 -6 =>
        ZREVRANGE z 1 2 => d c
        ZRANGE z (-inf (inf BYSCORE => b c d
        ZRANGE z 2 (2 BYSCORE =>
        ZRANGE z inf 1 BYSCORE REV LIMIT 1 2 => d c
        ZRANGEBYSCORE z -inf inf LIMIT 3 -2 => d e
        ZRANGEBYSCORE z -inf inf LIMIT 9223372036854775807 9223372036854775807 =>
        ZRANGE z 0 -1 LIMIT 0 1 => !ERR syntax error, LIMIT is only supported
        ZCOUNT z inf inf => 1
        ZRANGESTORE z z 1 3 REV => 3
        ZRANGE z 0 -1 WITHSCORES => b 1 c 2 d 2
        ZREMRANGEBYSCORE z (1 2 => 2
        ZRANGESTORE z missing 0 -1 => 0
        EXISTS z => 0",
    );
}

#[test]
fn a_negative_offset_selects_nothing() {
    check_each_encoding("ZADD z 1 a 2 b => 2\n ZRANGEBYSCORE z -inf inf LIMIT -1 1 =>");
}

#[test]
fn algebra_weighs_sets_and_adds_smallest_first() {
    check_each_encoding(
        "ZADD big 0.1 m 1 x 2 y => 3
        ZADD middle 0.2 m 3 x => 2
        ZADD small 0.3 m => 1
        ZINTER 3 big middle small WITHSCORES => m 0.6
        ZUNION 3 big middle small WITHSCORES => m 0.6 y 2 x 4
        SADD set x 7 => 2
        ZUNION 3 set missing middle WEIGHTS 5 1 1 AGGREGATE MAX WITHSCORES => m 0.2 7 5 x 5
        ZDIFF 2 set middle WITHSCORES => 7 1
        ZINTERCARD 2 big middle LIMIT 1 => 1
        ZINTERCARD 2 big middle LIMIT 0 => 2
        ZADD i inf a => 1
        ZUNION 2 i i WEIGHTS 1 -1 WITHSCORES => a 0
        ZINTER 2 i i WEIGHTS 0 1 WITHSCORES => a inf
        EXPIRE big 100 => 1
        ZINTERSTORE big 2 big middle WEIGHTS 2 3 => 2
        TTL big => -1
        ZSCORE big x => 11
        ZDIFFSTORE big 2 big big => 0
        EXISTS big => 0
        RPUSH list x => 1
        ZINTER 2 missing list => !WRONGTYPE
        ZUNION 0 small => !ERR at least 1 input key is needed for 'zunion' command
        ZUNIONSTORE list 1 small => 1
        ZCARD list => 1",
    );
}

#[test]
fn pops_take_from_the_first_set_that_exists() {
    check_each_encoding(
        "ZADD z 1 a 2 b 3 c 4 d => 4
        ZPOPMIN z 0 =>
        ZPOPMIN z -1 => !ERR value is out of range, must be positive
        ZPOPMAX z => d 4
        BZPOPMIN missing z 0 => z a 1
        ZMPOP 2 missing z MAX COUNT 9223372036854775807 => z c 3 b 2
        ZMPOP 1 z MIN => nil
        BZMPOP 0.001 1 z MIN => nil",
    );
}

#[test]
fn a_stored_result_serves_waiters_in_turn() {
    for_each_encoding(|server, client| {
        let (mut first, mut second) = (server.client(), server.client());
        first.send("BZPOPMAX other z 0");
        client.wait_for_blocked(1);
        second.send("BZMPOP 0 1 z MIN COUNT 5");
        client.wait_for_blocked(2);
        check(client, "ZADD source 1 a 2 b => 2\n ZUNIONSTORE z 1 source => 2");
        first.read().is(["z", "b", "2"]);
        second.read().items()[1].is([["a", "1"]]);
        client.call("EXISTS z").is(0);
    });
}

#[test]
fn resp3_nests_pairs_except_for_a_single_pop() {
    for_each_encoding(|server, client| {
        client.call("ZADD z 1.5 a 2 b").is(2);
        let mut client = server.client().resp3();
        for (request, reply) in [
            ("ZRANGE z 0 0 WITHSCORES", "*1 *2 $1 a ,1.5 "),
            ("ZPOPMIN z", "*2 $1 a ,1.5 "),
            ("ZRANDMEMBER z -1 WITHSCORES", "*1 *2 $1 b ,2 "),
            ("ZSCAN z 0", "*2 $1 0 *2 $1 b $1 2 "),
            ("ZPOPMIN z 1", "*1 *2 $1 b ,2 "),
        ] {
            let reply = reply.replace(' ', "\r\n");
            client.send(request);
            assert_eq!(client.read_raw(reply.len()), reply.as_bytes(), "{request}");
        }
    });
}

#[test]
fn random_members_repeat_only_for_a_negative_count() {
    for_each_encoding(|_, client| {
        client.call("ZADD z 1 a 2 b 3 c").is(3);
        client.call("ZRANDMEMBER z 9223372036854775807").is(["c", "b", "a"]);
        let pair = client.call("ZRANDMEMBER z 2").texts();
        assert!(pair.len() == 2 && pair[0] != pair[1]);
        let mut drawn = client.call("ZRANDMEMBER z -500").texts();
        assert_eq!(drawn.len(), 500);
        drawn.sort();
        drawn.dedup();
        assert_eq!(drawn, ["a", "b", "c"]);
        client.call("ZRANDMEMBER z -9223372036854775807 WITHSCORES").is_error("ERR value is out");
    });
}

#[test]
fn only_a_skiplist_keeps_the_sign_of_zero() {
    let server = Server::start(1, &["--zset-max-listpack-value", "4"]);
    check(
        &mut server.client(),
        "ZADD z -0 a => 1
        ZADD z -0 b 1 longer => 2
        ZMSCORE z a b => 0 -0",
    );
}

#[test]
fn a_large_set_keeps_its_ranks_and_its_encoding() {
    let server = Server::start(2, &[]);
    let client = &mut server.client();
    client.pipeline((0..5000).map(|n| format!("ZADD z {0} m{0}", n * 7919 % 5000)));
    check(
        client,
        "ZRANK z m4321 => 4321
        ZRANGE z 1000 inf BYSCORE LIMIT 2000 2 => m3000 m3001
        ZREMRANGEBYRANK z 1 -2 => 4998
        OBJECT ENCODING z => skiplist
        ZUNIONSTORE copy 1 z => 2
        OBJECT ENCODING copy => listpack
        ZSCAN copy 0 MATCH m4* NOSCORES => 0 m4999",
    );
}

#[test]
fn a_result_does_not_depend_on_where_it_is_stored() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        client.call(format!("ZADD {p}a 1 x 2 y 3 z")).is(3);
        client.call(format!("ZADD {p}b 10 y 20 z 30 w")).is(3);
        for name in (0..40).map(|n| format!("dst{n}")).chain(["a".into()]) {
            client.call(format!("ZINTERSTORE {p}{name} 2 {p}a {p}b WEIGHTS 2 3")).is(2);
            client.call(format!("ZRANGE {p}{name} 0 -1 WITHSCORES")).is(["y", "34", "z", "66"]);
        }
    });
}

#[test]
fn floats_have_the_digits_that_redis_gives() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.call("ZADD z 0.987654321 m").is(1);
    client.call("ZSCORE z m").is("0.987654321");
    client.call("HINCRBYFLOAT h f 0.1").is("0.1");
    client.call("HINCRBYFLOAT h f 0.2").is("0.3");
    client.call("ZINCRBY z 0.1 n").is("0.1");
    client.call("ZINCRBY z 0.2 n").is("0.30000000000000004");
}

#[test]
fn counting_adds_the_weights_of_the_inputs_that_have_a_member() {
    let server = Server::start(4, &[]);
    let mut client = server.client();
    client.pipeline(["ZADD z 10 a inf b", "SADD s b c"]);
    let union = client.call("ZUNION 2 z s WEIGHTS 2 3 AGGREGATE COUNT WITHSCORES");
    union.is(["a", "2", "c", "3", "b", "5"]);
    client.call("ZINTERSTORE z 2 z s AGGREGATE COUNT").is(1);
    client.call("ZSCORE z b").is("2");
}

#[test]
fn a_blank_may_come_before_the_score_that_bounds_a_range() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    client.call("ZADD z 1 a 2 b").is(2);
    client.call(["ZCOUNT", "z", "( 1", " 2"]).is(1);
    client.call(["ZCOUNT", "z", " ", "2"]).is_error("ERR min or max is not a float");
}

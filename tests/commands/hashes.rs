//! Hashes and their fields' expiry times, over TCP.

use std::collections::BTreeSet;

use crate::support::{Client, Reply, Server, wait_until};

const FAR_MS: i64 = 4_102_444_800_501;

/// Runs `test` on the hash `h` of `a`=1, `b`=2 and `c`=text, in each encoding.
fn for_each_encoding(test: impl Fn(&mut Client)) {
    for (encoding, entries) in [("listpack", "512"), ("hashtable", "0")] {
        println!("{encoding}");
        let server = Server::start(2, &["--hash-max-listpack-entries", entries]);
        let mut client = server.client();
        client.call("HSET h a 1 b 2 c text").is(3);
        client.call("OBJECT ENCODING h").is(encoding);
        test(&mut client);
    }
}

#[test]
fn fields_that_spell_numbers_keep_their_text() {
    for_each_encoding(|client| {
        client.call("HSET h 1 007 01 -0 \"\" -9223372036854775808 1 +7").is(3);
        client.call("HMGET h 1 01 \"\"").is(["+7", "-0", "-9223372036854775808"]);
        client.call("HSTRLEN h \"\"").is(20);
        client.call("HEXISTS h text").is(0);
        client.call("HSETNX h 01 x").is(0);
        client.call("HDEL h 1 1 2 01 \"\"").is(3);
        client.call("HVALS h").sorted().is(["1", "2", "text"]);
        client.call("HDEL h a b c").is(3);
        client.call("EXISTS h").is(0);
    });
}

#[test]
fn a_small_hash_keeps_its_order_and_a_large_one_its_encoding() {
    let server = Server::start(2, &["--hash-max-listpack-entries", "3"]);
    let mut client = server.client();
    client.call("HSET h z 1 y 2").is(2);
    client.call("HSET h x 3 z longer").is(1);
    client.call("HGETALL h").is(["z", "longer", "y", "2", "x", "3"]);
    client.call("HINCRBY h w 1").is(1);
    client.call("HDEL h w x y").is(3);
    client.call("OBJECT ENCODING h").is("hashtable");
    for (key, len, encoding) in [("fits", 64, "listpack"), ("long", 65, "hashtable")] {
        client.call(["HSET", key, "f", &"v".repeat(len)]).is(1);
        client.call(["OBJECT", "ENCODING", key]).is(encoding);
    }
}

#[test]
fn a_failed_increment_changes_nothing() {
    for_each_encoding(|client| {
        client.call("HINCRBY h a 9223372036854775807").is_error("ERR increment or decrement would");
        client.call("HINCRBY h c 1").is_error("ERR hash value is not an integer");
        client.call("HINCRBYFLOAT h c 1").is_error("ERR hash value is not a float");
        client.call("HINCRBYFLOAT new f inf").is_error("ERR value is NaN or Infinity");
        client.call("HMGET h a c").is(["1", "text"]);
        client.call("EXISTS new").is(0);
        client.call("HINCRBYFLOAT h f 0.1").is("0.1");
        client.call("HINCRBYFLOAT h f 0.2").is("0.3");
        client.call("HINCRBYFLOAT h f 0.7").is("1");
        client.call("HINCRBY h f -70000").is(-69999);
    });
}

#[test]
fn random_fields_repeat_only_for_a_negative_count() {
    for_each_encoding(|client| {
        client.call("HRANDFIELD h 9223372036854775807").sorted().is(["a", "b", "c"]);
        let two = client.call("HRANDFIELD h 2").texts();
        assert!(two.len() == 2 && two[0] != two[1]);
        let many = client.call("HRANDFIELD h -200 WITHVALUES").texts();
        let pairs: BTreeSet<_> = many.chunks(2).map(|pair| pair.join("=")).collect();
        assert_eq!((many.len(), Vec::from_iter(pairs).join(" ")), (400, "a=1 b=2 c=text".into()));
        client.call("HRANDFIELD h -9223372036854775808").is_error("ERR value is out of range");
    });
}

#[test]
fn an_endless_random_reply_is_refused() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    client.call(["HSET", "h", "f", &"v".repeat(100_000)]).is(1);
    client.call("HRANDFIELD h -9999999999 WITHVALUES").is_error("ERR the reply would be too large");
    client.call("HLEN h").is(1);
}

#[test]
fn a_scan_sees_every_lasting_field_while_the_hash_grows() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.pipeline((0..1_000).map(|index| format!("HSET h old{index} v")));
    let (mut cursor, mut seen) = (0, BTreeSet::new());
    for round in 0.. {
        let reply = client.call(format!("HSCAN h {cursor} MATCH old* COUNT 50 NOVALUES"));
        seen.extend(reply.items()[1].texts());
        cursor = reply.items()[0].int();
        if cursor == 0 {
            break;
        }
        client.pipeline((0..30).map(|index| format!("HSET h new{round}.{index} v")));
    }
    assert_eq!(seen, (0..1_000).map(|index| format!("old{index}")).collect());
}

#[test]
fn expiry_conditions_apply_to_each_field() {
    for_each_encoding(|client| {
        client.call(format!("HPEXPIREAT h {FAR_MS} FIELDS 2 a none")).is([1, -2]);
        client.call("OBJECT ENCODING h").is("hashtable");
        client.call("HEXPIRETIME h FIELDS 3 a b none").is([FAR_MS / 1000 + 1, -1, -2]);
        client.call("HEXPIRE h 900 GT FIELDS 2 a b").is([0, 0]);
        client.call("HEXPIRE h 900 XX LT FIELDS 2 a b").is([1, 0]);
        client.call("HEXPIRE h 900 NX FIELDS 2 a b").is([0, 1]);
        client.call("HPERSIST h FIELDS 4 a a c none").is([1, -1, -1, -2]);
        client.call("HEXPIRE h 0 FIELDS 4 a a b c").is([2, -2, 2, 2]);
        client.call("EXISTS h").is(0);
        client.call("HTTL h FIELDS 2 a b").is([-2, -2]);
    });
}

#[test]
fn an_expiry_time_outlasts_increments_but_not_a_new_value() {
    for_each_encoding(|client| {
        client.call(format!("HSETEX h PXAT {FAR_MS} FIELDS 3 a 1 b 2 c 3")).is(1);
        client.call("HINCRBY h a 100").is(101);
        client.call("HINCRBYFLOAT h a 0.5").is("101.5");
        client.call("HSETEX h KEEPTTL FIELDS 1 a x").is(1);
        client.call("HSET h b 2").is(0);
        client.call("HSETEX h FIELDS 1 c 3").is(1);
        client.call("COPY h copy").is(1);
        client.call("HPEXPIRETIME copy FIELDS 3 a b c").is([FAR_MS, -1, -1]);
        client.call("HGETEX h PERSIST FIELDS 1 a").is(["x"]);
        client.call("HPTTL h FIELDS 1 a").is([-1]);
    });
}

#[test]
fn conditional_sets_are_all_or_nothing() {
    for_each_encoding(|client| {
        client.call("HSETEX h FNX FIELDS 2 new 1 a 9").is(0);
        client.call("HSETEX h FXX FIELDS 2 a 9 new 1").is(0);
        client.call("HSETEX h NX FIELDS 1 new 1").is(0);
        client.call("HSETEX other XX FIELDS 1 a 1").is(0);
        client.call("HSETEX other EXAT 1 FIELDS 1 a 1").is(1);
        client.call("EXISTS other").is(0);
        let once = |value: &str| [value.into(), Reply::NullBulk];
        client.call("HGETDEL h FIELDS 2 a a").is(once("1"));
        client.call("HGETEX h EX 0 FIELDS 2 b b").is(once("2"));
        client.call("HGETALL h").is(["c", "text"]);
    });
}

#[test]
fn expired_fields_vanish_and_take_an_emptied_key_along() {
    for_each_encoding(|client| {
        client.call("HPEXPIRE h 20 FIELDS 2 a b").is([1, 1]);
        wait_until("two fields to expire", || client.call("HLEN h").int() == 1);
        client.call("HINCRBY h a 5").is(5);
        client.call("HPEXPIRE h 100 FIELDS 2 a c").is([1, 1]);
        client.call("RENAME h moved");
        wait_until("the untouched key to go", || client.call("DBSIZE").int() == 0);
    });
}

#[test]
fn the_log_repeats_each_effect_whatever_the_time() {
    let mut server = Server::start(2, &["--appendonly", "yes", "--appendfsync", "always"]);
    let mut client = server.client();
    for command in [
        "HSET h a 1 b 2 c 3 d 4 e 5 f 6 g 7",
        "HEXPIRE h 900 NX FIELDS 3 a b none",
        "HINCRBYFLOAT h a 0.1",
        "HINCRBYFLOAT h g 0.1",
        "HGETEX h PERSIST FIELDS 1 b",
        "HGETEX h EX 800 FIELDS 1 c",
        "HEXPIRE h 0 LT FIELDS 1 d",
        "HSETEX h EX 0 FIELDS 1 e 9",
        "HGETDEL h FIELDS 1 f",
        "HSETEX h FXX FIELDS 1 c 30",
        "HSETEX h FNX PX 700000 FIELDS 1 i 8",
        "HSETEX h PX 1 FIELDS 1 j 100",
    ] {
        assert!(!client.call(command).failed(), "{command}");
    }
    wait_until("a field to expire", || client.call("HEXISTS h j").int() == 0);
    client.call("HINCRBY h j 1").is(1);
    let fields = "h FIELDS 9 a b c d e f g i j";
    let state = [format!("HGETEX {fields}"), format!("HPEXPIRETIME {fields}")];
    let before = client.pipeline(&state);
    server.kill();
    server.restart();
    assert_eq!(server.client().pipeline(&state), before);
}

#[test]
fn a_malformed_field_list_changes_nothing() {
    for_each_encoding(|client| {
        for (command, error) in [
            ("HEXPIRE h 0 FIELDS 2 a", "ERR numfields should be greater than 0"),
            ("HEXPIRE h 0 NX XX FIELDS 1 a", "ERR NX and XX, GT or LT options"),
            ("HEXPIRE h -1 FIELDS 1 a", "ERR invalid expire time in 'hexpire' command"),
            ("HPEXPIRE h 9223372036854775807 FIELDS 1 a", "ERR invalid expire time"),
            ("HGETDEL h FIELDS -1 a", "ERR numfields should be greater than 0"),
            ("HGETEX h EX 0 PERSIST FIELDS 1 a", "ERR syntax error"),
            ("HSETEX h FIELDS 1 a 9 b", "ERR numfields should be greater than 0"),
            ("HSETEX h FIELDS 9223372036854775807 a 9", "ERR numfields should be greater than 0"),
            ("HSET h a 9 b", "ERR wrong number of arguments for 'hset' command"),
        ] {
            client.call(command).is_error(error);
        }
        client.call("HMGET h a b").is(["1", "2"]);
    });
}

//! Lists and `SORT` over TCP, once for each way that a list can be stored.

use crate::support::{Client, Reply, Server};

/// Runs `test` on one listpack, on many tiny nodes, and on compressed nodes.
fn for_each_encoding(test: impl Fn(&Server, &mut Client)) {
    for (threads, size, depth) in [(1, "-2", "0"), (4, "1", "0"), (3, "3", "1")] {
        println!("{threads} threads, node size {size}, compress depth {depth}");
        let flags = ["--list-max-listpack-size", size, "--list-compress-depth", depth];
        let server = Server::start(threads, &flags);
        test(&server, &mut server.client());
    }
}

#[test]
fn extreme_indexes_and_counts_are_clamped_or_refused() {
    for_each_encoding(|_, client| {
        let (min, max) = (i64::MIN, i64::MAX);
        client.call("RPUSH l a b c d").is(4);
        client.call(format!("LRANGE l {min} {max}")).is(["a", "b", "c", "d"]);
        client.call(format!("LINDEX l {min}")).is_nil();
        client.call(format!("LSET l {max} x")).is_error("ERR index out of range");
        client.call(format!("LREM l {min} a")).is_error("ERR value is out of range");
        client.call(format!("LPOS l a RANK {min}")).is_error("ERR value is out of range");
        client.call(format!("LMPOP {max} l LEFT")).is_error("ERR syntax error");
        client.call(format!("SORT l ALPHA LIMIT 2 {max}")).is(["c", "d"]);
        client.call(format!("LTRIM l {min} -2")).is_ok();
        client.call(format!("RPOP l {max}")).is(["c", "b", "a"]);
        client.call("EXISTS l").is(0);
    });
}

#[test]
fn text_that_looks_like_a_number_is_kept_and_compared_exactly() {
    for_each_encoding(|_, client| {
        client.call("RPUSH l 7 07 +7 -0 7 9223372036854775808 \"\" 7").is(8);
        client.call("LPOS l 7 COUNT 0").is([0, 4, 7]);
        client.call("LPOS l 7 RANK -2 COUNT 5 MAXLEN 7").is([4]);
        client.call("LREM l -2 7").is(2);
        client.call("LINSERT l AFTER -0 0").is(7);
        client.call("LRANGE l 0 -1").is(["7", "07", "+7", "-0", "0", "9223372036854775808", ""]);
    });
}

#[test]
fn a_huge_element_comes_and_goes_in_the_middle() {
    for_each_encoding(|_, client| {
        let mut items: Vec<_> = (0..20).map(|index| format!("{index:x>60}")).collect();
        client.call(format!("RPUSH l {}", items.join(" "))).is(20);
        let huge = "h".repeat(70_000);
        client.call(["LSET", "l", "10", &huge]).is_ok();
        client.call("OBJECT ENCODING l").is("quicklist");
        client.call("LINDEX l -10").is(huge.as_str());
        client.call(["LREM", "l", "0", &huge]).is(1);
        items.remove(10);
        client.call("LRANGE l 0 -1").is(items);
    });
}

#[test]
fn each_empty_result_has_its_own_null() {
    for_each_encoding(|_, client| {
        client.call("LPOP none").is(Reply::NullBulk);
        client.call("LPOP none 2").is(Reply::NullArray);
        client.call("LMPOP 1 none LEFT").is(Reply::NullArray);
        client.call("BLMOVE none other LEFT LEFT 0.01").is(Reply::NullArray);
        let replies =
            client.pipeline(["MULTI", "BLMOVE none other LEFT LEFT 0", "BLPOP none 0", "EXEC"]);
        replies[3].is([Reply::NullBulk, Reply::NullArray]);
    });
}

#[test]
fn a_move_loses_nothing() {
    for_each_encoding(|_, client| {
        client.call("RPUSH source x").is(1);
        client.call("EXPIRE source 1000").is(1);
        client.call("LMOVE source source LEFT RIGHT").is("x");
        assert!(client.call("TTL source").int() > 0, "rotating the only element kept the key");
        client.call("SET text t").is_ok();
        client.call("RPOPLPUSH source text").is_error("WRONGTYPE");
        client.call("RPOPLPUSH none text").is_nil();
        client.call("RPOPLPUSH source destination").is("x");
        client.call("EXISTS source").is(0);
        client.call("LRANGE destination 0 -1").is(["x"]);
    });
}

#[test]
fn one_push_serves_waiters_in_turn_and_through_a_chain() {
    for_each_encoding(|server, client| {
        let requests = [
            "BLPOP other q 0",
            "BLMOVE q next RIGHT LEFT 0",
            "BLMPOP 0 1 q LEFT COUNT 2",
            "BRPOP next 0",
        ];
        let mut waiters = requests.map(|_| server.client());
        for (index, request) in requests.into_iter().enumerate() {
            waiters[index].send(request);
            client.wait_for_blocked(index + 1);
        }
        client.call("RPUSH q a b c d e").is(5);
        waiters[0].read().is(["q", "a"]);
        waiters[1].read().is("e");
        waiters[2].read().is([Reply::from("q"), ["b", "c"].into()]);
        waiters[3].read().is(["next", "e"]);
        client.call("LRANGE q 0 -1").is(["d"]);
    });
}

#[test]
fn sort_reads_weights_and_values_from_any_shard() {
    for_each_encoding(|_, client| {
        client.call("RPUSH ids 1 2 3 4").is(4);
        client.call("MSET weight:1 10 weight:2 -0 weight:3 2.5").is_ok();
        client.call("HSET user:3 name cy").is(1);
        client.call("SORT ids BY weight:*").is(["2", "4", "3", "1"]);
        client.call("SORT ids BY weight:* ALPHA DESC").is(["3", "1", "2", "4"]);
        client.call("SORT ids BY weight:* LIMIT 2 2 GET # GET user:*->name STORE out").is(4);
        client.call("LRANGE out 0 -1").is(["3", "cy", "1", ""]);
        client.call("SORT out").is_error("ERR One or more scores can't be converted into double");
        client.call("SORT_RO ids STORE out").is_error("ERR syntax error");
        client.call("SORT none STORE out").is(0);
        client.call("EXISTS out").is(0);
    });
}

#[test]
fn sort_by_a_constant_keeps_the_order_that_a_type_has() {
    for_each_encoding(|_, client| {
        client.call("RPUSH list c a d b").is(4);
        client.call("ZADD zset 1 c 2 a 3 d 4 b").is(4);
        for key in ["list", "zset"] {
            client.call(format!("SORT {key} BY nosort DESC LIMIT 1 2")).is(["d", "a"]);
        }
        client.call("SADD set c a d b").is(4);
        client.call("SORT set BY nosort STORE set").is(4);
        client.call("LRANGE set 0 -1").is(["a", "b", "c", "d"]);
    });
}

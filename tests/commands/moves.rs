//! Moving several elements or members at once.

use crate::support::{Client, Reply, Server, for_each_placement};

/// Calls a command in which `@` stands for the keys' prefix.
fn call(client: &mut Client, prefix: &str, request: &str) -> Reply {
    client.call(request.replace('@', prefix))
}

#[test]
fn elements_move_one_by_one_or_in_their_order() {
    for_each_placement(|server, prefix| {
        let mut client = server.client();
        let mut call = |request: &str| call(&mut client, prefix, request);
        call("RPUSH @a 1 2 3 4 5 6 7 8 9");
        call("LMOVEM @a @b LEFT LEFT COUNT 2 OBO").is(["2", "1"]);
        call("LMOVEM @a @b LEFT LEFT COUNT 2 BULK").is(["3", "4"]);
        call("LMOVEM @a @b RIGHT RIGHT EXACTLY 2 OBO").is(["9", "8"]);
        call("LMOVEM @a @b RIGHT LEFT").is(["7"]);
        call("LMOVEM @a @b LEFT LEFT EXACTLY 3 OBO").is_nil();
        call("SET @text x");
        call("LMOVEM @a @text LEFT LEFT").is_error("WRONGTYPE");
        call("LMOVEM @a @b LEFT LEFT COUNT 0 OBO").is_error("ERR count should be greater than 0");
        call("LMOVEM @a @b LEFT RIGHT COUNT 9223372036854775807 OBO").is(["5", "6"]);
        call("EXISTS @a").is(0);
        call("LMOVEM @b @b LEFT LEFT COUNT 3 OBO").is(["4", "3", "7"]);
        call("LRANGE @b 0 -1").is(["4", "3", "7", "2", "1", "9", "8", "5", "6"]);
    });
}

#[test]
fn a_waiter_for_an_exact_number_lets_others_pass_until_there_are_enough() {
    for_each_placement(|server, prefix| {
        let [mut exact, mut any, mut client] = [(); 3].map(|()| server.client());
        exact.send(format!("BLMOVEM {prefix}a {prefix}b LEFT RIGHT 0 EXACTLY 3 BULK"));
        client.wait_for_blocked(1);
        any.send(format!("BLMOVEM {prefix}a {prefix}c LEFT RIGHT 0 COUNT 5 BULK"));
        client.wait_for_blocked(2);
        call(&mut client, prefix, "RPUSH @a 1 2");
        any.read().is(["1", "2"]);
        call(&mut client, prefix, "RPUSH @a 3 4");
        call(&mut client, prefix, "LLEN @a").is(2);
        call(&mut client, prefix, "LINSERT @a AFTER 4 5");
        call(&mut client, prefix, "LRANGE @b 0 -1").is(["3", "4", "5"]);
        exact.read().is(["3", "4", "5"]);
        call(&mut client, prefix, "BLMOVEM @b @a LEFT LEFT 0.01 EXACTLY 4 OBO").is_nil();
    });
}

#[test]
fn members_move_with_their_scores() {
    for_each_placement(|server, prefix| {
        let mut client = server.client();
        let mut call = |request: &str| call(&mut client, prefix, request);
        call("ZADD @a 1 p 2 q 3 r 4 s 5 t 6 u 7 v");
        call("ZADD @b 99 p 98 t 0 kept");
        call("ZMOVE @a @b MIN").is([["p", "1"]]);
        call("ZMOVE @a @b MAX COUNT 2").is([["v", "7"], ["u", "6"]]);
        call("ZMOVE @a @b BYSCORE (2 +inf COUNT 1").is([["r", "3"]]);
        call("ZMOVE @a @b BYSCORE 50 60").is(Reply::NullArray);
        call("ZMOVE @a @a MIN").is(Reply::NullArray);
        call("ZMOVEMEMBER @a @b NX MEMBERS 4 t s none s").is([["s", "4"]]);
        call("ZMOVEMEMBER @a @b MEMBERS 2 q t XX").is([["t", "5"]]);
        call("ZMOVEMEMBER @a @new XX MEMBERS 1 q").is(Reply::NullArray);
        call("ZMOVE @a @b BYSCORE -inf +inf").is([["q", "2"]]);
        call("EXISTS @a @new").is(0);
        call("ZRANGE @b 0 -1").is(["kept", "p", "q", "r", "s", "t", "u", "v"]);
    });
}

#[test]
fn a_refused_move_of_members_changes_nothing() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.pipeline(["ZADD a 1 m", "SET text x"]);
    for (request, error) in [
        ("ZMOVE a text MIN", "WRONGTYPE"),
        ("BZMOVE text a MIN 0", "WRONGTYPE"),
        ("ZMOVE a b MIN 2", "ERR syntax error"),
        ("ZMOVE a b BYSCORE 1", "ERR syntax error"),
        ("ZMOVE a b BYSCORE 1 x", "ERR min or max is not a float"),
        ("BZMOVE a b MIN 0 COUNT 0", "ERR count should be greater than 0"),
        ("ZMOVEMEMBER a b MEMBERS 0 m", "ERR Number of members"),
        ("ZMOVEMEMBER a b MEMBERS 9223372036854775807 m", "ERR The `num-members` parameter"),
        ("ZMOVEMEMBER a b NX MEMBERS 1 m XX", "ERR XX and NX"),
        ("ZMOVEMEMBER a b NX NX NX", "ERR Mandatory argument MEMBERS"),
    ] {
        client.call(request).is_error(error);
    }
    client.call("ZMOVE none text MIN").is(Reply::NullArray);
    client.call("BZMOVE none none MIN 0").is(Reply::NullArray);
    client.call("ZCARD a").is(1);
}

#[test]
fn members_pass_along_a_chain_of_waiters() {
    for_each_placement(|server, prefix| {
        let (mut first, mut second) = (server.client().resp3(), server.client());
        let mut client = server.client();
        first.send(format!("BZMOVE {prefix}a {prefix}b MAX 0 COUNT 2"));
        second.send(format!("BZMOVE {prefix}b {prefix}c MIN 0"));
        client.wait_for_blocked(2);
        call(&mut client, prefix, "ZADD @a 1 p 2 q 3.5 r");
        call(&mut client, prefix, "ZRANGE @c 0 -1").is(["q"]);
        let pair = |member: &str, score: &str| [member.into(), Reply::Double(score.into())];
        first.read().is([pair("r", "3.5"), pair("q", "2")]);
        second.read().is([["q", "2"]]);
    });
}

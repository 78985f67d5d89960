//! Commands of Redis 8 are logged in forms that older servers replay.

use crate::support::{Launch, Server, assert_same_data, dataset};

const LOGGING: &[&str] = &["--appendonly", "yes", "--save", ""];

const REQUESTS: &[&str] = &[
    "RPUSH l 1 2 3 4 5 6 7",
    "LMOVEM l m LEFT LEFT COUNT 2 OBO",
    "BLMOVEM l m RIGHT LEFT 0 EXACTLY 2 BULK",
    "PEXPIREAT l 4102444800000",
    "LMOVEM l l RIGHT RIGHT COUNT 9 OBO",
    "ZADD z 1 a 2.5 b 3 c inf d 5 e",
    "ZMOVE z y BYSCORE 2 3",
    "BZMOVE z y MAX 0",
    "ZMOVEMEMBER y z MEMBERS 2 c none",
    "ZUNIONSTORE y 3 y z z WEIGHTS 0.1 1 2 AGGREGATE COUNT",
    "SET gone 1",
    "ZINTERSTORE gone 2 z none AGGREGATE COUNT",
    "HSET h old 1",
    "HIMPORT PREPARE f b a",
    "HIMPORT SET h f 1 2",
    "SET s abc IFNE x PXAT 4102444800000",
    "SET s abd IFDNE 0000000000000000 KEEPTTL",
    "SET t xy",
    "BITOP DIFF bits s t",
    "SET empty 1",
    "BITOP ONE empty none",
    "DELEX t IFEQ xy",
    "INCREX n BYINT 7 UBOUND 5 SATURATE EX 9000",
    "INCREX n EX 100 ENX",
    "INCREX x BYFLOAT 0.1 EX 9000",
    "INCREX x BYFLOAT 0.2 PERSIST",
    "SET past 1",
    "INCREX past PXAT 1",
];

fn assert_replayed_by(successor: Launch) {
    let mut server = Server::start(3, LOGGING);
    let mut client = server.client();
    REQUESTS.iter().for_each(|request| assert!(!client.call(*request).failed(), "{request}"));
    let before = dataset(&mut client);
    client.send("SHUTDOWN");
    assert!(server.wait_for_exit().success());
    let successor = successor.dir(server.dir()).flags(LOGGING).start();
    assert_same_data(&before, &dataset(&mut successor.client()));
}

#[test]
fn sherd_replays_them() {
    assert_replayed_by(Launch::sherd(2));
}

#[test]
#[ignore = "needs redis-server"]
fn redis_7_replays_them() {
    assert_replayed_by(Launch::peer("redis-server"));
}

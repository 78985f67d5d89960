//! The forms of `DEBUG` that test suites use. The digests expected here are Redis 8.10's.

use crate::support::{Server, assert_same_data, dataset};

const DEBUGGING: &[&str] = &["--enable-debug-command", "yes"];

const EVERY_TYPE: [&str; 10] = [
    "SET text hello PXAT 4102444800000",
    "RPUSH list a 1",
    "SADD set a 2",
    "HSET hash a 1 b 2",
    "HPEXPIREAT hash 4102444800000 FIELDS 1 a",
    "ZADD zset 0.1 a 1e17 b -inf c",
    "XADD stream 1-2 a 1",
    "SELECT 3",
    "DEBUG POPULATE 5 filled 9",
    "SELECT 0",
];

#[test]
fn the_digest_is_that_of_redis_and_survives_a_reload() {
    for threads in [1, 5] {
        let server = Server::start(threads, DEBUGGING);
        let mut client = server.client();
        client.call("DEBUG DIGEST").is_status(&"0".repeat(40));
        assert!(client.pipeline(EVERY_TYPE).iter().all(|reply| !reply.failed()));
        client.call("DEBUG RELOAD").is_ok();
        client.call("DEBUG DIGEST").is_status("3e15101ceb7ceeaeb82e0e15ffa5192771721a50");
        client.call("DEL list").is(1);
        client.call("DEBUG RELOAD NOSAVE").is_ok();
        client.call("LLEN list").is(2);
        let described = client.call("DEBUG OBJECT text").text();
        assert!(described.contains(" encoding:embstr serializedlength:6 "), "{described}");
        client.call("DEBUG OBJECT missing").is_error("ERR no such key");
        client.call("DEBUG SEGFAULT").is_error("ERR DEBUG is unsupported");
    }
}

#[test]
fn populating_and_reloading_keep_the_log_true() {
    let mut server = Server::start(3, &[DEBUGGING, &["--appendonly", "yes"]].concat());
    let mut client = server.client();
    client.call("SET key:1 mine").is_ok();
    client.call("DEBUG POPULATE 3").is_ok();
    client.call("DEBUG RELOAD").is_ok();
    client.call("DEBUG POPULATE 1 short 3").is_ok();
    client.call("MGET key:1 key:2 short:0").is(["mine", "value:2", "val"]);
    client.call("DEBUG POPULATE 1 huge 9999999999").is_error("ERR string exceeds");
    client.call("DEBUG RELOAD NOSAVE").is_error("ERR DEBUG RELOAD NOSAVE is unsupported while");
    let before = dataset(&mut client);
    server.restart();
    assert_same_data(&before, &dataset(&mut server.client()));
}

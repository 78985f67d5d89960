//! `HIMPORT`.

use crate::support::{Server, for_each_placement};

#[test]
fn an_import_replaces_a_hash_and_its_expiry_time() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.pipeline(["HSET h old 1", "EXPIRE h 100", "SET text x"]);
    client.call("HIMPORT PREPARE user name id age").is_ok();
    client.call("HIMPORT PREPARE user a a").is_error("ERR duplicate field name in fieldset");
    client.call("HIMPORT SET h user ann").is_error("ERR value count does not match");
    client.call("HIMPORT SET text user ann 7 30").is_error("WRONGTYPE");
    client.call("HIMPORT SET h user ann 7 30").is_ok();
    client.call("HGETALL h").is(["id", "7", "age", "30", "name", "ann"]);
    client.call("TTL h").is(-1);
}

#[test]
fn a_fieldset_belongs_to_one_connection_or_one_run_of_a_script() {
    let server = Server::start(2, &[]);
    let (mut client, missing) = (server.client(), "ERR no such fieldset");
    let (prepare, set) =
        ("redis.call('HIMPORT','PREPARE','f','b')", "redis.call('HIMPORT','SET','h','f',1)");
    client.call("HIMPORT PREPARE f a").is_ok();
    server.client().call("HIMPORT SET h f 1").is_error(missing);
    client.call(["EVAL", &format!("{prepare} return {set}"), "0"]).is_ok();
    client.call(["EVAL", set, "0"]).is_error(missing);
    client.call("HIMPORT SET h f 2").is_ok();
    client.call("HGETALL h").is(["a", "2"]);
    client.call("RESET");
    client.call("HIMPORT DISCARD f").is(0);
    client.pipeline(["HIMPORT PREPARE f a", "HIMPORT PREPARE g a"]);
    client.call("HIMPORT DISCARDALL").is(2);
}

#[test]
fn each_import_of_a_pipeline_uses_the_fieldset_as_it_then_was() {
    for_each_placement(|server, prefix| {
        let mut client = server.client();
        let steps =
            |n| [format!("HIMPORT PREPARE f field{n}"), format!("HIMPORT SET {prefix}{n} f v")];
        client.pipeline((0..40).flat_map(steps).chain(["HIMPORT DISCARD f".into()]));
        (0..40).for_each(|n| client.call(format!("HKEYS {prefix}{n}")).is([format!("field{n}")]));
    });
}

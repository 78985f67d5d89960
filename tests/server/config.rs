//! Configuration as an operator meets it: the file, flags and CONFIG on a running server.

use std::fs;

use crate::support::{Launch, Server};

#[test]
fn a_typo_stops_start_up_with_its_place_and_the_nearest_name() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("redis.conf");
    fs::write(&path, "# limits\nmaxmemroy 1gb\n").unwrap();
    let output = Launch::sherd(1).config_file(&path).try_start().err().unwrap();
    let expected = "redis.conf:2: unknown setting 'maxmemroy'; the nearest is 'maxmemory'";
    assert!(output.contains(expected), "{output}");
}

#[test]
fn flags_override_the_file_and_idle_settings_are_logged() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("redis.conf");
    fs::write(&path, "\u{feff}MaxClients 50\r\ntimeout 70\r\nhz 20\r\n").unwrap();
    let server = Launch::sherd(2).config_file(&path).flags(&["--timeout", "90"]).start();
    let found = server.client().call("CONFIG GET maxclients timeout hz");
    found.field("maxclients").is("50");
    found.field("timeout").is("90");
    found.field("hz").is("20");
    assert!(server.log().contains("no effect in Sherd: hz"), "{}", server.log());
}

#[test]
fn config_set_changes_everything_or_nothing() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.call("CONFIG SET maxmemory 1gb timeout x").is_error("ERR CONFIG SET failed");
    client.call("CONFIG GET maxmemory").is(["maxmemory", "0"]);
    client.call("CONFIG SET hash-max-ziplist-value 1kb").is_ok();
    client.call("CONFIG GET hash-max-l*value").is(["hash-max-listpack-value", "1024"]);
    client.call("CONFIG SET dbfilename x").is_error("ERR CONFIG SET failed");
    client.call("CONFIG REWRITE").is_error("ERR The server is running without a config file");
}

#[test]
fn a_rewritten_file_keeps_comments_and_survives_a_restart() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("redis.conf");
    fs::write(&path, "# Sized for the queue.\nmaxmemory 1gb\n").unwrap();
    let mut server = Launch::sherd(2).config_file(&path).start();
    server.client().call("CONFIG SET maxmemory 2g").is_ok();
    server.client().call("CONFIG REWRITE").is_ok();
    let text = fs::read_to_string(&path).unwrap();
    assert!(text.starts_with("# Sized for the queue.\nmaxmemory 2000000000\n"), "{text}");
    server.restart();
    server.client().call("CONFIG GET maxmemory").is(["maxmemory", "2000000000"]);
}

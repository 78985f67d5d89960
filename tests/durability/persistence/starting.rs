//! What a client sees that connects while the data is being loaded.

use std::fs::{self, File};
use std::io::Write;
use std::time::Instant;

use super::fixtures::*;
use crate::support::{Client, PATIENCE, Server, wait_until};

/// Connects as soon as the port is open.
fn first_client(server: &Server) -> Client {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match Client::connect(server.port()) {
            Ok(client) => return client,
            Err(error) => assert!(Instant::now() < deadline, "cannot connect: {error}"),
        }
    }
}

#[test]
fn with_little_data_an_open_port_means_ready() {
    let mut server = Server::start(2, LOGGED);
    for count in 1..=10 {
        server.begin_restart();
        first_client(&server).call("INCR n").is(count);
    }
}

#[test]
fn a_long_load_answers_loading() {
    let mut server = Server::start(2, &["--rdbcompression", "no"]);
    run(&mut server.client(), ["SETRANGE large 5000000 x", "SAVE"]);
    let path = server.dir().join("dump.rdb");
    let snapshot = fs::read(&path).unwrap();
    // Through a pipe, the load lasts for as long as the test likes.
    fs::remove_file(&path).unwrap();
    let path = make_pipe(path);
    server.begin_restart();
    let mut client = first_client(&server);
    client.send("STRLEN large");
    let mut pipe = File::options().write(true).open(&path).unwrap();
    pipe.write_all(&snapshot[..4_000_000]).unwrap();
    client.read().is_error("LOADING");
    assert_eq!(client.info_field("loading"), "1");
    pipe.write_all(&snapshot[4_000_000..]).unwrap();
    drop(pipe);
    wait_until("the load to end", || !client.call("PING").failed());
    client.call("STRLEN large").is(5_000_001);
}

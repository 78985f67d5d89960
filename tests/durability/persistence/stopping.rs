//! Stopping at an awkward moment.

use std::time::Duration;

use super::fixtures::*;
use crate::support::{Client, Server, assert_same_data, dataset, wait_until};

/// Returns the script's connection, and another that has been told `BUSY`.
fn start_endless_script(port: u16) -> (Client, Client) {
    let [mut runner, mut other] = [port; 2].map(|port| Client::connect(port).unwrap());
    run(&mut runner, ["CONFIG SET busy-reply-threshold 10", "SET whole 1"]);
    runner.send(["EVAL", "redis.call('SET', 'half', 1) while true do end", "0"]);
    wait_until("the script to be busy", || other.call("PING").failed());
    (runner, other)
}

#[test]
fn dropping_an_embedded_server_logs_no_half_of_a_script() {
    let dir = tempfile::tempdir().unwrap();
    let settings = [("dir", dir.path().to_str().unwrap()), ("appendonly", "yes"), ("threads", "2")];
    let server = sherd::Server::start_with(&settings).unwrap();
    let _clients = start_endless_script(server.addr().port());
    drop(server);
    let server = sherd::Server::start_with(&settings).unwrap();
    let mut client = Client::connect(server.addr().port()).unwrap();
    client.call("GET whole").is("1");
    client.call("GET half").is_nil();
}

#[test]
fn a_save_that_waited_behind_a_script_keeps_no_half_of_it() {
    for threads in [1, 3] {
        let mut server = Server::start(threads, SAVING);
        run(&mut server.client(), ["SET saved 1", "SAVE"]);
        let (_runner, mut other) = start_endless_script(server.port());
        server.signal(libc::SIGTERM);
        std::thread::sleep(Duration::from_millis(200));
        other.send("SHUTDOWN NOSAVE");
        server.wait_for_exit();
        server.restart();
        server.client().call("GET saved").is("1");
        server.client().call("GET half").is_nil();
    }
}

#[test]
fn shutdown_nosave_waits_for_a_log_that_is_starting() {
    let mut server = Server::start(2, &[]);
    let mut client = server.client();
    fill(&mut client);
    let before = dataset(&mut client);
    client.send_all(["CONFIG SET appendonly yes", "SHUTDOWN NOSAVE"]);
    server.wait_for_exit();
    server.restart_with(2, LOGGED);
    assert_same_data(&before, &dataset(&mut server.client()));
}

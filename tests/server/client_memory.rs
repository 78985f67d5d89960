//! `maxmemory-clients`.

use std::io::Write;

use crate::support::gauges::{MB, figure};
use crate::support::{Client, Request, Server, wait_until};

/// A client that is stuck in a request, of which the server has read `bytes`.
fn holding(server: &Server, bytes: usize, first: &str) -> Client {
    let (mut client, mut observer) = (server.client(), server.client());
    observer.call("CLIENT NO-EVICT ON").is_ok();
    client.call(first);
    let list = format!("CLIENT LIST ID {}", client.call("CLIENT ID").int());
    let mut request = b"*2\r\n$4\r\nECHO\r\n$99999999\r\n".to_vec();
    request.resize(bytes, b'x');
    // The server may close it part way.
    let _ = client.socket().write_all(&request);
    wait_until("the server to read it", || {
        let line = observer.call(&list).text();
        line.is_empty() || line.contains(&format!(" qbuf={bytes} "))
    });
    client
}

#[test]
fn the_largest_clients_go_until_the_rest_fit() {
    let server = Server::start(3, &["--maxmemory-clients", "6mb"]);
    let mut admin = server.client();
    let _exempt = holding(&server, 2 * MB, "CLIENT NO-EVICT ON");
    let [mut large, mut small] = [3 * MB, MB / 2].map(|bytes| holding(&server, bytes, "PING"));
    assert_eq!(figure(&mut admin, "evicted_clients"), 0);

    let mut medium = holding(&server, MB, "PING");
    large.read_until_closed();
    assert_eq!(figure(&mut admin, "evicted_clients"), 1);
    admin.call("CONFIG SET maxmemory 100mb maxmemory-clients 3%").is_ok();
    medium.read_until_closed();
    assert_eq!(figure(&mut admin, "evicted_clients"), 2);
    admin.call("CONFIG GET maxmemory-clients").is(["maxmemory-clients", "3%"]);
    admin.call("CLIENT NO-EVICT ON").is_ok();
    admin.call("CONFIG SET maxmemory-clients 1").is_ok();
    small.read_until_closed();
    admin.call("CONFIG RESETSTAT").is_ok();
    assert_eq!(figure(&mut admin, "evicted_clients"), 0);
}

#[test]
fn queued_commands_and_unread_output_count_and_passing_traffic_does_not() {
    let server = Server::start(2, &["--maxmemory-clients", "2mb"]);
    let (mut steady, value) = (server.client(), "v".repeat(100_000));
    for _ in 0..40 {
        server.client().call(["ECHO", &value]).is(value.as_str());
    }
    assert_eq!(figure(&mut steady, "evicted_clients"), 0);

    let mut queuing = server.client();
    let commands = ["MULTI".encode(), ["SET", "k", &value].encode().repeat(30)];
    let _ = queuing.socket().write_all(&commands.concat());
    queuing.read_until_closed();

    let mut stuck = server.client();
    stuck.call("SUBSCRIBE news");
    wait_until("its eviction", || steady.call(["PUBLISH", "news", &value]).int() == 0);
    assert_eq!(figure(&mut steady, "evicted_clients"), 2);
}

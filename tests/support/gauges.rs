//! Measuring a server, and making room for many connections to it.

use std::net::{Ipv4Addr, TcpListener};
use std::time::Duration;

use super::{Client, Server};

pub const MB: usize = 1 << 20;

/// A whole number from `INFO`.
#[track_caller]
pub fn figure(client: &mut Client, name: &str) -> usize {
    client.info_field(name).parse().unwrap()
}

/// The share of one core that the server uses while the caller does nothing for a second.
pub fn cpu_share(client: &mut Client) -> f64 {
    let mut seconds = || -> f64 {
        let info = client.call("INFO cpu").text();
        let values = info.lines().filter_map(|line| line.split_once(':'));
        values.map(|(_, value)| value.parse::<f64>().unwrap()).sum()
    };
    let before = seconds();
    std::thread::sleep(Duration::from_secs(1));
    seconds() - before
}

/// Connections that the server has answered, with this process's limit on descriptors raised.
pub fn crowd(server: &Server, count: usize) -> Vec<Client> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: both calls get a pointer to an initialised `rlimit`.
    unsafe {
        libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit);
        limit.rlim_cur = limit.rlim_max.min(limit.rlim_cur.saturating_add(count as libc::rlim_t));
        libc::setrlimit(libc::RLIMIT_NOFILE, &limit);
    }
    let mut clients = Vec::new();
    // Each batch fits the server's backlog.
    for first in (0..count).step_by(100) {
        clients.extend((first..count.min(first + 100)).map(|_| server.client()));
        clients[first..].iter_mut().for_each(|client| client.send("PING"));
        clients[first..].iter_mut().for_each(|client| client.read().is_status("PONG"));
    }
    clients
}

pub fn free_port() -> u16 {
    TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap().local_addr().unwrap().port()
}

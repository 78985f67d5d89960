//! Measuring a server, and making room for many connections to it.

use std::sync::Mutex;
use std::time::Duration;

use super::{Client, Server, reserve_port};

pub const MB: usize = 1 << 20;

/// A whole number from `INFO`.
#[track_caller]
pub fn figure(client: &mut Client, name: &str) -> usize {
    client.info_field(name).parse().unwrap()
}

/// Asserts a second in which the server uses next to no processor. It may first finish earlier work.
#[track_caller]
pub fn assert_idles(client: &mut Client) {
    /// Far above an idle server's use, and below that of one that spins on a crowded machine.
    const IDLE_SHARE: f64 = 0.03;
    assert!((0..5).any(|_| cpu_share(client) < IDLE_SHARE), "the server never comes to rest");
}

/// The share of one core that the server uses while the caller does nothing for a second.
fn cpu_share(client: &mut Client) -> f64 {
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
    static RAISING: Mutex<()> = Mutex::new(());
    let alone = RAISING.lock();
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: both calls get a pointer to an initialised `rlimit`.
    unsafe {
        libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit);
        limit.rlim_cur = limit.rlim_max.min(limit.rlim_cur.saturating_add(count as libc::rlim_t));
        libc::setrlimit(libc::RLIMIT_NOFILE, &limit);
    }
    drop(alone);
    let mut clients = Vec::new();
    // Each batch fits the server's backlog.
    for first in (0..count).step_by(100) {
        clients.extend((first..count.min(first + 100)).map(|_| server.client()));
        clients[first..].iter_mut().for_each(|client| client.send("PING"));
        clients[first..].iter_mut().for_each(|client| client.read().is_status("PONG"));
    }
    clients
}

/// A port that nobody else is given for as long as this process runs.
pub fn free_port() -> u16 {
    let (port, reservation) = reserve_port();
    std::mem::forget(reservation);
    port
}

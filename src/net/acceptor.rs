//! The thread that accepts connections and deals them out to the loops.

use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_channel::Sender;
use mio::{Events, Poll, Waker};
use socket2::{SockAddr, Socket, TcpKeepalive};

use super::entrances::{Arrival, Entrances};
use super::listener::Kind;
use super::tls::{OnVerified, Refuser, Session, user_names};
use super::transport::{Seat, Transport};
use crate::config::{Settings, TlsAuthClientsUser};
use crate::server::client::Endpoint;
use crate::server::{Server, login};
use crate::storage;

/// How long to leave the queue alone when the process is out of descriptors or memory.
const RETRY_INTERVAL: Duration = Duration::from_millis(100);
const LOAD_CHECK_INTERVAL: Duration = Duration::from_millis(1);

const TOO_MANY_CLIENTS: &str = "-ERR max number of clients reached\r\n";
const PROTECTED: &str = "-DENIED Sherd is in protected mode: the default user has no password, so \
    only clients on this machine are accepted. Set a password with requirepass or ACL SETUSER, or \
    turn protected-mode off if the network is trusted.\r\n";

pub struct Accepted {
    pub id: u64,
    pub endpoint: Endpoint,
    pub transport: Transport,
}

/// The way to hand a loop a connection. `maxclients` bounds the channel.
pub struct Door {
    pub sender: Sender<Accepted>,
    pub waker: Arc<Waker>,
    /// How many connections the loop has.
    pub occupied: Arc<AtomicUsize>,
}

pub struct Acceptor {
    poll: Poll,
    entrances: Arc<Entrances>,
    doors: Vec<Door>,
    server: Arc<Server>,
    refuser: Refuser,
    reloaded_at: Instant,
}

impl Acceptor {
    pub fn new(
        poll: Poll,
        entrances: Arc<Entrances>,
        doors: Vec<Door>,
        server: Arc<Server>,
    ) -> Self {
        let (refuser, reloaded_at) = (Refuser::default(), Instant::now());
        Self { poll, entrances, doors, server, refuser, reloaded_at }
    }

    pub fn run(mut self) {
        while storage::is_loading_little(&self.server) && !self.server.is_stopping() {
            std::thread::sleep(LOAD_CHECK_INTERVAL);
        }
        let (mut events, mut failing) = (Events::with_capacity(16), false);
        while !self.server.is_stopping() {
            let until_reload = self.reload_tls_if_due();
            let _ = self.poll.poll(&mut events, failing.then_some(RETRY_INTERVAL).or(until_reload));
            let failures = (0..self.entrances.count()).filter_map(|index| self.drain(index).err());
            // Every listener is drained, even after one has failed.
            let failure = failures.reduce(|first, _| first);
            if let Some(error) = failure.as_ref().filter(|_| !failing) {
                log::warn!("Cannot accept connections for now: {error}");
            }
            failing = failure.is_some();
        }
    }

    /// Returns the time until it is due again.
    fn reload_tls_if_due(&mut self) -> Option<Duration> {
        let settings = self.server.settings();
        let seconds = Some(settings.tls_auto_reload_interval_seconds).filter(|&it| it != 0)?;
        let interval = Duration::from_secs(seconds);
        if self.reloaded_at.elapsed() >= interval {
            if let Err(error) = self.entrances.tls.reload(&settings) {
                log::warn!("{error}. The earlier certificates stay in use.");
            }
            self.reloaded_at = Instant::now();
        }
        Some(interval.saturating_sub(self.reloaded_at.elapsed()))
    }

    fn drain(&self, listener: usize) -> io::Result<()> {
        loop {
            match self.entrances.accept(listener) {
                Ok(arrival) => {
                    if let Err(error) = self.admit(arrival) {
                        log::debug!("Dropped a new connection: {error}");
                    }
                }
                Err(error) => match error.kind() {
                    ErrorKind::WouldBlock => return Ok(()),
                    ErrorKind::Interrupted | ErrorKind::ConnectionAborted => {}
                    _ => return Err(error),
                },
            }
        }
    }

    fn admit(&self, Arrival { socket, from, kind }: Arrival) -> io::Result<()> {
        socket.set_nonblocking(true)?;
        let settings = self.server.settings();
        let tls = (kind == Kind::Tls).then(|| self.entrances.tls.server_config());
        let tls = tls.map(|config| config.ok_or(ErrorKind::ConnectionRefused)).transpose()?;
        if let Some(refusal) = self.refusal(&settings, &from) {
            // Only this thread adds to the counter.
            self.server.stats[0].connections_rejected.add(1);
            return match &tls {
                Some(config) => self.refuser.refuse(config, socket, refusal),
                None => socket.send(refusal.as_bytes()).map(drop),
            };
        }
        let mut endpoint = describe(&kind, &socket, &from)?;
        if !endpoint.is_unix {
            tune(&socket, &settings)?;
        }
        let door = self.doors.iter().min_by_key(|door| door.occupied.load(Relaxed));
        let door = door.expect("there is at least one loop");
        let id = self.server.next_client_id();
        let tls = tls.map(|config| Session::new(&config, self.login_for(id, &settings)));
        let transport = Transport::new(socket, tls.transpose()?, Seat::take(&door.occupied));
        endpoint.peer = Some(transport.peer());
        let _ = door.sender.send(Accepted { id, endpoint, transport });
        door.waker.wake()
    }

    fn login_for(&self, client_id: u64, settings: &Settings) -> Option<OnVerified> {
        let field =
            Some(settings.tls_auth_clients_user).filter(|&it| it != TlsAuthClientsUser::Off)?;
        let server = self.server.clone();
        Some(Box::new(move |certificate| {
            login::log_in_by_certificate(&server, client_id, &user_names(certificate, field));
        }))
    }

    fn refusal(&self, settings: &Settings, address: &SockAddr) -> Option<&'static str> {
        let clients: usize = self.doors.iter().map(|door| door.occupied.load(Relaxed)).sum();
        if clients >= settings.maxclients {
            return Some(TOO_MANY_CLIENTS);
        }
        let needs_no_password = self.server.acl.is_unprotected();
        is_kept_out(address, settings.protected_mode, needs_no_password).then_some(PROTECTED)
    }
}

fn is_kept_out(address: &SockAddr, protected_mode: bool, needs_no_password: bool) -> bool {
    let is_remote = address.as_socket().is_some_and(|from| !from.ip().to_canonical().is_loopback());
    is_remote && protected_mode && needs_no_password
}

fn describe(kind: &Kind, socket: &Socket, address: &SockAddr) -> io::Result<Endpoint> {
    let name = |address: &SockAddr| match kind {
        Kind::Unix(path) => format!("{}:0", path.display()),
        _ => address.as_socket().map(|address| address.to_string()).unwrap_or_default(),
    };
    Ok(Endpoint {
        address: name(address),
        local_address: name(&socket.local_addr()?),
        fd: socket.as_raw_fd(),
        is_unix: matches!(kind, Kind::Unix(_)),
        peer: None,
    })
}

fn tune(socket: &Socket, settings: &Settings) -> io::Result<()> {
    /// The most that Linux takes.
    const MAX_KEEPALIVE_SECONDS: u64 = 32_767;
    socket.set_tcp_nodelay(true)?;
    let seconds = settings.tcp_keepalive_seconds.min(MAX_KEEPALIVE_SECONDS);
    if seconds == 0 {
        return Ok(());
    }
    let keepalive = TcpKeepalive::new().with_time(Duration::from_secs(seconds));
    let interval = Duration::from_secs((seconds / 3).max(1));
    socket.set_tcp_keepalive(&keepalive.with_interval(interval).with_retries(3))
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;

    use super::*;

    #[test]
    fn protected_mode_keeps_out_other_machines_while_there_is_no_password() {
        let address = |text: &str| SockAddr::from(text.parse::<SocketAddr>().unwrap());
        for remote in ["192.0.2.1:1", "[2001:db8::1]:1", "[::ffff:192.0.2.1]:1"].map(address) {
            assert!(is_kept_out(&remote, true, true));
            assert!(!is_kept_out(&remote, false, true) && !is_kept_out(&remote, true, false));
        }
        let local = ["127.0.0.1:1", "127.9.9.9:1", "[::1]:1", "[::ffff:127.0.0.1]:1"].map(address);
        for local in local.into_iter().chain([SockAddr::unix("socket").unwrap()]) {
            assert!(!is_kept_out(&local, true, true));
        }
    }
}

//! Accepting connections, and dealing them out to the loops.
//!
//! The first loop does this, which spares a short-lived connection a change of threads. The
//! overseer stands in while that loop is held up.

use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::sync::Arc;

use parking_lot::Mutex;
use socket2::{SockAddr, Socket};

use super::balance::Doors;
use super::entrances::{Arrival, Entrances};
use super::listener::Kind;
use super::tls::{OnVerified, Refuser, Session, user_names};
use super::transport::Transport;
use crate::config::{Settings, TlsAuthClientsUser};
use crate::engine::Newcomer;
use crate::server::client::Endpoint;
use crate::server::{Server, login};

/// After this many of a listener's connections, a loop goes back to those that it has.
const MAX_ACCEPTS_AT_ONCE: usize = 64;

const TOO_MANY_CLIENTS: &str = "-ERR max number of clients reached\r\n";
const PROTECTED: &str = "-DENIED Sherd is in protected mode: the default user has no password, so \
    only clients on this machine are accepted. Set a password with requirepass or ACL SETUSER, or \
    turn protected-mode off if the network is trusted.\r\n";

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// Clients wait in the listeners' queues.
    Closed,
    Open,
    /// The process is out of descriptors or memory.
    Failing,
}

pub struct Acceptor {
    pub server: Arc<Server>,
    pub entrances: Arc<Entrances>,
    pub doors: Arc<Doors>,
    refuser: Refuser,
    /// Locked while accepting, so that `maxclients` is exact.
    state: Mutex<State>,
}

impl Acceptor {
    pub fn new(server: Arc<Server>, entrances: Arc<Entrances>, doors: Arc<Doors>) -> Self {
        Self { server, entrances, doors, refuser: Refuser::default(), state: State::Closed.into() }
    }

    pub fn open(&self) {
        *self.state.lock() = State::Open;
    }

    /// `by` is the calling loop. Says whether more connections may be waiting.
    pub fn accept_some(&self, by: Option<usize>) -> bool {
        let mut state = self.state.lock();
        if *state == State::Closed {
            return false;
        }
        let (settings, mut has_more, mut failure) = (self.server.settings(), false, None);
        for listener in 0..self.entrances.count() {
            match self.drain(listener, &settings, by) {
                Ok(is_drained) => has_more |= !is_drained,
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        if let Some(error) = failure.as_ref().filter(|_| *state == State::Open) {
            log::warn!("Cannot accept connections for now: {error}");
        }
        *state = if failure.is_some() { State::Failing } else { State::Open };
        has_more
    }

    /// Says whether the listener has no more.
    fn drain(&self, listener: usize, settings: &Settings, by: Option<usize>) -> io::Result<bool> {
        for _ in 0..MAX_ACCEPTS_AT_ONCE {
            match self.entrances.accept(listener, settings) {
                Ok(arrival) => {
                    if let Err(error) = self.admit(arrival, settings, by) {
                        log::debug!("Dropped a new connection: {error}");
                    }
                }
                Err(error) => match error.kind() {
                    ErrorKind::WouldBlock => return Ok(true),
                    ErrorKind::Interrupted | ErrorKind::ConnectionAborted => {}
                    _ => return Err(error),
                },
            }
        }
        Ok(false)
    }

    fn admit(&self, arrival: Arrival, settings: &Settings, by: Option<usize>) -> io::Result<()> {
        let Arrival { socket, from, kind } = arrival;
        let tls = (kind == Kind::Tls).then(|| self.entrances.tls.server_config());
        let tls = tls.map(|config| config.ok_or(ErrorKind::ConnectionRefused)).transpose()?;
        if let Some(refusal) = self.refusal(settings, &from) {
            // Only whoever accepts adds to the counter.
            self.server.stats[0].connections_rejected.add(1);
            return match &tls {
                Some(config) => self.refuser.refuse(config, socket, refusal),
                None => socket.send(refusal.as_bytes()).map(drop),
            };
        }
        let mut endpoint = describe(&kind, &socket, &from)?;
        let (id, to) = (self.server.next_client_id(), self.doors.emptiest());
        let tls = tls.map(|config| Session::new(&config, self.login_for(id, settings)));
        let transport = Transport::new(socket, tls.transpose()?, self.doors.seat(to));
        endpoint.peer = Some(transport.peer());
        self.doors.send(by, to, Newcomer::new(id, endpoint), transport);
        Ok(())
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
        if self.doors.connections() >= settings.maxclients {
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

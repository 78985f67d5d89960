//! A blocking connection to the primary, which sends heartbeats and minds the timeout as it reads.

use std::io::{self, ErrorKind, Read, Write};
use std::net::ToSocketAddrs;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::progress::Progress;
use super::{Link, LinkError};
use crate::base::clock;
use crate::base::os::{self, Instant, TcpStream, thread};
use crate::config::Settings;
use crate::replication::{CHECK_PERIOD, HEARTBEAT_PERIOD, Replication};
use crate::server::client::{Client, Endpoint, state};
use crate::server::host::Duplex;
use crate::storage::synced_offset;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// With more than this still to be written to the append-only file, the primary has to wait. Replies
/// wait for that writing too.
const MAX_UNLOGGED_BYTES: u64 = 2 << 20;
const LOG_CHECK_PERIOD: Duration = Duration::from_millis(1);

/// Wraps a connection to the named host in TLS.
pub type Connector = Box<dyn Fn(TcpStream, &str) -> io::Result<Box<dyn Duplex>> + Send + Sync>;

pub struct Wire<'a> {
    replication: &'a Replication,
    link: &'a Link,
    stream: Box<dyn Duplex>,
    /// The primary as commands and `CLIENT LIST` see it.
    pub client: Arc<Client>,
    /// Sent now and then, unless it is empty.
    pub heartbeat: Vec<u8>,
    /// Once the stream has begun, this is the heartbeat.
    pub progress: Progress,
    last_sent: Instant,
    /// Whether a read has failed, whatever its caller made of that.
    pub is_broken: bool,
    /// Whether a read that finds nothing for a while ends with `WouldBlock`.
    pub is_impatient: bool,
}

impl<'a> Wire<'a> {
    pub fn connect(replication: &'a Replication, link: &'a Link) -> io::Result<Self> {
        let (server, socket) = (&replication.server, dial(link, &replication.server.settings())?);
        let settings = server.settings();
        let timeout = Some(Duration::from_secs(settings.repl_timeout_seconds));
        socket.set_nodelay(true)?;
        socket.set_write_timeout(timeout)?;
        socket.set_read_timeout(timeout)?;
        let endpoint = Endpoint {
            address: socket.peer_addr()?.to_string(),
            local_address: socket.local_addr()?.to_string(),
            fd: socket.as_raw_fd(),
            ..Endpoint::default()
        };
        let control = socket.try_clone()?;
        let mut stream: Box<dyn Duplex> = match &replication.connector {
            _ if !settings.tls_replication => Box::new(socket),
            Some(connector) => connector(socket, &link.address.host)?,
            None => return Err(io::Error::other("tls-replication is not set up")),
        };
        // This completes a TLS handshake while the timeout is still the long one.
        stream.flush()?;
        control.set_read_timeout(Some(CHECK_PERIOD))?;
        let nowhere = (0, usize::MAX);
        let client = Client::new(server.next_client_id(), nowhere, endpoint, clock::unix_ms());
        client.set(state::INTERNAL | state::PRIMARY, true);
        let (client, last_sent) = (Arc::new(client), Instant::now());
        link.status().received_bytes = 0;
        Ok(Self {
            replication,
            link,
            stream,
            client,
            heartbeat: Vec::new(),
            progress: Progress::default(),
            last_sent,
            is_broken: false,
            is_impatient: false,
        })
    }

    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.last_sent = Instant::now();
        self.stream.write_all(bytes)?;
        self.stream.flush()
    }

    pub fn send_heartbeat(&mut self) -> io::Result<()> {
        self.send(&self.progress.report().unwrap_or_else(|| self.heartbeat.clone()))
    }

    /// Sends the heartbeat if it is due, and fails if the connection is no longer wanted.
    pub fn keep_alive(&mut self) -> io::Result<()> {
        if self.link.is_over(self.replication) || self.client.is(state::CLOSED) {
            return Err(io::Error::other(LinkError::Cancelled.to_string()));
        }
        let has_news = self.progress.note_synced(synced_offset(&self.replication.server));
        if has_news || self.last_sent.elapsed() >= HEARTBEAT_PERIOD {
            self.send_heartbeat()?;
        }
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        use ErrorKind::{Interrupted, TimedOut, UnexpectedEof, WouldBlock};
        let journal = &self.replication.server.journal;
        while journal.offset().saturating_sub(journal.durable()) > MAX_UNLOGGED_BYTES {
            self.keep_alive()?;
            thread::sleep(LOG_CHECK_PERIOD);
        }
        let started = Instant::now();
        loop {
            self.keep_alive()?;
            match self.stream.read(buffer) {
                Ok(0) => return Err(io::Error::new(UnexpectedEof, "it closed the connection")),
                Err(error) if matches!(error.kind(), WouldBlock | TimedOut | Interrupted) => {
                    if self.is_impatient {
                        return Err(WouldBlock.into());
                    }
                }
                result => return result,
            }
            let timeout_seconds = self.replication.server.settings().repl_timeout_seconds;
            if started.elapsed().as_secs() > timeout_seconds {
                return Err(io::Error::new(TimedOut, "it has been silent for over repl-timeout"));
            }
        }
    }
}

/// The end of the input is an error, as a primary never means to end it.
impl Read for Wire<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.receive(buffer).inspect_err(|_| self.is_broken = true)?;
        self.client.activity.last_active_ms.store(clock::unix_ms(), Relaxed);
        crate::replication::state(&self.replication.server)
            .stats
            .input_bytes
            .fetch_add(count as u64, Relaxed);
        let mut status = self.link.status();
        status.last_heard = Instant::now();
        status.received_bytes += count as u64;
        Ok(count)
    }
}

impl Drop for Wire<'_> {
    fn drop(&mut self) {
        self.replication.server.clients.lock().remove(&self.client.id);
    }
}

fn dial(link: &Link, settings: &Settings) -> io::Result<TcpStream> {
    let mut failure = io::Error::other("its name has no address");
    for address in (link.address.host.as_str(), link.address.port).to_socket_addrs()? {
        match os::connect(settings.bind_source_addr.as_deref(), &address, CONNECT_TIMEOUT) {
            Ok(socket) => return Ok(socket),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

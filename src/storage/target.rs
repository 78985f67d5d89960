//! Blocking connections to the targets of `MIGRATE`. They are kept for a while, since a slot is
//! moved by many such commands. The timeout is for each wait, as in Redis.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::state::HasStorage;
use crate::base::integer::parse_i64;
use crate::formats::threads;
use crate::resp::Reply;
use crate::server::host::{Duplex, secure};
use crate::server::{Error, Server};

const MAX_ANSWER_BYTES: u64 = 4096;
const MAX_IDLE: Duration = Duration::from_secs(10);
const MAX_IDLE_TARGETS: usize = 8;

pub enum TargetError {
    Connect,
    Write(ErrorKind),
    Read(ErrorKind),
    /// With the target's own error.
    Refused(Vec<u8>),
}

impl TargetError {
    /// Whether the connection had ended, as an idle one may have.
    pub fn is_hang_up(&self) -> bool {
        use ErrorKind::*;
        let (Self::Write(kind) | Self::Read(kind)) = self else { return false };
        matches!(kind, UnexpectedEof | ConnectionReset | ConnectionAborted | BrokenPipe)
    }
}

impl From<TargetError> for Error {
    fn from(error: TargetError) -> Self {
        match error {
            TargetError::Connect => Self::new("IOERR error or timeout connecting to the client"),
            TargetError::Write(_) => Self::new("IOERR error or timeout writing to target instance"),
            TargetError::Read(_) => Self::new("IOERR error or timeout reading to target instance"),
            TargetError::Refused(text) => {
                Self::quoting("ERR Target instance replied with error: ", &text, "")
            }
        }
    }
}

/// A connection is used again only for the same of all these, so nobody inherits a login.
#[derive(Clone, PartialEq, Eq)]
pub struct Destination {
    pub host: Vec<u8>,
    pub port: Vec<u8>,
    pub db: i64,
    /// The arguments of `AUTH`, if any.
    pub credentials: Vec<Vec<u8>>,
    pub is_tls: bool,
}

pub struct Target {
    destination: Destination,
    stream: BufReader<Box<dyn Duplex>>,
    socket: TcpStream,
}

/// The connections that are not in use, the oldest first.
#[derive(Default)]
pub(super) struct Idle(Mutex<Vec<(Instant, Target)>>);

pub fn idle_count(server: &Server) -> usize {
    server.storage().idle_targets.0.lock().len()
}

pub(super) fn close_unused(server: &Server) {
    server.storage().idle_targets.0.lock().retain(|(since, _)| since.elapsed() < MAX_IDLE);
}

impl Target {
    /// One that [`Target::keep`] has left.
    pub fn reuse(server: &Server, destination: &Destination, timeout: Duration) -> Option<Self> {
        let mut idle = server.storage().idle_targets.0.lock();
        let position = idle.iter().rposition(|(_, target)| target.destination == *destination)?;
        Some(idle.remove(position).1).filter(|target| set_timeout(&target.socket, timeout).is_ok())
    }

    /// Every request must have been answered.
    pub fn keep(self, server: &Server) {
        let mut idle = server.storage().idle_targets.0.lock();
        if idle.len() == MAX_IDLE_TARGETS {
            idle.remove(0);
        }
        idle.push((Instant::now(), self));
    }

    pub fn connect(
        server: &Server,
        destination: &Destination,
        timeout: Duration,
    ) -> Result<Self, TargetError> {
        let socket = dial(destination, timeout)?;
        let prepare = || {
            socket.set_nodelay(true)?;
            set_timeout(&socket, timeout)?;
            let (plain, host) = (Box::new(socket.try_clone()?), &destination.host);
            match destination.is_tls {
                true => secure(server, plain, &String::from_utf8_lossy(host)),
                false => Ok(plain as Box<dyn Duplex>),
            }
        };
        let stream = BufReader::new(prepare().or(Err(TargetError::Connect))?);
        let mut target = Self { destination: destination.clone(), stream, socket };
        // These are answered first, or a refused `SELECT` would put the keys in the wrong database.
        if !destination.credentials.is_empty() {
            target.call("AUTH", &destination.credentials)?;
        }
        target.call("SELECT", &[destination.db.to_string().into()])?;
        Ok(target)
    }

    fn call(&mut self, name: &str, arguments: &[Vec<u8>]) -> Result<(), TargetError> {
        let mut request = Reply::default();
        request.array(1 + arguments.len());
        request.bulk(name);
        arguments.iter().for_each(|argument| request.bulk(argument));
        self.send(&request.bytes)?;
        self.expect_ok()
    }

    pub fn send(&mut self, requests: &[u8]) -> Result<(), TargetError> {
        let stream = self.stream.get_mut();
        let sent = stream.write_all(requests).and_then(|()| stream.flush());
        sent.map_err(|error| TargetError::Write(error.kind()))
    }

    /// Nothing but `OK` counts, since a key is deleted on the strength of it.
    pub fn expect_ok(&mut self) -> Result<(), TargetError> {
        let mut line = Vec::new();
        let read = self.stream.by_ref().take(MAX_ANSWER_BYTES).read_until(b'\n', &mut line);
        read.map_err(|error| TargetError::Read(error.kind()))?;
        match line.strip_suffix(b"\r\n") {
            Some(b"+OK") => Ok(()),
            Some([b'-', text @ ..]) => Err(TargetError::Refused(text.to_vec())),
            _ if line.is_empty() => Err(TargetError::Read(ErrorKind::UnexpectedEof)),
            _ => Err(TargetError::Read(ErrorKind::InvalidData)),
        }
    }
}

fn set_timeout(socket: &TcpStream, timeout: Duration) -> io::Result<()> {
    socket.set_read_timeout(Some(timeout)).and_then(|()| socket.set_write_timeout(Some(timeout)))
}

fn dial(destination: &Destination, timeout: Duration) -> Result<TcpStream, TargetError> {
    let mut failure = TargetError::Connect;
    for address in resolve(&destination.host, &destination.port, timeout).unwrap_or_default() {
        match TcpStream::connect_timeout(&address, timeout) {
            Ok(socket) => return Ok(socket),
            Err(error) if error.kind() == ErrorKind::TimedOut => break,
            // Redis notices a refusal only as it writes, and says so.
            Err(error) => failure = TargetError::Write(error.kind()),
        }
    }
    Err(failure)
}

fn resolve(host: &[u8], port: &[u8], timeout: Duration) -> Option<Vec<SocketAddr>> {
    let (host, port) = (str::from_utf8(host).ok()?, u16::try_from(parse_i64(port)?).ok()?);
    if let Ok(ip) = host.parse() {
        return Some(vec![SocketAddr::new(ip, port)]);
    }
    // The resolver takes no timeout, so it gets a thread that can be left behind.
    let ((sender, receiver), name) = (mpsc::channel(), (host.to_owned(), port));
    threads::spawn("sherd-resolve", move || drop(sender.send(name.to_socket_addrs()))).ok()?;
    Some(receiver.recv_timeout(timeout).ok()?.ok()?.collect())
}

//! A blocking connection to the target of `MIGRATE`. Everything on it shares one deadline.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use crate::base::integer::parse_i64;
use crate::formats::threads;
use crate::resp::{Argv, Reply};
use crate::server::host::{Duplex, secure};
use crate::server::{Error, Server};

const MAX_ANSWER_BYTES: u64 = 4096;
/// The most that is written between two looks at the deadline.
const MAX_WRITE_BYTES: usize = 64 << 10;

pub enum TargetError {
    Connect,
    Write,
    Read,
    /// With the target's own error.
    Refused(Vec<u8>),
}

impl From<TargetError> for Error {
    fn from(error: TargetError) -> Self {
        match error {
            TargetError::Connect => Self::new("IOERR error or timeout connecting to the client"),
            TargetError::Write => Self::new("IOERR error or timeout writing to target instance"),
            TargetError::Read => Self::new("IOERR error or timeout reading to target instance"),
            TargetError::Refused(text) => {
                Self::quoting("ERR Target instance replied with error: ", &text, "")
            }
        }
    }
}

pub struct Target(BufReader<Box<dyn Duplex>>);

impl Target {
    pub fn connect(
        server: &Server,
        host: &[u8],
        port: &[u8],
        timeout: Duration,
    ) -> Result<Self, TargetError> {
        let deadline = Deadline { started: Instant::now(), timeout };
        let mut failure = TargetError::Connect;
        for address in resolve(host, port, timeout).unwrap_or_default() {
            match deadline.left().and_then(|left| TcpStream::connect_timeout(&address, left)) {
                Ok(socket) => {
                    socket.set_nodelay(true).or(Err(TargetError::Connect))?;
                    let mut stream: Box<dyn Duplex> = Box::new(TimedSocket { socket, deadline });
                    if server.settings().tls_cluster {
                        let secured = secure(server, stream, &String::from_utf8_lossy(host));
                        stream = secured.or(Err(TargetError::Connect))?;
                    }
                    return Ok(Self(BufReader::new(stream)));
                }
                // Redis notices a refusal only as it writes, and says so.
                Err(error) if error.kind() != ErrorKind::TimedOut => failure = TargetError::Write,
                Err(_) => break,
            }
        }
        Err(failure)
    }

    pub fn call(&mut self, name: &str, arguments: Argv<'_>) -> Result<(), TargetError> {
        let mut request = Reply::default();
        request.array(1 + arguments.len());
        request.bulk(name);
        arguments.iter().for_each(|argument| request.bulk(argument));
        self.send(&request.bytes)?;
        self.expect_ok()
    }

    pub fn send(&mut self, requests: &[u8]) -> Result<(), TargetError> {
        let stream = self.0.get_mut();
        stream.write_all(requests).and_then(|()| stream.flush()).or(Err(TargetError::Write))
    }

    /// Nothing but `OK` counts, since a key is deleted on the strength of it.
    pub fn expect_ok(&mut self) -> Result<(), TargetError> {
        let mut line = Vec::new();
        let read = self.0.by_ref().take(MAX_ANSWER_BYTES).read_until(b'\n', &mut line);
        match read.ok().and(line.strip_suffix(b"\r\n")) {
            Some(b"+OK") => Ok(()),
            Some([b'-', text @ ..]) => Err(TargetError::Refused(text.to_vec())),
            _ => Err(TargetError::Read),
        }
    }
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

struct Deadline {
    started: Instant,
    timeout: Duration,
}

impl Deadline {
    fn left(&self) -> io::Result<Duration> {
        let left = self.timeout.saturating_sub(self.started.elapsed());
        if left.is_zero() { Err(ErrorKind::TimedOut.into()) } else { Ok(left) }
    }
}

struct TimedSocket {
    socket: TcpStream,
    deadline: Deadline,
}

impl Read for TimedSocket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.socket.set_read_timeout(Some(self.deadline.left()?))?;
        self.socket.read(buffer)
    }
}

impl Write for TimedSocket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.socket.set_write_timeout(Some(self.deadline.left()?))?;
        self.socket.write(&bytes[..bytes.len().min(MAX_WRITE_BYTES)])
    }

    fn flush(&mut self) -> io::Result<()> {
        self.socket.flush()
    }
}

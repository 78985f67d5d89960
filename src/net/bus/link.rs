//! One connection of the bus, with or without TLS.

use std::collections::VecDeque;
use std::fmt;
use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::fd::AsRawFd;

use bytes::{Buf, Bytes};
use mio::event::Event;
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use rustls::Connection;
use socket2::{Domain, Socket, Type};

use crate::cluster::Buffer;
use crate::cluster::protocol::wire::{self, Malformed};
use crate::cluster::protocol::{Address, Ends};

const READ_BYTES: usize = 16 * 1024;
/// Then the other links have their turn.
const MAX_READS_PER_TURN: usize = 16;
const MAX_PIECES_PER_WRITE: usize = 256;

/// Readiness is edge-triggered, so it is remembered here.
pub struct Link {
    socket: Socket,
    remote: SocketAddr,
    tls: Option<Box<Connection>>,
    is_connecting: bool,
    is_readable: bool,
    is_writable: bool,
    /// The other end has sent a message, so it is no port scanner.
    is_proven: bool,
    input: Vec<u8>,
    output: VecDeque<Bytes>,
    unsent_bytes: usize,
    /// That of its last message, among those that were queued with it.
    pub place: usize,
}

impl Link {
    fn new(socket: Socket, remote: SocketAddr, tls: Option<Connection>) -> io::Result<Self> {
        socket.set_tcp_nodelay(true)?;
        socket.set_keepalive(true)?;
        Ok(Self {
            socket,
            remote,
            tls: tls.map(Box::new),
            is_connecting: false,
            is_readable: false,
            is_writable: false,
            is_proven: false,
            input: Vec::new(),
            output: VecDeque::new(),
            unsent_bytes: 0,
            place: 0,
        })
    }

    pub fn accept(socket: Socket, tls: Option<Connection>) -> io::Result<(Self, Ends)> {
        let ends = socket.local_addr()?.as_socket().zip(socket.peer_addr()?.as_socket());
        let (local, remote) = ends.ok_or(ErrorKind::Unsupported)?;
        let [local_ip, remote_ip] = [local, remote].map(|end| end.ip().to_canonical().to_string());
        Ok((Self::new(socket, remote, tls)?, Ends { local_ip, remote_ip }))
    }

    /// It does not wait, except to look up a name that a node announces in place of an address.
    pub fn connect(
        to: &Address,
        source: Option<&str>,
        tls: Option<Connection>,
    ) -> io::Result<Self> {
        let remote =
            (to.ip.as_str(), to.bus_port).to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6);
        let remote = remote.ok_or(ErrorKind::AddrNotAvailable)?;
        let socket = Socket::new(Domain::for_address(remote), Type::STREAM, None)?;
        socket.set_nonblocking(true)?;
        if let Some(source) = source {
            let own = (source, 0).to_socket_addrs()?.find(|own| own.is_ipv4() == remote.is_ipv4());
            socket.bind(&own.ok_or(ErrorKind::AddrNotAvailable)?.into())?;
        }
        match socket.connect(&remote.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => Ok(Self { is_connecting: true, ..Self::new(socket, remote, tls)? }),
        }
    }

    pub fn register(self, registry: &Registry, token: Token) -> io::Result<Self> {
        let interest = Interest::READABLE | Interest::WRITABLE;
        registry.register(&mut SourceFd(&self.socket.as_raw_fd()), token, interest).map(|()| self)
    }

    pub fn note(&mut self, event: &Event) {
        self.is_readable |= event.is_readable() || event.is_read_closed() || event.is_error();
        self.is_writable |= event.is_writable() || event.is_write_closed() || event.is_error();
    }

    /// Whether there is something to read, or an attempt to connect has ended.
    pub fn has_work(&self) -> bool {
        self.is_readable || self.is_connecting && self.is_writable
    }

    pub fn is_proven(&self) -> bool {
        self.is_proven
    }

    pub fn buffer(&self) -> Buffer {
        Buffer { unsent_bytes: self.unsent_bytes, input_bytes: self.input.capacity() }
    }

    /// Says whether the link has only now been made.
    pub fn finish_connecting(&mut self) -> io::Result<bool> {
        if !std::mem::take(&mut self.is_connecting) {
            return Ok(false);
        }
        self.socket.take_error()?.map_or(Ok(true), Err)
    }

    /// Gives `each` the whole messages that have come. Memory is taken only for bytes that have.
    pub fn read(
        &mut self,
        most_bytes: usize,
        mut each: impl FnMut(&[u8]) -> Result<(), Malformed>,
    ) -> io::Result<()> {
        let invalid = |Malformed(why)| {
            io::Error::new(ErrorKind::InvalidData, format!("a message is malformed: {why}"))
        };
        let (filled, mut start) = (self.fill(), 0);
        while let Some(length) = wire::frame_length(&self.input[start..]).map_err(invalid)? {
            if length > most_bytes {
                return Err(invalid(Malformed("it is over client-query-buffer-limit")));
            }
            let Some(frame) = self.input.get(start..start + length) else { break };
            each(frame).map_err(invalid)?;
            (start, self.is_proven) = (start + length, true);
        }
        self.input.drain(..start);
        if start > 0 && !self.is_readable {
            self.input.shrink_to(READ_BYTES);
        }
        filled
    }

    fn fill(&mut self) -> io::Result<()> {
        let mut buffer = [0; READ_BYTES];
        for _ in 0..MAX_READS_PER_TURN {
            let result = match &mut self.tls {
                None => self.socket.read(&mut buffer).inspect(|&n| self.input.extend(&buffer[..n])),
                Some(tls) => tls.read_tls(&mut self.socket).and_then(|count| {
                    let state = tls.process_new_packets().map_err(io::Error::other)?;
                    let waiting = state.plaintext_bytes_to_read() as u64;
                    tls.reader().take(waiting).read_to_end(&mut self.input).map(|_| count)
                }),
            };
            match result {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    self.is_readable = false;
                    break;
                }
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }

    pub fn queue(&mut self, bytes: &Bytes, place: usize) {
        (self.unsent_bytes, self.place) = (self.unsent_bytes + bytes.len(), place);
        self.output.push_back(bytes.clone());
    }

    /// Writes as much as the socket takes.
    pub fn write(&mut self) -> io::Result<()> {
        while self.is_writable && !self.is_connecting {
            let pieces = self.output.iter().take(MAX_PIECES_PER_WRITE);
            let pieces: Vec<_> = pieces.map(|bytes| IoSlice::new(bytes)).collect();
            let taken = match &mut self.tls {
                Some(tls) if tls.wants_write() => tls.write_tls(&mut self.socket).map(|_| 0),
                _ if pieces.is_empty() => break,
                Some(tls) if tls.is_handshaking() => break,
                Some(tls) => tls.writer().write_vectored(&pieces),
                None => self.socket.write_vectored(&pieces),
            };
            match taken {
                Ok(count) => self.consume(count),
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.is_writable = false,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn consume(&mut self, mut count: usize) {
        self.unsent_bytes -= count;
        while let Some(sent) = self.output.pop_front_if(|first| first.len() <= count) {
            count -= sent.len();
        }
        self.output.front_mut().into_iter().for_each(|first| first.advance(count));
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.remote.fmt(f)
    }
}

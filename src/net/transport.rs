//! A connection's socket, with what is known about its readiness.

use std::io::{self, ErrorKind, IoSlice, Read};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use mio::Interest;
use mio::event::Event;
use smallvec::SmallVec;
use socket2::Socket;

use super::sys;
use super::tls::Session;
use crate::server::client::Peer;

/// The most pieces of output that one system call takes.
const MAX_PIECES_PER_WRITE: usize = 16;

/// Priority events tell of urgent data.
#[cfg(target_os = "linux")]
pub const INTEREST: Interest = Interest::READABLE.add(Interest::WRITABLE).add(Interest::PRIORITY);
#[cfg(not(target_os = "linux"))]
pub const INTEREST: Interest = Interest::READABLE.add(Interest::WRITABLE);

/// Counts towards `maxclients` until it is dropped.
pub struct Seat(Arc<AtomicUsize>);

impl Seat {
    pub fn take(occupied: &Arc<AtomicUsize>) -> Self {
        occupied.fetch_add(1, Relaxed);
        Self(occupied.clone())
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

/// Readiness is edge-triggered, so it is remembered here.
pub struct Transport {
    _seat: Seat,
    socket: Arc<Socket>,
    tls: Option<Box<Session>>,
    readable: bool,
    writable: bool,
    /// A short read may leave something: the end, once the peer has closed its side, or whatever
    /// follows a byte of urgent data.
    reads_on: bool,
    at_end: bool,
}

struct SocketPeer(Weak<Socket>);

impl Peer for SocketPeer {
    fn has_hung_up(&self) -> bool {
        self.0.upgrade().is_none_or(|socket| sys::has_hung_up(socket.as_raw_fd()))
    }

    fn gather_packets(&self) {
        // A Unix socket has no such option.
        self.0.upgrade().inspect(|socket| _ = socket.set_tcp_nodelay(false));
    }
}

impl Transport {
    /// The socket must be non-blocking.
    pub fn new(socket: Socket, tls: Option<Session>, seat: Seat) -> Self {
        let (socket, tls) = (Arc::new(socket), tls.map(Box::new));
        Self {
            _seat: seat,
            socket,
            tls,
            // A client mostly writes as soon as it has connected.
            readable: true,
            writable: true,
            reads_on: false,
            at_end: false,
        }
    }

    pub fn reseat(&mut self, seat: Seat) {
        self._seat = seat;
    }

    pub fn fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }

    pub fn peer(&self) -> Box<dyn Peer> {
        Box::new(SocketPeer(Arc::downgrade(&self.socket)))
    }

    pub fn note(&mut self, event: &Event) {
        self.reads_on |= event.is_read_closed() || event.is_error() || event.is_priority();
        self.readable |= (event.is_readable() || self.reads_on) && !self.at_end;
        self.writable |= event.is_writable() || event.is_write_closed() || event.is_error();
        if let Some(tls) = &mut self.tls {
            tls.send_pending(&self.socket);
        }
    }

    pub fn is_readable(&self) -> bool {
        self.readable
    }

    pub fn is_writable(&self) -> bool {
        self.writable
    }

    /// Whether all the input there will ever be has been read.
    pub fn is_at_end(&self) -> bool {
        self.at_end
    }

    /// A read that does not fill the buffer has drained the socket, which saves the system call
    /// that would say so.
    pub fn read(&mut self, buffer: &mut [u8]) -> usize {
        let result = match &mut self.tls {
            None => (&*self.socket).read(buffer),
            Some(tls) => {
                let result = tls.read(&self.socket, buffer, self.reads_on);
                self.reads_on |= tls.has_ended();
                result
            }
        };
        match result {
            Ok(count @ 1..) => {
                self.readable = count == buffer.len() || self.reads_on;
                return count;
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
            Ok(_) | Err(_) => (self.readable, self.at_end) = (false, true),
        }
        0
    }

    /// Writes as much as one system call will, and returns how much that was.
    pub fn write<'a>(&mut self, pieces: impl Iterator<Item = &'a [u8]>) -> io::Result<usize> {
        let pieces: SmallVec<[IoSlice<'_>; MAX_PIECES_PER_WRITE]> =
            pieces.take(MAX_PIECES_PER_WRITE).map(IoSlice::new).collect();
        let result = match (&mut self.tls, &pieces[..]) {
            (None, [only]) => self.socket.send(only),
            (None, several) => self.socket.send_vectored(several),
            (Some(tls), pieces) => tls.write(&self.socket, pieces),
        };
        match result {
            Err(error) if error.kind() == ErrorKind::Interrupted => Ok(0),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                self.writable = false;
                Ok(0)
            }
            other => other,
        }
    }
}

impl Drop for Transport {
    fn drop(&mut self) {
        if let Some(tls) = &mut self.tls {
            tls.close(&self.socket);
        }
    }
}

//! Connections between simulated machines. No real socket is ever opened.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::Machine;
use super::kernel::{self, NEVER};

/// What joins two sockets.
#[derive(Default)]
pub struct Cable {
    /// Nothing arrives, not even the news that the other side has closed.
    pub is_stalled: bool,
    /// What was on its way is lost, and both sides get errors.
    pub is_cut: bool,
    /// Of each direction.
    pub capacity_bytes: usize,
    /// By the side that reads them.
    bytes: [VecDeque<u8>; 2],
    is_closed: [bool; 2],
}

/// One side of a connection. It never waits, and closes when it is dropped.
pub struct Socket {
    cable: Arc<Mutex<Cable>>,
    side: usize,
}

impl Socket {
    pub fn connect(machine: &Machine) -> io::Result<Self> {
        if machine.is_down() {
            return Err(ErrorKind::ConnectionRefused.into());
        }
        let capacity_bytes = 256 << (5 * kernel::random(2));
        let cable = Arc::new(Mutex::new(Cable { capacity_bytes, ..Cable::default() }));
        machine.arrivals.lock().push_back(Self { cable: cable.clone(), side: 0 });
        Ok(Self { cable, side: 1 })
    }

    /// Whether a read would give bytes, the end or an error.
    pub fn is_readable(&self) -> bool {
        let cable = self.cable.lock();
        let has_news = !cable.bytes[self.side].is_empty() || cable.is_closed[1 - self.side];
        cable.is_cut || has_news && !cable.is_stalled
    }

    pub fn is_writable(&self) -> bool {
        let cable = self.cable.lock();
        cable.is_broken_for(self.side) || cable.bytes[1 - self.side].len() < cable.capacity_bytes
    }

    pub fn receive(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = if kernel::random(3) == 0 { 1 + kernel::random(100) } else { u64::MAX };
        match (self.is_readable(), &mut *self.cable.lock()) {
            (false, _) => Err(ErrorKind::WouldBlock.into()),
            (_, Cable { is_cut: true, .. }) => Err(ErrorKind::ConnectionReset.into()),
            (_, cable) => (&mut cable.bytes[self.side]).take(most).read(buffer),
        }
    }

    pub fn send(&self, bytes: &[u8]) -> io::Result<usize> {
        match (self.is_writable(), &mut *self.cable.lock()) {
            (false, _) => Err(ErrorKind::WouldBlock.into()),
            (_, cable) if cable.is_broken_for(self.side) => Err(ErrorKind::BrokenPipe.into()),
            (_, Cable { bytes: queues, capacity_bytes, .. }) => {
                let queue = &mut queues[1 - self.side];
                queue.write(&bytes[..bytes.len().min(*capacity_bytes - queue.len())])
            }
        }
    }
}

impl Cable {
    fn is_broken_for(&self, side: usize) -> bool {
        self.is_cut || self.is_closed[1 - side] && !self.is_stalled
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.cable.lock().is_closed[self.side] = true;
    }
}

/// Stands in for `std::net::TcpStream`.
pub struct TcpStream(Arc<Shared>);

struct Shared {
    socket: Socket,
    peer: SocketAddr,
    read_timeout: Mutex<Option<Duration>>,
    write_timeout: Mutex<Option<Duration>>,
}

/// A simulated machine has one address.
pub fn connect(_: Option<&str>, peer: &SocketAddr, timeout: Duration) -> io::Result<TcpStream> {
    TcpStream::connect_timeout(peer, timeout)
}

impl TcpStream {
    pub fn connect_timeout(peer: &SocketAddr, _: Duration) -> io::Result<Self> {
        let machine = kernel::machine_at(peer.port()).ok_or(ErrorKind::ConnectionRefused)?;
        let (socket, (read_timeout, write_timeout)) = (Socket::connect(&machine)?, <_>::default());
        kernel::here().inspect(|here| here.cables.lock().push(socket.cable.clone()));
        Ok(Self(Arc::new(Shared { socket, peer: *peer, read_timeout, write_timeout })))
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        Ok(Self(self.0.clone()))
    }

    pub fn peer_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.0.peer)
    }

    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok((Ipv4Addr::LOCALHOST, 0).into())
    }

    pub fn set_nodelay(&self, _: bool) -> io::Result<()> {
        Ok(())
    }

    pub fn read_timeout(&self) -> io::Result<Option<Duration>> {
        Ok(*self.0.read_timeout.lock())
    }

    pub fn set_read_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        *self.0.read_timeout.lock() = timeout;
        Ok(())
    }

    pub fn set_write_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        *self.0.write_timeout.lock() = timeout;
        Ok(())
    }

    fn wait(&self, timeout: &Mutex<Option<Duration>>, is_ready: fn(&Socket) -> bool) {
        let until_us = timeout.lock().map_or(NEVER, kernel::deadline_us);
        kernel::wait_until(until_us, &mut || is_ready(&self.0.socket));
    }
}

impl Read for TcpStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.wait(&self.0.read_timeout, Socket::is_readable);
        self.0.socket.receive(buffer)
    }
}

impl Write for TcpStream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.wait(&self.0.write_timeout, Socket::is_writable);
        self.0.socket.send(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl AsRawFd for TcpStream {
    fn as_raw_fd(&self) -> RawFd {
        -1
    }
}

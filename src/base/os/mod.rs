//! The operating system, as storage and replication use it: files, threads, time and connections.
//!
//! In the product these are the ordinary types. In unit tests they are stand-ins with the same
//! names, which do the ordinary thing too unless a simulation is running on the thread. Code that
//! takes all of its I/O and waiting from here therefore runs unchanged in the simulator.

#[cfg(test)]
pub mod simulated;

#[cfg(not(test))]
pub use self::real::*;
#[cfg(test)]
pub use self::simulated::{
    Condvar, Instant, Mutex, MutexGuard, TcpStream, connect, fs, mpsc, thread,
};

#[cfg(not(test))]
mod real {
    use std::io;
    use std::net::{SocketAddr, ToSocketAddrs};
    use std::time::Duration;

    use socket2::{Domain, Socket, Type};

    pub use std::net::TcpStream;
    pub use std::sync::mpsc;
    pub use std::thread;
    pub use std::time::Instant;

    pub use parking_lot::{Condvar, Mutex, MutexGuard};

    /// Connects from the address `source`, or from any.
    pub fn connect(
        source: Option<&str>,
        peer: &SocketAddr,
        timeout: Duration,
    ) -> io::Result<TcpStream> {
        let socket = Socket::new(Domain::for_address(*peer), Type::STREAM, None)?;
        if let Some(source) = source {
            let mut addresses = (source, 0).to_socket_addrs()?;
            let address = addresses.find(|address| address.is_ipv4() == peer.is_ipv4());
            socket.bind(&address.ok_or(io::ErrorKind::AddrNotAvailable)?.into())?;
        }
        socket.connect_timeout(&(*peer).into(), timeout).map(|()| socket.into())
    }

    pub mod fs {
        pub use std::fs::*;
        pub use std::os::unix::fs::{FileExt, MetadataExt};
    }
}

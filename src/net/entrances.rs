//! All the sockets that clients connect to, kept in line with the settings.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use mio::unix::SourceFd;
use mio::{Interest, Poll, Registry, Token, Waker};
use parking_lot::Mutex;
use socket2::{SockAddr, Socket};

use super::StartError;
use super::listener::{self, Kind, Listener};
use super::tls::Tls;
use crate::config::{BindAddress, Settings};

/// Whoever accepts looks at every listener, whichever is ready.
pub const LISTENER: Token = Token(usize::MAX - 1);

pub struct Entrances {
    pub tls: Arc<Tls>,
    /// Makes the overseer look at the settings, and whether the server is stopping.
    pub waker: Waker,
    /// The first loop's.
    registry: Registry,
    open: Mutex<Open>,
}

#[derive(Default)]
struct Open {
    listeners: Vec<Listener>,
    /// What the plain and the TLS listeners were opened for.
    bound: [(Vec<BindAddress>, u16); 2],
}

pub struct Arrival {
    pub socket: Socket,
    pub from: SockAddr,
    pub kind: Kind,
}

impl Entrances {
    /// With `any_port`, the TCP port is the system's choice, and is written to the settings.
    pub fn open(
        settings: &mut Settings,
        any_port: bool,
        registry: &Registry,
    ) -> Result<(Self, Poll), StartError> {
        let poll = Poll::new()?;
        let this = Self {
            tls: Arc::new(Tls::load(settings)?),
            waker: Waker::new(poll.registry(), LISTENER)?,
            registry: registry.try_clone()?,
            open: Mutex::default(),
        };
        if any_port {
            settings.port = this.listen(Kind::Plain, settings, Some(0))?;
        }
        for (kind, port) in ports(settings) {
            this.listen(kind, settings, port)?;
        }
        if let Some(path) = &settings.unixsocket {
            let failed =
                |error| StartError::new(format!("Cannot listen on {}: {error}", path.display()));
            let listener = listener::bind_unix(&settings.dir.join(path), settings);
            this.add(&mut this.open.lock(), listener.map_err(failed)?)?;
        }
        if this.count() == 0 {
            return Err(StartError::new("Nothing to listen on: set port, tls-port or unixsocket"));
        }
        Ok((this, poll))
    }

    /// The error is for `CONFIG SET`, in Redis's words. Connections that are open stay so.
    pub fn reconfigure(&self, settings: &Settings) -> Result<(), String> {
        let refuse = |reply: &str, error: StartError| {
            log::warn!("{error}");
            reply.to_owned()
        };
        let unusable = "Unable to update TLS configuration. Check server logs.";
        self.tls.reconfigure(settings).map_err(|error| refuse(unusable, error))?;
        let unbound = match self.open.lock().bound[0].0 == settings.bind {
            true => "Unable to listen on this port. Check server logs.",
            false => "Failed to bind to specified addresses.",
        };
        for (kind, port) in ports(settings) {
            self.listen(kind, settings, port).map_err(|error| refuse(unbound, error))?;
        }
        self.waker.wake().map_err(|error| error.to_string())
    }

    /// Replaces the listeners of one kind, unless they are as wanted, and returns their port.
    fn listen(
        &self,
        kind: Kind,
        settings: &Settings,
        port: Option<u16>,
    ) -> Result<u16, StartError> {
        let (mut open, index) = (self.open.lock(), usize::from(kind == Kind::Tls));
        let (addresses, bound_port) = &open.bound[index];
        if *addresses == settings.bind && *bound_port == port.unwrap_or(0) {
            return Ok(*bound_port);
        }
        // They go first, as the new ones may need their port.
        open.listeners.retain(|listener| listener.kind != kind);
        open.bound[index] = (settings.bind.clone(), 0);
        let Some(port) = port else { return Ok(0) };
        let sockets = listener::bind_tcp(settings, port)?;
        let port = sockets.first().and_then(listener::local_port).unwrap_or(port);
        for socket in sockets {
            self.add(&mut open, Listener::new(socket, kind.clone()))?;
        }
        open.bound[index].1 = port;
        Ok(port)
    }

    fn add(&self, open: &mut Open, listener: Listener) -> io::Result<()> {
        let mut source = SourceFd(&listener.socket.as_raw_fd());
        self.registry.register(&mut source, LISTENER, Interest::READABLE)?;
        open.listeners.push(listener);
        Ok(())
    }

    pub fn count(&self) -> usize {
        self.open.lock().listeners.len()
    }

    /// The next connection to one of the listeners. Any change to them wakes the overseer.
    pub fn accept(&self, index: usize, settings: &Settings) -> io::Result<Arrival> {
        let mut open = self.open.lock();
        let listener = open.listeners.get_mut(index).ok_or(io::ErrorKind::WouldBlock)?;
        let (socket, from) = listener.accept(settings)?;
        Ok(Arrival { socket, from, kind: listener.kind.clone() })
    }

    /// Each listener's address, for the log.
    pub fn addresses(&self) -> Vec<String> {
        let describe = |listener: &Listener| {
            let address = || listener.socket.local_addr().ok()?.as_socket();
            match &listener.kind {
                Kind::Plain => Some(address()?.to_string()),
                Kind::Tls => Some(format!("{} (TLS)", address()?)),
                Kind::Unix(path) => Some(path.display().to_string()),
            }
        };
        self.open.lock().listeners.iter().filter_map(describe).collect()
    }
}

fn ports(settings: &Settings) -> [(Kind, Option<u16>); 2] {
    [(Kind::Plain, settings.port), (Kind::Tls, settings.tls_port)]
        .map(|(kind, port)| (kind, Some(port).filter(|&port| port != 0)))
}

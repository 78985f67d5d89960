//! Opening the sockets that the server listens on.

use std::ffi::CString;
use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, PermissionsExt, chown};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use socket2::{Domain, SockAddr, Socket, TcpKeepalive, Type};

use super::{StartError, sys};
use crate::base::system::sandbox::{self, Call};
use crate::config::Settings;

#[derive(Clone, PartialEq, Eq)]
pub enum Kind {
    Plain,
    Tls,
    /// Its file is removed with the listener.
    Unix(PathBuf),
}

pub struct Listener {
    pub socket: Socket,
    pub kind: Kind,
    /// The `tcp-keepalive` that connections inherit from it, all earlier ones having been taken.
    inherited_seconds: Option<u64>,
}

impl Listener {
    pub fn new(socket: Socket, kind: Kind) -> Self {
        Self { socket, kind, inherited_seconds: None }
    }

    /// The next connection, non-blocking and with its options set. On Linux it has those of the
    /// listener, which saves five system calls.
    pub fn accept(&mut self, settings: &Settings) -> io::Result<(Socket, SockAddr)> {
        let wanted = Some(settings.tcp_keepalive_seconds);
        if matches!(self.kind, Kind::Unix(_)) || self.inherited_seconds == wanted {
            return sys::accept(&self.socket);
        }
        self.inherited_seconds = None;
        let is_inherited = cfg!(target_os = "linux") && tune(&self.socket, settings).is_ok();
        let (socket, from) = sys::accept(&self.socket).inspect_err(|error| {
            let is_drained = error.kind() == ErrorKind::WouldBlock;
            self.inherited_seconds = wanted.filter(|_| is_inherited && is_drained);
        })?;
        tune(&socket, settings).or(Err(ErrorKind::ConnectionAborted))?;
        Ok((socket, from))
    }
}

fn tune(socket: &Socket, settings: &Settings) -> io::Result<()> {
    /// The most that Linux takes.
    const MAX_KEEPALIVE_SECONDS: u64 = 32_767;
    socket.set_tcp_nodelay(true)?;
    let seconds = settings.tcp_keepalive_seconds.min(MAX_KEEPALIVE_SECONDS);
    if seconds == 0 {
        return socket.set_keepalive(false);
    }
    let keepalive = TcpKeepalive::new().with_time(Duration::from_secs(seconds));
    let interval = Duration::from_secs((seconds / 3).max(1));
    socket.set_tcp_keepalive(&keepalive.with_interval(interval).with_retries(3))
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Kind::Unix(path) = &self.kind {
            let _ = fs::remove_file(path);
        }
    }
}

/// Listens on `port` at every `bind` address. With port 0 the system chooses one for them all.
pub fn bind_tcp(settings: &Settings, mut port: u16) -> Result<Vec<Socket>, StartError> {
    let mut sockets = Vec::new();
    for address in &settings.bind {
        let bound = address.socket_address(port).and_then(|at| bind(&at.into()));
        match bound.and_then(|socket| socket.listen(settings.tcp_backlog).map(|()| socket)) {
            Ok(socket) => {
                port = local_port(&socket).unwrap_or(port);
                mark(&socket, settings.socket_mark_id);
                sockets.push(socket);
            }
            Err(error) if address.optional && error.kind() != ErrorKind::AddrInUse => {
                log::debug!("Not listening on {}: {error}", address.host);
            }
            Err(error) if lacks_protocol(&error) => {
                log::warn!("Not listening on {}: {error}", address.host);
            }
            Err(error) => {
                return Err(StartError::new(format!(
                    "Cannot listen on {}:{port}: {error}",
                    address.host
                )));
            }
        }
    }
    Ok(sockets)
}

/// As for an IPv6 address on a kernel without IPv6.
fn lacks_protocol(error: &io::Error) -> bool {
    use libc::{EAFNOSUPPORT, ENOPROTOOPT, EPFNOSUPPORT, EPROTONOSUPPORT, ESOCKTNOSUPPORT};
    let codes = [EAFNOSUPPORT, ENOPROTOOPT, EPFNOSUPPORT, EPROTONOSUPPORT, ESOCKTNOSUPPORT];
    error.raw_os_error().is_some_and(|code| codes.contains(&code))
}

/// The connections that the socket accepts inherit its mark.
fn mark(socket: &Socket, id: u32) {
    if id != 0
        && let Err(error) = sys::set_mark(socket, id)
    {
        log::warn!("socket-mark-id is ignored: {error}");
    }
}

pub fn local_port(socket: &Socket) -> Option<u16> {
    Some(socket.local_addr().ok()?.as_socket()?.port())
}

pub fn bind_unix(path: &Path, settings: &Settings) -> io::Result<Listener> {
    let is_socket = fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
    if is_socket && UnixStream::connect(path).is_err() {
        fs::remove_file(path)?;
    }
    let socket = bind(&SockAddr::unix(path)?)?;
    let listener = Listener::new(socket, Kind::Unix(path.to_owned()));
    if let Some(name) = &settings.unixsocketgroup {
        let group = sys::group_id(&CString::new(&name[..])?);
        let group = group.ok_or_else(|| io::Error::other("unixsocketgroup names no group"))?;
        if !sandbox::allows(Call::Chown) {
            return Err(io::Error::other("unixsocketgroup needs chown, which is filtered out"));
        }
        chown(path, None, Some(group))?;
    }
    if settings.unixsocketperm != 0 {
        fs::set_permissions(path, Permissions::from_mode(settings.unixsocketperm))?;
    }
    // Nobody can connect before this, while the permissions may still be too wide.
    listener.socket.listen(settings.tcp_backlog)?;
    Ok(listener)
}

fn bind(address: &SockAddr) -> io::Result<Socket> {
    let socket = Socket::new(address.domain(), Type::STREAM, None)?;
    if address.domain() != Domain::UNIX {
        socket.set_reuse_address(true)?;
    }
    if address.domain() == Domain::IPV6 {
        socket.set_only_v6(true)?;
    }
    socket.bind(address)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

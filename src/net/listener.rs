//! Opening the sockets that the server listens on.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::ServerConfig;
use socket2::{Domain, SockAddr, Socket, Type};

use super::{StartError, tls};
use crate::config::Settings;

pub struct Listener {
    pub socket: Socket,
    /// That of a Unix socket, which is removed with the listener.
    pub path: Option<PathBuf>,
    pub tls: Option<Arc<ServerConfig>>,
}

impl Listener {
    fn tcp(socket: Socket, tls: Option<Arc<ServerConfig>>) -> Self {
        Self { socket, path: None, tls }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Some(path) = &self.path {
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
                sockets.push(socket);
            }
            Err(error) if address.optional && error.kind() != ErrorKind::AddrInUse => {
                log::debug!("Not listening on {}: {error}", address.host);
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

pub fn local_port(socket: &Socket) -> Option<u16> {
    Some(socket.local_addr().ok()?.as_socket()?.port())
}

/// Opens every listener that the settings ask for. With `any_port`, the TCP port is the system's
/// choice, and is written to the settings.
pub fn open_all(settings: &mut Settings, any_port: bool) -> Result<Vec<Listener>, StartError> {
    let mut listeners = Vec::new();
    if settings.port != 0 || any_port {
        let sockets = bind_tcp(settings, if any_port { 0 } else { settings.port })?;
        settings.port = sockets.first().and_then(local_port).unwrap_or(settings.port);
        listeners.extend(sockets.into_iter().map(|socket| Listener::tcp(socket, None)));
    }
    if settings.tls_port != 0 {
        let config = tls::server_config(settings)?;
        let sockets = bind_tcp(settings, settings.tls_port)?.into_iter();
        listeners.extend(sockets.map(|socket| Listener::tcp(socket, Some(config.clone()))));
    }
    if let Some(path) = &settings.unixsocket {
        let failed =
            |error| StartError::new(format!("Cannot listen on {}: {error}", path.display()));
        listeners.push(bind_unix(&settings.dir.join(path), settings).map_err(failed)?);
    }
    if listeners.is_empty() {
        return Err(StartError::new("Nothing to listen on: set port, tls-port or unixsocket"));
    }
    Ok(listeners)
}

fn bind_unix(path: &Path, settings: &Settings) -> io::Result<Listener> {
    let is_socket = fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
    if is_socket && UnixStream::connect(path).is_err() {
        fs::remove_file(path)?;
    }
    let socket = bind(&SockAddr::unix(path)?)?;
    let listener = Listener { socket, path: Some(path.to_owned()), tls: None };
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

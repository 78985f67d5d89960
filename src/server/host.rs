//! What lies around the commands and has settings of its own: the sockets, TLS and the process.

use std::io::{self, Read, Write};
use std::sync::OnceLock;

use parking_lot::RwLock;

use super::Server;
use crate::config::Settings;

/// Brings something in line with the settings, and does nothing if it already is.
type Follower = Box<dyn Fn(&Settings) -> Result<(), String> + Send + Sync>;

/// A connection to another server, with or without TLS.
pub trait Duplex: Read + Write + Send {}

impl<T: Read + Write + Send> Duplex for T {}

/// Speaks TLS, as the client, over a connection to the named host.
pub type Securer = Box<dyn Fn(Box<dyn Duplex>, &str) -> io::Result<Box<dyn Duplex>> + Send + Sync>;

#[derive(Default)]
struct Host {
    followers: RwLock<Vec<Follower>>,
    securer: OnceLock<Securer>,
}

pub fn follow_settings(
    server: &Server,
    follower: impl Fn(&Settings) -> Result<(), String> + Send + Sync + 'static,
) {
    server.service::<Host>().followers.write().push(Box::new(follower));
}

/// After an error, call it again with the old settings.
pub fn reconfigure(server: &Server, settings: &Settings) -> Result<(), String> {
    server.service::<Host>().followers.read().iter().try_for_each(|follower| follower(settings))
}

pub fn provide_tls(server: &Server, securer: Securer) {
    server.service::<Host>().securer.get_or_init(|| securer);
}

/// The handshake is part of the first write.
pub fn secure(server: &Server, stream: Box<dyn Duplex>, host: &str) -> io::Result<Box<dyn Duplex>> {
    server.service::<Host>().securer.get().ok_or(io::ErrorKind::Unsupported)?(stream, host)
}

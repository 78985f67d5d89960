//! A server inside another program.

use std::fs::{self, DirBuilder};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::{env, fmt};

use super::running::{Running, StartError, unusable};
use crate::base::system;
use crate::config::Settings;
use crate::server::memory;

const DEFAULTS: [(&str, &str); 5] =
    [("port", "0"), ("bind", "127.0.0.1"), ("save", ""), ("threads", "1"), ("pin-threads", "no")];
/// These are for the host program to decide.
const PROCESS_SETTINGS: &[&str] = &[
    "daemonize",
    "hash-seed",
    "supervised",
    "pidfile",
    "logfile",
    "loglevel",
    "log-format",
    "log-timestamp-format",
    "syslog-enabled",
    "oom-score-adj",
    "proc-title-template",
    "server-cpulist",
    "shutdown-on-sigint",
    "shutdown-on-sigterm",
];

/// A server that runs on threads of this process, for tests that need a Redis.
///
/// By default it listens on a free port of `127.0.0.1`, has one unpinned thread, and neither loads
/// nor saves any data. It logs through the [`log`] crate. Dropping it closes its connections, ends
/// its threads and frees its data, without saving. Any number may run at once.
///
/// ```
/// use std::io::{Read, Write};
///
/// let server = sherd::Server::start()?;
/// // Give `server.url()` to a Redis client, or speak the protocol:
/// let mut socket = std::net::TcpStream::connect(server.addr())?;
/// socket.write_all(b"INCR visits\r\n")?;
/// let mut reply = [0; 4];
/// socket.read_exact(&mut reply)?;
/// assert_eq!(&reply, b":1\r\n");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Server {
    address: SocketAddr,
    _running: Running,
    _scratch: Scratch,
}

impl Server {
    /// Starts an empty server, and returns once it answers.
    pub fn start() -> Result<Self, StartError> {
        Self::start_with(&[])
    }

    /// Like [`Server::start`], with settings by their names in the configuration file.
    ///
    /// Those that concern the whole process, such as `daemonize`, `pidfile` and `loglevel`, are
    /// refused. So is `maxmemory`, which needs Sherd's own allocator. Unless `dir` is given, it is
    /// a temporary directory that goes with the server.
    ///
    /// ```
    /// let server = sherd::Server::start_with(&[("threads", "4"), ("databases", "2")])?;
    /// assert!(server.url().starts_with("redis://127.0.0.1:"));
    /// # Ok::<(), sherd::StartError>(())
    /// ```
    pub fn start_with(settings: &[(&str, &str)]) -> Result<Self, StartError> {
        let scratch = Scratch::create()?;
        let settings = settings_from(settings, &scratch)?;
        let any_port = settings.port == 0;
        let running = Running::start(settings, any_port)?;
        running.server().is_embedded.store(true, Relaxed);
        running.load()?;
        let address = address_of(&running.server().settings())?;
        Ok(Self { address, _running: running, _scratch: scratch })
    }

    /// Where to connect.
    pub fn addr(&self) -> SocketAddr {
        self.address
    }

    /// The address as Redis clients take it, such as `redis://127.0.0.1:40123`. It has no password.
    pub fn url(&self) -> String {
        format!("redis://{}", self.address)
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("addr", &self.address).finish_non_exhaustive()
    }
}

fn settings_from(pairs: &[(&str, &str)], scratch: &Scratch) -> Result<Settings, StartError> {
    let mut settings = Settings::default();
    let names_dir = pairs.iter().any(|(name, _)| name.eq_ignore_ascii_case("dir"));
    if !names_dir {
        settings.dir = scratch.0.clone();
    }
    for (name, value) in DEFAULTS.iter().chain(pairs) {
        if PROCESS_SETTINGS.iter().any(|listed| name.eq_ignore_ascii_case(listed)) {
            return Err(StartError::new(format!("{name} does not apply to an embedded server")));
        }
        settings.set_at_start(name, value).map_err(|error| StartError::new(error.to_string()))?;
    }
    memory::check_limit(&settings).map_err(StartError::new)?;
    fs::read_dir(&settings.dir).map_err(|error| unusable("dir", &settings.dir, error))?;
    Ok(settings)
}

fn address_of(settings: &Settings) -> Result<SocketAddr, StartError> {
    // An optional address may not have been bound.
    let bound = settings.bind.iter().min_by_key(|address| address.optional);
    let bound = bound.ok_or_else(|| StartError::new("An embedded server needs a bind address"))?;
    let mut address = bound.socket_address(settings.port)?;
    if address.ip().is_unspecified() {
        let is_v4 = address.is_ipv4();
        address.set_ip(if is_v4 { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    Ok(address)
}

/// A directory of the server's own, so that it loads no stray snapshot and `SAVE` leaves none.
struct Scratch(PathBuf);

impl Scratch {
    fn create() -> Result<Self, StartError> {
        let name = format!("sherd-{}", system::new_run_id());
        let path = std::path::absolute(env::temp_dir().join(name))?;
        let created = DirBuilder::new().mode(0o700).create(&path);
        created.map_err(|error| unusable("dir", &path, error)).map(|()| Self(path))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

//! Running as a service: detaching, the pid file, and telling a supervisor how things stand.

use std::env;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, PipeWriter, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::{self, Path, PathBuf};

use signal_hook::consts::{SIGHUP, SIGSTOP, SIGXFSZ};

use super::StartError;
use crate::config::{Settings, Supervised};
use crate::formats::files;

/// What a daemon tells its parent when all is well. Anything else is an error's text.
const STARTED: &str = "\0";

/// Whoever waits to hear that the server has started.
pub enum Supervisor {
    Nobody,
    /// With the name of its socket.
    Systemd(OsString),
    Upstart,
    /// The process that this daemon was forked from.
    Parent(PipeWriter),
}

impl Supervisor {
    /// Detaches if the settings ask for it, unless a service manager is watching this very process.
    /// The parent gets `None` once the daemon serves, or else its error. There must be no other
    /// thread yet.
    pub fn find(settings: &Settings) -> Result<Option<Self>, StartError> {
        let socket = env::var_os("NOTIFY_SOCKET").filter(|name| !name.is_empty());
        let has_job = env::var_os("UPSTART_JOB").is_some();
        match (settings.supervised, socket) {
            (Supervised::Upstart | Supervised::Auto, _) if has_job => {
                return Ok(Some(Self::Upstart));
            }
            (Supervised::Systemd | Supervised::Auto, Some(name)) => {
                return Ok(Some(Self::Systemd(name)));
            }
            (Supervised::Systemd | Supervised::Upstart, _) => {
                log::warn!("supervised is set, but that service manager did not start the server");
            }
            (Supervised::Auto | Supervised::No, _) => {}
        }
        if settings.daemonize { detach() } else { Ok(Some(Self::Nobody)) }
    }

    pub fn loading(&self) {
        self.notify("STATUS=Loading the data\n");
    }

    pub fn ready(&mut self) {
        self.notify("STATUS=Ready to accept connections\nREADY=1\n");
        if matches!(self, Self::Upstart) {
            // This is Upstart's sign of readiness. It has the process go on.
            let _ = signal_hook::low_level::raise(SIGSTOP);
        }
        self.release_parent(STARTED);
    }

    pub fn stopping(&self) {
        self.notify("STOPPING=1\n");
    }

    pub fn failed(&mut self, error: &StartError) {
        self.release_parent(&error.to_string());
    }

    fn release_parent(&mut self, outcome: &str) {
        if let Self::Parent(pipe) = self {
            // A parent that was interrupted needs no answer.
            let _ = pipe.write_all(outcome.as_bytes());
            *self = Self::Nobody;
        }
    }

    fn notify(&self, state: &str) {
        let Self::Systemd(name) = self else { return };
        let send = |to| UnixDatagram::unbound()?.send_to_addr(state.as_bytes(), &to);
        if let Err(error) = socket_address(name).and_then(send) {
            log::warn!("Cannot notify systemd: {error}");
        }
    }
}

fn socket_address(name: &OsString) -> io::Result<SocketAddr> {
    #[cfg(target_os = "linux")]
    if let Some(name) = name.as_encoded_bytes().strip_prefix(b"@") {
        use std::os::linux::net::SocketAddrExt;
        return SocketAddr::from_abstract_name(name);
    }
    SocketAddr::from_pathname(name)
}

fn detach() -> Result<Option<Supervisor>, StartError> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    let (mut reader, writer) = io::pipe()?;
    // SAFETY: the process has one thread, so the child inherits no lock that is held.
    match unsafe { libc::fork() } {
        ..0 => Err(io::Error::last_os_error().into()),
        0 => {
            // SAFETY: the calls take no pointers, and the standard streams stay open.
            unsafe {
                libc::setsid();
                (0..=2).for_each(|stream| _ = libc::dup2(null.as_raw_fd(), stream));
            }
            Ok(Some(Supervisor::Parent(writer)))
        }
        _ => {
            drop(writer);
            let mut outcome = String::new();
            reader.read_to_string(&mut outcome)?;
            match outcome.as_str() {
                STARTED => Ok(None),
                "" => Err(StartError::new("The server ended before it was ready")),
                _ => Err(StartError::new(outcome)),
            }
        }
    }
}

/// Neither a closed terminal nor a limit on the size of files may end the server.
pub fn ignore_stray_signals() {
    for signal in [SIGHUP, SIGXFSZ] {
        // SAFETY: ignoring a signal installs no handler.
        unsafe { libc::signal(signal, libc::SIG_IGN) };
    }
}

/// Holds the process's id until it is dropped.
pub struct PidFile(PathBuf);

impl PidFile {
    /// As in Redis, the server runs on without one that cannot be written.
    pub fn write(path: &Path) -> Option<Self> {
        let written = fs::write(path, format!("{}\n", std::process::id()));
        let file = written.and_then(|()| path::absolute(path)).map(Self);
        file.inspect_err(|error| log::warn!("Cannot write pidfile {}: {error}", path.display()))
            .ok()
    }
}

impl Drop for PidFile {
    fn drop(&mut self) {
        files::discard(&self.0);
    }
}

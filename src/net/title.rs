//! The title that `ps` shows. It replaces the command line, and so any password in that.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::{env, io};

use crate::config::Settings;

/// Where the kernel put the arguments, and the environment after them.
pub struct Title {
    program: String,
    start: u64,
    /// Of the arguments, or of the longest title so far.
    used_bytes: AtomicU64,
    room_bytes: u64,
}

impl Title {
    /// Moves the environment out of the title's way. There must be no other thread yet, and the
    /// arguments must not be read again.
    pub fn take_over() -> Option<Self> {
        const ARGUMENTS_START_FIELD: usize = 48;
        let stat = fs::read_to_string("/proc/self/stat").ok()?;
        let from_third = stat.rsplit_once(") ")?.1.split_whitespace();
        let mut fields = from_third.skip(ARGUMENTS_START_FIELD - 3).map(str::parse::<u64>);
        let mut next = || fields.next()?.ok();
        let (start, end, environment_start, environment_end) = (next()?, next()?, next()?, next()?);
        let last = if environment_start == end { environment_end } else { end };
        let room_bytes = last.checked_sub(start).filter(|&bytes| bytes > 0)?;
        let program = env::args_os().next()?.to_string_lossy().into_owned();
        for (name, value) in env::vars_os() {
            if !name.is_empty() && !name.as_encoded_bytes().contains(&b'=') {
                // SAFETY: no other thread can be reading the environment.
                unsafe { env::set_var(name, value) };
            }
        }
        Some(Self { program, start, used_bytes: (end - start).into(), room_bytes })
    }

    pub fn show(&self, settings: &Settings) -> io::Result<()> {
        let mut title = self.text(settings).into_bytes();
        title.truncate(self.room_bytes as usize - 1);
        let needed_bytes = title.len() as u64 + 1;
        let used_bytes = self.used_bytes.fetch_max(needed_bytes, Relaxed).max(needed_bytes);
        title.resize(used_bytes as usize, 0);
        File::options().write(true).open("/proc/self/mem")?.write_all_at(&title, self.start)
    }

    fn text(&self, settings: &Settings) -> String {
        let [socket, file] = [&settings.unixsocket, &settings.config_file]
            .map(|path| path.as_ref().map(|path| path.display().to_string()));
        let (socket, file) = (socket.unwrap_or_default(), file.unwrap_or("-".into()));
        let host = settings.bind.first().map_or("*", |address| &address.host);
        let address = match (settings.port, settings.tls_port) {
            (0, 0) => format!("unixsocket:{socket}"),
            (0, port) | (port, _) => format!("{host}:{port}"),
        };
        let (port, tls_port) = (settings.port.to_string(), settings.tls_port.to_string());
        let mode = if settings.cluster_enabled { "[cluster]" } else { "" };
        let values = [&self.program, &address, mode, &port, &tls_port, &socket, &file];
        settings.proc_title_template.expand(values).unwrap_or_default()
    }
}

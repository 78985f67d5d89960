//! The server's log: one line for each message, on standard output or in a file, and in syslog.

mod line;
mod syslog;

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::panic;
use std::path::PathBuf;

use log::{Log, Metadata, Record};
use parking_lot::Mutex;

use self::line::Style;
use super::running::{StartError, unusable};
use crate::base::clock;
use crate::commands::admin;
use crate::config::Settings;

pub struct Logger {
    file: Option<PathBuf>,
    has_syslog: bool,
    poses_as_redis: bool,
    style: Mutex<Style>,
}

impl Logger {
    /// Fails if the file cannot be written.
    pub fn install(settings: &Settings, poses_as_redis: bool) -> Result<&'static Self, StartError> {
        let logger = Self {
            file: settings.logfile.as_ref().map(|path| settings.dir.join(path)),
            has_syslog: settings.syslog_enabled,
            poses_as_redis,
            style: Mutex::new(Style::of(settings, poses_as_redis)),
        };
        if let Some(path) = &logger.file {
            logger.write("").map_err(|error| unusable("logfile", path, error))?;
        }
        if logger.has_syslog {
            syslog::open(settings);
        }
        if logger.file.is_some() || logger.has_syslog {
            // A daemon's standard error leads nowhere.
            let show = panic::take_hook();
            panic::set_hook(Box::new(move |fault| {
                log::error!("Sherd has met a bug, and stops: {fault}");
                show(fault);
            }));
        }
        let logger = Box::leak(Box::new(logger));
        let _ = log::set_logger(logger);
        log::set_max_level(admin::level_filter(settings.loglevel));
        Ok(logger)
    }

    pub fn restyle(&self, settings: &Settings) {
        *self.style.lock() = Style::of(settings, self.poses_as_redis);
    }

    /// Logs why the server cannot start, unless that would only repeat what the terminal shows.
    pub fn report(&self, error: &StartError) {
        if self.file.is_some() {
            log::error!("{error}");
        } else if self.has_syslog {
            syslog::write(log::Level::Error, &line::escaped(&error.to_string()));
        }
    }

    /// The file is opened for each line, so that it can be rotated without a signal.
    fn write(&self, line: &str) -> io::Result<()> {
        match &self.file {
            Some(path) => {
                OpenOptions::new().create(true).append(true).open(path)?.write_all(line.as_bytes())
            }
            None => io::stdout().write_all(line.as_bytes()),
        }
    }
}

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.level() <= log::max_level()
    }

    fn log(&self, record: &Record<'_>) {
        let (message, style) = (line::escaped(&record.args().to_string()), *self.style.lock());
        let _ = self.write(&style.line(record.level(), clock::unix_ms(), &message));
        if self.has_syslog {
            syslog::write(record.level(), &message);
        }
    }

    fn flush(&self) {}
}

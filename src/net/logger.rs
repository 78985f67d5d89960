//! The server's log: one line for each message, on standard output or in a file.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::panic;
use std::path::PathBuf;

use log::{Level, Log, Metadata, Record};

use super::running::{StartError, unusable};
use crate::base::clock;
use crate::commands::admin;
use crate::config::Settings;

struct Logger {
    file: Option<PathBuf>,
}

/// Fails if the file cannot be written.
pub fn install(settings: &Settings) -> Result<(), StartError> {
    let logger = Logger { file: settings.logfile.as_ref().map(|path| settings.dir.join(path)) };
    if let Some(path) = &logger.file {
        logger.write("").map_err(|error| unusable("logfile", path, error))?;
        // A daemon's standard error leads nowhere.
        let show = panic::take_hook();
        panic::set_hook(Box::new(move |fault| {
            log::error!("Sherd has met a bug, and stops: {fault}");
            show(fault);
        }));
    }
    let _ = log::set_logger(Box::leak(Box::new(logger)));
    log::set_max_level(admin::level_filter(settings.loglevel));
    Ok(())
}

impl Logger {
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
        let mark = match record.level() {
            Level::Error | Level::Warn => '#',
            Level::Info => '*',
            Level::Debug => '-',
            Level::Trace => '.',
        };
        let mut line = format!("{} {} {mark} ", std::process::id(), timestamp(clock::unix_ms()));
        // A client's text must not be able to start a line of its own.
        for character in record.args().to_string().chars() {
            if character.is_control() {
                line.extend(character.escape_default())
            } else {
                line.push(character)
            }
        }
        line.push('\n');
        let _ = self.write(&line);
    }

    fn flush(&self) {}
}

/// RFC 3339, in UTC.
fn timestamp(unix_ms: u64) -> impl std::fmt::Display {
    humantime::format_rfc3339_millis(
        std::time::UNIX_EPOCH + std::time::Duration::from_millis(unix_ms),
    )
}

//! What a line of the log looks like.

use std::time::{Duration, UNIX_EPOCH};

use log::Level;

use crate::config::{LogFormat, LogTimestampFormat, Settings};

#[derive(Clone, Copy)]
pub struct Style {
    format: LogFormat,
    timestamp: LogTimestampFormat,
    is_replica: bool,
    /// `legacy` is Redis's form, rather than Sherd's.
    poses_as_redis: bool,
}

impl Style {
    pub fn of(settings: &Settings, poses_as_redis: bool) -> Self {
        Self {
            format: settings.log_format,
            timestamp: settings.log_timestamp_format,
            is_replica: settings.replicaof.is_some(),
            poses_as_redis,
        }
    }

    pub fn line(self, level: Level, unix_ms: u64, message: &str) -> String {
        let (mark, level) = match level {
            Level::Error | Level::Warn => ('#', "warning"),
            Level::Info => ('*', "notice"),
            Level::Debug => ('-', "verbose"),
            Level::Trace => ('.', "debug"),
        };
        let (letter, role) = if self.is_replica { ('S', "replica") } else { ('M', "primary") };
        let (pid, time) = (std::process::id(), self.time(unix_ms));
        let quoted = || serde_json::Value::from(message);
        match self.format {
            LogFormat::Legacy if self.poses_as_redis => {
                format!("{pid}:{letter} {time} {mark} {message}\n")
            }
            LogFormat::Legacy => format!("{pid} {time} {mark} {message}\n"),
            LogFormat::Logfmt => format!(
                "pid={pid} role={role} timestamp=\"{time}\" level={level} message={}\n",
                quoted()
            ),
            LogFormat::Json => format!(
                "{{\"pid\":{pid},\"role\":\"{role}\",\"timestamp\":\"{time}\",\
                 \"level\":\"{level}\",\"message\":{}}}\n",
                quoted()
            ),
        }
    }

    fn time(self, unix_ms: u64) -> String {
        const MONTHS: [&str; 12] =
            ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
        let clock = |at: &libc::tm| {
            format!("{:02}:{:02}:{:02}.{:03}", at.tm_hour, at.tm_min, at.tm_sec, unix_ms % 1000)
        };
        match self.timestamp {
            LogTimestampFormat::Milliseconds => unix_ms.to_string(),
            LogTimestampFormat::Iso8601 => {
                let at = local_time(unix_ms);
                let (year, month, day) = (at.tm_year + 1900, at.tm_mon + 1, at.tm_mday);
                let (sign, east) = (if at.tm_gmtoff < 0 { '-' } else { '+' }, at.tm_gmtoff.abs());
                let (hours, minutes) = (east / 3600, east / 60 % 60);
                format!("{year}-{month:02}-{day:02}T{}{sign}{hours:02}:{minutes:02}", clock(&at))
            }
            LogTimestampFormat::Legacy if self.poses_as_redis => {
                let at = local_time(unix_ms);
                let (year, month) = (at.tm_year + 1900, MONTHS[at.tm_mon as usize]);
                format!("{:02} {month} {year} {}", at.tm_mday, clock(&at))
            }
            LogTimestampFormat::Legacy => {
                let time = UNIX_EPOCH + Duration::from_millis(unix_ms);
                humantime::format_rfc3339_millis(time).to_string()
            }
        }
    }
}

fn local_time(unix_ms: u64) -> libc::tm {
    // SAFETY: a zeroed `tm` is valid, and both pointers outlive the call.
    unsafe {
        let mut local = std::mem::zeroed();
        libc::localtime_r(&((unix_ms / 1000) as _), &mut local);
        local
    }
}

/// A client's text must not be able to start a line of its own.
pub fn escaped(message: &str) -> String {
    let mut text = String::new();
    for character in message.chars() {
        if character.is_control() {
            text.extend(character.escape_default())
        } else {
            text.push(character)
        }
    }
    text
}

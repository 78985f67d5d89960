//! The system's log, through the C library.

use std::ffi::CString;

use log::Level;

use crate::config::{Settings, SyslogFacility};

pub fn open(settings: &Settings) {
    let facility = match settings.syslog_facility {
        SyslogFacility::User => libc::LOG_USER,
        SyslogFacility::Local0 => libc::LOG_LOCAL0,
        SyslogFacility::Local1 => libc::LOG_LOCAL1,
        SyslogFacility::Local2 => libc::LOG_LOCAL2,
        SyslogFacility::Local3 => libc::LOG_LOCAL3,
        SyslogFacility::Local4 => libc::LOG_LOCAL4,
        SyslogFacility::Local5 => libc::LOG_LOCAL5,
        SyslogFacility::Local6 => libc::LOG_LOCAL6,
        SyslogFacility::Local7 => libc::LOG_LOCAL7,
    };
    let ident = CString::new(settings.syslog_ident.clone().unwrap_or_default()).unwrap_or_default();
    // SAFETY: the library keeps the pointer, and the string is never freed.
    unsafe { libc::openlog(ident.into_raw(), libc::LOG_PID | libc::LOG_NDELAY, facility) };
}

pub fn write(level: Level, message: &str) {
    let priority = match level {
        Level::Error | Level::Warn => libc::LOG_WARNING,
        Level::Info => libc::LOG_NOTICE,
        Level::Debug => libc::LOG_INFO,
        Level::Trace => libc::LOG_DEBUG,
    };
    let Ok(message) = CString::new(message) else { return };
    // SAFETY: the format takes one string, and is given one.
    unsafe { libc::syslog(priority, c"%s".as_ptr(), message.as_ptr()) };
}

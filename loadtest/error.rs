//! Why a run could not finish. An error reply under load is a statistic, not one of these.

use std::fmt;
use std::io;
use std::time::Duration;

#[derive(Debug)]
pub enum Error {
    Usage(String),
    Server { server: String, fault: Fault },
    System { action: String, source: io::Error },
    Interrupted,
}

/// What a server, or the way to it, did wrong.
#[derive(Debug)]
pub enum Fault {
    Connect(io::Error),
    Closed,
    Lost(io::Error),
    Silent { timeout: Duration, earlier_error: Option<String> },
    Malformed,
    Unsolicited,
    Rejected { action: &'static str, reply: String },
}

impl Error {
    pub fn system(action: impl Into<String>) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::System { action: action.into(), source }
    }
}

impl From<lexopt::Error> for Error {
    fn from(error: lexopt::Error) -> Self {
        Self::Usage(error.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Usage(problem) => write!(f, "{problem}\nSee sherd-loadtest --help."),
            Self::Server { server, fault } => write!(f, "{server}: {fault}"),
            Self::System { action, source } => write!(f, "cannot {action}: {source}"),
            Self::Interrupted => f.write_str("interrupted"),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Connect(source) => write!(f, "cannot connect: {source}"),
            Self::Closed => f.write_str("connection lost: the server closed it"),
            Self::Lost(source) => write!(f, "connection lost: {source}"),
            Self::Silent { timeout, earlier_error } => {
                write!(f, "no reply within {timeout:?} (--timeout sets the limit)")?;
                earlier_error.iter().try_for_each(|reply| write!(f, ", after the error: {reply}"))
            }
            Self::Malformed => f.write_str("the reply is not valid RESP"),
            Self::Unsolicited => f.write_str("the server sent more replies than it got requests"),
            Self::Rejected { action, reply } => write!(f, "cannot {action}: {reply}"),
        }
    }
}

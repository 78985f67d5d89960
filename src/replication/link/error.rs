//! Why a connection to the primary ends.

use std::{fmt, io};

/// How much of a primary's text an error repeats.
const MAX_QUOTED_BYTES: usize = 200;

#[derive(Debug)]
pub enum LinkError {
    /// By `REPLICAOF`, `CLIENT KILL` or the server's end.
    Cancelled,
    Io(io::Error),
    /// A step of the handshake, and the primary's answer to it.
    Refused(&'static str, String),
    Snapshot(String),
    /// The stream holds something that cannot be applied.
    Stream(String),
}

impl LinkError {
    pub fn refused(step: &'static str, answer: &[u8]) -> Self {
        Self::Refused(step, quote(answer))
    }

    /// Whether the next attempt needs a full sync, and may well end in the same way.
    pub fn is_about_data(&self) -> bool {
        matches!(self, Self::Snapshot(_) | Self::Stream(_))
    }
}

fn quote(text: &[u8]) -> String {
    String::from_utf8_lossy(&text[..text.len().min(MAX_QUOTED_BYTES)]).into_owned()
}

impl From<io::Error> for LinkError {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl fmt::Display for LinkError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cancelled => f.write_str("the connection was closed from this side"),
            Self::Io(error) => error.fmt(f),
            Self::Refused(step, answer) => write!(f, "the answer to {step} is {answer}"),
            Self::Snapshot(cause) => {
                write!(f, "its snapshot cannot be loaded: {cause}")
            }
            Self::Stream(cause) => {
                write!(f, "its stream cannot be applied, so a full sync is needed: {cause}")
            }
        }
    }
}

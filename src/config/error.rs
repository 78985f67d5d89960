//! Why a setting was refused. No message repeats a value, since it might be a password.

use std::fmt::{self, Display, Formatter};
use std::io;
use std::path::PathBuf;

/// What is wrong with a value, in Valkey's words where it has them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ValueError {
    Invalid(&'static str),
    OutOfRange { min: i64, max: i64 },
    NotOneOf(&'static [&'static str]),
    WordCount,
    Unsupported { accepted: &'static str },
    Immutable,
    Protected,
    Duplicate,
}

impl Display for ValueError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Invalid(reason) => f.write_str(reason),
            Self::OutOfRange { min, max } => {
                write!(f, "argument must be between {min} and {max} inclusive")
            }
            Self::NotOneOf(words) => {
                write!(f, "argument(s) must be one of the following: {}", words.join(", "))
            }
            Self::WordCount => f.write_str("wrong number of arguments"),
            Self::Unsupported { accepted } => {
                write!(f, "unsupported by Sherd, which accepts only \"{accepted}\"")
            }
            Self::Immutable => f.write_str("can't set immutable config"),
            Self::Protected => f.write_str("can't set protected config"),
            Self::Duplicate => f.write_str("duplicate parameter"),
        }
    }
}

/// Why CONFIG SET changed nothing.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum SetError {
    Unknown { name: String },
    Refused { name: String, reason: ValueError },
}

impl Display for SetError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unknown { name } => {
                write!(f, "Unknown option or number of arguments for CONFIG SET - '{name}'")
            }
            Self::Refused { name, reason } => {
                write!(f, "CONFIG SET failed (possibly related to argument '{name}') - {reason}")
            }
        }
    }
}

impl std::error::Error for SetError {}

/// Why the server cannot start with this configuration. Displays as one line.
#[derive(Debug)]
pub struct ConfigError {
    /// A file and line, or the command line.
    pub(super) place: Option<String>,
    pub(super) problem: Problem,
}

#[derive(Debug)]
pub(super) enum Problem {
    Unreadable { path: PathBuf, cause: io::Error },
    UnbalancedQuotes,
    NulByte,
    Unknown { name: String, nearest: &'static str },
    Value { name: &'static str, reason: ValueError, trailing_comment: bool },
    Unsupported(&'static str),
    IncludesTooDeep,
    UsersTwice,
    StrayArgument,
}

impl From<Problem> for ConfigError {
    fn from(problem: Problem) -> Self {
        Self { place: None, problem }
    }
}

impl ConfigError {
    /// Records where the problem is, unless an included file already has.
    pub(super) fn at(mut self, place: impl Display) -> Self {
        self.place.get_or_insert_with(|| place.to_string());
        self
    }
}

impl Display for ConfigError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let Some(place) = &self.place {
            write!(f, "{place}: ")?;
        }
        match &self.problem {
            Problem::Unreadable { path, cause } => write!(f, "cannot read {path:?}: {cause}"),
            Problem::UnbalancedQuotes => f.write_str("unbalanced quotes"),
            Problem::NulByte => f.write_str("the line holds a NUL byte; save the file as UTF-8"),
            Problem::Unknown { name, nearest } => {
                write!(f, "unknown setting '{name}'; the nearest is '{nearest}'")
            }
            Problem::Value { name, reason, trailing_comment } => {
                let hint = if *trailing_comment { " (a comment needs its own line)" } else { "" };
                write!(f, "{name}: {reason}{hint}")
            }
            Problem::Unsupported(name) => write!(f, "{name}: unsupported by Sherd"),
            Problem::IncludesTooDeep => {
                f.write_str("too many includes; does a file include itself?")
            }
            Problem::UsersTwice => f.write_str("'user' lines and 'aclfile' cannot both be used"),
            Problem::StrayArgument => {
                f.write_str("expected a configuration file, then --name value pairs; see --help")
            }
        }
    }
}

impl std::error::Error for ConfigError {}

/// A name that someone typed, made safe to put on one line.
pub(super) fn printable(name: &[u8]) -> String {
    const MAX_NAME_BYTES: usize = 128;
    name[..name.len().min(MAX_NAME_BYTES)].escape_ascii().to_string()
}

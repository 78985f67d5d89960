//! What a command runs in: the server's shared state, its clients, and the steps around a handler.
//!
//! The layers above are reached only through what is defined here: [`Engine`], [`Feeder`], the
//! rows given to [`table::install`], and the state that a service keeps in [`Server::service`].

pub mod admission;
pub mod args;
pub mod blocking;
pub mod call;
pub mod categories;
pub mod client;
pub mod client_memory;
pub mod clock;
pub mod context;
pub mod denials;
pub mod disconnect;
mod error;
pub mod histogram;
pub mod host;
pub mod key_spec;
pub mod local_expiry;
pub mod login;
pub mod memory;
pub mod monitor;
mod pause;
pub mod permission;
pub mod profile;
pub mod publish;
pub mod recent_names;
mod redact;
mod replicas;
pub mod report;
pub mod scripts;
mod shared;
pub mod slots;
pub mod spec;
mod stall;
pub mod stats;
pub mod subscriptions;
pub mod syntax;
pub mod table;
pub mod timing;
pub mod tracking;
pub mod transaction;
pub mod watch;

pub use error::{Error, Result};
pub use pause::WriteHold;
pub use replicas::{Bookmark, Feeder};
pub use shared::{Engine, Server, Task, Units, gate};

/// What nearly everything that runs as a command needs.
pub mod prelude {
    pub use super::args::{Args, ReplyExt, index_range, to_f64, to_i64};
    pub use super::blocking::Wait;
    pub use super::context::Ctx;
    pub use super::error::{Error, Result};
    pub use super::key_spec::Usage;
    pub use super::key_spec::usage::*;
    pub use super::spec::flag::*;
    pub use super::spec::{Command, Flags, KeyPositions, Keys, Merge, command, container};
    pub use super::timing::{TimeUnit, Timeout};
    pub use crate::base::words::is;
    pub use crate::collections::Collection;
    pub use crate::collections::element::Element;
    pub use crate::keyspace::{Event, Kind, Ttl};
    pub use crate::resp::{ArgBuf, Argv, Reply};
}

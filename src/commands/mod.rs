//! The command table, and a module for each family of commands.
//!
//! A command is a row in its family's `COMMANDS` and a function. The row drives validation,
//! routing, access control, `COMMAND` and the reference. The function runs with the shards of its
//! keys held, wherever those live, and never deals with threads:
//!
//! ```text
//! command("lpushx", -3, WRITE | GROWS | BLIND | FAST, Keys::ONE, lpushx, "Prepends to a list that exists.")
//!
//! /// LPUSHX key element [element ...]
//! fn lpushx(ctx: &mut Ctx, mut args: Args) -> Result {
//!     let limits = limits(ctx);
//!     let Some(mut list) = ctx.db.write::<List>(args.next()?)? else {
//!         ctx.out.count(0);
//!         return Ok(());
//!     };
//!     list.push_all(End::Head, args.rest().iter(), limits);
//!     list.changed(Event::list("lpush"));
//!     ctx.out.count(list.len());
//!     Ok(())
//! }
//! ```
//!
//! An error replaces whatever the function has written to `ctx.out`, but undoes no change, so a
//! function checks everything first. A command that changed something is logged as it was given.
//! One whose effect depends on the time, on chance or on waiting logs that effect instead, with
//! [`Keyspace::log`](crate::keyspace::Keyspace::log), once it has looked up all its keys.

pub mod acl;
pub mod admin;
pub mod admission;
pub mod args;
mod bits;
pub mod blocking;
pub mod call;
pub mod client;
pub mod connection;
pub mod context;
mod cursor;
mod error;
mod geo;
mod hash;
mod keys;
mod list;
pub mod memory;
pub mod persistence;
pub mod pubsub;
pub mod replication;
pub mod script;
pub mod server;
mod set;
mod sort;
pub mod spec;
pub mod stats;
mod stream;
mod string;
pub mod table;
mod timing;
pub mod transaction;
mod zset;

pub use error::{Error, Result};

/// What nearly every family needs.
pub mod prelude {
    pub use super::args::{Args, ReplyExt, index_range, is, to_f64, to_i64};
    pub use super::blocking::Wait;
    pub use super::context::Ctx;
    pub use super::cursor::{ScanOptions, parse_cursor};
    pub use super::error::{Error, Result};
    pub use super::spec::flag::*;
    pub use super::spec::{Command, KeyPositions, Keys, Merge, command, container};
    pub use super::timing::{TimeUnit, Timeout};
    pub use crate::collections::Collection;
    pub use crate::collections::element::Element;
    pub use crate::keyspace::{Event, Kind, Ttl};
    pub use crate::resp::{ArgBuf, Argv, Reply};
}

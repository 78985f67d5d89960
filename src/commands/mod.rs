//! The command table, and a module for each family of commands.
//!
//! A command is a row in its family's `rows.rs` and a function. The row is its one description: it
//! drives validation, routing, access control, `COMMAND`, `HELP` and the reference (see
//! [`Command`](crate::server::spec::Command)). The function runs with the shards of its keys held,
//! wherever those live, and never deals with threads:
//!
//! ```text
//! command("LPUSHX key element [element ...]", lpushx)
//!     .about("Prepends to a list that exists.")
//!     .flags(WRITE | GROWS | FAST)
//!     .keys(&[INSERT])
//!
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

mod acl;
pub mod admin;
mod bits;
pub mod connection;
mod container;
mod cursor;
mod geo;
mod hash;
mod hyperloglog;
mod keys;
mod list;
mod persistence;
mod pubsub;
mod replication;
mod script;
mod set;
mod sort;
mod stream;
mod string;
mod text;
mod transaction;
mod zset;

use crate::server::table::{self, Families, Names};

/// Each family's name, which is also its ACL category and its heading in the reference.
const FAMILIES: Families = &[
    ("list", list::rows::COMMANDS),
    ("hash", hash::rows::COMMANDS),
    ("sortedset", zset::rows::COMMANDS),
    ("geo", geo::rows::COMMANDS),
    ("string", string::rows::COMMANDS),
    ("bitmap", bits::rows::COMMANDS),
    ("hyperloglog", hyperloglog::rows::COMMANDS),
    ("set", set::rows::COMMANDS),
    ("stream", stream::rows::COMMANDS),
    ("keyspace", keys::rows::COMMANDS),
    ("keyspace", sort::rows::COMMANDS),
    ("keyspace", persistence::rows::KEY_COMMANDS),
    ("transaction", transaction::rows::COMMANDS),
    ("pubsub", pubsub::rows::COMMANDS),
    ("scripting", script::rows::COMMANDS),
    ("connection", connection::rows::COMMANDS),
    ("server", admin::rows::COMMANDS),
    ("access", acl::rows::COMMANDS),
    ("persistence", persistence::rows::COMMANDS),
    ("replication", replication::rows::COMMANDS),
];

/// The table of all commands, to assemble a server with.
pub fn names() -> Names {
    table::install(FAMILIES)
}

/// What nearly every family needs.
mod prelude {
    pub use super::container::{help, misused};
    pub use super::cursor::{ScanOptions, parse_cursor};
    pub use crate::server::prelude::*;
}

//! The commands that save, stop the server, and move keys in the format of snapshots.

mod dump;
mod migrate;
mod save;
mod shutdown;

use super::prelude::*;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    command("save", 1, OPERATOR | NO_MULTI | ALL_SHARDS, Keys::None, save::save, "Writes a snapshot while every client waits."),
    command("bgsave", -1, OPERATOR | ALL_SHARDS, Keys::None, save::bgsave, "Writes a snapshot in the background."),
    command("lastsave", 1, LOADING | STALE | FAST | DANGEROUS, Keys::None, save::lastsave, "Returns the Unix time of the last snapshot."),
    command("bgrewriteaof", 1, OPERATOR | ALL_SHARDS | FEEDS, Keys::None, save::bgrewriteaof, "Rewrites the append-only file in the background."),
    command("shutdown", -1, OPERATOR | NO_MULTI | LOADING | STALE | ALLOW_BUSY | SESSION | BLOCKING, Keys::None, shutdown::shutdown, "Saves as configured, and stops the server."),
];
/// These share the snapshots' codec, but belong with the other commands on keys.
#[rustfmt::skip]
pub const KEY_COMMANDS: &[Command] = &[
    command("dump", 2, READONLY, Keys::ONE, dump::dump, "Returns a key's value in the snapshot format."),
    command("restore", -4, WRITE | GROWS | BLIND | DANGEROUS, Keys::ONE, dump::restore, "Creates a key from what DUMP returned."),
    command("migrate", -6, WRITE | DANGEROUS, Keys::Custom(migrate::keys), migrate::migrate, "Moves or copies keys to another server."),
];

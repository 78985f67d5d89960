//! Commands about the connection itself, and about other clients.

mod clients;
mod control;
mod filter;
mod profile;
mod session;

use std::sync::Arc;

use super::container::no_cluster;
use super::prelude::*;
use crate::replication;
use crate::server::client::{Client, state};
use crate::server::disconnect::end_listening;
use crate::server::spec::Flags;

const GREETING: Flags = NO_DATA | NO_SCRIPT | NO_AUTH | ALLOW_BUSY | FAST | SESSION;
/// Libraries send these as they connect, perhaps in order to kill a busy script.
const ASKS: Flags = NO_DATA | NO_SCRIPT | ALLOW_BUSY;
const SETS: Flags = ASKS | SESSION;
const MANAGES: Flags = NO_DATA | NO_SCRIPT | ADMIN | ALL_SHARDS;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    command("ping", -1, FAST | WHILE_SUBSCRIBED, Keys::None, session::ping, "Replies with PONG, or with its argument."),
    command("echo", 2, NO_DATA | FAST, Keys::None, session::echo, "Replies with its argument."),
    command("select", 2, NO_DATA | FAST | SESSION | ALLOW_BUSY | ANY_DATABASE, Keys::None, session::select, "Switches to another database."),
    command("hello", -1, GREETING, Keys::None, session::hello, "Chooses the protocol, logs in and describes the server."),
    command("quit", -1, GREETING | WHILE_SUBSCRIBED, Keys::None, session::quit, "Closes the connection after replying."),
    command("reset", 1, GREETING | WHILE_SUBSCRIBED, Keys::None, session::reset, "Makes the connection as it was when new."),
    command("readonly", 1, NO_DATA | FAST, Keys::None, no_cluster, "Unsupported: Sherd has no cluster mode."),
    command("readwrite", 1, NO_DATA | FAST, Keys::None, no_cluster, "Unsupported: Sherd has no cluster mode."),
    command("asking", 1, FAST, Keys::None, no_cluster, "Unsupported: Sherd has no cluster mode."),
    container("client", CLIENT, "Inspects and manages connections."),
];

#[rustfmt::skip]
const CLIENT: &[Command] = &[
    command("client|id", 2, ASKS, Keys::None, profile::id, "Gives this connection's id."),
    command("client|setname", 3, SETS, Keys::None, profile::setname, "Names this connection."),
    command("client|getname", 2, ASKS, Keys::None, profile::getname, "Gives this connection's name."),
    command("client|setinfo", 4, SETS, Keys::None, profile::setinfo, "Records the client library's name or version."),
    command("client|reply", 3, SETS | NO_MULTI, Keys::None, profile::reply, "Turns replies on or off, or skips the next one."),
    command("client|no-evict", 3, SETS | ADMIN, Keys::None, profile::no_evict, "Sets the `e` flag. No connection is ever closed to save memory."),
    command("client|no-touch", 3, SETS, Keys::None, profile::no_touch, "Keeps this connection's reads from counting as use of a key."),
    command("client|info", 2, NO_DATA | NO_SCRIPT | SESSION | ORDERED, Keys::None, clients::info, "Describes this connection."),
    command("client|list", -2, MANAGES, Keys::None, clients::list, "Describes the connections that match some filters."),
    command("client|kill", -3, MANAGES, Keys::None, control::kill, "Closes the connections that match some filters."),
    command("client|unblock", -3, MANAGES, Keys::None, control::unblock, "Ends another connection's wait."),
    command("client|pause", -3, MANAGES | FENCED, Keys::None, control::pause, "Holds back writes, or all commands, for some milliseconds."),
    command("client|unpause", 2, MANAGES, Keys::None, control::unpause, "Ends a pause."),
    command("client|tracking", -3, ASKS, Keys::None, no_tracking, "Unsupported: Sherd has no client-side caching."),
    command("client|trackinginfo", 2, ASKS, Keys::None, no_tracking, "Unsupported: Sherd has no client-side caching."),
    command("client|caching", 3, ASKS, Keys::None, no_tracking, "Unsupported: Sherd has no client-side caching."),
    command("client|getredir", 2, ASKS, Keys::None, no_tracking, "Unsupported: Sherd has no client-side caching."),
    command("client|help", 2, NO_DATA, Keys::None, help, "Lists the subcommands."),
];

/// Ends what a client that is a subscriber, monitor or replica receives. Every shard is held.
pub fn end_feeds(ctx: &mut Ctx, client: &Arc<Client>) {
    end_listening(ctx, client);
    if client.is(state::REPLICA) {
        replication::forget(ctx, client);
    }
}

/// CLIENT TRACKING, TRACKINGINFO, CACHING, GETREDIR
fn no_tracking(_: &mut Ctx, _: Args) -> Result {
    Err(Error::new("ERR client-side caching is unsupported by Sherd"))
}

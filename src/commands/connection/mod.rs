//! Commands about the connection itself, and about other clients.

mod clients;
mod control;
mod filter;
mod profile;
pub mod rows;
mod session;

use std::sync::Arc;

use super::container::no_cluster;
use super::prelude::*;
use crate::replication;
use crate::server::client::{Client, state};
use crate::server::disconnect::end_listening;

/// Ends what a client that is a subscriber, monitor or replica receives. Every shard is held.
pub fn end_feeds(ctx: &mut Ctx, client: &Arc<Client>) {
    end_listening(ctx, client);
    if client.is(state::REPLICA) {
        replication::forget(ctx, client);
    }
}

fn no_tracking(_: &mut Ctx, _: Args) -> Result {
    Err(Error::new("ERR client-side caching is unsupported by Sherd"))
}

//! Commands about the connection itself, and about other clients.

mod clients;
mod control;
mod filter;
mod profile;
pub mod rows;
mod session;
mod tracking;

use std::sync::Arc;

use super::prelude::*;
use crate::replication;
use crate::server::client::{Client, state};
use crate::server::disconnect::end_listening;

/// Ends what a client receives besides its replies. Every shard is held.
pub fn end_feeds(ctx: &mut Ctx, client: &Arc<Client>) {
    end_listening(ctx, client);
    if client.is(state::REPLICA) {
        replication::forget(ctx, client);
    }
}

//! What commands know of the cluster, under `cluster-enabled`: which slots this node serves, and
//! where to send a client for the others.
//!
//! The map changes only while every shard is held, so each request meets one map, and that is the
//! one at its place in the order.

mod keys;
mod map;
mod relay;

use std::sync::Arc;

use parking_lot::Mutex;

use super::Server;
use super::context::Ctx;
pub use crate::keyspace::{SLOTS, Slot, slot_of};
pub use keys::{count_keys, keys, slots_with_keys};
pub use map::{Address, NodeIndex, Role, SlotMap};
pub use relay::{Relay, provide_relay, receive, relay};

#[derive(Default)]
pub struct State {
    /// `None` until the first is installed.
    map: Mutex<Option<Arc<SlotMap>>>,
    outlet: relay::Outlet,
}

/// The map in force.
pub fn current(server: &Server) -> Arc<SlotMap> {
    server.slots.map.lock().get_or_insert_default().clone()
}

/// Puts a map in force, unless a later one is. Every shard must be held.
///
/// `lost` are slots that another node has taken, whose keys are to be deleted.
pub fn install(ctx: &mut Ctx, map: Arc<SlotMap>, _lost: &[Slot]) {
    debug_assert_eq!(ctx.db.held(), ctx.server.all_shards());
    if map.version >= current(ctx.server).version {
        *ctx.server.slots.map.lock() = Some(map);
    }
}

/// [`install`], from a thread that holds no shard. It does not wait.
pub fn submit(server: &Server, map: Arc<SlotMap>, lost: Vec<Slot>) {
    server.engine.submit(server.all_shards(), Box::new(move |ctx| install(ctx, map, &lost)));
}

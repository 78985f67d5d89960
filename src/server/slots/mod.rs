//! What commands know of the cluster, under `cluster-enabled`: which slots this node serves, and
//! where to send a client for the others.
//!
//! The map changes only while every shard is held, and a request is checked against it as it runs.
//! So each request meets the map of its own place in the order. What the server does itself, such
//! as applying a log or a primary's stream, is never checked.

mod demand;
mod departure;
mod keys;
mod map;
mod refusal;
mod relay;
mod view;

use std::sync::Arc;

use parking_lot::Mutex;

use self::view::View;
use super::context::Ctx;
use super::table::Spec;
use super::{Result, Server};
pub use crate::keyspace::{SLOTS, Slot, slot_of};
use crate::resp::Argv;
pub use demand::{Demand, Verdict};
pub use keys::{count_keys, keys, slots_with_keys};
pub use map::{Address, NodeIndex, Role, SlotMap};
pub use relay::{Relay, provide_relay, receive, relay};
pub use view::Standing;

#[derive(Default)]
pub struct State {
    /// `None` outside a cluster.
    view: Mutex<Option<Arc<View>>>,
    outlet: relay::Outlet,
}

impl State {
    fn view(&self) -> Arc<View> {
        self.view.lock().get_or_insert_default().clone()
    }
}

impl Standing {
    /// For a cluster, whenever the version of the settings has changed.
    pub(super) fn refresh(&mut self, server: &Server) {
        self.view = Some(server.slots.view());
    }
}

fn view<'a>(ctx: &'a Ctx) -> &'a View {
    ctx.local.slots.view.as_deref().expect("the server is in a cluster")
}

/// The map in force.
pub fn current(server: &Server) -> Arc<SlotMap> {
    server.slots.view().map.clone()
}

/// Puts a map in force, unless a later one is. Every shard must be held.
///
/// `lost` are slots that another node has taken, whose keys are to be deleted.
pub fn install(ctx: &mut Ctx, map: Arc<SlotMap>, lost: &[Slot]) {
    debug_assert_eq!(ctx.db.held(), ctx.server.all_shards());
    let is_stale = map.version < view(ctx).map.version;
    if !is_stale {
        *ctx.server.slots.view.lock() = Some(Arc::new(View::new(map)));
        ctx.server.outdate_settings();
        ctx.local.refresh(ctx.server, ctx.db);
        departure::redirect_waiters(ctx);
        departure::unsubscribe_strays(ctx);
    }
    // A slot may have come back since, and a replica's keys are its primary's to delete.
    let map = view(ctx).map.clone();
    for &slot in lost.iter().filter(|_| map.role == Role::Primary) {
        let is_back = is_stale && map.importing.contains(&slot);
        if map.owner(slot) != Some(SlotMap::MYSELF) && !is_back {
            ctx.db.empty_slot(slot);
        }
    }
}

/// Follows the start of a wait, which does not last if the cluster is down.
#[inline]
pub(super) fn note_wait(ctx: &Ctx) {
    if ctx.local.slots.view.as_ref().is_some_and(|view| !view.map.is_up) {
        ctx.server.engine.submit(ctx.server.all_shards(), Box::new(departure::redirect_waiters));
    }
}

/// For a waiter's next try, since its keys may have left meanwhile.
#[inline]
pub(super) fn check_again(
    ctx: &mut Ctx,
    spec: &'static Spec,
    argv: Argv<'_>,
    is_asking: bool,
) -> Result {
    if !ctx.local.slots.is_in_cluster() {
        return Ok(());
    }
    ctx.local.slots.is_asking = is_asking;
    Demand::new(spec, argv, None).check(ctx).map(drop).map_err(|refusal| refusal.reply(ctx))
}

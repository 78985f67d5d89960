//! Keeping the whole server within `maxmemory`.

use super::context::Ctx;
use super::{Server, gate};
use crate::base::memory;
use crate::config::{EvictionPolicy, Settings};
use crate::keyspace::ExpiryPolicy;

/// Eviction holds every shard, so it frees a little extra to leave the next turns alone.
const MAX_HEADROOM_BYTES: usize = 1 << 20;
/// More than this is left to a further step, so that lowering the limit stalls nobody.
const MAX_EVICTIONS_PER_STEP: usize = 2048;

#[inline]
pub fn is_over_limit(settings: &Settings) -> bool {
    settings.maxmemory_bytes != 0 && memory::counted_bytes() > settings.maxmemory_bytes
}

/// A replica evicts nothing, and keeps whatever its primary keeps.
#[inline]
pub fn needs_eviction(settings: &Settings) -> bool {
    is_over_limit(settings)
        && settings.maxmemory_policy != EvictionPolicy::NoEviction
        && settings.replicaof.is_none()
}

/// Refuses a limit that nothing would enforce.
pub fn check_limit(settings: &Settings) -> Result<(), String> {
    if settings.maxmemory_bytes != 0 && memory::used_bytes() == 0 {
        return Err("maxmemory needs Sherd's allocator, which an embedded server lacks".into());
    }
    Ok(())
}

/// Whether commands that take more memory are refused.
pub fn is_exhausted(server: &Server, settings: &Settings) -> bool {
    if !is_over_limit(settings) {
        forget_shortage(server);
        return false;
    }
    settings.replicaof.is_none()
        && (!needs_eviction(settings) || server.gates() & gate::NOTHING_TO_EVICT != 0)
}

/// That there was once nothing to evict says nothing about the next time that memory is short.
fn forget_shortage(server: &Server) {
    if server.gates() & gate::NOTHING_TO_EVICT != 0 {
        server.set_gate(gate::NOTHING_TO_EVICT, false);
    }
}

/// One bounded step of eviction. Every shard must be held.
pub fn evict(ctx: &mut Ctx) {
    let settings = ctx.db.settings().clone();
    if !needs_eviction(&settings) {
        return forget_shortage(ctx.server);
    }
    if ctx.db.expiry_policy() != ExpiryPolicy::Delete {
        return;
    }
    let target = settings.maxmemory_bytes - MAX_HEADROOM_BYTES.min(settings.maxmemory_bytes / 64);
    let is_needed = |evicted| memory::counted_bytes() > target && evicted < MAX_EVICTIONS_PER_STEP;
    let evicted = ctx.db.evict_while(is_needed);
    let (over, cut_short) = (is_over_limit(&settings), evicted == MAX_EVICTIONS_PER_STEP);
    ctx.server.set_gate(gate::NOTHING_TO_EVICT, over && !cut_short);
    if over && cut_short {
        ctx.server.engine.submit(ctx.server.all_shards(), Box::new(evict));
    }
}

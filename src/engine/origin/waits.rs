//! What a loop keeps for its blocked connections: their timeouts and their links.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::composer::Composer;
use super::connection::{Connection, Phase};
use super::connections::Connections;
use super::site::Site;
use crate::engine::draft::Draft;
use crate::engine::links::Leases;
use crate::engine::needs::Needs;
use crate::resp::Reply;
use crate::server::blocking::{self, Waiter};
use crate::server::context::Ctx;
use crate::server::table::Spec;

/// More timeouts than this are left to the next turn.
const MAX_TIMEOUTS_PER_TURN: usize = 1024;

#[derive(Default)]
pub struct Waits {
    /// When each blocked connection times out.
    timeouts: BTreeSet<(u64, usize)>,
    leases: Leases,
}

impl Waits {
    /// Lets every loop know of a command that may wait on several keys, before it is ordered.
    /// Returns false if the run has another link already, since it can hold only one.
    pub fn link(
        &mut self,
        site: &Site,
        draft: &mut Draft,
        connection: &mut Connection,
        spec: &Spec,
        needs: &Needs,
    ) -> bool {
        let Some(link) = needs.link(spec) else { return true };
        if let Some(held) = &connection.link {
            return *held == link;
        }
        // The turn has not missed its own link.
        if self.leases.acquire(&site.hub.links, &link) == Some(draft.links_version) {
            draft.links_version += 1;
        }
        connection.link = Some(link);
        true
    }

    pub fn begin(
        &mut self,
        site: &Site,
        connection: &mut Connection,
        waiter: Arc<Waiter>,
        skipped: bool,
    ) {
        let timeout_us = waiter.timeout.ms.saturating_mul(1000);
        let timeout_at_us =
            (timeout_us != 0).then(|| site.now.monotonic_us.saturating_add(timeout_us));
        self.timeouts.extend(timeout_at_us.map(|at_us| (at_us, connection.client.slot())));
        connection.phase = Phase::Blocked { waiter, timeout_at_us, skipped };
    }

    /// Makes the connection idle, and returns its waiter if it was blocked.
    #[inline]
    pub fn end(&mut self, site: &Site, connection: &mut Connection) -> Option<Arc<Waiter>> {
        if let Some(link) = connection.link.take() {
            self.leases.release(&link, site.now.monotonic_us);
        }
        let phase = std::mem::replace(&mut connection.phase, Phase::Idle);
        if matches!(phase, Phase::Paused) {
            site.server().blocked_clients.fetch_sub(1, Relaxed);
        }
        let Phase::Blocked { waiter, timeout_at_us, .. } = phase else { return None };
        if let Some(at_us) = timeout_at_us {
            self.timeouts.remove(&(at_us, connection.client.slot()));
        }
        Some(waiter)
    }

    /// A timeout is an ordered step like any other, so a push either comes before it or after.
    pub fn tick(&mut self, site: &mut Site, connections: &Connections, composer: &mut Composer) {
        let now_us = site.now.monotonic_us;
        for _ in 0..MAX_TIMEOUTS_PER_TURN {
            let Some(&(_, slot)) = self.timeouts.first().filter(|first| first.0 <= now_us) else {
                break;
            };
            self.timeouts.pop_first();
            if let Phase::Blocked { waiter, .. } = &connections[slot].phase {
                let (shards, waiter) = (waiter.shards, waiter.clone());
                let task =
                    move |ctx: &mut Ctx| _ = blocking::finish(ctx, &waiter, Reply::null_array);
                composer.add_task(site, shards, Box::new(task));
            }
        }
        self.leases.purge(&site.hub.links, now_us);
    }

    pub fn next_timer_us(&self) -> Option<u64> {
        self.timeouts
            .first()
            .map(|first| first.0)
            .into_iter()
            .chain(self.leases.purge_at_us())
            .min()
    }
}

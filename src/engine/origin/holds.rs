//! Requests that wait before they are admitted: during a pause, and at a fence.
//!
//! Each loop admits and routes requests on its own, some time before they are ordered. A request
//! that changes how they are admitted or routed, such as `CLIENT PAUSE`, therefore raises the
//! *fence* first. No loop admits anything while that is up. Once all have ordered what they had
//! admitted, the request is ordered, and the fence falls when it has run.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use super::composer::Composer;
use super::connection::{Connection, Phase};
use super::roll_call::RollCalls;
use super::site::Site;
use crate::engine::hub::{Fence, Mail};
use crate::server::Task;

/// What the fence is up for.
enum Purpose {
    /// The next request of the connection in this slot.
    Request(usize),
    Task(Task),
    /// The connection has closed, or is about to.
    Nothing,
}

struct Raised {
    fence: Fence,
    purpose: Purpose,
    /// How many loops have yet to order what they admitted.
    unheeding: usize,
}

#[derive(Default)]
pub struct Holds {
    /// Connections that try again when a gate changes.
    held: Vec<usize>,
    /// Tasks that wait for another's fence to fall.
    tasks: VecDeque<Task>,
    raised: Option<Raised>,
    /// The loop whose fence waits for this loop's turn to be ordered.
    waiting_loop: Option<usize>,
    pub roll_calls: RollCalls,
}

impl Holds {
    pub fn hold(&mut self, site: &Site, connection: &mut Connection, phase: Phase) {
        site.server().blocked_clients.fetch_add(matches!(phase, Phase::Paused).into(), Relaxed);
        connection.phase = phase;
        self.held.push(connection.client.slot());
    }

    /// The connection has closed.
    pub fn forget(&mut self, slot: usize) {
        self.held.retain(|&other| other != slot);
        self.abandon_fence(slot);
    }

    /// The connection will take no more requests, so a fence that it has raised must fall without.
    pub fn abandon_fence(&mut self, slot: usize) {
        drop(self.take_fence(slot));
        if let Some(Raised { purpose, .. }) = &mut self.raised
            && matches!(*purpose, Purpose::Request(other) if other == slot)
        {
            *purpose = Purpose::Nothing;
        }
    }

    /// A gate has changed. Returns the connections that should try again.
    pub fn reconsider(&mut self, site: &Site) -> Vec<usize> {
        if let Some(task) = self.tasks.pop_front()
            && let Err(Purpose::Task(task)) = self.raise(site, Purpose::Task(task))
        {
            self.tasks.push_front(task);
        }
        std::mem::take(&mut self.held)
    }

    pub fn fence_request(&mut self, site: &Site, slot: usize) {
        if self.raise(site, Purpose::Request(slot)).is_err() {
            self.held.push(slot);
        }
    }

    pub fn fence_task(&mut self, site: &Site, task: Task) {
        self.tasks.push_back(task);
        site.hub.exchange.mail(site.index, Mail::Nudge);
    }

    fn raise(&mut self, site: &Site, purpose: Purpose) -> Result<(), Purpose> {
        let Some(fence) = Fence::raise(site.server()) else { return Err(purpose) };
        let unheeding = site.server().shard_count;
        self.raised = Some(Raised { fence, purpose, unheeding });
        (0..unheeding).for_each(|to| site.hub.exchange.mail(to, Mail::FenceRaised(site.index)));
        Ok(())
    }

    /// The loop `by` has raised the fence.
    pub fn heed_fence(&mut self, site: &Site, by: usize, has_turn: bool) {
        self.waiting_loop = Some(by);
        if !has_turn {
            self.turn_was_ordered(site);
        }
    }

    #[inline]
    pub fn turn_was_ordered(&mut self, site: &Site) {
        if let Some(to) = self.waiting_loop.take() {
            site.hub.exchange.mail(to, Mail::FenceHeeded);
        }
    }

    /// Returns the connection whose request may now be taken, if any.
    pub fn fence_was_heeded(&mut self, site: &mut Site, composer: &mut Composer) -> Option<usize> {
        let raised = self.raised.as_mut()?;
        raised.unheeding -= 1;
        match raised.purpose {
            _ if raised.unheeding > 0 => return None,
            Purpose::Request(slot) => return Some(slot),
            Purpose::Task(_) | Purpose::Nothing => {}
        }
        if let Raised { fence, purpose: Purpose::Task(task), .. } = self.raised.take()? {
            composer.add_service_task(site, site.server().all_shards(), task);
            composer.draft.fence = Some(fence);
        }
        None
    }

    /// The fence, if it is ready for this connection's next request.
    #[inline]
    pub fn take_fence(&mut self, slot: usize) -> Option<Fence> {
        let is_ready = |raised: &mut Raised| {
            raised.unheeding == 0 && matches!(raised.purpose, Purpose::Request(own) if own == slot)
        };
        self.raised.take_if(is_ready).map(|raised| raised.fence)
    }
}

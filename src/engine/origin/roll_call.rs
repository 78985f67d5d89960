//! Letting a `SUBSCRIBE` that was sent first take effect first.
//!
//! Some clients do not wait for its reply, and publish at once on another connection. The requests
//! overlap, so either order is right, but one thread would read them as they came. So a `PUBLISH`
//! may wait for a *roll call*: every loop orders all that its sockets have, and answers.
//!
//! That is done for a publisher that has been quiet, or while clients are subscribing, and for one
//! connection of a loop at a time. A steady stream of messages is left alone.

use std::sync::atomic::Ordering::Relaxed;

use super::site::Site;
use crate::engine::hub::Mail;
use crate::keyspace::ShardSet;

/// How long a loop must have published nothing, for each loop that a roll call wakes.
const QUIET_US_PER_LOOP: u64 = 125;
/// For this long after a client has subscribed, another is expected to.
const SUBSCRIBING_US: u64 = 100_000;
/// A loop that runs a slow command is not waited for.
const PATIENCE_US: u64 = 20_000;

struct Call {
    /// The publisher's, or `None` once it has gone on.
    slot: Option<usize>,
    unanswered: usize,
    give_up_at_us: u64,
    /// The newest client when the first round began. A newer one may have been missed.
    last_client_id: Option<u64>,
}

#[derive(Default)]
pub struct RollCalls {
    /// Whoever drives the loop tells it of its passes.
    is_on: bool,
    own: Option<Call>,
    /// The connection that has had its roll call.
    cleared: Option<usize>,
    last_publish_us: Option<u64>,
    /// The loops that have called, and those of them that did so before this pass began.
    callers: ShardSet,
    answerable: ShardSet,
}

impl RollCalls {
    pub fn note_subscription(site: &Site) {
        site.hub.subscribed_until_us.store(site.now.monotonic_us + SUBSCRIBING_US, Relaxed);
    }

    /// Whether a connection's `PUBLISH` must wait. If it `is_first` of its run, that begins now.
    pub fn holds(&mut self, site: &Site, slot: usize, is_first: bool) -> bool {
        let (now_us, loops) = (site.now.monotonic_us, site.server().shard_count as u64);
        let last_us = self.last_publish_us.replace(now_us);
        let is_cleared = self.cleared.take_if(|cleared| *cleared == slot).is_some();
        let is_due = last_us.is_none_or(|last_us| now_us > last_us + loops * QUIET_US_PER_LOOP)
            || is_first && now_us < site.hub.subscribed_until_us.load(Relaxed);
        if !(self.is_on && loops > 1 && is_due && !is_cleared && self.own.is_none()) {
            return false;
        }
        if is_first {
            let (slot, last_client_id) = (Some(slot), Some(site.server().last_client_id()));
            let give_up_at_us = now_us + PATIENCE_US;
            self.own = Some(Call { slot, unanswered: call(site), give_up_at_us, last_client_id });
        } else {
            self.last_publish_us = last_us;
        }
        true
    }

    pub fn heed(&mut self, caller: usize) {
        self.callers |= ShardSet::one(caller);
    }

    pub fn is_called(&self) -> bool {
        !self.callers.is_empty()
    }

    /// The sockets have just been looked at.
    #[inline]
    pub fn begin_pass(&mut self) {
        self.answerable = self.callers;
    }

    #[inline]
    pub fn end_pass(&mut self, site: &Site) {
        self.is_on = true;
        for caller in std::mem::take(&mut self.answerable).iter() {
            self.callers.0 &= !ShardSet::one(caller).0;
            site.hub.exchange.mail(caller, Mail::RollAnswer);
        }
    }

    /// Returns the connection that may go on, if this was the last answer.
    pub fn take_answer(&mut self, site: &Site) -> Option<usize> {
        let own = self.own.as_mut()?;
        own.unanswered -= 1;
        if own.unanswered > 0 {
            return None;
        }
        if own.last_client_id.take().is_some_and(|id| id != site.server().last_client_id()) {
            own.unanswered = call(site);
            return None;
        }
        self.own.take()?.slot.inspect(|&slot| self.cleared = Some(slot))
    }

    /// Returns the connection that has waited long enough.
    #[inline]
    pub fn tick(&mut self, site: &Site) -> Option<usize> {
        let own = self.own.as_mut().filter(|own| own.give_up_at_us <= site.now.monotonic_us)?;
        own.slot.take().inspect(|&slot| self.cleared = Some(slot))
    }

    pub fn next_timer_us(&self) -> Option<u64> {
        self.own.as_ref().filter(|own| own.slot.is_some()).map(|own| own.give_up_at_us)
    }

    /// The connection has closed.
    pub fn forget(&mut self, slot: usize) {
        self.own.iter_mut().for_each(|own| own.slot = own.slot.filter(|&own| own != slot));
    }
}

/// Returns how many will answer. The caller is among them, as it may have a new connection too.
fn call(site: &Site) -> usize {
    let loops = site.server().shard_count;
    (0..loops).for_each(|to| site.hub.exchange.mail(to, Mail::RollCall(site.index)));
    loops
}

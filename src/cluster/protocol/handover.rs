//! A manual failover: the primary pauses writes, and its replica stands once it has them all.

use super::local::Local;
use super::node::Id;
use super::wire::{Body, Header, mark};
use super::{Millis, heartbeat};

/// It is dropped when the node's role changes.
#[derive(Debug, Default)]
pub struct Handover {
    stage: Stage,
    deadline: Millis,
    /// Counts the pauses, so that the report of one is not taken for another's.
    pauses: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Stage {
    #[default]
    None,
    /// On the primary, for this replica.
    Pausing(Id),
    /// On the replica, from here on.
    Asking,
    /// The primary's stream ends here, for as long as it says that it is paused.
    CatchingUp(u64),
    Forced,
}

impl Handover {
    /// Starts one on a replica. With `is_forced`, the primary is not asked.
    pub fn begin(&mut self, local: &mut Local, primary: Id, is_forced: bool) {
        self.enter(local, if is_forced { Stage::Forced } else { Stage::Asking });
        if !is_forced {
            local.send(primary, &Body::PauseRequest);
        }
    }

    pub fn asked_by(&mut self, local: &mut Local, replica: Id) {
        let me = local.roster.me();
        if me.is_primary() && local.roster[replica].primary() == Some(me.id) {
            log::warn!("Pausing writes, as replica {} is to take over", local.roster[replica]);
            self.enter(local, Stage::Pausing(replica));
            self.pauses += 1;
        }
    }

    /// Writes stay paused while the replica asks for votes, as it may win at any moment.
    pub fn stood_by(&mut self, local: &Local, replica: Id) {
        if self.stage == Stage::Pausing(replica) {
            self.allow_time(local);
        }
    }

    fn enter(&mut self, local: &mut Local, stage: Stage) {
        self.stage = stage;
        self.allow_time(local);
        local.paused_at = None;
    }

    fn allow_time(&mut self, local: &Local) {
        self.deadline = local.now().saturating_add(local.options.manual_failover_timeout);
    }

    pub fn cancel(&mut self, local: &mut Local) {
        self.enter(local, Stage::None);
    }

    /// The number of the pause that is wanted.
    pub fn pause(&self) -> Option<u64> {
        matches!(self.stage, Stage::Pausing(_)).then_some(self.pauses)
    }

    pub fn paused(&self, local: &mut Local, pause: u64, offset: u64) {
        if self.pause() == Some(pause) {
            local.paused_at = Some(offset);
            self.remind(local);
        }
    }

    /// Repeats the final offset to the replica.
    pub fn remind(&self, local: &mut Local) {
        if let (Stage::Pausing(replica), Some(_)) = (self.stage, local.paused_at) {
            tell(local, replica);
        }
    }

    pub fn observe(&mut self, local: &Local, header: &Header) {
        let is_final = header.marks & mark::PAUSED != 0;
        let is_waiting = matches!(self.stage, Stage::Asking | Stage::CatchingUp(_));
        if is_waiting && local.roster.me().primary() == Some(header.sender) {
            self.stage = if is_final { Stage::CatchingUp(header.offset) } else { Stage::Asking };
        }
    }

    /// Says whether this replica may stand, or take its primary's place, now.
    pub fn advance(&mut self, local: &mut Local) -> bool {
        if self.stage != Stage::None && local.now() > self.deadline {
            log::warn!("The manual failover has timed out");
            let stage = self.stage;
            self.cancel(local);
            // The replica's own time may not be up yet.
            if let Stage::Pausing(replica) = stage {
                tell(local, replica);
            }
        }
        let is_copy = local.data.source.map(|(id, _)| id) == local.roster.me().primary();
        // An offset beyond the goal shows that the primary takes writes again.
        self.stage == Stage::Forced || is_copy && self.stage == Stage::CatchingUp(local.data.offset)
    }
}

/// Any header says whether writes are paused.
fn tell(local: &mut Local, replica: Id) {
    if local.roster.get(replica).is_some() {
        heartbeat::ping(local, replica);
    }
}

//! The moment at which a turn takes its place in the order. Loops do that one at a time, so all
//! that can be done before or after it is.

use smallvec::SmallVec;

use super::site::Site;
use crate::base::probe::{self, Touch};
use crate::engine::batch::{JOINT, LOCAL};
use crate::engine::draft::Draft;
use crate::engine::exchange::Ticket;
use crate::engine::key_loan::Plan;
use crate::engine::sequencer::Footprint;
use crate::keyspace::ShardSet;
use crate::server::client::state;
use crate::server::gate;

#[derive(Default)]
pub struct Place {
    pub solo_tickets: SmallVec<[Ticket; 16]>,
    pub joint_tickets: SmallVec<[Ticket; 16]>,
    /// Its number in the sequencer, if it has entered that.
    pub number: Option<u64>,
}

/// Takes the plan away if the joint batch turns out to need whole shards.
pub fn take_place(site: &Site, draft: &mut Draft, plan: &mut Option<Plan>) -> Place {
    let (hub, server, mut place) = (&*site.hub, site.server(), Place::default());
    let mut footprint = server.journal.is_ordered().then(|| footprint(site, draft));
    let (mut solo, mut joint) = (draft.solo_shards(), draft.joint_shards());
    place.solo_tickets.reserve(solo.len());
    place.joint_tickets.reserve(joint.len());

    let mut order = (!(solo | joint).is_empty()).then(|| hub.exchange.order());
    if let Some(order) = &mut order {
        if hub.links.version() != draft.links_version {
            draft.escalate();
            (solo, joint, *plan, footprint) = (ShardSet::NONE, draft.joint_shards(), None, None);
        }
        probe::report(|| Touch::Handle(probe::address(hub), server.shard_count / 16));
        solo.iter().for_each(|shard| place.solo_tickets.push(order.ticket(shard)));
        joint.iter().for_each(|shard| place.joint_tickets.push(order.ticket(shard)));
    }
    // Read under the lock, the clock agrees with the order.
    draft.turn.now_ms = server.clock.now().unix_ms;
    #[cfg(test)]
    hub.trace.order(&mut draft.turn);
    // Turns that need no shard would pile up behind a busy script, so they pass it.
    let is_in_sequence = server.journal.is_ordered()
        && (order.is_some() || needs_a_place(draft) && !server.is_script_busy());
    place.number = is_in_sequence.then(|| {
        let everything = || Footprint::everything(server.all_shards());
        hub.sequencer.enter(&footprint.unwrap_or_else(everything))
    });
    place
}

/// For a turn that needs no shard. A listener may use `PING` to learn that it has heard all so far.
fn needs_a_place(draft: &Draft) -> bool {
    has_listener(draft) || draft.batches.iter().any(|batch| !batch.outcomes.is_empty())
}

fn has_listener(draft: &Draft) -> bool {
    draft.turn.runs.iter().any(|run| run.client.is(state::SUBSCRIBED | state::TRACKING))
}

/// What needs no shard and yet leaves something behind, such as `WAIT`, follows every turn.
fn footprint(site: &Site, draft: &Draft) -> Footprint {
    let (all, mut footprint) = (site.server().all_shards(), Footprint::NONE);
    for batch in draft.batches.iter() {
        let shards = match batch.lane {
            LOCAL if batch.outcomes.is_empty() => continue,
            LOCAL => return Footprint::everything(all),
            JOINT => draft.joint_shards(),
            shard => ShardSet::one(shard),
        };
        if !batch.needs_whole_shards {
            footprint.add_keys(&batch.keys);
        } else if shards == all {
            return Footprint::everything(all);
        } else {
            footprint.add_shards(shards);
        }
    }
    footprint.has_messages = draft.has_keyless
        || site.settings().notify_keyspace_events != 0
        || site.server().gates() & gate::OBSERVED != 0
        || has_listener(draft);
    footprint
}

//! Replacing a primary by the vote of most of the others.

use std::collections::BTreeSet;

use super::local::Local;
use super::node::{Health, Id};
use super::wire::{Body, Header, mark};
use super::{Millis, heartbeat};

/// A replica waits this long for the news of the failure to spread, and up to as long again.
const BASE_DELAY: Millis = 500;
/// And this long for each other replica that has more data.
const RANK_DELAY: Millis = 1000;
const MIN_POLL: Millis = 2000;

/// A replica's side. It is dropped when the node's role changes.
#[derive(Debug, Default)]
pub enum Election {
    #[default]
    None,
    Waiting {
        until: Millis,
    },
    Polling {
        since: Millis,
        epoch: u64,
        votes: BTreeSet<Id>,
    },
}

impl Election {
    /// `is_manual` once an operator's failover may go ahead. Says whether this node has won.
    pub fn advance(&mut self, local: &mut Local, is_manual: bool) -> bool {
        let poll = local.options.node_timeout.saturating_mul(2).max(MIN_POLL);
        let may_stand = may_stand(local, is_manual);
        match self {
            // A vote that has failed is not repeated before its voters are free again.
            Self::Polling { since, .. } if local.since(*since) / 2 > poll => *self = Self::None,
            Self::Polling { since, epoch, votes } => {
                if may_stand && local.since(*since) <= poll && votes.len() >= local.roster.quorum()
                {
                    log::warn!("Won the election of epoch {epoch}");
                    local.succeed(*epoch);
                    return true;
                }
            }
            _ if !may_stand => *self = Self::None,
            _ if is_manual => self.stand(local, mark::MANUAL),
            Self::None => {
                let until = local.now() + BASE_DELAY + local.rng.u64(..BASE_DELAY);
                *self = Self::Waiting { until };
                // The other replicas need this one's offset for their ranks.
                heartbeat::announce(local, siblings(local).collect());
            }
            Self::Waiting { until } if local.now() >= *until + rank(local) * RANK_DELAY => {
                self.stand(local, 0);
            }
            Self::Waiting { .. } => {}
        }
        false
    }

    fn stand(&mut self, local: &mut Local, marks: u8) {
        let epoch = local.roster.next_epoch();
        log::warn!("Standing for election in epoch {epoch}");
        *self = Self::Polling { since: local.now(), epoch, votes: BTreeSet::new() };
        let header = local.header();
        local.broadcast(&Header { marks: header.marks | marks, ..header }, &Body::VoteRequest);
    }

    pub fn count(&mut self, local: &Local, vote: &Header) {
        if let Self::Polling { epoch, votes, .. } = self
            && vote.current_epoch >= *epoch
            && local.roster[vote.sender].is_voter()
        {
            votes.insert(vote.sender);
        }
    }
}

fn may_stand(local: &Local, is_manual: bool) -> bool {
    let Some(primary) = local.roster.my_primary().filter(|node| node.is_voter()) else {
        return false;
    };
    // Finding out that the primary has failed takes the node timeout.
    let is_fresh = |limit: Millis| {
        let limit = limit.saturating_add(local.options.node_timeout);
        local.data.source.is_some_and(|(id, age)| id == primary.id && age <= limit)
    };
    let is_fit = !local.options.never_fails_over && local.options.max_data_age.is_none_or(is_fresh);
    is_manual || primary.health == Health::Failed && is_fit
}

fn siblings(local: &Local) -> impl Iterator<Item = Id> {
    let primary = local.roster.me().primary();
    let replicas = local.roster.peers().filter(move |node| node.primary() == primary);
    replicas.filter(|node| !node.never_fails_over).map(|node| node.id)
}

fn rank(local: &Local) -> u64 {
    siblings(local).filter(|&id| local.roster.contact(id).offset > local.data.offset).count() as u64
}

/// A voter's side. A refusal is silent.
pub fn consider(local: &mut Local, request: &Header) {
    if !local.roster.me().is_voter() {
        return;
    }
    match eligible_primary(local, request) {
        Ok(primary) => {
            let (candidate, epoch) = (request.sender, request.current_epoch);
            log::info!("Voting for node {} in epoch {epoch}", local.roster[candidate]);
            local.roster.edit_ledger(|ledger| ledger.last_vote_epoch = epoch);
            local.roster.contact_mut(primary).voted = Some(local.now());
            local.send(candidate, &Body::Vote);
        }
        Err(reason) => log::info!("Not voting for node {}: {reason}", local.roster[request.sender]),
    }
}

/// The primary that the candidate may replace.
fn eligible_primary(local: &Local, request: &Header) -> Result<Id, &'static str> {
    let (roster, is_manual) = (&local.roster, request.marks & mark::MANUAL != 0);
    let primary = request.primary.and_then(|id| roster.get(id)).ok_or("its primary is unknown")?;
    let pause = local.options.node_timeout.saturating_mul(2);
    if request.current_epoch < roster.ledger().current_epoch {
        Err("its epoch is past")
    } else if request.current_epoch <= roster.ledger().last_vote_epoch {
        Err("this node has voted in that epoch")
    } else if !is_manual && primary.health != Health::Failed {
        Err("its primary has not failed")
    } else if !is_manual && local.is_within(roster.contact(primary.id).voted, pause) {
        Err("a replica of its primary has just had this node's vote")
    } else if roster.overruling(request.epoch, &request.slots).is_some() {
        Err("its slots have changed hands since it heard of them")
    } else {
        Ok(primary.id)
    }
}

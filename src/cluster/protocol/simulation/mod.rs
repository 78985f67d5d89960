//! Whole clusters in virtual time, through seeded partitions, delays, crashes, stalls and skewed
//! clocks. Every message crosses in its wire form, and every restart reads `nodes.conf`.
//!
//! `SHERD_SIM_SEED` replays one seed, and `SHERD_SIM_SECONDS` runs new ones for that long.

mod judge;
mod network;
mod scenes;
mod world;

use self::judge::Violation;
use self::world::{Flaw, NODE_TIMEOUT, World, ip};
use super::*;
use crate::keyspace::{SLOTS, Slot};

impl World {
    /// The first hosts are the primaries, and the rest are dealt out to them as replicas. All start
    /// in epoch 0, and each meets one other.
    fn formed(seed: u64, primaries: usize, replicas: usize) -> Self {
        let mut world = Self::new(seed, primaries + replicas);
        for host in 0..primaries {
            let [first, end] = [host, host + 1].map(|part| (part * SLOTS / primaries) as Slot);
            world.act(host, |machine| machine.assign(&[(first, end - 1)], true)).unwrap();
        }
        for host in 1..primaries + replicas {
            let other = ip(world.rng.usize(..host));
            world.act(host, |machine| machine.meet(&other, 7000, None)).unwrap();
        }
        world.settle().unwrap();
        for host in primaries..primaries + replicas {
            let primary = world.me(host % primaries).id;
            world.act(host, |machine| machine.replicate(primary.as_str(), false)).unwrap();
        }
        world.settle().unwrap();
        world.run(NODE_TIMEOUT);
        world
    }

    fn isolate(&mut self, hosts: &[usize]) {
        for other in (0..self.hosts.len()).filter(|other| !hosts.contains(other)) {
            self.network.cuts.extend(hosts.iter().flat_map(|&host| [(host, other), (other, host)]));
        }
    }

    fn heal(&mut self) {
        self.network.cuts.clear();
        (self.network.max_delay, self.crashes_voters) = (20, false);
        self.run(
            self.hosts
                .iter()
                .filter_map(|host| host.restart_at)
                .max()
                .map_or(0, |last| last - self.now.min(last))
                + TICK,
        );
    }

    fn pick(&mut self, is_wanted: impl Fn(&Node) -> bool) -> Option<usize> {
        let hosts: Vec<_> = self.running().filter(|&host| is_wanted(self.me(host))).collect();
        self.rng.choice(hosts)
    }

    fn make_trouble(&mut self) {
        let (count, period) = (self.hosts.len(), self.rng.u64(..5 * NODE_TIMEOUT));
        let prefers_voter = self.rng.bool();
        let Some(host) = self.pick(|node| node.is_voter() || !prefers_voter) else { return };
        match self.rng.u8(..10) {
            0 | 1 => self.crash(host, Some(period)),
            2 => self.isolate(&[host]),
            3 => {
                let side: Vec<_> = (0..count).filter(|_| self.rng.bool()).collect();
                self.network.cuts.clear();
                self.isolate(&side);
            }
            4 => (0..count).for_each(|_| {
                self.network.cuts.insert((self.rng.usize(..count), self.rng.usize(..count)));
            }),
            5 => self.network.cuts.clear(),
            6 => self.network.max_delay = self.rng.u64(..NODE_TIMEOUT),
            7 => {
                self.hosts[host].frozen_until = self.now + period;
                self.hosts[host].unix_offset = self.rng.u64(..1 << 41);
            }
            // Rivals that stand at nearly the same time ask for votes in the same epoch.
            _ => {
                let how = if self.rng.bool() { Failover::Force } else { Failover::Agreed };
                let leader = self.me(host).primary().unwrap_or(self.me(host).id);
                for _ in 0..3 {
                    let replica = self.pick(|node| node.primary() == Some(leader));
                    replica.map(|replica| self.act(replica, |machine| machine.fail_over(how)));
                    let gap = self.rng.u64(..200);
                    self.run(gap);
                }
            }
        }
    }

    /// As `redis-cli` does it, except that the other primaries may not be told.
    fn move_slot(&mut self, slot: Slot, target: usize) {
        let source = self.running().find(|&host| self.me(host).slots.contains(slot)).unwrap();
        let (from, to) = (self.me(source).id, self.me(target).id);
        if source != target {
            let (from, id) = (from.as_str(), to.as_str());
            self.act(target, |machine| machine.set_slot(slot, SlotOrder::Importing(from))).unwrap();
            self.act(source, |machine| machine.set_slot(slot, SlotOrder::Migrating(id))).unwrap();
            for host in [target, source] {
                let order = SlotOrder::Node { id, has_keys: false };
                self.act(host, |machine| machine.set_slot(slot, order)).unwrap();
            }
        }
    }
}

/// Gives the number of votes that were cast.
///
/// Slots move only in calm times. A move takes its epoch without a vote, so with an election at the
/// same moment the protocol itself allows two owners in an epoch, until the tie is broken.
fn story(seed: u64, flaw: Option<Flaw>) -> Result<usize, Violation> {
    let (primaries, replicas) = [(3, 3), (3, 6), (4, 5), (5, 3)][seed as usize % 4];
    let mut world = World::formed(seed, primaries, replicas);
    world.flaw = flaw;
    for _ in 0..2 {
        world.crashes_voters = true;
        for _ in 0..8 {
            world.make_trouble();
            let period = world.rng.u64(..2 * NODE_TIMEOUT);
            world.run(period);
        }
        world.heal();
        // Elections and manual failovers that are still open end first.
        world.run(5 * NODE_TIMEOUT);
        world.settle()?;
        for _ in 0..3 {
            let (slot, target) = (world.rng.u16(..SLOTS as Slot), world.pick(Node::is_voter));
            world.move_slot(slot, target.unwrap());
            world.settle()?;
        }
    }
    Ok(world.judge.votes.len())
}

fn seeds() -> impl Iterator<Item = u64> {
    let variable = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let (seed, seconds) = (variable("SHERD_SIM_SEED"), variable("SHERD_SIM_SECONDS"));
    let seeds = match (seed, seconds) {
        (None, None) => 0..6,
        (Some(seed), None) => seed..seed + 1,
        (seed, Some(_)) => seed.unwrap_or_else(|| fastrand::u64(..1 << 40))..u64::MAX,
    };
    let started = std::time::Instant::now();
    seeds.take_while(move |_| seconds.is_none_or(|limit| started.elapsed().as_secs() < limit))
}

#[test]
fn the_cluster_is_safe_in_trouble_and_agrees_afterwards() {
    let votes = |seed| match story(seed, None) {
        Ok(votes) => votes,
        Err(Violation::NoAgreement(views)) => {
            panic!("SHERD_SIM_SEED={seed} ends without agreement:\n{views}")
        }
        Err(violation) => panic!("SHERD_SIM_SEED={seed}: {violation:?}"),
    };
    let votes: Vec<_> = seeds().map(votes).collect();
    println!("{} seeds, {} votes", votes.len(), votes.iter().sum::<usize>());
    assert!(votes.iter().any(|&count| count > 0));
}

/// Two replicas that cannot hear each other stand in one epoch, a moment apart, and each other node
/// restarts in between.
fn rivalry(flaw: Option<Flaw>) -> Vec<Violation> {
    let mut world = World::formed(1, 3, 4);
    let rivals = [3, 6];
    world.run(1000 - world.now % 1000);
    world.flaw = flaw;
    world.isolate(&rivals[1..]);
    world.network.cuts.extend((0..7).map(|host| (host, rivals[0])));
    for (at, rival) in rivals.into_iter().enumerate() {
        world.act(rival, |machine| machine.fail_over(Failover::Force)).unwrap();
        world.run(TICK);
        if at == 0 {
            (0..7).filter(|&host| host != rival).for_each(|host| world.crash(host, Some(0)));
            world.network.cuts.clear();
            world.isolate(&rivals[..1]);
            world.run(NODE_TIMEOUT);
        }
    }
    world.heal();
    world.run(5 * NODE_TIMEOUT);
    world.settle().err().into_iter().collect()
}

#[test]
fn of_rivals_that_stand_at_once_only_one_gets_each_vote() {
    let mut world = World::formed(2, 3, 4);
    for rival in [3, 6] {
        world.act(rival, |machine| machine.fail_over(Failover::Force)).unwrap();
    }
    world.run(NODE_TIMEOUT);
    assert_eq!((world.settle(), world.judge.votes.len()), (Ok(()), 3));
}

#[test]
fn a_voter_that_restarts_remembers_its_vote() {
    let mut world = World::formed(3, 3, 3);
    let (header, body) = (world.machine(3).local.header(), wire::Body::VoteRequest);
    let current_epoch = header.current_epoch + 1;
    let header = Some(wire::Header { current_epoch, marks: wire::mark::MANUAL, ..header });
    for _ in 0..2 {
        let request = wire::Message { header: header.clone(), body: body.clone() };
        let link = world.machine(1).roster().contact(world.me(3).id).inbound.unwrap();
        world.act(1, |machine| machine.receive(link, request));
        world.crash(1, Some(0));
        world.run(2 * NODE_TIMEOUT);
    }
    assert_eq!((world.settle(), world.judge.votes.len()), (Ok(()), 1));
}

#[test]
fn saving_after_sending_is_caught() {
    assert_eq!(rivalry(None), []);
    let found = rivalry(Some(Flaw::SavesLate));
    assert!(matches!(found[..], [Violation::TwoVotes { .. }]), "{found:?}");
}

#[test]
fn forged_votes_are_caught() {
    let found = (0..20).find_map(|seed| story(4 * seed + 1, Some(Flaw::ForgesVotes)).err());
    assert!(matches!(found, Some(Violation::TwoOwners { .. })), "{found:?}");
}

#[test]
fn an_election_that_never_ends_is_caught() {
    let mut world = World::formed(0, 3, 3);
    world.flaw = Some(Flaw::DropsVotes);
    world.crash(0, None);
    assert!(matches!(world.settle(), Err(Violation::NoAgreement(_))));
}

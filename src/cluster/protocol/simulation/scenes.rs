//! Each rule of the protocol, in a cluster that is set up to need it.

use super::world::{NODE_TIMEOUT, World, ip};
use crate::cluster::protocol::wire::Publication;
use crate::cluster::protocol::*;

#[test]
fn the_replica_with_the_most_data_replaces_a_dead_primary_which_then_follows_it() {
    let mut world = World::formed(0, 3, 4);
    world.hosts[0].offset += 100;
    world.network.cuts.insert((0, 3));
    world.run(NODE_TIMEOUT / 2);
    world.crash(0, None);
    world.network.cuts.clear();
    world.settle().unwrap();
    assert!(world.me(6).slots.contains(0));
    world.hosts[0].restart_at = Some(0);
    // It comes back believing that it has its slots, and must not serve them.
    let has_stepped_down = |world: &World| {
        assert!(!world.me(0).is_primary() || !world.machine(0).is_up());
        !world.me(0).is_primary()
    };
    assert!(world.run_until(NODE_TIMEOUT, has_stepped_down));
    assert_eq!([0, 3].map(|host| world.me(host).primary()), [Some(world.me(6).id); 2]);
}

#[test]
fn a_minority_stops_serving_and_elects_nobody() {
    let mut world = World::formed(1, 3, 3);
    world.isolate(&[0, 4, 5]);
    assert!(world.run_until(4 * NODE_TIMEOUT, |world| !world.machine(0).is_up()));
    world.run(6 * NODE_TIMEOUT);
    let roles: Vec<_> = (0..6).map(|host| world.me(host).is_primary()).collect();
    assert_eq!(roles, [true, true, true, true, false, false]);
    assert!(world.machine(3).is_up() && !world.machine(0).is_up());
    world.heal();
    world.settle().unwrap();
    assert_eq!(world.me(0).primary(), Some(world.me(3).id));
}

#[test]
fn a_replica_that_is_unwilling_or_has_no_data_does_not_stand() {
    let mut world = World::formed(2, 3, 4);
    let options = Options { never_fails_over: true, ..world.hosts[3].options.clone() };
    world.act(3, |machine| machine.configure(options));
    world.crash(0, None);
    world.crash(6, Some(0));
    world.run(8 * NODE_TIMEOUT);
    assert!(world.judge.votes.is_empty() && !world.machine(1).is_up());
    assert!(world.act(3, |machine| machine.fail_over(Failover::Agreed)).is_err());
    world.act(3, |machine| machine.fail_over(Failover::Force)).unwrap();
    world.settle().unwrap();
}

#[test]
fn a_manual_failover_loses_no_write() {
    let mut world = World::formed(3, 3, 3);
    for (old, new) in [(0, 3), (3, 0), (0, 3)] {
        world.hosts[old].offset += 100;
        world.act(new, |machine| machine.fail_over(Failover::Agreed)).unwrap();
        let deadline = world.now + 5000;
        while !world.me(new).is_primary() {
            assert!(world.now < deadline, "the replica has not taken over");
            world.step();
        }
        assert!(world.hosts[new].offset >= world.hosts[old].offset);
        world.settle().unwrap();
        assert_eq!(world.machine(old).wanted_pause(), None);
    }
}

#[test]
fn a_manual_failover_that_cannot_finish_ends_its_pause() {
    let mut world = World::formed(4, 3, 3);
    world.network.cuts.insert((0, 3));
    world.act(3, |machine| machine.fail_over(Failover::Agreed)).unwrap();
    assert!(world.run_until(1000, |world| world.machine(0).wanted_pause().is_some()));
    assert!(world.run_until(10_000, |world| world.machine(0).wanted_pause().is_none()));
    assert!(world.me(0).is_primary() && !world.me(3).is_primary());
}

/// Replica 3 asks for a manual failover, for which its primary allows less time, and then stalls.
fn ask_and_stall(primary_timeout: Millis, stall: Millis) -> World {
    let mut world = World::formed(4, 3, 3);
    let options = world.hosts[0].options.clone();
    world
        .act(0, |it| it.configure(Options { manual_failover_timeout: primary_timeout, ..options }));
    world.hosts[0].offset += 100;
    world.act(3, |machine| machine.fail_over(Failover::Agreed)).unwrap();
    world.hosts[3].frozen_until = world.now + stall;
    assert!(world.run_until(1000, |world| world.machine(0).wanted_pause().is_some()));
    world
}

#[test]
fn a_replica_does_not_take_over_once_its_primary_takes_writes_again() {
    let mut world = ask_and_stall(300, 900);
    world.run(10_000);
    assert!(world.me(0).is_primary() && !world.me(3).is_primary());
}

#[test]
fn a_pause_is_prolonged_once_the_replica_stands() {
    let end_of_pause = |stall| {
        let mut world = ask_and_stall(2000, stall);
        (1..3).for_each(|voter| world.hosts[voter].frozen_until = Millis::MAX);
        assert!(world.run_until(10_000, |world| world.machine(0).wanted_pause().is_none()));
        world.now
    };
    assert!(end_of_pause(600) >= end_of_pause(60_000) + 500);
}

#[test]
fn a_takeover_needs_no_majority() {
    let mut world = World::formed(5, 3, 3);
    (0..3).for_each(|host| world.crash(host, None));
    (3..6).for_each(|host| world.act(host, |it| it.fail_over(Failover::Takeover)).unwrap());
    world.settle().unwrap();
    assert!(world.judge.votes.is_empty());
}

#[test]
fn one_spare_replica_moves_to_an_orphaned_primary() {
    let mut world = World::formed(6, 3, 7);
    [4, 7].into_iter().for_each(|host| world.crash(host, None));
    world.run(16_000);
    world.settle().unwrap();
    let roster = world.machine(0).roster();
    let working =
        |host| roster.replicas_of(world.me(host).id).filter(|it| it.health == Health::Good);
    assert_eq!([0, 1, 2].map(|host| working(host).count()), [2, 1, 2]);
}

#[test]
fn a_forgotten_node_stays_out_until_its_ban_ends() {
    let mut world = World::formed(7, 3, 1);
    let id = world.me(3).id;
    world.act(0, |machine| machine.forget(id.as_str())).unwrap();
    world.run(20_000);
    assert!((0..3).all(|host| world.machine(host).roster().get(id).is_none()));
    world.run(70_000);
    world.act(1, |machine| machine.meet(&ip(3), 7000, None)).unwrap();
    world.settle().unwrap();
}

#[test]
fn a_node_that_is_reset_is_not_taken_for_its_old_self() {
    let mut world = World::formed(8, 3, 1);
    let old = world.me(3).id;
    world.act(3, |machine| machine.reset(true, true)).unwrap();
    world.run(4 * NODE_TIMEOUT);
    assert_eq!(world.machine(3).roster().all().count(), 1);
    let seen = &world.machine(0).roster()[old];
    assert_eq!((seen.health, seen.address.ip.as_str()), (Health::Failed, ""));
}

/// The source's epoch passes the target's while a third node still has the slot as the source's.
#[test]
fn a_slot_that_was_given_away_is_not_defended_by_a_later_epoch() {
    let mut world = World::formed(9, 3, 0);
    world.network.cuts.extend([(1, 2), (2, 1)]);
    world.move_slot(0, 1);
    world.run(TICK);
    assert!(world.act(0, Machine::bump_epoch));
    world.run(NODE_TIMEOUT);
    world.heal();
    world.settle().unwrap();
    assert!(world.me(1).slots.contains(0) && world.machine(1).lost_slots().is_empty());
}

#[test]
fn a_primary_that_loses_slots_drops_their_keys_and_with_the_last_becomes_a_replica() {
    let mut world = World::formed(10, 2, 1);
    let take = |world: &mut World, range| {
        world.act(1, |machine| machine.assign(&[range], false)).unwrap();
        world.act(1, |machine| machine.assign(&[range], true)).unwrap();
        world.act(1, Machine::bump_epoch);
        world.settle().unwrap();
    };
    take(&mut world, (1, 8191));
    assert_eq!(world.act(0, Machine::take_lost_slots), (1..=8191).collect());
    take(&mut world, (0, 0));
    assert_eq!([0, 2].map(|host| world.me(host).primary()), [Some(world.me(1).id); 2]);
}

#[test]
fn messages_reach_every_other_node_or_those_of_one_shard() {
    let mut world = World::formed(11, 2, 3);
    for is_sharded in [false, true] {
        let publication = Publication { is_sharded, channel: "c".into(), message: "m".into() };
        world.act(2, |machine| machine.publish(publication));
    }
    world.run(TICK);
    assert_eq!(Vec::from_iter(world.hosts.iter().map(|it| it.delivered.len())), [2, 1, 0, 1, 2]);
}

/// A replica gives its primary's epoch, which may be lower than its own was a moment ago.
#[test]
fn a_new_replica_is_known_as_one_at_once() {
    let mut world = World::formed(12, 2, 1);
    world.act(2, |machine| machine.reset(false, false)).unwrap();
    world.act(2, |machine| machine.meet(&ip(0), 7000, None)).unwrap();
    world.settle().unwrap();
    world.run(NODE_TIMEOUT);
    world.act(2, Machine::bump_epoch);
    world.settle().unwrap();
    let primary = world.me(0).id;
    world.act(2, |machine| machine.replicate(primary.as_str(), false)).unwrap();
    assert!(world.run_until(TICK, World::agrees));
}

//! How many loops serve connections.
//!
//! A loop that has to fight for its core, as with clients on the same machine, costs more than it
//! gives. Under load, only as many loops as there are cores to be had keep connections. The others
//! hand theirs over and sleep, and their shards are run by whoever has work for them.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_channel::Sender;
use mio::Waker;

use super::transport::{Seat, Transport};
use crate::engine::Newcomer;

/// With fewer reads a second than this, every loop serves, so that a slow command holds up few.
const MIN_BUSY_READS: f64 = 5000.0;
/// A loop is worth having if it would get this share of a core, and is kept down to a little less.
const MIN_SHARE_TO_ADD: f64 = 0.5;
const MIN_SHARE_TO_KEEP: f64 = 0.36;

/// The way to hand a loop a connection. `maxclients` bounds the channel.
pub struct Door {
    pub sender: Sender<(Newcomer, Transport)>,
    pub waker: Arc<Waker>,
    /// How many connections the loop has.
    pub occupied: Arc<AtomicUsize>,
}

pub struct Doors {
    all: Vec<Door>,
    /// The loops before this one serve.
    serving: AtomicUsize,
}

impl Doors {
    pub fn new(all: Vec<Door>) -> Self {
        Self { serving: all.len().into(), all }
    }

    pub fn serving(&self) -> usize {
        self.serving.load(Relaxed)
    }

    pub fn set_serving(&self, count: usize) {
        self.serving.store(count, Relaxed);
    }

    fn occupied(&self, index: usize) -> usize {
        self.all[index].occupied.load(Relaxed)
    }

    pub fn connections(&self) -> usize {
        (0..self.all.len()).map(|index| self.occupied(index)).sum()
    }

    /// The serving loop with the fewest connections.
    pub fn emptiest(&self) -> usize {
        (0..self.serving()).min_by_key(|&index| self.occupied(index)).unwrap_or(0)
    }

    /// A loop that should take over one of this loop's connections, if any should.
    pub fn relief_for(&self, index: usize) -> Option<usize> {
        let has_fewer = |&to: &usize| self.occupied(to) + 1 < self.occupied(index);
        Some(self.emptiest()).filter(|to| index >= self.serving() || has_fewer(to))
    }

    pub fn seat(&self, index: usize) -> Seat {
        Seat::take(&self.all[index].occupied)
    }

    /// A loop that sends itself a connection is awake.
    pub fn send(&self, from: Option<usize>, to: usize, newcomer: Newcomer, transport: Transport) {
        // A loop is gone only once the server has stopped.
        let _ = self.all[to].sender.send((newcomer, transport));
        if from != Some(to) {
            let _ = self.all[to].waker.wake();
        }
    }
}

/// What happened during an interval, in units per second of it.
#[derive(Clone, Copy)]
pub struct Load {
    pub reads: f64,
    /// The cores that the server used, and those that nothing did.
    pub cores_to_be_had: f64,
}

/// Decides how many loops serve.
#[derive(Default)]
pub struct Balancer {
    /// The last interval had room for another loop too.
    had_room: bool,
}

impl Balancer {
    /// `load` is `None` where it was light, or cannot be measured.
    pub fn decide(&mut self, load: Option<Load>, serving: usize, loops: usize) -> usize {
        let Some(load) = load.filter(|load| load.reads >= MIN_BUSY_READS) else {
            return loops;
        };
        let fitting = |share: f64| ((load.cores_to_be_had + 1.0 - share) as usize).clamp(1, loops);
        let has_room = fitting(MIN_SHARE_TO_ADD) > serving;
        match std::mem::replace(&mut self.had_room, has_room) && has_room {
            true => fitting(MIN_SHARE_TO_ADD),
            false => fitting(MIN_SHARE_TO_KEEP).min(serving),
        }
    }

    pub fn is_busy(reads: f64) -> bool {
        reads >= MIN_BUSY_READS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counts(loops: usize, intervals: &[(f64, f64)]) -> Vec<usize> {
        let (mut balancer, mut serving) = (Balancer::default(), loops);
        let decide = |&(reads, cores_to_be_had)| {
            let load = Load { reads, cores_to_be_had };
            serving = balancer.decide(Some(load), serving, loops);
            serving
        };
        intervals.iter().map(decide).collect()
    }

    #[test]
    fn loops_give_way_at_once_and_come_back_when_a_core_stays_free() {
        let busy = |cores| (1e5, cores);
        assert_eq!(
            counts(2, &[1.9, 1.2, 1.7, 1.2, 1.7, 1.7, 1.4].map(busy)),
            [2, 1, 1, 1, 1, 2, 2]
        );
        assert_eq!(counts(16, &[15.8, 9.2, 0.1, 16.0, 16.0].map(busy)), [16, 9, 1, 1, 16]);
    }

    #[test]
    fn every_loop_serves_a_light_load() {
        assert_eq!(counts(4, &[(1e5, 1.0), (100.0, 0.2)]), [1, 4]);
    }
}

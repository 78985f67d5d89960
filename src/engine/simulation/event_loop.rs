//! A simulated loop. It does what a real one does, one small step at a time and in any order.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;

use super::visitor::{Visitor, some_of};
use super::workload::pick;
use crate::engine::{Next, Origin, Runner};
use crate::keyspace::ShardSet;
use crate::server::Task;
use crate::server::clock::Now;

/// Something with a place in the serial order. Visitors go by their index.
#[derive(Clone, Copy, Debug)]
pub enum Event {
    Request {
        visitor: usize,
        index: usize,
    },
    Timeout {
        visitor: usize,
    },
    /// One of the plan's maps of slots is installed.
    Map(usize),
}

/// What all the loops act on.
pub struct Stage {
    pub rng: Rng,
    pub now: Now,
    pub visitors: Vec<Visitor>,
    /// Everything that has been submitted, in that order.
    pub history: Vec<(Now, Event)>,
    /// Whether a connection may be closed while the reply that ends its wait is on its way. What it
    /// took is then put back, which no serial order explains.
    pub may_put_back: bool,
    pub has_put_back: bool,
}

type Step = fn(&mut EventLoop, &mut Stage);

const STEPS: [Step; 7] = [
    EventLoop::tick,
    EventLoop::serve,
    EventLoop::submit,
    EventLoop::run_shards,
    EventLoop::receive,
    EventLoop::attend,
    EventLoop::try_to_sleep,
];

pub struct EventLoop {
    pub origin: Origin,
    runner: Runner,
    index: usize,
    /// Each step, some many times over. A loop that seldom submits makes large turns, and one that
    /// seldom runs shards lets inboxes fill.
    habits: Vec<Step>,
    /// Its waker has been called since it last woke.
    bell: Arc<AtomicBool>,
    /// Set while it sleeps: when its timer fires, which may be never.
    pub asleep_until_us: Option<u64>,
    /// One of its sockets has had an event since it last woke.
    pub socket_event: bool,
    pub visitors: Vec<usize>,
    /// The shards that `submit` left to it.
    owed: ShardSet,
    draft: Vec<Event>,
}

impl EventLoop {
    pub fn new(
        index: usize,
        (origin, runner): (Origin, Runner),
        bell: Arc<AtomicBool>,
        rng: &mut Rng,
    ) -> Self {
        Self {
            origin,
            runner,
            index,
            habits: STEPS.iter().flat_map(|&step| vec![step; pick(rng, &[1, 2, 6])]).collect(),
            bell,
            asleep_until_us: None,
            socket_event: false,
            visitors: Vec::new(),
            owed: ShardSet::NONE,
            draft: Vec::new(),
        }
    }

    pub fn can_run(&self, now: Now) -> bool {
        self.asleep_until_us.is_none_or(|at_us| at_us <= now.monotonic_us)
            || self.socket_event
            || self.bell.load(Relaxed)
    }

    pub fn step(&mut self, stage: &mut Stage) {
        if self.asleep_until_us.take().is_some() {
            self.bell.store(false, Relaxed);
            self.socket_event = false;
            self.origin.awake();
            return self.tick(stage);
        }
        pick(&mut stage.rng, &self.habits)(self, stage);
    }

    fn tick(&mut self, stage: &mut Stage) {
        self.origin.end_pass();
        self.origin.tick();
        for &visitor in &self.visitors {
            let timeout_at_us = stage.visitors[visitor].timeout_at_us.as_mut();
            if let Some(at_us) = timeout_at_us.filter(|at_us| **at_us <= stage.now.monotonic_us) {
                *at_us = u64::MAX;
                self.draft.push(Event::Timeout { visitor });
            }
        }
    }

    /// For a visitor that has moved. A timeout that has yet to be ordered is for a wait that is over,
    /// and the next may begin elsewhere before that.
    pub fn see_off(&mut self, number: usize) {
        self.visitors.retain(|&other| other != number);
        self.draft
            .retain(|event| !matches!(*event, Event::Timeout { visitor } if visitor == number));
    }

    /// Says whether its turn had room for that.
    pub fn add_map(&mut self, number: usize, task: Task) -> bool {
        let has_room = self.origin.has_room() && !self.origin.is_turn_full();
        if has_room {
            self.origin.add_exclusive_task(task);
            self.draft.push(Event::Map(number));
            self.socket_event = true;
        }
        has_room
    }

    fn serve(&mut self, stage: &mut Stage) {
        if self.visitors.is_empty() || self.origin.is_turn_full() || !self.origin.has_room() {
            return;
        }
        stage.rng.shuffle(&mut self.visitors);
        let queued = self.visitors.iter().find(|&&visitor| stage.visitors[visitor].queued);
        let Some(&number) = queued else { return };
        let visitor = &mut stage.visitors[number];
        let slot = visitor.slot.expect("the loop forgets a visitor that it closes");
        visitor.queued = false;
        match self.origin.next_step(slot) {
            Next::Serve => self.origin.serve(slot, |_| 0),
            Next::Read | Next::ReadWhileBlocked if visitor.is_readable() => {
                self.origin.serve(slot, |buffer| visitor.read_into(buffer, &mut stage.rng));
            }
            _ => {}
        }
        let taken = visitor.newly_taken();
        self.draft.extend(taken.map(|index| Event::Request { visitor: number, index }));
        self.follow_up(number, stage);
    }

    fn submit(&mut self, stage: &mut Stage) {
        self.owed |= self.origin.submit();
        for event in self.draft.drain(..) {
            if let Event::Request { visitor, index } = event {
                let ordered = &mut stage.visitors[visitor].ordered;
                assert_eq!(index, *ordered, "a pipeline was taken out of order");
                *ordered += 1;
            }
            stage.history.push((stage.now, event));
        }
    }

    fn run_shards(&mut self, stage: &mut Stage) {
        let (rng, pump) = (&mut stage.rng, &mut || ());
        match rng.u8(..8) {
            0 => self.runner.run(std::mem::take(&mut self.owed), pump),
            1 => self.runner.run(self.origin.awaited(), pump),
            2 | 3 => self.owed |= self.runner.run_errand(pump).unwrap_or_default(),
            _ => {
                let some = ShardSet(self.owed.0 & rng.u64(..));
                self.owed.0 &= !some.0;
                let mut shards: Vec<_> = (some | ShardSet::one(self.index)).iter().collect();
                rng.shuffle(&mut shards);
                for shard in shards {
                    self.runner.visit(shard, pick(rng, &[1, 1, 2, 16]), pump);
                }
            }
        }
    }

    /// A wait's time counts from when its loop hears that it has begun.
    fn receive(&mut self, stage: &mut Stage) {
        while self.origin.receive_one() {
            for &number in &self.visitors {
                let visitor = &mut stage.visitors[number];
                if visitor.note_requeued() {
                    stage.history.retain(|(_, event)| {
                        !matches!(*event, Event::Request { visitor: sender, index } if sender == number && index >= visitor.ordered)
                    });
                }
                if !self.is_blocked(visitor) {
                    visitor.timeout_at_us = None;
                } else if visitor.timeout_at_us.is_none() {
                    let ms = timeout_ms(visitor).filter(|&ms| ms != 0);
                    visitor.timeout_at_us =
                        Some(ms.map_or(u64::MAX, |ms| stage.now.monotonic_us + ms * 1000));
                }
            }
            if stage.rng.u8(..3) == 0 {
                break;
            }
        }
    }

    fn attend(&mut self, stage: &mut Stage) {
        let mut slots: Vec<_> =
            std::iter::from_fn(|| self.origin.next_needing_attention()).collect();
        // The order of the deliveries in one message may come from a randomly seeded map.
        slots.sort_unstable();
        for slot in slots {
            let owner = self.visitors.iter().find(|&&at| stage.visitors[at].slot == Some(slot));
            self.follow_up(*owner.expect("only an open connection needs attention"), stage);
        }
    }

    /// Writes some output, then closes the connection or queues it again if it needs either.
    fn follow_up(&mut self, number: usize, stage: &mut Stage) {
        let visitor = &mut stage.visitors[number];
        let slot = visitor.slot.expect("the loop forgets a visitor that it closes");
        let output = self.origin.output(slot).collect::<Vec<_>>().concat();
        let count = some_of(output.len(), &mut stage.rng);
        if count > 0 {
            visitor.receive(&output[..count]);
            self.origin.wrote(slot, count);
        }
        let is_at_end = visitor.has_hung_up() && !visitor.is_readable();
        match self.origin.next_step(slot) {
            _ if count < output.len() => visitor.queued = true,
            Next::Close => panic!("the server closed visitor {number}"),
            Next::Read if is_at_end => self.close(number, visitor),
            Next::ReadWhileBlocked if is_at_end => {
                visitor.abandoned = timeout_ms(visitor).is_some();
                if visitor.abandoned || stage.may_put_back {
                    stage.has_put_back |= !visitor.abandoned;
                    self.close(number, visitor);
                }
            }
            Next::Read | Next::ReadWhileBlocked => visitor.queued |= visitor.is_readable(),
            Next::Serve => visitor.queued = true,
            Next::Wait => {}
        }
    }

    fn close(&mut self, number: usize, visitor: &mut Visitor) {
        self.visitors.retain(|&other| other != number);
        visitor.slot.take().into_iter().for_each(|slot| self.origin.close(slot));
    }

    fn try_to_sleep(&mut self, stage: &mut Stage) {
        let has_ready = self.visitors.iter().any(|&visitor| stage.visitors[visitor].queued);
        if !self.owed.is_empty() || self.runner.has_errand() || has_ready && self.origin.has_room()
        {
            return;
        }
        if self.origin.prepare_to_sleep() {
            self.asleep_until_us = Some(self.origin.next_timer_us().unwrap_or(u64::MAX));
        } else {
            self.origin.awake();
        }
    }

    fn is_blocked(&self, visitor: &Visitor) -> bool {
        visitor.slot.is_some_and(|slot| self.origin.next_step(slot) == Next::ReadWhileBlocked)
    }

    /// Whether the visitor's wait has ended, and its loop has yet to hear.
    pub fn is_being_woken(&self, visitor: &Visitor) -> bool {
        self.is_blocked(visitor) && timeout_ms(visitor).is_none()
    }

    /// With every loop asleep, nothing may be unfinished. Checking each time, and not only at the
    /// end, keeps a later request or timer from covering up a lost wake-up.
    pub fn assert_at_rest(&self, stage: &Stage) {
        let (index, awaited) = (self.index, self.origin.awaited());
        assert!(awaited.is_empty(), "deadlock: all sleep while loop {index} awaits {awaited:?}");
        for &number in &self.visitors {
            let visitor = &stage.visitors[number];
            let is_in_flight = visitor.slot.map(|at| self.origin.next_step(at)) == Some(Next::Wait);
            assert!(
                !is_in_flight && !self.is_being_woken(visitor),
                "deadlock: all sleep while visitor {number} is owed a reply"
            );
            assert!(
                self.asleep_until_us <= visitor.timeout_at_us.or(Some(u64::MAX)),
                "loop {index} sleeps through the timeout of visitor {number}"
            );
        }
    }
}

/// That of the visitor's wait, if the shards have it waiting.
fn timeout_ms(visitor: &Visitor) -> Option<u64> {
    Some(visitor.client.upgrade()?.waiter()?.timeout.ms)
}

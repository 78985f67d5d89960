//! Virtual cores. Each runs a coroutine, and has a clock that advances by the time that its code
//! really took and by the prices of what it would have paid on a machine of that size.
//!
//! At every access to shared memory, the core whose clock is earliest goes on. So threads meet in
//! the order of virtual time, and waiting for another core shows as idle time.

use std::cell::RefCell;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, Yielder};
use foldhash::HashMap;
use sherd::internals::engine::MAX_SPIN;
use sherd::internals::probe::Touch;
use sherd::internals::{clock, memory};

use crate::prices::{Prices, median, thread_cpu_ns};

const STACK_BYTES: usize = 4 << 20;
/// A core may get this far ahead of the others. Changing cores at every step would cost its code
/// the caches and branch history that a real core keeps.
const SLACK_NS: f64 = 1000.0;
/// A core is suspended this often at least, for the run to be looked at.
const MAX_SLICE_NS: f64 = 100_000.0;
/// A stretch of work this long may have lost the real core to another process.
const SUSPECT_NS: f64 = 20_000.0;
/// All that the allocator shares between threads counts as this one cache line.
const ALLOCATOR: usize = 0;

/// What a core's time goes to.
#[derive(Clone, Copy)]
pub enum Cost {
    Work,
    Kernel,
    Sharing,
    Locks,
    Idle,
}

pub const COSTS: [&str; 5] = ["work", "kernel", "sharing", "locks", "idle"];

#[derive(Default)]
struct Core {
    now_ns: f64,
    /// Set while it sleeps.
    wakes_at_ns: Option<f64>,
    /// Its waker was called while it was awake.
    is_rung: bool,
    yielder: Option<*const Yielder<(), ()>>,
}

impl Core {
    fn due_ns(&self) -> f64 {
        self.wakes_at_ns.unwrap_or(self.now_ns)
    }
}

#[derive(Default)]
struct Line {
    /// The cores that have it in their caches.
    holders: u128,
    /// When its last transfer ends, or its lock is let go.
    free_at_ns: f64,
}

#[derive(Default)]
struct Machine {
    prices: Prices,
    cores: Vec<Core>,
    current: Option<usize>,
    /// The earliest time at which another core is due.
    horizon_ns: f64,
    /// The locks that the current core holds. They are real, so it must not be suspended.
    locks: usize,
    lines: HashMap<usize, Line>,
    spent_ns: [f64; COSTS.len()],
    work_began_ticks: u64,
    /// How long the real thread has been kept from running, at the last look.
    withheld_ns: f64,
    allocator_visits: u64,
}

thread_local!(static MACHINE: RefCell<Machine> = RefCell::default());

fn ticks_to_ns(ticks: u64) -> f64 {
    ticks as f64 * 1000.0 / clock::ticks_per_us()
}

impl Machine {
    fn core(&mut self) -> &mut Core {
        &mut self.cores[self.current.expect("a core is running")]
    }

    fn charge(&mut self, cost: Cost, ns: f64) {
        self.core().now_ns += ns;
        self.spent_ns[cost as usize] += ns;
    }

    /// How long the real thread has been kept from running since the last call.
    fn newly_withheld_ns(&mut self) -> f64 {
        let withheld_ns = ticks_to_ns(clock::ticks()) - thread_cpu_ns();
        withheld_ns - std::mem::replace(&mut self.withheld_ns, withheld_ns)
    }

    fn begin_work(&mut self) {
        (self.allocator_visits, self.work_began_ticks) = (memory::shared_visits(), clock::ticks());
    }

    fn end_work(&mut self, ended_ticks: u64) {
        let mut ns = ticks_to_ns(ended_ticks.saturating_sub(self.work_began_ticks));
        if ns > SUSPECT_NS {
            ns -= self.newly_withheld_ns().max(0.0);
        }
        self.charge(Cost::Work, (ns - self.prices.probe_ns).max(0.0));
        for _ in self.allocator_visits..memory::shared_visits() {
            self.touch(Touch::Write(ALLOCATOR));
        }
    }

    fn touch(&mut self, touch: Touch) {
        let (Touch::Read(address)
        | Touch::Write(address)
        | Touch::Lock(address)
        | Touch::Unlock(address)
        | Touch::Handle(address, _)) = touch;
        let (me, prices) = (1 << self.current.unwrap_or(0), self.prices);
        let now_ns = self.core().now_ns;
        let line = self.lines.entry(address).or_insert(Line { holders: me, free_at_ns: 0.0 });
        let holders = if let Touch::Read(_) = touch { line.holders | me } else { me };
        let moves = std::mem::replace(&mut line.holders, holders) != holders;
        let (mut wait_ns, mut transfer_ns) = ((line.free_at_ns - now_ns).max(0.0), prices.line_ns);
        match touch {
            Touch::Handle(_, lines) => {
                (wait_ns, transfer_ns) = (0.0, prices.line_ns + lines as f64 * prices.scattered_ns);
            }
            Touch::Unlock(_) => {
                line.free_at_ns = now_ns;
                return;
            }
            Touch::Lock(_) => self.locks += 1,
            Touch::Write(_) if moves => line.free_at_ns = now_ns + wait_ns + transfer_ns,
            Touch::Read(_) | Touch::Write(_) => {}
        }
        if moves {
            let parked_ns =
                if wait_ns > MAX_SPIN.as_nanos() as f64 { prices.wake_up_ns } else { 0.0 };
            self.charge(Cost::Locks, wait_ns + parked_ns);
            self.charge(Cost::Sharing, transfer_ns);
        }
    }
}

/// Runs `body` off the clock. No other core can tell when, so this one keeps its caches and goes on.
fn step_alone<T>(ended_ticks: u64, body: impl FnOnce(&mut Machine) -> T) -> T {
    MACHINE.with_borrow_mut(|machine| {
        machine.end_work(ended_ticks);
        let result = body(machine);
        machine.begin_work();
        result
    })
}

/// Runs `body` off the clock, once no core is due earlier.
fn step<T>(body: impl FnOnce(&mut Machine) -> T) -> T {
    step_from(clock::ticks(), body, 0)
}

/// The core lets go of `unlocks` locks only after this returns.
#[inline(always)]
fn step_from<T>(ended_ticks: u64, body: impl FnOnce(&mut Machine) -> T, unlocks: usize) -> T {
    MACHINE.with_borrow_mut(|machine| machine.end_work(ended_ticks));
    give_way();
    let result = MACHINE.with_borrow_mut(body);
    give_way();
    MACHINE.with_borrow_mut(|machine| {
        machine.locks -= unlocks;
        machine.begin_work();
    });
    result
}

fn give_way() {
    let yielder = MACHINE.with_borrow_mut(|machine| {
        let (horizon_ns, is_free) = (machine.horizon_ns, machine.locks == 0);
        let core = machine.core();
        core.yielder.filter(|_| {
            is_free && (core.now_ns > horizon_ns + SLACK_NS || core.wakes_at_ns.is_some())
        })
    });
    if let Some(yielder) = yielder {
        // SAFETY: it is the running coroutine's own, which lives as long as that runs.
        unsafe { &*yielder }.suspend(());
    }
}

fn is_running() -> bool {
    MACHINE.try_with(|machine| machine.borrow().current.is_some()) == Ok(true)
}

pub fn probe(touch: Touch) {
    let ended_ticks = clock::ticks();
    let body = |machine: &mut Machine| machine.touch(touch);
    match touch {
        _ if !is_running() => {}
        Touch::Handle(..) => step_alone(ended_ticks, body),
        _ => step_from(ended_ticks, body, usize::from(matches!(touch, Touch::Unlock(_)))),
    }
}

/// What the probe itself adds to each stretch of work.
pub fn probe_ns() -> f64 {
    const PROBES: usize = 10_000;
    let once = |_| {
        let probe = std::hint::black_box(probe as fn(Touch));
        let program = move || (0..PROBES).for_each(|n| probe(Touch::Read(n % 16)));
        run(Prices::default(), vec![Box::new(program)], |_| false);
        spent_ns()[Cost::Work as usize] / PROBES as f64
    };
    median((0..9).map(once).collect())
}

/// The running core's clock, as of its last step.
pub fn now_ns() -> f64 {
    MACHINE.with_borrow(|machine| machine.current.map_or(0.0, |at| machine.cores[at].now_ns))
}

/// Pays for a system call, and runs what stands for it off the clock.
pub fn system_call<T>(body: impl FnOnce(&Prices) -> (f64, T)) -> T {
    step_alone(clock::ticks(), |machine| {
        let (ns, result) = body(&machine.prices);
        machine.charge(Cost::Kernel, ns);
        result
    })
}

/// Sleeps until `until_ns`, or until [`wake`] is called.
pub fn sleep(until_ns: f64) {
    step(|machine| {
        let core = machine.core();
        if !std::mem::take(&mut core.is_rung) && core.now_ns < until_ns {
            core.wakes_at_ns = Some(until_ns);
        }
    });
}

pub fn wake(index: usize) {
    if !is_running() {
        return;
    }
    step(|machine| {
        machine.charge(Cost::Kernel, machine.prices.wake_ns);
        let at_ns = machine.core().now_ns + machine.prices.wake_up_ns;
        let core = &mut machine.cores[index];
        match &mut core.wakes_at_ns {
            Some(wakes_at_ns) => *wakes_at_ns = wakes_at_ns.min(at_ns),
            None => core.is_rung = true,
        }
        machine.horizon_ns = machine.horizon_ns.min(at_ns);
    });
}

/// The time that all cores have spent so far, by [`COSTS`].
pub fn spent_ns() -> [f64; COSTS.len()] {
    MACHINE.with_borrow(|machine| machine.spent_ns)
}

/// Runs each program on a core of its own, until all have ended or sleep for good. `between` is
/// called with the time whenever the cores change, and says whether to wake them all.
pub fn run(prices: Prices, programs: Vec<Box<dyn FnOnce()>>, mut between: impl FnMut(f64) -> bool) {
    let cores = programs.iter().map(|_| Core::default()).collect();
    MACHINE.set(Machine { prices, cores, ..Machine::default() });
    let start = |program: Box<dyn FnOnce()>| {
        let stack = DefaultStack::new(STACK_BYTES).expect("there is memory for a stack");
        Coroutine::with_stack(stack, |yielder: &Yielder<(), ()>, ()| {
            MACHINE.with_borrow_mut(|machine| {
                machine.core().yielder = Some(yielder);
                machine.newly_withheld_ns();
                machine.begin_work();
            });
            program();
        })
    };
    let mut coroutines: Vec<_> = programs.into_iter().map(start).collect();
    while let Some((index, now_ns)) = MACHINE.with_borrow_mut(schedule) {
        let has_ended = coroutines[index].resume(()).as_return().is_some();
        MACHINE.with_borrow_mut(|machine| {
            if has_ended {
                machine.core().now_ns = f64::INFINITY;
            }
            machine.current = None;
        });
        if between(now_ns) {
            MACHINE.with_borrow_mut(|machine| {
                for core in &mut machine.cores {
                    core.wakes_at_ns = core.wakes_at_ns.map(|at_ns| at_ns.min(now_ns));
                    core.is_rung = true;
                }
            });
        }
    }
    assert!(coroutines.iter().all(|each| each.done()), "the cores are deadlocked");
}

/// Makes the earliest core the current one.
fn schedule(machine: &mut Machine) -> Option<(usize, f64)> {
    let (mut first, mut horizon_ns) = ((0, f64::INFINITY), f64::INFINITY);
    for (index, due_ns) in machine.cores.iter().map(Core::due_ns).enumerate() {
        horizon_ns = horizon_ns.min(due_ns.max(first.1));
        if due_ns < first.1 {
            first = (index, due_ns);
        }
    }
    machine.current = Some(first.0).filter(|_| first.1.is_finite());
    machine.current?;
    machine.horizon_ns = horizon_ns.min(first.1 + MAX_SLICE_NS);
    if let Some(wakes_at_ns) = machine.core().wakes_at_ns.take() {
        let idle_ns = (wakes_at_ns - machine.core().now_ns).max(0.0);
        machine.charge(Cost::Idle, idle_ns);
        machine.charge(Cost::Kernel, machine.prices.sleep_ns);
    }
    Some(first)
}

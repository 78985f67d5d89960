//! The scheduler of simulated threads, and the time.
//!
//! Each thread is a coroutine, which runs until it waits or is preempted. Whoever started the
//! simulation is its *driver*, and plays every event loop. A loop may wait too, as in `SAVE`, and
//! the threads then run within that wait.

use std::cell::RefCell;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use fastrand::Rng;

use super::Machine;
use super::thread::Thread;
use crate::base::clock;

const STACK_BYTES: usize = 1 << 20;
pub const NEVER: u64 = u64::MAX;

thread_local! {
    static KERNEL: RefCell<Option<Kernel>> = const { RefCell::new(None) };
    static SPARE_STACKS: RefCell<Vec<DefaultStack>> = const { RefCell::new(Vec::new()) };
}

#[derive(Default)]
struct Kernel {
    rng: Rng,
    now_us: u64,
    machines: Vec<Arc<Machine>>,
    /// Where the code that is running belongs.
    here: Arc<Machine>,
    /// In the order in which they were started.
    suspended: Vec<Suspended>,
    started: u64,
    /// `None` while the driver runs.
    running: Option<Running>,
    /// While it does, only threads that hold a lock may run, since it may hold real ones.
    driver_awaits_lock: bool,
}

struct Suspended {
    number: u64,
    machine: Arc<Machine>,
    thread: Thread,
    body: Coroutine<(), Wait, ()>,
    wait: Wait,
    /// It runs once in this many of its chances.
    slowness: u8,
    locks: usize,
}

struct Running {
    thread: Thread,
    yielder: Option<NonNull<Yielder<(), Wait>>>,
    locks: usize,
}

/// The default is over at once.
#[derive(Default)]
struct Wait {
    until_us: u64,
    is_over: Option<NonNull<dyn FnMut() -> bool>>,
}

impl Wait {
    fn has_ended(&mut self, now_us: u64) -> bool {
        // SAFETY: the closure is on the stack of a thread that is suspended in `wait_until`.
        self.until_us <= now_us || self.is_over.is_some_and(|mut test| unsafe { test.as_mut()() })
    }
}

fn with<T>(body: impl FnOnce(&mut Kernel) -> T) -> Option<T> {
    KERNEL.try_with(|kernel| kernel.borrow_mut().as_mut().map(body)).ok().flatten()
}

/// A simulation runs on this thread until this is dropped.
pub struct Simulation(());

impl Simulation {
    pub fn start(rng: Rng) -> Self {
        KERNEL.set(Some(Kernel { rng, ..Kernel::default() }));
        Self(())
    }

    pub fn add_machine(&self, port: u16, unix_us: u64) -> Arc<Machine> {
        let epoch_us = (unix_us as i64).into();
        let machine = Arc::new(Machine { port, epoch_us, ..Machine::default() });
        with(|kernel| kernel.machines.push(machine.clone()));
        machine
    }
}

impl Drop for Simulation {
    fn drop(&mut self) {
        let machines = with(|kernel| std::mem::take(&mut kernel.machines));
        machines.iter().flatten().for_each(|machine| machine.kill());
        drop(KERNEL.take());
    }
}

/// What the driver does from now on happens on this machine.
pub fn enter(machine: &Arc<Machine>) {
    with(|kernel| kernel.here = machine.clone());
}

/// `None` outside a simulation, as are the times.
pub fn here() -> Option<Arc<Machine>> {
    with(|kernel| kernel.here.clone())
}

pub fn now_us() -> Option<u64> {
    with(|kernel| kernel.now_us)
}

pub fn unix_us() -> Option<u64> {
    with(|kernel| kernel.now_us.saturating_add_signed(kernel.here.epoch_us.load(Relaxed)))
}

pub fn advance_to(at_us: u64) {
    with(|kernel| kernel.now_us = kernel.now_us.max(at_us));
}

pub(super) fn machine_at(port: u16) -> Option<Arc<Machine>> {
    with(|kernel| kernel.machines.iter().find(|machine| machine.port == port).cloned()).flatten()
}

/// A number up to `most`.
pub(super) fn random(most: u64) -> u64 {
    with(|kernel| kernel.rng.u64(..=most)).unwrap_or(most)
}

pub(super) fn current() -> Option<Thread> {
    with(|kernel| Some(kernel.running.as_ref()?.thread.clone())).flatten()
}

pub(super) fn deadline_us(timeout: Duration) -> u64 {
    clock::monotonic_us().saturating_add(timeout.as_micros().try_into().unwrap_or(NEVER))
}

pub(super) fn spawn(thread: Thread, work: impl FnOnce() + 'static) {
    let stack = SPARE_STACKS.with_borrow_mut(Vec::pop);
    let stack = stack.unwrap_or_else(|| DefaultStack::new(STACK_BYTES).expect("there is memory"));
    let body = Coroutine::with_stack(stack, |yielder: &Yielder<(), Wait>, ()| {
        note_yielder(yielder.into());
        work();
    });
    with(|kernel| {
        kernel.started += 1;
        let (number, machine) = (kernel.started, kernel.here.clone());
        let (slowness, wait) = ([1, 1, 2, 16][kernel.rng.usize(..4)], Wait::default());
        kernel.suspended.push(Suspended { number, machine, thread, body, wait, slowness, locks: 0 })
    });
}

fn note_yielder(yielder: NonNull<Yielder<(), Wait>>) {
    with(|kernel| kernel.running.as_mut().map(|running| running.yielder = Some(yielder)));
}

/// Says whether this is a simulated thread, which has then been suspended and resumed.
fn suspend(wait: Wait) -> bool {
    let Some(yielder) = with(|kernel| kernel.running.as_ref()?.yielder).flatten() else {
        return false;
    };
    // SAFETY: it is the running coroutine's own, which lives as long as that does.
    unsafe { yielder.as_ref() }.suspend(wait);
    note_yielder(yielder);
    true
}

/// Waits until `is_over` says so, or the time comes, and says which. It is asked at any moment, on
/// any stack, and must neither wait nor look at the time.
pub fn wait_until(until_us: u64, is_over: &mut dyn FnMut() -> bool) -> bool {
    while !is_over() {
        if clock::monotonic_us() >= until_us {
            return false;
        }
        let test = NonNull::from(&mut *is_over);
        // SAFETY: only the lifetime changes, and the wait is forgotten when this thread resumes.
        let test = unsafe {
            std::mem::transmute::<NonNull<dyn FnMut() -> bool + '_>, NonNull<dyn FnMut() -> bool>>(
                test,
            )
        };
        if now_us().is_none() {
            std::thread::sleep(Duration::from_micros(100));
        } else if !suspend(Wait { until_us, is_over: Some(test) }) && !run_a_thread() {
            let at_us = next_timer_us().min(until_us);
            assert!(at_us != NEVER, "deadlock: a loop waits for threads that all wait for good");
            advance_to(at_us);
        }
    }
    true
}

pub(super) fn await_lock(is_free: &mut dyn FnMut() -> bool) {
    with(|kernel| kernel.driver_awaits_lock |= kernel.running.is_none());
    wait_until(NEVER, is_free);
    with(|kernel| kernel.driver_awaits_lock &= kernel.running.is_some());
}

pub(super) fn note_locked() {
    with(|kernel| kernel.running.as_mut().map(|running| running.locks += 1));
}

/// A thread may be preempted when it lets go of its last lock.
pub(super) fn note_unlocked() {
    let is_preempted = with(|kernel| {
        let Some(running) = &mut kernel.running else { return false };
        running.locks -= 1;
        running.locks == 0 && (kernel.driver_awaits_lock || kernel.rng.u8(..4) == 0)
    });
    if is_preempted == Some(true) && !std::thread::panicking() {
        suspend(Wait::default());
    }
}

/// When the first wait times out.
pub fn next_timer_us() -> u64 {
    let first = |kernel: &mut Kernel| {
        let eligible = kernel.suspended.iter().filter(|one| kernel.may_run(one));
        eligible.map(|one| one.wait.until_us).min()
    };
    with(first).flatten().unwrap_or(NEVER)
}

/// Gives one of the threads that can run a chance to, and says whether there was any.
pub fn run_a_thread() -> bool {
    let Some(mut chosen) = with(Kernel::choose).flatten() else { return false };
    if random(u64::from(chosen.slowness) - 1) == 0 {
        let running = Running { thread: chosen.thread.clone(), yielder: None, locks: chosen.locks };
        let driver = here().expect("a simulation is running");
        with(|kernel| (kernel.running, kernel.here) = (Some(running), chosen.machine.clone()));
        let result = chosen.body.resume(());
        let running = with(|kernel| kernel.running.take()).flatten();
        enter(&driver);
        let (CoroutineResult::Yield(wait), Some(running)) = (result, running) else {
            SPARE_STACKS.with_borrow_mut(|stacks| stacks.push(chosen.body.into_stack()));
            return true;
        };
        (chosen.wait, chosen.locks) = (wait, running.locks);
    }
    with(|kernel| {
        let at = kernel.suspended.partition_point(|other| other.number < chosen.number);
        kernel.suspended.insert(at, chosen);
    });
    true
}

/// Unwinds threads, the youngest first, since one may borrow from the thread that started it.
pub(super) fn end_threads(is_doomed: impl Fn(&Machine, &Thread) -> bool) {
    let Some((running, driver)) = with(|kernel| (kernel.running.take(), kernel.here.clone()))
    else {
        return;
    };
    let take_youngest = |kernel: &mut Kernel| {
        let at = kernel.suspended.iter().rposition(|one| is_doomed(&one.machine, &one.thread))?;
        Some(kernel.suspended.remove(at))
    };
    while let Some(mut doomed) = with(take_youngest).flatten() {
        enter(&doomed.machine);
        doomed.body.force_unwind();
        SPARE_STACKS.with_borrow_mut(|stacks| stacks.push(doomed.body.into_stack()));
    }
    with(|kernel| (kernel.running, kernel.here) = (running, driver));
}

impl Kernel {
    fn may_run(&self, thread: &Suspended) -> bool {
        !self.driver_awaits_lock || thread.locks > 0
    }

    fn choose(&mut self) -> Option<Suspended> {
        let (mut chosen, mut count) = (None, 0);
        for at in 0..self.suspended.len() {
            if self.may_run(&self.suspended[at]) && self.suspended[at].wait.has_ended(self.now_us) {
                count += 1;
                chosen = Some(at).filter(|_| self.rng.usize(..count) == 0).or(chosen);
            }
        }
        chosen.map(|at| self.suspended.remove(at))
    }
}

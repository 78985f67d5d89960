//! The scheduler of simulated threads, and the time.
//!
//! Each thread is a coroutine, which runs until it waits or is preempted. They all run within the
//! waits of the *driver*, which is the code that started the simulation. When none can run, time
//! leaps to the first timeout.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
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

/// How the running thread gives way to the scheduler.
type WayOut = NonNull<Yielder<(), Wait>>;

const STACK_BYTES: usize = 2 << 20;
/// The longest that a thread takes to get a core back. Each has one of these.
const LAGS_US: [u64; 5] = [0, 20, 20, 300, 5000];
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
    running: Option<(Traits, Option<WayOut>)>,
    /// How many loops wait for a lock. They may hold real ones, so only threads with a lock may run.
    stuck_loops: usize,
    /// The most time that passes between two readings of the cycle counter.
    work_us: u64,
}

struct Suspended {
    number: u64,
    machine: Arc<Machine>,
    traits: Traits,
    body: Coroutine<(), Wait, ()>,
    wait: Wait,
}

#[derive(Default)]
struct Traits {
    thread: Thread,
    lag_us: u64,
    locks: usize,
    is_loop: bool,
}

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

/// `None` for the driver.
fn traits<T>(body: impl FnOnce(&mut Traits) -> T) -> Option<T> {
    with(|kernel| kernel.running.as_mut().map(|running| body(&mut running.0))).flatten()
}

/// A simulation runs on this thread until this is dropped.
pub struct Simulation(());

impl Simulation {
    pub fn start(rng: Rng, work_us: u64) -> Self {
        KERNEL.set(Some(Kernel { rng, work_us, ..Kernel::default() }));
        Self(())
    }

    pub fn add_machine(&self, port: u16, epoch_us: i64) -> Arc<Machine> {
        let epoch_us = epoch_us.into();
        let machine = Arc::new(Machine { port, epoch_us, ..Machine::default() });
        with(|kernel| kernel.machines.push(machine.clone()));
        machine
    }
}

impl Drop for Simulation {
    fn drop(&mut self) {
        // After a failure, a thread may be where it cannot be unwound.
        if std::thread::panicking() {
            return std::mem::forget(KERNEL.take());
        }
        let machines = with(|kernel| std::mem::take(&mut kernel.machines));
        machines.iter().flatten().for_each(|machine| machine.kill());
        drop(KERNEL.take());
    }
}

/// Runs code that is no part of the simulation, which stands still meanwhile.
pub fn outside<T>(body: impl FnOnce() -> T) -> T {
    let kernel = ManuallyDrop::new(KERNEL.take());
    let result = body();
    KERNEL.set(ManuallyDrop::into_inner(kernel));
    result
}

/// The calling thread holds real locks around simulated ones, and so is never preempted.
pub fn become_loop() {
    traits(|traits| traits.is_loop = true);
}

/// Runs code on a machine, as the threads that it starts will.
pub fn on<T>(machine: &Arc<Machine>, body: impl FnOnce() -> T) -> T {
    let before = with(|kernel| std::mem::replace(&mut kernel.here, machine.clone()));
    let result = body();
    before.iter().for_each(enter);
    result
}

fn enter(machine: &Arc<Machine>) {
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

/// Code that reads this is at work, which takes time.
pub fn ticks() -> Option<u64> {
    with(|kernel| {
        kernel.now_us += kernel.rng.u64(..=kernel.work_us);
        kernel.now_us
    })
}

pub(super) fn machine_at(port: u16) -> Option<Arc<Machine>> {
    with(|kernel| kernel.machines.iter().find(|machine| machine.port == port).cloned()).flatten()
}

/// A number up to `most`.
pub fn random(most: u64) -> u64 {
    with(|kernel| kernel.rng.u64(..=most)).unwrap_or(most)
}

pub(super) fn current() -> Option<Thread> {
    traits(|traits| traits.thread.clone())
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
        let lag_us = LAGS_US[kernel.rng.usize(..LAGS_US.len())];
        let traits = Traits { thread, lag_us, ..Traits::default() };
        let wait = Wait { until_us: kernel.now_us + kernel.rng.u64(..=lag_us), is_over: None };
        kernel.suspended.push(Suspended { number, machine, traits, body, wait });
    });
}

fn note_yielder(yielder: NonNull<Yielder<(), Wait>>) {
    with(|kernel| kernel.running.as_mut().map(|running| running.1 = Some(yielder)));
}

/// Says whether this is a simulated thread, which has then been suspended and resumed.
fn suspend(wait: Wait) -> bool {
    let Some(yielder) = with(|kernel| kernel.running.as_ref()?.1).flatten() else {
        return false;
    };
    // SAFETY: it is the running coroutine's own, which lives as long as that does.
    unsafe { yielder.as_ref() }.suspend(wait);
    note_yielder(yielder);
    true
}

/// Lets other threads run for as long as this one may be kept from its core.
pub fn lag() {
    if let Some(lag_us) = traits(|traits| traits.lag_us) {
        suspend(Wait { until_us: clock::monotonic_us() + random(lag_us), is_over: None });
    }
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
        } else if suspend(Wait { until_us, is_over: Some(test) }) {
            lag();
        } else if !run_a_thread() {
            with(|kernel| kernel.leap(until_us));
        }
    }
    true
}

pub(super) fn await_lock(is_free: &mut dyn FnMut() -> bool) {
    /// It is dropped even if the thread is killed as it waits.
    struct Stuck(usize);
    impl Drop for Stuck {
        fn drop(&mut self) {
            with(|kernel| kernel.stuck_loops -= self.0);
        }
    }
    let stuck = Stuck(usize::from(traits(|traits| traits.is_loop) == Some(true)));
    with(|kernel| kernel.stuck_loops += stuck.0);
    wait_until(NEVER, is_free);
}

/// A lock that is waited for counts too.
pub(super) fn note_locked() {
    traits(|traits| traits.locks += 1);
}

/// A thread may be preempted when it lets go of its last lock.
pub(super) fn note_unlocked() {
    let may_be_preempted = traits(|traits| {
        traits.locks -= 1;
        traits.locks == 0 && !traits.is_loop && !std::thread::panicking()
    });
    let is_due = |kernel: &mut Kernel| kernel.stuck_loops > 0 || kernel.rng.u8(..4) == 0;
    if may_be_preempted == Some(true) && with(is_due) == Some(true) {
        lag();
    }
}

/// Runs one of the threads that can run, and says whether there was any.
fn run_a_thread() -> bool {
    let Some(mut chosen) = with(Kernel::choose).flatten() else { return false };
    let running = Some((std::mem::take(&mut chosen.traits), None));
    let driver = with(|kernel| {
        kernel.running = running;
        std::mem::replace(&mut kernel.here, chosen.machine.clone())
    });
    let result = chosen.body.resume(());
    let running = with(|kernel| kernel.running.take()).flatten();
    driver.iter().for_each(enter);
    if let (CoroutineResult::Yield(wait), Some((traits, _))) = (result, running) {
        with(|kernel| {
            let at = kernel.suspended.partition_point(|other| other.number < chosen.number);
            kernel.suspended.insert(at, Suspended { wait, traits, ..chosen });
        });
    } else {
        SPARE_STACKS.with_borrow_mut(|stacks| stacks.push(chosen.body.into_stack()));
    }
    true
}

/// Unwinds threads, the youngest first, since one may borrow from the thread that started it.
pub(super) fn end_threads(is_doomed: impl Fn(&Machine, &Thread) -> bool) {
    let Some((running, driver)) = with(|kernel| (kernel.running.take(), kernel.here.clone()))
    else {
        return;
    };
    let take_youngest = |kernel: &mut Kernel| {
        let at =
            kernel.suspended.iter().rposition(|one| is_doomed(&one.machine, &one.traits.thread))?;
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
        self.stuck_loops == 0 || thread.traits.locks > 0
    }

    fn leap(&mut self, until_us: u64) {
        let eligible = self.suspended.iter().filter(|one| self.may_run(one));
        let at_us = eligible.map(|one| one.wait.until_us).fold(until_us, u64::min);
        assert!(at_us != NEVER, "deadlock: every thread waits for good");
        self.now_us = self.now_us.max(at_us);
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

//! How many loops to run, and keeping each on its own core.

use core_affinity::CoreId;

use crate::base::system::affinity;
use crate::config::{MAX_THREADS, PinThreads};

const CHECK_INTERVAL_US: u64 = 100_000;
/// A loop lets go of its core when it waited for it longer than its running time over this.
const WAIT_SHARE_DIVISOR: u64 = 5;
/// Below this much running in an interval, the figures say nothing.
const MIN_RUNNING_NS: u64 = 5_000_000;
/// How many calm intervals in a row it takes before a loop returns to its core.
const CALM_CHECKS_TO_RETURN: u32 = 100;

/// One loop for each core that the affinity mask and the CPU quota allow.
pub fn default_thread_count() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS)
}

/// The cores that the calling thread may use.
pub fn allowed() -> Vec<CoreId> {
    core_affinity::get_core_ids().unwrap_or_default()
}

/// The time that the server has had so far, and that the given cores have been idle.
pub fn seconds_to_be_had(cores: &[usize]) -> Option<f64> {
    /// Linux counts in hundredths of a second here, whatever its own tick is.
    const TICKS_PER_SECOND: f64 = 100.0;
    let idle_ticks = |line: &str| {
        let mut words = line.strip_prefix("cpu")?.split(' ');
        words.next()?.parse().ok().filter(|core| cores.contains(core))?;
        // Idle, and waiting for a disk.
        words.skip(3).take(2).map(|ticks| ticks.parse::<f64>().ok()).sum::<Option<f64>>()
    };
    let figures = std::fs::read_to_string("/proc/stat").ok()?;
    let idle: Vec<_> = figures.lines().filter_map(idle_ticks).collect();
    let idle_seconds =
        (idle.len() == cores.len()).then(|| idle.iter().sum::<f64>() / TICKS_PER_SECOND);
    Some(idle_seconds? + super::sys::cpu_seconds()?)
}

/// A loop's hold on its core. Under `auto` it lets go of a core that another program keeps busy,
/// since waiting for that one core is slower than moving.
pub struct Pin {
    core: Option<CoreId>,
    allowed: Vec<CoreId>,
    is_held: bool,
    calm_checks: u32,
    /// `u64::MAX` when the pin is never reconsidered.
    check_at_us: u64,
    last_ns: (u64, u64),
}

impl Pin {
    /// Pins the calling thread.
    pub fn new(index: usize, allowed: Vec<CoreId>, mode: PinThreads) -> Self {
        let core =
            allowed.get(index % allowed.len().max(1)).copied().filter(|_| mode != PinThreads::No);
        let is_held = core.is_some_and(|core| affinity::allow([core.id]));
        if !is_held && mode != PinThreads::No {
            log::warn!("Thread {index} could not be pinned to a core, and runs unpinned");
        }
        let adapts = is_held && mode == PinThreads::Auto && allowed.len() > 1;
        let check_at_us = if adapts { 0 } else { u64::MAX };
        Self { core, allowed, is_held, calm_checks: 0, check_at_us, last_ns: (0, 0) }
    }

    #[inline]
    pub fn review(&mut self, now_us: u64) {
        if now_us >= self.check_at_us {
            self.check_at_us = self.check().map_or(u64::MAX, |()| now_us + CHECK_INTERVAL_US);
        }
    }

    fn check(&mut self) -> Option<()> {
        let figures = std::fs::read_to_string("/proc/thread-self/schedstat").ok()?;
        let mut figures = figures.split(' ').map(|figure| figure.parse::<u64>().ok());
        let now_ns = (figures.next()??, figures.next()??);
        let last_ns = std::mem::replace(&mut self.last_ns, now_ns);
        let (running_ns, waiting_ns) = (now_ns.0 - last_ns.0, now_ns.1 - last_ns.1);
        let contended = running_ns + waiting_ns >= MIN_RUNNING_NS
            && waiting_ns > running_ns / WAIT_SHARE_DIVISOR;
        self.calm_checks = if contended { 0 } else { self.calm_checks.saturating_add(1) };
        if self.is_held && contended {
            self.is_held = !affinity::allow(self.allowed.iter().map(|core| core.id));
        } else if !self.is_held && self.calm_checks >= CALM_CHECKS_TO_RETURN {
            self.is_held = affinity::allow([self.core?.id]);
        }
        Some(())
    }
}

//! Time: the wall clock, and a counter cheap enough to read around every command.

use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

#[cfg(test)]
use super::os::simulated::kernel;

pub fn unix_us() -> u64 {
    #[cfg(test)]
    if let Some(us) = kernel::unix_us() {
        return us;
    }
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as u64)
}

pub fn unix_ms() -> u64 {
    unix_us() / 1000
}

/// Microseconds since an arbitrary start. It never goes back.
pub fn monotonic_us() -> u64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    #[cfg(test)]
    if let Some(us) = kernel::now_us() {
        return us;
    }
    START.elapsed().as_micros() as u64
}

/// For statistics only: two processors' counters may differ a little.
#[inline(always)]
pub fn ticks() -> u64 {
    #[cfg(test)]
    if let Some(us) = kernel::ticks() {
        return us;
    }
    super::cpu::cycle_counter().unwrap_or_else(monotonic_us)
}

/// The first call takes a millisecond.
pub fn ticks_per_us() -> f64 {
    #[cfg(test)]
    if kernel::now_us().is_some() {
        return 1.0;
    }
    static RATE: LazyLock<f64> = LazyLock::new(|| {
        let (start, first) = (Instant::now(), ticks());
        while start.elapsed() < Duration::from_millis(1) {}
        ticks().saturating_sub(first).max(1) as f64 / (start.elapsed().as_secs_f64() * 1e6)
    });
    *RATE
}

pub fn ticks_to_us(ticks: u64) -> u64 {
    (ticks as f64 / ticks_per_us()) as u64
}

//! Clocks, limits and signals. All of the load generator's `unsafe` is here.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use signal_hook::consts::{SIGINT, SIGTERM};

use crate::error::Error;

const NS_PER_SECOND: u64 = 1_000_000_000;
/// Standard streams, control connections and output files.
const SPARE_DESCRIPTORS: usize = 32;

static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);
static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// The time on a clock that all threads share.
#[inline]
pub fn now_ns() -> u64 {
    let elapsed = EPOCH.elapsed();
    elapsed.as_secs() * NS_PER_SECOND + u64::from(elapsed.subsec_nanos())
}

/// The first signal ends the run in good order; a second ends the process at once.
pub fn catch_interrupts() -> Result<(), Error> {
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_default(signal, INTERRUPTED.clone())
            .and_then(|_| signal_hook::flag::register(signal, INTERRUPTED.clone()))
            .map_err(Error::system("catch signals"))?;
    }
    Ok(())
}

pub fn check_interrupt() -> Result<(), Error> {
    if INTERRUPTED.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
}

/// Raises the limit on open files, if it is too low for the run.
pub fn reserve_descriptors(connections: usize, threads: usize) -> Result<(), Error> {
    let needed = (connections + 2 * threads + SPARE_DESCRIPTORS) as libc::rlim_t;
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the pointer is to a live `rlimit`.
    unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) };
    if limit.rlim_cur >= needed {
        return Ok(());
    }
    limit.rlim_cur = needed;
    // SAFETY: the pointer is to a live `rlimit`.
    check(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &limit) }).map(drop).map_err(|_| {
        let problem = format!("{connections} connections need {needed} open files");
        Error::Usage(format!("{problem}, and the limit (ulimit -Hn) is {}", limit.rlim_max))
    })
}

/// The CPU time that this process has used.
pub fn cpu_seconds() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a live `timespec`.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    time.tv_sec as f64 + time.tv_nsec as f64 / NS_PER_SECOND as f64
}

fn check(result: libc::c_int) -> io::Result<libc::c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

pub use alarm::Alarm;

/// epoll rounds its timeout up to a millisecond, which would swamp the latencies being measured.
#[cfg(target_os = "linux")]
mod alarm {
    use std::io;
    use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
    use std::time::Duration;

    use super::{NS_PER_SECOND, check, now_ns};

    pub struct Alarm {
        timer: OwnedFd,
        due_ns: u64,
    }

    impl Alarm {
        pub fn new(poll: &mio::Poll, token: mio::Token) -> io::Result<Self> {
            // SAFETY: the call takes no pointers.
            let fd =
                check(unsafe { libc::timerfd_create(libc::CLOCK_MONOTONIC, libc::TFD_CLOEXEC) })?;
            // SAFETY: the descriptor is new, so nothing else owns it.
            let timer = unsafe { OwnedFd::from_raw_fd(fd) };
            // Edge-triggered, so that the timer never needs reading.
            let events = (libc::EPOLLIN | libc::EPOLLET) as u32;
            let mut event = libc::epoll_event { events, u64: token.0 as u64 };
            // SAFETY: both descriptors are open, and the pointer is to a live event.
            check(unsafe {
                libc::epoll_ctl(poll.as_raw_fd(), libc::EPOLL_CTL_ADD, fd, &mut event)
            })?;
            Ok(Self { timer, due_ns: 0 })
        }

        /// Makes the next poll end by `due_ns`, provided that it uses the returned timeout.
        pub fn set(&mut self, due_ns: u64, longest: Duration) -> io::Result<Duration> {
            let wait_ns = due_ns.saturating_sub(now_ns());
            if wait_ns == 0 {
                return Ok(Duration::ZERO);
            }
            if std::mem::replace(&mut self.due_ns, due_ns) != due_ns {
                let time = |ns: u64| libc::timespec {
                    tv_sec: (ns / NS_PER_SECOND) as _,
                    tv_nsec: (ns % NS_PER_SECOND) as _,
                };
                let once = libc::itimerspec { it_interval: time(0), it_value: time(wait_ns) };
                let fd = self.timer.as_raw_fd();
                // SAFETY: the timer is open, the setting is live, and the old one may be null.
                check(unsafe { libc::timerfd_settime(fd, 0, &once, std::ptr::null_mut()) })?;
            }
            Ok(longest)
        }
    }
}

/// kqueue's own timeout is in nanoseconds.
#[cfg(not(target_os = "linux"))]
mod alarm {
    use std::io;
    use std::time::Duration;

    pub struct Alarm;

    impl Alarm {
        pub fn new(_: &mio::Poll, _: mio::Token) -> io::Result<Self> {
            Ok(Self)
        }

        pub fn set(&mut self, due_ns: u64, longest: Duration) -> io::Result<Duration> {
            Ok(Duration::from_nanos(due_ns.saturating_sub(super::now_ns())).min(longest))
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn the_alarm_beats_a_millisecond() {
        let mut poll = mio::Poll::new().unwrap();
        let mut events = mio::Events::with_capacity(1);
        let mut alarm = Alarm::new(&poll, mio::Token(0)).unwrap();
        let mut lateness_ns = (0..10_000).map(|_| {
            let due_ns = now_ns() + 100_000;
            let timeout = alarm.set(due_ns, Duration::from_secs(1)).unwrap();
            poll.poll(&mut events, Some(timeout)).unwrap();
            now_ns().checked_sub(due_ns).expect("woke early")
        });
        // The best of many, since a busy machine can delay any one of them.
        assert!(lateness_ns.any(|ns| ns < 500_000));
    }
}

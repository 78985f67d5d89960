//! The few system calls that no dependency wraps.

use std::os::fd::RawFd;

/// Whether the other end has closed or reset the connection, even with input still unread.
pub fn has_hung_up(fd: RawFd) -> bool {
    #[cfg(target_os = "linux")]
    let events = libc::POLLRDHUP;
    #[cfg(not(target_os = "linux"))]
    let events = libc::POLLHUP;
    let mut entry = libc::pollfd { fd, events, revents: 0 };
    // SAFETY: the pointer is to one initialised entry, and the call does not wait.
    unsafe { libc::poll(&mut entry, 1, 0) > 0 }
}

/// Lets the calling thread run on any of `cores`, and says whether the system agreed.
#[cfg(target_os = "linux")]
pub fn allow_cores(cores: impl Iterator<Item = usize>) -> bool {
    // SAFETY: a zeroed set is empty, each core is within its size, and that size is passed on.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        let fitting = cores.filter(|&core| core < libc::CPU_SETSIZE as usize);
        fitting.for_each(|core| libc::CPU_SET(core, &mut set));
        libc::sched_setaffinity(0, size_of_val(&set), &set) == 0
    }
}

#[cfg(not(target_os = "linux"))]
pub fn allow_cores(_cores: impl Iterator<Item = usize>) -> bool {
    false
}

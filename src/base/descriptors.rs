//! The process's limit on open files.

/// Kept for files, listeners, scrapes and pollers, besides two for each thread.
const RESERVED: usize = 40;

/// Raises the limit to suit `wanted` clients, and returns how many of them it allows.
pub fn make_room_for_clients(wanted: usize, threads: usize) -> usize {
    let reserved = RESERVED + 2 * threads;
    raise_limit(wanted + reserved).saturating_sub(reserved).min(wanted)
}

/// Raises the limit on open files towards `wanted`, and returns what it is afterwards.
fn raise_limit(wanted: usize) -> usize {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: both calls get a pointer to an initialised `rlimit`.
    unsafe {
        if libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) != 0 {
            return wanted;
        }
        let raised = libc::rlimit { rlim_cur: limit.rlim_max.min(wanted as _), ..limit };
        if raised.rlim_cur > limit.rlim_cur && libc::setrlimit(libc::RLIMIT_NOFILE, &raised) == 0 {
            limit = raised;
        }
    }
    limit.rlim_cur.try_into().unwrap_or(usize::MAX)
}

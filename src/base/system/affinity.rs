//! Which cores a thread may run on.

#[cfg(target_os = "linux")]
use super::sandbox::{self, Call};

/// Lets the calling thread run on any of `cores`, and says whether the system agreed.
#[cfg(target_os = "linux")]
pub fn allow(cores: impl IntoIterator<Item = usize>) -> bool {
    // SAFETY: a zeroed set is empty, each core is within its size, and that size is passed on.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        let fitting = cores.into_iter().filter(|&core| core < libc::CPU_SETSIZE as usize);
        fitting.for_each(|core| libc::CPU_SET(core, &mut set));
        sandbox::allows(Call::SetAffinity)
            && libc::sched_setaffinity(0, size_of_val(&set), &set) == 0
    }
}

/// Lets this thread run wherever the main thread may. One that an event loop starts would
/// otherwise be tied to that loop's core.
#[cfg(target_os = "linux")]
pub fn unpin() {
    // SAFETY: a zeroed set is valid, and both calls are given its true size.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        if sandbox::allows(Call::SetAffinity)
            && libc::sched_getaffinity(libc::getpid(), size_of_val(&set), &mut set) == 0
        {
            libc::sched_setaffinity(0, size_of_val(&set), &set);
        }
    }
}

#[cfg(not(target_os = "linux"))]
pub fn allow(_cores: impl IntoIterator<Item = usize>) -> bool {
    false
}

#[cfg(not(target_os = "linux"))]
pub fn unpin() {}

/// Keeps the calling thread to the cores that a setting lists, if it lists any.
pub fn confine(setting: &str, cores: &[usize]) {
    if !cores.is_empty() && !allow(cores.iter().copied()) {
        log::warn!("{setting} is ignored, as the system does not allow those cores");
    }
}

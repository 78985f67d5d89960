//! Threads for work on files.

use std::io;

use crate::base::os::thread::{Builder, JoinHandle};

pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    Builder::new().name(name.into()).spawn(|| {
        unpin();
        work();
    })
}

/// Lets this thread run wherever the main thread may. One that an event loop starts would
/// otherwise be tied to that loop's core.
pub fn unpin() {
    #[cfg(target_os = "linux")]
    // SAFETY: an all-zero set is valid, and both calls are given its true size.
    unsafe {
        let mut cores: libc::cpu_set_t = std::mem::zeroed();
        if libc::sched_getaffinity(libc::getpid(), size_of_val(&cores), &mut cores) == 0 {
            libc::sched_setaffinity(0, size_of_val(&cores), &cores);
        }
    }
}

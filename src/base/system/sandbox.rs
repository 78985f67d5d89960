//! System calls that a seccomp filter may answer by killing the process.
//!
//! The filter of Debian's `redis-server.service` does so for each of these. A filter cannot be
//! read, so under one, a child process tries each call first.

use std::sync::LazyLock;

#[derive(Clone, Copy)]
pub enum Call {
    SetAffinity,
    Mincore,
    Chown,
}

const CALLS: [Call; 3] = [Call::SetAffinity, Call::Mincore, Call::Chown];

static SURVIVED: LazyLock<[bool; CALLS.len()]> = LazyLock::new(|| CALLS.map(survives));

/// Finds out now, while the process is small and cheap to fork.
pub fn probe() {
    LazyLock::force(&SURVIVED);
}

/// Whether making the call is safe. It may still fail.
pub fn allows(call: Call) -> bool {
    SURVIVED[call as usize]
}

#[cfg(target_os = "linux")]
fn survives(call: Call) -> bool {
    use std::io::{self, Read};
    use std::os::fd::AsRawFd;
    use std::ptr::{null, null_mut};

    // SAFETY: this takes no pointers.
    if unsafe { libc::prctl(libc::PR_GET_SECCOMP) } == 0 {
        return true;
    }
    // The exit status would not do, as it is lost where SIGCHLD is ignored.
    let Ok((mut reader, writer)) = io::pipe() else { return false };
    // SAFETY: the child makes only system calls, which need no lock of another thread's. Those that
    // it tries have arguments that make them fail or do nothing.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::prctl(libc::PR_SET_DUMPABLE, 0 as libc::c_ulong);
            match call {
                Call::SetAffinity => libc::sched_setaffinity(0, 0, null()),
                Call::Mincore => libc::mincore(null_mut(), 0, null_mut()),
                Call::Chown => libc::fchown(-1, 0, 0) | libc::chown(c"".as_ptr(), 0, 0),
            };
            libc::write(writer.as_raw_fd(), c"".as_ptr().cast(), 1);
            libc::_exit(0);
        }
        drop(writer);
        let survived = reader.read_exact(&mut [0]).is_ok();
        if child > 0 {
            libc::waitpid(child, null_mut(), 0);
        }
        survived
    }
}

#[cfg(not(target_os = "linux"))]
fn survives(_: Call) -> bool {
    true
}

//! The few system calls that no dependency wraps.

use std::ffi::CStr;
use std::io;
use std::os::fd::RawFd;

use socket2::{SockAddr, Socket};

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

/// The connection is non-blocking.
#[cfg(target_os = "linux")]
pub fn accept(listener: &Socket) -> io::Result<(Socket, SockAddr)> {
    listener.accept4(libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK)
}

#[cfg(not(target_os = "linux"))]
pub fn accept(listener: &Socket) -> io::Result<(Socket, SockAddr)> {
    let (socket, from) = listener.accept()?;
    socket.set_nonblocking(true).map(|()| (socket, from))
}

/// The CPU time of all the process's threads.
pub fn cpu_seconds() -> Option<f64> {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only fills in `time`.
    let failed = unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) } != 0;
    (!failed).then_some(time.tv_sec as f64 + time.tv_nsec as f64 / 1e9)
}

pub fn group_id(name: &CStr) -> Option<u32> {
    /// The entry lists all the group's members.
    const MAX_ENTRY_BYTES: usize = 1 << 20;
    let (mut text, mut found) = (vec![0; MAX_ENTRY_BYTES], std::ptr::null_mut());
    // SAFETY: a zeroed entry is valid, and every pointer outlives the call, as does the buffer.
    unsafe {
        let mut group: libc::group = std::mem::zeroed();
        libc::getgrnam_r(name.as_ptr(), &mut group, text.as_mut_ptr(), text.len(), &mut found);
        (!found.is_null()).then_some(group.gr_gid)
    }
}

#[cfg(target_os = "linux")]
pub fn set_mark(socket: &Socket, mark: u32) -> io::Result<()> {
    socket.set_mark(mark)
}

#[cfg(not(target_os = "linux"))]
pub fn set_mark(_socket: &Socket, _mark: u32) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

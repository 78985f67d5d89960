//! What the operating system knows about this process.

pub mod affinity;
pub mod sandbox;

use std::hash::{BuildHasher, RandomState};

/// Forty hexadecimal digits. Unlike a seeded generator's, they differ in a forked process too.
pub fn new_run_id() -> String {
    let noise = RandomState::new().hash_one((std::process::id(), super::clock::unix_us()));
    sha1_smol::Sha1::from(noise.to_le_bytes()).digest().to_string()
}

/// Processor time used so far: in the kernel, and outside it.
pub fn cpu_seconds() -> (f64, f64) {
    // SAFETY: zeroes are a valid `rusage`, and the call writes only to that structure.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage
    };
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    (seconds(usage.ru_stime), seconds(usage.ru_utime))
}

/// The same for the process's first thread. Known only where there is a `/proc`.
pub fn main_thread_cpu_seconds() -> Option<(f64, f64)> {
    let line =
        std::fs::read_to_string(format!("/proc/self/task/{}/stat", std::process::id())).ok()?;
    let mut counts = line.rsplit_once(") ")?.1.split(' ').skip(11);
    let per_second = system_value(libc::_SC_CLK_TCK)? as f64;
    let mut next = || Some(counts.next()?.parse::<f64>().ok()? / per_second);
    let user = next()?;
    Some((next()?, user))
}

/// Known only where there is a `/proc`.
pub fn resident_bytes() -> Option<usize> {
    let counts = std::fs::read_to_string("/proc/self/statm").ok()?;
    pages_to_bytes(counts.split(' ').nth(1)?.parse().ok()?)
}

pub fn system_memory_bytes() -> Option<usize> {
    pages_to_bytes(system_value(libc::_SC_PHYS_PAGES)?)
}

/// How much more the process can take, before the machine or its control group runs out.
pub fn available_memory_bytes() -> Option<usize> {
    let number = |path, label| {
        let text = std::fs::read_to_string(path).ok()?;
        text.split_once(label)?.1.split_whitespace().next()?.parse::<usize>().ok()
    };
    let limits = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    let limit = limits.into_iter().find_map(|path| number(path, ""));
    let in_group = limit.zip(resident_bytes()).map(|(limit, used)| limit.saturating_sub(used));
    let in_machine = number("/proc/meminfo", "MemAvailable:").map(|kib| kib << 10);
    in_group.into_iter().chain(in_machine).min()
}

fn pages_to_bytes(pages: usize) -> Option<usize> {
    pages.checked_mul(system_value(libc::_SC_PAGESIZE)?)
}

fn system_value(name: libc::c_int) -> Option<usize> {
    // SAFETY: the call takes any number and touches no memory of ours.
    usize::try_from(unsafe { libc::sysconf(name) }).ok()
}

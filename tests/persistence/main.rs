//! Snapshots and the append-only file, through restarts, crashes and failing disks.

mod crash;
mod damage;
mod disk;
mod dump;
mod fixtures;
mod interop;
mod log;
mod snapshots;
mod starting;
mod stopping;
#[path = "../support/mod.rs"]
mod support;

//! Snapshots and the append-only file, through restarts, crashes and failing disks.

mod append_only;
mod crash;
mod damage;
mod disk;
mod dump;
pub mod fixtures;
mod interop;
mod log_forms;
mod preload;
mod snapshots;
mod starting;
mod stopping;
mod upgrade;

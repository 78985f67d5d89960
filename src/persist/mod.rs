//! The stream of changes, and the files that keep it: snapshots and the append-only file.

pub mod journal;

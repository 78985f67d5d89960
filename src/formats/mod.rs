//! The stream of changes, and the files that keep it: snapshots and the append-only file.

pub mod aof;
pub mod files;
pub mod journal;
pub mod rdb;
pub mod threads;

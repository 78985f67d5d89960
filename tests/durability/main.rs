//! Data that outlives a process: on disk, and on replicas.

#[path = "../support/mod.rs"]
mod support;

mod persistence;
mod replication;

//! Nodes under `cluster-enabled`, alone and among Redis's and Valkey's.

#[path = "../support/mod.rs"]
mod support;

mod bus;
mod commands;
mod failover;
#[cfg(target_os = "linux")]
mod namespaces;
mod peers;
mod starting;
mod writer;

//! Nodes under `cluster-enabled`, alone and among Redis's and Valkey's.

#[path = "../support/mod.rs"]
mod support;

mod failover;

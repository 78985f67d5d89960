//! The server around the commands: starting, connections, access, limits and what it reports.

#[path = "../support/mod.rs"]
mod support;

mod access;
mod acl;
mod backpressure;
mod busy;
mod client_memory;
mod clients;
mod cluster;
mod config;
mod connection;
mod footprint;
mod installing;
mod introspection;
mod layers;
mod limits;
mod loadtest;
mod maxmemory;
mod metrics;
mod pause;
mod process;
mod protocol;
#[cfg(target_os = "linux")]
mod sandbox;
mod soak;
mod starting;
#[cfg(target_os = "linux")]
mod system;
mod table;
mod time;
mod tls;
mod tracking;
mod watching;

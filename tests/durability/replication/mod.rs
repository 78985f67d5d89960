//! Replication between Sherd servers, with Redis and Valkey, and behind Sentinel and twemproxy.

mod buffers;
mod copies;
mod deployments;
mod failover;
mod faults;
mod fixtures;
mod interop;
mod pause;
mod replay;
mod restart;
mod roles;
mod settings;
mod swapping;
mod sync;
mod waiting;

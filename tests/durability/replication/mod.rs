//! Replication between Sherd servers, with Redis and Valkey, and behind Sentinel and twemproxy.

mod buffers;
mod deployments;
mod faults;
mod fixtures;
mod interop;
mod roles;
mod sync;
mod waiting;

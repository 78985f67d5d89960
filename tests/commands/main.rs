//! What the commands answer, a module to a family.

#[path = "../support/mod.rs"]
mod support;

mod blocking;
mod debug;
mod differential;
mod events;
mod geo;
mod hashes;
mod hyperloglog;
mod import;
mod invariants;
mod keys;
mod lists;
mod migrate;
mod moves;
mod pubsub;
mod scenarios;
mod scripting;
mod sets;
mod stream_delivery;
mod streams;
mod strings;
mod transactions;
mod waking;
mod zsets;

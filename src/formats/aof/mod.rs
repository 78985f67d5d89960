//! The append-only file, in Redis 7's layout: a directory with a base, which is a snapshot, the
//! increments that follow it, and a manifest that lists them.

mod manifest;
mod padding;
mod store;

pub use manifest::Manifest;
pub use padding::length_without_padding;
pub use store::{Increment, Store};

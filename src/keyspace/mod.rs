//! The keys: their values, expiry and eviction, and the one path by which they change.
//!
//! A [`Shard`] holds the keys that hash to it. A [`Keyspace`] is a thread's view of the shards that
//! it holds for the moment, and is all that a command sees. Reads go through [`Keyspace::read`] and
//! its kin. Every change goes through a [`Place`], which trips watchers, wakes waiters, records the
//! event, protects a running snapshot and deletes an emptied key.

mod access;
mod catalog;
mod compaction;
mod databases;
mod effects;
mod entry;
mod events;
mod eviction;
mod expiry;
mod fields;
mod garbage;
mod interest;
mod lending;
pub mod limits;
mod place;
mod prefetch;
mod routing;
mod shard;
mod slots;
mod snapshot;
mod value;
mod view;
mod write;

pub use compaction::{Compacted, Pacer};
pub use effects::{Audience, Effects, Event, Garbage, LogEntry, Notification};
pub use entry::Entry;
pub use eviction::{Quota, Survey};
pub use expiry::ExpiryPolicy;
pub use fields::VisibleHash;
pub use garbage::garbage_counts;
pub use interest::{Ticket, Waiting, WatchFlag};
pub use lending::{KeyName, Lent, ShardTally};
pub use place::{Place, Ttl};
pub use prefetch::PREFETCH_STEPS;
pub use routing::{Layout, MAX_SHARDS, SLOTS, ShardSet, Slot, slot_of, tag};
pub use shard::{Shard, ShardStats};
pub use snapshot::{Item, ItemSink, SnapshotProgress, SnapshotSink};
pub use value::{Kind, Stored, Value, ValueRef, WrongType};
pub use view::Keyspace;
pub use write::Write;

//! The data structures behind the value types. They know nothing of commands or keys.

mod block;
mod cell;
pub mod element;
pub mod hash;
pub mod hyperloglog;
pub mod list;
pub mod listpack;
pub mod lzf;
pub mod quicklist;
pub mod reading;
pub mod set;
pub mod skiplist;
pub mod stream;
pub mod table;
pub mod zset;

/// What the keyspace needs from every value type other than strings. An implementor lives inside
/// its key's allocation, so it should be one or two words, aligned to at most eight bytes.
pub trait Collection: Clone + Default + Send + 'static {
    /// The number of elements, fields, members or entries.
    fn len(&self) -> usize;

    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The name that `OBJECT ENCODING` gives.
    fn encoding(&self) -> &'static str;

    /// Heap bytes held. A large collection may estimate from a sample.
    fn heap_bytes(&self) -> usize;

    /// Starts loading what a command is about to read, which concerns `member` if it names one.
    /// It is called with `step` 0 and, a few commands later, with 1; for a sorted set's member also
    /// with 2. A step may read only what the step before it asked for; step 0 may read `self`.
    fn prefetch(&self, member: Option<&[u8]>, step: u8);
}

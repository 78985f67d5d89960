//! Redis's snapshot format, which `DUMP` payloads share.
//!
//! Values are written in the plain encodings, a count and then the elements. They cost no more to
//! make or to read than Redis's packed ones, which are not how Sherd holds values anyway. Every
//! encoding is read, and nothing that is read is trusted.

mod checksum;
mod decode;
mod encode;
mod fault;
mod file;
mod format;
mod frame;
mod load;
mod packed;
pub mod payload;
mod source;
mod stream;
#[cfg(test)]
mod tests;

pub use encode::{Chunk, Encoder, PieceEncoder};
pub use fault::{Fault, LoadError};
pub use file::{Preface, SnapshotFile};
pub use format::has_signature;
pub use load::{Expired, Loaded, Summary, load};

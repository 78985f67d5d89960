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
mod flow;
mod foreign;
mod format;
mod frame;
mod load;
mod packed;
pub mod payload;
mod pieces;
mod producers;
mod source;
mod stream;
mod template;
#[cfg(test)]
mod tests;
mod version;

pub use encode::{Chunk, Encoder};
pub use fault::{Fault, LoadError};
pub use file::{Preface, SnapshotFile, SnapshotWriter};
pub use flow::{SnapshotFlow, VersionHint};
pub use load::{Expired, Loaded, Summary, load};
pub use pieces::PieceEncoder;
pub use version::has_signature;

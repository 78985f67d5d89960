//! The wire protocol: requests in, replies out.

mod argv;
pub mod parser;
mod reply;

pub use argv::{ArgBuf, Argv, Span};
pub use reply::{Deferred, Reply};

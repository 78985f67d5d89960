//! The wire protocol: requests in, replies out.

mod argv;
pub mod parser;
mod reply;
mod short;

pub use argv::{ArgBuf, Argv, Span};
pub use reply::{Deferred, Reply};

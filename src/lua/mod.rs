//! The Lua interpreter, its sandbox and its libraries. A script reaches the server only through
//! [`vm::Host`].

pub mod api;
pub mod arguments;
pub mod from_reply;
pub mod libraries;
pub mod reach;
pub mod sandbox;
pub mod vm;

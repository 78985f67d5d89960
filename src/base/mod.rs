//! Small tools that every layer uses. Nothing here knows about keys, commands or sockets.

pub mod clock;
pub mod cpu;
pub mod crc16;
pub mod descriptors;
pub mod extended;
pub mod float;
#[cfg(test)]
pub mod generated;
pub mod glob;
pub mod hash;
pub mod integer;
pub mod memory;
pub mod os;
pub mod probe;
pub mod system;
pub mod words;

/// The version of Redis whose behaviour clients may rely on.
pub const REDIS_VERSION: &str = "7.2.4";

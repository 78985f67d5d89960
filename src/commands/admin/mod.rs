//! Commands that inspect and tune the server.

mod cluster;
mod command;
mod command_log;
mod config;
mod debug;
mod describe;
mod docs;
mod hot_keys;
pub mod info;
mod latency;
mod minor;
mod monitor;
#[cfg(test)]
mod reference;
pub mod rows;

use self::minor::*;
use super::prelude::*;
pub use config::level_filter;

//! Commands that inspect and tune the server.

mod command;
mod config;
mod debug;
mod describe;
mod docs;
pub mod info;
mod minor;
mod monitor;
#[cfg(test)]
mod reference;
pub mod rows;
mod slowlog;

use self::minor::*;
use super::prelude::*;
pub use config::level_filter;

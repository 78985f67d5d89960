//! The commands that save, stop the server, and move keys in the format of snapshots.

mod dump;
mod migrate;
#[cfg(test)]
mod replay_tests;
pub mod rows;
mod save;
mod shutdown;

use super::prelude::*;

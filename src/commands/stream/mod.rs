//! Streams and their consumer groups.

mod claim;
mod group;
mod ids;
mod info;
mod pending;
mod range;
mod read;
mod reply;
pub mod rows;
mod trim;
mod visit;
mod write;

use super::prelude::*;

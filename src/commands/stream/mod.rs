//! Streams and their consumer groups.

mod claim;
mod consume;
mod delete;
mod group;
mod ids;
mod info;
mod pending;
mod producer;
mod range;
mod read;
mod release;
mod reply;
mod request;
pub mod rows;
mod trim;
mod visit;
mod write;

use super::prelude::*;

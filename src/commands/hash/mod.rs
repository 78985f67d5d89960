//! Hash commands.

mod expiry;
mod field_list;
mod read;
pub mod rows;
mod write;

use super::prelude::*;
use crate::keyspace::limits::hash as limits;

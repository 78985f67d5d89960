//! Hash commands.

mod expiry;
mod field_list;
mod import;
mod read;
pub mod rows;
mod write;

use super::prelude::*;
use crate::keyspace::limits::hash as limits;

//! Publishing and subscribing.
//!
//! Subscriptions change only with every shard held, and a publication takes its place in the order
//! on one shard. So a subscriber gets exactly what was published between its two commands.

mod inspect;
mod publish;
pub mod rows;
mod subscribe;

use super::prelude::*;

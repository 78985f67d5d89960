//! Set commands.

mod algebra;
mod count;
mod read;
pub mod rows;
mod write;

use super::prelude::*;
use crate::collections::set::Set;
use crate::keyspace::limits::set as limits;

fn reply_with_members(out: &mut Reply, set: &Set) {
    out.set(set.len());
    set.iter().for_each(|member| out.element(member));
}

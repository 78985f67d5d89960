//! The list commands.

mod batch;
mod edit;
mod pop;
mod read;
pub mod rows;
mod transfer;

use super::prelude::*;
use crate::collections::list::{End, Limits};

const ENDS: &[(&str, End)] = &[("left", End::Head), ("right", End::Tail)];

#[inline]
fn limits(ctx: &Ctx) -> Limits {
    crate::keyspace::limits::list(ctx.db.settings())
}

#[inline]
fn push_event(end: End) -> Event {
    Event::list(if end == End::Head { "lpush" } else { "rpush" })
}

#[inline]
fn pop_event(end: End) -> Event {
    Event::list(if end == End::Head { "lpop" } else { "rpop" })
}

/// The position that `index` names, counting from the tail if it is negative.
#[inline]
fn resolve_index(index: i64, len: usize) -> Option<usize> {
    let index = if index < 0 { index + len as i64 } else { index };
    usize::try_from(index).ok().filter(|&index| index < len)
}

/// A number whose sign says which end to work from, and its magnitude.
fn signed_count(args: &mut Args) -> Result<(End, usize)> {
    let count = args.i64_in(-i64::MAX..=i64::MAX)?;
    Ok((if count < 0 { End::Tail } else { End::Head }, count.unsigned_abs() as usize))
}

//! The list commands.

mod edit;
mod pop;
mod read;
mod transfer;

use super::prelude::*;
use crate::collections::list::{End, Limits};

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    command("lpush", -3, WRITE | GROWS | BLIND | FAST, Keys::ONE, |ctx, args| edit::push(ctx, args, End::Head), "Prepends elements to a list."),
    command("rpush", -3, WRITE | GROWS | BLIND | FAST, Keys::ONE, |ctx, args| edit::push(ctx, args, End::Tail), "Appends elements to a list."),
    command("lpushx", -3, WRITE | GROWS | BLIND | FAST, Keys::ONE, |ctx, args| edit::push_existing(ctx, args, End::Head), "Prepends elements to a list that exists."),
    command("rpushx", -3, WRITE | GROWS | BLIND | FAST, Keys::ONE, |ctx, args| edit::push_existing(ctx, args, End::Tail), "Appends elements to a list that exists."),
    command("lset", 4, WRITE | GROWS | BLIND, Keys::ONE, edit::lset, "Overwrites the element at an index."),
    command("linsert", 5, WRITE | GROWS | BLIND, Keys::ONE, edit::linsert, "Inserts an element next to another."),
    command("lrem", 4, WRITE | BLIND, Keys::ONE, edit::lrem, "Deletes elements that equal a value."),
    command("ltrim", 4, WRITE | BLIND, Keys::ONE, edit::ltrim, "Deletes the elements outside a range."),
    command("llen", 2, READONLY | FAST, Keys::ONE, read::llen, "Counts a list's elements."),
    command("lindex", 3, READONLY, Keys::ONE, read::lindex, "Reads the element at an index."),
    command("lrange", 4, READONLY, Keys::ONE, read::lrange, "Reads a range of elements."),
    command("lpos", -3, READONLY, Keys::ONE, read::lpos, "Finds the indexes that hold a value."),
    command("lpop", -2, WRITE | FAST, Keys::ONE, |ctx, args| pop::pop(ctx, args, End::Head), "Takes elements from the head of a list."),
    command("rpop", -2, WRITE | FAST, Keys::ONE, |ctx, args| pop::pop(ctx, args, End::Tail), "Takes elements from the tail of a list."),
    command("lmpop", -4, WRITE, Keys::Counted(1), pop::lmpop, "Takes elements from the first of several lists that has any."),
    command("blpop", -3, WRITE | BLOCKING, Keys::ALL_BUT_LAST, |ctx, args| pop::blocking_pop(ctx, args, End::Head), "Takes the head of the first of several lists that has one, or waits."),
    command("brpop", -3, WRITE | BLOCKING, Keys::ALL_BUT_LAST, |ctx, args| pop::blocking_pop(ctx, args, End::Tail), "Takes the tail of the first of several lists that has one, or waits."),
    command("blmpop", -5, WRITE | BLOCKING, Keys::Counted(2), pop::blmpop, "Takes elements from the first of several lists that has any, or waits."),
    command("lmove", 5, WRITE | GROWS, Keys::TWO, transfer::lmove, "Moves an element from an end of one list to an end of another."),
    command("rpoplpush", 3, WRITE | GROWS, Keys::TWO, transfer::rpoplpush, "Moves the tail of one list to the head of another."),
    command("blmove", 6, WRITE | GROWS | BLOCKING | MOVES, Keys::TWO, transfer::blmove, "Moves an element from one list to another, or waits for one."),
    command("brpoplpush", 4, WRITE | GROWS | BLOCKING | MOVES, Keys::TWO, transfer::brpoplpush, "Moves the tail of one list to the head of another, or waits for one."),
];

const ENDS: &[(&str, End)] = &[("left", End::Head), ("right", End::Tail)];

#[inline]
pub(super) fn limits(ctx: &Ctx) -> Limits {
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

//! Strings as arrays of bits. Bit 0 is the highest bit of the first byte.

mod bitfield;
mod combine;
mod field;
pub mod rows;
mod search;

use super::prelude::*;
use crate::base::integer::parse_i64;
use crate::commands::text::{max_len, pad, with_text};

const SETBIT_EVENT: Event = Event::string("setbit");

/// A position in bits, given in units of `unit_bits`, that lies within the longest string allowed.
fn parse_offset(text: &[u8], unit_bits: usize, max_len: usize) -> Result<usize> {
    let offset = parse_i64(text).and_then(|n| usize::try_from(n).ok()?.checked_mul(unit_bits));
    let offset = offset.filter(|offset| offset / 8 < max_len);
    offset.ok_or(Error::new("ERR bit offset is not an integer or out of range"))
}

fn mask_of(offset: usize) -> u8 {
    0x80 >> (offset % 8)
}

/// Bits past the end are clear.
fn bit_at(text: &[u8], offset: usize) -> bool {
    text.get(offset / 8).is_some_and(|byte| byte & mask_of(offset) != 0)
}

fn getbit(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, offset) = (args.next()?, parse_offset(args.next()?, 1, max_len(ctx))?);
    ctx.out.flag(with_text(ctx.db.read_string(key)?, |text| bit_at(text, offset)));
    Ok(())
}

fn setbit(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, offset) = (args.next()?, parse_offset(args.next()?, 1, max_len(ctx))?);
    let bit = args.choice(&[("0", false), ("1", true)]);
    let bit = bit.map_err(|_| Error::new("ERR bit is not an integer or out of range"))?;
    let mut place = ctx.db.open(key);
    let text = place.edit_string(Some(offset / 8..offset / 8 + 1))?;
    let grew = pad(text, offset / 8 + 1);
    let old = bit_at(text, offset);
    if old != bit {
        text[offset / 8] ^= mask_of(offset);
    }
    if grew || old != bit {
        place.changed(SETBIT_EVENT);
    }
    ctx.out.flag(old);
    Ok(())
}

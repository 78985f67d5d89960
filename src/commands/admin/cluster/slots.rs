//! Keys by slot.

use std::cmp::Reverse;

use super::view::View;
use super::{joined, real};
use crate::base::integer::parse_i64;
use crate::commands::container::misused;
use crate::commands::prelude::*;
use crate::server::slots::{self, SLOTS, Slot, slot_of};

fn slot(number: i64) -> Option<Slot> {
    (0..SLOTS as i64).contains(&number).then_some(number as Slot)
}

pub fn parse_slot(text: &[u8]) -> Result<Slot> {
    parse_i64(text).and_then(slot).ok_or(Error::new("ERR Invalid or out of range slot"))
}

pub fn keyslot(ctx: &mut Ctx, mut args: Args) -> Result {
    joined(ctx, args)?;
    ctx.out.int(slot_of(args.next()?).into());
    Ok(())
}

pub fn count(ctx: &mut Ctx, mut args: Args) -> Result {
    joined(ctx, args)?;
    let slot = slot(args.i64()?).ok_or(Error::new("ERR Invalid slot"))?;
    let count = slots::count_keys(ctx.db, slot);
    ctx.out.count(count);
    Ok(())
}

pub fn keys(ctx: &mut Ctx, mut args: Args) -> Result {
    joined(ctx, args)?;
    let asked = slot(args.i64()?).zip(usize::try_from(args.i64()?).ok());
    let (slot, most) = asked.ok_or(Error::new("ERR Invalid slot or number of keys"))?;
    let keys: Vec<_> = slots::keys(ctx.db, slot).take(most).collect();
    ctx.out.bulks(keys.into_iter());
    Ok(())
}

pub fn stats(ctx: &mut Ctx, mut args: Args) -> Result {
    real(ctx, args)?;
    let view = View::new(ctx, args)?;
    let leader = view.me().primary().map_or(Ok(view.me()), |id| view.find(id.as_str().as_bytes()));
    let counts = leader?.slots.iter().map(|slot| (slot, slots::count_keys(ctx.db, slot)));
    let mut counts: Vec<_> = counts.collect();
    if args.len() == 3 && args.keyword("slotsrange") {
        let (first, last) = (parse_slot(args.next()?)?, parse_slot(args.next()?)?);
        if first > last {
            return Err(Error::from_text(format!(
                "ERR Start slot number {first} is greater than end slot number {last}"
            )));
        }
        counts.retain(|(slot, _)| (first..=last).contains(slot));
    } else if args.keyword("orderby") {
        let (limit, is_ascending) = parse_order(args)?;
        match is_ascending {
            true => counts.sort_by_key(|(_, count)| *count),
            false => counts.sort_by_key(|(_, count)| Reverse(*count)),
        }
        counts.truncate(limit);
    } else {
        return Err(misused(args));
    }
    ctx.out.array(counts.len());
    for (slot, count) in counts {
        ctx.out.array(2);
        ctx.out.int(slot.into());
        ctx.out.map(1);
        ctx.out.bulk("key-count");
        ctx.out.count(count);
    }
    Ok(())
}

/// How many slots are wanted, and whether those with the fewest keys.
fn parse_order(mut args: Args) -> Result<(usize, bool)> {
    const DEFAULT_LIMIT: usize = 16;
    const BAD_LIMIT: Error =
        Error::new("ERR Limit has to lie in between 1 and 16384 (maximum number of slots).");
    if !args.keyword("key-count") {
        return Err(Error::new("ERR Unrecognized sort metric for ORDERBY."));
    }
    let (mut limit, mut is_ascending) = (None, None);
    while !args.is_empty() {
        let is_repeated = if args.len() > 1 && args.keyword("limit") {
            limit.replace(args.i64_in(1..=SLOTS as i64).or(Err(BAD_LIMIT))? as usize).is_some()
        } else {
            is_ascending.replace(args.choice(&[("asc", true), ("desc", false)])?).is_some()
        };
        if is_repeated {
            return Err(Error::new("ERR Multiple filters of the same type are disallowed."));
        }
    }
    Ok((limit.unwrap_or(DEFAULT_LIMIT), is_ascending.unwrap_or(false)))
}

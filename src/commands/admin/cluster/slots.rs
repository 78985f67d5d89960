//! Keys by slot.

use crate::commands::prelude::*;
use crate::server::slots::{self, Slot, slot_of};

pub const SLOTS: i64 = slots::SLOTS as i64;

fn slot(number: i64) -> Option<Slot> {
    (0..SLOTS).contains(&number).then_some(number as Slot)
}

pub fn keyslot(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.int(slot_of(args.next()?).into());
    Ok(())
}

pub fn count(ctx: &mut Ctx, mut args: Args) -> Result {
    let slot = slot(args.i64()?).ok_or(Error::new("ERR Invalid slot"))?;
    let count = slots::count_keys(ctx.db, slot);
    ctx.out.count(count);
    Ok(())
}

pub fn keys(ctx: &mut Ctx, mut args: Args) -> Result {
    let asked = slot(args.i64()?).zip(usize::try_from(args.i64()?).ok());
    let (slot, most) = asked.ok_or(Error::new("ERR Invalid slot or number of keys"))?;
    let keys: Vec<_> = slots::keys(ctx.db, slot).take(most).collect();
    ctx.out.bulks(keys.into_iter());
    Ok(())
}

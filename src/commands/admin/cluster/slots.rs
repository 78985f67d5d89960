//! Keys by slot. Nothing is stored by slot, so finding them reads every key's name.

use crc::{CRC_16_XMODEM, Crc};

use crate::collections::table::Keyed;
use crate::commands::prelude::*;
use crate::keyspace::tag;

pub const SLOTS: i64 = 16384;

fn slot_of(key: &[u8]) -> i64 {
    static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_XMODEM);
    i64::from(CRC.checksum(tag(key).unwrap_or(key))) % SLOTS
}

pub fn keyslot(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.int(slot_of(args.next()?));
    Ok(())
}

pub fn count(ctx: &mut Ctx, mut args: Args) -> Result {
    let slot = args.i64()?;
    if !(0..SLOTS).contains(&slot) {
        return Err(Error::new("ERR Invalid slot"));
    }
    let count = ctx.db.entries().map(Keyed::key).filter(|key| slot_of(key) == slot).count();
    ctx.out.count(count);
    Ok(())
}

pub fn keys(ctx: &mut Ctx, mut args: Args) -> Result {
    let (slot, most) = (args.i64()?, args.i64()?);
    let most = usize::try_from(most).ok().filter(|_| (0..SLOTS).contains(&slot));
    let most = most.ok_or(Error::new("ERR Invalid slot or number of keys"))?;
    let keys = ctx.db.entries().map(Keyed::key).filter(|key| slot_of(key) == slot);
    let keys: Vec<_> = keys.take(most).collect();
    ctx.out.bulks(keys.into_iter());
    Ok(())
}

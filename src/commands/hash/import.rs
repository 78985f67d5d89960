//! `HIMPORT`: hashes made from a connection's named lists of fields.

use super::{limits, write};
use crate::collections::hash::Hash;
use crate::commands::prelude::*;
use crate::server::client::fieldsets::Fieldset;

pub fn prepare(ctx: &mut Ctx, mut args: Args) -> Result {
    let (name, fieldset) = (args.next()?, Fieldset::new(args.rest()));
    let fieldset = fieldset.ok_or(Error::new("ERR duplicate field name in fieldset"))?;
    ctx.with_fieldsets(|all| all.insert(name.into(), fieldset.into()));
    ctx.out.ok();
    Ok(())
}

pub fn discard(ctx: &mut Ctx, mut args: Args) -> Result {
    let name = args.next()?;
    let existed = ctx.with_fieldsets(|all| all.remove(name).is_some());
    ctx.out.flag(existed);
    Ok(())
}

pub fn discardall(ctx: &mut Ctx, _: Args) -> Result {
    let count = ctx.with_fieldsets(|all| std::mem::take(all).len());
    ctx.out.count(count);
    Ok(())
}

pub fn set(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, name, values) = (args.next()?, args.next()?, args.rest());
    let existed = ctx.db.write::<Hash>(key)?.is_some();
    let fieldset = ctx.with_fieldsets(|all| all.get(name).cloned());
    let fieldset = fieldset.ok_or(Error::new("ERR no such fieldset"))?;
    let pairs = fieldset.pair_with(values);
    let pairs = pairs.ok_or(Error::new("ERR value count does not match fieldset field count"))?;
    let (mut hash, limits) = (Hash::default(), limits(ctx.db.settings()));
    hash.prepare_for(values.len(), limits);
    pairs.clone().for_each(|(field, value)| _ = hash.set(field, value, limits));
    let mut place = ctx.db.open(key);
    place.note_fields(pairs.clone().map(|(field, _)| field));
    place.set(hash, Ttl::Clear, write::SET);
    // Whoever follows the log has no fieldsets.
    if existed {
        place.log("DEL").arg(key);
    }
    place.log("HSET").arg(key).args(pairs.flat_map(<[_; 2]>::from));
    ctx.out.ok();
    Ok(())
}

//! An operator's orders to a node. Every shard is held.

use super::slots::parse_slot;
use super::{real, unsupported};
use crate::base::integer::parse_i64;
use crate::cluster::protocol::{Failover, Machine, Refusal, SlotOrder};
use crate::commands::container::misused;
use crate::commands::prelude::*;
use crate::server::context::Caller;
use crate::server::{scripts, slots};

fn obey(
    ctx: &mut Ctx,
    args: Args,
    order: impl FnOnce(&mut Machine) -> std::result::Result<(), Refusal>,
) -> Result {
    real(ctx, args)?.order(ctx, order)?;
    ctx.out.ok();
    Ok(())
}

fn text(args: &mut Args) -> Result<String> {
    Ok(String::from_utf8_lossy(args.next()?).into_owned())
}

/// A Valkey primary passes its `SETSLOT`s on to its replicas, and Redis 8 its `SYNCSLOTS`. What
/// comes of them reaches this node over the bus.
fn is_from_primary(ctx: &mut Ctx) -> bool {
    ctx.local.caller == Caller::Server
}

pub fn meet(ctx: &mut Ctx, mut args: Args) -> Result {
    real(ctx, args)?;
    if args.len() > 3 {
        return Err(misused(args));
    }
    let number = |word: &[u8], kind| {
        let before = format!("ERR Invalid {kind} port specified: ");
        parse_i64(word).ok_or_else(|| Error::quoting(&before, word, ""))
    };
    let (ip, port) = (text(&mut args)?, number(args.next()?, "base")?);
    let bus_port = args.optional().map(|word| number(word, "bus")).transpose()?;
    obey(ctx, args, |machine| machine.meet(&ip, port, bus_port))
}

pub fn forget(ctx: &mut Ctx, mut args: Args) -> Result {
    let id = text(&mut args)?;
    obey(ctx, args, |machine| machine.forget(&id))
}

pub fn reset(ctx: &mut Ctx, mut args: Args) -> Result {
    real(ctx, args)?;
    if args.len() > 1 {
        return Err(misused(args));
    }
    let is_hard = !args.is_empty() && args.choice(&[("hard", true), ("soft", false)])?;
    let (has_keys, was_replica) = (ctx.db.key_count() > 0, ctx.db.settings().replicaof.is_some());
    obey(ctx, args, |machine| machine.reset(is_hard, has_keys))?;
    if has_keys || was_replica {
        ctx.db.flush(0, true);
        ctx.db.log("FLUSHALL");
        ctx.db.effects.garbage.push(Box::new(scripts::flush_libraries(ctx.server)));
        ctx.db.log("FUNCTION").arg("FLUSH");
    }
    Ok(())
}

pub fn replicate(ctx: &mut Ctx, mut args: Args) -> Result {
    let (id, has_keys) = (text(&mut args)?, ctx.db.key_count() > 0);
    obey(ctx, args, |machine| machine.replicate(&id, has_keys))
}

pub fn failover(ctx: &mut Ctx, mut args: Args) -> Result {
    real(ctx, args)?;
    let how = match args.len() {
        0 => Failover::Agreed,
        1 => args.choice(&[("force", Failover::Force), ("takeover", Failover::Takeover)])?,
        _ => return Err(misused(args)),
    };
    obey(ctx, args, |machine| machine.fail_over(how))
}

/// Adds or deletes slots, which are given by `WORDS` numbers at a time.
pub fn assign<const IS_ADDING: bool, const WORDS: usize>(ctx: &mut Ctx, mut args: Args) -> Result {
    real(ctx, args)?;
    if !args.len().is_multiple_of(WORDS) {
        let name = if IS_ADDING { "cluster|addslotsrange" } else { "cluster|delslotsrange" };
        return Err(Error::arity(name));
    }
    let slots = args.rest().iter().map(parse_slot).collect::<Result<Vec<_>>>()?;
    let ranges: Vec<_> = slots.chunks(WORDS).map(|ends| (ends[0], ends[WORDS - 1])).collect();
    obey(ctx, args, |machine| machine.assign(&ranges, IS_ADDING))
}

pub fn flush_slots(ctx: &mut Ctx, args: Args) -> Result {
    real(ctx, args)?;
    if ctx.db.key_count() > 0 {
        return Err(Error::new("ERR DB must be empty to perform CLUSTER FLUSHSLOTS."));
    }
    obey(ctx, args, |machine| {
        let own = machine.roster().me().slots.ranges().map(|range| range.into_inner());
        machine.assign(&own.collect::<Vec<_>>(), false)
    })
}

pub fn set_slot(ctx: &mut Ctx, mut args: Args) -> Result {
    if is_from_primary(ctx) {
        return Ok(());
    }
    real(ctx, args)?.machine().check_set_slot()?;
    let (slot, action) = (parse_slot(args.next()?)?, args.next()?.to_ascii_lowercase());
    let ids: Vec<_> = args.rest().iter().map(String::from_utf8_lossy).collect();
    let order = match (&action[..], &ids[..]) {
        (b"migrating", [id]) => SlotOrder::Migrating(id),
        (b"importing", [id]) => SlotOrder::Importing(id),
        (b"node", [id]) => SlotOrder::Node { id, has_keys: slots::count_keys(ctx.db, slot) > 0 },
        (b"stable", []) => SlotOrder::Stable,
        _ => {
            return Err(Error::new(
                "ERR Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP",
            ));
        }
    };
    obey(ctx, args, |machine| machine.set_slot(slot, order))
}

pub fn bump_epoch(ctx: &mut Ctx, args: Args) -> Result {
    let bump = |machine: &mut Machine| (machine.bump_epoch(), machine.roster().me().epoch);
    let (is_bumped, epoch) = real(ctx, args)?.order(ctx, bump);
    ctx.out.simple(&format!("{} {epoch}", if is_bumped { "BUMPED" } else { "STILL" }));
    Ok(())
}

pub fn set_epoch(ctx: &mut Ctx, mut args: Args) -> Result {
    real(ctx, args)?;
    let epoch = args.i64()?;
    let invalid = |_| Error::from_text(format!("ERR Invalid config epoch specified: {epoch}"));
    let epoch = u64::try_from(epoch).map_err(invalid)?;
    obey(ctx, args, |machine| machine.set_epoch(epoch))
}

pub fn save(ctx: &mut Ctx, args: Args) -> Result {
    let failure =
        |why| Error::from_text(format!("ERR error saving the cluster node config: {why}"));
    real(ctx, args)?.save_afresh().map_err(failure)?;
    ctx.out.ok();
    Ok(())
}

pub fn migrate_atomically(ctx: &mut Ctx, args: Args) -> Result {
    if is_from_primary(ctx) {
        return Ok(());
    }
    real(ctx, args)?;
    Err(unsupported(args, "moves slots only by CLUSTER SETSLOT and MIGRATE"))
}

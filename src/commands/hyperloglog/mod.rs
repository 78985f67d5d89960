//! HyperLogLog counters, which are strings.

mod debug;
pub mod rows;

use super::prelude::*;
use crate::collections::hyperloglog::{self, Counter, Fault, Union};
use crate::keyspace::{ExpiryPolicy, Keyspace, Place};

const PFADD: Event = Event::string("pfadd");

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::new(match fault {
            Fault::Foreign => "WRONGTYPE Key is not a valid HyperLogLog string value.",
            Fault::Corrupt => "INVALIDOBJ Corrupted HLL object detected",
        })
    }
}

fn counter(string: Element<'_>) -> Result<Counter<&[u8]>> {
    match string {
        Element::Bytes(bytes) => Ok(Counter::new(bytes)?),
        Element::Int(_) => Err(Fault::Foreign.into()),
    }
}

/// A missing key is created. Follow that, or any real change, with [`Place::changed`].
fn edit<'a>(place: &'a mut Place) -> Result<Counter<&'a mut Vec<u8>>> {
    let is_new = place.string()?.map(counter).transpose()?.is_none();
    let bytes = place.edit_string(Some(0..usize::MAX))?;
    if is_new {
        *bytes = hyperloglog::empty();
    }
    Ok(Counter::new(bytes)?)
}

fn union_of(db: &mut Keyspace, keys: Argv) -> Result<Union> {
    let mut union = Union::default();
    for key in keys.iter() {
        if let Some(string) = db.read_string(key)? {
            union.add(&counter(string)?)?;
        }
    }
    Ok(union)
}

fn pfadd(ctx: &mut Ctx, mut args: Args) -> Result {
    let max_sparse_bytes = ctx.db.settings().hll_sparse_max_bytes;
    let mut place = ctx.db.open(args.next()?);
    let (is_new, mut counter) = (!place.exists(), edit(&mut place)?);
    let changed = counter.add(args.rest().iter(), max_sparse_bytes)? || is_new;
    if changed {
        counter.forget_estimate();
        place.changed(PFADD);
    }
    ctx.out.flag(changed);
    Ok(())
}

/// One counter's estimate is cached in its bytes. That is a change, which is logged.
fn pfcount(ctx: &mut Ctx, mut args: Args) -> Result {
    if args.len() > 1 {
        ctx.out.int(union_of(ctx.db, args.rest())?.estimate());
        return Ok(());
    }
    let key = args.next()?;
    let stored = ctx.db.read_string(key)?.map(counter).transpose()?;
    let estimate = match stored.map(|stored| stored.cached_estimate().ok_or(stored)) {
        None => 0,
        Some(Ok(cached)) => cached,
        Some(Err(stale)) => {
            let estimate = stale.estimate()?;
            // A replica's clients leave its data as the primary has it.
            if ctx.db.expiry_policy() != ExpiryPolicy::Hide {
                let mut place = ctx.db.open(key);
                edit(&mut place)?.cache_estimate(estimate);
                place.changed(Event::SILENT);
                place.log("PFCOUNT").arg(key);
            }
            estimate
        }
    };
    ctx.out.int(estimate);
    Ok(())
}

fn pfmerge(ctx: &mut Ctx, mut args: Args) -> Result {
    let (keys, max_sparse_bytes) = (args.rest(), ctx.db.settings().hll_sparse_max_bytes);
    let union = union_of(ctx.db, keys)?;
    let mut place = ctx.db.open(keys.at(0));
    let mut counter = edit(&mut place)?;
    counter.absorb(&union, max_sparse_bytes)?;
    place.changed(PFADD);
    ctx.out.ok();
    Ok(())
}

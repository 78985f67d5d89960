//! Setting, clearing and reading a key's expiry time.

use crate::commands::prelude::*;
use crate::keyspace::Entry;

/// Which of `NX`, `XX`, `GT` and `LT` were given.
#[derive(Default)]
struct Conditions {
    unset: bool,
    set: bool,
    later: bool,
    earlier: bool,
}

impl Conditions {
    fn parse(mut args: Args) -> Result<Self> {
        let mut only = Self::default();
        while let Some(option) = args.optional() {
            match option {
                _ if is(option, "nx") => only.unset = true,
                _ if is(option, "xx") => only.set = true,
                _ if is(option, "gt") => only.later = true,
                _ if is(option, "lt") => only.earlier = true,
                _ => return Err(Error::quoting("ERR Unsupported option ", option, "")),
            }
        }
        if only.unset && (only.set || only.later || only.earlier) {
            Err(Error::new("ERR NX and XX, GT or LT options at the same time are not compatible"))
        } else if only.later && only.earlier {
            Err(Error::new("ERR GT and LT options at the same time are not compatible"))
        } else {
            Ok(only)
        }
    }

    /// A key without an expiry time counts as expiring after any time.
    fn allow(&self, current_ms: Option<u64>, new_ms: i64) -> bool {
        match current_ms.map(|current_ms| i128::from(new_ms) - i128::from(current_ms)) {
            None => !self.set && !self.later,
            Some(delay) => {
                !self.unset && (!self.later || delay > 0) && (!self.earlier || delay < 0)
            }
        }
    }
}

fn set_expiry(ctx: &mut Ctx, mut args: Args, unit: TimeUnit, command: &str) -> Result {
    let (key, amount) = (args.next()?, args.next()?);
    let conditions = Conditions::parse(args)?;
    let at_ms = unit.parse(amount, i64::MIN, ctx.db.now_ms(), command)?;
    let is_past = ctx.db.is_past(at_ms);
    let mut place = ctx.db.open(key);
    let allowed = place.entry().is_some_and(|entry| conditions.allow(entry.expiry_ms(), at_ms));
    if allowed && is_past {
        place.expire_early();
        place.log("DEL").arg(key);
    } else if allowed {
        // Only a log being replayed gets here with a negative time.
        let at_ms = at_ms.max(0) as u64;
        place.set_expiry(Some(at_ms), Event::generic("expire"));
        place.log("PEXPIREAT").arg(key).int(at_ms);
    }
    ctx.out.flag(allowed);
    Ok(())
}

pub fn expire(ctx: &mut Ctx, args: Args) -> Result {
    set_expiry(ctx, args, TimeUnit::Seconds, "expire")
}

pub fn pexpire(ctx: &mut Ctx, args: Args) -> Result {
    set_expiry(ctx, args, TimeUnit::Millis, "pexpire")
}

pub fn expireat(ctx: &mut Ctx, args: Args) -> Result {
    set_expiry(ctx, args, TimeUnit::UnixSeconds, "expireat")
}

pub fn pexpireat(ctx: &mut Ctx, args: Args) -> Result {
    set_expiry(ctx, args, TimeUnit::UnixMillis, "pexpireat")
}

pub fn persist(ctx: &mut Ctx, mut args: Args) -> Result {
    let mut place = ctx.db.open(args.next()?);
    let expires = place.entry().and_then(Entry::expiry_ms).is_some();
    if expires {
        place.set_expiry(None, Event::generic("persist"));
    }
    ctx.out.flag(expires);
    Ok(())
}

/// Replies with the time from `origin_ms` to the key's expiry, rounded to the nearest unit.
fn time_until(ctx: &mut Ctx, mut args: Args, origin_ms: u64, unit_ms: u64) -> Result {
    ctx.out.int(match ctx.db.inspect(args.next()?).map(Entry::expiry_ms) {
        None => -2,
        Some(None) => -1,
        Some(Some(at_ms)) => {
            (at_ms.saturating_sub(origin_ms).saturating_add(unit_ms / 2) / unit_ms) as i64
        }
    });
    Ok(())
}

pub fn ttl(ctx: &mut Ctx, args: Args) -> Result {
    time_until(ctx, args, ctx.db.now_ms(), 1000)
}

pub fn pttl(ctx: &mut Ctx, args: Args) -> Result {
    time_until(ctx, args, ctx.db.now_ms(), 1)
}

pub fn expiretime(ctx: &mut Ctx, args: Args) -> Result {
    time_until(ctx, args, 0, 1000)
}

pub fn pexpiretime(ctx: &mut Ctx, args: Args) -> Result {
    time_until(ctx, args, 0, 1)
}

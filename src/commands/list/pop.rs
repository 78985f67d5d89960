//! Commands that take elements from an end of a list, waiting for them or not.

use super::{ENDS, limits, pop_event, push_event};
use crate::collections::list::{End, List};
use crate::commands::prelude::*;

const BAD_KEY_COUNT: Error = Error::new("ERR numkeys should be greater than 0");
const BAD_COUNT: Error = Error::new("ERR count should be greater than 0");

pub fn lpop(ctx: &mut Ctx, args: Args) -> Result {
    pop(ctx, args, End::Head)
}

pub fn rpop(ctx: &mut Ctx, args: Args) -> Result {
    pop(ctx, args, End::Tail)
}

#[inline]
fn pop(ctx: &mut Ctx, mut args: Args, end: End) -> Result {
    let (limits, key) = (limits(ctx), args.next()?);
    let count = match args.len() {
        0 => None,
        1 => Some(args.at_least(0, &Error::NOT_POSITIVE)?),
        _ => return Err(Error::arity(pop_event(end).name)),
    };
    match (ctx.db.write::<List>(key)?, count) {
        (None, None) => ctx.out.null(),
        (None, Some(_)) => ctx.out.null_array(),
        (Some(_), Some(0)) => ctx.out.array(0),
        (Some(mut list), None) => {
            list.pop(end, limits, |element| ctx.out.element(element));
            list.changed(pop_event(end));
        }
        (Some(mut list), Some(count)) => {
            ctx.out.array(count.min(list.len()));
            list.pop_many(end, count, limits, |element| ctx.out.element(element));
            list.changed(pop_event(end));
        }
    }
    Ok(())
}

pub fn blpop(ctx: &mut Ctx, args: Args) -> Result {
    blocking_pop(ctx, args, End::Head)
}

pub fn brpop(ctx: &mut Ctx, args: Args) -> Result {
    blocking_pop(ctx, args, End::Tail)
}

fn blocking_pop(ctx: &mut Ctx, mut args: Args, end: End) -> Result {
    let keys = args.take(args.len() - 1)?;
    let timeout = Timeout::parse_seconds(args.next()?, ctx.db.now_ms())?;
    FirstPop { keys, end, count: None }.run(ctx, args, Some(timeout))
}

pub fn lmpop(ctx: &mut Ctx, args: Args) -> Result {
    FirstPop::parse(args)?.run(ctx, args, None)
}

pub fn blmpop(ctx: &mut Ctx, mut args: Args) -> Result {
    let timeout = args.next()?;
    let pop = FirstPop::parse(args)?;
    pop.run(ctx, args, Some(Timeout::parse_seconds(timeout, ctx.db.now_ms())?))
}

/// A pop from the first of `keys` that exists.
struct FirstPop<'a> {
    keys: Argv<'a>,
    end: End,
    /// Without one, the reply has a single element in place of an array.
    count: Option<usize>,
}

impl<'a> FirstPop<'a> {
    fn parse(mut args: Args<'a>) -> Result<Self> {
        let key_count = args.at_least(1, &BAD_KEY_COUNT)?;
        let (keys, end) = (args.take(key_count)?, args.choice(ENDS)?);
        let count = if args.keyword("count") { args.at_least(1, &BAD_COUNT)? } else { 1 };
        args.end()?;
        Ok(Self { keys, end, count: Some(count) })
    }

    fn run(&self, ctx: &mut Ctx, args: Args, timeout: Option<Timeout>) -> Result {
        for key in self.keys.iter() {
            if self.take_from(ctx, key)? {
                return Ok(());
            }
        }
        match timeout.filter(|_| ctx.may_block()) {
            Some(timeout) => ctx.block(args, Wait::new(self.keys, Kind::List, timeout)),
            None => ctx.out.null_array(),
        }
        Ok(())
    }

    /// Says whether the key existed.
    fn take_from(&self, ctx: &mut Ctx, key: &[u8]) -> Result<bool> {
        let (limits, is_waiter, event) = (limits(ctx), ctx.is_retry(), pop_event(self.end));
        let Some(mut list) = ctx.db.write::<List>(key)? else { return Ok(false) };
        let count = self.count.map(|count| count.min(list.len()));
        ctx.out.array(2);
        ctx.out.bulk(key);
        if let Some(count) = count {
            ctx.out.array(count);
        }
        let mut taken = Vec::new();
        list.pop_many(self.end, count.unwrap_or(1), limits, |element| {
            ctx.out.element(element);
            if is_waiter {
                taken.push(element.to_vec());
            }
        });
        list.changed(event);
        // Each event is named after the plain command that has the same effect.
        count.into_iter().fold(list.log(event.name).arg(key), |entry, count| entry.int(count));
        drop(list);
        ctx.if_undelivered(|| {
            let push = [push_event(self.end).name.as_bytes(), key];
            push.into_iter().chain(taken.iter().rev().map(Vec::as_slice)).collect()
        });
        Ok(true)
    }
}

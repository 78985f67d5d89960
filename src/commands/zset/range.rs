//! Commands that list, copy, count or remove a range.

use std::ops::Range;

use super::bounds::{Bounds, By, within};
use super::{Layout, limits};
use crate::collections::zset::ZSet;
use crate::commands::prelude::*;

const LIMIT_BY_RANK: Error = Error::new(
    "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX",
);
const SCORES_BY_LEX: Error =
    Error::new("ERR syntax error, WITHSCORES not supported in combination with BYLEX");

/// What a command's name settles, and so what its options may not.
#[derive(Clone, Copy)]
enum Form {
    Range,
    Store,
    Fixed { by: By, reverse: bool },
}

struct Query<'a> {
    key: &'a [u8],
    by: By,
    bounds: Bounds<'a>,
    /// The positions that `LIMIT` keeps.
    window: Range<usize>,
    reverse: bool,
    with_scores: bool,
}

impl<'a> Query<'a> {
    #[inline]
    fn parse(mut args: Args<'a>, form: Form) -> Result<Self> {
        let (key, from, to) = (args.next()?, args.next()?, args.next()?);
        let (mut by, mut reverse) = match form {
            Form::Fixed { by, reverse } => (Some(by), Some(reverse)),
            Form::Range | Form::Store => (None, None),
        };
        let (mut offset, mut count, mut with_scores) = (0, -1, false);
        while !args.is_empty() {
            if !matches!(form, Form::Store) && args.keyword("withscores") {
                with_scores = true;
            } else if args.len() > 2 && args.keyword("limit") {
                (offset, count) = (args.i64()?, args.i64()?);
            } else if reverse.is_none() && args.keyword("rev") {
                reverse = Some(true);
            } else if by.is_none() {
                by = Some(args.choice(&[("byscore", By::Score), ("bylex", By::Lex)])?);
            } else {
                return Err(Error::SYNTAX);
            }
        }
        let (by, reverse) = (by.unwrap_or(By::Rank), reverse.unwrap_or(false));
        let window = match by {
            By::Rank if count != -1 => return Err(LIMIT_BY_RANK),
            By::Rank => 0..usize::MAX,
            By::Lex if with_scores => return Err(SCORES_BY_LEX),
            By::Score | By::Lex => {
                // A negative offset is past everything, and a negative count keeps everything.
                let [offset, count] = [offset, count].map(|n| n.try_into().unwrap_or(usize::MAX));
                offset..count.saturating_add(offset)
            }
        };
        Ok(Self {
            key,
            by,
            bounds: Bounds::parse(by, from, to, reverse)?,
            window,
            reverse,
            with_scores,
        })
    }

    #[inline]
    fn ranks(&self, set: &ZSet) -> Range<usize> {
        within(self.bounds.ranks(set), self.window.clone(), self.reverse)
    }
}

fn list(ctx: &mut Ctx, args: Args, form: Form) -> Result {
    let query = Query::parse(args, form)?;
    let Some(set) = ctx.db.read::<ZSet>(query.key)? else {
        ctx.out.array(0);
        return Ok(());
    };
    let (ranks, layout) = (query.ranks(set), Layout::new(ctx.out, query.with_scores));
    layout.list(ctx.out, ranks.len(), set.range(ranks, query.reverse));
    Ok(())
}

pub fn zrange(ctx: &mut Ctx, args: Args) -> Result {
    list(ctx, args, Form::Range)
}

pub fn zrevrange(ctx: &mut Ctx, args: Args) -> Result {
    list(ctx, args, Form::Fixed { by: By::Rank, reverse: true })
}

pub fn zrangebyscore(ctx: &mut Ctx, args: Args) -> Result {
    list(ctx, args, Form::Fixed { by: By::Score, reverse: false })
}

pub fn zrevrangebyscore(ctx: &mut Ctx, args: Args) -> Result {
    list(ctx, args, Form::Fixed { by: By::Score, reverse: true })
}

pub fn zrangebylex(ctx: &mut Ctx, args: Args) -> Result {
    list(ctx, args, Form::Fixed { by: By::Lex, reverse: false })
}

pub fn zrevrangebylex(ctx: &mut Ctx, args: Args) -> Result {
    list(ctx, args, Form::Fixed { by: By::Lex, reverse: true })
}

pub fn zrangestore(ctx: &mut Ctx, mut args: Args) -> Result {
    let destination = args.next()?;
    let query = Query::parse(args, Form::Store)?;
    let limits = limits(ctx.db.settings());
    let (is_logging, mut chosen) = (ctx.db.is_logging(), None);
    let copy = ctx.db.read::<ZSet>(query.key)?.map_or_else(ZSet::default, |set| {
        let ranks = query.ranks(set);
        chosen = (is_logging && is_own_choice(query.by, set)).then(|| ranks.clone());
        ZSet::from_sorted(&set.range(ranks, false).collect::<Vec<_>>(), limits)
    });
    ctx.out.count(copy.len());
    let mut place = ctx.db.open(destination);
    match chosen {
        Some(Range { start, end }) if start < end => {
            place.log("ZRANGESTORE").args([destination, query.key]).int(start).int(end - 1);
        }
        Some(_) if place.exists() => drop(place.log("DEL").arg(destination)),
        _ => {}
    }
    place.store(copy, Event::zset("zrangestore"));
    Ok(())
}

/// Where scores differ, what lies between two members depends on how a server searches.
fn is_own_choice(by: By, set: &ZSet) -> bool {
    let end_score = |reverse| set.range(0..set.len(), reverse).next().map(|(_, score)| score);
    by == By::Lex && end_score(false) != end_score(true)
}

fn key_and_bounds(mut args: Args<'_>, by: By) -> Result<(&[u8], Bounds<'_>)> {
    Ok((args.next()?, Bounds::parse(by, args.next()?, args.next()?, false)?))
}

fn count(ctx: &mut Ctx, args: Args, by: By) -> Result {
    let (key, bounds) = key_and_bounds(args, by)?;
    ctx.out.count(ctx.db.read::<ZSet>(key)?.map_or(0, |set| bounds.ranks(set).len()));
    Ok(())
}

pub fn zcount(ctx: &mut Ctx, args: Args) -> Result {
    count(ctx, args, By::Score)
}

pub fn zlexcount(ctx: &mut Ctx, args: Args) -> Result {
    count(ctx, args, By::Lex)
}

fn remove(ctx: &mut Ctx, args: Args, by: By, event: &'static str) -> Result {
    let (key, bounds) = key_and_bounds(args, by)?;
    let mut removed = 0;
    if let Some(mut set) = ctx.db.write::<ZSet>(key)? {
        let ranks = bounds.ranks(&set);
        removed = ranks.len();
        if removed > 0 {
            if is_own_choice(by, &set) {
                set.log("ZREMRANGEBYRANK").arg(key).int(ranks.start).int(ranks.end - 1);
            }
            set.remove_range(ranks);
            set.changed(Event::zset(event));
        }
    }
    ctx.out.count(removed);
    Ok(())
}

pub fn zremrangebyrank(ctx: &mut Ctx, args: Args) -> Result {
    remove(ctx, args, By::Rank, "zremrangebyrank")
}

pub fn zremrangebyscore(ctx: &mut Ctx, args: Args) -> Result {
    remove(ctx, args, By::Score, "zremrangebyscore")
}

pub fn zremrangebylex(ctx: &mut Ctx, args: Args) -> Result {
    remove(ctx, args, By::Lex, "zremrangebylex")
}

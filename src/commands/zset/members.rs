//! Commands that name their members.

use smallvec::SmallVec;

use super::limits;
use crate::collections::zset::ZSet;
use crate::commands::prelude::*;

const NAN_SCORE: Error = Error::new("ERR resulting score is not a number (NaN)");

#[derive(Clone, Copy, Default)]
struct AddOptions {
    only_new: bool,
    only_existing: bool,
    only_greater: bool,
    only_less: bool,
    count_changes: bool,
    increment: bool,
}

impl AddOptions {
    /// Reads the options, and checks them against the pairs that follow.
    #[inline]
    fn parse(mut self, args: &mut Args) -> Result<Self> {
        // Most requests go straight to a score, and no option starts with a digit.
        while args.peek().is_some_and(|word| !word.first().is_some_and(u8::is_ascii_digit)) {
            let options = [
                ("nx", &mut self.only_new),
                ("xx", &mut self.only_existing),
                ("gt", &mut self.only_greater),
                ("lt", &mut self.only_less),
                ("ch", &mut self.count_changes),
                ("incr", &mut self.increment),
            ];
            match options.into_iter().find(|(word, _)| args.keyword(word)) {
                Some((_, option)) => *option = true,
                None => break,
            }
        }
        if args.is_empty() || args.len() % 2 == 1 {
            Err(Error::SYNTAX)
        } else if self.only_new && self.only_existing {
            Err(Error::new("ERR XX and NX options at the same time are not compatible"))
        } else if u8::from(self.only_new) + u8::from(self.only_greater) + u8::from(self.only_less)
            > 1
        {
            Err(Error::new("ERR GT, LT, and/or NX options at the same time are not compatible"))
        } else if self.increment && args.len() > 2 {
            Err(Error::new("ERR INCR option supports a single increment-element pair"))
        } else {
            Ok(self)
        }
    }

    /// The score that a member should end with, unless a condition rules the request out.
    #[inline]
    fn outcome(self, old: Option<f64>, given: f64) -> Option<f64> {
        let Some(old) = old else { return (!self.only_existing).then_some(given) };
        let new = if self.increment { old + given } else { given };
        let is_refused =
            self.only_new || (self.only_greater && new <= old) || (self.only_less && new >= old);
        (!is_refused).then_some(new)
    }
}

pub fn zadd(ctx: &mut Ctx, args: Args) -> Result {
    add(ctx, args, AddOptions::default())
}

pub fn zincrby(ctx: &mut Ctx, args: Args) -> Result {
    add(ctx, args, AddOptions { increment: true, ..AddOptions::default() })
}

fn add(ctx: &mut Ctx, mut args: Args, options: AddOptions) -> Result {
    let key = args.next()?;
    let options = options.parse(&mut args)?;
    let pairs = args.rest().pairs();
    let (mut scores, mut longest_bytes) = (SmallVec::<[f64; 16]>::new(), 0);
    for (score, member) in pairs.clone() {
        scores.push(to_f64(score)?);
        longest_bytes = longest_bytes.max(member.len());
    }
    let limits = limits(ctx.db.settings());
    let mut write = ctx.db.write_or_create::<ZSet>(key)?;
    let set = &mut *write;
    set.expect(scores.len(), longest_bytes, limits);
    let (mut added, mut changed, mut outcome) = (0, 0, None);
    for ((_, member), &score) in pairs.zip(&scores) {
        set.update(member, limits, |old| {
            outcome = options.outcome(old, score);
            let new = outcome.filter(|&new| !new.is_nan() && Some(new) != old)?;
            changed += 1;
            added += usize::from(old.is_none());
            Some(new)
        });
    }
    if changed > 0 {
        write.changed(Event::zset(if options.increment { "zincr" } else { "zadd" }));
    }
    match outcome {
        // Only an increment makes NaN, and it has one pair, so nothing has changed.
        Some(score) if score.is_nan() => return Err(NAN_SCORE),
        _ if options.increment => score_or_null(ctx.out, outcome),
        _ => ctx.out.count(if options.count_changes { changed } else { added }),
    }
    Ok(())
}

#[inline]
fn score_or_null(out: &mut Reply, score: Option<f64>) {
    match score {
        Some(score) => out.double(score),
        None => out.null(),
    }
}

pub fn zrem(ctx: &mut Ctx, mut args: Args) -> Result {
    let mut removed = 0;
    if let Some(mut set) = ctx.db.write::<ZSet>(args.next()?)? {
        removed = args.rest().iter().filter(|member| set.remove(member)).count();
        if removed > 0 {
            set.changed(Event::zset("zrem"));
        }
    }
    ctx.out.count(removed);
    Ok(())
}

pub fn zcard(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.count(ctx.db.read::<ZSet>(args.next()?)?.map_or(0, ZSet::len));
    Ok(())
}

pub fn zscore(ctx: &mut Ctx, mut args: Args) -> Result {
    let set = ctx.db.read::<ZSet>(args.next()?)?;
    for member in args.rest().iter() {
        score_or_null(ctx.out, set.and_then(|set| set.score(member)));
    }
    Ok(())
}

pub fn zmscore(ctx: &mut Ctx, args: Args) -> Result {
    ctx.out.array(args.len() - 1);
    zscore(ctx, args)
}

pub fn zrank(ctx: &mut Ctx, args: Args) -> Result {
    rank(ctx, args, false)
}

pub fn zrevrank(ctx: &mut Ctx, args: Args) -> Result {
    rank(ctx, args, true)
}

fn rank(ctx: &mut Ctx, mut args: Args, reverse: bool) -> Result {
    let (key, member) = (args.next()?, args.next()?);
    if args.len() > 1 {
        return Err(Error::arity(if reverse { "zrevrank" } else { "zrank" }));
    }
    let with_score = args.keyword("withscore");
    args.end()?;
    let found = ctx.db.read::<ZSet>(key)?.and_then(|set| {
        let (rank, score) = set.rank(member)?;
        Some((if reverse { set.len() - 1 - rank } else { rank }, score))
    });
    match found {
        None if with_score => ctx.out.null_array(),
        None => ctx.out.null(),
        Some((rank, score)) if with_score => {
            ctx.out.array(2);
            ctx.out.count(rank);
            ctx.out.double(score);
        }
        Some((rank, _)) => ctx.out.count(rank),
    }
    Ok(())
}

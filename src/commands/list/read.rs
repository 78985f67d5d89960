//! Commands that only read a list.

use super::{resolve_index, signed_count};
use crate::collections::list::{End, List};
use crate::commands::prelude::*;

const ZERO_RANK: Error = Error::new(
    "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... \
     or use negative to start from the end of the list",
);
const NEGATIVE_COUNT: Error = Error::new("ERR COUNT can't be negative");
const NEGATIVE_MAXLEN: Error = Error::new("ERR MAXLEN can't be negative");

pub fn llen(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.count(ctx.db.read::<List>(args.next()?)?.map_or(0, List::len));
    Ok(())
}

pub fn lindex(ctx: &mut Ctx, mut args: Args) -> Result {
    if let Some(list) = ctx.db.read::<List>(args.next()?)?
        && let Some(index) = resolve_index(args.i64()?, list.len())
    {
        list.get(index, |element| ctx.out.element(element));
    } else {
        ctx.out.null();
    }
    Ok(())
}

pub fn lrange(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, start, stop) = (args.next()?, args.i64()?, args.i64()?);
    let Some(list) = ctx.db.read::<List>(key)? else {
        ctx.out.array(0);
        return Ok(());
    };
    let (indexes, out) = (index_range(start, stop, list.len()), &mut *ctx.out);
    out.array(indexes.len());
    list.for_each_in(indexes, |element| out.element(element));
    Ok(())
}

pub fn lpos(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, needle) = (args.next()?, args.next()?);
    let search = Search::parse(args)?;
    let found = ctx.db.read::<List>(key)?.map_or_else(Vec::new, |list| search.run(list, needle));
    if search.count.is_some() {
        ctx.out.array(found.len());
    } else if found.is_empty() {
        ctx.out.null();
    }
    found.into_iter().for_each(|index| ctx.out.count(index));
    Ok(())
}

/// The options of `LPOS`. A count or a length of 0 is no limit.
struct Search {
    from: End,
    rank: usize,
    count: Option<usize>,
    max_len: usize,
}

impl Search {
    fn parse(mut args: Args) -> Result<Self> {
        let mut search = Self { from: End::Head, rank: 1, count: None, max_len: 0 };
        while !args.is_empty() {
            if args.keyword("rank") {
                (search.from, search.rank) = signed_count(&mut args)?;
                if search.rank == 0 {
                    return Err(ZERO_RANK);
                }
            } else if args.keyword("count") {
                search.count = Some(args.at_least(0, &NEGATIVE_COUNT)?);
            } else if args.keyword("maxlen") {
                search.max_len = args.at_least(0, &NEGATIVE_MAXLEN)?;
            } else {
                return Err(Error::SYNTAX);
            }
        }
        Ok(search)
    }

    fn run(&self, list: &List, needle: &[u8]) -> Vec<usize> {
        let (mut found, mut matches) = (Vec::new(), 0);
        let max_len = if self.max_len == 0 { usize::MAX } else { self.max_len };
        list.search(self.from, needle, max_len, |index| {
            matches += 1;
            found.extend((matches >= self.rank).then_some(index));
            found.is_empty() || found.len() != self.count.unwrap_or(1)
        });
        found
    }
}

//! Taking over other consumers' pending entries.

use super::ids::{parse_id, parse_start};
use super::reply::StreamReply;
use super::visit::{Visit, Visitor};
use crate::collections::stream::{Delivery, Entry, StreamId};
use crate::commands::prelude::*;

const DEFAULT_AUTOCLAIM_COUNT: usize = 100;
/// `XAUTOCLAIM` looks at this many pending entries for each that it may claim.
const ATTEMPTS_PER_CLAIM: usize = 10;
const MAX_AUTOCLAIM_COUNT: usize = i64::MAX as usize / 16;

#[derive(Default)]
struct Terms {
    min_idle_ms: i64,
    time_ms: Option<i64>,
    retry_count: Option<u64>,
    force: bool,
    just_id: bool,
    last_id: StreamId,
}

fn integer(args: &mut Args, what: &str, command: &str) -> Result<i64> {
    args.i64().map_err(|_| Error::from_text(format!("ERR Invalid {what} argument for {command}")))
}

impl Terms {
    fn parse_min_idle(args: &mut Args, command: &str) -> Result<Self> {
        Ok(Self { min_idle_ms: integer(args, "min-idle-time", command)?, ..Self::default() })
    }

    fn parse_xclaim_options(&mut self, mut args: Args, now_ms: i64) -> Result {
        while let Some(option) = args.optional() {
            let takes = |word| is(option, word) && !args.is_empty();
            if is(option, "force") {
                self.force = true;
            } else if is(option, "justid") {
                self.just_id = true;
            } else if takes("idle") {
                self.time_ms = now_ms.checked_sub(integer(&mut args, "IDLE option", "XCLAIM")?);
            } else if takes("time") {
                self.time_ms = Some(integer(&mut args, "TIME option", "XCLAIM")?);
            } else if takes("retrycount") {
                self.retry_count =
                    integer(&mut args, "RETRYCOUNT option", "XCLAIM")?.try_into().ok();
            } else if takes("lastid") {
                self.last_id = parse_id(args.next()?)?;
            } else {
                return Err(Error::quoting("ERR Unrecognized XCLAIM option '", option, "'"));
            }
        }
        // A client's clock may run ahead, so a time that cannot be right is taken for now.
        self.time_ms = self.time_ms.filter(|time_ms| (0..=now_ms).contains(time_ms));
        Ok(())
    }

    /// Gives the entry if it is claimed. One that has left the stream stops being pending.
    fn claim<'a>(&self, visit: &mut Visit<'a>, id: StreamId) -> Option<Entry<'a>> {
        let Some(entry) = visit.entries.get(id) else {
            visit.drop_pending(id);
            return None;
        };
        let last = match visit.group.pending().get(&id) {
            Some(pending) if pending.is_idle_for(self.min_idle_ms, visit.now_ms) => {
                pending.delivery
            }
            None if self.force => Delivery { time_ms: visit.now_ms, count: 1 },
            _ => return None,
        };
        let count =
            self.retry_count.unwrap_or(if self.just_id { last.count } else { last.next_count() });
        visit.give(id, Delivery { time_ms: self.time_ms.unwrap_or(visit.now_ms), count });
        Some(entry)
    }

    fn write(&self, out: &mut Reply, entry: Entry<'_>) {
        if self.just_id { out.id(entry.id) } else { out.entry(entry) }
    }
}

pub fn xclaim(ctx: &mut Ctx, mut args: Args) -> Result {
    let visitor = Visitor::parse(&mut args)?;
    visitor.check(ctx.db, "")?;
    let mut terms = Terms::parse_min_idle(&mut args, "XCLAIM")?;
    let ids: Vec<_> = { args }.rest().iter().map_while(|id| parse_id(id).ok()).collect();
    args.take(ids.len())?;
    terms.parse_xclaim_options(args, ctx.db.now_ms() as i64)?;
    visitor.visit(ctx.db, |visit| {
        visit.group.last_id = visit.group.last_id.max(terms.last_id);
        let claimed = ids.into_iter().filter_map(|id| terms.claim(visit, id));
        ctx.out.each(claimed, |out, entry| terms.write(out, entry));
    })
}

pub fn xautoclaim(ctx: &mut Ctx, mut args: Args) -> Result {
    const BAD_COUNT: Error = Error::new("ERR COUNT must be > 0");
    let visitor = Visitor::parse(&mut args)?;
    let mut terms = Terms::parse_min_idle(&mut args, "XAUTOCLAIM")?;
    let start = parse_start(args.next()?)?;
    let mut count = DEFAULT_AUTOCLAIM_COUNT;
    while !args.is_empty() {
        if args.keyword("count") {
            count = args.at_least(1, &BAD_COUNT)?;
            if count > MAX_AUTOCLAIM_COUNT {
                return Err(BAD_COUNT);
            }
        } else {
            terms.just_id = args.choice(&[("justid", true)])?;
        }
    }
    visitor.visit(ctx.db, |visit| {
        let pending_from = |visit: &Visit, id| Some(*visit.group.pending().range(id..).next()?.0);
        let (mut cursor, mut claimed) = (pending_from(visit, start), Vec::new());
        for _ in 0..count * ATTEMPTS_PER_CLAIM {
            let wanted = claimed.len() + visit.dropped().len() < count;
            let Some(id) = cursor.filter(|_| wanted) else { break };
            claimed.extend(terms.claim(visit, id));
            cursor = id.next().and_then(|next| pending_from(visit, next));
        }
        ctx.out.array(3);
        ctx.out.id(cursor.unwrap_or_default());
        ctx.out.each(claimed.into_iter(), |out, entry| terms.write(out, entry));
        ctx.out.bulks(visit.dropped().iter().map(|id| id.text()));
    })
}

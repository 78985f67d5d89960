//! `XTRIM`, and the trimming options that `XADD` shares with it.

use super::delete::parse_references;
use super::ids::parse_id;
use crate::collections::stream::{Keep, Precision, References, Stream, StreamId};
use crate::commands::prelude::*;
use crate::keyspace::LogEntry;
use crate::server::client::state;

/// Without `LIMIT`, approximate trimming removes at most this many full blocks.
const DEFAULT_LIMIT_BLOCKS: usize = 100;
const MAX_DEFAULT_LIMIT: usize = 1_000_000;
/// The default limit while blocks have no maximum number of entries.
const FALLBACK_LIMIT: usize = 10_000;

pub const XTRIM: Event = Event::stream("xtrim");

/// `[MAXLEN | MINID [= | ~] threshold] [LIMIT count] [KEEPREF | DELREF | ACKED]`
#[derive(Default)]
pub struct TrimOptions {
    keep: Option<Keep>,
    approximate: bool,
    limit: Option<usize>,
    references: Option<References>,
}

#[derive(Clone, Copy)]
pub struct Trim {
    keep: Keep,
    precision: Precision,
    references: References,
}

/// What a trim did, as one that has the same result whatever the blocks of whoever replays it.
#[derive(Clone, Copy)]
pub struct Outcome {
    removed: usize,
    keep: Keep,
    references: References,
}

impl Trim {
    /// Gives nothing if no entry went.
    pub fn apply(self, stream: &mut Stream) -> Option<Outcome> {
        let trimmed = stream.trim(self.keep, self.precision, self.references);
        let keep = match trimmed.last_id.map(StreamId::next) {
            None => Keep::Newest(stream.len()),
            Some(after) => after.map_or(Keep::Newest(0), Keep::From),
        };
        let Self { references, .. } = self;
        (trimmed.count > 0).then_some(Outcome { removed: trimmed.count, keep, references })
    }
}

impl Outcome {
    pub fn log(self, command: LogEntry<'_>) -> LogEntry<'_> {
        let command = match self.keep {
            Keep::Newest(count) => command.arg("MAXLEN").int(count),
            Keep::From(id) => command.arg("MINID").arg(id.text()),
        };
        match self.references {
            References::Keep => command,
            References::Delete => command.arg("DELREF"),
            References::Respect => command.arg("ACKED"),
        }
    }
}

fn parse_count(args: &mut Args, option: &str) -> Result<usize> {
    let negative = |_| Error::from_text(format!("ERR The {option} argument must be >= 0."));
    usize::try_from(args.i64()?).map_err(negative)
}

impl TrimOptions {
    /// Consumes one option, and says whether there was one.
    pub fn parse_next(&mut self, args: &mut Args) -> Result<bool> {
        if parse_references(args, &mut self.references) {
            return Ok(true);
        } else if args.len() < 2 {
            return Ok(false);
        } else if args.keyword("limit") {
            self.limit = Some(parse_count(args, "LIMIT")?);
            return Ok(true);
        }
        let by_length = args.keyword("maxlen");
        if !by_length && !args.keyword("minid") {
            return Ok(false);
        } else if self.keep.is_some() {
            return Err(Error::new(
                "ERR syntax error, MAXLEN and MINID options at the same time are not compatible",
            ));
        }
        if args.len() >= 2 && !args.keyword("=") {
            self.approximate = args.keyword("~");
        }
        self.keep = Some(if by_length {
            Keep::Newest(parse_count(args, "MAXLEN")?)
        } else {
            Keep::From(parse_id(args.next()?)?)
        });
        Ok(true)
    }

    pub fn finish(mut self, ctx: &Ctx, required: bool) -> Result<Option<Trim>> {
        let block_entries = ctx.db.settings().stream_node_max_entries;
        // Redis logs the exact result in place of `~` and its threshold, and leaves the `LIMIT`.
        self.limit.take_if(|_| !self.approximate && ctx.client.is(state::PRIMARY));
        let problem = match (self.keep, self.limit) {
            (None, Some(1..)) => "LIMIT cannot be used without specifying a trimming strategy",
            (None, _) if required => "XTRIM must be called with a trimming strategy",
            (_, Some(_)) if !self.approximate => {
                "LIMIT cannot be used without the special ~ option"
            }
            (keep, _) => {
                let references = self.references.unwrap_or_default();
                let precision = self.precision(block_entries);
                return Ok(keep.map(|keep| Trim { keep, precision, references }));
            }
        };
        Err(Error::from_text(format!("ERR syntax error, {problem}")))
    }

    fn precision(&self, block_entries: usize) -> Precision {
        let limit = match self.limit {
            _ if !self.approximate => return Precision::Exact,
            Some(0) => usize::MAX,
            Some(limit) => limit,
            None if block_entries == 0 => FALLBACK_LIMIT,
            None => block_entries.saturating_mul(DEFAULT_LIMIT_BLOCKS).min(MAX_DEFAULT_LIMIT),
        };
        Precision::WholeBlocks { limit }
    }
}

pub fn xtrim(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    let mut options = TrimOptions::default();
    while options.parse_next(&mut args)? {}
    args.end()?;
    let trim = options.finish(ctx, true)?;
    let mut removed = 0;
    if let Some(mut stream) = ctx.db.write::<Stream>(key)?
        && let Some(outcome) = trim.and_then(|trim| trim.apply(&mut stream))
    {
        removed = outcome.removed;
        stream.changed(XTRIM);
        outcome.log(stream.log("XTRIM").arg(key));
    }
    ctx.out.count(removed);
    Ok(())
}

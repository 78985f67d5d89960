//! What `XREAD` and `XREADGROUP` share: their options, and the frame and limits of their reply.

use super::reply::count_or_all;
use crate::commands::prelude::*;
use crate::resp::Deferred;

/// One value for each of a request's streams.
pub type PerStream<T> = smallvec::SmallVec<[T; 4]>;

/// The words that come before the keys.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Word {
    Count,
    MaxCount,
    MaxSize,
    Block,
    Claim,
    Group,
    NoAck,
    Streams,
}

impl Word {
    /// Consumes a word and its values. Routing and the handlers share this, so they agree on
    /// where the keys are.
    fn parse<'a>(args: &mut Args<'a>) -> Result<(Self, Argv<'a>)> {
        let (word, values) = args.choice(&[
            ("count", (Self::Count, 1)),
            ("block", (Self::Block, 1)),
            ("streams", (Self::Streams, args.len().saturating_sub(1).max(1))),
            ("group", (Self::Group, 2)),
            ("noack", (Self::NoAck, 0)),
            ("claim", (Self::Claim, 1)),
            ("maxcount", (Self::MaxCount, 1)),
            ("maxsize", (Self::MaxSize, 1)),
        ])?;
        Ok((word, args.take(values)?))
    }
}

pub fn find_keys(argv: Argv, keys: &mut KeyPositions) {
    let mut args = Args::new(argv, 1);
    while let Ok((word, values)) = Word::parse(&mut args) {
        if word == Word::Streams && values.len().is_multiple_of(2) {
            keys.positions.extend(argv.len() - values.len()..argv.len() - values.len() / 2);
        }
    }
}

#[derive(Default)]
pub struct Request<'a> {
    /// For each stream, and for all together.
    count: usize,
    max_count: usize,
    max_bytes: usize,
    timeout: Option<Timeout>,
    /// The names of the group and the consumer.
    pub reader: Argv<'a>,
    pub no_ack: bool,
    /// Pending entries that have been idle for this long are read too.
    pub claim_after_ms: Option<i64>,
    pub keys: Argv<'a>,
    pub ids: Argv<'a>,
}

fn parse_limit(text: &[u8], option: &str) -> Result<usize> {
    let limit = usize::try_from(to_i64(text)?).ok().filter(|&limit| limit > 0);
    limit.ok_or_else(|| Error::from_text(format!("ERR {option} must be a positive integer")))
}

fn parse_min_idle(text: &[u8]) -> Result<i64> {
    match to_i64(text) {
        Ok(ms @ 0..) => Ok(ms),
        Ok(_) => Err(Error::new("ERR min-idle-time must be a positive integer")),
        Err(_) => Err(Error::new("ERR min-idle-time is not an integer or out of range")),
    }
}

impl<'a> Request<'a> {
    pub fn parse(mut args: Args<'a>, in_group: bool, now_ms: u64) -> Result<Self> {
        let group_only = |option: &str| {
            let rest = "option is only supported by XREADGROUP. You called XREAD instead.";
            Err(Error::from_text(format!("ERR The {option} {rest}")))
        };
        let (count, max_count, max_bytes) = (usize::MAX, usize::MAX, usize::MAX);
        let mut request = Self { count, max_count, max_bytes, ..Self::default() };
        let streams = loop {
            match Word::parse(&mut args)? {
                (Word::Count, value) => request.count = count_or_all(to_i64(value.at(0))?),
                (Word::MaxCount, most) => request.max_count = parse_limit(most.at(0), "MAXCOUNT")?,
                (Word::MaxSize, most) => request.max_bytes = parse_limit(most.at(0), "MAXSIZE")?,
                (Word::Block, ms) => request.timeout = Some(Timeout::parse_ms(ms.at(0), now_ms)?),
                (Word::Group, names) if in_group => request.reader = names,
                (Word::NoAck, _) if in_group => request.no_ack = true,
                (Word::Claim, ms) if in_group => {
                    request.claim_after_ms = Some(parse_min_idle(ms.at(0))?)
                }
                (Word::Group, _) => return group_only("GROUP"),
                (Word::NoAck, _) => return group_only("NOACK"),
                (Word::Claim, _) => return group_only("CLAIM"),
                (Word::Streams, streams) => break streams,
            }
        };
        if !streams.len().is_multiple_of(2) {
            let (name, symbol) = if in_group { ("xreadgroup", '>') } else { ("xread", '$') };
            return Err(Error::from_text(format!(
                "ERR Unbalanced '{name}' list of streams: for each stream key an ID or '{symbol}' must be specified."
            )));
        } else if in_group && request.reader.is_empty() {
            return Err(Error::new("ERR Missing GROUP option for XREADGROUP"));
        } else if request.count != usize::MAX && request.max_count < request.count {
            return Err(Error::new("ERR MAXCOUNT must be greater than or equal to COUNT"));
        }
        let half = streams.len() / 2;
        Ok(Self { keys: streams.slice(..half), ids: streams.slice(half..), ..request })
    }

    /// Writes the streams that `serve` begins. If there are none, it gives what to wait for, or
    /// replies at once where waiting was not asked for or is not possible.
    pub fn answer<T>(
        &self,
        ctx: &mut Ctx,
        starts: impl IntoIterator<Item = T>,
        mut serve: impl FnMut(&mut Ctx, &mut Answer, &'a [u8], T) -> Result,
    ) -> Result<Option<Wait<'a>>> {
        let (header, end) = (ctx.out.defer(), ctx.out.bytes.len().saturating_add(self.max_bytes));
        let Self { count, max_count, .. } = *self;
        let mut answer = Answer { count, max_count, end, streams: 0, entries: 0, stream: None };
        for (key, start) in self.keys.iter().zip(starts) {
            if answer.is_full(ctx.out) {
                break;
            }
            serve(ctx, &mut answer, key, start)?;
            if let Some((header, entries)) = answer.stream.take() {
                ctx.out.finish(header, Reply::array, entries);
            }
        }
        match self.timeout {
            _ if answer.streams > 0 => {
                let kind = if ctx.out.resp3 { Reply::map } else { Reply::array };
                ctx.out.finish(header, kind, answer.streams);
            }
            Some(timeout) if ctx.may_block() => {
                return Ok(Some(Wait::new(self.keys, Kind::Stream, timeout)));
            }
            _ => ctx.out.null_array(),
        }
        Ok(None)
    }
}

/// A reply being written.
pub struct Answer {
    count: usize,
    max_count: usize,
    /// No entry starts beyond this offset, but the first. Unfinished headers do not count yet.
    end: usize,
    streams: usize,
    entries: usize,
    /// The header of the current stream's entries, and their number.
    stream: Option<(Deferred, usize)>,
}

impl Answer {
    /// Starts a stream's part, unless that has been done.
    pub fn begin(&mut self, out: &mut Reply, key: &[u8]) {
        if self.stream.is_none() {
            if !out.resp3 {
                out.array(2);
            }
            out.bulk(key);
            (self.stream, self.streams) = (Some((out.defer(), 0)), self.streams + 1);
        }
    }

    /// The most entries that the next stream may have.
    pub fn room(&self) -> usize {
        self.count.min(self.max_count - self.entries)
    }

    /// Begins the stream, and says whether another of its entries fits, which must then be written.
    #[inline]
    pub fn admits(&mut self, out: &mut Reply, key: &[u8]) -> bool {
        self.begin(out, key);
        let is_full = self.is_full(out);
        let room = self.stream.as_mut().filter(|(_, entries)| !is_full && *entries < self.count);
        let fits = room.map(|(_, entries)| *entries += 1).is_some();
        self.entries += usize::from(fits);
        fits
    }

    fn is_full(&self, out: &Reply) -> bool {
        self.entries == self.max_count || (self.entries > 0 && out.bytes.len() >= self.end)
    }
}

//! Reading several streams from given ids on, alone or in a group, waiting if asked to.

use std::ops::Bound::{Excluded, Unbounded};

use smallvec::SmallVec;

use super::ids::parse_id;
use super::reply::{StreamReply, count_or_all};
use super::visit::{Visit, Visitor};
use crate::collections::stream::{Delivery, Stream, StreamId};
use crate::commands::prelude::*;

/// One value for each of a request's streams.
type PerStream<T> = SmallVec<[T; 4]>;

/// The words that come before the keys.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Word {
    Count,
    Block,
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
struct Request<'a> {
    count: usize,
    timeout: Option<Timeout>,
    /// The names of the group and the consumer.
    reader: Option<Argv<'a>>,
    no_ack: bool,
    keys: Argv<'a>,
    ids: Argv<'a>,
}

impl<'a> Request<'a> {
    fn parse(mut args: Args<'a>, in_group: bool, now_ms: u64) -> Result<Self> {
        let group_only = |option: &str| {
            let rest = "option is only supported by XREADGROUP. You called XREAD instead.";
            Err(Error::from_text(format!("ERR The {option} {rest}")))
        };
        let mut request = Self { count: usize::MAX, ..Self::default() };
        let streams = loop {
            match Word::parse(&mut args)? {
                (Word::Count, value) => request.count = count_or_all(to_i64(value.at(0))?),
                (Word::Block, ms) => request.timeout = Some(Timeout::parse_ms(ms.at(0), now_ms)?),
                (Word::Group, names) if in_group => request.reader = Some(names),
                (Word::NoAck, _) if in_group => request.no_ack = true,
                (Word::Group, _) => return group_only("GROUP"),
                (Word::NoAck, _) => return group_only("NOACK"),
                (Word::Streams, streams) => break streams,
            }
        };
        if !streams.len().is_multiple_of(2) {
            let (name, symbol) = if in_group { ("xreadgroup", '>') } else { ("xread", '$') };
            return Err(Error::from_text(format!(
                "ERR Unbalanced '{name}' list of streams: for each stream key an ID or '{symbol}' must be specified."
            )));
        }
        let half = streams.len() / 2;
        Ok(Self { keys: streams.slice(..half), ids: streams.slice(half..), ..request })
    }

    /// Writes the streams for which `serve` writes something. If there are none, it gives what
    /// to wait for, or replies at once where waiting was not asked for or is not possible.
    fn answer<T>(
        &self,
        ctx: &mut Ctx,
        starts: impl IntoIterator<Item = T>,
        mut serve: impl FnMut(&mut Ctx, &'a [u8], T) -> Result<bool>,
    ) -> Result<Option<Wait<'a>>> {
        let (header, mut served) = (ctx.out.defer(), 0);
        for (key, start) in self.keys.iter().zip(starts) {
            served += usize::from(serve(ctx, key, start)?);
        }
        match self.timeout {
            _ if served > 0 => {
                ctx.out.finish(
                    header,
                    if ctx.out.resp3 { Reply::map } else { Reply::array },
                    served,
                );
            }
            Some(timeout) if ctx.may_block() => {
                return Ok(Some(Wait::new(self.keys, Kind::Stream, timeout)));
            }
            _ => ctx.out.null_array(),
        }
        Ok(None)
    }
}

/// Starts one stream's part of the reply. Its entries follow.
fn name_stream(out: &mut Reply, key: &[u8]) {
    if !out.resp3 {
        out.array(2);
    }
    out.bulk(key);
}

/// XREAD [COUNT count] [BLOCK milliseconds] STREAMS key [key ...] id | $ | + ...
pub fn xread(ctx: &mut Ctx, args: Args) -> Result {
    let request = Request::parse(args, false, ctx.db.now_ms())?;
    let starts = request.keys.iter().zip(request.ids.iter());
    let starts = starts.map(|(key, id)| start_of_read(ctx.db.read::<Stream>(key)?, id));
    let starts: PerStream<StreamId> = starts.collect::<Result<_>>()?;
    let wait = request.answer(ctx, &starts, |ctx, key, &after| {
        let Some(stream) = ctx.db.peek(key).and_then(|entry| entry.get::<Stream>()) else {
            return Ok(false);
        };
        let mut entries = stream.entries().after(after).take(request.count).peekable();
        let any = entries.peek().is_some();
        if any {
            name_stream(ctx.out, key);
            ctx.out.entries(entries);
        }
        Ok(any)
    })?;
    if let Some(wait) = wait {
        // `$` means the end of the stream now, not its end when the client is woken.
        let mut retry: ArgBuf =
            args.argv().slice(..args.argv().len() - starts.len()).iter().collect();
        for (id, start) in request.ids.iter().zip(starts) {
            if id == b"$" { retry.push(start.text().as_ref()) } else { retry.push(id) }
        }
        ctx.block(args, wait.retry_as(retry));
    }
    Ok(())
}

/// The id above which `XREAD` reads.
fn start_of_read(stream: Option<&Stream>, id: &[u8]) -> Result<StreamId> {
    let last_id = stream.map(|stream| stream.entries().last_id()).unwrap_or_default();
    match id {
        b"$" => Ok(last_id),
        b"+" => Ok(last_id.previous().unwrap_or_default()),
        b">" => Err(Error::new(
            "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.",
        )),
        _ => parse_id(id),
    }
}

/// XREADGROUP GROUP group consumer [COUNT count] [BLOCK milliseconds] [NOACK]
/// STREAMS key [key ...] id | > ...
pub fn xreadgroup(ctx: &mut Ctx, args: Args) -> Result {
    let request = Request::parse(args, true, ctx.db.now_ms())?;
    let names = request.reader.ok_or(Error::new("ERR Missing GROUP option for XREADGROUP"))?;
    let visitor = |key| Visitor { key, group: names.at(0), consumer: names.at(1) };
    let mut starts = PerStream::new();
    for (key, id) in request.keys.iter().zip(request.ids.iter()) {
        visitor(key).check(ctx.db, " in XREADGROUP with GROUP option")?;
        starts.push(start_of_history(id)?);
    }
    let wait = request.answer(ctx, starts, |ctx, key, history| {
        visitor(key).visit(ctx.db, |visit| match history {
            Some(after) => {
                name_stream(ctx.out, key);
                read_history(visit, ctx.out, after, request.count);
                true
            }
            None => read_new(visit, ctx.out, key, &request),
        })
    })?;
    if let Some(wait) = wait {
        ctx.block(args, wait.or_removal());
    }
    Ok(())
}

/// The id above which a consumer re-reads its pending entries, or none if it wants new ones.
fn start_of_history(id: &[u8]) -> Result<Option<StreamId>> {
    match id {
        b">" => Ok(None),
        &[symbol @ (b'$' | b'+')] => Err(Error::from_text(format!(
            "ERR The {0} ID is meaningless in the context of XREADGROUP: you want to read the history of this consumer by specifying a proper ID, or use the > ID to get new messages. The {0} ID would just return an empty result set.",
            char::from(symbol)
        ))),
        // Redis takes the largest id for `>`.
        _ => Ok(Some(parse_id(id)?).filter(|&id| id != StreamId::MAX)),
    }
}

/// Says whether there were any.
fn read_new(visit: &mut Visit, out: &mut Reply, key: &[u8], request: &Request) -> bool {
    let mut new = visit.entries.after(visit.group.last_id).take(request.count).peekable();
    if new.peek().is_none() {
        return false;
    }
    name_stream(out, key);
    out.each(new, |out, entry| {
        out.entry(entry);
        visit.group.advance(visit.entries, entry.id);
        if !request.no_ack {
            visit.give(entry.id, Delivery { time_ms: visit.now_ms, count: 1 });
        }
    });
    true
}

fn read_history(visit: &mut Visit, out: &mut Reply, after: StreamId, count: usize) {
    let held = visit.group.consumer(visit.consumer).into_iter();
    let held = held.flat_map(|consumer| consumer.pending().range((Excluded(after), Unbounded)));
    let ids: Vec<StreamId> = held.take(count).copied().collect();
    out.array(ids.len());
    for id in ids {
        if let Some(entry) = visit.entries.get(id) {
            out.entry(entry);
            let count = visit.group.pending()[&id].delivery.count.saturating_add(1);
            visit.give_again(id, Delivery { time_ms: visit.now_ms, count });
        } else {
            out.array(2);
            out.id(id);
            out.null_array();
        }
    }
}

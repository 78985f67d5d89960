//! Reading several streams from given ids on, waiting if asked to.

use super::ids::parse_id;
use super::reply::StreamReply;
use super::request::{PerStream, Request};
use crate::collections::stream::{Stream, StreamId};
use crate::commands::prelude::*;

pub fn xread(ctx: &mut Ctx, args: Args) -> Result {
    let request = Request::parse(args, false, ctx.db.now_ms())?;
    let starts = request.keys.iter().zip(request.ids.iter());
    let starts = starts.map(|(key, id)| start_of_read(ctx.db.read::<Stream>(key)?, id));
    let starts: PerStream<StreamId> = starts.collect::<Result<_>>()?;
    let wait = request.answer(ctx, &starts, |ctx, answer, key, &after| {
        let Some(stream) = ctx.db.peek(key).and_then(|entry| entry.get::<Stream>()) else {
            return Ok(());
        };
        for entry in stream.entries().after(after).take(answer.room()) {
            if !answer.admits(ctx.out, key) {
                break;
            }
            ctx.out.entry(entry);
        }
        Ok(())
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
    let entries = stream.map(Stream::entries);
    match id {
        b"$" => Ok(entries.map(|entries| entries.last_id()).unwrap_or_default()),
        b"+" => {
            Ok(entries.and_then(|all| all.iter().next_back()?.id.previous()).unwrap_or_default())
        }
        b">" => Err(Error::new(
            "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.",
        )),
        _ => parse_id(id),
    }
}

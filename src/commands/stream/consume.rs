//! Reading as a group's consumer: new entries, others' idle ones, or its own again.

use std::ops::Bound::{Excluded, Unbounded};

use super::ids::parse_id;
use super::reply::{StreamReply, signed};
use super::request::{Answer, PerStream, Request};
use super::visit::{Visit, Visitor};
use crate::collections::stream::{Delivery, Entry, Stream, StreamId};
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;

pub fn xreadgroup(ctx: &mut Ctx, args: Args) -> Result {
    let request = Request::parse(args, true, ctx.db.now_ms())?;
    let visitor =
        |key| Visitor { key, group: request.reader.at(0), consumer: request.reader.at(1) };
    let mut starts = PerStream::new();
    for (key, id) in request.keys.iter().zip(request.ids.iter()) {
        visitor(key).check(ctx.db, " in XREADGROUP with GROUP option")?;
        starts.push(start_of_history(id)?);
    }
    let mut claim_after_ms = request.claim_after_ms;
    let wait = request.answer(ctx, starts, |ctx, answer, key, history| {
        // In Redis, re-reading one stream turns claiming off for those that follow too.
        claim_after_ms.take_if(|_| history.is_some());
        visitor(key).visit(ctx.db, |visit| {
            let mut reading = Reading { visit, out: ctx.out, answer, key };
            match (history, claim_after_ms) {
                (Some(after), _) => return reading.history(after),
                (None, Some(min_idle_ms)) => reading.idle(min_idle_ms),
                (None, None) => {}
            }
            reading.new_entries(claim_after_ms.is_some(), request.no_ack);
        })
    })?;
    if let Some(wait) = wait {
        if let Some(min_idle_ms) = request.claim_after_ms {
            request.keys.iter().try_for_each(|key| set_alarm(ctx.db, visitor(key), min_idle_ms))?;
        }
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

/// Has the waiter woken when the idlest entry, or one yet to be delivered, can be claimed.
fn set_alarm(db: &mut Keyspace, visitor: Visitor, min_idle_ms: i64) -> Result {
    let now_ms = db.now_ms();
    let Some(mut stream) = db.write::<Stream>(visitor.key)? else { return Ok(()) };
    let idlest = stream.group_mut(visitor.group).and_then(|(group, entries)| {
        let mut live = group.idlest_first().filter(|&(id, _)| entries.get(id).is_some());
        live.next().map(|(_, pending)| pending.delivery)
    });
    stream.await_idleness(min_idle_ms as u64);
    idlest.inspect(|delivery| stream.note_delivery(delivery.time_ms, now_ms));
    Ok(())
}

/// One stream's part of the reply.
struct Reading<'a, 'v> {
    visit: &'a mut Visit<'v>,
    out: &'a mut Reply,
    answer: &'a mut Answer,
    key: &'a [u8],
}

impl Reading<'_, '_> {
    fn admits(&mut self) -> bool {
        self.answer.admits(self.out, self.key)
    }

    /// A request that claims is told, of each entry, for how long it was idle and how often it had
    /// been delivered.
    fn write_claimed(&mut self, entry: Entry<'_>, last: Delivery) {
        self.out.array(4);
        self.out.id_and_fields(entry);
        self.out.int(last.idle_ms(self.visit.now_ms));
        self.out.int(signed(last.count));
    }

    /// Pending entries that have left the stream are passed over.
    fn idle(&mut self, min_idle_ms: i64) {
        let Visit { entries, now_ms, .. } = *self.visit;
        let idle = self.visit.group.idlest_first();
        let idle = idle.take_while(|(_, pending)| pending.delivery.idle_ms(now_ms) >= min_idle_ms);
        let live = idle.filter_map(|(id, pending)| Some((entries.get(id)?, pending.delivery)));
        for (entry, last) in live.take(self.answer.room()).collect::<Vec<_>>() {
            if !self.admits() {
                break;
            }
            self.write_claimed(entry, last);
            self.visit.give(entry.id, Delivery { time_ms: now_ms, count: last.next_count() });
        }
    }

    fn new_entries(&mut self, claims: bool, no_ack: bool) {
        let Visit { entries, now_ms: time_ms, .. } = *self.visit;
        for entry in entries.after(self.visit.group.last_id).take(self.answer.room()) {
            if !self.admits() {
                break;
            }
            if claims {
                self.write_claimed(entry, Delivery { time_ms, count: 0 });
            } else {
                self.out.entry(entry);
            }
            self.visit.group.advance(entries, entry.id);
            if !no_ack {
                self.visit.give(entry.id, Delivery { time_ms, count: 1 });
            }
        }
    }

    fn history(&mut self, after: StreamId) {
        self.answer.begin(self.out, self.key);
        let held = self.visit.group.consumer(self.visit.consumer).into_iter();
        let held = held.flat_map(|consumer| consumer.pending().range((Excluded(after), Unbounded)));
        for id in held.take(self.answer.room()).copied().collect::<Vec<_>>() {
            if !self.admits() {
                break;
            } else if let Some(entry) = self.visit.entries.get(id) {
                self.out.entry(entry);
                let count = self.visit.group.pending()[&id].delivery.next_count();
                self.visit.give_again(id, Delivery { time_ms: self.visit.now_ms, count });
            } else {
                self.out.array(2);
                self.out.id(id);
                self.out.null_array();
            }
        }
    }
}

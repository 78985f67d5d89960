//! What a consumer's read or claim does to its group, and how that is logged.
//!
//! These commands depend on the time, so the log gets their results: `XGROUP CREATECONSUMER`, a
//! forced `XCLAIM` of what was delivered, `XACK` of what was dropped, and `XGROUP SETID`.

use super::reply::{no_key_or_group, signed};
use crate::collections::stream::{Delivery, Entries, Group, Stream, StreamId};
use crate::commands::prelude::*;
use crate::keyspace::{Keyspace, Write};

/// Keeps a logged command small, however many entries were read at once.
const MAX_IDS_PER_LOGGED_COMMAND: usize = 1024;

pub const CREATE_CONSUMER: Event = Event::stream("xgroup-createconsumer");

#[derive(Clone, Copy)]
pub struct Visitor<'a> {
    pub key: &'a [u8],
    pub group: &'a [u8],
    pub consumer: &'a [u8],
}

pub struct Visit<'a> {
    pub entries: &'a Entries,
    pub group: &'a mut Group,
    pub consumer: &'a [u8],
    pub now_ms: i64,
    changes: &'a mut Changes,
}

#[derive(Default)]
struct Changes {
    created_consumer: bool,
    /// The time of the deliveries. Re-reading does not set this: Redis counts that as neither a
    /// change nor activity.
    given_ms: Option<i64>,
    /// Filled only while a log is on.
    delivered: Option<Vec<(StreamId, Delivery)>>,
    dropped: Vec<StreamId>,
    /// The group's new last id and entries read.
    position: Option<(StreamId, Option<u64>)>,
}

impl Visit<'_> {
    /// Makes an entry pending for the consumer.
    pub fn give(&mut self, id: StreamId, delivery: Delivery) {
        self.give_again(id, delivery);
        self.changes.given_ms = Some(delivery.time_ms);
    }

    /// Notes that the consumer has re-read an entry that it holds.
    pub fn give_again(&mut self, id: StreamId, delivery: Delivery) {
        self.group.assign(id, self.consumer, delivery);
        if let Some(delivered) = &mut self.changes.delivered {
            delivered.push((id, delivery));
        }
    }

    /// Takes an entry that is no longer in the stream off the pending lists.
    pub fn drop_pending(&mut self, id: StreamId) {
        if self.group.acknowledge(id) {
            self.changes.dropped.push(id);
        }
    }

    pub fn dropped(&self) -> &[StreamId] {
        &self.changes.dropped
    }
}

impl<'a> Visitor<'a> {
    /// `key group consumer`
    pub fn parse(args: &mut Args<'a>) -> Result<Self> {
        Ok(Self { key: args.next()?, group: args.next()?, consumer: args.next()? })
    }

    /// Checks that the group exists. `context` ends the error if it does not.
    pub fn check(self, db: &mut Keyspace, context: &str) -> Result {
        let stream = db.find(self.key).map(|entry| entry.get::<Stream>().ok_or(Error::WRONG_TYPE));
        let group = stream.transpose()?.and_then(|stream| stream.group(self.group));
        group.map(drop).ok_or_else(|| no_key_or_group(self.key, self.group, context))
    }

    /// Runs `body` as the consumer, which is created if need be, and records what it changes.
    pub fn visit<T>(self, db: &mut Keyspace, body: impl FnOnce(&mut Visit) -> T) -> Result<T> {
        let missing = || no_key_or_group(self.key, self.group, "");
        let (now_ms, delivered) = (db.now_ms() as i64, db.is_logging().then(Vec::new));
        let mut stream = db.write::<Stream>(self.key)?.ok_or_else(missing)?;
        let (group, entries) = stream.group_mut(self.group).ok_or_else(missing)?;
        let (created_consumer, last_id) =
            (group.see_consumer(self.consumer, now_ms), group.last_id);
        let mut changes = Changes { created_consumer, delivered, ..Changes::default() };
        let Self { consumer, .. } = self;
        let result = body(&mut Visit { entries, group, consumer, now_ms, changes: &mut changes });
        if changes.given_ms.is_some() {
            group.mark_active(consumer, Some(now_ms));
        }
        changes.position =
            (group.last_id != last_id).then_some((group.last_id, group.entries_read));
        changes.given_ms.inspect(|&time_ms| stream.note_delivery(time_ms, now_ms as u64));
        self.record(&mut stream, &changes);
        Ok(result)
    }

    fn record(self, stream: &mut Write<Stream>, changes: &Changes) {
        let Self { key, group, consumer } = self;
        if changes.created_consumer {
            stream.changed_quietly(CREATE_CONSUMER);
            stream.log("XGROUP").arg("CREATECONSUMER").args([key, group, consumer]);
        }
        if changes.given_ms.is_some() || !changes.dropped.is_empty() || changes.position.is_some() {
            stream.changed_quietly(Event::SILENT);
        }
        let alike = changes.delivered.as_deref().unwrap_or_default().chunk_by(|a, b| a.1 == b.1);
        for run in alike.flat_map(|run| run.chunks(MAX_IDS_PER_LOGGED_COMMAND)) {
            let Delivery { time_ms, count } = run[0].1;
            let claim = stream.log("XCLAIM").args([key, group, consumer]).arg("0");
            let claim = claim.args(run.iter().map(|(id, _)| id.text()));
            claim
                .arg("TIME")
                .int(time_ms)
                .arg("RETRYCOUNT")
                .int(signed(count))
                .args(["FORCE", "JUSTID"]);
        }
        for ids in changes.dropped.chunks(MAX_IDS_PER_LOGGED_COMMAND) {
            stream.log("XACK").args([key, group]).args(ids.iter().map(|id| id.text()));
        }
        if let Some((last_id, entries_read)) = changes.position {
            let set_id = stream.log("XGROUP").arg("SETID").args([key, group]).arg(last_id.text());
            set_id.arg("ENTRIESREAD").int(entries_read.map_or(-1, signed));
        }
    }
}

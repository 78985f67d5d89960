//! What a stream remembers so that a producer's second try at a message adds nothing.
//!
//! A message is known by its producer and by the id that the producer gave it. Each producer's
//! messages are forgotten oldest first: when there are too many, or by the time in their entries' ids.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::StreamId;

/// Forgetting visits every producer, so it is put off to the next multiple of this.
const FORGETTING_PERIOD_MS: u64 = 1000;

/// For how long a stream remembers a message, and how many of each producer's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Retention {
    pub seconds: u64,
    pub messages: u64,
}

impl Retention {
    pub const DEFAULT: Self = Self { seconds: 100, messages: 100 };
    pub const SECONDS: RangeInclusive<u64> = 1..=86_400;
    pub const MESSAGES: RangeInclusive<u64> = 1..=10_000;

    fn end_ms(self, entry: StreamId) -> u64 {
        entry.ms.saturating_add(self.seconds * 1000)
    }
}

#[derive(Clone, Default)]
pub struct Producer {
    entries: HashMap<Arc<[u8]>, StreamId, foldhash::fast::RandomState>,
    /// The keys of `entries`, oldest first.
    order: VecDeque<Arc<[u8]>>,
}

impl Producer {
    /// Each message with the entry that it became, oldest first.
    pub fn messages(&self) -> impl ExactSizeIterator<Item = (&[u8], StreamId)> {
        self.order.iter().map(|message| (&**message, self.entries[message]))
    }

    fn forget_oldest(&mut self) {
        self.order.pop_front().inspect(|message| _ = self.entries.remove(message));
    }

    fn deadline_ms(&self, retention: Retention) -> u64 {
        let end_ms = self.messages().next().map(|(_, entry)| retention.end_ms(entry));
        end_ms.and_then(|ms| ms.checked_next_multiple_of(FORGETTING_PERIOD_MS)).unwrap_or(u64::MAX)
    }
}

#[derive(Clone)]
pub struct Idempotence {
    /// How many messages were ever remembered, and how many tries were turned away.
    pub added: u64,
    pub duplicates: u64,
    retention: Retention,
    /// None is empty.
    producers: BTreeMap<Box<[u8]>, Producer>,
    deadline_ms: u64,
}

impl Idempotence {
    pub const fn new(retention: Retention) -> Self {
        let producers = BTreeMap::new();
        Self { added: 0, duplicates: 0, retention, producers, deadline_ms: u64::MAX }
    }

    pub fn retention(&self) -> Retention {
        self.retention
    }

    /// Forgets every message.
    pub fn set_retention(&mut self, retention: Retention) {
        *self = Self { added: self.added, duplicates: self.duplicates, ..Self::new(retention) };
    }

    /// In the order of their names.
    pub fn producers(&self) -> impl ExactSizeIterator<Item = (&[u8], &Producer)> {
        self.producers.iter().map(|(name, producer)| (&**name, producer))
    }

    pub fn remembered(&self) -> usize {
        self.producers.values().map(|producer| producer.order.len()).sum()
    }

    pub fn find(&self, producer: &[u8], message: &[u8]) -> Option<StreamId> {
        self.producers.get(producer)?.entries.get(message).copied()
    }

    /// Makes the message its producer's newest, and says whether it was unknown.
    pub fn remember(&mut self, name: &[u8], message: &[u8], entry: StreamId) -> bool {
        let producer = match self.producers.get_mut(name) {
            Some(producer) => producer,
            None => self.producers.entry(name.into()).or_default(),
        };
        let message = Arc::<[u8]>::from(message);
        let is_new = producer.entries.insert(Arc::clone(&message), entry).is_none();
        if !is_new {
            producer.order.retain(|known| *known != message);
        }
        producer.order.push_back(message);
        if producer.order.len() as u64 > self.retention.messages {
            producer.forget_oldest();
        }
        self.deadline_ms = self.deadline_ms.min(producer.deadline_ms(self.retention));
        self.added = self.added.saturating_add(1);
        is_new
    }

    /// Once this has passed, there may be something to forget.
    pub(super) fn deadline_ms(&self) -> u64 {
        self.deadline_ms
    }

    pub(super) fn forget_old(&mut self, now_ms: u64) {
        let retention = self.retention;
        self.deadline_ms = u64::MAX;
        self.producers.retain(|_, producer| {
            while producer.deadline_ms(retention) < now_ms {
                producer.forget_oldest();
            }
            self.deadline_ms = self.deadline_ms.min(producer.deadline_ms(retention));
            !producer.order.is_empty()
        });
    }

    pub(super) fn heap_bytes(&self) -> usize {
        // Both containers' slots, and the shared name's two counts.
        let per_message = 2 * size_of::<Arc<[u8]>>() + size_of::<StreamId>() + 16;
        let producers = self.producers().map(|(name, producer)| {
            let newest_bytes = producer.order.back().map_or(0, |message| message.len());
            let messages = producer.order.len() * (per_message + newest_bytes);
            name.len() + size_of::<(Box<[u8]>, Producer)>() + messages
        });
        size_of::<Self>() + producers.sum::<usize>()
    }
}

use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;
use crate::base::memory::Mover;
use crate::collections::element::Element;

type Fields = Vec<(Vec<u8>, Vec<u8>)>;

const DELIVERY: Delivery = Delivery { time_ms: 5, count: 1 };

fn borrowed(fields: &Fields) -> impl Iterator<Item = Field<'_>> {
    fields.iter().map(|(name, value)| (Element::Bytes(name), Element::Bytes(value)))
}

fn owned(entry: Entry<'_>) -> (StreamId, Fields) {
    (entry.id, entry.fields().map(|(name, value)| (name.to_vec(), value.to_vec())).collect())
}

fn id(ms: u64) -> StreamId {
    StreamId::new(ms, 0)
}

fn numbered(count: u64, value: &[u8]) -> Stream {
    let mut stream = Stream::default();
    for ms in 1..=count {
        let fields = [(Element::Bytes(b"field"), Element::Bytes(value))];
        stream.entries_mut().append(id(ms), fields, BlockLimits::default()).unwrap();
    }
    stream
}

fn random_fields(rng: &mut Rng) -> Fields {
    let count = if rng.u8(..5) == 0 { rng.usize(1..12) } else { 2 };
    let field = |index| {
        let name = if rng.u8(..8) == 0 { rng.u8(..).to_string() } else { format!("f{index}") };
        let value = match rng.u8(..8) {
            0 => vec![rng.u8(..); rng.usize(..300)],
            1 => [i64::MIN, i64::MAX, 1 << 62, (1 << 62) - 1][rng.usize(..4)].to_string().into(),
            2 => format!("0{}", rng.u8(..)).into(),
            _ => (rng.i64(..) >> rng.u32(..64)).to_string().into(),
        };
        (name.into_bytes(), value)
    };
    (0..count).map(field).collect()
}

struct Model {
    rng: Rng,
    entries: Entries,
    expected: BTreeMap<StreamId, Fields>,
    limits: BlockLimits,
}

impl Model {
    /// An id that is held, or next to one that is.
    fn some_id(&mut self) -> StreamId {
        let index = self.rng.usize(..=self.expected.len());
        let held = self.expected.keys().nth(index).copied().unwrap_or(self.entries.last_id());
        [held.previous(), held.next(), None, None][self.rng.usize(..4)].unwrap_or(held)
    }

    fn append(&mut self) {
        let last = self.entries.last_id();
        let id = match self.rng.u8(..3) {
            0 => StreamId::new(
                last.ms + self.rng.u64(1..500),
                self.rng.u64(..) >> self.rng.u32(..64),
            ),
            _ => last.next().unwrap(),
        };
        let fields = random_fields(&mut self.rng);
        self.entries.append(id, borrowed(&fields), self.limits).unwrap();
        self.expected.insert(id, fields);
    }

    fn trim(&mut self) {
        let (keep, unwanted) = if self.rng.bool() {
            let count = self.rng.usize(..100);
            (Keep::Newest(count), self.expected.len().saturating_sub(count))
        } else {
            let id = self.some_id();
            (Keep::From(id), self.expected.range(..id).count())
        };
        let limit = self.rng.usize(..40);
        let exact = self.rng.bool();
        let precision = if exact { Precision::Exact } else { Precision::WholeBlocks { limit } };
        let removed = self.entries.trim(keep, precision);
        assert!(if exact { removed == unwanted } else { removed <= unwanted.min(limit) });
        for _ in 0..removed {
            self.expected.pop_first();
        }
    }

    fn compare_range(&mut self) {
        let (start, end) = (self.some_id(), self.some_id());
        let mut expected: Vec<_> = self.expected.clone().into_iter().collect();
        expected.retain(|(id, _)| (start..=end).contains(id));
        assert_eq!(self.entries.range(start, end).map(owned).collect::<Vec<_>>(), expected);
        expected.reverse();
        assert_eq!(self.entries.range(start, end).rev().map(owned).collect::<Vec<_>>(), expected);
    }

    fn step(&mut self) {
        let id = self.some_id();
        match self.rng.u8(..40) {
            0 => self.trim(),
            1..=2 => {
                let last_id = self.expected.keys().next_back().copied().unwrap_or_default();
                self.entries.set_history(History { last_id, ..self.entries.history() }).unwrap();
            }
            3..=12 => assert_eq!(self.entries.remove(id), self.expected.remove(&id).is_some()),
            13..=17 => self.compare_range(),
            _ => self.append(),
        }
        assert_eq!(self.entries.get(id).map(|e| owned(e).1).as_ref(), self.expected.get(&id));
        assert_eq!(self.entries.len(), self.expected.len());
        let first_id = self.expected.keys().next().copied().unwrap_or_default();
        assert_eq!(self.entries.first_id(), first_id);
    }
}

#[test]
fn entries_behave_as_an_ordered_map() {
    for seed in 0..60 {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let limits = BlockLimits { max_bytes: rng.usize(..4) * 300, max_entries: rng.usize(..12) };
        let mut model =
            Model { rng, entries: Entries::default(), expected: BTreeMap::new(), limits };
        (0..500).for_each(|_| model.step());
        let held: BTreeMap<_, _> = model.entries.blocks().flatten().map(owned).collect();
        assert_eq!(held, model.expected);
    }
}

#[test]
fn every_list_of_pending_entries_agrees_with_one_queue() {
    for seed in 0..20 {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let mut group = Group::new(StreamId::MIN, None);
        // Each id with its owner and time, idlest first.
        let mut queue: Vec<(StreamId, Option<[u8; 1]>, i64)> = Vec::new();
        for step in 0..300 {
            let (id, name, before) = (id(rng.u64(..30)), [rng.u8(..4)], queue.len());
            let choice = rng.u8(..10);
            queue.retain(|held| if choice == 0 { held.1 != Some(name) } else { held.0 != id });
            match choice {
                0 => assert_eq!(group.remove_consumer(&name).unwrap_or(0), before - queue.len()),
                1..=2 => assert_eq!(group.acknowledge(id), queue.len() < before),
                3..=4 => {
                    group.release(id, 1);
                    queue.push((id, None, 0));
                }
                _ => {
                    let time_ms = rng.i64(0..3);
                    group.see_consumer(&name, 0);
                    group.assign(id, &name, Delivery { time_ms, ..DELIVERY });
                    queue.push((id, Some(name), time_ms));
                }
            }
            queue.sort_by_key(|&(_, owner, time_ms)| (owner.is_some(), time_ms));
            let of = |name| queue.iter().filter(move |held| held.1 == name).map(|held| held.0);
            assert_eq!(group.pending().len(), queue.len());
            assert_eq!(group.released(), Vec::from_iter(of(None)));
            for consumer in group.consumers() {
                assert_eq!(*consumer.pending(), of(consumer.name().try_into().ok()).collect());
            }
            if step > 50 {
                let listed = group.idlest_first().map(|(id, pending)| (id, pending.owner()));
                let owners = queue.iter().map(|held| held.1.as_ref().map(|name| &name[..]));
                assert!(listed.eq(queue.iter().map(|held| held.0).zip(owners)));
            }
        }
    }
}

#[test]
fn messages_are_forgotten_by_number_and_within_a_second_of_their_time() {
    let mut stream = Stream::default();
    stream.set_retention(Retention { seconds: 2, messages: 2 });
    for (producer, message, ms) in
        [(b"p", b"a", 100), (b"p", b"b", 900), (b"q", b"a", 950), (b"p", b"c", 1500)]
    {
        assert!(stream.idempotence_mut().remember(producer, message, StreamId::new(ms, 0)));
    }
    assert_eq!(stream.idempotence().find(b"p", b"a"), None);
    for (now_ms, producers, messages) in [(3000, 2, 3), (3001, 1, 1), (4000, 1, 1), (4001, 0, 0)] {
        stream.forget_old_messages(now_ms);
        let idempotence = stream.idempotence();
        assert_eq!(
            (idempotence.producers().len(), idempotence.remembered()),
            (producers, messages)
        );
        assert!(stream.deadline_ms() >= now_ms);
    }
}

#[test]
fn lag_is_unknown_only_behind_a_deleted_entry() {
    let mut stream = numbered(5, b"x");
    let mut group = Group::new(StreamId::MIN, None);
    assert_eq!(group.lag(stream.entries()), Some(5));
    group.advance(stream.entries(), id(1));
    assert_eq!((group.entries_read, group.lag(stream.entries())), (Some(1), Some(4)));
    stream.entries_mut().remove(id(3));
    assert_eq!(group.lag(stream.entries()), None);
    for ms in [2, 4, 5] {
        group.advance(stream.entries(), id(ms));
    }
    assert_eq!((group.entries_read, group.lag(stream.entries())), (Some(5), Some(0)));
}

#[test]
fn small_entries_take_few_bytes() {
    assert_eq!(size_of::<Stream>(), 8);
    assert!(numbered(10_000, b"1234").heap_bytes() < 10_000 * 8);
}

#[test]
fn inconsistent_parts_are_refused() {
    let mut stream = numbered(2, b"x");
    let history = stream.entries().history();
    assert_eq!(
        stream.restore_entry(id(2), [], BlockLimits::default()),
        Err(RestoreError::Entry(AppendError::IdNotAboveLast))
    );
    assert_eq!(stream.restore_history(3, history), Err(RestoreError::WrongLength));
    assert_eq!(
        stream.restore_history(2, History { last_id: id(1), ..history }),
        Err(RestoreError::History(HistoryError::LastIdBelowTopEntry))
    );
    assert_eq!(
        stream.restore_history(2, History { entries_added: 1, ..history }),
        Err(RestoreError::History(HistoryError::FewerAddedThanHeld))
    );

    let builder = || GroupBuilder::new(id(2), None);
    let mut parts = builder();
    parts.add_pending(id(1), DELIVERY).unwrap();
    assert_eq!(parts.add_pending(id(1), DELIVERY), Err(RestoreError::RepeatedPendingId));
    parts.add_consumer(b"a", 0, None, [id(1)]).unwrap();
    assert_eq!(parts.add_consumer(b"a", 0, None, []), Err(RestoreError::RepeatedConsumer));
    assert_eq!(parts.add_consumer(b"b", 0, None, [id(1)]), Err(RestoreError::UnlistedPendingId));
    parts.add_pending(id(2), DELIVERY).unwrap();
    assert_eq!(stream.restore_group(b"g", parts), Err(RestoreError::UnownedPendingId));
    stream.restore_group(b"g", builder()).unwrap();
    assert_eq!(stream.restore_group(b"g", builder()), Err(RestoreError::RepeatedGroup));
}

#[test]
fn compaction_in_steps_reaches_every_block_and_changes_nothing() {
    let mut stream = numbered(20_000, b"value");
    for (name, pending) in [(b"a", 500), (b"b", 0), (b"c", 3)] {
        let mut group = Group::new(StreamId::MIN, None);
        for ms in 1..=pending {
            group.see_consumer(&[ms as u8 % 3], 0);
            group.assign(id(ms), &[ms as u8 % 3], DELIVERY);
        }
        stream.add_group(name, group);
    }
    let (before, mut cursor, mut moved) = (stream.clone(), 0, 0);
    while {
        let mut mover = Mover::everything(50);
        cursor = stream.relocate(cursor, &mut mover);
        assert!(mover.moved < 50);
        moved += mover.moved;
        cursor != 0
    } {}
    assert!(moved >= 2 * 200 + 503, "{moved}");
    let entries = |stream: &Stream| Vec::from_iter(stream.entries().blocks().flatten().map(owned));
    assert_eq!(entries(&stream), entries(&before));
    assert!(stream.groups().eq(before.groups()));
}

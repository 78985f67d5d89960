use std::collections::{HashMap, HashSet};

use super::*;
use crate::base::hash::hash;

fn key(id: u32) -> [u8; 4] {
    id.to_le_bytes()
}

fn id_of(record: &Record) -> u32 {
    u32::from_le_bytes(record.key().try_into().unwrap())
}

fn add(table: &mut Table<Record>, id: u32) -> Slot {
    table.insert_new(hash(&key(id)), Record::new(&key(id), &[]))
}

fn remove(table: &mut Table<Record>, id: u32) -> Option<Record> {
    table.remove(hash(&key(id)), &key(id))
}

fn filled(len: u32) -> Table<Record> {
    let mut table = Table::new();
    (0..len).for_each(|id| _ = add(&mut table, id));
    table
}

#[test]
fn a_record_keeps_parts_of_any_length() {
    for (key_len, value_len) in [(0, 0), (253, 255), (254, 1), (255, 0), (3, 256), (70_000, 300)] {
        for expiry in [None, Some(0), Some(u64::MAX)] {
            let (key, value) = (vec![1; key_len], vec![2; value_len]);
            let record = Record::with_expiry(&key, &value, expiry).clone();
            assert_eq!((record.key(), record.value()), (&key[..], &value[..]));
            assert_eq!(record.expiry_ms(), expiry);
        }
    }
    assert_eq!(Record::new(&[0; 14], &[0; 16]).heap_bytes(), 32);
}

#[test]
fn agrees_with_a_hash_map_while_growing_and_shrinking() {
    for seed in 0..3 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut table, mut model) = (Table::<Record>::new(), HashMap::new());
        for insert_percent in [90, 2, 60, 0] {
            for _ in 0..15_000 {
                let id = rng.u32(..4_000);
                let slot = table.find(hash(&key(id)), &key(id));
                let found = slot.map(|slot| table.at(slot).value()[0]);
                assert_eq!(found, model.get(&id).copied(), "seed {seed}");
                if rng.u32(..100) >= insert_percent {
                    assert_eq!(remove(&mut table, id).is_some(), model.remove(&id).is_some());
                    continue;
                }
                let value = rng.u8(..);
                let slot = slot.unwrap_or_else(|| add(&mut table, id));
                *table.at_mut(slot) = Record::new(&key(id), &[value]);
                model.insert(id, value);
            }
            let pair = |record: &Record| (id_of(record), record.value()[0]);
            assert_eq!((table.len(), table.iter().count()), (model.len(), model.len()));
            assert_eq!(table.iter().map(pair).collect::<HashMap<_, _>>(), model, "seed {seed}");
            let owned: HashMap<_, _> = table.clone().into_iter().map(|r| pair(&r)).collect();
            assert_eq!(owned, model, "seed {seed}");
        }
    }
}

#[test]
fn a_scan_visits_lasting_items_exactly_once() {
    for (seed, lasting) in [(0, 1), (1, 40), (2, 300), (3, 3_000)] {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut table, mut len) = (filled(lasting + 2_000), lasting + 2_000);
        let (mut cursor, mut seen) = (0, HashSet::new());
        loop {
            let next = table.scan(cursor, |item| assert!(seen.insert(id_of(item)), "seed {seed}"));
            if next == 0 {
                break;
            }
            assert!(cursor < next && next < 1 << CURSOR_BITS, "seed {seed}");
            cursor = next;
            if rng.u8(..12) == 0 {
                let target = lasting + (rng.u32(..4_000) >> rng.u32(..6));
                (len..target).for_each(|id| _ = add(&mut table, id));
                (target..len).for_each(|id| _ = remove(&mut table, id));
                len = target;
            }
        }
        assert!((0..lasting).all(|id| seen.contains(&id)), "seed {seed}");
    }
}

#[test]
fn any_cursor_is_safe() {
    for table in [filled(0), filled(3), filled(3_000)] {
        for cursor in [1, 12_345, 1 << 31, (1 << 32) - 1, 1 << 32, u64::MAX] {
            let next = table.scan(cursor, |item| assert!(hash(item.key()) >> 32 >= cursor));
            assert!(next == 0 || next > cursor);
        }
    }
}

#[test]
fn memory_follows_the_number_of_items() {
    let mut table = Table::new();
    for id in 0..100_000 {
        add(&mut table, id);
        let bytes_per_item = table.heap_bytes() as f64 / table.len() as f64;
        let limit = if id < 20_000 { 18.5 } else { 14.5 };
        assert!(id < 100 || bytes_per_item < limit, "{bytes_per_item} at {id}");
    }
    // Removal in hash order is the worst case for merging.
    let mut ids: Vec<_> = table.iter().map(id_of).collect();
    ids.drain(100..).for_each(|id| _ = remove(&mut table, id));
    assert!(table.heap_bytes() < 4_000, "{}", table.heap_bytes());
    ids.into_iter().for_each(|id| _ = remove(&mut table, id));
    assert_eq!(table.heap_bytes(), 0);
}

/// Otherwise they would leave each of the allocator's size classes together, and full of holes.
#[test]
fn segments_are_at_every_stage_of_growth_at_once() {
    for len in [30_000, 42_000] {
        let table = filled(len);
        let lens = || table.directory.iter().map(Segment::len).filter(|&len| len > 0);
        assert!(lens().max().unwrap() * 10 > lens().min().unwrap() * 17);
    }
}

#[test]
fn churn_does_not_fill_the_overflow_filters() {
    let mut table = filled(3_000);
    for id in 0..100_000 {
        remove(&mut table, id).unwrap();
        add(&mut table, id + 3_000);
    }
    let probes_further = |id: &u32| {
        let hash = hash(&key(*id));
        let (_, segment) = table.segment_of(hash).unwrap();
        segment.buckets[segment.home(hash)].overflowed_for(hash)
    };
    assert!((0..1_000).filter(probes_further).count() < 300);
}

#[test]
fn random_items_are_fair() {
    fastrand::seed(1);
    assert!(filled(0).random().is_none());
    for len in [10, 2_500] {
        let (table, mut counts) = (filled(len), vec![0.0_f64; len as usize]);
        (0..len * 40).for_each(|_| counts[id_of(table.random().unwrap()) as usize] += 1.0);
        let chi_square: f64 = counts.iter().map(|count| (count - 40.0).powi(2) / 40.0).sum();
        assert!(chi_square < f64::from(len) * 1.1 + 20.0, "{chi_square} for {len}");
    }
}

/// Its id is its deadline if that is a multiple of 1,000. Those of 2,000 are volatile.
struct Timed(Record);

impl Keyed for Timed {
    fn key(&self) -> &[u8] {
        self.0.key()
    }

    fn prefetch(&self) {}

    fn timing(&self) -> Timing {
        match id_of(&self.0) {
            id if id.is_multiple_of(1_000) => {
                Timing { deadline: id.into(), is_volatile: id.is_multiple_of(2_000) }
            }
            _ => Timing::NONE,
        }
    }
}

fn steps_of(work: impl FnOnce()) -> usize {
    STEPS.set(0);
    work();
    STEPS.get()
}

#[test]
fn sweeps_and_draws_see_only_items_with_deadlines_however_the_table_changes() {
    fastrand::seed(1);
    let mut table = Table::new();
    for id in 1..=60_000 {
        let slot = table.insert_new(hash(&key(id)), Timed(Record::new(&key(id), &[])));
        table.note_timing(slot);
    }
    let remove = |table: &mut Table<Timed>, id| drop(table.remove(hash(&key(id)), &key(id)));
    for (now, expected) in [(999, &[][..]), (3_500, &[1_000, 2_000, 3_000]), (4_000, &[4_000])] {
        let mut due = Vec::new();
        let sweep = || while table.sweep(now, |item| due.push(id_of(&item.0))).is_some() {};
        assert!(steps_of(sweep) < 600);
        due.sort_unstable();
        assert_eq!((&due[..], table.earliest_deadline()), (expected, now / 1_000 * 1_000 + 1_000));
        due.into_iter().for_each(|id| remove(&mut table, id));
    }
    for last in [60_000, 30_000, 8_000] {
        (last + 1..=60_000).for_each(|id| remove(&mut table, id));
        let mut drawn = HashSet::new();
        let draw = |_| _ = drawn.insert(id_of(&table.random_volatile().unwrap().0));
        assert!(steps_of(|| (0..300).for_each(draw)) < 300 * 300);
        assert_eq!(drawn, (6_000..=last).step_by(2_000).collect());
        assert_eq!(table.volatile_len(), drawn.len());
    }
    [6_000, 8_000].into_iter().for_each(|id| remove(&mut table, id));
    assert!(table.random_volatile().is_none());
    assert_eq!(table.earliest_deadline().max(5_000), 5_000);
}

/// Deleting in the order of a scan leaves the directory as deep as it ever was.
#[test]
fn draws_and_walks_do_not_pay_for_deleted_items() {
    let mut table = filled(100_000);
    let ids: Vec<_> = table.iter().map(id_of).collect();
    ids[1_000..].iter().for_each(|&id| _ = remove(&mut table, id));
    assert!(table.directory.len() >= 128);
    assert!(steps_of(|| (0..100).for_each(|_| assert!(table.random().is_some()))) < 100 * 12);
    assert!(steps_of(|| assert_eq!(table.iter().count(), 1_000)) < 16);
}

#[test]
fn relocation_reaches_every_item_in_bounded_steps() {
    for len in [0, 1, 20, 5_000] {
        let (mut table, mut seen, mut cursor) = (filled(len), Vec::new(), 0);
        while {
            let (before, mut mover) = (seen.len(), crate::base::memory::Mover::everything(100));
            cursor = table.relocate(cursor, &mut mover, |record, mover| {
                record.relocate(mover);
                seen.push(id_of(record));
            });
            assert!(seen.len() - before < 70);
            cursor != 0
        } {}
        seen.sort_unstable();
        assert!(seen.into_iter().eq(0..len));
        assert!((0..len).all(|id| table.get(hash(&key(id)), &key(id)).is_some()));
    }
}

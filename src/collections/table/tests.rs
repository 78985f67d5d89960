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

#[test]
fn sweeps_find_what_is_due_and_raise_the_bound() {
    let deadline = |record: &Record| match id_of(record) {
        id @ (7 | 500 | 4_000) => u64::from(id),
        _ => u64::MAX,
    };
    let mut table = Table::new();
    for id in 0..8_000 {
        let slot = add(&mut table, id);
        table.note_deadline(slot, deadline(table.at(slot)));
    }
    assert_eq!(table.earliest_deadline(), 7);
    for (now, expected, bound) in [(6, &[][..], 7), (500, &[7, 500], 7), (500, &[], 4_000)] {
        let (mut cursor, mut due) = (0, Vec::new());
        while {
            cursor = table.sweep(cursor, now, deadline, |record| due.push(id_of(record)));
            cursor != 0
        } {}
        due.sort_unstable();
        assert_eq!((&due[..], table.earliest_deadline()), (expected, bound));
        due.into_iter().for_each(|id| _ = remove(&mut table, id));
    }
    (4_001..8_000).chain(0..3_900).for_each(|id| _ = remove(&mut table, id));
    let volatile = table.random_with_deadline(|record| deadline(record) != u64::MAX);
    assert_eq!(volatile.map(id_of), Some(4_000));
}

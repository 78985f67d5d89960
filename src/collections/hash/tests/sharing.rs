//! Hashes that share their names. Each test has a thread, and so a catalogue, of its own.

use std::sync::{Arc, Weak};
use std::thread;

use fastrand::Rng;

use super::super::catalogue::{COMMON_SIGHTINGS, Catalogue, KEPT_COPIES, Shared};
use super::*;

/// More than it takes to learn any names.
const PLENTY: usize = 2 * COMMON_SIGHTINGS as usize;

fn alone<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    thread::scope(|scope| scope.spawn(work).join().unwrap())
}

fn small(hash: &Hash) -> &Small {
    let Form::Packed(small) = hash.0.form() else { panic!("it is a table") };
    small
}

fn is_all_shared(hash: &Hash) -> bool {
    small(hash).shared_len() == hash.len()
}

fn copy_of(hash: &Hash) -> Weak<Shared> {
    Arc::downgrade(small(hash).shared().unwrap())
}

fn add(hash: &mut Hash, kind: usize, field: usize) {
    assert!(hash.set(
        format!("kind{kind}_field{field}").as_bytes(),
        b"99999",
        HashLimits::default()
    ));
}

fn object(kind: usize, fields: usize) -> Hash {
    let mut hash = Hash::default();
    (0..fields).for_each(|field| add(&mut hash, kind, field));
    hash
}

fn objects(kind: usize, fields: usize, count: usize) -> Vec<Hash> {
    (0..count).map(|_| object(kind, fields)).collect()
}

/// Hashes mostly follow a few plans, of which they leave out, swap and delete parts.
#[test]
fn hashes_of_overlapping_kinds_agree_with_lists_of_rows() {
    let limits = HashLimits { max_listpack_entries: 14, max_listpack_value_bytes: 200 };
    let spell = |n: usize| match n % 4 {
        _ if n == 5 => Vec::new(),
        _ if n == 9 => vec![b'n'; 130],
        0 => (n * n * n * 1000).to_string().into_bytes(),
        _ => format!("name{n}").into_bytes(),
    };
    let run = |seed: u64| {
        let mut rng = Rng::with_seed(seed);
        let mut all = vec![(Hash::default(), Vec::<Row>::new()); 24];
        let (mut wholly, mut partly, mut after_removal) = (0, 0, 0);
        for _ in 0..8000 {
            let which = rng.usize(..all.len());
            let (hash, model) = &mut all[which];
            let planned =
                spell(if model.len() < 3 { model.len() } else { model.len() + which % 2 });
            let is_odd = rng.u64(..40) <= seed;
            let name = if is_odd { spell(rng.usize(..18)) } else { planned };
            let index = model.iter().position(|row| row.0 == name);
            let value =
                if rng.u8(..) < 9 { vec![b'v'; rng.usize(..202)] } else { text(&mut rng, 1 << 22) };
            assert_eq!(hash.get(&name).map(Element::to_vec), index.map(|i| model[i].1.clone()));
            let sheds = which < 6 && model.len() == 4;
            match (rng.u8(..100), index) {
                (roll, _) if !model.is_empty() && (roll < 4 || roll < 60 && sheds) => {
                    let index = [0, 1, model.len(), rng.usize(..14)]
                        [if sheds { 1 } else { rng.usize(..4) }];
                    assert!(hash.remove(&model.remove(index.min(model.len() - 1)).0));
                    let is_middle = index < model.len() && hash.large().is_none();
                    after_removal += usize::from(is_middle && is_all_shared(hash));
                }
                (6, _) => *hash = hash.clone(),
                (5, _) => _ = hash.relocate(0, &mut Mover::everything(1)),
                (7, None) => assert!(!hash.remove(&name)),
                (8..20, _) if model.len() > 5 || which < 6 => (*hash, *model) = Default::default(),
                (_, Some(index)) => {
                    hash.update(&name, limits, |_| Ok::<_, ()>(Element::pack(&value))).unwrap();
                    model[index].1 = value;
                }
                (_, None) => {
                    assert!(hash.set(&name, &value, limits));
                    model.push((name, value, None));
                }
            }
            let rows = Vec::from_iter(hash.iter().map(row));
            if hash.encoding() == "listpack" {
                assert_eq!((hash.len(), &rows), (model.len(), &*model), "seed {seed}");
                let shared = small(hash).shared_len();
                wholly += usize::from(shared > 3 && shared == hash.len());
                partly += usize::from(shared > 0 && shared < hash.len());
            } else {
                assert!(model.len() > 14 || model.iter().any(|row| row.1.len() > 200));
                assert_eq!(HashSet::<Row>::from_iter(rows), model.drain(..).collect());
                *hash = Hash::default();
            }
        }
        assert!(
            wholly > 200 && partly > 100 && after_removal > 0,
            "{wholly} {partly} {after_removal}"
        );
    };
    for seed in [0, 1, 4, 9] {
        alone(|| run(seed));
    }
}

#[test]
fn objects_keep_only_their_values() {
    alone(|| {
        for (fields, bytes) in [(10, 48), (34, 120), (200, 640)] {
            let all = objects(fields, fields, PLENTY + 10);
            for hash in &all[PLENTY..] {
                assert!(is_all_shared(hash) && copy_of(hash).ptr_eq(&copy_of(&all[PLENTY])));
                let names = small(hash).shared().unwrap();
                assert_eq!(
                    hash.heap_bytes(),
                    bytes + names.heap_bytes() / Arc::strong_count(names)
                );
            }
        }
        assert_eq!(size_of::<Hash>(), 8);
    });
}

#[test]
fn objects_that_gain_fields_by_turns_end_with_one_copy() {
    alone(|| {
        let mut all = vec![Hash::default(); 300];
        for field in 0..30 {
            all.iter_mut().for_each(|hash| add(hash, 0, field));
        }
        let copy = copy_of(&all[299]);
        assert!(all.iter().filter(|hash| is_all_shared(hash)).count() > 250);
        assert!(copy.strong_count() > 250);
    });
}

#[test]
fn many_kinds_are_learnt_among_maps() {
    alone(|| {
        let (mut all, mut maps) = (Vec::new(), 1000..);
        for _ in 0..2 * PLENTY {
            for kind in 0..100 {
                all.push(object(kind, 6));
                assert!(small(&object(maps.next().unwrap(), 2)).shared().is_none());
            }
        }
        assert!(all.iter().rev().take(100).filter(|hash| is_all_shared(hash)).count() > 90);
    });
}

#[test]
fn objects_that_all_lose_a_field_go_on_sharing() {
    alone(|| {
        let mut all = objects(0, 12, 4 * PLENTY);
        for name in ["kind0_field11", "kind0_field4", "kind0_field0"] {
            all.iter_mut().for_each(|hash| assert!(hash.remove(name.as_bytes())));
            assert!(is_all_shared(all.last().unwrap()), "without {name}");
        }
    });
}

#[test]
fn a_map_is_no_larger_than_a_listpack() {
    for fields in 1..80 {
        let hash = object(fields, fields);
        let mut listpack = crate::collections::listpack::Listpack::new();
        hash.iter().for_each(|it| listpack.extend([it.name, it.value]));
        assert!(hash.heap_bytes() <= listpack.heap_bytes());
    }
}

#[test]
fn unused_names_are_freed_by_whichever_thread_drops_the_last_hash() {
    alone(|| {
        let all = Vec::from_iter((0..50).map(|kind| objects(kind, 5, PLENTY).pop().unwrap()));
        let copies = Vec::from_iter(all.iter().map(copy_of));
        thread::scope(|scope| {
            scope.spawn(move || drop(all));
            (0..KEPT_COPIES).for_each(|kind| drop(objects(100 + kind, 5, PLENTY)));
        });
        assert!(copies.iter().all(|copy| copy.strong_count() == 0));
        assert_eq!(Catalogue::with(|it| it.directory_len()), Some(5 * KEPT_COPIES));
        assert!(is_all_shared(&objects(0, 5, PLENTY)[PLENTY - 1]));
    });
}

#[test]
fn each_thread_makes_its_own_copy_which_outlives_it() {
    let [mut first, second] = [(); 2].map(|()| alone(|| objects(0, 5, PLENTY).pop().unwrap()));
    let copy = copy_of(&first);
    assert!(!copy.ptr_eq(&copy_of(&second)));
    alone(|| {
        let longer = objects(0, 6, PLENTY);
        first.set(b"kind0_field2", b"a longer value", HashLimits::default());
        assert_eq!(copy.strong_count(), 1);
        add(&mut first, 0, 5);
        assert!(copy_of(&first).ptr_eq(&copy_of(&longer[PLENTY - 1])));
    });
    assert_eq!(copy.strong_count(), 0);
    assert_eq!(first.get(b"kind0_field2"), Some(Element::Bytes(b"a longer value")));
}

use std::collections::VecDeque;

use fastrand::Rng;

use super::*;
use crate::collections::listpack::tests::random_text;

type Model = VecDeque<Vec<u8>>;

fn filled(count: usize, text: &[u8], limits: Limits) -> List {
    let mut list = List::default();
    (0..count).for_each(|_| list.push(End::Tail, text, limits));
    list
}

#[test]
fn it_agrees_with_a_deque() {
    for seed in 0..54 {
        let mut rng = Rng::with_seed(seed);
        let limits = Limits::new([0, 2, 3, 8, -1, -5][seed as usize % 6], seed as i64 / 6 % 3);
        let (mut list, mut model) = (List::default(), Model::new());
        for step in 0..300 {
            edit(&mut rng, &mut list, &mut model, limits);
            list.relocate(step % 3, &mut Mover::everything(20));
            let at = format!("seed {seed}, step {step}");
            assert_eq!(list.len(), model.len(), "{at}");
            if let Quick(quick) = &list.0 {
                assert!(quick.is_sound(limits), "{at}");
            }
            let (start, count) =
                if step % 30 == 29 { (0, model.len()) } else { (rng.usize(..=model.len()), 4) };
            let mut seen = Vec::new();
            list.for_each_in(start..start + count, |element| seen.push(element.to_vec()));
            assert!(seen.iter().eq(model.iter().skip(start).take(count)), "{at}");
        }
    }
}

fn edit(rng: &mut Rng, list: &mut List, model: &mut Model, limits: Limits) {
    let (text, index) = (random_text(rng), rng.usize(..=model.len()));
    let end = if rng.bool() { End::Head } else { End::Tail };
    let pop =
        |model: &mut Model| if end == End::Head { model.pop_front() } else { model.pop_back() };
    match rng.u32(..40) {
        0..14 => {
            let texts: Vec<_> = (0..rng.usize(1..4)).map(|_| random_text(rng)).collect();
            match &texts[..] {
                [only] => list.push(end, only, limits),
                _ => list.push_all(end, texts.iter().map(Vec::as_slice), limits),
            }
            for text in texts {
                model.insert(if end == End::Head { 0 } else { model.len() }, text);
            }
        }
        14..22 => {
            list.insert(index, &text, limits);
            model.insert(index, text);
        }
        22..27 if index < model.len() => {
            list.replace(index, &text, limits);
            model[index] = text;
        }
        27..31 if index < model.len() => {
            let (text, limit) = (model[index].clone(), rng.usize(1..8));
            let mut hits = (0..model.len()).filter(|&at| model[at] == text);
            assert_eq!(list.position(&text), hits.clone().next());
            let mut doomed: Vec<_> = (0..limit).map_while(|_| end.next(&mut hits)).collect();
            assert_eq!(list.remove(end, &text, limit, limits), doomed.len());
            doomed.sort_unstable();
            doomed.iter().rev().for_each(|&at| drop(model.remove(at)));
        }
        31 => {
            let (count, mut taken) = (rng.usize(..25), Vec::new());
            list.pop_many(end, count, limits, |element| taken.push(element.to_vec()));
            assert!(taken.into_iter().eq((0..count).map_while(|_| pop(model))));
        }
        _ => assert_eq!(list.pop(end, limits, |element| element.to_vec()), pop(model)),
    }
}

/// The lengths are those at which Valkey 9.1 changes `OBJECT ENCODING`.
#[test]
fn it_converts_where_valkey_does() {
    for (setting, grows_at, shrinks_at) in
        [(-2, 455, 227), (-1, 228, 113), (5, 6, 2), (5000, 455, 454)]
    {
        let (limits, text) = (Limits::new(setting, 0), [b'a'; 16]);
        let mut list = filled(grows_at - 1, &text, limits);
        assert_eq!(list.encoding(), "listpack");
        list.push(End::Tail, &text, limits);
        while list.encoding() == "quicklist" {
            list.pop(End::Tail, limits, |_| ());
        }
        assert_eq!(list.len(), shrinks_at, "setting {setting}");
    }
}

#[test]
fn a_long_list_costs_little_more_than_its_entries() {
    assert!(size_of::<List>() <= 16);
    let plain = filled(100_000, &[b'a'; 17], Limits::default());
    assert!((1_900_000..1_930_000).contains(&plain.heap_bytes()), "{}", plain.heap_bytes());
    let compressed = filled(20_000, &[b'a'; 17], Limits::new(-2, 1));
    assert!(compressed.heap_bytes() < 30_000, "{}", compressed.heap_bytes());
}

#[test]
fn thinned_nodes_merge() {
    let (limits, mut list) = (Limits::new(8, 0), List::default());
    (0..32).for_each(|index| {
        list.push(End::Tail, if index % 8 == 0 { b"keep" } else { b"drop" }, limits)
    });
    assert_eq!(list.remove(End::Head, b"drop", usize::MAX, limits), 28);
    assert_eq!(list.encoding(), "listpack");
}

use std::collections::VecDeque;

use fastrand::Rng;

use super::*;
use crate::collections::listpack::tests::random_text;

type Model = VecDeque<Vec<u8>>;
type Draw = fn(&mut Rng) -> Vec<u8>;

/// Kinds of elements that have something in common, and near misses.
const KINDS: [Draw; 9] = [
    |_| b"always the same".into(),
    |rng| format!("order:{:08}:new", rng.u32(..300)).into(),
    |rng| format!("{}", 1_766_000_000_000 + rng.u64(..70_000)).into(),
    |rng| format!("{}{:03}", "long ".repeat(60), rng.u8(..)).into(),
    |rng| format!("https://example.com/{}", "p".repeat(rng.usize(..4) * rng.usize(..50))).into(),
    |rng| format!("{}{}", ["", "a common start: "][rng.usize(..9).min(1)], rng.i16(..)).into(),
    |rng| format!("{}", rng.i64(..) >> [8, 24, 40][rng.usize(..3)]).into(),
    // Entries of different sizes whose bytes would also make equal rows.
    |rng| vec![[1, 4][rng.usize(..2)]; [1, 4, 4, 7][rng.usize(..4)]],
    |rng| vec![b'x'; [19, 20, 20, 20, 21][rng.usize(..5)]],
];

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
            edit(&mut rng, &mut list, &mut model, limits, random_text);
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

#[test]
fn factored_nodes_agree_with_a_deque() {
    for (seed, draw) in (0..).zip(KINDS) {
        let (mut rng, limits) = (Rng::with_seed(seed), Limits::new(20 + seed as i64 % 2 * 20, 0));
        let (mut list, mut model) = (List::default(), Model::new());
        for round in 0..8 {
            let end = [End::Head, End::Tail][round % 2];
            for text in (0..250).map(|_| draw(&mut rng)) {
                list.push(end, &text, limits);
                model.insert(if end == End::Head { 0 } else { model.len() }, text);
            }
            let (frozen, original) = (list.freeze().filter(|_| round % 3 == 0), model.clone());
            (0..15).for_each(|_| edit(&mut rng, &mut list, &mut model, limits, draw));
            list.relocate(0, &mut Mover::everything(1000));
            list = if round == 4 { list.clone() } else { list };
            assert_reads_as(&list, &model, &draw(&mut rng), &mut rng);
            if let Some(mut frozen) = frozen {
                let mut seen = Model::new();
                while frozen.read_on(|element| seen.push_back(element.to_vec())) {}
                assert_eq!(seen, original, "seed {seed}");
            }
        }
        while let Some(text) = model.pop_back() {
            assert_eq!(list.pop(End::Tail, limits, |element| element.to_vec()), Some(text));
        }
    }
}

fn assert_reads_as(list: &List, model: &Model, needle: &[u8], rng: &mut Rng) {
    let (start, count, mut seen) = (rng.usize(..model.len()), rng.usize(..200), Vec::new());
    list.for_each_in(start..start + count, |element| seen.push(element.to_vec()));
    assert!(seen.iter().eq(model.iter().skip(start).take(count)));
    for from in [End::Head, End::Tail] {
        let mut texts = model.iter();
        let _ = list.scan(from, |element| {
            assert_eq!(Some(element), from.next(&mut texts).map(|text| Element::pack(text)));
            ControlFlow::<()>::Continue(())
        });
        assert_eq!(texts.len(), 0);
        let (max_len, mut indexes, mut hits) =
            (rng.usize(..2 * model.len()), 0..model.len(), vec![]);
        list.search(from, needle, max_len, |index| {
            hits.push(index);
            true
        });
        let nearest = std::iter::from_fn(|| from.next(&mut indexes)).take(max_len);
        assert_eq!(hits, Vec::from_iter(nearest.filter(|&index| model[index] == needle)));
    }
}

#[test]
fn a_long_list_keeps_once_what_its_elements_have_in_common() {
    for (draw, most_bytes) in KINDS.into_iter().zip([1, 4, 5, 22, 42, 10]) {
        let (mut rng, mut list) = (Rng::with_seed(1), List::default());
        let count = 1_000_000 / draw(&mut rng).len();
        (0..count).for_each(|_| list.push(End::Tail, &draw(&mut rng), Limits::default()));
        // The nodes at the ends stay as they are.
        assert!(list.heap_bytes() < count * most_bytes + 100_000, "{}", list.heap_bytes() / count);
    }
}

fn edit(rng: &mut Rng, list: &mut List, model: &mut Model, limits: Limits, draw: Draw) {
    let (text, index) = (draw(rng), rng.usize(..=model.len()));
    let end = if rng.bool() { End::Head } else { End::Tail };
    let pop =
        |model: &mut Model| if end == End::Head { model.pop_front() } else { model.pop_back() };
    match rng.u32(..40) {
        0..14 => {
            let texts: Vec<_> = (0..rng.usize(1..4)).map(|_| draw(rng)).collect();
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
    let mut plain = List::default();
    (0..100_000)
        .for_each(|n| plain.push(End::Tail, &[b'a' + (n % 23) as u8; 17], Limits::default()));
    assert!((1_700_000..1_760_000).contains(&plain.heap_bytes()), "{}", plain.heap_bytes());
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

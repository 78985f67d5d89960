use std::collections::BTreeSet;

use super::*;

const LIMITS: SetLimits =
    SetLimits { max_intset_entries: 30, max_listpack_entries: 20, max_listpack_value_bytes: 12 };

fn member(rng: &mut fastrand::Rng, kinds: u64) -> Vec<u8> {
    let number = rng.i64(-8..8);
    match rng.u64(..=kinds) {
        0 => number.to_string(),
        1 => (number + i64::from(i16::MAX)).to_string(),
        2 => (number + i64::from(i32::MIN)).to_string(),
        3 => format!("0{number}"),
        _ => (i64::MAX - number.abs()).to_string(),
    }
    .into_bytes()
}

#[test]
fn agrees_with_an_ordered_set() {
    for seed in 0..60 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut set, mut model) = (Set::default(), BTreeSet::new());
        for _ in 0..200 {
            set.relocate(0, &mut Mover::everything(20));
            let bytes = member(&mut rng, seed % 5);
            let element = if rng.bool() { Element::pack(&bytes) } else { Element::Bytes(&bytes) };
            assert_eq!(set.contains(element), model.contains(&bytes), "seed {seed}");
            let (actual, expected) = match rng.u64(..4 + seed % 3) {
                0 => (set.remove(element), model.remove(&bytes)),
                1 => {
                    (!model.is_empty(), set.pop_random(|m| model.remove(&m.to_vec())) == Some(true))
                }
                _ => (set.insert(element, LIMITS), model.insert(bytes.clone())),
            };
            assert_eq!((actual, set.len()), (expected, model.len()), "seed {seed}");
            assert!(set.random().is_none_or(|m| model.contains(&m.to_vec())), "seed {seed}");
        }
        let members: BTreeSet<_> = set.clone().iter().map(Element::to_vec).collect();
        assert_eq!(members, model, "seed {seed}");
        assert!(set.encoding() != "intset" || set.iter().map(Element::as_int).is_sorted());
    }
}

#[test]
fn outgrows_its_encodings() {
    let encoding = |ints: std::ops::Range<i64>, last: &str| {
        let mut set = Set::default();
        ints.for_each(|int| _ = set.insert(Element::Int(int), LIMITS));
        set.insert(Element::Bytes(last.as_bytes()), LIMITS);
        set.encoding()
    };
    assert_eq!(encoding(0..29, "-1"), "intset");
    assert_eq!(encoding(0..30, "-1"), "hashtable");
    assert_eq!(encoding(0..19, "a"), "listpack");
    assert_eq!(encoding(0..20, "a"), "hashtable");
    assert_eq!(encoding(0..1, "thirteen long"), "hashtable");
    assert_eq!(encoding(i64::MAX - 1..i64::MAX, "a"), "hashtable");
    assert_eq!(size_of::<Set>(), 16);
}

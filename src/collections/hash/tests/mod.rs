use std::collections::HashSet;

use super::*;

mod sharing;

type Row = (Vec<u8>, Vec<u8>, Option<u64>);

fn row(field: Field) -> Row {
    (field.name.to_vec(), field.value.to_vec(), field.expiry_ms)
}

fn text(rng: &mut fastrand::Rng, variety: i64) -> Vec<u8> {
    let number = rng.i64(-2..variety);
    match rng.u8(..3) {
        0 => format!("{number}"),
        1 => format!("0{number}"),
        _ => format!("f{number}"),
    }
    .into_bytes()
}

/// Applies one random change to both. The model is in insertion order.
fn step(rng: &mut fastrand::Rng, hash: &mut Hash, model: &mut Vec<Row>, expiring: bool) {
    let limits = HashLimits { max_listpack_entries: 40, max_listpack_value_bytes: 8 };
    let (name, value) = (text(rng, 20), text(rng, 100_000));
    let index = model.iter().position(|row| row.0 == name);
    assert_eq!(hash.get(&name).map(Element::to_vec), index.map(|i| model[i].1.clone()));
    assert_eq!(hash.expiry_ms(&name), index.map(|i| model[i].2));
    let mut put = |expiry_ms| match index {
        Some(index) => model[index] = (name.clone(), value.clone(), expiry_ms),
        None => model.push((name.clone(), value.clone(), expiry_ms)),
    };
    let time = rng.u64(..50);
    match rng.u8(..if expiring { 7 } else { 4 }) {
        0 | 1 => {
            assert_eq!(hash.set(&name, &value, limits), index.is_none());
            put(None);
        }
        2 => {
            put(hash.expiry_ms(&name).flatten());
            hash.update(&name, limits, |_| Ok::<_, ()>(Element::pack(&value))).unwrap();
        }
        3 => assert_eq!(hash.remove(&name), index.map(|i| model.remove(i)).is_some()),
        4 => {
            assert_eq!(hash.set_expiring(&name, &value, time), index.is_none());
            put(Some(time));
        }
        5 => {
            let expiry_ms = rng.bool().then_some(time);
            hash.set_expiry(&name, expiry_ms);
            index.into_iter().for_each(|index| model[index].2 = expiry_ms);
        }
        _ => {
            let due = |row: &Row| row.2.is_some_and(|at| at < time);
            let left = model.len() - model.iter().filter(|row| due(row)).count().min(2);
            hash.remove_expired(time, 2, |name| model.retain(|row| row.0 != name || !due(row)));
            assert_eq!(model.len(), left);
        }
    }
}

#[test]
fn agrees_with_a_list_of_rows() {
    for seed in 0..40 {
        println!("seed {seed}");
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut hash, mut model, mut cursor) = (Hash::default(), Vec::new(), 0);
        for _ in 0..300 {
            step(&mut rng, &mut hash, &mut model, seed % 2 == 0);
            cursor = hash.relocate(cursor, &mut Mover::everything(10));
            assert_eq!(hash.len(), model.len());
            assert_eq!(hash.next_expiry_ms(), model.iter().filter_map(|row| row.2).min());
            if hash.encoding() == "listpack" {
                assert!(hash.len() <= 40);
                assert_eq!(hash.iter().map(row).collect::<Vec<_>>(), model);
            }
        }
        let rows: HashSet<_> = model.into_iter().collect();
        assert_eq!(hash.clone().iter().map(row).collect::<HashSet<_>>(), rows);
        assert!(rows.contains(&row(hash.random().unwrap())));
        for count in [0, 1, 5, 30, usize::MAX] {
            let mut sample = HashSet::new();
            hash.sample(count, |field| assert!(sample.insert(row(field))));
            assert!(sample.len() == count.min(rows.len()) && sample.is_subset(&rows));
        }
    }
}

#[test]
fn a_long_name_or_value_ends_the_listpack() {
    let limits = HashLimits { max_listpack_entries: 9, max_listpack_value_bytes: 3 };
    for (name, value, encoding) in [
        ("abc", "-12", "listpack"),
        ("abcd", "1", "hashtable"),
        ("a", "abcd", "hashtable"),
        ("a", "1000", "hashtable"),
    ] {
        let mut hash = Hash::default();
        hash.set(name.as_bytes(), value.as_bytes(), limits);
        assert_eq!(hash.encoding(), encoding);
    }
}

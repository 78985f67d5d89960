use fastrand::Rng;

use super::*;

/// Integers of every width, and strings around every boundary of the encoding.
pub fn random_text(rng: &mut Rng) -> Vec<u8> {
    let len = match rng.u32(..400) {
        0..130 => return (rng.i64(..) >> rng.u32(..64)).to_string().into_bytes(),
        130..280 => 3,
        280..370 => rng.usize(..20),
        370..385 => rng.usize(126..130),
        385..399 => rng.usize(254..258),
        _ => rng.usize(65_500..65_540),
    };
    vec![[b'a', 3, 0xff][rng.usize(..3)]; len]
}

#[test]
fn integers_round_trip_at_every_boundary() {
    for shift in 0..64 {
        let power = 1i64 << shift;
        for value in [power, power.wrapping_sub(1), power.wrapping_neg(), !power] {
            let mut pack = Listpack::new();
            pack.push_back(Element::Int(value));
            assert_eq!([pack.first(), pack.last()], [Some(Element::Int(value)); 2]);
        }
    }
}

#[test]
fn it_is_one_word_and_carries_no_growth_slack() {
    assert_eq!(size_of::<Option<Listpack>>(), size_of::<usize>());
    let mut pack = Listpack::new();
    assert_eq!(pack.heap_bytes(), 0);
    (0..20).for_each(|_| pack.push_back(Element::Bytes(b"abcd")));
    assert_eq!(pack.heap_bytes(), 128);
}

#[test]
fn it_agrees_with_a_vector() {
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let (mut pack, mut model) = (Listpack::new(), Vec::<Vec<u8>>::new());
        for _ in 0..300 {
            edit(&mut rng, &mut pack, &mut model);
            let expected = || model.iter().map(|text| Element::pack(text));
            assert_eq!(pack.len(), model.len(), "seed {seed}");
            assert!(pack.iter().eq(expected()), "seed {seed}");
            assert!(pack.iter().rev().eq(expected().rev()), "seed {seed}");
            let Some(needle) = rng.choice(&model) else { continue };
            let index = model.iter().position(|text| text == needle);
            let found = pack.find(Element::pack(needle));
            assert_eq!(found, index.map(|index| pack.seek(index)), "seed {seed}");
        }
    }
}

#[test]
fn seeking_crosses_runs_of_equal_sizes() {
    let mut pack = Listpack::new();
    pack.extend((0..200).map(|index| Element::Bytes(&[2; 9][..2 + index / 23 % 2 * 4])));
    for (index, (offset, _)) in pack.iter().with_offsets().enumerate() {
        assert_eq!((pack.seek(index), pack.skip(0, index)), (offset, offset));
    }
}

fn edit(rng: &mut Rng, pack: &mut Listpack, model: &mut Vec<Vec<u8>>) {
    let text = random_text(rng);
    let element = Element::pack(&text);
    let index = [0, model.len(), rng.usize(..=model.len())][rng.usize(..3)];
    let offset = pack.seek(index);
    match rng.u32(..9) {
        0 if index == 0 || index == model.len() => {
            pack.push(index == 0, element);
            model.insert(index, text);
        }
        0..3 => {
            pack.insert(offset, element);
            model.insert(index, text);
        }
        3 => {
            pack.splice(offset..offset, 0, &[element, Element::Int(7)]);
            model.splice(index..index, [text, b"7".to_vec()]);
        }
        4 if index < model.len() => {
            pack.replace(offset, element);
            model[index] = text;
        }
        5 => {
            let count = rng.usize(..=(model.len() - index).min(6));
            pack.delete(offset, count);
            model.drain(index..index + count);
        }
        6 => assert_eq!(pack.pop(false, |element| element.to_vec()), model.pop()),
        7 if !model.is_empty() => {
            assert_eq!(pack.pop(true, |element| element.to_vec()), Some(model.remove(0)));
        }
        _ => {
            let tail = pack.split_off(index);
            pack.append(&tail);
        }
    }
}

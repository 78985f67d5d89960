use fastrand::Rng;

use super::*;

fn registers(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut union = Union::default();
    union.add(&Counter::new(bytes)?).map(|()| union.registers().to_vec())
}

#[test]
fn both_encodings_keep_the_largest_value_of_each_register() {
    for (seed, max_sparse_bytes) in [(1, 0), (2, 100), (3, 100_000)] {
        let (mut rng, mut bytes, mut model) = (Rng::with_seed(seed), empty(), vec![0; REGISTERS]);
        for _ in 0..600 {
            // Neighbours with few values make runs that split and join.
            let index = [rng.usize(..150), REGISTERS - 1 - rng.usize(..5)][rng.usize(..9) / 8];
            let value = [1, 1, 2, 32][rng.usize(..4)];
            let raised = Counter(&mut bytes).raise(index, value, max_sparse_bytes);
            assert_eq!(raised, Ok(model[index] < value), "seed {seed}");
            model[index] = value.max(model[index]);
        }
        assert_eq!(registers(&bytes).unwrap(), model, "seed {seed}");
        assert_eq!(Counter(&bytes).is_dense(), max_sparse_bytes < 1000, "seed {seed}");
        assert_eq!(Counter(&mut bytes).raise(7, 51, max_sparse_bytes), Ok(true));
        assert!(Counter(&bytes).is_dense());
    }
}

#[test]
fn damage_is_an_error_that_changes_nothing_or_goes_unnoticed() {
    let mut rng = Rng::with_seed(1);
    let words: Vec<_> = (0..40u32).map(u32::to_le_bytes).collect();
    let mut sound = empty();
    Counter(&mut sound).add(words[..30].iter().map(|word| &word[..]), 3000).unwrap();
    let mut failures = 0;
    for _ in 0..2000 {
        let (mut bytes, at) = (sound.clone(), rng.usize(..sound.len()));
        match rng.u8(..3) {
            0 => bytes.truncate(at),
            1 => bytes.insert(at, rng.u8(..)),
            _ => bytes[at] = rng.u8(..),
        }
        let (before, limit) = (bytes.clone(), rng.usize(..300));
        let Ok(mut counter) = Counter::new(&mut bytes) else { continue };
        assert_eq!(counter.estimate().is_ok(), registers(&before).is_ok());
        if counter.add(words[30..].iter().map(|word| &word[..]), limit).is_err() {
            assert_eq!(bytes, before);
            failures += 1;
        }
    }
    assert!(failures > 100, "{failures}");
}

//! Hashes: one listpack size, then tables of a thousand to ten million fields.

use divan::Bencher;
use divan::counter::ItemsCount;
use sherd::internals::collections::hash::{Hash, HashLimits};

const LENS: [u64; 5] = [10, 1_000, 100_000, 1_000_000, 10_000_000];

fn main() {
    divan::main();
}

fn name(id: u64) -> Vec<u8> {
    format!("field{id}").into_bytes()
}

fn filled(len: u64) -> Hash {
    let mut hash = Hash::default();
    (0..len).for_each(|id| _ = hash.set(&name(id), b"sixteen bytes ok", HashLimits::default()));
    hash
}

fn on_random_fields<R>(bencher: Bencher, len: u64, work: impl Fn(&mut Hash, &[u8]) -> R) {
    let mut hash = filled(len);
    bencher
        .with_inputs(|| name(fastrand::u64(..len)))
        .bench_local_refs(|name| work(&mut hash, name));
}

#[divan::bench(args = LENS)]
fn get(bencher: Bencher, len: u64) {
    on_random_fields(bencher, len, |hash, name| hash.contains(name));
}

#[divan::bench(args = LENS)]
fn overwrite(bencher: Bencher, len: u64) {
    let limits = HashLimits::default();
    on_random_fields(bencher, len, |hash, name| hash.set(name, b"another 16 bytes", limits));
}

#[divan::bench(args = LENS)]
fn set_expiry(bencher: Bencher, len: u64) {
    on_random_fields(bencher, len, |hash, name| hash.set_expiry(name, Some(fastrand::u64(..))));
}

#[divan::bench(args = LENS, max_time = 5)]
fn iterate(bencher: Bencher, len: u64) {
    let hash = filled(len);
    let value_bytes = || hash.iter().map(|field| field.value.len()).sum::<usize>();
    bencher.counter(ItemsCount::new(len)).bench_local(value_bytes);
}

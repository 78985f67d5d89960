//! The hash table, from a size that fits in the cache to one that misses it every time.

use divan::Bencher;
use divan::counter::ItemsCount;
use sherd::internals::collections::table::{Record, Table};
use sherd::internals::hash::hash;

const LENS: [u64; 4] = [1_000, 100_000, 1_000_000, 10_000_000];

/// As many lookups as a pipeline might bring at once.
const BATCH: usize = 32;

fn main() {
    divan::main();
}

fn insert(table: &mut Table<Record>, id: u64) {
    let key = id.to_le_bytes();
    table.insert_new(hash(&key), Record::new(&key, b"value"));
}

fn filled(len: u64) -> Table<Record> {
    let mut table = Table::new();
    (0..len).for_each(|id| insert(&mut table, id));
    table
}

fn look_up(bencher: Bencher, len: u64, ids: std::ops::Range<u64>) {
    let table = filled(len);
    bencher
        .with_inputs(|| fastrand::u64(ids.clone()).to_le_bytes())
        .bench_local_values(|key| table.get(hash(&key), &key).is_some());
}

#[divan::bench(args = LENS, sample_count = 3)]
fn fill(bencher: Bencher, len: u64) {
    bencher.counter(ItemsCount::new(len)).bench_local(|| filled(len));
}

#[divan::bench(args = LENS)]
fn hit(bencher: Bencher, len: u64) {
    look_up(bencher, len, 0..len);
}

#[divan::bench(args = LENS)]
fn miss(bencher: Bencher, len: u64) {
    look_up(bencher, len, len..u64::MAX);
}

#[divan::bench(args = LENS)]
fn prefetched_hits(bencher: Bencher, len: u64) {
    let table = filled(len);
    bencher
        .counter(ItemsCount::new(BATCH))
        .with_inputs(|| [(); BATCH].map(|()| fastrand::u64(..len).to_le_bytes()))
        .bench_local_values(|keys| {
            let hashes = keys.map(|key| hash(&key));
            hashes.iter().for_each(|&hash| table.prefetch_bucket(hash));
            hashes.iter().for_each(|&hash| table.prefetch_item(hash));
            hashes.iter().zip(&keys).filter_map(|(&hash, key)| table.get(hash, key)).count()
        });
}

#[divan::bench(args = LENS)]
fn replace_oldest(bencher: Bencher, len: u64) {
    let (mut table, mut oldest) = (filled(len), 0_u64);
    bencher.bench_local(|| {
        let key = oldest.to_le_bytes();
        insert(&mut table, oldest + len);
        oldest += 1;
        table.remove(hash(&key), &key)
    });
}

#[divan::bench(args = LENS)]
fn scan_step(bencher: Bencher, len: u64) {
    let (table, mut cursor) = (filled(len), 0);
    bencher.bench_local(|| cursor = table.scan(cursor, |item| _ = divan::black_box(item)));
}

//! The list at 1 thousand to 10 million elements: `cargo bench --bench list`.

use std::hint::black_box;

use divan::Bencher;
use sherd::internals::collections::element::Element;
use sherd::internals::collections::list::{End, Limits, List};
use sherd::internals::collections::lzf;
use sherd::internals::memory::Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

const LENGTHS: [usize; 5] = [1_000, 10_000, 100_000, 1_000_000, 10_000_000];
const VALUE: &[u8] = b"sixteen-byte-val";

fn main() {
    divan::main();
}

fn item(index: usize) -> String {
    format!("item:{index:011}")
}

fn filled(len: usize, limits: Limits) -> List {
    let mut list = List::default();
    (0..len).for_each(|index| list.push(End::Tail, item(index).as_bytes(), limits));
    list
}

fn consume(element: Element<'_>) {
    black_box(element);
}

/// Times `operation` on a list of `len` elements, giving it a random index each time.
fn at_random(bencher: Bencher, len: usize, limits: Limits, operation: impl Fn(&mut List, usize)) {
    let (mut list, mut rng) = (filled(len, limits), fastrand::Rng::with_seed(1));
    bencher.bench_local(|| operation(&mut list, rng.usize(..len)));
}

#[divan::bench(args = LENGTHS)]
fn push_head_pop_tail(bencher: Bencher, len: usize) {
    let limits = Limits::default();
    at_random(bencher, len, limits, |list, _| {
        list.push(End::Head, black_box(VALUE), limits);
        list.pop(End::Tail, limits, consume);
    });
}

#[divan::bench(args = LENGTHS)]
fn index(bencher: Bencher, len: usize) {
    at_random(bencher, len, Limits::default(), |list, index| {
        list.for_each_in(index..index + 1, consume)
    });
}

#[divan::bench(args = LENGTHS)]
fn range_of_100(bencher: Bencher, len: usize) {
    at_random(bencher, len, Limits::default(), |list, index| {
        list.for_each_in(index..index + 100, consume)
    });
}

#[divan::bench(args = LENGTHS)]
fn range_of_100_compressed(bencher: Bencher, len: usize) {
    at_random(bencher, len, Limits::new(-2, 1), |list, index| {
        list.for_each_in(index..index + 100, consume)
    });
}

#[divan::bench(args = LENGTHS)]
fn insert_inside_pop_head(bencher: Bencher, len: usize) {
    let limits = Limits::default();
    at_random(bencher, len, limits, |list, index| {
        list.insert(index, VALUE, limits);
        list.pop(End::Head, limits, consume);
    });
}

#[divan::bench(args = LENGTHS, sample_count = 10)]
fn search_in_vain(bencher: Bencher, len: usize) {
    let list = filled(len, Limits::default());
    bencher.bench(|| list.position(black_box(VALUE)));
}

#[divan::bench]
fn compress_and_expand_8_kb(bencher: Bencher) {
    let text: String = (0..512).map(item).collect();
    bencher.bench(|| lzf::compress(text.as_bytes()).map(|data| lzf::decompress(&data, text.len())));
}

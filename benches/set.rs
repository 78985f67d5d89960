//! Sets: one intset size, then tables of a thousand to ten million members.

use divan::Bencher;
use sherd::internals::collections::element::Element;
use sherd::internals::collections::set::{Set, SetLimits};

const LENS: [i64; 5] = [500, 1_000, 100_000, 1_000_000, 10_000_000];

fn main() {
    divan::main();
}

fn filled(len: i64) -> Set {
    let mut set = Set::default();
    (0..len).for_each(|int| _ = set.insert(Element::Int(int), SetLimits::default()));
    set
}

/// Half of the lookups fail.
#[divan::bench(args = LENS)]
fn contains(bencher: Bencher, len: i64) {
    let set = filled(len);
    bencher.bench_local(|| set.contains(Element::Int(fastrand::i64(0..2 * len))));
}

#[divan::bench(args = LENS)]
fn pop_and_insert(bencher: Bencher, len: i64) {
    let mut set = filled(len);
    bencher.bench_local(|| {
        let popped = set.pop_random(|member| member.as_int()).flatten();
        popped.map(|int| set.insert(Element::Int(int), SetLimits::default()))
    });
}

#[divan::bench(args = LENS)]
fn sample_ten(bencher: Bencher, len: i64) {
    let set = filled(len);
    bencher.bench_local(|| set.sample(10, |member| _ = divan::black_box(member)));
}

//! The sorted set, from a thousand to ten million members.

use divan::{Bencher, black_box};
use fastrand::Rng;
use sherd::internals::collections::Collection;
use sherd::internals::collections::zset::algebra::{Aggregate, Input, Workspace};
use sherd::internals::collections::zset::{Cut, Limits, ZSet};

const SIZES: [usize; 5] = [1_000, 10_000, 100_000, 1_000_000, 10_000_000];
const LIMITS: Limits = Limits { max_entries: 128, max_value_bytes: 64 };

fn main() {
    divan::main();
}

fn member(n: usize) -> Vec<u8> {
    format!("m:{n:012}").into_bytes()
}

/// Members `0..len`, with random scores below `len`.
fn filled(len: usize, seed: u64) -> ZSet {
    let (mut set, mut rng) = (ZSet::default(), Rng::with_seed(seed));
    for n in 0..len {
        set.insert(&member(n), rng.usize(..len) as f64, LIMITS);
    }
    set
}

/// Times `operation` on a set of `len`, with a random member and score each time.
fn measure<R>(bencher: Bencher, len: usize, operation: impl Fn(&mut ZSet, &[u8], f64) -> R) {
    let (mut set, mut rng) = (filled(len, 1), Rng::with_seed(2));
    bencher
        .with_inputs(|| (member(rng.usize(..len)), rng.usize(..len) as f64))
        .bench_local_refs(|(member, score)| operation(&mut set, member, *score));
}

#[divan::bench(args = SIZES)]
fn score(bencher: Bencher, len: usize) {
    measure(bencher, len, |set, member, _| set.score(member));
}

#[divan::bench(args = SIZES)]
fn rank(bencher: Bencher, len: usize) {
    measure(bencher, len, |set, member, _| set.rank(member));
}

#[divan::bench(args = SIZES)]
fn change_score(bencher: Bencher, len: usize) {
    measure(bencher, len, |set, member, score| set.insert(member, score, LIMITS));
}

#[divan::bench(args = SIZES)]
fn remove_and_insert(bencher: Bencher, len: usize) {
    measure(bencher, len, |set, member, score| {
        set.remove(member) && set.insert(member, score, LIMITS)
    });
}

#[divan::bench(args = SIZES)]
fn ten_by_score(bencher: Bencher, len: usize) {
    measure(bencher, len, |set, _, score| {
        let start = set.ranks_between(Cut::BelowScore(score), Cut::End).start;
        set.range(start..set.len().min(start + 10), false).map(black_box).count()
    });
}

#[divan::bench(args = [10, 1_000, 100_000])]
fn union_of_two(bencher: Bencher, len: usize) {
    let sets = [filled(len, 1), filled(len, 2)];
    bencher.bench_local(|| {
        let mut inputs = sets.each_ref().map(|operand| Input { operand, weight: 1.0 });
        Workspace::default().union(&mut inputs, Aggregate::Sum).len()
    });
}

//! The improved estimator of Otmar Ertl's "New cardinality estimation algorithms for HyperLogLog
//! sketches". The order of the arithmetic matters, since the result must round as Redis's does.

use std::f64::consts::LOG2_E;

use super::{RANK_BITS, REGISTERS};

/// How many values a register's six bits can have. No element makes the largest ones.
pub const VALUES: usize = 64;

/// `histogram` has the number of registers with each value.
pub fn from_histogram(histogram: &[u32; VALUES]) -> i64 {
    let (registers, share) = (REGISTERS as f64, |count: f64| count / REGISTERS as f64);
    let saturated = registers * tau(share(registers - f64::from(histogram[RANK_BITS + 1])));
    let halve = |sum: f64, &count: &u32| (sum + f64::from(count)) * 0.5;
    let sum = histogram[1..=RANK_BITS].iter().rfold(saturated, halve)
        + registers * sigma(share(histogram[0].into()));
    let estimate = (LOG2_E / 2.0 * registers * registers / sum).round();
    // Only a forged counter overflows, and this is what Redis then replies.
    if estimate < i64::MAX as f64 { estimate as i64 } else { i64::MIN }
}

/// Adds terms until they no longer change the sum.
fn converge(mut sum: f64, mut term: impl FnMut() -> f64) -> f64 {
    loop {
        let next = sum + term();
        if next == sum {
            return sum;
        }
        sum = next;
    }
}

/// The correction for registers that are still zero.
fn sigma(share: f64) -> f64 {
    if share == 1.0 {
        return f64::INFINITY;
    }
    let (mut power, mut weight) = (share, 0.5);
    converge(share, || {
        (power, weight) = (power * power, weight * 2.0);
        power * weight
    })
}

/// The correction for registers that can rise no further. `share` is that of the others.
fn tau(share: f64) -> f64 {
    if share == 0.0 {
        return 0.0;
    }
    let (mut root, mut weight) = (share, 1.0);
    let sum = converge(1.0 - share, || {
        (root, weight) = (root.sqrt(), weight * 0.5);
        -((1.0 - root) * (1.0 - root) * weight)
    });
    sum / 3.0
}

//! `math.random` on POSIX's `rand48`, so that a seed gives the numbers that it gives in Redis.

use std::sync::atomic::Ordering::Relaxed;

use super::give_number;
use crate::lua::vm::{Fault, Native, Outcome, Vm};

pub const FUNCTIONS: &[(&str, Native)] = &[("random", random), ("randomseed", randomseed)];

/// Lies above the 48 bits of a state, and keeps a seeded one from being 0.
const SEEDED: u64 = 1 << 63;

fn advance(state: u64) -> u64 {
    state.wrapping_mul(0x5_deec_e66d).wrapping_add(0xb) & ((1 << 48) - 1)
}

/// math.randomseed(seed)
fn randomseed(vm: Vm) -> Outcome {
    let seed = u64::from(vm.integer_argument(1)? as u32);
    vm.shared().commons.random_state.store(SEEDED | seed << 16 | 0x330e, Relaxed);
    Ok(0)
}

/// math.random([[low,] high])
fn random(vm: Vm) -> Outcome {
    let (state, common) = (&vm.shared().random_state, &vm.shared().commons.random_state);
    let next = |seeded| (seeded != 0).then(|| SEEDED | advance(seeded));
    state.set(advance(common.fetch_update(Relaxed, Relaxed, next).unwrap_or(state.get())));
    let fraction = f64::from((state.get() >> 17) as i32 % i32::MAX) / f64::from(i32::MAX);
    let bound = |position| vm.integer_argument(position).map(|bound| f64::from(bound as i32));
    let (low, high) = match vm.top() {
        0 => return give_number(vm, fraction),
        1 => (1.0, bound(1)?),
        2 => (bound(1)?, bound(2)?),
        _ => return Err(Fault::text("wrong number of arguments")),
    };
    if low > high {
        return Err(Fault::argument(vm.top(), "interval is empty"));
    }
    give_number(vm, (fraction * (high - low + 1.0)).floor() + low)
}

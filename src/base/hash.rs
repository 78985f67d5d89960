//! The two hashes of a byte string: one places it in a table, the other on a shard.

use std::hash::{BuildHasher, Hasher, RandomState};
use std::sync::{LazyLock, OnceLock};

use foldhash::SharedSeed;
use foldhash::fast::FoldHasher;

static CHOSEN_SEED: OnceLock<u64> = OnceLock::new();

/// Unit tests fix the seed so that a failing run can be replayed.
static SEED: LazyLock<(u64, SharedSeed)> = LazyLock::new(|| {
    let draw = |n: u64| match CHOSEN_SEED.get() {
        Some(chosen) => chosen.wrapping_mul(n),
        None if cfg!(test) => n,
        None => RandomState::new().hash_one(n),
    };
    (draw(1), SharedSeed::from_u64(draw(2)))
});

/// Takes the place of the random seed, if nothing has been hashed yet.
pub fn choose_seed(text: &[u8]) {
    CHOSEN_SEED.get_or_init(|| stable_hash(text));
}

/// The hash that tables use. It is seeded per process, so a client cannot prepare collisions.
#[inline]
pub fn hash(bytes: &[u8]) -> u64 {
    let (seed, shared) = &*SEED;
    finish(FoldHasher::with_seed(*seed, shared), bytes)
}

/// The same in every run, so that a key's shard is too.
#[inline]
pub fn stable_hash(bytes: &[u8]) -> u64 {
    finish(FoldHasher::with_seed(0, SharedSeed::global_fixed()), bytes)
}

/// A second fold makes every bit usable: tables take theirs from both ends.
#[inline(always)]
fn finish(mut hasher: FoldHasher<'_>, bytes: &[u8]) -> u64 {
    hasher.write(bytes);
    let wide = u128::from(hasher.finish()) * 0x9e37_79b9_7f4a_7c15;
    (wide >> 64) as u64 ^ wide as u64
}

//! An integer of any width up to 64 bits, at any bit of a string.

use std::ops::Range;

#[derive(Clone, Copy)]
pub enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

#[derive(Clone, Copy)]
pub struct Field {
    pub signed: bool,
    /// 1 to 64 if signed, otherwise 1 to 63, so every value is an `i64`.
    pub width_bits: usize,
    pub offset_bits: usize,
}

impl Field {
    /// The bytes that the field touches: nine at most.
    pub fn bytes(self) -> Range<usize> {
        self.offset_bits / 8..(self.offset_bits + self.width_bits).div_ceil(8)
    }

    /// Bytes past the end count as zeros.
    pub fn read(self, text: &[u8]) -> i64 {
        self.wrap((self.window(text) >> self.bits_after()) as i64)
    }

    /// `text` must cover [`Field::bytes`].
    pub fn write(self, text: &mut [u8], value: i64) {
        let mask = ((1u128 << self.width_bits) - 1) << self.bits_after();
        let window = self.window(text) & !mask | (value as u128) << self.bits_after() & mask;
        text[self.bytes()].copy_from_slice(&window.to_be_bytes()[16 - self.bytes().len()..]);
    }

    /// What is stored when `value` is assigned.
    pub fn assign(self, value: i64, overflow: Overflow) -> Option<i64> {
        // Redis takes these as too large rather than too small. Replicas must agree with it.
        let wraps =
            !self.signed || (self.width_bits < 64 && self.max().checked_sub(value).is_none());
        self.fit(if wraps { (value as u64).into() } else { value.into() }, overflow)
    }

    /// What is stored when `exact` is the true result.
    pub fn fit(self, exact: i128, overflow: Overflow) -> Option<i64> {
        let min = if self.signed { !self.max() } else { 0 };
        let nearest = exact.clamp(min.into(), self.max().into());
        match overflow {
            Overflow::Wrap => Some(self.wrap(exact as i64)),
            Overflow::Saturate => Some(nearest as i64),
            Overflow::Fail => (nearest == exact).then_some(nearest as i64),
        }
    }

    fn max(self) -> i64 {
        ((1u64 << (self.width_bits - usize::from(self.signed))) - 1) as i64
    }

    /// The value that the low bits of `bits` stand for.
    fn wrap(self, bits: i64) -> i64 {
        let unused = 64 - self.width_bits;
        if self.signed { bits << unused >> unused } else { bits & self.max() }
    }

    fn window(self, text: &[u8]) -> u128 {
        self.bytes().fold(0, |window, at| window << 8 | u128::from(*text.get(at).unwrap_or(&0)))
    }

    fn bits_after(self) -> usize {
        self.bytes().end * 8 - self.offset_bits - self.width_bits
    }
}

#[cfg(test)]
mod tests {
    use super::super::bit_at;
    use super::*;

    #[test]
    fn a_write_reads_back_and_leaves_other_bits_alone() {
        for seed in 0..2000 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let signed = rng.bool();
            let width_bits = rng.usize(1..64 + usize::from(signed));
            let field = Field { signed, width_bits, offset_bits: rng.usize(..=64) };
            let before = rng.u128(..).to_be_bytes();
            let value = field.assign(rng.i64(..), Overflow::Wrap).unwrap();
            let mut after = before;
            field.write(&mut after, value);
            assert_eq!(field.read(&after), value, "seed {seed}");
            for at in (0..field.offset_bits).chain(field.offset_bits + width_bits..128) {
                assert_eq!(bit_at(&before, at), bit_at(&after, at), "seed {seed}");
            }
        }
    }
}

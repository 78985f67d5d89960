//! Grisu2, from Loitsch's "Printing floating-point numbers quickly and accurately with integers".
//!
//! Its digits always read back exactly, but about one double in a thousand has a shorter or closer
//! spelling. Valkey prints scores this way, so a better algorithm would give different replies.

use std::sync::LazyLock;

use rustc_apfloat::Float;
use rustc_apfloat::ieee::X87DoubleExtended;

/// The powers of ten that numbers are scaled by: every eighth, over the range of a double.
const FIRST_POWER: i32 = -348;
const POWER_STEP: i32 = 8;
const POWER_COUNT: usize = 87;
/// Scaling leaves at most this many bits after the binary point, so a digit more still fits.
const MAX_FRACTION_BITS: i32 = 60;

/// `significand * 2^exponent`, with the top bit of `significand` set.
struct Power {
    significand: u64,
    exponent: i32,
}

static POWERS: LazyLock<[Power; POWER_COUNT]> = LazyLock::new(|| {
    std::array::from_fn(|index| {
        let text = format!("1e{}", FIRST_POWER + POWER_STEP * index as i32);
        let power: X87DoubleExtended = text.parse().expect("a power of ten is a number");
        Power { significand: power.to_bits() as u64, exponent: power.ilogb() - 63 }
    })
});

/// A positive finite number as `digits * 10^scale`.
pub fn decimal(magnitude: f64) -> (u64, i32) {
    const HIDDEN_BIT: u64 = 1 << 52;
    let bits = magnitude.to_bits();
    let (significand, exponent) = match (bits >> 52) as i32 {
        0 => (bits, -1074),
        biased => (HIDDEN_BIT | (bits % HIDDEN_BIT), biased - 1075),
    };
    let shift = significand.leading_zeros();
    let (value, exponent) = (significand << shift, exponent - shift as i32);
    // Whatever lies within half a step reads back as this double. Below a power of two, steps halve.
    let above = 1 << (shift - 1);
    let below = if significand == HIDDEN_BIT { above / 2 } else { above };

    let fraction_bits = |power: &Power| -(exponent + power.exponent + 64);
    let index = POWERS.partition_point(|power| fraction_bits(power) > MAX_FRACTION_BITS);
    let power = &POWERS[index];
    let scaled = |number: u64| {
        ((u128::from(number) * u128::from(power.significand) + (1 << 63)) >> 64) as u64
    };
    // Scaling may be off by one, so the interval shrinks by one at each end.
    let (lower, upper) = (scaled(value - below) + 1, scaled(value + above) - 1);
    let (digits, scale) = shortest_between(lower, scaled(value), upper, fraction_bits(power));
    (digits, scale - (FIRST_POWER + POWER_STEP * index as i32))
}

/// Takes digits from `upper`, a fixed-point number, until they are no lower than `lower`. Then
/// steps the last one down towards `value`.
fn shortest_between(lower: u64, value: u64, upper: u64, fraction_bits: i32) -> (u64, i32) {
    let (mut width, mut distance) = (upper - lower, upper - value);
    let mut unit = 1u64 << fraction_bits;
    let (mut digits, mut rest, mut scale) = (upper >> fraction_bits, upper & (unit - 1), 0);
    if rest <= width {
        while digits >= 10 && rest + digits % 10 * unit <= width {
            rest += digits % 10 * unit;
            (digits, unit, scale) = (digits / 10, unit * 10, scale + 1);
        }
    } else {
        while rest >= width {
            (rest, width, distance) = (rest * 10, width * 10, distance * 10);
            (digits, rest) = (digits * 10 + (rest >> fraction_bits), rest & (unit - 1));
            scale -= 1;
        }
    }
    while rest < distance
        && width - rest >= unit
        && (rest + unit < distance || distance - rest > rest + unit - distance)
    {
        digits -= 1;
        rest += unit;
    }
    (digits, scale)
}

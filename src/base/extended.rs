//! The 80-bit arithmetic behind INCRBYFLOAT, in software so that every processor gives the digits
//! that Redis gives on x86-64.

use rustc_apfloat::ieee::X87DoubleExtended;
use rustc_apfloat::{Float, Round, Status};

/// Redis refuses longer numbers, which also bounds the time that parsing takes.
const MAX_TEXT_BYTES: usize = 5119;
/// Any exponent beyond this overflows or underflows, whatever digits come before it.
const MAX_EXPONENT: i64 = 50_000;
const FRACTION_DIGITS: usize = 17;
const SIGNIFICAND_BITS: i32 = 64;
const EXPONENT_BIAS: i32 = 16383;

/// An x87 extended-precision number, never NaN.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Extended(X87DoubleExtended);

impl Extended {
    pub const ZERO: Self = Self(X87DoubleExtended::ZERO);

    /// The greatest that is finite.
    pub fn max() -> Self {
        Self(X87DoubleExtended::largest())
    }

    pub fn from_i64(value: i64) -> Self {
        Self(X87DoubleExtended::from_i128(value.into()).value)
    }

    /// Reads what C's `strtold` reads, except NaN, spaces, overflow and underflow to zero.
    pub fn parse(text: &[u8]) -> Option<Self> {
        if let Some(integer) = super::integer::parse_i64(text) {
            return Some(Self::from_i64(integer));
        }
        if text.len() > MAX_TEXT_BYTES {
            return None;
        }
        let text = str::from_utf8(text).ok()?.to_ascii_lowercase();
        let magnitude = match text.strip_prefix(['+', '-']).unwrap_or(&text) {
            "inf" | "infinity" => X87DoubleExtended::INFINITY,
            unsigned => parse_finite(unsigned)?,
        };
        Some(Self(if text.starts_with('-') { -magnitude } else { magnitude }))
    }

    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// The sum, unless it is NaN or infinite.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        Some(Self((self.0 + other.0).value)).filter(|sum| sum.is_finite())
    }

    /// Plain decimal, rounded to 17 places, without trailing zeros.
    pub fn to_text(self) -> Vec<u8> {
        let bits = self.0.to_bits();
        let significand = bits as u64;
        let exponent = ((bits >> 64) as i32 & 0x7fff) - EXPONENT_BIAS - (SIGNIFICAND_BITS - 1);
        let magnitude = match u32::try_from(exponent) {
            _ if !self.is_finite() => "inf".to_owned(),
            Ok(shift) => shifted_left(significand, shift),
            Err(_) => shifted_right(significand, exponent.unsigned_abs()),
        };
        let sign = if self.0.is_negative() && magnitude != "0" { "-" } else { "" };
        [sign.as_bytes(), magnitude.as_bytes()].concat()
    }
}

impl std::ops::Neg for Extended {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0)
    }
}

/// Checks the syntax here, so that the library sees only one plain form with a small exponent.
fn parse_finite(text: &str) -> Option<X87DoubleExtended> {
    let (prefix, radix, marker) =
        if text.starts_with("0x") { ("0x", 16, 'p') } else { ("", 10, 'e') };
    let text = &text[prefix.len()..];
    let (mantissa, exponent) = text.split_once(marker).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = [whole, fraction].concat();
    if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
        return None;
    }
    let exponent = parse_exponent(exponent)?;
    let significant = digits.trim_start_matches('0');
    if significant.is_empty() {
        return Some(X87DoubleExtended::ZERO);
    }
    let exponent = exponent - fraction.len() as i64 * if radix == 16 { 4 } else { 1 };
    let plain = format!("{prefix}{significant}{marker}{}", exponent.clamp(-30_000, 30_000));
    let parsed = X87DoubleExtended::from_str_r(&plain, Round::NearestTiesToEven).ok()?;
    let in_range = !parsed.status.contains(Status::OVERFLOW) && parsed.value.is_finite_non_zero();
    in_range.then_some(parsed.value)
}

fn parse_exponent(text: &str) -> Option<i64> {
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    if digits.is_empty() || !digits.bytes().all(|digit| digit.is_ascii_digit()) {
        return None;
    }
    let magnitude = digits.parse().unwrap_or(MAX_EXPONENT).min(MAX_EXPONENT);
    Some(if text.starts_with('-') { -magnitude } else { magnitude })
}

/// Every digit of `significand * 2^shift`.
fn shifted_left(significand: u64, mut shift: u32) -> String {
    const LIMB: u128 = 10u128.pow(18);
    let significand = u128::from(significand);
    let mut limbs = vec![significand % LIMB, significand / LIMB];
    while shift > 0 {
        let step = shift.min(32);
        let mut carry = 0;
        for limb in &mut limbs {
            let wide = (*limb << step) + carry;
            (*limb, carry) = (wide % LIMB, wide / LIMB);
        }
        limbs.extend((carry > 0).then_some(carry));
        shift -= step;
    }
    let padded: String = limbs.iter().rev().map(|limb| format!("{limb:018}")).collect();
    padded.trim_start_matches('0').to_owned()
}

/// `significand / 2^shift`, rounded half to even. The scaled significand fits in 121 bits.
fn shifted_right(significand: u64, shift: u32) -> String {
    const SCALE: u128 = 10u128.pow(FRACTION_DIGITS as u32);
    let shift = shift.min(127);
    let exact = u128::from(significand) * SCALE;
    let is_odd = (exact >> shift) & 1;
    let rounded = (exact + (1 << (shift - 1)) - 1 + is_odd) >> shift;
    let text = format!("{}.{:0FRACTION_DIGITS$}", rounded / SCALE, rounded % SCALE);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Option<Extended> {
        Extended::parse(text.as_bytes())
    }

    #[test]
    fn sums_have_redis_digits() {
        for (left, right, sum) in [
            ("0.1", "0.2", "0.3"),
            ("0", "12345.12345678", "12345.12345677999999971"),
            ("0", "123456789012345678901234", "123456789012345678897152"),
            ("-1e-20", "1e-4940", "0"),
            ("0x1.8", "-0X10", "-14.5"),
            ("5.", "+.5E1", "10"),
            ("1e19", "0e99999999999999999999", "10000000000000000000"),
        ] {
            let text = parse(left).unwrap().checked_add(parse(right).unwrap()).unwrap().to_text();
            assert_eq!(str::from_utf8(&text), Ok(sum));
        }
        assert!(parse("1e400").unwrap().to_text().starts_with(b"1000000000000000000028188068394"));
    }

    #[test]
    fn bad_numbers_are_refused() {
        for text in
            ["", " 1", "1 ", "nan", ".", "1e", "0x", "+-1", "1e5000", "1e-4960", "0x1p99999"]
        {
            assert_eq!(parse(text), None, "{text:?}");
        }
        assert_eq!(parse(&"0".repeat(MAX_TEXT_BYTES + 1)), None);
        assert_eq!(parse("-inf").unwrap().checked_add(Extended::ZERO), None);
    }
}

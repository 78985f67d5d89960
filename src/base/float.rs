//! Doubles as Valkey reads and prints them.

mod grisu;

use super::integer::parse_i64;

/// Parses a score. Refuses NaN, spaces, and numbers too large or too small for a double.
#[inline]
pub fn parse_f64(text: &[u8]) -> Option<f64> {
    if let Some(integer) = parse_i64(text) {
        return Some(integer as f64);
    }
    let value = parse_rounding(text)?;
    let saturated = (value == 0.0 || value.is_infinite()) && has_nonzero_mantissa(text);
    (!saturated).then_some(value)
}

/// Parses one end of a score range, where overflow saturates and empty text is zero.
#[inline]
pub fn parse_f64_lenient(text: &[u8]) -> Option<f64> {
    match parse_i64(text) {
        Some(integer) => Some(integer as f64),
        None if text.is_empty() => Some(0.0),
        None => parse_rounding(text),
    }
}

fn parse_rounding(text: &[u8]) -> Option<f64> {
    str::from_utf8(text).ok()?.parse().ok().filter(|value: &f64| !value.is_nan())
}

fn has_nonzero_mantissa(text: &[u8]) -> bool {
    text.iter().take_while(|byte| !matches!(byte, b'e' | b'E')).any(|b| matches!(b, b'1'..=b'9'))
}

/// Whole numbers up to this size print every digit, not just the shortest that round-trip.
const MAX_EXACT_INTEGER: f64 = (1u64 << 62) as f64;

/// Room for the text of one double.
#[derive(Default)]
pub struct Buffer {
    integer: itoa::Buffer,
    bytes: [u8; 32],
    len: usize,
}

impl Buffer {
    #[inline]
    pub fn new() -> Self {
        Self::default()
    }

    /// Text, nearly always the shortest, that reads back as `value`.
    #[inline]
    pub fn format(&mut self, value: f64) -> &[u8] {
        let integer = value as i64;
        if (integer as f64).to_bits() == value.to_bits() && value.abs() <= MAX_EXACT_INTEGER {
            return self.integer.format(integer).as_bytes();
        }
        self.format_general(value)
    }

    /// Like [`Buffer::format`], but a large whole number has only the digits that it needs.
    pub fn format_general(&mut self, value: f64) -> &[u8] {
        if value.is_nan() {
            return b"nan";
        }
        self.len = 0;
        if value.is_sign_negative() {
            self.push(b"-");
        }
        match value.abs() {
            0.0 => self.push(b"0"),
            f64::INFINITY => self.push(b"inf"),
            magnitude => {
                let (digits, scale) = grisu::decimal(magnitude);
                self.push_decimal(itoa::Buffer::new().format(digits).as_bytes(), scale);
            }
        }
        &self.bytes[..self.len]
    }

    /// Writes `digits * 10^scale`, with an exponent where Valkey uses one.
    fn push_decimal(&mut self, digits: &[u8], scale: i32) {
        const ZEROS: &[u8] = b"0000000";
        let exponent = scale + digits.len() as i32 - 1;
        if (0..=7).contains(&scale) {
            self.push(digits);
            self.push(&ZEROS[..scale as usize]);
        } else if scale >= 0 || (scale <= -7 && exponent.abs() >= 4) {
            self.push(&digits[..1]);
            if digits.len() > 1 {
                self.push(b".");
                self.push(&digits[1..]);
            }
            self.push(if exponent < 0 { b"e-" } else { b"e+" });
            self.push(itoa::Buffer::new().format(exponent.abs()).as_bytes());
        } else if exponent < 0 {
            self.push(b"0.");
            self.push(&ZEROS[..(-exponent - 1) as usize]);
            self.push(digits);
        } else {
            let (whole, fraction) = digits.split_at(exponent as usize + 1);
            self.push(whole);
            self.push(b".");
            self.push(fraction);
        }
    }

    fn push(&mut self, bytes: &[u8]) {
        self.bytes[self.len..self.len + bytes.len()].copy_from_slice(bytes);
        self.len += bytes.len();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_valkeys() {
        let texts = "0 -0 -17 0.5 inf -inf 1000000000000000000 4611686018427387904 5e+18 1e-320 \
            4611686018427389000 1.234567e+19 123456789012345690000000 0.000001 1e-7 \
            1.2345678e-4 0.0012345678 1.234512345678e+4 -1234.12345678 \
            649643624627266.7 1543363374744284.3 23512166463306.063";
        for text in texts.split(' ') {
            let value = parse_f64(text.as_bytes()).unwrap();
            assert_eq!(str::from_utf8(Buffer::new().format(value)), Ok(text));
        }
    }

    #[test]
    fn scores_are_strict_and_ranges_saturate() {
        for text in ["", " 1", "1 ", "nan", "0x10", "1e", ".", "+-1", "1e400", "1e-400"] {
            assert_eq!(parse_f64(text.as_bytes()), None, "{text:?}");
        }
        assert_eq!(parse_f64(b"0e-400"), Some(0.0));
        assert_eq!(parse_f64(b"+Infinity"), Some(f64::INFINITY));
        assert_eq!(parse_f64_lenient(b"1e400"), Some(f64::INFINITY));
        assert_eq!(parse_f64_lenient(b""), Some(0.0));
    }

    #[test]
    fn any_double_reads_back() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..50_000 {
            let value = f64::from_bits(rng.u64(..));
            let expected = (!value.is_nan()).then_some(value);
            assert_eq!(parse_f64(Buffer::new().format(value)), expected, "seed 1");
        }
    }
}

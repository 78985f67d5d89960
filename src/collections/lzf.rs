//! LZF compression, in the format that RDB files use.
//!
//! The data is a series of items. A control byte under 32 is followed by that many literal bytes
//! plus one. Any other holds a length in its top three bits (7 means that a byte of further length
//! follows) and, with the next byte, a 13-bit distance back into the output.
//!
//! The `lzf` crate clears a table of 65,536 entries for every call, however short the input, and
//! allocates whatever length a file claims before reading a byte. It only checks this code in tests.

use std::fmt;

const MAX_LITERAL_BYTES: usize = 32;
const MIN_MATCH_BYTES: usize = 3;
const MAX_MATCH_BYTES: usize = 264;
const MAX_DISTANCE_BYTES: usize = 8192;
const LONG_MATCH: usize = 7;
const TABLE_BITS: u32 = 12;
/// Up to this ratio the output is allocated at once; beyond it, as the data proves its length.
const TRUSTED_RATIO: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecompressError {
    Truncated,
    BadReference,
    WrongLength,
}

impl fmt::Display for DecompressError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Truncated => "LZF data ends in the middle of an item",
            Self::BadReference => "LZF data refers to bytes before its start",
            Self::WrongLength => "LZF data does not have its stated length",
        })
    }
}

impl std::error::Error for DecompressError {}

/// Returns `None` unless the result is shorter than `input`.
pub fn compress(input: &[u8]) -> Option<Vec<u8>> {
    // The low 16 bits of a position are enough to tell its distance, and a stale one is harmless
    // because every match is verified.
    let mut last_seen = [0u16; 1 << TABLE_BITS];
    let mut output = Vec::with_capacity(input.len());
    let (mut at, mut literal_start) = (0, 0);
    while let Some(&[a, b, c, ..]) = input.get(at..) {
        let slot = u32::from_le_bytes([a, b, c, 0]).wrapping_mul(0x9e37_79b1) >> (32 - TABLE_BITS);
        let previous = std::mem::replace(&mut last_seen[slot as usize], at as u16);
        let distance = usize::from((at as u16).wrapping_sub(previous));
        let in_reach = (1..=MAX_DISTANCE_BYTES.min(at)).contains(&distance);
        if !in_reach || input[at - distance..][..MIN_MATCH_BYTES] != [a, b, c] {
            // Data that has not matched for a while is probably not compressible: hurry over it.
            at += 1 + (at - literal_start) / 128;
            continue;
        }
        let ahead = &input[at..input.len().min(at + MAX_MATCH_BYTES)];
        let length = common_prefix(&input[at - distance..], ahead);
        write_literals(&mut output, &input[literal_start..at]);
        write_match(&mut output, distance, length);
        at += length;
        literal_start = at;
    }
    let rest = &input[literal_start..];
    if output.len() + rest.len() + rest.len().div_ceil(MAX_LITERAL_BYTES) >= input.len() {
        return None;
    }
    write_literals(&mut output, rest);
    Some(output)
}

#[inline]
fn common_prefix(left: &[u8], right: &[u8]) -> usize {
    let mut length = 0;
    for (a, b) in left.as_chunks().0.iter().zip(right.as_chunks().0) {
        let difference = u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b);
        if difference != 0 {
            return length + difference.trailing_zeros() as usize / 8;
        }
        length += 8;
    }
    length + left[length..].iter().zip(&right[length..]).take_while(|(a, b)| a == b).count()
}

#[inline]
fn write_literals(output: &mut Vec<u8>, bytes: &[u8]) {
    for run in bytes.chunks(MAX_LITERAL_BYTES) {
        output.push(run.len() as u8 - 1);
        output.extend_from_slice(run);
    }
}

#[inline]
fn write_match(output: &mut Vec<u8>, distance: usize, length: usize) {
    let (distance, length) = (distance - 1, length - 2);
    output.push((length.min(LONG_MATCH) << 5 | distance >> 8) as u8);
    if length >= LONG_MATCH {
        output.push((length - LONG_MATCH) as u8);
    }
    output.push(distance as u8);
}

/// Neither `input` nor `expected_len` need be trusted.
pub fn decompress(mut input: &[u8], expected_len: usize) -> Result<Vec<u8>, DecompressError> {
    let mut output =
        Vec::with_capacity(expected_len.min(input.len().saturating_mul(TRUSTED_RATIO)));
    while let Some(&control) = input.split_off_first() {
        let control = usize::from(control);
        if control < MAX_LITERAL_BYTES {
            output
                .extend_from_slice(input.split_off(..=control).ok_or(DecompressError::Truncated)?);
        } else {
            let mut next = || {
                input
                    .split_off_first()
                    .map(|&byte| usize::from(byte))
                    .ok_or(DecompressError::Truncated)
            };
            let length = 2 + (control >> 5) + if control >> 5 == LONG_MATCH { next()? } else { 0 };
            let distance = ((control & 31) << 8 | next()?) + 1;
            let from = output.len().checked_sub(distance).ok_or(DecompressError::BadReference)?;
            // A match may overlap its own output, and then repeats: each pass doubles the source.
            let end = output.len() + length;
            while output.len() < end {
                output.extend_from_within(from..output.len().min(from + end - output.len()));
            }
        }
        if output.len() > expected_len {
            break;
        }
    }
    if output.len() == expected_len { Ok(output) } else { Err(DecompressError::WrongLength) }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    fn sample(rng: &mut Rng, len: usize) -> Vec<u8> {
        let mut data = vec![0];
        while data.len() < len {
            let (distance, highest) = (rng.usize(1..=data.len().min(9000)), rng.u8(..));
            for _ in 0..rng.usize(..300) >> rng.u32(..6) {
                data.push(if highest % 2 == 0 {
                    data[data.len() - distance]
                } else {
                    rng.u8(..=highest)
                });
            }
        }
        data
    }

    #[test]
    fn it_interoperates_with_another_implementation() {
        for seed in 0..70 {
            let data = sample(&mut Rng::with_seed(seed), 1000 << (seed % 8));
            let ours = compress(&data).expect("the sample repeats itself");
            assert!(ours.len() < data.len(), "seed {seed}");
            assert_eq!(decompress(&ours, data.len()).as_ref(), Ok(&data), "seed {seed}");
            assert_eq!(::lzf::decompress(&ours, data.len()).as_ref(), Ok(&data), "seed {seed}");
            let theirs = ::lzf::compress(&data).unwrap();
            assert_eq!(decompress(&theirs, data.len()), Ok(data), "seed {seed}");
        }
    }

    #[test]
    fn no_gain_gives_nothing() {
        for input in [&b""[..], b"a", b"aaaa", b"abcdefghijklmnop"] {
            assert_eq!(compress(input), None);
        }
    }

    #[test]
    fn damage_is_an_error() {
        assert_eq!(decompress(&[0, b'a'], usize::MAX), Err(DecompressError::WrongLength));
        assert_eq!(decompress(&[0, b'a', 0x20, 0], 2), Err(DecompressError::WrongLength));
        assert_eq!(decompress(&[0, b'a', 0x20, 1], 4), Err(DecompressError::BadReference));
        let data = sample(&mut Rng::with_seed(1), 1000);
        let packed = compress(&data).unwrap();
        for cut in 0..packed.len() {
            assert!(decompress(&packed[..cut], data.len()).is_err(), "cut at {cut}");
        }
    }
}

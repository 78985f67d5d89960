//! CRC-64/Jones, starting from 0.

use crc::{CRC_64_REDIS, Crc, Table};

static CRC: Crc<u64, Table<16>> = Crc::<u64, Table<16>>::new(&CRC_64_REDIS);

/// Polynomials are bit-reversed here, as the checksum is: the top bit is x^0.
const POLYNOMIAL: u64 = CRC_64_REDIS.poly.reverse_bits();
const X_TO_THE_8: u64 = 1 << (63 - 8);

/// The checksum of some bytes that had the checksum `before`, followed by `bytes`.
pub fn extend(before: u64, bytes: &[u8]) -> u64 {
    let mut digest = CRC.digest_with_initial(before.reverse_bits());
    digest.update(bytes);
    digest.finalize()
}

/// The checksum of two runs of bytes, one after the other, from the checksum of each.
pub fn join(first: u64, second: u64, second_bytes: u64) -> u64 {
    let (mut shifted, mut power) = (first, X_TO_THE_8);
    for bit in 0..u64::BITS {
        if second_bytes >> bit & 1 == 1 {
            shifted = multiply(shifted, power);
        }
        power = multiply(power, power);
    }
    shifted ^ second
}

fn multiply(left: u64, mut right: u64) -> u64 {
    let mut product = 0;
    for bit in (0..u64::BITS).rev() {
        product ^= (left >> bit & 1) * right;
        right = (right >> 1) ^ ((right & 1) * POLYNOMIAL);
    }
    product
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_give_the_checksum_of_the_whole() {
        let text = b"123456789";
        for cut in 0..=text.len() {
            let (first, second) = (extend(0, &text[..cut]), &text[cut..]);
            assert_eq!(extend(first, second), 0xe9c6_d914_c4b8_d9ca);
            assert_eq!(join(first, extend(0, second), second.len() as u64), 0xe9c6_d914_c4b8_d9ca);
        }
    }
}

//! The checksum that gives a key's slot: CRC-16/XMODEM.
//!
//! The `crc` crate takes a short key a byte at a time, which was an eighth of the work of a `GET`.
//! Here every byte is looked up by its distance from the end of its block, independently.

const POLYNOMIAL: u16 = 0x1021;
const BLOCK_BYTES: usize = 8;

/// By the number of zero bytes that follow a byte, the checksum of them all.
static TABLES: [[u16; 256]; BLOCK_BYTES] = {
    let mut tables = [[0; 256]; BLOCK_BYTES];
    let mut byte = 0;
    while byte < 256 {
        let (mut sum, mut bit) = ((byte as u16) << 8, 0);
        while bit < 8 * BLOCK_BYTES {
            sum = (sum << 1) ^ ((sum >> 15) * POLYNOMIAL);
            tables[bit / 8][byte] = sum;
            bit += 1;
        }
        byte += 1;
    }
    tables
};

#[inline]
pub fn crc16(bytes: &[u8]) -> u16 {
    let (head, blocks) = bytes.as_rchunks::<BLOCK_BYTES>();
    blocks.iter().fold(of_block(head), |sum, block| {
        of_block(&(u64::from_be_bytes(*block) ^ (u64::from(sum) << 48)).to_be_bytes())
    })
}

#[inline(always)]
fn of_block(bytes: &[u8]) -> u16 {
    bytes.iter().rev().zip(&TABLES).fold(0, |sum, (&byte, table)| sum ^ table[usize::from(byte)])
}

#[cfg(test)]
mod tests {
    use crc::{CRC_16_XMODEM, Crc};

    #[test]
    fn agrees_with_the_crate_at_every_length() {
        let (mut rng, reference) = (fastrand::Rng::with_seed(1), Crc::<u16>::new(&CRC_16_XMODEM));
        for length in (0..50).cycle().take(1000) {
            let bytes: Vec<_> = (0..length).map(|_| rng.u8(..)).collect();
            assert_eq!(super::crc16(&bytes), reference.checksum(&bytes), "{bytes:?}");
        }
    }
}

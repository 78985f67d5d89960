//! Bytes that wait for a replica. None of the memory that they take counts against `maxmemory`.

use std::collections::VecDeque;

use bytes::Bytes;

use crate::base::memory::Exemption;

/// Blocks of one size leave no slack, and are never copied as more comes.
const BLOCK_BYTES: usize = 64 << 10;

#[derive(Default)]
pub struct Spool {
    blocks: VecDeque<Vec<u8>>,
    /// How much of the first block has been taken.
    taken: usize,
    len: usize,
    exemption: Exemption,
}

impl Spool {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn append(&mut self, mut bytes: &[u8]) {
        self.len += bytes.len();
        self.exemption.resize((self.taken + self.len).next_multiple_of(BLOCK_BYTES));
        while !bytes.is_empty() {
            let Some(last) = self.blocks.back_mut().filter(|last| last.len() < BLOCK_BYTES) else {
                self.blocks.push_back(Vec::with_capacity(BLOCK_BYTES));
                continue;
            };
            let (head, rest) = bytes.split_at(bytes.len().min(BLOCK_BYTES - last.len()));
            last.extend_from_slice(head);
            bytes = rest;
        }
    }

    /// Takes the oldest bytes.
    pub fn take(&mut self, max_bytes: usize) -> Vec<u8> {
        let count = self.len.min(max_bytes);
        let mut piece = Vec::with_capacity(count);
        while let Some(first) = self.blocks.front().filter(|_| piece.len() < count) {
            let end = first.len().min(self.taken + count - piece.len());
            piece.extend_from_slice(&first[self.taken..end]);
            self.taken = end % BLOCK_BYTES;
            self.blocks.pop_front_if(|_| end == BLOCK_BYTES);
        }
        self.len -= count;
        self.exemption.resize(self.blocks.len() * BLOCK_BYTES);
        piece
    }
}

/// A copy of `bytes` for connections, which is exempt until the last of them has taken it in.
pub fn parcel(bytes: &[u8]) -> Bytes {
    struct Parcel {
        bytes: Box<[u8]>,
        _exemption: Exemption,
    }
    impl AsRef<[u8]> for Parcel {
        fn as_ref(&self) -> &[u8] {
            &self.bytes
        }
    }
    let _exemption = Exemption::covering(bytes.len());
    Bytes::from_owner(Parcel { bytes: bytes.into(), _exemption })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_leave_in_order_and_all_blocks_are_exempt() {
        let (mut rng, mut spool) = (fastrand::Rng::with_seed(1), Spool::default());
        let stream: Vec<_> = (0..40 * BLOCK_BYTES).map(|at| (at % 251) as u8).collect();
        let (mut appended, mut taken) = (0, Vec::new());
        while taken.len() < stream.len() {
            let count = [0, 1, BLOCK_BYTES, rng.usize(..3 * BLOCK_BYTES)][rng.usize(..4)];
            if rng.bool() {
                let end = stream.len().min(appended + count);
                spool.append(&stream[std::mem::replace(&mut appended, end)..end]);
            } else {
                taken.extend(spool.take(count));
            }
            assert_eq!(spool.len(), appended - taken.len());
            let allocated_bytes: usize = spool.blocks.iter().map(Vec::capacity).sum();
            assert_eq!(spool.exemption.bytes(), allocated_bytes);
        }
        assert!(taken == stream);
    }
}

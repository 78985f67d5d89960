//! HyperLogLog counters, which are strings in Redis's format, byte for byte.
//!
//! ```text
//! "HYLL", encoding, 3 unused bytes, cached estimate (8 bytes, the top bit set when stale), registers
//! ```
//!
//! A client can write any bytes to a string, so nothing here trusts them.

mod dense;
mod estimate;
mod self_test;
mod sparse;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use self_test::self_test;
pub use sparse::Run;

const INDEX_BITS: u32 = 14;
const REGISTERS: usize = 1 << INDEX_BITS;
/// The bits of a hash in which a register's value is counted.
const RANK_BITS: usize = 64 - INDEX_BITS as usize;

const MAGIC: &[u8] = b"HYLL";
const ENCODING_AT: usize = 4;
const DENSE: u8 = 0;
const SPARSE: u8 = 1;
const CACHE: Range<usize> = 8..16;
const STALE: u8 = 0x80;
const HEADER_BYTES: usize = CACHE.end;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The string is no counter at all.
    Foreign,
    /// Its runs do not add up to the number of registers.
    Corrupt,
}

type Result<T = ()> = std::result::Result<T, Fault>;

/// A string whose header is that of a counter. It can be changed if `B` is `&mut Vec<u8>`.
pub struct Counter<B>(B);

/// The bytes of a counter that has seen nothing.
pub fn empty() -> Vec<u8> {
    let mut bytes = [MAGIC, &[SPARSE]].concat();
    bytes.resize(HEADER_BYTES, 0);
    Run::zeros(REGISTERS).encode(&mut bytes);
    bytes
}

impl<B: AsRef<[u8]>> Counter<B> {
    pub fn new(bytes: B) -> Result<Self> {
        let text = bytes.as_ref();
        let has_header = text.len() >= HEADER_BYTES && text.starts_with(MAGIC);
        match has_header.then(|| text[ENCODING_AT]) {
            Some(SPARSE) => Ok(Self(bytes)),
            Some(DENSE) if text.len() == HEADER_BYTES + dense::BYTES => Ok(Self(bytes)),
            _ => Err(Fault::Foreign),
        }
    }

    pub fn is_dense(&self) -> bool {
        self.0.as_ref()[ENCODING_AT] == DENSE
    }

    fn body(&self) -> &[u8] {
        &self.0.as_ref()[HEADER_BYTES..]
    }

    pub fn cached_estimate(&self) -> Option<i64> {
        let cache = self.0.as_ref()[CACHE].try_into().expect("the cache has eight bytes");
        Some(i64::from_le_bytes(cache)).filter(|&estimate| estimate >= 0)
    }

    pub fn estimate(&self) -> Result<i64> {
        let mut histogram = [0; estimate::VALUES];
        self.for_each_run(|_, run| histogram[usize::from(run.value)] += run.len as u32)?;
        Ok(estimate::from_histogram(&histogram))
    }

    /// The runs of a sparse counter, whether or not they add up.
    pub fn runs(&self) -> Option<impl Iterator<Item = Run>> {
        (!self.is_dense()).then(|| sparse::runs(self.body()).map(|(_, run)| run))
    }

    /// Visits every register, in runs of one value that each come with their first index.
    #[inline]
    fn for_each_run(&self, mut visit: impl FnMut(usize, Run)) -> Result {
        let Some(runs) = self.runs() else {
            dense::for_each(self.body(), |index, value| visit(index, Run::one(value)));
            return Ok(());
        };
        let mut index = 0;
        for run in runs {
            if index + run.len > REGISTERS {
                return Err(Fault::Corrupt);
            }
            visit(index, run);
            index += run.len;
        }
        if index == REGISTERS { Ok(()) } else { Err(Fault::Corrupt) }
    }
}

/// On an error, each of these leaves the counter as it was. A sparse counter turns dense rather
/// than grow past `max_sparse_bytes`.
impl Counter<&mut Vec<u8>> {
    /// Says whether any register changed, in which case the estimate must be forgotten.
    pub fn add<'a>(
        &mut self,
        elements: impl ExactSizeIterator<Item = &'a [u8]>,
        max_sparse_bytes: usize,
    ) -> Result<bool> {
        let may_fail_halfway = elements.len() > 1 && !self.is_dense();
        let before = may_fail_halfway.then(|| self.0.clone());
        let changed = elements.map(register_for).try_fold(false, |changed, (index, value)| {
            Ok(self.raise(index, value, max_sparse_bytes)? | changed)
        });
        if let (Err(_), Some(before)) = (changed, before) {
            *self.0 = before;
        }
        changed
    }

    /// Takes on the registers of a union that this counter is part of.
    pub fn absorb(&mut self, union: &Union, max_sparse_bytes: usize) -> Result {
        if union.has_dense {
            self.make_dense()?;
        }
        for (index, &value) in union.registers.iter().enumerate().filter(|(_, value)| **value > 0) {
            self.raise(index, value, max_sparse_bytes)?;
        }
        self.forget_estimate();
        Ok(())
    }

    /// Says whether it was sparse.
    pub fn make_dense(&mut self) -> Result<bool> {
        if self.is_dense() {
            return Ok(false);
        }
        let mut bytes = vec![0; HEADER_BYTES + dense::BYTES];
        let (header, body) = bytes.split_at_mut(HEADER_BYTES);
        header.copy_from_slice(&self.0[..HEADER_BYTES]);
        header[ENCODING_AT] = DENSE;
        self.for_each_run(|first, run| {
            if run.value > 0 {
                (first..first + run.len).for_each(|index| _ = dense::raise(body, index, run.value));
            }
        })?;
        *self.0 = bytes;
        Ok(true)
    }

    pub fn cache_estimate(&mut self, estimate: i64) {
        self.0[CACHE].copy_from_slice(&estimate.to_le_bytes());
    }

    pub fn forget_estimate(&mut self) {
        self.0[CACHE.end - 1] |= STALE;
    }

    #[inline]
    fn raise(&mut self, index: usize, value: u8, max_sparse_bytes: usize) -> Result<bool> {
        if !self.is_dense() {
            if let Some(changed) = sparse::raise(self.0, index, value, max_sparse_bytes)? {
                return Ok(changed);
            }
            self.make_dense()?;
        }
        Ok(dense::raise(&mut self.0[HEADER_BYTES..], index, value))
    }
}

/// The largest value of each register in some counters.
pub struct Union {
    registers: Box<[u8]>,
    has_dense: bool,
}

impl Default for Union {
    fn default() -> Self {
        Self { registers: vec![0; REGISTERS].into(), has_dense: false }
    }
}

impl Union {
    pub fn add(&mut self, counter: &Counter<impl AsRef<[u8]>>) -> Result {
        self.has_dense |= counter.is_dense();
        counter.for_each_run(|first, run| {
            let registers = &mut self.registers[first..first + run.len];
            registers.iter_mut().for_each(|register| *register = run.value.max(*register));
        })
    }

    pub fn registers(&self) -> &[u8] {
        &self.registers
    }

    pub fn estimate(&self) -> i64 {
        let mut histogram = [0; estimate::VALUES];
        self.registers.iter().for_each(|&value| histogram[usize::from(value)] += 1);
        estimate::from_histogram(&histogram)
    }
}

/// The register that an element falls in, and the least that it makes it.
#[inline]
fn register_for(element: &[u8]) -> (usize, u8) {
    let hash = murmur64a(element);
    let rank = (hash >> INDEX_BITS | 1 << RANK_BITS).trailing_zeros() + 1;
    (hash as usize % REGISTERS, rank as u8)
}

/// MurmurHash64A, with the seed that the format fixes.
#[inline]
fn murmur64a(bytes: &[u8]) -> u64 {
    const SEED: u64 = 0xadc8_3b19;
    let scale = |word: u64| word.wrapping_mul(0xc6a4_a793_5bd1_e995);
    let fold = |word: u64| word ^ word >> 47;
    let (words, tail) = bytes.as_chunks();
    let mut hash = words.iter().fold(SEED ^ scale(bytes.len() as u64), |hash, &word| {
        scale(hash ^ scale(fold(scale(u64::from_le_bytes(word)))))
    });
    if !tail.is_empty() {
        hash = scale(hash ^ tail.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)));
    }
    fold(scale(fold(hash)))
}

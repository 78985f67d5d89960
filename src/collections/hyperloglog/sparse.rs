//! Registers as runs of one value. Lengths, and values, are stored less one.
//!
//! | Bits | Run |
//! |---|---|
//! | `00llllll` | Up to 64 zeros |
//! | `01llllll llllllll` | Up to 16,384 zeros |
//! | `1vvvvvll` | Up to four registers of a value up to 32 |
//!
//! The same registers have many spellings. A change splits and joins runs just where Redis does.

use smallvec::SmallVec;

use super::{Fault, HEADER_BYTES, Result};

const LONG_ZEROS: u8 = 0x40;
const VALUES: u8 = 0x80;
const MAX_SHORT_ZEROS: usize = 64;
const MAX_VALUE: u8 = 32;
const MAX_REPEATS: usize = 4;
/// How many steps the joining takes, from the run before the one that changed.
const JOINING_STEPS: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    pub value: u8,
    pub len: usize,
    /// It takes two bytes.
    pub is_long: bool,
}

impl Run {
    pub(super) fn one(value: u8) -> Self {
        Self::new(value, 1)
    }

    pub(super) fn zeros(len: usize) -> Self {
        Self::new(0, len)
    }

    fn new(value: u8, len: usize) -> Self {
        Self { value, len, is_long: len > MAX_SHORT_ZEROS }
    }

    /// A missing second byte reads as zero.
    #[inline]
    fn decode(bytes: &[u8]) -> Option<Self> {
        Some(match *bytes.first()? {
            first @ ..LONG_ZEROS => Self::zeros(usize::from(first) + 1),
            first @ LONG_ZEROS..VALUES => {
                let len = u16::from_be_bytes([first - LONG_ZEROS, *bytes.get(1).unwrap_or(&0)]);
                Self { value: 0, len: usize::from(len) + 1, is_long: true }
            }
            first => Self::new(((first - VALUES) >> 2) + 1, usize::from(first & 3) + 1),
        })
    }

    pub(super) fn encode(self, out: &mut impl Extend<u8>) {
        let Some(len) = self.len.checked_sub(1) else { return };
        match self.value {
            0 if self.is_long => out.extend([LONG_ZEROS | (len >> 8) as u8, len as u8]),
            0 => out.extend([len as u8]),
            value => out.extend([VALUES | (value - 1) << 2 | len as u8]),
        }
    }

    fn size_bytes(self) -> usize {
        1 + usize::from(self.is_long)
    }
}

/// Each run, with its offset.
#[inline]
pub fn runs(body: &[u8]) -> impl Iterator<Item = (usize, Run)> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let (at, run) = (end, Run::decode(body.get(end..)?)?);
        end += run.size_bytes();
        Some((at, run))
    })
}

/// Says whether the register was below `value`, or gives nothing if only a dense counter has room.
/// `bytes` starts with the header.
pub fn raise(
    bytes: &mut Vec<u8>,
    index: usize,
    value: u8,
    max_bytes: usize,
) -> Result<Option<bool>> {
    if value > MAX_VALUE {
        return Ok(None);
    }
    let (mut first, mut previous_at) = (0, 0);
    let found = runs(&bytes[HEADER_BYTES..]).find(|&(at, run)| {
        let covers = index < first + run.len;
        if !covers {
            (first, previous_at) = (first + run.len, at);
        }
        covers
    });
    let (at, run) = found.map(|(at, run)| (HEADER_BYTES + at, run)).ok_or(Fault::Corrupt)?;
    if run.value >= value {
        return Ok(Some(false));
    }
    let (before, mut parts) = (index - first, SmallVec::<[u8; 8]>::new());
    for part in [(run.value, before), (value, 1), (run.value, run.len - before - 1)] {
        Run::new(part.0, part.1).encode(&mut parts);
    }
    let growth = parts.len().saturating_sub(run.size_bytes());
    if growth > 0 && bytes.len() + growth > max_bytes {
        return Ok(None);
    } else if bytes.len() + growth > bytes.capacity() {
        bytes.reserve_exact(growth + bytes.len() / 8);
    }
    bytes.splice(at..bytes.len().min(at + run.size_bytes()), parts);
    join(bytes, HEADER_BYTES + previous_at);
    Ok(Some(true))
}

fn join(bytes: &mut Vec<u8>, mut at: usize) {
    for _ in 0..JOINING_STEPS {
        let run_at = |at: usize| Run::decode(bytes.get(at..)?);
        let Some(run) = run_at(at) else { return };
        let fits = |next: &Run| next.value == run.value && run.len + next.len <= MAX_REPEATS;
        match run_at(at + 1).filter(|next| run.value > 0 && fits(next)) {
            Some(next) => {
                bytes[at] += next.len as u8;
                bytes.remove(at + 1);
            }
            None => at += run.size_bytes(),
        }
    }
}

//! Reading a long string as it was at one instant, a page at a time, while it goes on being edited.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::base::memory::Dead;

const PAGE_BYTES: usize = 8 << 10;

/// What is appended needs no care.
pub struct Pages {
    len: usize,
    next: usize,
    /// What the unread pages that have been edited held.
    originals: BTreeMap<usize, Box<[u8]>>,
    dead: Dead,
}

impl Pages {
    pub fn of(text: &[u8]) -> Self {
        Self { len: text.len(), next: 0, originals: BTreeMap::new(), dead: Dead::default() }
    }

    fn bytes(&self, page: usize) -> Range<usize> {
        page * PAGE_BYTES..self.len.min((page + 1) * PAGE_BYTES)
    }

    /// Call this before `bytes` of the text change or are cut off.
    pub fn set_aside(&mut self, text: &[u8], bytes: Range<usize>) {
        let end = bytes.end.min(self.len).div_ceil(PAGE_BYTES);
        for page in self.next.max(bytes.start / PAGE_BYTES)..end {
            let bytes = self.bytes(page);
            self.originals.entry(page).or_insert_with(|| {
                self.dead.add(bytes.len());
                text[bytes].into()
            });
        }
    }

    /// Visits the next page, and says whether any are left.
    pub fn read_on(&mut self, text: &[u8], visit: impl FnOnce(&[u8])) -> bool {
        let original = self.originals.remove(&self.next).inspect(|it| self.dead.sub(it.len()));
        visit(original.as_deref().unwrap_or_else(|| &text[self.bytes(self.next)]));
        self.next += 1;
        self.next * PAGE_BYTES < self.len
    }
}

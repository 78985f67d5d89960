//! Nodes addressed by number, so that they can link to each other without pointers.

use std::collections::BTreeSet;
use std::ops::{Index, IndexMut};

use crate::base::memory::Mover;

pub type Id = u32;

/// Growth copies at most one chunk, however many nodes there are.
const CHUNK_SLOTS: usize = 128;

#[derive(Clone, Default)]
pub struct Arena<T> {
    chunks: Vec<Vec<T>>,
    vacant: BTreeSet<Id>,
    slots: usize,
}

impl<T: Default> Arena<T> {
    /// Stores `node` under the lowest number that is free.
    pub fn add(&mut self, node: T) -> Id {
        if let Some(id) = self.vacant.pop_first() {
            self[id] = node;
            return id;
        }
        let id = Id::try_from(self.slots).expect("memory runs out before node numbers do");
        match self.chunks.get_mut(self.slots / CHUNK_SLOTS) {
            Some(chunk) => {
                // Doubling would waste much of a small set's memory.
                if chunk.len() == chunk.capacity() {
                    chunk.reserve_exact((1 + chunk.len() / 4).min(CHUNK_SLOTS - chunk.len()));
                }
                chunk.push(node);
            }
            None if id == 0 => self.chunks = vec![vec![node]],
            None => self.chunks.push(vec![node]),
        }
        self.slots += 1;
        id
    }

    pub fn take(&mut self, id: Id) -> T {
        self.vacant.insert(id);
        std::mem::take(&mut self[id])
    }

    /// Frees the last slot if it is vacant, and otherwise gives its number.
    pub fn shorten(&mut self) -> Option<Id> {
        let last = self.slots as Id - 1;
        if !self.vacant.remove(&last) {
            return Some(last);
        }
        self.slots -= 1;
        let chunk = &mut self.chunks[self.slots / CHUNK_SLOTS];
        chunk.pop();
        if chunk.is_empty() {
            self.chunks.pop();
        } else if chunk.len() <= chunk.capacity() / 2 {
            chunk.shrink_to_fit();
        }
        None
    }

    pub fn len(&self) -> usize {
        self.slots - self.vacant.len()
    }

    /// The nodes and the vacancies between them.
    pub fn slots(&self) -> usize {
        self.slots
    }

    /// Goes through the nodes from `start` on, and returns the next to do, or 0 after the last.
    pub fn relocate(
        &mut self,
        start: Id,
        mover: &mut Mover,
        each: impl Fn(&mut T, &mut Mover),
    ) -> Id {
        if start == 0 {
            mover.vec(&mut self.chunks);
        }
        for id in start..self.slots as Id {
            if mover.is_spent() && id > start {
                return id;
            } else if (id as usize).is_multiple_of(CHUNK_SLOTS) {
                mover.vec(&mut self.chunks[id as usize / CHUNK_SLOTS]);
            }
            each(&mut self[id], mover);
        }
        0
    }
}

impl<T> Index<Id> for Arena<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, id: Id) -> &T {
        &self.chunks[id as usize / CHUNK_SLOTS][id as usize % CHUNK_SLOTS]
    }
}

impl<T> IndexMut<Id> for Arena<T> {
    #[inline(always)]
    fn index_mut(&mut self, id: Id) -> &mut T {
        &mut self.chunks[id as usize / CHUNK_SLOTS][id as usize % CHUNK_SLOTS]
    }
}

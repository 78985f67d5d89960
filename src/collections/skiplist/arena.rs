//! Nodes addressed by number, so that they can link to each other without pointers.

use std::ops::{Index, IndexMut};

pub type Id = u32;

/// Growth copies at most one chunk, however many nodes there are.
const CHUNK_SLOTS: usize = 1024;

#[derive(Default)]
pub struct Arena<T> {
    chunks: Vec<Vec<T>>,
    vacant: Vec<Id>,
    slots: usize,
}

impl<T: Default> Arena<T> {
    /// Stores `node`. The first one gets the number 0.
    pub fn add(&mut self, node: T) -> Id {
        if let Some(id) = self.vacant.pop() {
            self[id] = node;
            return id;
        }
        let id = Id::try_from(self.slots).expect("memory runs out before node numbers do");
        match self.chunks.get_mut(self.slots / CHUNK_SLOTS) {
            Some(chunk) => chunk.push(node),
            None => self.chunks.push(vec![node]),
        }
        self.slots += 1;
        id
    }

    pub fn take(&mut self, id: Id) -> T {
        self.vacant.push(id);
        std::mem::take(&mut self[id])
    }

    pub fn len(&self) -> usize {
        self.slots - self.vacant.len()
    }

    /// The most nodes that it ever held.
    pub fn slots(&self) -> usize {
        self.slots
    }
}

impl<T> Index<Id> for Arena<T> {
    type Output = T;

    #[inline]
    fn index(&self, id: Id) -> &T {
        &self.chunks[id as usize / CHUNK_SLOTS][id as usize % CHUNK_SLOTS]
    }
}

impl<T> IndexMut<Id> for Arena<T> {
    #[inline]
    fn index_mut(&mut self, id: Id) -> &mut T {
        &mut self.chunks[id as usize / CHUNK_SLOTS][id as usize % CHUNK_SLOTS]
    }
}

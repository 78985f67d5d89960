//! A leaf's members that are too long for a record, which names one by its index.

use crate::base::memory::Mover;

/// No long member is empty, so an empty one is a vacancy.
#[derive(Clone, Default)]
pub struct LongMembers(Vec<Box<[u8]>>);

impl LongMembers {
    pub fn get(&self, index: u8) -> &[u8] {
        &self.0[usize::from(index)]
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|member| member.is_empty())
    }

    pub fn add(&mut self, member: Box<[u8]>) -> u8 {
        let index = self.0.iter().position(|other| other.is_empty()).unwrap_or(self.0.len());
        if index == self.0.len() {
            self.0.reserve_exact(4);
            self.0.resize(index + 4, Box::default());
        }
        self.0[index] = member;
        index as u8
    }

    pub fn take(&mut self, index: u8) -> Box<[u8]> {
        let member = std::mem::take(&mut self.0[usize::from(index)]);
        let len = self.0.iter().rposition(|other| !other.is_empty()).map_or(0, |last| last + 1);
        if len + 8 <= self.0.len() {
            self.0.truncate(len);
            self.0.shrink_to_fit();
        }
        member
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.0) + self.0.iter().map(|member| member.len()).sum::<usize>()
    }

    pub fn relocate(&mut self, mover: &mut Mover) {
        mover.vec(&mut self.0);
        self.0.iter_mut().for_each(|member| mover.slice(member));
    }
}

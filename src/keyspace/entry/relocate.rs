//! Moving an entry, and what it points to.

use super::{Entry, Raw};
use crate::base::memory::Mover;
use crate::collections::hash::Hash;
use crate::collections::list::List;
use crate::collections::set::Set;
use crate::collections::stream::Stream;
use crate::collections::zset::ZSet;
use crate::keyspace::Kind;

impl Entry {
    /// One step of compaction. The cursor 0 starts and ends it.
    pub(in crate::keyspace) fn relocate(&mut self, cursor: u64, mover: &mut Mover) -> u64 {
        // SAFETY: by the invariant. Payloads may move, and `self` is the only way to this one.
        self.0 = unsafe { mover.block(self.0.cast(), self.header().layout()) }.cast();
        let next = match self.kind() {
            Kind::String => {
                self.raw_payload().and_then(Raw::get_unshared).map(|text| mover.vec(text)).and(None)
            }
            Kind::List => self.get_mut::<List>().map(|list| list.relocate(cursor, mover)),
            Kind::Set => self.get_mut::<Set>().map(|set| set.relocate(cursor, mover)),
            Kind::Stream => self.get_mut::<Stream>().map(|stream| stream.relocate(cursor, mover)),
            Kind::Hash => self.get_mut::<Hash>().map(|hash| hash.relocate(cursor, mover)),
            Kind::ZSet => self.get_mut::<ZSet>().map(|set| set.relocate(cursor, mover)),
        };
        next.unwrap_or(0)
    }
}

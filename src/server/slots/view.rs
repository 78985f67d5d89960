//! The map in force, in the form that requests consult.

use std::sync::Arc;

use super::map::{Role, SlotMap};
use crate::keyspace::{SLOTS, Slot};

pub(super) struct View {
    pub map: Arc<SlotMap>,
    /// A bit for each slot whose every request is served, whatever its keys.
    settled: [u64; SLOTS / 64],
}

impl View {
    pub fn new(map: Arc<SlotMap>) -> Self {
        let word = |owners: &[Option<_>]| {
            let is_served = |owner: &Option<_>| map.is_up && *owner == Some(SlotMap::MYSELF);
            owners.iter().rev().fold(0, |word, owner| word << 1 | u64::from(is_served(owner)))
        };
        let mut settled = std::array::from_fn(|at| word(&map.owners[at * 64..][..64]));
        for &slot in map.migrating.keys().chain(&map.importing) {
            settled[usize::from(slot / 64)] &= !(1 << (slot % 64));
        }
        Self { map, settled }
    }

    #[inline]
    pub fn is_settled(&self, slot: Slot) -> bool {
        self.settled[usize::from(slot / 64)] >> (slot % 64) & 1 == 1
    }

    /// Whether this node is a replica of the slot's owner.
    pub fn copies(&self, slot: Slot) -> bool {
        self.map.owner(slot).is_some_and(|owner| self.map.role == Role::Replica(Some(owner)))
    }
}

impl Default for View {
    fn default() -> Self {
        Self::new(Arc::default())
    }
}

/// What a thread that runs commands knows of the cluster.
#[derive(Default)]
pub struct Standing {
    /// `None` outside a cluster.
    pub(super) view: Option<Arc<View>>,
    /// The running request follows `ASKING`.
    pub is_asking: bool,
    /// That of the running request, if it may run a script.
    pub slot: Option<Slot>,
}

impl Standing {
    #[inline]
    pub fn is_in_cluster(&self) -> bool {
        self.view.is_some()
    }

    /// Whether any request on the slot is served.
    #[inline]
    pub fn serves(&self, slot: Slot) -> bool {
        self.view.as_ref().is_some_and(|view| view.is_settled(slot))
    }
}

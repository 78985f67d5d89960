//! Who serves each slot, as this node knows it at one place in the order.

use std::collections::{BTreeMap, BTreeSet};

use crate::keyspace::{SLOTS, Slot};

/// A position in [`SlotMap::nodes`].
pub type NodeIndex = u16;

/// Where clients reach a node. What is unknown is empty or 0.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Address {
    pub ip: String,
    pub hostname: String,
    pub port: u16,
    pub tls_port: u16,
}

/// It never changes once it is installed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SlotMap {
    /// A map with a lower number than the one in force is out of date, and is not installed.
    pub version: u64,
    /// This node is the first.
    pub nodes: Vec<Address>,
    /// By slot.
    pub owners: Vec<Option<NodeIndex>>,
    /// The slots that are leaving, each with where it goes.
    pub migrating: BTreeMap<Slot, NodeIndex>,
    pub importing: BTreeSet<Slot>,
    pub role: Role,
    /// `cluster_state` is `ok`.
    pub is_up: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Primary,
    /// With its primary, if that is known.
    Replica(Option<NodeIndex>),
}

impl SlotMap {
    pub const MYSELF: NodeIndex = 0;

    pub fn owner(&self, slot: Slot) -> Option<NodeIndex> {
        self.owners[usize::from(slot)]
    }
}

/// A node that has just started: alone, with no slots, and down.
impl Default for SlotMap {
    fn default() -> Self {
        Self {
            version: 0,
            nodes: vec![Address::default()],
            owners: vec![None; SLOTS],
            migrating: BTreeMap::new(),
            importing: BTreeSet::new(),
            role: Role::Primary,
            is_up: false,
        }
    }
}

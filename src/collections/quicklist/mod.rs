//! A deque of listpacks, for lists too long for one.
//!
//! No node is empty. Each knows the position of its first element, so an index is found by binary
//! search. This file reads, and works at the ends; `interior` splits and merges.

mod ends;
mod factored;
mod interior;
mod limits;
mod node;

use std::collections::VecDeque;
use std::ops::{ControlFlow, Range};

pub use self::ends::{End, Search};
pub use self::limits::Limits;
pub use self::node::Frozen;
use self::node::Node;
use super::element::Element;
use super::listpack::Listpack;
use crate::base::memory::Mover;

/// From this many nodes on, a new one is allocated whole instead of growing to its size, and the
/// full ones are factored.
const LONG_FROM_NODES: usize = 8;
/// So many nodes at an end are not, or pushes and pops by turns could convert one each time.
const UNFACTORED_NODES: usize = 2;
const HEAP_SAMPLE_NODES: usize = 64;

#[derive(Clone, Default)]
pub struct Quicklist {
    nodes: VecDeque<Node>,
    len: usize,
}

impl From<Listpack> for Quicklist {
    fn from(pack: Listpack) -> Self {
        let len = pack.len();
        Self { nodes: (len > 0).then(|| Node::new(0, pack)).into_iter().collect(), len }
    }
}

impl Quicklist {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Exact for a short list, and from evenly spaced nodes for a long one.
    pub fn heap_bytes(&self) -> usize {
        let sample = self.nodes.iter().step_by(self.nodes.len() / HEAP_SAMPLE_NODES + 1);
        let sampled = sample.len().max(1);
        size_of::<Self>()
            + self.nodes.capacity() * size_of::<Node>()
            + sample.map(Node::heap_bytes).sum::<usize>() * self.nodes.len() / sampled
    }

    /// A copy that takes time only for each node, not for each element.
    pub fn freeze(&mut self) -> Frozen {
        Frozen::of(self.nodes.iter_mut())
    }

    /// Moves the nodes from `first` on until the mover is spent. Returns the next, or 0 at the end.
    pub fn relocate(&mut self, first: usize, mover: &mut Mover) -> usize {
        if first == 0 && self.nodes.capacity() * size_of::<Node>() <= Mover::MAX_BYTES {
            let mut nodes = Vec::from(std::mem::take(&mut self.nodes));
            mover.vec(&mut nodes);
            self.nodes = nodes.into();
        }
        for at in first..self.nodes.len() {
            if at > first && mover.is_spent() {
                return at;
            }
            self.nodes[at].relocate(mover);
        }
        0
    }

    /// Takes the elements out if they are few enough to be a lone listpack again.
    #[inline]
    pub fn take_if_small(&mut self, limits: Limits) -> Option<Listpack> {
        if self.nodes.len() > 1 {
            return None;
        }
        let Some(node) = self.nodes.front_mut() else { return Some(Listpack::new()) };
        let (entries, bytes) = node.size();
        let pack = limits.returns_to_packed(entries, bytes).then(|| std::mem::take(node.open()))?;
        *self = Self::default();
        Some(pack)
    }

    /// The node that holds element `index`, and the element's index within it.
    #[inline]
    fn locate(&self, index: usize) -> (usize, usize) {
        let position = self.nodes[0].start + index as i64;
        let at = self.nodes.partition_point(|node| node.start <= position) - 1;
        (at, (position - self.nodes[at].start) as usize)
    }

    /// Visits the elements at these indexes, which must exist.
    #[inline]
    pub fn for_each_in(&self, indexes: Range<usize>, mut visit: impl FnMut(Element<'_>)) {
        let mut remaining = indexes.len();
        if remaining == 0 {
            return;
        }
        let (mut at, mut first) = self.locate(indexes.start);
        while remaining > 0 {
            let count = remaining.min(self.nodes[at].len() - first);
            self.nodes[at].for_each_in(first..first + count, &mut visit);
            (at, first, remaining) = (at + 1, 0, remaining - count);
        }
    }

    pub fn scan<B>(
        &self,
        from: End,
        mut visit: impl FnMut(Element<'_>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let mut nodes = self.nodes.iter();
        while let Some(node) = from.next(&mut nodes) {
            node.scan(from, &mut visit)?;
        }
        ControlFlow::Continue(())
    }

    /// Shows `search` the elements from its end on, but for nodes that have no match.
    pub fn search(&self, search: &mut Search<'_, impl FnMut(usize) -> bool>) {
        let mut nodes = self.nodes.iter();
        while search.seen < search.max_len
            && let Some(node) = search.from.next(&mut nodes)
        {
            // Ruling a node out is quicker than a scan, unless the match is right at the end.
            if search.seen > 0 && !node.contains(search.needle) {
                search.seen += node.len();
            } else if node.scan(search.from, |element| search.look_at(element)).is_break() {
                break;
            }
        }
    }

    #[inline]
    fn end_node(&mut self, end: End) -> Option<&mut Node> {
        match end {
            End::Head => self.nodes.front_mut(),
            End::Tail => self.nodes.back_mut(),
        }
    }

    #[inline]
    pub fn push(&mut self, end: End, element: Element<'_>, limits: Limits) {
        let added_bytes = Listpack::entry_bytes(element);
        self.len += 1;
        if let Some(node) = self.end_node(end)
            && let (entries, bytes) = node.size()
            && limits.node_holds(entries + 1, bytes + added_bytes)
        {
            node.start -= i64::from(end == End::Head);
            end.push(node.open(), element);
        } else {
            self.push_node(end, element, limits);
        }
    }

    #[inline(never)]
    fn push_node(&mut self, end: End, element: Element<'_>, limits: Limits) {
        let is_long = self.nodes.len() >= LONG_FROM_NODES;
        let (mut start, mut pack) = (0, Listpack::new());
        if let Some(full) = self.end_node(end) {
            start = if end == End::Head { full.start - 1 } else { full.end() };
            let (entries, bytes) = full.size();
            if is_long && entries > 1 {
                pack = Listpack::with_room(bytes, end == End::Head);
            }
            // Less slack than this is within the allocator's rounding, and not worth a copy.
            if full.heap_bytes() > bytes + bytes / 32 {
                full.open().shrink_to_fit();
            }
        }
        end.push(&mut pack, element);
        let depth = limits.compress_depth().filter(|depth| 2 * depth <= self.nodes.len());
        match end {
            End::Head => self.nodes.push_front(Node::new(start, pack)),
            End::Tail => self.nodes.push_back(Node::new(start, pack)),
        }
        let last = self.nodes.len() - 1;
        let inward = |steps| if end == End::Head { steps } else { last - steps };
        if let Some(depth) = depth {
            self.nodes[inward(depth)].compress();
        } else if is_long && limits.compress_depth().is_none() {
            self.nodes[inward(UNFACTORED_NODES)].factor();
        }
    }

    /// Shows the element at `end` to `read`, then deletes it.
    #[inline]
    pub fn pop<R>(
        &mut self,
        end: End,
        limits: Limits,
        read: impl FnOnce(Element<'_>) -> R,
    ) -> Option<R> {
        let node = self.end_node(end)?;
        if node.len() == 1 {
            let result = node.open().first().map(read);
            self.discard(end, 1, limits);
            return result;
        }
        node.start += i64::from(end == End::Head);
        let result = end.pop(node.open(), read);
        self.len -= 1;
        result
    }

    /// Deletes the `count` elements nearest `end`. There must be that many.
    pub fn discard(&mut self, end: End, mut count: usize, limits: Limits) {
        self.len -= count;
        let node_count = self.nodes.len();
        while count > 0
            && let Some(node) = self.end_node(end)
        {
            if node.len() > count {
                node.start += if end == End::Head { count as i64 } else { 0 };
                end.discard(node.open(), count);
                break;
            }
            count -= node.len();
            match end {
                End::Head => self.nodes.pop_front(),
                End::Tail => self.nodes.pop_back(),
            };
        }
        if self.nodes.len() < node_count {
            self.after_losing_nodes(limits);
        }
    }

    /// Expands the nodes that are now near an end, and gives back most of an oversized deque.
    fn after_losing_nodes(&mut self, limits: Limits) {
        let count = self.nodes.len();
        for at in 0..limits.compress_depth().unwrap_or(1).min(count) {
            self.nodes[at].open();
            self.nodes[count - 1 - at].open();
        }
        if count < self.nodes.capacity() / 8 {
            self.nodes.shrink_to(2 * count);
        }
    }
}

//! Edits in the middle of a quicklist, which split and merge its nodes.

use std::ops::Range;

use super::node::Node;
use super::{End, Limits, Quicklist};
use crate::collections::element::Element;
use crate::collections::listpack::Listpack;

/// The most nodes that one edit adds: the new element's, and the half that follows it.
const MAX_NEW_NODES: usize = 2;

impl Quicklist {
    /// Inserts before element `index`, or at the tail if that is the length.
    pub fn insert(&mut self, index: usize, element: Element<'_>, limits: Limits) {
        if index == self.len {
            self.push(End::Tail, element, limits);
        } else {
            self.splice(index, 0, element, limits);
        }
    }

    pub fn replace(&mut self, index: usize, element: Element<'_>, limits: Limits) {
        self.splice(index, 1, element, limits);
    }

    /// Puts `element` in place of the `removed` elements (none or one) at `index`.
    fn splice(&mut self, index: usize, removed: usize, element: Element<'_>, limits: Limits) {
        let (at, within) = self.locate(index);
        self.len += 1 - removed;
        let pack = self.nodes[at].open();
        let offset = pack.seek(within);
        let offsets = offset..pack.skip(offset, removed);
        let bytes = pack.byte_len() - offsets.len() + Listpack::entry_bytes(element);
        if limits.node_holds(pack.len() + 1 - removed, bytes) {
            pack.splice(offsets, removed, &[element]);
            return self.repair(at..at + 1, limits);
        }
        pack.delete_between(offsets, removed);
        let after = pack.split_off(within);
        let mut own = Listpack::new();
        own.push_back(element);
        self.nodes.insert(at + 1, Node::new(0, own));
        self.nodes.insert(at + 2, Node::new(0, after));
        self.repair(at..at + 1 + MAX_NEW_NODES, limits);
        if let Some(depth) = limits.compress_depth() {
            // The new nodes may have pushed others away from an end.
            let from_tail = self.nodes.len().saturating_sub(depth + MAX_NEW_NODES);
            self.compress_interior(depth..depth + MAX_NEW_NODES, limits);
            self.compress_interior(from_tail..from_tail + MAX_NEW_NODES, limits);
        }
    }

    /// Deletes up to `limit` elements equal to `needle`, nearest `from` first, and counts them.
    pub fn remove(
        &mut self,
        from: End,
        needle: Element<'_>,
        limit: usize,
        limits: Limits,
    ) -> usize {
        let mut removed = 0;
        let mut touched: Option<Range<usize>> = None;
        let mut unseen = 0..self.nodes.len();
        while removed < limit
            && let Some(at) = from.next(&mut unseen)
        {
            if !self.nodes[at].contains(needle) {
                continue;
            }
            removed += from.remove(self.nodes[at].open(), needle, limit - removed);
            // At once, so that a long compressed list is never expanded whole.
            self.compress_interior(at..at + 1, limits);
            let Range { start, end } = touched.unwrap_or(at..at);
            touched = Some(start.min(at)..end.max(at + 1));
        }
        if let Some(touched) = touched {
            self.len -= removed;
            self.repair(touched, limits);
        }
        removed
    }

    /// Restores every invariant after the nodes in `edited` have changed.
    fn repair(&mut self, edited: Range<usize>, limits: Limits) {
        let node_count = self.nodes.len();
        let window = edited.start.saturating_sub(1)..node_count.min(edited.end + 1);
        let start = self.nodes[window.start].start;
        let window = self.merge(window, limits);
        self.renumber(window.clone(), start);
        if self.nodes.len() == node_count {
            self.compress_interior(edited, limits);
        } else {
            self.compress_interior(window, limits);
            self.after_losing_nodes(limits);
        }
    }

    /// Drops the empty nodes in `window` and joins neighbours that fit in one. Returns what is left.
    fn merge(&mut self, window: Range<usize>, limits: Limits) -> Range<usize> {
        let mut kept = window.start..window.start;
        for at in window.clone() {
            let (entries, bytes) = self.nodes[at].size();
            if entries == 0 {
                continue;
            }
            if let Some(last) = kept.clone().next_back()
                && let (last_entries, last_bytes) = self.nodes[last].size()
                && limits.node_holds(last_entries + entries, last_bytes + bytes)
            {
                let pack = std::mem::take(self.nodes[at].open());
                self.nodes[last].open().append(&pack);
            } else {
                self.nodes.swap(kept.end, at);
                kept.end += 1;
            }
        }
        self.nodes.drain(kept.end..window.end);
        kept
    }

    /// Numbers `window` from `position`, then closes the gap after it from the shorter side.
    fn renumber(&mut self, window: Range<usize>, mut position: i64) {
        for node in self.nodes.range_mut(window.clone()) {
            node.start = position;
            position = node.end();
        }
        let gap = self.nodes.get(window.end).map_or(0, |next| next.start - position);
        if gap != 0 && window.end < self.nodes.len() / 2 {
            self.nodes.range_mut(..window.end).for_each(|node| node.start += gap);
        } else if gap != 0 {
            self.nodes.range_mut(window.end..).for_each(|node| node.start -= gap);
        }
    }

    /// Compresses those of `candidates` that are far enough from both ends.
    fn compress_interior(&mut self, candidates: Range<usize>, limits: Limits) {
        let Some(depth) = limits.compress_depth() else { return };
        let end = candidates.end.min(self.nodes.len().saturating_sub(depth));
        (candidates.start.max(depth)..end).for_each(|at| self.nodes[at].compress());
    }
}

#[cfg(test)]
impl Quicklist {
    /// Whether the nodes are numbered in order, within `limits`, and uncompressed near the ends.
    pub fn is_sound(&self, limits: Limits) -> bool {
        let depth = limits.compress_depth().unwrap_or(usize::MAX);
        let node_is_sound = |(at, node): (usize, &Node)| {
            let (entries, bytes) = node.size();
            // A lone listpack may exceed a node's size by one entry's framing.
            (entries == 1 || entries > 1 && limits.node_holds(entries, bytes.saturating_sub(8)))
                && self.nodes.get(at + 1).is_none_or(|next| next.start == node.end())
                && (at.min(self.nodes.len() - 1 - at) >= depth || !node.is_compressed())
        };
        self.nodes.iter().map(Node::len).sum::<usize>() == self.len
            && self.nodes.iter().enumerate().all(node_is_sound)
    }
}

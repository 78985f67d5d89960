//! The express levels above the leaves.
//!
//! Each leaf has a tower of links, of random height. On every level, the links from one taller
//! tower up to the next lie side by side in one block, a lane, so a level costs one binary search
//! instead of a chain of pointers. The first leaf's tower is as tall as any.

use super::Cut;
use super::arena::{Arena, Id};
use crate::base::cpu::prefetch_all;
use crate::base::memory::Mover;

const MAX_LEVELS: usize = 8;
/// One tower in 16 reaches the next level, which makes that the mean length of a lane.
const PROMOTION_BITS: u32 = 4;
/// The levels are worth building again once only one slot for a lane in this many is in use.
const SPARSE_RATIO: usize = 16;

#[derive(Clone, Copy)]
pub struct Link {
    /// The score of the leaf's fence.
    score: f64,
    /// The entries from this link's leaf up to that of the level's next link.
    span: usize,
    leaf: Id,
    /// The lane that this tower starts on the level below, if there is such a level.
    below: Id,
}

/// The way down to a leaf.
#[derive(Default)]
pub struct Path {
    /// The lane and the link in it, for each level from the lowest up.
    steps: [(Id, u32); MAX_LEVELS],
    pub leaf: Id,
}

#[derive(Clone)]
pub struct Lanes {
    lanes: Arena<Vec<Link>>,
    top: Id,
    levels: usize,
    heights: fastrand::Rng,
}

fn total_span(links: &[Link]) -> usize {
    links.iter().map(|link| link.span).sum()
}

fn first_link(leaf: Id, span: usize, below: Id) -> Link {
    Link { score: f64::NEG_INFINITY, span, leaf, below }
}

impl Lanes {
    /// The levels above one empty leaf.
    pub fn new(leaf: Id) -> Self {
        let mut lanes = Arena::default();
        let top = lanes.add(vec![first_link(leaf, 0, 0)]);
        // Unit tests fix the seed so that a failing run can be replayed.
        let heights = if cfg!(test) { fastrand::Rng::with_seed(1) } else { fastrand::Rng::new() };
        Self { lanes, top, levels: 1, heights }
    }

    pub fn relocate(&mut self, start: Id, mover: &mut Mover) -> Id {
        self.lanes.relocate(start, mover, |links, mover| mover.vec(links))
    }

    pub fn is_sparse(&self) -> bool {
        self.lanes.len() * SPARSE_RATIO < self.lanes.slots()
    }

    #[inline(always)]
    fn descend(&self, mut choose: impl FnMut(&[Link], usize) -> usize) -> Path {
        let mut path = Path::default();
        let mut lane = self.top;
        for level in (0..self.levels).rev() {
            let links = &self.lanes[lane];
            let index = choose(links, level);
            path.steps[level] = (lane, index as u32);
            (path.leaf, lane) = (links[index].leaf, links[index].below);
        }
        path
    }

    /// Leads to the last leaf whose fence is below `cut`, or else to the first leaf.
    #[inline(always)]
    pub fn find<'m>(&self, cut: Cut<'_>, fence: impl Fn(Id) -> &'m [u8]) -> Path {
        self.descend(|links, level| {
            if level == 0 {
                prefetch_all(links);
            }
            cut.count_below(&links[1..], |link| link.score, |link| fence(link.leaf))
        })
    }

    /// Leads to the entry of this rank, which must exist, and gives its index in its leaf.
    pub fn find_rank(&self, mut rank: usize) -> (Path, usize) {
        let path = self.descend(|links, _| {
            let holds_rank =
                |link: &Link| rank.checked_sub(link.span).map(|rest| rank = rest).is_none();
            links.iter().position(holds_rank).expect("the rank exists")
        });
        (path, rank)
    }

    pub fn find_first(&self) -> Path {
        self.descend(|_, _| 0)
    }

    pub fn find_last(&self) -> Path {
        self.descend(|links, _| links.len() - 1)
    }

    /// The number of entries before the leaf.
    #[inline]
    pub fn rank(&self, path: &Path) -> usize {
        let steps = path.steps[..self.levels].iter();
        steps.map(|&(lane, index)| total_span(&self.lanes[lane][..index as usize])).sum()
    }

    /// Records that the leaf gained or lost entries.
    #[inline]
    pub fn resize(&mut self, path: &Path, change: isize) {
        for &(lane, index) in &path.steps[..self.levels] {
            let link = &mut self.lanes[lane][index as usize];
            link.span = link.span.wrapping_add_signed(change);
        }
    }

    /// Gives the tower of the leaf at `path` to another.
    pub fn set_leaf(&mut self, path: &Path, leaf: Id) {
        for &(lane, index) in &path.steps[..self.levels] {
            let link = &mut self.lanes[lane][index as usize];
            if link.leaf == path.leaf {
                link.leaf = leaf;
            }
        }
    }

    /// Builds a tower for `leaf`, which took the last `span` entries of the leaf at `path`.
    pub fn add_tower(&mut self, mut path: Path, leaf: Id, score: f64, span: usize) {
        let drawn = 1 + (self.heights.u32(..).trailing_zeros() / PROMOTION_BITS) as usize;
        let height = drawn.min(self.levels + 1).min(MAX_LEVELS);
        if height > self.levels {
            let top = &self.lanes[self.top];
            let link = first_link(top[0].leaf, total_span(top), self.top);
            self.top = self.lanes.add(vec![link]);
            path.steps[self.levels] = (self.top, 0);
            self.levels += 1;
        }
        let mut link = Link { score, span, leaf, below: 0 };
        for (level, &(lane, index)) in path.steps[..height].iter().enumerate() {
            let (links, index) = (&mut self.lanes[lane], index as usize);
            links[index].span -= link.span;
            links.reserve_exact(1);
            links.insert(index + 1, link);
            if level + 1 < height {
                let upper = links.split_off(index + 1);
                links.shrink_to_fit();
                link.span = total_span(&upper);
                link.below = self.lanes.add(upper);
            }
        }
    }

    /// Removes the tower of a leaf, not the first, whose entries go to the leaf before it.
    pub fn remove_tower(&mut self, path: &Path) {
        let summit = path.steps.iter().position(|&(_, index)| index > 0);
        let summit = summit.expect("only the first tower starts a lane on every level");
        let (lane, index) = path.steps[summit];
        let (links, index) = (&mut self.lanes[lane], index as usize);
        let removed = links.remove(index);
        links.shrink_to(2 * links.len());
        links[index - 1].span += removed.span;
        let (mut lower, mut upper) = (links[index - 1].below, removed.below);
        for _ in 0..summit {
            let moved = self.lanes.take(upper);
            let links = &mut self.lanes[lower];
            let last = links.last_mut().expect("a lane is never empty");
            last.span += moved[0].span;
            (lower, upper) = (last.below, moved[0].below);
            links.reserve_exact(moved.len() - 1);
            links.extend_from_slice(&moved[1..]);
        }
        while self.levels > 1 && self.lanes[self.top].len() == 1 {
            self.top = self.lanes.take(self.top)[0].below;
            self.levels -= 1;
        }
    }
}

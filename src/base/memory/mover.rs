//! Moving blocks out of sparse spans, so that those can empty. Only a block's owner can do that.

use std::alloc::{self, Layout};
use std::collections::{BTreeMap, BTreeSet};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::LazyLock;

use super::classes::Class;
use super::spans::Span;
use super::{Source, arena, cache, classes, memcheck};

/// Work is counted in looks at a block, each of which may miss the cache. A move costs this many,
/// and one more for so many bytes, since its new pages may have to be faulted in.
const LOOKS_PER_MOVE: usize = 2;
const BYTES_PER_LOOK: usize = 128;
/// A map with more entries is not rebuilt in one go.
const MAX_REBUILT_ENTRIES: usize = 128;

/// Whether boxes and vectors come from this allocator.
static IS_INSTALLED: LazyLock<bool> = LazyLock::new(|| {
    let was_bypassed = cache::bypass(false);
    drop(std::hint::black_box(Box::new(0u64)));
    let is_installed = !cache::is_empty();
    cache::bypass(was_bypassed);
    is_installed
});

/// The class of the global allocator's blocks of this layout, if they come from spans.
fn class_of(layout: Layout) -> Option<Class> {
    match Source::of(layout) {
        Source::Span(class) if *IS_INSTALLED => Some(class),
        _ => None,
    }
}

/// A new place for a block, which fills a hole in its own arena. Any thread may run a shard, and
/// copies in that thread's arena would take new pages long before the old spans had emptied.
///
/// # Safety
/// The block must be live with this layout in the global allocator.
unsafe fn allocate_beside(block: *const u8, layout: Layout) -> *mut u8 {
    // SAFETY: the layout is not empty, and a block of a class is taken.
    unsafe {
        let Some(class) = class_of(layout) else { return alloc::alloc(layout) };
        let place = arena::take_block_beside(class, block);
        memcheck::allocated(place, layout.size());
        place
    }
}

/// One step of compaction on this thread, which keeps no spare blocks meanwhile.
pub struct Mover {
    moves_everything: bool,
    was_bypassed: bool,
    work_left: usize,
    pub moved: u64,
    pub moved_bytes: usize,
    pub kept: u64,
    /// The size of all the blocks that it has looked at.
    pub seen_bytes: usize,
    on_this_thread: PhantomData<*const ()>,
}

impl Mover {
    /// A larger block has pages of its own, and is never worth moving.
    pub const MAX_BYTES: usize = classes::MAX_BYTES;

    /// `work` is a number of looks at a block.
    pub fn new(work: usize) -> Self {
        Self {
            moves_everything: false,
            was_bypassed: cache::bypass(true),
            work_left: work,
            moved: 0,
            moved_bytes: 0,
            kept: 0,
            seen_bytes: 0,
            on_this_thread: PhantomData,
        }
    }

    /// For tests: moves every block, whichever allocator it is from.
    pub fn everything(work: usize) -> Self {
        let mut mover = Self::new(work);
        mover.moves_everything = true;
        mover
    }

    /// Whether the step should end.
    pub fn is_spent(&self) -> bool {
        self.work_left == 0
    }

    pub fn spend(&mut self, looks: usize) {
        self.work_left = self.work_left.saturating_sub(looks);
    }

    /// # Safety
    /// The address must lie in a live block of the global allocator's, with about this layout: one
    /// that is no less likely to come from a span.
    unsafe fn wants(&mut self, address: *const u8, layout: Layout) -> bool {
        // SAFETY: such a block is in a span, and taken.
        let is_sparse = || class_of(layout).is_some() && unsafe { Span::of(address) }.is_sparse();
        let wanted = layout.size() > 0 && (self.moves_everything || is_sparse());
        self.seen_bytes += layout.size();
        if wanted {
            self.spend(LOOKS_PER_MOVE + layout.size() / BYTES_PER_LOOK);
            self.moved += 1;
            self.moved_bytes += layout.size();
        } else {
            self.spend(1);
            self.kept += 1;
        }
        wanted
    }

    /// Returns where the block is now.
    ///
    /// # Safety
    /// Unless the layout is empty, the block must be live with it in the global allocator. Its
    /// contents must not depend on its address, and the old address must not be used again.
    #[must_use]
    pub unsafe fn block(&mut self, block: NonNull<u8>, layout: Layout) -> NonNull<u8> {
        // SAFETY: a block that is wanted is not empty, and the new one is disjoint from it.
        unsafe {
            if self.wants(block.as_ptr(), layout)
                && let Some(moved) = NonNull::new(allocate_beside(block.as_ptr(), layout))
            {
                moved.copy_from_nonoverlapping(block, layout.size());
                alloc::dealloc(block.as_ptr(), layout);
                return moved;
            }
        }
        block
    }

    pub fn boxed<T>(&mut self, boxed: &mut Box<T>) {
        // SAFETY: the box is taken apart and put together again, and nothing between them unwinds.
        unsafe {
            let old = NonNull::new_unchecked(Box::into_raw(ptr::read(boxed)));
            let new = self.block(old.cast(), Layout::new::<T>());
            ptr::write(boxed, Box::from_raw(new.cast().as_ptr()));
        }
    }

    pub fn slice<T>(&mut self, slice: &mut Box<[T]>) {
        let mut vec = std::mem::take(slice).into_vec();
        self.vec(&mut vec);
        *slice = vec.into_boxed_slice();
    }

    pub fn vec<T>(&mut self, vec: &mut Vec<T>) {
        let layout = Layout::array::<T>(vec.capacity()).expect("the vector has this layout");
        let mut old = ManuallyDrop::new(std::mem::take(vec));
        // SAFETY: the vector is taken apart, and put together with the same layout and contents.
        unsafe {
            let new = self.block(NonNull::new_unchecked(old.as_mut_ptr()).cast(), layout);
            *vec = Vec::from_raw_parts(new.cast().as_ptr(), old.len(), old.capacity());
        }
    }

    /// Renews the nodes that hold a stretch of a map's entries, from `start` on, after showing each
    /// value to `each`. Returns the key to go on from.
    pub fn map<K: Ord + Clone, V>(
        &mut self,
        map: &mut BTreeMap<K, V>,
        start: Option<&K>,
        mut each: impl FnMut(&mut V, &mut Self),
    ) -> Option<K> {
        // A node holds about a dozen entries, so it is far smaller than the largest class.
        const { assert!(size_of::<K>() + size_of::<V>() <= 512 && size_of::<K>() > 0) };
        let (mut keys, mut next, mut is_wanted) = (Vec::new(), None, false);
        let from = start.map_or(std::ops::Bound::Unbounded, std::ops::Bound::Included);
        for (key, value) in map.range_mut((from, std::ops::Bound::Unbounded)) {
            if keys.len() == MAX_REBUILT_ENTRIES || (self.is_spent() && !keys.is_empty()) {
                next = Some(key.clone());
                break;
            }
            each(value, self);
            // SAFETY: the key lies in a node, which comes from a span as the key alone would.
            is_wanted |= unsafe { self.wants(ptr::from_ref(key).cast(), Layout::new::<K>()) };
            keys.push(key.clone());
        }
        // An empty map may still have a node.
        if map.is_empty() || is_wanted && map.len() <= MAX_REBUILT_ENTRIES {
            *map = std::mem::take(map).into_iter().collect();
        } else if is_wanted {
            self.spend(2 * keys.len());
            let entries = Vec::from_iter(keys.iter().filter_map(|key| map.remove_entry(key)));
            map.extend(entries);
        }
        next
    }

    /// Renews a set's nodes, if there are few.
    pub fn small_set<K: Ord + Copy>(&mut self, set: &mut BTreeSet<K>) {
        const { assert!(size_of::<K>() <= 512 && size_of::<K>() > 0) };
        // SAFETY: as in `map`.
        let mut wants =
            |key: &K| unsafe { self.wants(ptr::from_ref(key).cast(), Layout::new::<K>()) };
        if set.len() <= MAX_REBUILT_ENTRIES && (set.is_empty() || set.iter().any(&mut wants)) {
            *set = set.iter().copied().collect();
        }
    }
}

impl Drop for Mover {
    fn drop(&mut self) {
        cache::bypass(self.was_bypassed);
    }
}

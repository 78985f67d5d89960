//! An arena's chunks, and the runs of pages that are cut from them.
//!
//! A chunk is aligned to its size and begins with its own record, so an address leads to it. The
//! record's cells belong to the lock of its arena. A reference to it is good for as long as that
//! lock or one of its pages is held: only [`super::release`] unmaps a chunk, once it is empty.

use std::cell::Cell;
use std::ops::Range;

use super::bitmap::Bitmap;
use super::list::{Linked, Links, List};
use super::spans::{MIN_SPAN_PAGES, Span};
use super::{gauge, memcheck, pages};

/// The unit of runs, whatever the size of the system's pages.
pub const PAGE_BYTES: usize = 4096;
pub const CHUNK_BYTES: usize = 4 << 20;
pub const PAGES: usize = CHUNK_BYTES / PAGE_BYTES;
/// The pages that follow the record.
pub const USABLE: Range<usize> = size_of::<Chunk>().div_ceil(PAGE_BYTES)..PAGES;
/// Four of the longest fill a chunk.
pub const MAX_RUN_PAGES: usize = 255;
/// A run takes a while to fill, so its chunk is considered for huge pages this many times.
const LOOKS: u8 = 3;

/// All zeros is a valid record.
pub struct Chunk {
    start: Cell<*mut u8>,
    /// It never changes.
    pub arena: Cell<usize>,
    /// The index in `spans` for each page of a span. It stays while the span has a block taken.
    pub span_of: [Cell<u8>; PAGES],
    /// A span's index is its first page over [`MIN_SPAN_PAGES`].
    pub spans: [Span; PAGES / MIN_SPAN_PAGES],
    links: Links<Self>,
    pub older: Cell<Option<&'static Self>>,
    /// The list that it is in.
    room: Cell<usize>,
    free: Bitmap,
    /// The free pages that may be resident, and those of them that were freed lately.
    dirty: Bitmap,
    recent: Bitmap,
    pub looks_left: Cell<u8>,
    /// A bit for each part that is a huge page.
    pub huge: Cell<u8>,
}

impl Linked for Chunk {
    fn links(&self) -> &Links<Self> {
        &self.links
    }
}

impl Chunk {
    /// The chunk of an address, and its page there.
    ///
    /// # Safety
    /// The address must lie in a run that is taken.
    #[inline]
    pub unsafe fn of(address: *const u8) -> (&'static Self, usize) {
        let offset = address.addr() % CHUNK_BYTES;
        let record = std::ptr::with_exposed_provenance::<Self>(address.addr() - offset);
        // SAFETY: a chunk with a run taken is mapped, and `Chunks::map` exposed it.
        (unsafe { &*record }, offset / PAGE_BYTES)
    }

    pub fn address(&self, page: usize) -> *mut u8 {
        self.start.get().wrapping_add(page * PAGE_BYTES)
    }
}

pub struct Chunks {
    /// By the longest run that each could give.
    by_room: [List<Chunk>; MAX_RUN_PAGES + 1],
    pub newest: Option<&'static Chunk>,
    pub count: usize,
    pub taken_pages: usize,
    pub dirty_pages: usize,
    /// How many more times the chunks are worth a walk, even without a dirty page.
    pub looks_left: u8,
}

impl Chunks {
    pub const NONE: Self = Self {
        by_room: [List::EMPTY; _],
        newest: None,
        count: 0,
        taken_pages: 0,
        dirty_pages: 0,
        looks_left: 0,
    };

    /// A run's chunk and first page, unless the system has no more memory. It comes from the chunk
    /// with the least room, so that others can empty, and from resident pages if it can.
    pub fn take(&mut self, count: usize, arena: usize) -> Option<(&'static Chunk, usize)> {
        let chunk = self.by_room[count..].iter().find_map(List::first);
        let chunk = chunk.or_else(|| self.map(arena))?;
        let fit = |pages: &Bitmap| pages.stretches().find(|stretch| stretch.len() >= count);
        let first = fit(&chunk.dirty).or_else(|| fit(&chunk.free))?.start;
        let run = first..first + count;
        chunk.free.set(&run, false);
        chunk.recent.set(&run, false);
        let resident = chunk.dirty.set(&run, false);
        if resident < count {
            gauge::count_growth((count - resident) * PAGE_BYTES);
            chunk.looks_left.set(LOOKS);
            self.looks_left = LOOKS;
        }
        self.dirty_pages -= resident;
        self.taken_pages += count;
        self.refile(chunk);
        Some((chunk, first))
    }

    pub fn give(&mut self, chunk: &'static Chunk, run: Range<usize>) {
        for pages in [&chunk.free, &chunk.dirty, &chunk.recent] {
            pages.set(&run, true);
        }
        self.dirty_pages += run.len();
        self.taken_pages -= run.len();
        self.refile(chunk);
    }

    /// Takes out the free stretches that have a resident page. If `is_patient`, that is only those
    /// that have been free since the call before. They go on to [`Chunks::give_released`].
    pub fn take_idle(&mut self, chunk: &'static Chunk, is_patient: bool) -> Option<Bitmap> {
        if chunk.dirty.next(0, true) == PAGES {
            return None;
        }
        if !is_patient {
            chunk.recent.set(&USABLE, false);
        }
        let mut idle = None;
        for stretch in chunk.free.without(&chunk.recent).stretches() {
            let resident = chunk.dirty.set(&stretch, false);
            if resident > 0 {
                self.dirty_pages -= resident;
                chunk.free.set(&stretch, false);
                idle.get_or_insert_with(Bitmap::default).set(&stretch, true);
            }
        }
        chunk.recent.set(&USABLE, false);
        idle.inspect(|_| self.refile(chunk))
    }

    pub fn give_released(&mut self, chunk: &'static Chunk, pages: &Bitmap) {
        for stretch in pages.stretches() {
            chunk.free.set(&stretch, true);
            // Releasing a page splits the huge page around it.
            let part = |page: usize| 1 << (page * PAGE_BYTES / pages::HUGE_BYTES);
            chunk.huge.set(chunk.huge.get() & !(part(stretch.start) | part(stretch.end - 1)));
        }
        self.looks_left = self.looks_left.max(1);
        self.refile(chunk);
    }

    /// Forgets the chunk that follows `newer` if nothing in it is taken or resident, and says
    /// whether it did.
    pub fn remove_if_unused(&mut self, newer: &Chunk, chunk: &Chunk) -> bool {
        let is_unused =
            chunk.free.next(USABLE.start, false) == PAGES && chunk.dirty.next(0, true) == PAGES;
        if is_unused {
            self.by_room[chunk.room.get()].remove(chunk);
            newer.older.set(chunk.older.get());
            self.count -= 1;
        }
        is_unused
    }

    fn refile(&mut self, chunk: &'static Chunk) {
        let longest = chunk.free.stretches().map(|stretch| stretch.len()).max();
        let room = longest.unwrap_or(0).min(MAX_RUN_PAGES);
        self.by_room[chunk.room.replace(room)].remove(chunk);
        self.by_room[room].push(chunk);
    }

    #[cold]
    fn map(&mut self, arena: usize) -> Option<&'static Chunk> {
        let start = pages::map_aligned(CHUNK_BYTES)?.as_ptr();
        start.expose_provenance();
        // SAFETY: the mapping is new, aligned and zeroed.
        let chunk = unsafe { &*start.cast::<Chunk>() };
        chunk.start.set(start);
        chunk.arena.set(arena);
        chunk.older.set(self.newest.replace(chunk));
        chunk.free.set(&USABLE, true);
        memcheck::forbid(chunk.address(USABLE.start), USABLE.len() * PAGE_BYTES);
        self.by_room[0].push(chunk);
        self.count += 1;
        Some(chunk)
    }
}

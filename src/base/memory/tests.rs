use std::process::Command;
use std::sync::Mutex;
use std::{env, thread};

use super::classes::{CLASSES, MAX_BYTES};
use super::*;

#[test]
fn every_size_gets_the_smallest_class_that_is_aligned_for_it() {
    for align in [1, 8, 16, 64, 4096] {
        for size in 1..=MAX_BYTES {
            let class = Class::of(Layout::from_size_align(size, align).unwrap()).unwrap();
            assert!(class.bytes() >= size && class.bytes().is_multiple_of(align), "{size} {align}");
            assert!(align > 1 || class.0 == 0 || Class(class.0 - 1).bytes() < size, "{size}");
        }
    }
    assert_eq!(Class((CLASSES - 1) as u8).bytes(), MAX_BYTES);
    assert_eq!(Class::of(Layout::from_size_align(MAX_BYTES + 1, 1).unwrap()), None);
}

/// A block that is filled with one byte.
struct Filled(*mut u8, Layout, u8);

// SAFETY: it owns its block.
unsafe impl Send for Filled {}

impl Filled {
    fn new(rng: &mut fastrand::Rng) -> Self {
        let layout =
            Layout::from_size_align(random_size(rng), 1 << (rng.u8(..8) + rng.u8(..8))).unwrap();
        // SAFETY: the size is not zero.
        let mut block = Self(unsafe { Allocator.alloc_zeroed(layout) }, layout, 0);
        assert!(block.0.addr().is_multiple_of(layout.align()));
        block.refill(layout.size(), rng);
        block
    }

    fn resize(&mut self, rng: &mut fastrand::Rng) {
        let (old, size) = (self.1, random_size(rng));
        // SAFETY: the block is live with this layout.
        self.0 = unsafe { Allocator.realloc(self.0, old, size) };
        self.1 = Layout::from_size_align(size, old.align()).unwrap();
        self.refill(size.min(old.size()), rng);
    }

    /// Checks the first `kept` bytes, then writes the whole block anew.
    fn refill(&mut self, kept: usize, rng: &mut fastrand::Rng) {
        // SAFETY: `kept` bytes are initialised, and the block has its layout's size.
        unsafe {
            assert!(std::slice::from_raw_parts(self.0, kept) == vec![self.2; kept]);
            self.2 = rng.u8(1..);
            self.0.write_bytes(self.2, self.1.size());
        }
    }
}

impl Drop for Filled {
    fn drop(&mut self) {
        self.refill(self.1.size(), &mut fastrand::Rng::with_seed(0));
        // SAFETY: the block is live with this layout.
        unsafe { Allocator.dealloc(self.0, self.1) };
    }
}

fn random_size(rng: &mut fastrand::Rng) -> usize {
    let most = if rng.u8(..) == 0 { 1_200_000 } else { [40, 1500, 50_000][rng.usize(..3)] };
    rng.usize(1..most)
}

/// The counts and the watched limit are the process's, and simulated servers use them too. So the
/// calling test runs again in a process of its own, and goes on only there.
fn is_alone() -> bool {
    const MARK: &str = "SHERD_TEST_ALONE";
    if env::var_os(MARK).is_some() {
        return true;
    }
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", thread::current().name().unwrap()]).env(MARK, "1");
    let report = String::from_utf8(command.output().unwrap().stdout).unwrap();
    assert!(report.contains("ok. 1 passed"), "{report}");
    false
}

#[test]
fn blocks_keep_their_bytes_across_threads_and_releases_and_all_are_counted_back() {
    if !is_alone() {
        return;
    }
    let shared = Mutex::new(Vec::new());
    let churn = |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        for step in 0..20_000 {
            let mut blocks = shared.lock().unwrap();
            let at = rng.usize(..=blocks.len());
            let old: Option<Filled> =
                (at < blocks.len() && rng.u8(..4) > 0).then(|| blocks.swap_remove(at));
            drop(blocks);
            let kept = match old {
                Some(mut block) => rng.bool().then(|| block.resize(&mut rng)).map(|()| block),
                None => Some(Filled::new(&mut rng)),
            };
            shared.lock().unwrap().extend(kept);
            if step % 500 == 0 {
                if rng.bool() { release_idle() } else { _ = release_spare(rng.usize(..4 << 20)) }
            }
        }
        shared.lock().unwrap().clear();
    };
    thread::scope(|scope| {
        let threads: Vec<_> = (0..3).map(|seed| scope.spawn(move || churn(seed))).collect();
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
    assert!(peak_bytes() > 0);
    release_now();
    let usage = usage();
    assert_eq!((used_bytes(), usage.active, usage.holes), (0, 0, 0));
    assert!(usage.mapped <= usage.arenas * chunk::CHUNK_BYTES, "{usage:?}");
}

#[test]
fn a_thread_that_replaces_its_blocks_leaves_shared_state_alone_at_any_size() {
    if !is_alone() {
        return;
    }
    let replace = |size: usize| {
        let layout = Layout::from_size_align(size, 8).unwrap();
        // SAFETY: the size is not zero, and each block is freed once.
        unsafe {
            let mut blocks = [(); 50].map(|()| Allocator.alloc(layout));
            let before = shared_visits();
            for at in (0..50).cycle().take(2_000) {
                Allocator
                    .dealloc(std::mem::replace(&mut blocks[at], Allocator.alloc(layout)), layout);
            }
            let visits = shared_visits() - before;
            blocks.into_iter().for_each(|block| Allocator.dealloc(block, layout));
            assert!(visits <= 2, "{visits} visits at {size} bytes");
        }
    };
    let sizes = [8, 100, 1_000, 2_000, 30_000, 40_000, 300_000];
    thread::spawn(move || sizes.into_iter().for_each(replace)).join().unwrap();
}

#[test]
fn a_bitmap_gives_back_the_stretches_that_were_set() {
    let (mut rng, bitmap) = (fastrand::Rng::with_seed(1), bitmap::Bitmap::default());
    let mut model = [false; chunk::PAGES];
    for _ in 0..500 {
        let start = rng.usize(..chunk::PAGES);
        let (pages, on) = (start..rng.usize(start + 1..start + 200).min(chunk::PAGES), rng.bool());
        assert_eq!(bitmap.set(&pages, on), model[pages.clone()].iter().filter(|&&on| on).count());
        model[pages].fill(on);
        assert!(bitmap.stretches().flatten().eq((0..chunk::PAGES).filter(|&page| model[page])));
        assert!(bitmap.stretches().all(|stretch| model.get(stretch.end) != Some(&true)));
    }
}

use std::sync::Mutex;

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
        let layout = Layout::from_size_align(random_size(rng), 1 << rng.u8(..8)).unwrap();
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
    let most = [40, 1500, 40_000][rng.usize(..3)];
    rng.usize(1..most)
}

#[test]
fn blocks_keep_their_bytes_across_threads_and_releases_and_all_are_counted_back() {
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
                release_idle();
            }
        }
        shared.lock().unwrap().clear();
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..3).map(|seed| scope.spawn(move || churn(seed))).collect();
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
    assert!(peak_bytes() > 0);
    assert_eq!(used_bytes(), 0);
}

//! Finding out which sequences of field names are common, and keeping one copy of each.
//!
//! Every thread has its own catalogue and makes its own copies, so threads that create hashes
//! share no lock and no reference count. A copy may then go anywhere with its hashes, and takes
//! itself out of its catalogue when the last of them lets go.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::ops::Deref;
use std::ptr;
use std::sync::{Arc, Weak};

use crossbeam_utils::CachePadded;
use foldhash::HashMap;
use parking_lot::Mutex;

use super::names::{Fingerprint, Names};

/// Names that this many hashes have had are worth a copy.
pub const COMMON_SIGHTINGS: u16 = 16;
/// Names whose copy was freed must be seen twice as often each time, up to this, to get another.
const MAX_SIGHTINGS: u16 = 1024;
const SIGHTING_BITS: u32 = 12;
/// Bounds the pause in which the directory grows.
const MAX_DIRECTORY_LEN: usize = 100_000;
/// The newest copies outlast their hashes, or short-lived hashes would keep making them again.
pub const KEPT_COPIES: usize = 8;

/// A copy for each sequence that some copy begins with. Only freeing one locks it from elsewhere.
type Directory = CachePadded<Mutex<HashMap<Fingerprint, Weak<Shared>>>>;

/// The alignment keeps the reference counts out of the cache line that readers need.
#[repr(align(64))]
pub struct Shared {
    names: Names,
    home: Weak<Directory>,
}

impl Deref for Shared {
    type Target = Names;

    #[inline(always)]
    fn deref(&self) -> &Names {
        &self.names
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        let Some(home) = self.home.upgrade() else { return };
        let mut directory = home.lock();
        for prefix in self.prefixes() {
            if let Entry::Occupied(entry) = directory.entry(prefix)
                && ptr::eq(entry.get().as_ptr(), self)
            {
                entry.remove();
            }
        }
        if directory.len() < directory.capacity() / 4 {
            directory.shrink_to_fit();
        }
    }
}

/// How often a sequence was seen lately and had no copy.
#[derive(Clone, Copy, Default)]
struct Sightings {
    tag: u16,
    count: u16,
}

type Table = [[Sightings; 2]; 1 << SIGHTING_BITS];

pub struct Catalogue {
    sightings: Box<Table>,
    /// Decides between two sequences that want the same place.
    dice: fastrand::Rng,
    directory: Arc<Directory>,
    newest: VecDeque<Arc<Shared>>,
}

thread_local!(static CATALOGUE: RefCell<Catalogue> = RefCell::new(Catalogue::new()));

impl Catalogue {
    fn new() -> Self {
        Self {
            sightings: Box::new([[Sightings::default(); 2]; _]),
            dice: fastrand::Rng::with_seed(0),
            directory: Arc::default(),
            newest: VecDeque::new(),
        }
    }

    /// Uses this thread's, unless the thread is ending.
    #[inline(always)]
    pub fn with<R>(work: impl FnOnce(&mut Self) -> R) -> Option<R> {
        CATALOGUE.try_with(|catalogue| work(&mut catalogue.borrow_mut())).ok()
    }

    /// The count of these names, or else the lower of the two that theirs could replace.
    #[inline(always)]
    fn place(sightings: &mut Table, print: Fingerprint) -> (&mut Sightings, u16) {
        let [first, second] = &mut sightings[(print.0 >> (64 - SIGHTING_BITS)) as usize];
        let tag = (print.0 >> 32) as u16;
        let is_first = first.tag == tag || second.tag != tag && first.count <= second.count;
        (if is_first { first } else { second }, tag)
    }

    /// Whether these names were seen lately. From now on they probably have been. This is all that
    /// names which never repeat cost.
    #[inline(always)]
    pub fn has_seen(&mut self, print: Fingerprint) -> bool {
        let (place, tag) = Self::place(&mut self.sightings, print);
        if place.tag == tag && place.count > 0 {
            return true;
        }
        // If the newcomer always won, two that took turns would never be counted, and maps
        // would keep wiping out the counts of objects.
        let one_in = [1, 2, 16][usize::from(place.count.min(2))];
        if self.dice.u32(..) & (one_in - 1) == 0 {
            *place = Sightings { tag, count: 1 };
        }
        false
    }

    /// A copy that begins with the `count` names in `cells`, if there is one or they have become
    /// common. Later hashes are to find it as soon as they have the names of `entrance`.
    pub fn share(
        &mut self,
        (cells, count): (&[u8], usize),
        print: Fingerprint,
        entrance: Fingerprint,
    ) -> Option<Arc<Shared>> {
        let directory = self.directory.lock();
        let found = directory.get(&print).and_then(Weak::upgrade);
        let is_listed = entrance == print || directory.contains_key(&entrance);
        let has_room = directory.len() < MAX_DIRECTORY_LEN;
        // Dropping a copy may lock it.
        drop(directory);
        if let Some(found) = found {
            let is_same = found.len() >= count && found.cells(0, count) == cells;
            if is_same && !is_listed {
                self.list(&found);
            }
            return is_same.then_some(found);
        }
        let seen = &mut Self::place(&mut self.sightings, print).0.count;
        *seen = if *seen < MAX_SIGHTINGS { *seen + 1 } else { MAX_SIGHTINGS / 2 + 1 };
        let is_common = *seen >= COMMON_SIGHTINGS && seen.is_power_of_two();
        (is_common && has_room).then(|| self.copy(Names::new(cells, count)))
    }

    #[cold]
    fn copy(&mut self, names: Names) -> Arc<Shared> {
        let copy = Arc::new(Shared { names, home: Arc::downgrade(&self.directory) });
        self.list(&copy);
        let all = copy.cells(0, copy.len());
        self.newest.retain(|older| !all.starts_with(older.cells(0, older.len())));
        self.newest.truncate(KEPT_COPIES - 1);
        self.newest.push_front(copy.clone());
        copy
    }

    #[cold]
    fn list(&self, copy: &Arc<Shared>) {
        self.directory.lock().extend(copy.prefixes().map(|prefix| (prefix, Arc::downgrade(copy))));
    }

    #[cfg(test)]
    pub fn directory_len(&self) -> usize {
        self.directory.lock().len()
    }
}

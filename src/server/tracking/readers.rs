//! Which clients have read each key. As in Redis, a name is one key in all databases.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;
use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use smallvec::SmallVec;

use crate::base::hash::hash;

const STRIPES: usize = 256;

pub type Ids = SmallVec<[u64; 4]>;
/// Each client, with the database that it read the key in.
type Reads = HashSet<(u64, usize)>;
type Stripe = Mutex<HashMap<Box<[u8]>, Reads>>;

pub struct Readers {
    stripes: Box<[Stripe]>,
    /// How many keys there are, and how many reads of them.
    counts: CachePadded<[AtomicUsize; 2]>,
}

impl Default for Readers {
    fn default() -> Self {
        let stripes = (0..STRIPES).map(|_| Mutex::default()).collect();
        Self { stripes, counts: CachePadded::default() }
    }
}

fn ids(reads: &Reads) -> Ids {
    let mut ids: Ids = reads.iter().map(|read| read.0).collect();
    ids.sort_unstable();
    ids.dedup();
    ids
}

impl Readers {
    fn stripe(&self, key: &[u8]) -> &Stripe {
        &self.stripes[hash(key) as usize % STRIPES]
    }

    pub fn add(&self, key: &[u8], db: usize, client_id: u64) {
        let mut stripe = self.stripe(key).lock();
        if let Some(reads) = stripe.get_mut(key) {
            if reads.insert((client_id, db)) {
                self.counts[1].fetch_add(1, Relaxed);
            }
        } else {
            stripe.insert(key.into(), Reads::from_iter([(client_id, db)]));
            self.counts.iter().for_each(|count| _ = count.fetch_add(1, Relaxed));
        }
    }

    /// The clients to tell of a change in `db`. Those that read the key in another database are
    /// not forgotten: the change has no order with their reads, and may be heard of before them.
    pub fn take(&self, key: &[u8], db: usize) -> Ids {
        let mut stripe = self.stripe(key).lock();
        let Some(reads) = stripe.get_mut(key) else { return Ids::new() };
        let told = ids(reads);
        self.counts[1].fetch_sub(reads.extract_if(|read| read.1 == db).count(), Relaxed);
        if reads.is_empty() {
            stripe.remove(key);
            self.counts[0].fetch_sub(1, Relaxed);
        }
        told
    }

    /// Forgets this many keys, about evenly from the stripes.
    pub fn take_some(&self, count: usize) -> Vec<(Box<[u8]>, Ids)> {
        let (mut taken, first) = (Vec::new(), fastrand::usize(..STRIPES));
        for share in [count.div_ceil(STRIPES), count] {
            for stripe in self.stripes[first..].iter().chain(&self.stripes[..first]) {
                let (mut stripe, most) = (stripe.lock(), share.min(count - taken.len()));
                taken.extend(stripe.extract_if(|_, _| true).take(most));
            }
        }
        self.counts[0].fetch_sub(taken.len(), Relaxed);
        self.counts[1].fetch_sub(taken.iter().map(|(_, reads)| reads.len()).sum(), Relaxed);
        taken.into_iter().map(|(key, reads)| (key, ids(&reads))).collect()
    }

    /// Every shard must be held.
    pub fn clear(&self) {
        self.stripes.iter().for_each(|stripe| *stripe.lock() = HashMap::default());
        self.counts.iter().for_each(|count| count.store(0, Relaxed));
    }

    pub fn counts(&self) -> (usize, usize) {
        (self.counts[0].load(Relaxed), self.counts[1].load(Relaxed))
    }
}

//! Everything that loops use to hand each other work: inboxes and their locks, the shards
//! themselves, loans, and sleeping and waking. It is generic so that a model checker can run it.
//!
//! A shard rests in its place whenever nobody runs it. Whoever takes it from there may take jobs
//! from its inbox. No job is ever stranded, because of three rules:
//!
//! - after sending a job, a loop either calls [`Exchange::take`] or [`Exchange::wake`];
//! - after [`Exchange::put_back`] reports more jobs, it does the same;
//! - a loop sleeps only after [`Exchange::prepare_to_sleep`] has agreed.
//!
//! Every access here is sequentially consistent, which those rules rely on.

use std::sync::atomic::Ordering::SeqCst;

use crossbeam_utils::CachePadded;
use smallvec::SmallVec;

use super::sync::{AtomicBool, Channel, Mutex, MutexGuard};

/// Ends a loop's present or next sleep.
pub type Waker = Box<dyn Fn() + Send + Sync>;

pub struct Exchange<Shard, Job, Mail> {
    posts: Box<[Post<Shard, Job, Mail>]>,
}

/// One shard, and the loop that owns it.
struct Post<Shard, Job, Mail> {
    /// Held while sending. Inside is the time of the last turn sent, so that it never goes back.
    order: CachePadded<Mutex<u64>>,
    inbox: Channel<Job>,
    place: CachePadded<Mutex<Option<Shard>>>,
    mailbox: Channel<Mail>,
    sleeping: CachePadded<AtomicBool>,
    waker: Waker,
}

/// The locks of the inboxes that a turn goes to. Two turns that share inboxes hold those locks one
/// after the other, so they are in the same order in all of them.
pub struct Locks<'a>(SmallVec<[MutexGuard<'a, u64>; 8]>);

impl Locks<'_> {
    /// The turn's time: `now_ms`, unless one of these shards has already seen a later one.
    pub fn stamp(&mut self, now_ms: u64) -> u64 {
        let time_ms = self.0.iter().map(|last_ms| **last_ms).fold(now_ms, u64::max);
        self.0.iter_mut().for_each(|last_ms| **last_ms = time_ms);
        time_ms
    }
}

impl<Shard, Job, Mail> Exchange<Shard, Job, Mail> {
    pub fn new(shards: impl Iterator<Item = (Shard, Waker)>) -> Self {
        let post = |(shard, waker)| Post {
            order: Mutex::new(0).into(),
            inbox: Channel::default(),
            place: Mutex::new(Some(shard)).into(),
            mailbox: Channel::default(),
            sleeping: AtomicBool::new(false).into(),
            waker,
        };
        Self { posts: shards.map(post).collect() }
    }

    /// The shards must be ascending, which rules out deadlock.
    pub fn lock(&self, shards: impl Iterator<Item = usize>) -> Locks<'_> {
        Locks(shards.map(|shard| self.posts[shard].order.lock()).collect())
    }

    pub fn send(&self, _locks: &Locks<'_>, shard: usize, job: Job) {
        self.posts[shard].inbox.send(job);
    }

    /// The shard, if it has jobs and nobody else has it.
    pub fn take(&self, shard: usize) -> Option<Shard> {
        let post = &self.posts[shard];
        if post.inbox.is_empty() { None } else { post.place.lock().take() }
    }

    /// Only for whoever has the shard.
    pub fn next_job(&self, shard: usize) -> Option<Job> {
        self.posts[shard].inbox.receive()
    }

    /// Says whether jobs are waiting.
    #[must_use]
    pub fn put_back(&self, index: usize, shard: Shard) -> bool {
        let post = &self.posts[index];
        *post.place.lock() = Some(shard);
        std::sync::atomic::fence(SeqCst);
        !post.inbox.is_empty()
    }

    pub fn mail(&self, to: usize, mail: Mail) {
        self.posts[to].mailbox.send(mail);
        self.wake(to);
    }

    pub fn next_mail(&self, owner: usize) -> Option<Mail> {
        self.posts[owner].mailbox.receive()
    }

    /// Drops every job, mail and resting shard.
    pub fn clear(&self) {
        for post in &self.posts {
            while post.inbox.receive().is_some() || post.mailbox.receive().is_some() {}
            let _shard = post.place.lock().take();
        }
    }

    pub fn is_sleeping(&self, owner: usize) -> bool {
        self.posts[owner].sleeping.load(SeqCst)
    }

    /// Makes sure that the loop looks at its inbox and mailbox again. This is free if it is awake.
    pub fn wake(&self, owner: usize) {
        let post = &self.posts[owner];
        if post.sleeping.load(SeqCst) && post.sleeping.swap(false, SeqCst) {
            (post.waker)();
        }
    }

    /// Says whether the loop may sleep. Either way, follow with [`Exchange::awake`].
    pub fn prepare_to_sleep(&self, owner: usize) -> bool {
        let post = &self.posts[owner];
        post.sleeping.store(true, SeqCst);
        std::sync::atomic::fence(SeqCst);
        post.mailbox.is_empty() && (post.inbox.is_empty() || post.place.lock().is_none())
    }

    pub fn awake(&self, owner: usize) {
        self.posts[owner].sleeping.store(false, SeqCst);
    }
}

/// Work that needs several shards. It is in each of their inboxes, and each shard is lent to it on
/// getting there. Since all inboxes agree on the order, the earliest loan can always complete.
pub struct Loan<Shard, Work> {
    needed: usize,
    state: Mutex<(Vec<Shard>, Option<Work>)>,
}

impl<Shard, Work> Loan<Shard, Work> {
    pub fn new(needed: usize, work: Work) -> Self {
        Self { needed, state: Mutex::new((Vec::with_capacity(needed), Some(work))) }
    }

    /// Whoever lends the last shard gets them all, does the work, and puts them back.
    pub fn lend(&self, shard: Shard) -> Option<(Vec<Shard>, Work)> {
        let (shards, work) = &mut *self.state.lock();
        shards.push(shard);
        work.take_if(|_| shards.len() == self.needed).map(|work| (std::mem::take(shards), work))
    }
}

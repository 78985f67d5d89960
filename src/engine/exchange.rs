//! Everything that loops use to hand each other work: the order, inboxes, the shards
//! themselves, loans, and sleeping and waking. It is generic so that a model checker can run it.
//!
//! A turn takes a numbered ticket for each of its jobs, all under one lock, and a shard runs its jobs
//! by their numbers. Any two turns are therefore in the same order on every shard, however their
//! messages arrive.
//!
//! A shard rests in its place whenever nobody runs it. Whoever takes it from there may take the
//! keys that have come back to it, and jobs from its inbox. Nothing is ever stranded, because of
//! three rules:
//!
//! - after sending a job or returning keys, a loop either calls [`Exchange::take`] or
//!   [`Exchange::wake`];
//! - after [`Exchange::put_back`] reports more to do, it does the same;
//! - a loop sleeps only after [`Exchange::prepare_to_sleep`] has agreed.
//!
//! Every access here is sequentially consistent, which those rules rely on.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::SeqCst;

use crossbeam_utils::CachePadded;

use super::sync::{AtomicBool, Channel, Mutex, MutexGuard};

/// Numbers wrap around, and this has them do so in every test.
const FIRST_TICKET: u32 = u32::MAX - 1;

/// Ends a loop's present or next sleep.
pub type Waker = Box<dyn Fn() + Send + Sync>;

/// What travels through an exchange.
pub trait Cargo {
    type Shard;
    /// For a shard, in the agreed order.
    type Job;
    /// For a shard, at any time: keys that it has lent.
    type Return;
    /// For any loop.
    type Errand;
    /// For one loop.
    type Mail;
}

pub struct Exchange<C: Cargo> {
    posts: Box<[Post<C>]>,
    /// The number of each shard's next ticket.
    order: CachePadded<Mutex<Box<[u32]>>>,
    errands: Channel<C::Errand>,
}

/// One shard, and the loop that owns it.
struct Post<C: Cargo> {
    inbox: Channel<(u32, C::Job)>,
    /// Only whoever has the shard locks it.
    line: CachePadded<Mutex<Line<C::Job>>>,
    /// The next job is in `line`.
    is_due: CachePadded<AtomicBool>,
    returns: Channel<C::Return>,
    place: CachePadded<Mutex<Option<Resting<C::Shard>>>>,
    mailbox: Channel<C::Mail>,
    sleeping: CachePadded<AtomicBool>,
    waker: Waker,
}

struct Line<Job> {
    next: u32,
    /// The jobs that have come before their turn, by their numbers from `next` on.
    early: VecDeque<Option<Job>>,
}

struct Resting<Shard> {
    shard: Shard,
    /// It takes no job until keys have come back.
    is_stalled: bool,
}

impl<C: Cargo> Post<C> {
    fn has_work(&self, is_stalled: bool) -> bool {
        !is_stalled && (!self.inbox.is_empty() || self.is_due.load(SeqCst))
            || !self.returns.is_empty()
    }
}

/// While a loop has this, no other turn takes its place in the order.
pub struct Order<'a>(MutexGuard<'a, Box<[u32]>>);

/// A job's place on a shard. All later ones wait until it has been sent.
#[must_use]
pub struct Ticket {
    pub shard: usize,
    number: u32,
}

impl Order<'_> {
    pub fn ticket(&mut self, shard: usize) -> Ticket {
        let number = self.0[shard];
        self.0[shard] = number.wrapping_add(1);
        Ticket { shard, number }
    }
}

impl<C: Cargo> Exchange<C> {
    pub fn new(shards: impl Iterator<Item = (C::Shard, Waker)>) -> Self {
        let post = |(shard, waker)| Post {
            inbox: Channel::default(),
            line: Mutex::new(Line { next: FIRST_TICKET, early: VecDeque::new() }).into(),
            is_due: AtomicBool::new(false).into(),
            returns: Channel::default(),
            place: Mutex::new(Some(Resting { shard, is_stalled: false })).into(),
            mailbox: Channel::default(),
            sleeping: AtomicBool::new(false).into(),
            waker,
        };
        let posts: Box<[_]> = shards.map(post).collect();
        let order = Mutex::new(vec![FIRST_TICKET; posts.len()].into()).into();
        Self { posts, order, errands: Channel::default() }
    }

    pub fn order(&self) -> Order<'_> {
        Order(self.order.lock())
    }

    pub fn send(&self, ticket: Ticket, job: C::Job) {
        self.posts[ticket.shard].inbox.send((ticket.number, job));
    }

    pub fn give_back(&self, shard: usize, keys: C::Return) {
        self.posts[shard].returns.send(keys);
    }

    /// The shard, if it has something to do and nobody else has it.
    pub fn take(&self, shard: usize) -> Option<C::Shard> {
        let post = &self.posts[shard];
        if !post.has_work(false) {
            return None;
        }
        let mut place = post.place.lock();
        place.take_if(|resting| !resting.is_stalled || post.has_work(true)).map(|it| it.shard)
    }

    /// Only for whoever has the shard.
    pub fn next_job(&self, shard: usize) -> Option<C::Job> {
        let post = &self.posts[shard];
        let Line { next, early } = &mut *post.line.lock();
        let stashed = early.front_mut().and_then(Option::take);
        let was_due = stashed.is_some();
        let job = stashed.or_else(|| {
            loop {
                let (number, job) = post.inbox.receive()?;
                let at = number.wrapping_sub(*next) as usize;
                if at == 0 {
                    return Some(job);
                }
                early.resize_with(early.len().max(at + 1), || None);
                early[at] = Some(job);
            }
        })?;
        early.pop_front();
        *next = next.wrapping_add(1);
        if early.front().is_some_and(Option::is_some) != was_due {
            post.is_due.store(!was_due, SeqCst);
        }
        Some(job)
    }

    /// Only for whoever has the shard.
    pub fn next_return(&self, shard: usize) -> Option<C::Return> {
        self.posts[shard].returns.receive()
    }

    /// Says whether the shard has more to do. One that `is_stalled` waits for keys to come back.
    #[must_use]
    pub fn put_back(&self, index: usize, shard: C::Shard, is_stalled: bool) -> bool {
        let post = &self.posts[index];
        *post.place.lock() = Some(Resting { shard, is_stalled });
        std::sync::atomic::fence(SeqCst);
        post.has_work(is_stalled)
    }

    /// Leaves work to whichever loop is free first, which may be the caller.
    pub fn offer(&self, errand: C::Errand) {
        self.errands.send(errand);
    }

    /// Wakes one of the loops that sleep, `preferred` if it can.
    pub fn wake_any(&self, preferred: usize) {
        let mut loops = (preferred..self.posts.len()).chain(0..preferred);
        loops.any(|owner| self.wake(owner));
    }

    pub fn awake_count(&self) -> usize {
        (0..self.posts.len()).filter(|&owner| !self.is_sleeping(owner)).count()
    }

    pub fn next_errand(&self) -> Option<C::Errand> {
        self.errands.receive()
    }

    pub fn mail(&self, to: usize, mail: C::Mail) {
        self.mail_quietly(to, mail);
        self.wake(to);
    }

    /// Follow with [`Exchange::wake`].
    pub fn mail_quietly(&self, to: usize, mail: C::Mail) {
        self.posts[to].mailbox.send(mail);
    }

    pub fn next_mail(&self, owner: usize) -> Option<C::Mail> {
        self.posts[owner].mailbox.receive()
    }

    /// Drops every job, mail and resting shard.
    pub fn clear(&self) {
        while self.errands.receive().is_some() {}
        for post in &self.posts {
            while post.inbox.receive().is_some()
                || post.returns.receive().is_some()
                || post.mailbox.receive().is_some()
            {}
            let _early = std::mem::take(&mut post.line.lock().early);
            let _shard = post.place.lock().take();
        }
    }

    pub fn is_sleeping(&self, owner: usize) -> bool {
        self.posts[owner].sleeping.load(SeqCst)
    }

    /// Makes sure that the loop looks at its shard and mailbox again. This is free if it is awake.
    /// Says whether it slept.
    pub fn wake(&self, owner: usize) -> bool {
        let post = &self.posts[owner];
        let slept = post.sleeping.load(SeqCst) && post.sleeping.swap(false, SeqCst);
        if slept {
            (post.waker)();
        }
        slept
    }

    /// Says whether the loop may sleep. Either way, follow with [`Exchange::awake`].
    pub fn prepare_to_sleep(&self, owner: usize) -> bool {
        let post = &self.posts[owner];
        post.sleeping.store(true, SeqCst);
        std::sync::atomic::fence(SeqCst);
        let is_due = || post.place.lock().as_ref().is_some_and(|it| post.has_work(it.is_stalled));
        post.mailbox.is_empty() && self.errands.is_empty() && !(post.has_work(false) && is_due())
    }

    pub fn awake(&self, owner: usize) {
        self.posts[owner].sleeping.store(false, SeqCst);
    }
}

/// Work that needs several whole shards. It is in each of their inboxes, and each shard is lent to
/// it on getting there. Since all shards agree on the order, the earliest loan can always complete.
pub struct ShardLoan<Shard, Work> {
    needed: usize,
    state: Mutex<(Vec<Shard>, Option<Work>)>,
}

impl<Shard, Work> ShardLoan<Shard, Work> {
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

/// Where lent keys meet the work that needs them. The work rests here until every shard has lent
/// what it could, and after that whenever it has used all the keys that have come.
pub struct Pool<Key, Work>(Mutex<PoolState<Key, Work>>);

struct PoolState<Key, Work> {
    keys: Vec<Key>,
    unseen_shards: usize,
    work: Option<Work>,
}

impl<Key, Work> Pool<Key, Work> {
    pub fn new(shards: usize, keys: usize, work: Work) -> Self {
        let keys = Vec::with_capacity(keys);
        Self(Mutex::new(PoolState { keys, unseen_shards: shards, work: Some(work) }))
    }

    /// Adds keys, `is_first` being set once for each shard. Whoever gets the work must go on with
    /// [`Pool::collect`].
    pub fn deposit(&self, keys: impl Iterator<Item = Key>, is_first: bool) -> Option<Work> {
        let state = &mut *self.0.lock();
        state.keys.extend(keys);
        state.unseen_shards -= usize::from(is_first);
        state.work.take_if(|_| state.unseen_shards == 0 && !state.keys.is_empty())
    }

    /// Takes the keys that have come. If there are none, the work stays here for the next deposit.
    pub fn collect(&self, work: Work) -> Option<(Vec<Key>, Work)> {
        let state = &mut *self.0.lock();
        if state.keys.is_empty() {
            state.work = Some(work);
            return None;
        }
        Some((std::mem::take(&mut state.keys), work))
    }
}

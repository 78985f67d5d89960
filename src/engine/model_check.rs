//! Runs `exchange.rs`, unchanged, on threads whose interleaving shuttle chooses.
//!
//! Shuttle makes every access sequentially consistent, so this checks the protocol and not the
//! choice of memory orderings.

// The same source, over the `sync` module below. Tearing down is not modelled.
#[allow(clippy::duplicate_mod, dead_code)]
#[path = "exchange.rs"]
mod exchange;

use std::collections::VecDeque;
use std::sync::Arc;

use shuttle::scheduler::{PctScheduler, RandomScheduler, Scheduler};
use shuttle::sync::Condvar;
use shuttle::{Config, Runner, thread};

use self::exchange::{Cargo, Exchange, Pool, ShardLoan, Waker};
use self::sync::Mutex;

const SCHEDULES: usize = 500;
const SEED: u64 = 1;

/// The parts of `parking_lot` and `crossbeam_channel` that the exchange uses.
mod sync {
    use std::collections::VecDeque;

    pub use shuttle::sync::MutexGuard;
    pub use shuttle::sync::atomic::AtomicBool;

    #[derive(Default)]
    pub struct Mutex<T>(shuttle::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub fn new(value: T) -> Self {
            Self(shuttle::sync::Mutex::new(value))
        }

        pub fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().expect("no thread has panicked")
        }
    }

    pub struct Channel<T>(Mutex<VecDeque<T>>);

    impl<T> Default for Channel<T> {
        fn default() -> Self {
            Self(Mutex::default())
        }
    }

    impl<T> Channel<T> {
        pub fn send(&self, message: T) {
            self.0.lock().push_back(message);
        }

        pub fn receive(&self) -> Option<T> {
            self.0.lock().pop_front()
        }

        pub fn is_empty(&self) -> bool {
            self.0.lock().is_empty()
        }
    }
}

/// A turn as a shard's one key saw it: its loop, and its number there.
type Seen = (usize, usize);

/// The index of its shard, and the turns that have used it.
type Key = (usize, Arc<Mutex<Vec<Seen>>>);
/// A turn, how many keys it needs, and those that it has.
type Work = (Seen, usize, Vec<Key>);
type KeyLoan = Arc<Pool<Key, Work>>;

struct Shard {
    index: usize,
    /// `None` while it is lent.
    key: Option<Key>,
    /// The loans that wait for the key, and the job that waits for them.
    queue: VecDeque<KeyLoan>,
    stalled: Option<Job>,
}

struct Traffic;

impl Cargo for Traffic {
    type Shard = Shard;
    type Job = Job;
    type Return = Key;
    type Errand = (KeyLoan, Work);
    type Mail = Mail;
}

enum Job {
    Solo(Seen),
    Joint(Arc<ShardLoan<Shard, Seen>>),
    Keys(KeyLoan),
}

enum Mail {
    Done,
    Stop,
}

#[derive(Clone, Copy)]
enum Turn {
    /// A batch for each of these shards.
    Split(&'static [usize]),
    /// One batch that borrows them all.
    Joint(&'static [usize]),
    /// One batch that borrows their keys.
    Keys(&'static [usize]),
}

/// Like an event descriptor, it stays rung until it is heard.
#[derive(Default)]
struct Bell(Mutex<bool>, Condvar);

impl Bell {
    fn ring(&self) {
        *self.0.lock() = true;
        self.1.notify_one();
    }

    fn wait(&self) {
        *self.1.wait_while(self.0.lock(), |rung| !*rung).expect("no thread has panicked") = false;
    }
}

fn choose(count: u32) -> u32 {
    shuttle::rand::RngCore::next_u32(&mut shuttle::rand::thread_rng()) % count
}

/// A loop that follows the exchange's rules and does no more than they ask.
struct Loop {
    index: usize,
    exchange: Arc<Exchange<Traffic>>,
    bell: Arc<Bell>,
}

impl Loop {
    /// Returns how many batches will come back.
    fn submit(&self, number: usize, turn: Turn) -> usize {
        let (Turn::Split(shards) | Turn::Joint(shards) | Turn::Keys(shards)) = turn;
        let (mut order, seen) = (self.exchange.order(), (self.index, number));
        let tickets: Vec<_> = shards.iter().map(|&shard| order.ticket(shard)).collect();
        drop(order);
        let loan = Arc::new(ShardLoan::new(shards.len(), seen));
        let pool = Arc::new(Pool::new(shards.len(), 0, (seen, shards.len(), Vec::new())));
        for ticket in tickets {
            let job = match turn {
                Turn::Split(_) => Job::Solo(seen),
                Turn::Joint(_) => Job::Joint(loan.clone()),
                Turn::Keys(_) => Job::Keys(pool.clone()),
            };
            self.exchange.send(ticket, job);
        }
        for &shard in shards {
            match choose(3) {
                0 => self.visit(shard),
                1 => _ = self.exchange.wake(shard),
                _ if self.exchange.is_sleeping(shard) => self.visit(shard),
                _ => {}
            }
        }
        if matches!(turn, Turn::Split(_)) { shards.len() } else { 1 }
    }

    /// Runs one job, so that shards are often put back with more waiting.
    fn visit(&self, index: usize) {
        let Some(mut shard) = self.exchange.take(index) else { return };
        let mut errands = Vec::new();
        let mut lend = |loan: KeyLoan, key: Option<Key>, is_first| {
            errands.extend(loan.deposit(key.into_iter(), is_first).map(|work| (loan, work)));
        };
        if let Some(key) = self.exchange.next_return(index) {
            match shard.queue.pop_front() {
                Some(loan) => lend(loan, Some(key), false),
                None => shard.key = Some(key),
            }
        }
        match shard.stalled.take().or_else(|| self.exchange.next_job(index)) {
            None => self.run_on(vec![shard], None),
            Some(Job::Keys(loan)) => {
                shard.queue.extend(shard.key.is_none().then(|| loan.clone()));
                lend(loan, shard.key.take(), true);
                self.run_on(vec![shard], None);
            }
            Some(job) if shard.key.is_none() => {
                self.run_on(vec![Shard { stalled: Some(job), ..shard }], None)
            }
            Some(Job::Solo(seen)) => self.run_on(vec![shard], Some(seen)),
            Some(Job::Joint(loan)) => {
                loan.lend(shard).into_iter().for_each(|(all, seen)| self.run_on(all, Some(seen)));
            }
        }
        for errand in errands {
            if choose(2) == 0 { self.run_errand(errand) } else { self.exchange.offer(errand) }
        }
        if choose(4) == 0 {
            self.exchange.wake_any(index);
        }
    }

    /// Runs the turn, if there is one, and puts the shards back.
    fn run_on(&self, shards: Vec<Shard>, seen: Option<Seen>) {
        for shard in shards {
            let (index, is_stalled) = (shard.index, shard.stalled.is_some());
            shard.key.iter().for_each(|key| key.1.lock().extend(seen));
            if self.exchange.put_back(index, shard, is_stalled) {
                self.exchange.wake(index);
            }
        }
        seen.into_iter().for_each(|(origin, _)| self.exchange.mail(origin, Mail::Done));
    }

    fn run_errand(&self, (loan, mut work): (KeyLoan, Work)) {
        while work.2.len() < work.1 {
            let Some((keys, resumed)) = loan.collect(work) else { return };
            work = resumed;
            work.2.extend(keys);
        }
        let (seen, _, keys) = work;
        for key in keys {
            let shard = key.0;
            key.1.lock().push(seen);
            self.exchange.give_back(shard, key);
            if choose(2) == 0 { self.visit(shard) } else { _ = self.exchange.wake(shard) }
        }
        self.exchange.mail(seen.0, Mail::Done);
    }

    /// A stranded job, a lost wake-up or a stuck loan leaves this asleep for good, which shuttle
    /// reports as a deadlock.
    fn next_mail(&self) -> Mail {
        loop {
            self.visit(self.index);
            self.exchange.next_errand().into_iter().for_each(|errand| self.run_errand(errand));
            if let Some(mail) = self.exchange.next_mail(self.index) {
                return mail;
            }
            if self.exchange.prepare_to_sleep(self.index) {
                self.bell.wait();
            }
            self.exchange.awake(self.index);
        }
    }

    fn run(&self, turns: &[Turn], unfinished: &Mutex<usize>, loop_count: usize) {
        let batches = turns.iter().enumerate().map(|(number, &turn)| self.submit(number, turn));
        for _ in 0..batches.sum() {
            assert!(matches!(self.next_mail(), Mail::Done));
        }
        let mut count = unfinished.lock();
        *count -= 1;
        if *count == 0 {
            (0..loop_count).for_each(|index| self.exchange.mail(index, Mail::Stop));
        }
        drop(count);
        assert!(matches!(self.next_mail(), Mail::Stop), "a batch came back twice");
    }
}

/// Each loop sends its own list of turns.
fn play(turns: &'static [&'static [Turn]]) {
    let count = turns.len();
    let bells: Vec<Arc<Bell>> = (0..count).map(|_| Arc::default()).collect();
    let logs: Vec<Arc<Mutex<Vec<Seen>>>> = (0..count).map(|_| Arc::default()).collect();
    let posts = bells.iter().cloned().enumerate().map(|(index, bell)| {
        let key = Some((index, logs[index].clone()));
        (
            Shard { index, key, queue: VecDeque::new(), stalled: None },
            Box::new(move || bell.ring()) as Waker,
        )
    });
    let (exchange, unfinished) = (Arc::new(Exchange::new(posts)), Arc::new(Mutex::new(count)));
    let spawn = |(index, bell)| {
        let (each, unfinished) =
            (Loop { index, exchange: exchange.clone(), bell }, unfinished.clone());
        thread::spawn(move || each.run(turns[index], &unfinished, count))
    };
    let threads: Vec<_> = bells.into_iter().enumerate().map(spawn).collect();
    threads.into_iter().for_each(|thread| thread.join().expect("the loop has not panicked"));
    assert_one_order(logs.iter().map(|log| log.lock().clone()).collect());
}

/// There is one order exactly if some turn is always first on every shard that saw it.
fn assert_one_order(mut logs: Vec<Vec<Seen>>) {
    while logs.iter().any(|log| !log.is_empty()) {
        let is_first =
            |turn: &&Seen| logs.iter().all(|log| !log.iter().skip(1).any(|t| t == *turn));
        let first = logs.iter().filter_map(|log| log.first()).find(is_first).copied();
        let first = first.unwrap_or_else(|| panic!("the shards disagree on the order: {logs:?}"));
        logs.iter_mut().for_each(|log| log.retain(|turn| *turn != first));
    }
}

fn check(turns: &'static [&'static [Turn]]) {
    let schedulers: [Box<dyn Scheduler + Send>; 2] = [
        Box::new(RandomScheduler::new_from_seed(SEED, SCHEDULES)),
        Box::new(PctScheduler::new_from_seed(SEED, 3, SCHEDULES)),
    ];
    for scheduler in schedulers {
        Runner::new(scheduler, Config::new()).run(move || play(turns));
    }
}

#[test]
fn all_shards_agree_on_one_order() {
    use Turn::Split;
    check(&[&[Split(&[0, 1]), Split(&[0, 1, 2])], &[Split(&[1, 2])], &[Split(&[0, 2])]]);
}

#[test]
fn no_job_is_stranded_and_no_wake_up_lost() {
    use Turn::Split;
    check(&[&[Split(&[1]), Split(&[1]), Split(&[0])], &[]]);
    check(&[&[Split(&[2]), Split(&[2])], &[Split(&[2])], &[]]);
}

#[test]
fn overlapping_loans_complete() {
    use Turn::{Joint, Split};
    check(&[&[Joint(&[0, 1]), Split(&[2])], &[Joint(&[1, 2])], &[Joint(&[0, 1, 2])]]);
}

#[test]
fn loans_of_keys_complete_in_the_agreed_order() {
    use Turn::{Joint, Keys, Split};
    check(&[&[Keys(&[0, 1]), Split(&[1])], &[Keys(&[1, 2]), Keys(&[0, 2])], &[Keys(&[0, 1, 2])]]);
    check(&[&[Keys(&[0, 1]), Joint(&[1, 2])], &[Keys(&[1, 2]), Split(&[0])], &[]]);
}

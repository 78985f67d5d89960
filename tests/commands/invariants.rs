//! What must hold however the threads of many concurrent clients interleave.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use crate::support::{Client, Reply, Server, for_each_placement};
use fastrand::Rng;

const WRITERS: usize = 4;
const KEYS: usize = 6;

/// Runs `work` on `count` connections at once, each with its number, and gathers the results.
fn concurrently<T: Send>(
    server: &Server,
    count: usize,
    work: impl Fn(usize, &mut Client) -> T + Sync,
) -> Vec<T> {
    thread::scope(|scope| {
        let work = &work;
        let start = |n| scope.spawn(move || work(n, &mut server.client()));
        let threads: Vec<_> = (0..count).map(start).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Counts a writer as finished even if it panics, so that the readers stop.
struct Finish<'a>(&'a AtomicUsize);

impl Drop for Finish<'_> {
    fn drop(&mut self) {
        self.0.fetch_add(1, Ordering::SeqCst);
    }
}

/// Has several writers send pipelines built by `write`, while two readers `check` throughout and
/// once more at the end. A writer's seed is its number.
fn check_under_writes(
    server: &Server,
    write: impl Fn(&mut Rng) -> Vec<String> + Sync,
    check: impl Fn(&mut Client) + Sync,
) {
    let finished = AtomicUsize::new(0);
    concurrently(server, WRITERS + 2, |n, client| {
        if n < WRITERS {
            let (_finish, mut rng) = (Finish(&finished), Rng::with_seed(n as u64));
            for _ in 0..60 {
                let pipeline: Vec<_> =
                    (0..rng.usize(1..16)).flat_map(|_| write(&mut rng)).collect();
                assert!(!client.pipeline(&pipeline).iter().any(Reply::failed), "{pipeline:?}");
            }
        } else {
            while finished.load(Ordering::SeqCst) < WRITERS {
                check(client);
            }
            check(client);
        }
    });
}

fn keys(p: &str) -> impl Iterator<Item = String> {
    (0..KEYS).map(move |n| format!("{p}k{n}"))
}

fn key_list(p: &str) -> String {
    keys(p).collect::<Vec<_>>().join(" ")
}

fn transaction(commands: impl IntoIterator<Item = String>) -> Vec<String> {
    ["MULTI".into()].into_iter().chain(commands).chain(["EXEC".into()]).collect()
}

fn assert_each_once(mut numbers: Vec<i64>, count: usize) {
    numbers.sort();
    assert_eq!(numbers, (0..count as i64).collect::<Vec<_>>());
}

#[test]
fn lmove_conserves_elements() {
    for_each_placement(|server, p| {
        server.client().pipeline((0..30).map(|n| format!("RPUSH {p}k{} {n}", n % KEYS)));
        let write = |rng: &mut Rng| {
            vec![format!("LMOVE {p}k{} {p}k{} LEFT RIGHT", rng.usize(..KEYS), rng.usize(..KEYS))]
        };
        check_under_writes(server, write, |client| {
            let read_all = transaction(keys(p).map(|key| format!("LRANGE {key} 0 -1")));
            let lists = client.pipeline(read_all).pop().unwrap();
            let elements = lists.items().iter().flat_map(Reply::items).map(Reply::int);
            assert_each_once(elements.collect(), 30);
        });
    });
}

#[test]
fn zunion_sees_one_instant() {
    for_each_placement(|server, p| {
        server.client().pipeline(keys(p).map(|key| format!("ZADD {key} 100 money")));
        let write = |rng: &mut Rng| {
            let amount = rng.i64(1..50);
            let change = |by| format!("ZINCRBY {p}k{} {by} money", rng.usize(..KEYS));
            transaction([amount, -amount].map(change))
        };
        check_under_writes(server, write, |client| {
            client.call(format!("ZUNION {KEYS} {} WITHSCORES", key_list(p))).is(["money", "600"]);
        });
    });
}

#[test]
fn mset_and_del_are_never_torn() {
    for_each_placement(|server, p| {
        let write = |rng: &mut Rng| match rng.u32(..1000) {
            0..200 => vec![format!("DEL {}", key_list(p))],
            value => vec![keys(p).fold("MSET".into(), |all, key| format!("{all} {key} {value}"))],
        };
        check_under_writes(server, write, |client| {
            let values = client.call(format!("MGET {}", key_list(p)));
            assert!(values.items().windows(2).all(|pair| pair[0] == pair[1]), "{values:?}");
            for count in client.pipeline([format!("EXISTS {}", key_list(p)), "DBSIZE".into()]) {
                assert!([0, KEYS as i64].contains(&count.int()), "{count:?}");
            }
        });
    });
}

#[test]
fn a_counter_under_watch_is_exact() {
    for_each_placement(|server, p| {
        server.client().call(format!("MSET {p}counter 0 {p}mirror 0")).is_ok();
        concurrently(server, WRITERS, |_, client| {
            let mut increments = 0;
            while increments < 50 {
                let seen =
                    client.pipeline([format!("WATCH {p}counter"), format!("GET {p}counter")]);
                let next = seen[1].int() + 1;
                let store = [format!("SET {p}counter {next}"), format!("INCR {p}mirror")];
                increments += i32::from(!client.pipeline(transaction(store))[3].absent());
            }
        });
        server.client().call(format!("MGET {p}counter {p}mirror")).is(["200", "200"]);
    });
}

/// Has two producers queue jobs with `produce` while four workers `take` them, and checks that each
/// job reaches one worker. `take` gives `None` when its wait times out.
fn assert_delivered_once(
    server: &Server,
    produce: impl Fn(usize) -> Vec<String> + Sync,
    take: impl Fn(usize, &mut Client) -> Option<i64> + Sync,
) {
    const JOBS: usize = 600;
    let finished = AtomicUsize::new(0);
    let taken = concurrently(server, 6, |n, client| {
        let mut jobs = Vec::new();
        if n < 2 {
            let _finish = Finish(&finished);
            for job in (n..JOBS).step_by(2) {
                client.pipeline(produce(job));
            }
            return jobs;
        }
        loop {
            let all_queued = finished.load(Ordering::SeqCst) == 2;
            match take(n, client) {
                Some(job) => jobs.push(job),
                None if all_queued => return jobs,
                None => {}
            }
        }
    });
    assert_each_once(taken.concat(), JOBS);
}

#[test]
fn each_job_is_delivered_once_while_timeouts_race_pushes() {
    for_each_placement(|server, p| {
        let produce = |job| vec![format!("LPUSH {p}k{} {job}", job % KEYS)];
        assert_delivered_once(server, produce, |_, client| {
            let reply = client.call(format!("BRPOP {} 0.001", key_list(p)));
            (!reply.absent()).then(|| reply.items()[1].int())
        });
    });
}

#[test]
fn a_reliable_queue_hands_each_job_to_one_worker() {
    for_each_placement(|server, p| {
        let produce = |job| vec![format!("LPUSH {p}queue {job}")];
        assert_delivered_once(server, produce, |worker, client| {
            let reply = client.call(format!("BLMOVE {p}queue {p}active{worker} RIGHT LEFT 0.002"));
            let job = (!reply.absent()).then(|| reply.int())?;
            client.call(format!("LREM {p}active{worker} 1 {job}")).is(1);
            Some(job)
        });
        server.client().call("DBSIZE").is(0);
    });
}

#[test]
fn a_worker_finds_the_hash_that_was_written_before_the_push() {
    for_each_placement(|server, p| {
        let produce =
            |job| vec![format!("HSET {p}job:{job} id {job}"), format!("LPUSH {p}queue {job}")];
        assert_delivered_once(server, produce, |_, client| {
            let reply = client.call(format!("BRPOP {p}queue 0.01"));
            let job = (!reply.absent()).then(|| reply.items()[1].int())?;
            client.call(format!("HGET {p}job:{job} id")).is(job.to_string());
            Some(job)
        });
    });
}

#[test]
fn a_pipeline_takes_effect_in_order_for_a_pipelined_reader() {
    for_each_placement(|server, p| {
        let write = |_: &mut Rng| keys(p).map(|key| format!("INCR {key}")).collect();
        check_under_writes(server, write, |client| {
            // Writers raise the counters first to last, so read last to first they cannot fall.
            let counts = client.pipeline((0..KEYS).rev().map(|n| format!("INCRBY {p}k{n} 0")));
            assert!(counts.is_sorted(), "{counts:?}");
        });
    });
}

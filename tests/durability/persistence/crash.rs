//! Stopping a server at random moments under cross-shard load.

use std::thread;
use std::time::Duration;

use fastrand::Rng;

use super::fixtures::*;
use crate::support::{Client, Server, wait_until};

const WORKERS: usize = 4;
const QUEUES: usize = 8;
const TOKENS: usize = 40;
const BALLAST_KEYS: usize = 3000;

fn prepare(server: &Server) {
    let tokens = (0..TOKENS).map(|token| format!("RPUSH queue:{} {token}", token % QUEUES));
    let ballast = (0..BALLAST_KEYS).map(|n| format!("SET ballast:{n} {n:0100}"));
    run(&mut server.client(), tokens.chain(ballast));
}

fn counter(client: &mut Client, key: &str) -> i64 {
    let reply = client.call(["GET", key]);
    if reply.absent() { 0 } else { reply.text().parse().unwrap() }
}

/// Takes numbered steps until the server is gone, and returns the last that was acknowledged.
fn work(mut client: Client, worker: usize, mut step: i64, mut rng: Rng) -> i64 {
    loop {
        let (next, from, to) = (step + 1, rng.usize(..QUEUES), rng.usize(..QUEUES));
        let commands = [
            format!("BLMOVE queue:{from} queue:{to} LEFT RIGHT 0.002"),
            format!("MSET left:{worker} {next} right:{worker} {next}"),
            "MULTI".into(),
            format!("RPUSH steps:{worker} {next}"),
            format!("INCR count:{worker}"),
            "EXEC".into(),
        ];
        let bytes = encode(&commands.each_ref().map(String::as_str));
        if std::io::Write::write_all(&mut client.socket(), &bytes).is_err() {
            return step;
        }
        for _ in &commands {
            let Ok(reply) = client.try_read() else { return step };
            assert!(!reply.failed(), "{reply:?}");
        }
        step = next;
    }
}

/// Checks that nothing is half done, lost or doubled, and returns each worker's last step.
fn check(server: &Server) -> Vec<i64> {
    let mut client = server.client();
    let queues =
        (0..QUEUES).flat_map(|queue| client.call(format!("LRANGE queue:{queue} 0 -1")).texts());
    let mut tokens: Vec<usize> = queues.map(|token| token.parse().unwrap()).collect();
    tokens.sort_unstable();
    assert_eq!(tokens, Vec::from_iter(0..TOKENS));
    assert_eq!(client.call("KEYS ballast:*").items().len(), BALLAST_KEYS);
    let check_worker = |worker| {
        let [count, left, right] = ["count", "left", "right"]
            .map(|name| counter(&mut client, &format!("{name}:{worker}")));
        assert!(left == right && (count..=count + 1).contains(&left), "{count} {left} {right}");
        let steps = client.call(format!("LRANGE steps:{worker} 0 -1")).texts();
        assert_eq!(steps, Vec::from_iter((1..=count).map(|step| step.to_string())));
        count
    };
    (0..WORKERS).map(check_worker).collect()
}

/// Runs the load beside a client that repeats `chore`, stops the server with `stop`, and restarts
/// it at another thread count, several times. Returns how many acknowledged steps were lost.
fn torment(flags: &[&str], chore: &str, stop: fn(&mut Server)) -> i64 {
    let (mut server, mut lost) = (Server::start(4, flags), 0);
    prepare(&server);
    server.client().call("SAVE").is_ok();
    let mut steps = check(&server);
    let rounds = std::env::var("CRASH_ROUNDS").map_or(6, |rounds| rounds.parse().unwrap());
    for seed in 0..rounds {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let acknowledged: Vec<_> = thread::scope(|scope| {
            let spawn = |(worker, &step)| {
                let (client, rng) = (server.client(), rng.fork());
                scope.spawn(move || work(client, worker, step, rng))
            };
            let workers: Vec<_> = steps.iter().enumerate().map(spawn).collect();
            let mut client = server.client();
            scope.spawn(move || {
                while client.try_call(chore).is_ok() {
                    thread::sleep(Duration::from_millis(5));
                }
            });
            let mut observer = server.client();
            wait_until("a step", || counter(&mut observer, "count:0") > steps[0]);
            thread::sleep(Duration::from_millis(rng.u64(20..250)));
            stop(&mut server);
            workers.into_iter().map(|worker| worker.join().unwrap()).collect()
        });
        server.restart_with(rng.usize(1..=6), flags);
        steps = check(&server);
        lost +=
            acknowledged.iter().zip(&steps).map(|(told, kept)| (told - kept).max(0)).sum::<i64>();
    }
    lost
}

#[test]
fn always_loses_nothing_to_a_kill_during_rewrites() {
    assert_eq!(torment(ALWAYS, "BGREWRITEAOF", Server::kill), 0);
}

#[test]
fn everysec_loses_nothing_to_a_kill_either() {
    assert_eq!(torment(LOGGED, "BGREWRITEAOF", Server::kill), 0);
}

#[test]
fn a_snapshot_taken_under_load_is_of_one_instant() {
    torment(&[], "BGSAVE", Server::kill);
}

#[test]
fn a_signal_loses_no_acknowledged_write() {
    let terminate = |server: &mut Server| {
        server.signal(libc::SIGTERM);
        assert!(server.wait_for_exit().success());
    };
    assert_eq!(torment(SAVING, "BGSAVE", terminate), 0);
}

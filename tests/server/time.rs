//! A command's time is the time at which it runs, however long it has waited.

use std::thread::sleep;
use std::time::{Duration, Instant, SystemTime};

use crate::support::{Client, Server};

const DEBUG: &[&str] = &["--enable-debug-command", "yes", "--busy-reply-threshold", "0"];
/// It names one key, and takes a second.
const SLOW_SCRIPT: &str = "local function now() \
    local time = redis.call('TIME') return time[1] * 1000 + time[2] / 1000 end \
    local start = now() while now() - start < ARGV[1] + 0 do end return redis.call('EXISTS', KEYS[1])";

fn unix_ms() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64
}

/// Each way to hold up the key `lock` for a second.
fn stalls(client: &mut Client) -> [Vec<&'static str>; 2] {
    client.call(["EVAL", SLOW_SCRIPT, "1", "lock", "0"]).is(0);
    [vec!["DEBUG", "SLEEP", "1"], vec!["EVAL", SLOW_SCRIPT, "1", "lock", "1000"]]
}

#[test]
fn one_of_the_clients_that_wait_behind_a_stall_gets_the_lock() {
    for threads in [1, 4] {
        let server = Server::start(threads, DEBUG);
        let (mut staller, mut clients) = (server.client(), [(); 3].map(|()| server.client()));
        for stall in stalls(&mut staller) {
            let winners = |_| {
                staller.call("DEL lock");
                staller.send(&stall);
                for client in &mut clients {
                    sleep(Duration::from_millis(200));
                    client.send("SET lock x NX PX 150");
                }
                assert!(!staller.read().failed());
                clients.iter_mut().map(Client::read).filter(|reply| !reply.absent()).count()
            };
            // By the times at which they were sent, all three would win every time. A second winner
            // is right if this machine has kept it waiting until the lock expired.
            assert!((0..10).map(winners).any(|count| count == 1), "{stall:?}");
        }
    }
}

#[test]
fn what_follows_a_slow_command_in_a_pipeline_runs_at_a_later_time() {
    for threads in [1, 4] {
        let server = Server::start(threads, DEBUG);
        let mut client = server.client();
        for stall in stalls(&mut client) {
            client.pipeline((0..8).map(|n| format!("SET old{n} v PX 500")));
            let (start_ms, words) = (unix_ms(), |text: &'static str| text.split(' ').collect());
            let later =
                ["MGET old0 old1 old2 old3", "GET old4", "SET k v PX 9000", "PEXPIRETIME k"];
            let replies = client.pipeline([stall].into_iter().chain(later.map(words)));
            assert!(replies[1].items().iter().all(|value| value.absent()), "{replies:?}");
            replies[2].is_nil();
            assert!(replies[4].int() >= start_ms + 9980, "{replies:?}");
        }
    }
}

#[test]
fn a_timeout_counts_from_when_the_wait_begins() {
    let server = Server::start(1, DEBUG);
    let (mut client, start) = (server.client(), Instant::now());
    let slow_then_wait = [vec!["EVAL", SLOW_SCRIPT, "1", "k", "500"], vec!["BLPOP", "q", "0.4"]];
    assert!(client.pipeline(slow_then_wait)[1].absent());
    assert!(start.elapsed() >= Duration::from_millis(890));
}

//! Other people's cluster clients, unmodified, through a reshard.

use std::process::Command;

use crate::program::Program;
use crate::reshard::{back_and_forth, slot_of, sum_of_counters, total};
use crate::support::cluster::Cluster;
use crate::support::wait_until;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The programs work on the tags `{b}` and `{f}` until the key `stop` exists, and then check what
/// became of that. The slots move until the program has had a few of each of these errors.
fn run_through_a_reshard(interpreter: &str, arguments: &[&str], errors: &[&str]) -> Cluster {
    let (cluster, mut command) = (Cluster::start(3, 0, &[]), Command::new(interpreter));
    command.args(arguments).current_dir(format!("{ROOT}/tests/clients")).env_clear();
    command.env("PATH", std::env::var_os("PATH").unwrap_or_default());
    command.env("SHERD_URL", format!("redis://{}", cluster[0].address()));
    command.env("NODE_PATH", format!("{ROOT}/target/ci-node/node_modules"));
    let mut program = Program::start(command.env("PYTHONDONTWRITEBYTECODE", "1"));
    wait_until("the first key", || cluster[0].call("DBSIZE").int() > 0 || !program.is_running());
    let has_met = |code: &&str| total(&cluster, &format!("errorstat_{code}:count=")) >= 5;
    let slots = TAGS.map(|tag| slot_of(&cluster[0], tag));
    back_and_forth(&cluster, &slots, || !errors.iter().all(has_met) && program.is_running());
    assert!(program.is_running());
    cluster.call("SET stop 1").is_ok();
    program.finish();
    cluster
}

/// The first of three nodes has them.
const TAGS: [&str; 2] = ["b", "f"];

#[test]
#[ignore = "needs tests/clients/install.sh"]
fn redis_py_loses_nothing() {
    let python = format!("{ROOT}/target/ci-venv/bin/python");
    let cluster = run_through_a_reshard(&python, &["redis_py_reshard.py"], &["ASK", "MOVED"]);
    assert_eq!(sum_of_counters(&cluster, "*count*"), total(&cluster, "cmdstat_incrby:calls="));
}

#[test]
#[ignore = "needs tests/clients/install.sh"]
fn ioredis_loses_nothing() {
    let cluster = run_through_a_reshard("node", &["ioredis_reshard.js"], &["ASK", "MOVED"]);
    assert_eq!(sum_of_counters(&cluster, "*count*"), total(&cluster, "cmdstat_incr:calls="));
}

#[test]
#[ignore = "needs tests/clients/install.sh"]
fn bullmq_runs_each_job_once_and_its_scripts_in_parallel() {
    let cluster = run_through_a_reshard("node", &["bullmq_reshard.js"], &["MOVED", "TRYAGAIN"]);
    let info = cluster[0].call("INFO scripts").text();
    assert!(total(&cluster, "cmdstat_evalsha:calls=") > 0);
    let calls = |line: &str| line.split_once(":calls=")?.1.split(',').next()?.parse::<u32>().ok();
    let exclusive = info.lines().filter(|line| line.starts_with("exclusivestat_"));
    assert!(exclusive.map(calls).all(|calls| calls == Some(1)), "{info}");
}

/// It drops a request that is redirected, so the servers' count is the one to go by.
#[test]
#[ignore = "needs redis-benchmark"]
fn redis_benchmark_loses_nothing() {
    let cluster = Cluster::start(3, 0, &[]);
    let mut command = Command::new("redis-benchmark");
    command.args(["-p", &cluster[0].port().to_string()]);
    let mut program =
        Program::start(command.args("--cluster -q -t incr -c 3 -P 8 -n 20000000".split(' ')));
    wait_until("the first key", || cluster[0].call("DBSIZE").int() > 0 || !program.is_running());
    let redirected = |code| total(&cluster, &format!("errorstat_{code}:count="));
    let goes_on = || redirected("MOVED") + redirected("ASK") < 3 && program.is_running();
    back_and_forth(&cluster, &Vec::from_iter(0..64), goes_on);
    assert!(program.is_running());
    drop(program);
    wait_until("its connections to close", || total(&cluster, "connected_clients:") == 3);
    assert_eq!(sum_of_counters(&cluster, "*"), total(&cluster, "cmdstat_incr:calls="));
}

//! Runs the Python and Node programs beside this file, which hold the assertions.

use std::process::Command;

use super::program::Program;
use super::{start_server, url_of};
use crate::starting::link_named;
use crate::support::Server;

const PROGRAMS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/clients");
const PYTHON: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/ci-venv/bin/python");
const NODE_MODULES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/ci-node/node_modules");

/// The environment is cleared because variables such as `CELERY_BROKER_URL` outrank a program's own
/// settings, and would send it to some other server.
fn interpreter(path: &str, server: &Server, args: &[&str]) -> Command {
    let mut command = Command::new(path);
    command.args(args).current_dir(PROGRAMS).env_clear();
    command.env("PATH", std::env::var_os("PATH").unwrap_or_default());
    command.env("SHERD_URL", url_of(server)).env("NODE_PATH", NODE_MODULES);
    command.env("PYTHONDONTWRITEBYTECODE", "1");
    command
}

/// Guards against a program that succeeds without having reached its checks.
#[track_caller]
fn assert_called(server: &Server, commands: &[&str]) {
    let stats = server.client().call("INFO commandstats").text();
    for name in commands {
        assert!(stats.contains(&format!("cmdstat_{name}:")), "{name} never ran:\n{stats}");
    }
}

#[test]
#[ignore = "needs tests/clients/install.sh"]
fn redis_py_works_in_both_protocols() {
    for protocol in ["2", "3"] {
        let server = start_server();
        Program::run(&mut interpreter(PYTHON, &server, &["redis_py.py", protocol]));
        assert_called(&server, &["exec", "evalsha", "xreadgroup"]);
    }
}

#[test]
#[ignore = "needs tests/clients/install.sh"]
fn redis_py_caches_keys_on_its_own_side() {
    let server = Server::start(4, &["--redis-version", "7.4.0"]);
    Program::run(&mut interpreter(PYTHON, &server, &["redis_py.py", "3"]));
    assert_called(&server, &["client|tracking"]);
}

#[test]
#[ignore = "needs tests/clients/install.sh"]
fn a_celery_worker_runs_tasks_and_stores_results() {
    let server = start_server();
    let worker = ["-m", "celery", "--app", "celery_app", "worker", "--concurrency", "2"];
    let _worker = Program::start(&mut interpreter(PYTHON, &server, &worker));
    Program::run(&mut interpreter(PYTHON, &server, &["celery_app.py"]));
    assert_called(&server, &["brpop", "publish"]);
}

#[test]
#[ignore = "needs tests/clients/install.sh"]
fn an_rq_worker_runs_jobs() {
    let server = start_server();
    let worker = ["-m", "rq.cli", "worker", "--with-scheduler", "--url", &url_of(&server)];
    let _worker = Program::start(&mut interpreter(PYTHON, &server, &worker));
    Program::run(&mut interpreter(PYTHON, &server, &["rq_app.py"]));
    assert_called(&server, &["xadd", "exec"]);
}

#[test]
#[ignore = "needs tests/clients/install.sh"]
fn pytest_redis_runs_sherd_through_a_link() {
    let (directory, link) = link_named("redis-server");
    let mut pytest = Command::new(PYTHON);
    pytest.current_dir(PROGRAMS).env("PYTHONDONTWRITEBYTECODE", "1");
    pytest.args(["-m", "pytest", "pytest_fixtures.py", "-p", "no:cacheprovider"]);
    pytest.arg(format!("--basetemp={}/data", directory.path().display()));
    let output = Program::run(pytest.arg(format!("--redis-exec={link}")));
    assert!(output.contains("3 passed"), "{output}");
}

#[test]
#[ignore = "needs tests/clients/install.sh"]
fn ioredis_works() {
    let server = start_server();
    Program::run(&mut interpreter("node", &server, &["ioredis_client.js"]));
    assert_called(&server, &["exec", "eval", "blmove"]);
}

#[test]
#[ignore = "needs tests/clients/install.sh"]
fn bullmq_runs_delayed_prioritised_and_retried_jobs() {
    let server = start_server();
    Program::run(&mut interpreter("node", &server, &["bullmq_app.js"]));
    assert_called(&server, &["evalsha", "bzpopmin", "xread"]);
}

#[test]
#[ignore = "needs tests/clients/install.sh"]
fn bullmq_keeps_to_its_tags_and_needs_every_shard_only_for_a_new_script() {
    let server = Server::start(4, &["--script-keys", "tagged"]);
    Program::run(&mut interpreter("node", &server, &["bullmq_app.js", "{bull}"]));
    assert_called(&server, &["evalsha", "bzpopmin", "xread"]);
    let info = server.client().call("INFO scripts").text();
    let mut exclusive = info.lines().filter(|line| line.starts_with("exclusivestat_"));
    assert!(exclusive.all(|line| line.contains(":calls=1,")), "{info}");
}

#[test]
#[ignore = "needs tests/clients/install.sh"]
fn cluster_clients_start_from_either_node() {
    let (primary, replica) = crate::cluster::pair();
    for (seed, protocol) in [(&primary, "2"), (&replica, "3")] {
        Program::run(&mut interpreter(PYTHON, seed, &["redis_py_cluster.py", protocol]));
        Program::run(&mut interpreter("node", seed, &["ioredis_cluster.js"]));
    }
    assert_called(&primary, &["cluster|slots", "eval", "mset", "spublish"]);
    assert_called(&replica, &["cluster|slots", "readonly", "mget"]);
}

//! A replica whose disk cannot keep up with its primary.

use fastrand::Rng;

use super::copies::await_rest;
use super::process::{Flags, Process, spawn};
use super::talk::{eventually, pause, poll};
use super::troubles::mend;
use super::{START_US, following};
use crate::base::clock;
use crate::base::os::simulated::kernel::Simulation;

const MB: usize = 1 << 20;
const WRITE_A_MEGABYTE: &str = "EVAL redis.call('SET','k',string.rep(string.rep('v',1024),1024)) 0";

/// The replica keeps a log, and the link between them is fast.
fn pair(simulation: &Simulation) -> (Process, Process) {
    let [first, second] = [1, 2].map(|port| simulation.add_machine(port, START_US));
    let flags = Flags { threads: 2, ..Flags::default() };
    let primary = Process::start(&first, flags.clone()).unwrap();
    let replica = Process::start(&second, following(flags, &first).with("appendonly", "yes"));
    let replica = replica.unwrap();
    poll("the link is up", || replica.info("replication", "master_link_status") == "up");
    second.cables.lock().iter().for_each(|cable| cable.lock().capacity_bytes = 4 * MB);
    (primary, replica)
}

fn unlogged_bytes(replica: &Process) -> usize {
    replica.info("persistence", "aof_buffer_length").parse().unwrap()
}

fn has_caught_up(primary: &Process, replica: &Process) -> bool {
    let offset = |process: &Process| process.info("replication", "master_repl_offset");
    offset(primary) == offset(replica)
}

#[test]
fn a_slow_log_holds_back_the_stream_and_not_the_readers() {
    let simulation = Simulation::start(Rng::with_seed(1), 0);
    let (primary, replica) = pair(&simulation);
    replica.machine.disk.lock().megabytes_per_second = 1;
    let mut writer = primary.talk();
    spawn(move || writer.pipeline(&vec![WRITE_A_MEGABYTE.into(); 30]));
    // A reply waits for the log, so `INFO` would show the lag only at its least.
    let journal = &replica.server.journal;
    eventually("half has come", || {
        let lag_bytes = journal.offset().saturating_sub(journal.durable());
        assert!(lag_bytes < 8 * MB as u64, "the log is {lag_bytes} bytes behind");
        journal.offset() > 15 * MB as u64
    });
    poll("the replica catches up", || {
        let (asked_us, is_done) = (clock::monotonic_us(), has_caught_up(&primary, &replica));
        assert!(clock::monotonic_us() - asked_us < 10_000_000, "a reply waited for the disk");
        is_done
    });
    assert_eq!(primary.info("stats", "sync_full"), "1");
}

#[test]
fn what_a_full_disk_refuses_is_left_to_a_rewrite() {
    let simulation = Simulation::start(Rng::with_seed(1), 0);
    let (primary, mut replica) = pair(&simulation);
    replica.machine.disk.lock().free_bytes = 0;
    for _ in 0..80 {
        primary.call(WRITE_A_MEGABYTE);
        pause(50_000);
        assert!(unlogged_bytes(&replica) < 72 * MB);
    }
    primary.call("SET k last");
    poll("the replica catches up", || has_caught_up(&primary, &replica));
    mend(&replica.machine);
    await_rest(&replica);
    replica.kill();
    let alone = replica.flags.clone().with("replicaof", "no one");
    assert_eq!(Process::start(&replica.machine, alone).unwrap().call("GET k"), "$4\r\nlast\r\n");
}

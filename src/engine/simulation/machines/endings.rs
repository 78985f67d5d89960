//! How a process ends, what must be left of its data, and how it starts again.

use std::sync::atomic::Ordering::Relaxed;

use super::super::workload::pick;
use super::copies::{File, LONG_AGO_US};
use super::crowd::Crowd;
use super::process::{Flags, Process};
use super::promises::Source;
use super::story::Ending;
use super::talk::{pause, poll};
use super::troubles::{Trouble, mend};
use super::{Run, following, serial};
use crate::base::clock;
use crate::base::os::simulated::{Disk, kernel};

impl Run {
    pub fn end_calmly(&mut self, crowd: Crowd) {
        self.mend();
        self.talks.extend(crowd.await_end(&self.primary));
        let (data, story, trace) = (self.check_agreement(), &self.story, &self.primary.trace);
        if story.is_witnessed {
            let fault = "the primary differs from its journal";
            self.witness.explain_whole(story, &data, fault);
        }
        // A command whose parts ran at two instants may see one key expired and not another. And a
        // key that a pause has kept from being deleted is there again if the clock goes back.
        let has_two_instants = story.has_expiry() && trace.has_lagging_part();
        if !(has_two_instants || story.has(Trouble::JumpClock) && story.has(Trouble::Pause)) {
            let compare = || serial::compare(story, &trace.history(), &self.talks, &data);
            self.is_replayed = kernel::outside(compare).is_some();
        }
    }

    /// Ends the primary while its clients work, and leaves a server running in its place.
    pub fn interrupt(&mut self, crowd: Crowd) {
        crowd.dismiss();
        self.replica.iter().for_each(|replica| self.promises.note_link(replica));
        let is_orderly = self.story.ending == Ending::Shutdown && self.shut_down();
        if !self.primary.has_exited() {
            self.await_no_script();
            self.primary.kill();
        }
        self.promises.ended_us = clock::monotonic_us();
        self.talks.extend(crowd.await_end(&self.primary));
        let has_lost_power = self.story.ending == Ending::PowerCut || is_orderly;
        self.crash_again_and_again(has_lost_power);
        let machine = self.primary.machine.clone();
        let settings = self.primary.server.settings();
        let source =
            |is_final, other| if is_orderly && is_final { Source::FinalFile } else { other };
        let snapshot = source(!settings.save.is_empty(), Source::Snapshot);
        self.check_remains(&machine, File::Snapshot, snapshot);
        let log = source(settings.appendonly, Source::Log { has_lost_power });
        if !self.check_remains(&machine, File::Log, log) {
            *machine.disk.lock() = Disk::default();
        }
        if let Some(replica) = &self.replica {
            self.check_part(&self.survey_replica(replica), Source::Replica);
        }
        self.mend();
        if self.story.ending == Ending::Failover {
            return self.fail_over();
        }
        self.primary = self.restart(&self.primary, self.primary.flags.clone());
    }

    /// The successor must have every write. With its clock set back, it adds no expiry of its own.
    pub fn hand_over(&mut self, crowd: Crowd) {
        self.mend();
        let Some(mut heir) = self.replica.take() else { return };
        let epoch_us = heir.machine.epoch_us.swap(LONG_AGO_US, Relaxed);
        poll("the roles are swapped", || {
            self.primary.call("SCRIPT KILL");
            // Both lead if the answer to the request to take over is lost.
            if [&self.primary, &heir].map(|each| each.info("replication", "role")) == ["master"; 2]
                && self.primary.info("replication", "master_failover_state") == "no-failover"
            {
                heir.call(&format!("REPLICAOF 127.0.0.1 {}", self.primary.machine.port));
            }
            self.primary.call("FAILOVER TIMEOUT 2000");
            self.primary.info("replication", "master_link_status") == "up"
        });
        crowd.await_end(&self.primary);
        let fault = "the successor differs from the journal";
        self.witness.explain_whole(&self.story, &self.survey(&heir), fault);
        heir.machine.epoch_us.store(epoch_us, Relaxed);
        std::mem::swap(&mut self.primary, &mut heir);
        self.replica = Some(heir);
    }

    fn await_no_script(&self) {
        poll("the script ends", || {
            if self.primary.server.is_script_busy() {
                self.primary.call("SCRIPT KILL");
            }
            !self.primary.server.is_script_busy()
        });
    }

    /// Says whether the server has exited with success.
    fn shut_down(&mut self) -> bool {
        self.await_no_script();
        let mut talk = self.primary.talk();
        let order = super::process::spawn(move || talk.call("SHUTDOWN"));
        poll("the server stops or refuses to", || {
            self.primary.call("SCRIPT KILL");
            order.is_finished()
        });
        // A client may also be cut off for a disk that fails.
        self.primary.server.is_stopping() && self.primary.await_exit().is_ok()
    }

    /// The next process may die too, even as it loads.
    fn crash_again_and_again(&mut self, has_lost_power: bool) {
        let machine = self.primary.machine.clone();
        let epoch_us = machine.epoch_us.swap(LONG_AGO_US, Relaxed);
        loop {
            if has_lost_power {
                machine.disk.lock().cut_power(&mut self.rng);
            }
            // Another process would put its own data in the place of a file that was out of date.
            if self.rng.u8(..3) != 0 || !self.promises.is_log_current(&self.primary) {
                break;
            }
            let flags = self.primary.flags.clone().with("save", "");
            let _doomed = Process::launch(&machine, flags);
            let latency_us = machine.disk.lock().latency_us;
            pause(self.rng.u64(..=20 * latency_us));
        }
        machine.epoch_us.store(epoch_us, Relaxed);
    }

    fn restart(&self, old: &Process, flags: Flags) -> Process {
        mend(&old.machine);
        let flags = Flags { threads: fastrand::usize(1..=4), ..flags };
        Process::start(&old.machine, flags).unwrap_or_else(|error| panic!("no restart: {error}"))
    }

    pub fn crash_replica(&mut self) {
        let Some(mut replica) = self.replica.take() else { return };
        self.promises.note_link(&replica);
        replica.kill();
        if self.rng.bool() {
            replica.machine.disk.lock().cut_power(&mut self.rng);
        }
        self.check_replica_files(&replica);
        self.promises.replica_started_us = clock::monotonic_us();
        self.replica = Some(self.restart(&replica, replica.flags.clone()));
    }

    fn check_replica_files(&mut self, replica: &Process) {
        self.check_remains(&replica.machine, File::Snapshot, Source::ReplicaSnapshot);
        if !self.check_remains(&replica.machine, File::Log, Source::ReplicaLog) {
            *replica.machine.disk.lock() = Disk::default();
            self.promises.replica_wiped_us = clock::monotonic_us();
        }
    }

    fn fail_over(&mut self) {
        let Some(mut heir) = self.replica.take() else { return };
        let epoch_us = heir.machine.epoch_us.swap(LONG_AGO_US, Relaxed);
        assert_eq!(heir.call("REPLICAOF NO ONE"), "+OK\r\n");
        heir.flags = heir.flags.clone().with("replicaof", "no one");
        if self.rng.bool() {
            pause(pick(&mut self.rng, &[0, 10_000, 2_000_000]));
            heir.kill();
            self.check_replica_files(&heir);
            heir = self.restart(&heir, heir.flags.clone());
        }
        heir.machine.epoch_us.store(epoch_us, Relaxed);
        let flags = following(self.primary.flags.clone(), &heir.machine);
        self.replica = Some(self.restart(&self.primary, flags));
        self.primary = heir;
    }
}

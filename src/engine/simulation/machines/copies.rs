//! Reading the copies of the data: a server's memory, its log and its snapshot.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::super::check::assert_same;
use super::super::lockstep::START;
use super::Run;
use super::process::{Flags, Process};
use super::promises::Source;
use super::talk::{pause, poll};
use super::troubles::mend;
use super::witness::{STALE_MARK, marks};
use crate::base::os::simulated::Machine;

/// On a clock that started then, no key has expired.
pub const LONG_AGO_US: i64 = START.unix_ms as i64 * 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum File {
    Log,
    Snapshot,
}

impl Run {
    pub fn survey(&self, process: &Process) -> Vec<u8> {
        let mut data = Vec::new();
        poll("a survey", || {
            data = process.talk().pipeline(&self.story.survey());
            data.starts_with(b"*")
        });
        data
    }

    /// A replica's data, with the keys that it hides until its primary deletes them.
    pub fn survey_replica(&self, replica: &Process) -> Vec<u8> {
        let epoch_us = replica.machine.epoch_us.swap(LONG_AGO_US, Relaxed);
        let data = self.survey(replica);
        replica.machine.epoch_us.store(epoch_us, Relaxed);
        data
    }

    /// Starts a server on a copy of a machine's disk as it is now.
    fn load(&self, machine: &Machine, file: File) -> Result<Vec<u8>, String> {
        let disk = machine.disk.lock().clone();
        log::debug!("Loading the {file:?} from {:?}", Vec::from_iter(disk.listing()));
        *self.bench.disk.lock() = disk;
        self.bench.kill();
        mend(&self.bench);
        let logs = if file == File::Log { "yes" } else { "no" };
        let flags = Flags { threads: fastrand::usize(1..=2), ..Flags::default() };
        Process::start(&self.bench, flags.with("appendonly", logs)).map(|copy| self.survey(&copy))
    }

    /// After a crash a file holds a part of the journal, with all that was promised. Says whether it
    /// can be loaded, which it can unless a failed sync has left a hole in it.
    pub fn check_remains(&self, machine: &Arc<Machine>, file: File, source: Source) -> bool {
        match self.load(machine, file) {
            Ok(data) => self.check_part(&data, source),
            Err(_) if file == File::Log && machine.disk.lock().may_have_holes => return false,
            Err(error) => panic!("{source:?}: {error}"),
        }
        true
    }

    pub fn check_part(&self, data: &[u8], source: Source) {
        let owed = self.promises.owed(source, &self.primary, &self.talks);
        if marks(data) == [STALE_MARK] {
            let is_allowed = self.promises.may_be_stale && owed.is_empty();
            return assert!(is_allowed, "{source:?} holds the data from before the sync");
        }
        let fault = format!("{source:?} matches no state of the journal that has {owed:?}");
        let is_sent =
            matches!(source, Source::Replica | Source::ReplicaLog | Source::ReplicaSnapshot);
        let trace = Some(&self.primary.trace).filter(|_| !is_sent);
        self.witness.explain_part(&self.story, data, (&owed, trace), &fault);
    }

    /// With no trouble and no client left, every copy comes to hold the same data, which it returns.
    pub fn check_agreement(&self) -> Vec<u8> {
        // The keys that expire soon have then all expired.
        pause(1_000_000);
        let data = self.survey(&self.primary);
        if let Some(replica) = &self.replica {
            let position = |process: &Process| {
                ["master_replid", "master_repl_offset"]
                    .map(|name| process.info("replication", name))
            };
            poll("the replica catches up", || position(&self.primary) == position(replica));
            assert_same(&self.survey_replica(replica), &data, "the replica holds other data");
        }
        for process in self.processes() {
            let fault = |file| format!("machine {}'s {file:?} is wrong", process.machine.port);
            for file in bring_files_up_to_date(process) {
                let loaded = self.load(&process.machine, file);
                let loaded = loaded.unwrap_or_else(|error| panic!("{}: {error}", fault(file)));
                assert_same(&loaded, &data, &fault(file));
            }
        }
        data
    }
}

/// Waits until the log has mended itself, and no snapshot is due.
pub fn await_rest(process: &Process) {
    poll("the files are in order", || {
        let info = process.call("INFO persistence");
        let signs = ["_in_progress:1", "_scheduled:1", "aof_last_write_status:err"];
        info.starts_with('$') && !signs.iter().any(|sign| info.contains(sign))
    });
}

/// Returns the files that the server keeps.
fn bring_files_up_to_date(process: &Process) -> Vec<File> {
    await_rest(process);
    poll("a save starts", || process.call("BGSAVE").starts_with('+'));
    await_rest(process);
    let has_log = process.server.settings().appendonly;
    [File::Snapshot].into_iter().chain(has_log.then_some(File::Log)).collect()
}

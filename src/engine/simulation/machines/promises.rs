//! How much of the journal a copy must hold, by what the clients have been told.

use std::collections::BTreeMap;

use super::process::Process;
use super::talk::{Exchange, Talk};
use crate::base::clock;
use crate::base::os::simulated::Machine;

/// Under `everysec`, a write is synced this long after its reply, on the slowest simulated disk.
const EVERYSEC_US: u64 = 2_000_000;

/// Where data is found after the primary has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// The primary's append-only file, as its process left it or after a power cut.
    Log {
        has_lost_power: bool,
    },
    Snapshot,
    /// A file that a successful exit has completed.
    FinalFile,
    Replica,
    ReplicaLog,
    ReplicaSnapshot,
}

#[derive(Default)]
pub struct Promises {
    /// By port: since when its disk may have refused writes, or its log have been off.
    failing_since_us: BTreeMap<u16, u64>,
    switched_since_us: BTreeMap<u16, u64>,
    /// What a replica held only in memory before this is gone.
    pub replica_started_us: u64,
    /// Its disk was replaced then.
    pub replica_wiped_us: u64,
    /// The replica may still have data of its own, in memory or on disk.
    pub may_be_stale: bool,
    /// When the primary ended.
    pub ended_us: u64,
}

impl Promises {
    pub fn new(may_be_stale: bool) -> Self {
        Self { may_be_stale, ..Self::default() }
    }

    /// Once a replica has synced, its old data is gone from a disk that works and was written to.
    pub fn note_link(&mut self, replica: &Process) {
        let port = &replica.machine.port;
        self.may_be_stale = self.may_be_stale
            && (self.failing_since_us.contains_key(port)
                || self.switched_since_us.contains_key(port)
                || !replica.flags.has("repl-diskless-load", "disabled")
                || replica.info("replication", "master_link_status") != "up");
    }

    pub fn doubt_disk(&mut self, machine: &Machine) {
        self.failing_since_us.entry(machine.port).or_insert_with(clock::monotonic_us);
    }

    pub fn doubt_log(&mut self, machine: &Machine) {
        self.switched_since_us.entry(machine.port).or_insert_with(clock::monotonic_us);
    }

    pub fn is_log_current(&self, process: &Process) -> bool {
        process.flags.has("appendonly", "yes")
            && !self.switched_since_us.contains_key(&process.machine.port)
    }

    /// The marks that `source` must reflect.
    pub fn owed<'a>(&self, source: Source, primary: &Process, talks: &'a [Talk]) -> Vec<&'a str> {
        let mut owed = Vec::new();
        for exchanges in talks.iter().map(|talk| &talk.exchanges) {
            for (at, exchange) in exchanges.iter().enumerate() {
                if let Some(mark) = exchange.command.strip_prefix("SET mark ")
                    && exchange.reply == b"+OK\r\n"
                    && (self.covers(source, primary, exchange)
                        || exchanges.get(at + 1).is_some_and(|next| self.confirms(source, next)))
                {
                    owed.push(mark);
                }
            }
        }
        owed
    }

    /// Whether the reply to a write is itself a promise.
    fn covers(&self, source: Source, primary: &Process, write: &Exchange) -> bool {
        let Source::Log { has_lost_power } = source else { return source == Source::FinalFile };
        let (flags, port) = (&primary.flags, primary.machine.port);
        let since = |times: &BTreeMap<u16, u64>| times.get(&port).copied().unwrap_or(u64::MAX);
        let logged_until_us = since(&self.switched_since_us);
        let written_until_us = logged_until_us.min(since(&self.failing_since_us));
        let until_us = match () {
            _ if !flags.has("appendonly", "yes") => 0,
            _ if flags.has("appendfsync", "always") => logged_until_us,
            _ if !has_lost_power => written_until_us,
            _ if flags.has("appendfsync", "no") => 0,
            _ => written_until_us.min(self.ended_us).saturating_sub(EVERYSEC_US),
        };
        write.answered_us < until_us
    }

    /// Whether the command after a write has promised that `source` holds it.
    fn confirms(&self, source: Source, next: &Exchange) -> bool {
        let (command, reply) = (&next.command[..], &next.reply[..]);
        match source {
            Source::Log { .. } => command.starts_with("WAITAOF") && reply.starts_with(b"*2\r\n:1"),
            Source::Snapshot => command == "SAVE" && reply == b"+OK\r\n",
            Source::Replica => {
                let is_by_this_process = next.sent_us > self.replica_started_us;
                command.starts_with("WAIT ") && reply == b":1\r\n" && is_by_this_process
            }
            Source::ReplicaLog => {
                let is_on_this_disk = next.sent_us > self.replica_wiped_us;
                command.starts_with("WAITAOF") && reply.ends_with(b":1\r\n") && is_on_this_disk
            }
            Source::FinalFile | Source::ReplicaSnapshot => false,
        }
    }
}

//! What goes wrong while the clients work. Most troubles come and go by turns.

use std::sync::atomic::Ordering::Relaxed;

use super::super::workload::pick;
use super::Run;
use super::crowd::Crowd;
use super::process::Process;
use super::story::MAX_BYTES;
use super::talk::pause;
use crate::base::clock;
use crate::base::memory::Mover;
use crate::base::os::simulated::{Disk, Machine};
use crate::keyspace::{Pacer, ShardSet};
use crate::server::context::Ctx;
use crate::server::memory::compaction;

const HOUR_US: i64 = 3_600_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trouble {
    Snapshots,
    Rewrites,
    /// `appendonly` goes on or off.
    SwitchLog,
    SlowDisk,
    FullDisk,
    FailedSync,
    CutLink,
    StallLink,
    CrashReplica,
    JumpClock,
    /// Loops stop for a while, with or without their shards.
    Stall,
    Pause,
    Kill,
    BusyScripts,
    /// Memory goes over its limit, or back under it.
    Eviction,
    Compaction,
}

impl Trouble {
    pub const ALL: [Self; 16] = [
        Self::Snapshots,
        Self::Rewrites,
        Self::SwitchLog,
        Self::SlowDisk,
        Self::FullDisk,
        Self::FailedSync,
        Self::CutLink,
        Self::StallLink,
        Self::CrashReplica,
        Self::JumpClock,
        Self::Stall,
        Self::Pause,
        Self::Kill,
        Self::BusyScripts,
        Self::Eviction,
        Self::Compaction,
    ];
}

impl Run {
    pub fn cause(&mut self, trouble: Trouble, crowd: &Crowd) {
        log::debug!("Trouble: {trouble:?}");
        let (rng, primary) = (&mut self.rng, &self.primary);
        let either = self.replica.as_ref().filter(|_| rng.bool()).unwrap_or(primary);
        match trouble {
            Trouble::Snapshots => _ = either.call(pick(rng, &["BGSAVE", "BGSAVE CANCEL", "SAVE"])),
            Trouble::Rewrites => _ = either.call("BGREWRITEAOF"),
            Trouble::SwitchLog => {
                self.promises.doubt_log(&either.machine);
                either.call(pick(rng, &["CONFIG SET appendonly no", "CONFIG SET appendonly yes"]));
            }
            Trouble::SlowDisk => {
                either.machine.disk.lock().latency_us = pick(rng, &[100, 5000, 50_000]);
            }
            Trouble::FullDisk => {
                self.promises.doubt_disk(&either.machine);
                either.machine.disk.lock().free_bytes = pick(rng, &[0, 30, 500, usize::MAX]);
            }
            Trouble::FailedSync => {
                self.promises.doubt_disk(&either.machine);
                either.machine.disk.lock().failing_syncs = rng.u32(1..=3);
            }
            Trouble::CutLink | Trouble::StallLink => {
                let cables = self.replica.iter().map(|replica| replica.machine.cables.lock());
                for cable in cables.filter_map(|cables| cables.last().cloned()) {
                    cable.lock().is_cut |= trouble == Trouble::CutLink;
                    cable.lock().is_stalled ^= true;
                }
            }
            Trouble::CrashReplica => self.crash_replica(),
            Trouble::JumpClock => {
                let jump_us = pick(rng, &[HOUR_US, -HOUR_US, 50_000, -50_000]);
                for step_us in [jump_us, -jump_us * rng.i64(0..=1)] {
                    either.machine.epoch_us.fetch_add(step_us, Relaxed);
                    self.jumps_us.push(clock::monotonic_us());
                    pause(rng.u64(..3000));
                }
            }
            Trouble::Stall => _ = either.call(pick(rng, &["DEBUG SLEEP 0.02", "DEBUG SLEEP 0.3"])),
            Trouble::Pause => self.pause_clients(),
            Trouble::Kill => {
                let victim = crowd.ids[rng.usize(..crowd.ids.len())].load(Relaxed);
                let mut talk = primary.talk();
                if talk.call("CLIENT ID").starts_with(b":") {
                    talk.call(&format!("CLIENT KILL ID {victim}"));
                }
                talk.hang_up();
                self.talks.push(talk);
            }
            Trouble::BusyScripts => _ = primary.call("SCRIPT KILL"),
            Trouble::Eviction => {
                let bytes = pick(rng, &[0, MAX_BYTES + 1, MAX_BYTES + 200]);
                primary.memory_bytes.store(bytes, Relaxed);
            }
            Trouble::Compaction => {
                for shard in 0..either.server.shard_count {
                    let work = rng.usize(1..200);
                    let step = move |ctx: &mut Ctx| {
                        compaction::step(ctx, shard, Pacer::Clock, &mut Mover::everything(work));
                    };
                    either.server.engine.submit(ShardSet::one(shard), Box::new(step));
                }
            }
        }
    }

    /// Ends every trouble but for the clocks' errors.
    pub fn mend(&self) {
        self.primary.memory_bytes.store(0, Relaxed);
        self.processes().for_each(|process| mend(&process.machine));
    }

    pub fn processes(&self) -> impl Iterator<Item = &Process> {
        [&self.primary].into_iter().chain(&self.replica)
    }
}

pub fn mend(machine: &Machine) {
    let Disk { latency_us, free_bytes, failing_syncs, .. } = &mut *machine.disk.lock();
    (*latency_us, *free_bytes, *failing_syncs) = ((*latency_us).min(1000), usize::MAX, 0);
    machine.cables.lock().iter().for_each(|cable| cable.lock().is_stalled = false);
}

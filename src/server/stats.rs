//! Counters that each loop keeps for itself, and that `INFO` adds up.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::histogram::Histogram;
use super::table::specs;
use super::watch::hot_keys::Tally;

/// Scripts can make up error codes, so only this many are told apart.
const MAX_ERROR_CODES: usize = 128;
const MAX_ERROR_CODE_BYTES: usize = 32;

/// Only its own loop adds to it, so no locked instruction is needed.
#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    #[inline(always)]
    pub fn add(&self, amount: u64) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    #[inline(always)]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub fn reset(&self) {
        self.0.store(0, Relaxed);
    }
}

#[derive(Default)]
pub struct CommandStats {
    pub calls: Counter,
    /// Time spent, in the unit of `clock::ticks`.
    pub ticks: Counter,
    pub durations: Histogram,
    pub rejected: Counter,
    pub failed: Counter,
}

#[derive(Default)]
#[repr(align(128))]
pub struct LoopStats {
    /// By the id of the command's row.
    pub commands: Box<[CommandStats]>,
    pub hot_keys: Mutex<Tally>,
    /// Error replies by their code.
    pub errors: Mutex<BTreeMap<String, u64>>,
    pub error_replies: Counter,
    pub input_bytes: Counter,
    pub output_bytes: Counter,
    pub reads: Counter,
    pub writes: Counter,
    pub connections_received: Counter,
    pub connections_rejected: Counter,
    pub query_limit_disconnections: Counter,
    pub output_limit_disconnections: Counter,
    /// Messages sent to shards and loops, and the inboxes that turns went to.
    pub messages: Counter,
    pub inboxes: Counter,
    /// What ran with every shard held, if there are several.
    pub exclusive_requests: Counter,
    pub exclusive_ticks: Counter,
    /// The part of the output that went to replicas.
    pub replica_bytes: Counter,
    /// The loop's passes, and the time in them.
    pub passes: Counter,
    pub pass_ticks: Counter,
    /// The time in active expiry, and its steps that left more to do.
    pub sweep_ticks: Counter,
    pub unfinished_sweeps: Counter,
}

impl LoopStats {
    pub fn new() -> Self {
        let commands = specs().iter().map(|_| CommandStats::default()).collect();
        Self { commands, ..Self::default() }
    }

    /// `text` starts with the error's code.
    pub fn count_error(&self, text: &[u8]) {
        self.error_replies.add(1);
        let code = text.split(|&byte| byte == b' ').next().filter(|code| {
            code.len() < text.len().min(MAX_ERROR_CODE_BYTES)
                && code.iter().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(byte))
        });
        let code = code.and_then(|code| str::from_utf8(code).ok()).unwrap_or("ERR");
        let mut errors = self.errors.lock();
        if let Some(count) = errors.get_mut(code) {
            *count += 1;
        } else if errors.len() < MAX_ERROR_CODES {
            errors.insert(code.to_owned(), 1);
        }
    }

    pub fn reset(&self) {
        let commands = self.commands.iter();
        let totals = [
            &self.error_replies,
            &self.input_bytes,
            &self.output_bytes,
            &self.reads,
            &self.writes,
            &self.connections_received,
            &self.connections_rejected,
            &self.query_limit_disconnections,
            &self.output_limit_disconnections,
            &self.messages,
            &self.inboxes,
            &self.exclusive_requests,
            &self.exclusive_ticks,
            &self.replica_bytes,
            &self.passes,
            &self.pass_ticks,
            &self.sweep_ticks,
            &self.unfinished_sweeps,
        ];
        commands
            .flat_map(|stats| [&stats.calls, &stats.ticks, &stats.rejected, &stats.failed])
            .chain(self.commands.iter().flat_map(|stats| stats.durations.counters()))
            .chain(totals)
            .for_each(Counter::reset);
        self.errors.lock().clear();
    }
}

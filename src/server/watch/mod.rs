//! What operators look at to find slow or large commands, stalls and hot keys.

pub mod command_log;
pub mod hot_keys;
pub mod spikes;

use parking_lot::Mutex;

use self::command_log::{CommandLog, Kind};
use super::context::{Caller, Ctx};
use super::gate;
use super::spec::flag::{FAST, SKIP_SLOWLOG};
use super::table::{Control, Spec};
use crate::base::clock;
use crate::config::Settings;
use crate::resp::Argv;

#[derive(Default)]
pub struct Watch {
    /// By [`Kind`].
    pub logs: [Mutex<CommandLog>; 3],
    pub spikes: Mutex<spikes::Spikes>,
    pub hot_keys: Mutex<Option<hot_keys::Survey>>,
    pub excess: Mutex<Excess>,
}

/// How long memory has been over `maxmemory`, as seen a few times a second.
#[derive(Default)]
pub struct Excess {
    seen_at_us: Option<u64>,
    pub current_us: u64,
    pub total_us: u64,
}

impl Excess {
    pub fn note(&mut self, is_over: bool, now_us: u64) {
        let last_us = std::mem::replace(&mut self.seen_at_us, is_over.then_some(now_us));
        let passed_us = last_us.map_or(0, |last_us| now_us - last_us);
        self.total_us += passed_us;
        self.current_us = if is_over { self.current_us + passed_us } else { 0 };
    }
}

/// A command that stays below both is of interest to nothing here.
#[derive(Clone, Copy)]
pub struct Thresholds {
    pub ticks: u64,
    pub bytes: usize,
}

impl Thresholds {
    pub const NONE: Self = Self { ticks: u64::MAX, bytes: usize::MAX };

    pub fn of(settings: &Settings) -> Self {
        let spike_us = Some(settings.latency_monitor_threshold_ms.saturating_mul(1000));
        let us = Kind::Slow.threshold(settings).into_iter().chain(spike_us.filter(|&us| us != 0));
        let bytes = [Kind::LargeRequest, Kind::LargeReply].map(|kind| kind.threshold(settings));
        Self {
            ticks: us.min().map_or(u64::MAX, |us| (us as f64 * clock::ticks_per_us()) as u64),
            bytes: bytes.into_iter().flatten().min().map_or(usize::MAX, |bytes| bytes as usize),
        }
    }
}

/// Whether the logs take commands so ordinary that they must see each whole, and not in parts.
pub fn wants_whole_commands(settings: &Settings) -> bool {
    let ordinary = [(Kind::Slow, 100), (Kind::LargeRequest, 4096), (Kind::LargeReply, 4096)];
    ordinary.iter().any(|&(kind, most)| kind.threshold(settings).is_some_and(|least| least <= most))
}

/// Follows a command that has passed a threshold, or any command while hot keys are surveyed.
#[cold]
pub fn observe(ctx: &mut Ctx, spec: &'static Spec, argv: Argv<'_>, ticks: u64, reply_bytes: usize) {
    if ctx.local.caller == Caller::Server && ctx.server.gates() & gate::LOADING != 0 {
        return;
    }
    let (us, is_sent) = (clock::ticks_to_us(ticks), ctx.local.caller != Caller::Script);
    let request_bytes = argv.encoded_bytes();
    if !spec.has(SKIP_SLOWLOG) {
        command_log::offer(ctx, Kind::Slow, spec, argv, us);
        if is_sent {
            command_log::offer(ctx, Kind::LargeRequest, spec, argv, request_bytes as u64);
            command_log::offer(ctx, Kind::LargeReply, spec, argv, reply_bytes as u64);
        }
    }
    let event = if spec.has(FAST) { "fast-command" } else { "command" };
    spikes::note(ctx.server, ctx.db.settings(), event, us);
    if ctx.local.is_surveying && is_sent && spec.control != Control::Exec {
        hot_keys::note(ctx, spec, argv, [ticks, (request_bytes + reply_bytes) as u64]);
    }
}

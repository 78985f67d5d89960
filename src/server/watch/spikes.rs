//! The latency monitor: when each kind of work took longer than `latency-monitor-threshold`.

use std::collections::{BTreeMap, VecDeque};

use crate::config::Settings;
use crate::server::Server;

const MAX_SAMPLES: usize = 160;

pub type Spikes = BTreeMap<&'static str, Series>;

#[derive(Default)]
pub struct Series {
    /// The oldest first, with the worst of each second. It is never empty.
    pub samples: VecDeque<Sample>,
    pub worst_ms: u64,
}

#[derive(Clone, Copy)]
pub struct Sample {
    pub unix_seconds: u64,
    pub ms: u64,
}

pub fn note(server: &Server, settings: &Settings, event: &'static str, duration_us: u64) {
    let (ms, threshold_ms) = (duration_us / 1000, settings.latency_monitor_threshold_ms);
    if threshold_ms == 0 || ms < threshold_ms {
        return;
    }
    let (unix_seconds, mut spikes) =
        (server.clock.now().unix_ms / 1000, server.watch.spikes.lock());
    let Series { samples, worst_ms } = spikes.entry(event).or_default();
    *worst_ms = ms.max(*worst_ms);
    let earlier = samples.pop_back_if(|last| last.unix_seconds == unix_seconds);
    samples
        .push_back(Sample { unix_seconds, ms: earlier.map_or(ms, |earlier| earlier.ms.max(ms)) });
    samples.drain(..samples.len().saturating_sub(MAX_SAMPLES));
}

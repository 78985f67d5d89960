//! The 24 bits in which each key records its use: a time in seconds, or under an LFU policy a time
//! in minutes (16 bits) and a logarithmic count (8 bits). Under an LRM policy only a change
//! counts as use.

use super::{Entry, Keyspace, Place};
use crate::config::{EvictionPolicy, Settings};

const SECONDS_MASK: u32 = (1 << 24) - 1;
/// A new key starts above zero so that it outlives keys that have gone unused.
const FRESH_FREQUENCY: u8 = 5;

#[derive(Clone, Copy, Default)]
pub(super) struct AccessClock {
    seconds: u32,
    minutes: u16,
    lfu: bool,
    lrm: bool,
    log_factor: u32,
    decay_minutes: u32,
}

impl AccessClock {
    pub fn new(settings: &Settings, now_ms: u64) -> Self {
        use EvictionPolicy::{AllKeysLfu, AllKeysLrm, VolatileLfu, VolatileLrm};
        let mut clock = Self {
            lfu: matches!(settings.maxmemory_policy, AllKeysLfu | VolatileLfu),
            lrm: matches!(settings.maxmemory_policy, AllKeysLrm | VolatileLrm),
            log_factor: settings.lfu_log_factor,
            decay_minutes: settings.lfu_decay_time_minutes,
            ..Self::default()
        };
        clock.advance(now_ms);
        clock
    }

    pub fn advance(&mut self, now_ms: u64) {
        self.seconds = (now_ms / 1000) as u32 & SECONDS_MASK;
        self.minutes = (now_ms / 60_000) as u16;
    }

    #[inline]
    pub fn fresh(self) -> u32 {
        if self.lfu { self.with_frequency(FRESH_FREQUENCY) } else { self.seconds }
    }

    fn with_frequency(self, frequency: u8) -> u32 {
        u32::from(self.minutes) << 8 | u32::from(frequency)
    }

    fn frequency(self, access: u32) -> u8 {
        let idle_minutes = u32::from(self.minutes.wrapping_sub((access >> 8) as u16));
        let decay = idle_minutes.checked_div(self.decay_minutes).unwrap_or(0);
        (access & 0xff).saturating_sub(decay) as u8
    }

    fn used_once_more(self, access: u32) -> u32 {
        let frequency = self.frequency(access);
        let odds =
            u64::from(frequency.saturating_sub(FRESH_FREQUENCY)) * u64::from(self.log_factor);
        self.with_frequency(frequency.saturating_add(u8::from(fastrand::u64(..=odds) == 0)))
    }
}

impl Place<'_> {
    #[inline(always)]
    pub(super) fn touch(&mut self) {
        let clock = self.state.clock;
        if let Some(entry) = self.entry_mut().filter(|_| !clock.lrm) {
            let access =
                if clock.lfu { clock.used_once_more(entry.access()) } else { clock.seconds };
            entry.set_access(access);
        }
    }

    #[inline(always)]
    pub(super) fn note_modification(&mut self) {
        if self.state.clock.lrm {
            self.set_idle_seconds(0);
        }
    }

    /// Backdates the key's last use. This does nothing under an LFU policy.
    pub fn set_idle_seconds(&mut self, idle_seconds: u64) {
        let clock = self.state.clock;
        if let Some(entry) = self.entry_mut().filter(|_| !clock.lfu) {
            let idle_seconds = idle_seconds.min(SECONDS_MASK.into()) as u32;
            entry.set_access(clock.seconds.wrapping_sub(idle_seconds) & SECONDS_MASK);
        }
    }

    /// This does something only under an LFU policy.
    pub fn set_frequency(&mut self, frequency: u8) {
        let clock = self.state.clock;
        if let Some(entry) = self.entry_mut().filter(|_| clock.lfu) {
            entry.set_access(clock.with_frequency(frequency));
        }
    }
}

impl Keyspace {
    /// `None` under an LFU policy.
    pub fn idle_seconds(&self, entry: &Entry) -> Option<u64> {
        let clock = self.state.clock;
        (!clock.lfu).then(|| (clock.seconds.wrapping_sub(entry.access()) & SECONDS_MASK).into())
    }

    /// `None` unless the policy is an LFU one.
    pub fn frequency(&self, entry: &Entry) -> Option<u8> {
        let clock = self.state.clock;
        clock.lfu.then(|| clock.frequency(entry.access()))
    }
}

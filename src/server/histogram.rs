//! How long a command's calls took, to one part in sixteen.

use std::sync::OnceLock;

use super::stats::Counter;

const STEPS_PER_DOUBLING: usize = 16;
/// Enough for 2^43 ticks, which is most of an hour.
const BUCKETS: usize = 40 * STEPS_PER_DOUBLING;

/// It takes no memory until it is used. Only its own loop adds to it.
#[derive(Default)]
pub struct Histogram(OnceLock<Box<[Counter; BUCKETS]>>);

#[inline(always)]
fn bucket(ticks: u64) -> usize {
    let shift = (ticks | STEPS_PER_DOUBLING as u64).ilog2() - STEPS_PER_DOUBLING.ilog2();
    (shift as usize * STEPS_PER_DOUBLING + (ticks >> shift) as usize).min(BUCKETS - 1)
}

fn most_ticks(bucket: usize) -> u64 {
    let shift = (bucket / STEPS_PER_DOUBLING).saturating_sub(1);
    (((bucket - shift * STEPS_PER_DOUBLING + 1) as u64) << shift) - 1
}

impl Histogram {
    #[inline(always)]
    pub fn add(&self, ticks: u64) {
        let new = || Box::new(std::array::from_fn(|_| Counter::default()));
        self.0.get_or_init(new)[bucket(ticks)].add(1);
    }

    pub fn counters(&self) -> &[Counter] {
        self.0.get().map_or(&[], |counters| &counters[..])
    }
}

/// Several histograms added up: for each bucket in use, its longest time in ticks and how many
/// calls took at most that.
pub struct Cumulative(pub Vec<(u64, u64)>);

impl Cumulative {
    pub fn of<'a>(histograms: impl Iterator<Item = &'a Histogram>) -> Self {
        let mut counts = Vec::new();
        for counters in histograms.map(Histogram::counters).filter(|all| !all.is_empty()) {
            counts.resize(BUCKETS, 0);
            counts.iter_mut().zip(counters).for_each(|(sum, count)| *sum += count.get());
        }
        let (used, mut total) = (counts.into_iter().enumerate().filter(|each| each.1 != 0), 0);
        let step = |(bucket, count)| {
            total += count;
            (most_ticks(bucket), total)
        };
        Self(used.map(step).collect())
    }

    /// What has been added since `earlier` was taken.
    pub fn since(&self, earlier: &Self) -> Self {
        let newer = |&(ticks, calls): &(u64, u64)| {
            (ticks, calls.saturating_sub(earlier.calls_within(ticks)))
        };
        Self(self.0.iter().map(newer).filter(|step| step.1 != 0).collect())
    }

    pub fn calls(&self) -> u64 {
        self.0.last().map_or(0, |last| last.1)
    }

    /// How many calls are sure to have taken no longer.
    pub fn calls_within(&self, ticks: u64) -> u64 {
        self.0[..self.0.partition_point(|step| step.0 <= ticks)].last().map_or(0, |step| step.1)
    }

    pub fn percentile_ticks(&self, percent: f64) -> u64 {
        let rank = (self.calls() as f64 * percent / 100.0).round() as u64;
        self.0.iter().find(|step| step.1 >= rank).map_or(0, |step| step.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentile_is_at_most_a_sixteenth_too_high() {
        for ticks in (0..2000).chain((0..43).flat_map(|power| [1 << power, (2 << power) - 1])) {
            assert!((ticks..=ticks + ticks / 16).contains(&most_ticks(bucket(ticks))), "{ticks}");
        }
        let halves = [Histogram::default(), Histogram::default(), Histogram::default()];
        (1..=1000).for_each(|ticks| halves[ticks as usize % 2].add(ticks));
        let all = Cumulative::of(halves.iter());
        assert_eq!([0.0, 50.0, 100.0].map(|percent| all.percentile_ticks(percent)), [1, 511, 1023]);
        assert_eq!([all.calls(), all.calls_within(0), all.calls_within(520)], [1000, 0, 511]);
    }
}

//! Sharing out a round of eviction, so that the shards together choose as one would.
//!
//! One shard would take its victims from the lowest fifth of its keys (with five samples for each).
//! The surveys give the rank that bounds that part of all the keys, and each shard's quota is in
//! proportion to how many of its own lie below it.

use crate::keyspace::{Quota, Survey};

/// A quota for each shard, and the bytes that each is expected to free. `bytes` is what all of them
/// should, but none is given more than `max_keys`.
pub fn share_out(
    surveys: &[Survey],
    samples: usize,
    bytes: usize,
    max_keys: usize,
) -> Vec<(Quota, usize)> {
    let all = surveys.iter().map(|survey| survey.candidates as f64).sum::<f64>();
    let (mut low, mut max_rank) = lowest(surveys, all / samples as f64);
    let mean_bytes = |low: &[f64]| {
        let each = low.iter().zip(surveys).map(|(low, survey)| low * survey.victim_bytes as f64);
        (each.sum::<f64>() / low.iter().sum::<f64>()).max(1.0)
    };
    let keys = (bytes as f64 / mean_bytes(&low)).ceil().min(all);
    if keys > all / samples as f64 {
        (low, max_rank) = lowest(surveys, keys);
    }
    // Rounding at one random offset is fair to each shard, and keeps the sum.
    let (scale, mut owed) =
        (keys / low.iter().sum::<f64>().max(f64::MIN_POSITIVE), fastrand::f64());
    let quota = |(low, survey): (&f64, &Survey)| {
        owed = owed.fract() + low * scale;
        let keys = (owed as usize).min(max_keys);
        let fraction = low / survey.candidates.max(1) as f64;
        (Quota { keys, fraction, max_rank }, keys * survey.victim_bytes)
    };
    low.iter().zip(surveys).map(quota).collect()
}

/// How many of the `wanted` lowest keys each shard has, and the last rank, whose keys count in part.
fn lowest(surveys: &[Survey], wanted: f64) -> (Vec<f64>, u64) {
    let count = |survey: &Survey, is_in: &dyn Fn(u64) -> bool| {
        let sampled = survey.ranks.partition_point(|&rank| is_in(rank));
        (sampled * survey.candidates) as f64 / survey.ranks.len().max(1) as f64
    };
    let total =
        |is_in: &dyn Fn(u64) -> bool| surveys.iter().map(|it| count(it, is_in)).sum::<f64>();
    let mut first = *surveys.iter().filter_map(|it| it.ranks.first()).min().unwrap_or(&0);
    let mut last = *surveys.iter().filter_map(|it| it.ranks.last()).max().unwrap_or(&0);
    while first < last {
        let middle = first.midpoint(last);
        if total(&|rank| rank <= middle) < wanted { first = middle + 1 } else { last = middle }
    }
    let (below, up_to) = (|rank| rank < last, |rank| rank <= last);
    let part = (wanted - total(&below)) / (total(&up_to) - total(&below)).max(f64::MIN_POSITIVE);
    let mix = |survey| (1.0 - part) * count(survey, &below) + part * count(survey, &up_to);
    (surveys.iter().map(mix).collect(), last)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn survey(candidates: usize, ranks: impl Iterator<Item = u64>) -> Survey {
        Survey { candidates, ranks: ranks.collect(), victim_bytes: 100 }
    }

    fn keys(surveys: &[Survey], bytes: usize) -> Vec<usize> {
        share_out(surveys, 5, bytes, 1_000).iter().map(|(quota, _)| quota.keys).collect()
    }

    #[test]
    fn quotas_follow_the_low_keys_and_not_the_shards() {
        fastrand::seed(1);
        let (cold, hot) = (|| survey(1_000, 0..80), || survey(1_000, 100..180));
        assert_eq!(keys(&[cold(), hot(), Survey::default(), cold()], 10_000), [50, 0, 0, 50]);
        assert_eq!(keys(&[survey(3_000, 0..80), cold()], 10_000), [75, 25]);
        let tied = |candidates| survey(candidates, [7; 80].into_iter());
        assert_eq!(keys(&[tied(9_000), tied(1_000)], 10_000), [90, 10]);
        // More than the cold shard has, and more than all have.
        assert_eq!(keys(&[cold(), hot()], 150_000), [1_000, 500]);
        assert_eq!(keys(&[survey(5_000, 0..80), tied(3)], usize::MAX), [1_000, 3]);
        assert_eq!(keys(&[Survey::default(), Survey::default()], 10_000), [0, 0]);
    }

    #[test]
    fn one_victim_is_taken_from_one_shard_at_random() {
        fastrand::seed(1);
        let (surveys, mut wins) = (vec![survey(10, 0..80); 4], [0; 4]);
        for _ in 0..400 {
            let keys = keys(&surveys, 1);
            assert_eq!(keys.iter().sum::<usize>(), 1);
            wins.iter_mut().zip(keys).for_each(|(wins, keys)| *wins += keys);
        }
        assert!(wins.iter().all(|&wins| wins > 60), "{wins:?}");
    }
}

//! Which key a request goes to.

use fastrand::Rng;

#[derive(Clone, Copy)]
pub enum Distribution {
    Uniform { ids: u64 },
    Zipf(Zipf),
}

impl Distribution {
    pub fn new(ids: u64, zipf_exponent: Option<f64>) -> Self {
        zipf_exponent.map_or(Self::Uniform { ids }, |exponent| Self::Zipf(Zipf::new(ids, exponent)))
    }

    /// An id below the size of the key space. Under Zipf's law, 0 is the most frequent.
    #[inline]
    pub fn sample(&self, rng: &mut Rng) -> u64 {
        match self {
            Self::Uniform { ids } => rng.u64(..*ids),
            Self::Zipf(zipf) => zipf.rank(rng) - 1,
        }
    }
}

/// Rejection-inversion sampling, which is exact and needs no table however many keys there are.
/// It picks a point by area under `x^-exponent`, and keeps the nearest rank if the point falls in
/// a part of that rank's strip whose area is the rank's weight.
#[derive(Clone, Copy)]
pub struct Zipf {
    exponent: f64,
    ranks: f64,
    min_area: f64,
    max_area: f64,
    /// A point at most this far below its rank is always kept, which spares the exact test.
    safe_distance: f64,
}

impl Zipf {
    fn new(ranks: u64, exponent: f64) -> Self {
        let ranks = ranks as f64;
        let mut zipf = Self { exponent, ranks, min_area: 0.0, max_area: 0.0, safe_distance: 0.0 };
        zipf.min_area = zipf.kept_from(1.0);
        zipf.max_area = zipf.area(ranks + 0.5);
        zipf.safe_distance = 2.0 - zipf.point(zipf.kept_from(2.0));
        zipf
    }

    fn rank(&self, rng: &mut Rng) -> u64 {
        loop {
            let area = self.min_area + rng.f64() * (self.max_area - self.min_area);
            let point = self.point(area);
            let rank = point.round().clamp(1.0, self.ranks);
            if rank - point <= self.safe_distance || area >= self.kept_from(rank) {
                return rank as u64;
            }
        }
    }

    fn kept_from(&self, rank: f64) -> f64 {
        self.area(rank + 0.5) - rank.powf(-self.exponent)
    }

    /// The integral of the density from 1 to `point`.
    fn area(&self, point: f64) -> f64 {
        let power = 1.0 - self.exponent;
        if power == 0.0 { point.ln() } else { (power * point.ln()).exp_m1() / power }
    }

    /// The inverse of `area`.
    fn point(&self, area: f64) -> f64 {
        let power = 1.0 - self.exponent;
        if power == 0.0 { area.exp() } else { ((power * area).ln_1p() / power).exp() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frequencies_follow_the_law() {
        const SEED: u64 = 7;
        const SAMPLES: u32 = 100_000;
        let mut rng = Rng::with_seed(SEED);
        for exponent in [None, Some(0.0), Some(0.99), Some(1.0), Some(2.5)] {
            let distribution = Distribution::new(20, exponent);
            let mut counts = [0.0; 20];
            (0..SAMPLES).for_each(|_| counts[distribution.sample(&mut rng) as usize] += 1.0);
            let weight = |id: usize| (id as f64 + 1.0).powf(-exponent.unwrap_or(0.0));
            let total: f64 = (0..20).map(weight).sum();
            for (id, count) in counts.into_iter().enumerate() {
                let expected = f64::from(SAMPLES) * weight(id) / total;
                let close = (count - expected).abs() < 5.0 * expected.sqrt();
                assert!(close, "seed {SEED}, {exponent:?}, id {id}: {count} for {expected}");
            }
        }
    }

    #[test]
    fn a_single_key_is_always_chosen() {
        let distribution = Distribution::new(1, Some(0.99));
        let mut rng = Rng::with_seed(1);
        assert!((0..1000).all(|_| distribution.sample(&mut rng) == 0));
    }
}

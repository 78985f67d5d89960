//! The areas that can be searched, and the ranges of hashes that cover them.

use std::f64::consts::{FRAC_PI_2, PI};
use std::ops::Range;

use super::point::{AXIS_BITS, EARTH_RADIUS_M, LATITUDE, LONGITUDE, Point, interleave};

/// More cells fit an area more closely, but each costs two searches of the sorted set.
const MAX_CELLS_ACROSS: i64 = 4;
/// Far more than rounding can move an edge by.
const MARGIN_DEGREES: f64 = 1e-5;

#[derive(Clone, Copy, Debug)]
pub enum Shape {
    Circle { radius_m: f64 },
    Box { width_m: f64, height_m: f64 },
}

impl Shape {
    /// How far the point is from the centre, if it is inside.
    pub fn distance_within_m(self, centre: Point, point: Point) -> Option<f64> {
        match self {
            Self::Circle { radius_m } => Some(centre.distance_m(point)).filter(|&m| m <= radius_m),
            Self::Box { width_m, height_m } => {
                let corner = Point { longitude: centre.longitude, latitude: point.latitude };
                let is_inside = corner.distance_m(centre) <= height_m / 2.0
                    && corner.distance_m(point) <= width_m / 2.0;
                is_inside.then(|| centre.distance_m(point))
            }
        }
    }

    /// The most that a point inside differs from the centre, in radians of longitude and latitude.
    fn reach(self, centre: Point) -> (f64, f64) {
        let latitude = centre.latitude.abs().to_radians();
        // The longitude that an arc can span at a latitude, unless it can pass a pole.
        let span = |arc: f64, latitude: f64| {
            (arc + latitude < FRAC_PI_2).then(|| (arc.sin() / latitude.cos()).min(1.0).asin())
        };
        match self {
            Self::Circle { radius_m } => {
                let arc = (radius_m / EARTH_RADIUS_M).min(PI);
                (span(arc, latitude).unwrap_or(PI), arc)
            }
            Self::Box { width_m, height_m } => {
                let along = (height_m / 2.0 / EARTH_RADIUS_M).min(PI);
                let half = span(width_m / 4.0 / EARTH_RADIUS_M, latitude + along);
                (half.map_or(PI, |half| 2.0 * half), along)
            }
        }
    }

    /// Disjoint ranges, in ascending order, that hold the hash of every point inside.
    pub fn cover(self, centre: Point) -> Vec<Range<u64>> {
        let (across, along) = self.reach(centre);
        let ends = |middle: f64, reach: f64| {
            [-1.0, 1.0].map(|side| middle + side * (reach.to_degrees() + MARGIN_DEGREES))
        };
        let last_step = (1 << AXIS_BITS) - 1;
        let [west, east] = ends(centre.longitude, across).map(|end| LONGITUDE.step(end));
        let [south, north] =
            ends(centre.latitude, along).map(|end| LATITUDE.step(end).clamp(0, last_step));
        let fits = |low: i64, high: i64, shift| (high >> shift) - (low >> shift) < MAX_CELLS_ACROSS;
        let shift = (0..AXIS_BITS)
            .find(|&shift| fits(west, east, shift) && fits(south, north, shift))
            .unwrap_or(AXIS_BITS);
        let mut cells = Vec::new();
        for column in west >> shift..=east >> shift {
            // Columns wrap around at the antimeridian.
            let column = column & (last_step >> shift);
            cells.extend((south >> shift..=north >> shift).map(|row| interleave(column, row)));
        }
        cells.sort_unstable();
        cells.dedup();
        let runs = cells.chunk_by(|cell, next| cell + 1 == *next);
        runs.map(|run| run[0] << (2 * shift)..(run[run.len() - 1] + 1) << (2 * shift)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cover_holds_every_point_inside() {
        let mut inside = 0;
        for seed in 0..2000 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let size_m = 10f64.powf(rng.f64() * 7.7);
            let shape = match rng.bool() {
                true => Shape::Circle { radius_m: size_m },
                false => Shape::Box { width_m: size_m, height_m: size_m * 2.0 * rng.f64() },
            };
            let mut within = |limit: f64| (rng.f64() * 2.0 - 1.0) * limit;
            let centre = Point { longitude: within(180.0), latitude: within(85.0) };
            let cover = shape.cover(centre);
            assert!(cover.windows(2).all(|pair| pair[0].end < pair[1].start), "seed {seed}");
            for _ in 0..100 {
                let longitude = (centre.longitude + within(size_m / 2e4)).rem_euclid(360.0);
                let longitude = if longitude < 180.0 { longitude } else { longitude - 360.0 };
                let latitude = centre.latitude + within(size_m / 1e5);
                let Some(hash) = Point::new(longitude, latitude).map(Point::hash) else { continue };
                if shape.distance_within_m(centre, Point::from_score(hash as f64)).is_some() {
                    inside += 1;
                    assert!(cover.iter().any(|range| range.contains(&hash)), "seed {seed}");
                }
            }
        }
        assert!(inside > 10_000);
    }
}

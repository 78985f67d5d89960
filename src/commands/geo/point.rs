//! Positions on a spherical Earth, and their 52-bit geohashes.
//!
//! Each axis is cut into 2^26 steps. A hash interleaves the two step numbers, longitude first, so
//! the hashes that share a prefix fill a rectangle.

pub const EARTH_RADIUS_M: f64 = 6_372_797.560_856;
pub const AXIS_BITS: u32 = 26;
const STEPS: f64 = (1 << AXIS_BITS) as f64;

pub const LONGITUDE: Axis = Axis { limit_degrees: 180.0 };
/// As far as the Web Mercator projection reaches.
pub const LATITUDE: Axis = Axis { limit_degrees: 85.051_128_78 };
const STANDARD_LATITUDE: Axis = Axis { limit_degrees: 90.0 };

#[derive(Clone, Copy)]
pub struct Axis {
    limit_degrees: f64,
}

impl Axis {
    /// Beyond the axis's ends, the steps count on.
    pub fn step(self, degrees: f64) -> i64 {
        ((degrees + self.limit_degrees) / (2.0 * self.limit_degrees) * STEPS).floor() as i64
    }

    fn middle_of(self, step: u32) -> f64 {
        let limit = self.limit_degrees;
        let edge = |step: f64| step / STEPS * (2.0 * limit) - limit;
        ((edge(step.into()) + edge(f64::from(step) + 1.0)) / 2.0).clamp(-limit, limit)
    }
}

/// In degrees.
#[derive(Clone, Copy, Debug, Default)]
pub struct Point {
    pub longitude: f64,
    pub latitude: f64,
}

impl Point {
    pub fn new(longitude: f64, latitude: f64) -> Option<Self> {
        (longitude.abs() <= LONGITUDE.limit_degrees && latitude.abs() <= LATITUDE.limit_degrees)
            .then_some(Self { longitude, latitude })
    }

    /// Any score gives some point, since `ZADD` can put anything in an index.
    pub fn from_score(score: f64) -> Self {
        let hash = score as u64;
        Self {
            longitude: LONGITUDE.middle_of(even_bits(hash >> 1)),
            latitude: LATITUDE.middle_of(even_bits(hash)),
        }
    }

    pub fn hash(self) -> u64 {
        interleave(LONGITUDE.step(self.longitude), LATITUDE.step(self.latitude))
    }

    /// The usual text form. The bits fill ten letters, and the eleventh is always `0`.
    pub fn standard_hash(self) -> [u8; 11] {
        const LETTERS: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
        let hash =
            interleave(LONGITUDE.step(self.longitude), STANDARD_LATITUDE.step(self.latitude));
        std::array::from_fn(|index| match (2 * AXIS_BITS).checked_sub(5 * (index as u32 + 1)) {
            Some(shift) => LETTERS[(hash >> shift) as usize % LETTERS.len()],
            None => b'0',
        })
    }

    /// Along a great circle, by the haversine formula.
    pub fn distance_m(self, other: Self) -> f64 {
        let (from, to) = (self.latitude.to_radians(), other.latitude.to_radians());
        let across = ((other.longitude.to_radians() - self.longitude.to_radians()) / 2.0).sin();
        if across == 0.0 {
            return EARTH_RADIUS_M * (to - from).abs();
        }
        let along = ((to - from) / 2.0).sin();
        let haversine = along * along + from.cos() * to.cos() * across * across;
        2.0 * EARTH_RADIUS_M * haversine.sqrt().min(1.0).asin()
    }
}

/// Each round of spreading moves half of every group of bits up by its shift.
const SPREAD_MASKS: [u64; 6] = [
    0x5555_5555_5555_5555,
    0x3333_3333_3333_3333,
    0x0f0f_0f0f_0f0f_0f0f,
    0x00ff_00ff_00ff_00ff,
    0x0000_ffff_0000_ffff,
    0x0000_0000_ffff_ffff,
];

pub fn interleave(column: i64, row: i64) -> u64 {
    let round = |bits: u64, round: usize| (bits | bits << (1 << round)) & SPREAD_MASKS[round];
    let spread = |step: i64| (0..5).rev().fold(u64::from(step as u32), round);
    spread(column) << 1 | spread(row)
}

fn even_bits(hash: u64) -> u32 {
    let round = |bits: u64, round: usize| (bits | bits >> (1 << round)) & SPREAD_MASKS[round + 1];
    (0..5).fold(hash & SPREAD_MASKS[0], round) as u32
}

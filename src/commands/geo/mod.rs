//! The geospatial commands. An index is a sorted set whose scores are geohashes.

mod members;
mod point;
mod query;
pub mod rows;
mod search;
mod shape;

use self::members::*;
use self::point::Point;
use self::search::*;
use super::prelude::*;

/// Reads a longitude and a latitude.
fn parse_point(args: &mut Args) -> Result<Point> {
    let (longitude, latitude) = (args.f64()?, args.f64()?);
    Point::new(longitude, latitude).ok_or_else(|| {
        let pair = format!("{longitude:.6},{latitude:.6}");
        Error::from_text(format!("ERR invalid longitude,latitude pair {pair}"))
    })
}

/// Reads a unit, and gives its length in metres.
fn parse_unit(args: &mut Args) -> Result<f64> {
    args.choice(&[("m", 1.0), ("km", 1000.0), ("ft", 0.3048), ("mi", 1609.34)])
        .or(Err(Error::new("ERR unsupported unit provided. please use M, KM, FT, MI")))
}

fn reply_distance(out: &mut Reply, distance: f64) {
    out.bulk(format!("{distance:.4}"));
}

fn reply_point(out: &mut Reply, point: Point) {
    out.array(2);
    for degrees in [point.longitude, point.latitude] {
        let text = format!("{degrees:.17}");
        let text = text.trim_end_matches('0').trim_end_matches('.');
        out.double_text(text.as_bytes());
    }
}

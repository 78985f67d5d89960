//! Commands that name their members.

use super::{Point, parse_point, parse_unit, reply_distance, reply_point};
use crate::collections::zset::ZSet;
use crate::commands::prelude::*;
use crate::server::table::ORIGINAL_NAMES;

pub fn geoadd(ctx: &mut Ctx, mut args: Args) -> Result {
    let mut addition = ArgBuf::default();
    addition.push(args.next()?);
    let (options, mut given) = (["nx", "xx", "ch"], [false; 3]);
    while let Some(index) = options.iter().position(|option| args.keyword(option)) {
        given[index] = true;
        addition.push(options[index].as_bytes());
    }
    if !args.len().is_multiple_of(3) || matches!(given, [true, true, _]) {
        return Err(Error::SYNTAX);
    }
    while !args.is_empty() {
        addition.push(itoa::Buffer::new().format(parse_point(&mut args)?.hash()).as_bytes());
        addition.push(args.next()?);
    }
    let zadd = ORIGINAL_NAMES.get(b"zadd").expect("ZADD has a row");
    (zadd.handler)(ctx, Args::new(addition.argv(), 0))
}

pub fn locate(set: Option<&ZSet>, member: &[u8]) -> Option<Point> {
    set?.score(member).map(Point::from_score)
}

fn describe_each(ctx: &mut Ctx, mut args: Args, reply: fn(&mut Reply, Option<Point>)) -> Result {
    let set = ctx.db.read::<ZSet>(args.next()?)?;
    ctx.out.array(args.len());
    args.rest().iter().for_each(|member| reply(ctx.out, locate(set, member)));
    Ok(())
}

pub fn geopos(ctx: &mut Ctx, args: Args) -> Result {
    describe_each(ctx, args, |out, point| match point {
        Some(point) => reply_point(out, point),
        None => out.null_array(),
    })
}

pub fn geohash(ctx: &mut Ctx, args: Args) -> Result {
    describe_each(ctx, args, |out, point| out.bulk_or_null(point.map(Point::standard_hash)))
}

pub fn geodist(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, from, to) = (args.next()?, args.next()?, args.next()?);
    let unit_m = if args.len() == 1 { parse_unit(&mut args)? } else { 1.0 };
    args.end()?;
    let set = ctx.db.read::<ZSet>(key)?;
    match locate(set, from).zip(locate(set, to)) {
        Some((from, to)) => reply_distance(ctx.out, from.distance_m(to) / unit_m),
        None => ctx.out.null(),
    }
    Ok(())
}

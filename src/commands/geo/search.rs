//! Finding the members in an area.

use super::query::{Form, Order, Query};
use super::{Point, reply_distance, reply_point};
use crate::base::float;
use crate::collections::zset::{Cut, ZSet};
use crate::commands::prelude::*;
use crate::keyspace::{Place, limits};

const MEMBERS_PER_LOG_ENTRY: usize = 1024;

pub fn geosearch(ctx: &mut Ctx, args: Args) -> Result {
    search(ctx, args, Form::Search)
}

pub fn geosearchstore(ctx: &mut Ctx, args: Args) -> Result {
    search(ctx, args, Form::SearchStore)
}

pub fn georadius(ctx: &mut Ctx, args: Args) -> Result {
    search(ctx, args, Form::Radius { by_member: false, may_store: true })
}

pub fn georadius_ro(ctx: &mut Ctx, args: Args) -> Result {
    search(ctx, args, Form::Radius { by_member: false, may_store: false })
}

pub fn georadiusbymember(ctx: &mut Ctx, args: Args) -> Result {
    search(ctx, args, Form::Radius { by_member: true, may_store: true })
}

pub fn georadiusbymember_ro(ctx: &mut Ctx, args: Args) -> Result {
    search(ctx, args, Form::Radius { by_member: true, may_store: false })
}

/// The source, and the last destination among the options.
pub fn radius_keys<const FIRST_OPTION: usize>(argv: Argv, keys: &mut KeyPositions) {
    let (mut at, mut destination) = (FIRST_OPTION, None);
    while at + 1 < argv.len() {
        if is(argv.at(at), "store") || is(argv.at(at), "storedist") {
            at += 1;
            destination = Some(at);
        }
        at += 1;
    }
    keys.positions.push(1);
    keys.positions.extend(destination);
}

struct Match<'a> {
    member: Element<'a>,
    score: f64,
    /// In the query's unit.
    distance: f64,
}

fn search(ctx: &mut Ctx, mut args: Args, form: Form) -> Result {
    let destination = (form == Form::SearchStore).then(|| args.next()).transpose()?;
    let limits = limits::zset(ctx.db.settings());
    let set = ctx.db.read::<ZSet>(args.next()?)?;
    let query = Query::parse(args, form, set)?;
    let matches = set.map_or_else(Vec::new, |set| find(set, &query));
    let Some(destination) = destination.or(query.destination) else {
        ctx.out.array(matches.len());
        matches.iter().for_each(|found| reply_match(ctx.out, found, &query));
        return Ok(());
    };
    let mut result = ZSet::default();
    for Match { member, score, distance } in matches {
        let score = if query.stores_distances { distance } else { score };
        member.with_bytes(|member| result.insert(member, score, limits));
    }
    ctx.out.count(result.len());
    let event = if form == Form::SearchStore { "geosearchstore" } else { "georadiusstore" };
    let is_logged = ctx.db.is_logging() && !result.is_empty();
    let mut place = ctx.db.open(destination);
    if is_logged {
        log_result(&mut place, destination, &result);
    }
    place.store(result, Event::zset(event));
    Ok(())
}

/// Another server would take other members for `ANY` or a tie, and round distances otherwise.
fn log_result(place: &mut Place, key: &[u8], result: &ZSet) {
    place.log("DEL").arg(key);
    for start in (0..result.len()).step_by(MEMBERS_PER_LOG_ENTRY) {
        let mut entry = place.log("ZADD").arg(key);
        let end = result.len().min(start + MEMBERS_PER_LOG_ENTRY);
        for (member, score) in result.range(start..end, false) {
            entry = entry.arg(float::Buffer::new().format(score)).arg(member.to_vec());
        }
    }
}

fn find<'a>(set: &'a ZSet, query: &Query) -> Vec<Match<'a>> {
    let Some(shape) = query.shape else { return Vec::new() };
    let (mut cover, centre_hash) = (shape.cover(query.centre), query.centre.hash());
    // Matches are likeliest around the centre, and `ANY` stops at the first few.
    cover.sort_by_key(|hashes| !hashes.contains(&centre_hash));
    let candidates = cover.into_iter().flat_map(|hashes| {
        let [min, max] = [hashes.start, hashes.end].map(|hash| Cut::BelowScore(hash as f64));
        set.range(set.ranks_between(min, max), false)
    });
    let inside = candidates.filter_map(|(member, score)| {
        let distance_m = shape.distance_within_m(query.centre, Point::from_score(score))?;
        Some(Match { member, score, distance: distance_m / query.unit_m })
    });
    let count = query.count.unwrap_or(usize::MAX);
    let mut matches: Vec<_> = inside.take(if query.any { count } else { usize::MAX }).collect();
    match query.order {
        Some(Order::NearestFirst) => matches.sort_by(|a, b| a.distance.total_cmp(&b.distance)),
        Some(Order::FarthestFirst) => matches.sort_by(|a, b| b.distance.total_cmp(&a.distance)),
        None => {}
    }
    matches.truncate(count);
    matches
}

fn reply_match(out: &mut Reply, found: &Match, query: &Query) {
    if query.extras() > 0 {
        out.array(1 + query.extras());
    }
    out.element(found.member);
    if query.with_distance {
        reply_distance(out, found.distance);
    }
    if query.with_hash {
        out.int(found.score as i64);
    }
    if query.with_point {
        reply_point(out, Point::from_score(found.score));
    }
}

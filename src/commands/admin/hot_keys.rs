//! `HOTKEYS`. Every shard is held.

use crate::base::integer::parse_i64;
use crate::base::{clock, system};
use crate::commands::prelude::*;
use crate::server::report::field;
use crate::server::watch::hot_keys::{self, Metrics, Plan, Survey, Tally};

const LAST_SLOT: i64 = 16383;

fn is_running(ctx: &Ctx) -> bool {
    hot_keys::review(ctx.server, ctx.db.now_ms(), false)
}

fn bounded(text: &[u8], most: i64, refusal: &'static str) -> Result<u64> {
    let number = parse_i64(text).filter(|number| (1..=most).contains(number));
    Ok(number.ok_or(Error::new(refusal))? as u64)
}

pub fn start(ctx: &mut Ctx, mut args: Args) -> Result {
    if is_running(ctx) {
        return Err(Error::new("ERR hotkey tracking session already in progress"));
    }
    let (metrics, started_ms) = (metrics(&mut args)?, ctx.db.now_ms());
    let mut plan = Plan { metrics, count: 10, sample_ratio: 1, started_ms, end_ms: u64::MAX };
    while let Some(option) = args.optional() {
        let value = args.optional().ok_or(Error::SYNTAX)?;
        if is(option, "count") {
            plan.count = bounded(value, 64, "ERR COUNT must be between 1 and 64")? as usize;
        } else if is(option, "duration") {
            let seconds = bounded(value, 1_000_000, "ERR DURATION must be between 1 and 1000000")?;
            plan.end_ms = started_ms + seconds * 1000;
        } else if is(option, "sample") {
            plan.sample_ratio =
                bounded(value, i32::MAX.into(), "ERR SAMPLE ratio must be positive")?;
        } else if is(option, "slots") {
            return Err(Error::new(match ctx.db.settings().cluster_enabled {
                true => "ERR the SLOTS option of HOTKEYS is unsupported by Sherd",
                false => "ERR SLOTS parameter cannot be used in non-cluster mode",
            }));
        } else {
            return Err(Error::SYNTAX);
        }
    }
    hot_keys::restart(ctx.server, Some(plan));
    ctx.out.ok();
    Ok(())
}

fn metrics(args: &mut Args) -> Result<Metrics<bool>> {
    let count = args.keyword("metrics").then(|| args.optional()).flatten();
    let count = count.ok_or(Error::new("ERR METRICS parameter is required"))?;
    let count = bounded(count, 2, "ERR METRICS count must be > 0 and <= 2")?;
    let too_few = || Error::new("ERR METRICS count does not match number of metric types provided");
    let words: Vec<_> =
        (0..count).map(|_| args.optional().ok_or_else(too_few)).collect::<Result<_>>()?;
    let times = ["cpu", "net"].map(|name| words.iter().filter(|word| is(word, name)).count());
    match times {
        [0, 0] => Err(Error::new("ERR METRICS no valid metrics passed. Supported: CPU|NET")),
        [2, _] => Err(Error::new("ERR METRICS CPU defined more than once!")),
        [_, 2] => Err(Error::new("ERR METRICS NET defined more than once!")),
        _ => Ok(times.map(|times| times == 1)),
    }
}

pub fn stop(ctx: &mut Ctx, _: Args) -> Result {
    if hot_keys::review(ctx.server, ctx.db.now_ms(), true) {
        ctx.out.ok()
    } else {
        ctx.out.null()
    }
    Ok(())
}

pub fn reset(ctx: &mut Ctx, _: Args) -> Result {
    if is_running(ctx) {
        return Err(Error::new("ERR hotkey tracking session in progress, stop tracking first"));
    }
    hot_keys::restart(ctx.server, None);
    ctx.out.ok();
    Ok(())
}

pub fn get(ctx: &mut Ctx, _: Args) -> Result {
    let (is_running, server) = (is_running(ctx), ctx.server);
    let Some(Survey { plan, cpu_seconds: (before, after) }) = *server.watch.hot_keys.lock() else {
        ctx.out.null();
        return Ok(());
    };
    let (after, [cpu, net]) = (after.unwrap_or_else(system::cpu_seconds), plan.metrics);
    let total = |of: fn(&Tally) -> u64| server.stats.iter().map(|s| of(&s.hot_keys.lock())).sum();
    let elapsed_ms = plan.end_ms.min(ctx.db.now_ms()).saturating_sub(plan.started_ms);
    let figures = [
        ("all-commands-all-slots-us", true, clock::ticks_to_us(total(|tally| tally.all[0]))),
        ("net-bytes-all-commands-all-slots", true, total(|tally| tally.all[1])),
        ("collection-start-time-unix-ms", true, plan.started_ms),
        ("collection-duration-ms", true, elapsed_ms),
        ("total-cpu-time-user-ms", cpu, ((after.1 - before.1) * 1e3) as u64),
        ("total-cpu-time-sys-ms", cpu, ((after.0 - before.0) * 1e3) as u64),
        ("total-net-bytes", net, total(|tally| tally.sampled[1])),
    ];
    let (out, figures) = (&mut *ctx.out, figures.iter().filter(|figure| figure.1));
    out.array(1);
    out.map(3 + figures.clone().count() + usize::from(cpu) + usize::from(net));
    out.bulk("tracking-active");
    out.flag(is_running);
    out.bulk("sample-ratio");
    out.int(plan.sample_ratio as i64);
    out.bulk("selected-slots");
    out.array(1);
    out.array(2);
    [0, LAST_SLOT].into_iter().for_each(|slot| out.int(slot));
    for &(name, _, value) in figures {
        out.bulk(name);
        out.int(value as i64);
    }
    for metric in (0..2).filter(|&metric| plan.metrics[metric]) {
        let top = hot_keys::top(server, metric, plan.count);
        out.bulk(["by-cpu-time-us", "by-net-bytes"][metric]);
        out.array(2 * top.len());
        for (key, weight) in top {
            out.bulk(key);
            out.int(if metric == 0 { clock::ticks_to_us(weight) } else { weight } as i64);
        }
    }
    Ok(())
}

pub fn info(ctx: &Ctx, lines: &mut String) {
    if ctx.server.watch.hot_keys.lock().is_some() {
        field(lines, "hotkeys-tracking-active", u8::from(is_running(ctx)));
    }
}

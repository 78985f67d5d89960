//! `LATENCY`, and the percentiles of `INFO`.

use std::fmt::Write;

use crate::base::clock;
use crate::commands::prelude::*;
use crate::server::Server;
use crate::server::histogram::Cumulative;
use crate::server::report::field;
use crate::server::table::{Spec, specs};
use crate::server::watch::spikes::{Sample, Series};

const GRAPH_COLUMNS: usize = 80;
const GRAPH_ROWS: u64 = 4;

fn durations(server: &Server, spec: &Spec) -> Cumulative {
    Cumulative::of(server.stats.iter().map(|stats| &stats.commands[spec.id].durations))
}

fn tracked<'a>(ctx: &Ctx) -> &'a [Spec] {
    if ctx.db.settings().latency_tracking { specs() } else { &[] }
}

pub fn info(ctx: &Ctx, lines: &mut String) {
    let percentiles = &ctx.db.settings().latency_tracking_info_percentiles.0;
    for spec in tracked(ctx).iter().filter(|_| !percentiles.is_empty()) {
        let durations = durations(ctx.server, spec);
        if durations.calls() != 0 {
            let us = |percent| durations.percentile_ticks(percent) as f64 / clock::ticks_per_us();
            let values =
                percentiles.iter().map(|&percent| format!("p{percent}={:.3}", us(percent)));
            let name = format_args!("latency_percentiles_usec_{}", spec.name);
            field(lines, name, values.collect::<Vec<_>>().join(","));
        }
    }
}

/// A container's name stands for all its subcommands.
pub fn histogram(ctx: &mut Ctx, mut args: Args) -> Result {
    let (names, start, mut count) = (args.rest(), ctx.out.defer(), 0);
    let is_asked = |spec: &&Spec| {
        let container = spec.name.split('|').next().unwrap_or_default();
        names.is_empty() || names.iter().any(|name| is(name, spec.name) || is(name, container))
    };
    for spec in tracked(ctx).iter().filter(is_asked) {
        let durations = durations(ctx.server, spec);
        let bound_us =
            |ticks| ((ticks as f64 / clock::ticks_per_us()).ceil() as u64).next_power_of_two();
        let mut steps: Vec<_> =
            durations.0.iter().rev().map(|step| (bound_us(step.0), step.1)).collect();
        steps.dedup_by_key(|step| step.0);
        if steps.is_empty() {
            continue;
        }
        count += 1;
        ctx.out.bulk(spec.name);
        ctx.out.map(2);
        ctx.out.bulk("calls");
        ctx.out.int(durations.calls() as i64);
        ctx.out.bulk("histogram_usec");
        ctx.out.map(steps.len());
        steps.iter().rev().flat_map(|step| [step.0, step.1]).for_each(|n| ctx.out.int(n as i64));
    }
    ctx.out.finish(start, Reply::map, count);
    Ok(())
}

pub fn latest(ctx: &mut Ctx, _: Args) -> Result {
    let spikes = ctx.server.watch.spikes.lock();
    ctx.out.array(spikes.len());
    for (event, Series { samples, worst_ms }) in spikes.iter() {
        let Sample { unix_seconds, ms } = samples[samples.len() - 1];
        ctx.out.array(4);
        ctx.out.bulk(event);
        [unix_seconds, ms, *worst_ms].into_iter().for_each(|figure| ctx.out.int(figure as i64));
    }
    Ok(())
}

pub fn history(ctx: &mut Ctx, mut args: Args) -> Result {
    let (event, spikes) = (String::from_utf8_lossy(args.next()?), ctx.server.watch.spikes.lock());
    let samples = spikes.get(&*event).into_iter().flat_map(|series| &series.samples);
    ctx.out.array(samples.clone().count());
    for sample in samples {
        ctx.out.array(2);
        ctx.out.int(sample.unix_seconds as i64);
        ctx.out.int(sample.ms as i64);
    }
    Ok(())
}

pub fn reset(ctx: &mut Ctx, mut args: Args) -> Result {
    let (events, mut spikes) = (args.rest(), ctx.server.watch.spikes.lock());
    let is_named = |event: &&str, _: &mut Series| {
        events.is_empty() || events.iter().any(|name| is(name, event))
    };
    ctx.out.count(spikes.extract_if(.., is_named).count());
    Ok(())
}

/// A bar for each of the latest samples, over its age written downwards.
pub fn graph(ctx: &mut Ctx, mut args: Args) -> Result {
    let (event, spikes) = (String::from_utf8_lossy(args.next()?), ctx.server.watch.spikes.lock());
    let missing = || Error::from_text(format!("ERR No samples available for event '{event}'"));
    let Series { samples, worst_ms } = spikes.get(&*event).ok_or_else(missing)?;
    let (low, high) =
        samples.iter().fold((u64::MAX, 0), |(low, high), s| (s.ms.min(low), s.ms.max(high)));
    let mut text =
        format!("{event} - high {high} ms, low {low} ms (all time high {worst_ms} ms)\n");
    text += &"-".repeat(GRAPH_COLUMNS);
    let shown = || samples.iter().skip(samples.len().saturating_sub(GRAPH_COLUMNS));
    for row in (0..GRAPH_ROWS).rev() {
        let height = |sample: &Sample| (sample.ms - low) * (GRAPH_ROWS - 1) / (high - low).max(1);
        text.push('\n');
        text.extend(
            shown().map(|sample| [' ', '#', '|'][(height(sample).cmp(&row) as i8 + 1) as usize]),
        );
    }
    let ages =
        shown().map(|sample| match (ctx.db.now_ms() / 1000).saturating_sub(sample.unix_seconds) {
            seconds @ ..60 => format!("{seconds}s"),
            seconds @ ..3600 => format!("{}m", seconds / 60),
            seconds @ ..86_400 => format!("{}h", seconds / 3600),
            seconds => format!("{}d", seconds / 86_400),
        });
    let ages: Vec<_> = ages.map(|age| format!(" {age}")).collect();
    for row in 0..ages.iter().map(String::len).max().unwrap_or(0) {
        text.push('\n');
        text.extend(ages.iter().map(|age| age.chars().nth(row).unwrap_or(' ')));
    }
    ctx.out.verbatim(text + "\n");
    Ok(())
}

pub fn doctor(ctx: &mut Ctx, _: Args) -> Result {
    let (spikes, mut text) = (ctx.server.watch.spikes.lock(), String::new());
    for (event, Series { samples, worst_ms }) in spikes.iter() {
        let mean_ms = samples.iter().map(|sample| sample.ms).sum::<u64>() / samples.len() as u64;
        let advice = match *event {
            "command" => "SLOWLOG GET names the commands, and HOTKEYS their keys.",
            "fast-command" => "These do little, so other programs probably keep a core busy.",
            "expire-cycle" | "eviction-cycle" => "Many keys, or large ones, went at once.",
            _ => "The disk is slow, or busy with other work.",
        };
        let count = samples.len();
        let _ = writeln!(
            text,
            "{event}: {count} latency spikes, {mean_ms} ms on average and {worst_ms} ms at worst. {advice}"
        );
    }
    if text.is_empty() {
        text += match ctx.db.settings().latency_monitor_threshold_ms {
            0 => "The latency monitor is off. Set latency-monitor-threshold to turn it on.\n",
            _ => "No latency spike has been seen.\n",
        };
    }
    ctx.out.verbatim(text);
    Ok(())
}

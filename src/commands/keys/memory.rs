//! `MEMORY`: what a key takes, and what the allocator holds.

use std::fmt::Write;

use crate::base::memory::{self, Usage};
use crate::base::system;
use crate::commands::prelude::*;
use crate::config::Settings;
use crate::keyspace::Shard;

/// Less than this is not worth a diagnosis.
const NOTABLE_BYTES: usize = 10 << 20;

pub fn usage(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    // The size is not estimated from samples, so their number only has to be valid.
    while !args.is_empty() {
        if !args.keyword("samples") || args.i64()? < 0 {
            return Err(Error::SYNTAX);
        }
    }
    match ctx.db.peek(key) {
        Some(entry) => ctx.out.count(entry.size_bytes()),
        None => ctx.out.null(),
    }
    Ok(())
}

pub fn stats(ctx: &mut Ctx, _: Args) -> Result {
    let usage = memory::usage();
    let figures = [
        ("peak.allocated", memory::peak_bytes()),
        ("total.allocated", memory::used_bytes()),
        ("keys.count", ctx.db.shards().map(Shard::total_keys).sum()),
        ("allocator.allocated", usage.allocated),
        ("allocator.active", usage.active),
        ("allocator.resident", usage.resident),
        ("allocator-fragmentation.bytes", usage.holes),
        ("allocator-rss.bytes", usage.resident - usage.active),
    ];
    ctx.out.map(figures.len());
    for (name, value) in figures {
        ctx.out.bulk(name);
        ctx.out.count(value);
    }
    Ok(())
}

pub fn purge(ctx: &mut Ctx, _: Args) -> Result {
    memory::release_now();
    ctx.out.ok();
    Ok(())
}

pub fn malloc_stats(ctx: &mut Ctx, _: Args) -> Result {
    let (usage, mut text) = (memory::usage(), String::new());
    for (figure, meaning) in [
        (usage.arenas, "arenas"),
        (usage.allocated, "bytes allocated"),
        (usage.system, "bytes of those in the system's allocator"),
        (memory::dead_bytes(), "bytes of those in values that no key leads to"),
        (usage.active, "bytes in pages that are in use"),
        (usage.holes, "bytes of those in holes"),
        (usage.resident, "bytes resident"),
        (usage.mapped, "bytes mapped"),
    ] {
        writeln!(text, "{figure:>15} {meaning}").expect("a string takes any text");
    }
    ctx.out.verbatim(text);
    Ok(())
}

pub fn doctor(ctx: &mut Ctx, _: Args) -> Result {
    let findings = diagnose(ctx.db.settings(), memory::usage());
    let report = match findings.is_empty() {
        true => "No memory problem was found.\n".into(),
        false => findings.iter().map(|finding| format!("* {finding}\n")).collect::<String>(),
    };
    ctx.out.verbatim(report);
    Ok(())
}

fn diagnose(settings: &Settings, usage: Usage) -> Vec<String> {
    if usage.arenas == 0 {
        return vec!["An embedded server has its host's allocator, and cannot examine it.".into()];
    }
    let holes_advice = match settings.activedefrag {
        true => "Compaction works on them as the active-defrag settings allow.",
        false => "CONFIG SET activedefrag yes wins them back.",
    };
    let outside = system::resident_bytes().unwrap_or(0).saturating_sub(usage.resident);
    let suspects = [
        (usage.holes, "are holes between values.", holes_advice),
        (usage.resident - usage.active, "are free pages.", "MEMORY PURGE gives them back at once."),
        (
            memory::dead_bytes(),
            "are deleted values.",
            "They wait to be freed, or for a snapshot that still needs them.",
        ),
        (
            memory::exempt_bytes(),
            "wait for a disk or a replica.",
            "INFO persistence and INFO replication show which is behind.",
        ),
        (
            outside.saturating_sub(2 * NOTABLE_BYTES),
            "are resident outside the allocator, beyond the program itself.",
            "Transparent huge pages that are set to 'always' can do that.",
        ),
        (
            memory::peak_bytes().saturating_sub(usage.allocated + usage.allocated / 2),
            "of the peak were beyond one and a half times the present use.",
            "The machine should have room for another such peak.",
        ),
    ];
    let notable = suspects.iter().filter(|it| it.0 > NOTABLE_BYTES.max(usage.allocated / 10));
    notable.map(|(bytes, what, advice)| format!("{} MB {what} {advice}", bytes >> 20)).collect()
}

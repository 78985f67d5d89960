//! The fields of `INFO` about the allocator, compaction and values that wait to be freed.

use crate::base::{memory, system};
use crate::commands::prelude::*;
use crate::keyspace::garbage_counts;
use crate::server::report::field;

pub fn memory(ctx: &Ctx, lines: &mut String) {
    let usage = memory::usage();
    if usage.allocated != 0 {
        field(lines, "allocator_allocated", usage.allocated);
        field(lines, "allocator_active", usage.active);
        field(lines, "allocator_resident", usage.resident);
        // Pages go back at once, never lazily.
        field(lines, "allocator_muzzy", 0);
        let steps = [
            ("allocator_frag", Some(usage.allocated + usage.holes), usage.allocated),
            ("allocator_rss", Some(usage.resident), usage.active),
            ("rss_overhead", system::resident_bytes(), usage.resident),
        ];
        for (name, whole, part) in steps {
            let Some(whole) = whole else { continue };
            let ratio = whole as f64 / part as f64;
            field(lines, format_args!("{name}_ratio"), format_args!("{ratio:.2}"));
            field(lines, format_args!("{name}_bytes"), whole as i64 - part as i64);
        }
    }
    field(lines, "active_defrag_running", ctx.server.memory().compaction.lock().effort);
    let (waiting, freed) = garbage_counts();
    field(lines, "lazyfree_pending_objects", waiting);
    field(lines, "lazyfreed_objects", freed);
}

pub fn stats(ctx: &Ctx, lines: &mut String) {
    let progress = ctx.server.memory().compaction.lock();
    field(lines, "active_defrag_hits", progress.totals.moved_blocks);
    field(lines, "active_defrag_misses", progress.totals.kept_blocks);
    field(lines, "active_defrag_key_hits", progress.totals.moved_keys);
    field(lines, "active_defrag_key_misses", progress.totals.kept_keys);
    field(lines, "total_active_defrag_time", progress.totals.us / 1000);
    field(lines, "current_active_defrag_time", progress.pass_us / 1000);
}

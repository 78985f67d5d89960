//! `ACL LOG`.

use crate::base::clock;
use crate::commands::prelude::*;
use crate::server::denials::{Entry, Refusal};

const DEFAULT_SHOWN_ENTRIES: i64 = 10;

pub fn log(ctx: &mut Ctx, mut args: Args) -> Result {
    if args.len() > 1 {
        return Err(misused(args));
    }
    let entries = &mut ctx.server.denials.lock().entries;
    if args.keyword("reset") {
        entries.clear();
        ctx.out.ok();
        return Ok(());
    }
    let wanted = if args.is_empty() { DEFAULT_SHOWN_ENTRIES } else { args.i64()? };
    let shown = entries.iter().take(usize::try_from(wanted).unwrap_or(0));
    ctx.out.array(shown.len());
    let now_ms = clock::unix_ms();
    shown.for_each(|entry| write_entry(ctx.out, entry, now_ms));
    Ok(())
}

fn write_entry(out: &mut Reply, entry: &Entry, now_ms: u64) {
    let Refusal { reason, context, object, user } = &entry.refusal;
    out.map(10);
    out.bulk("count");
    out.count(entry.count);
    for (name, text) in [
        ("reason", reason.name().as_bytes()),
        ("context", context.as_bytes()),
        ("object", object),
        ("username", user),
    ] {
        out.bulk(name);
        out.bulk(text);
    }
    out.bulk("age-seconds");
    out.double(now_ms.saturating_sub(entry.updated_ms) as f64 / 1000.0);
    out.bulk("client-info");
    out.bulk(&entry.client);
    for (name, number) in [
        ("entry-id", entry.id as i64),
        ("timestamp-created", entry.created_ms as i64),
        ("timestamp-last-updated", entry.updated_ms as i64),
    ] {
        out.bulk(name);
        out.int(number);
    }
}

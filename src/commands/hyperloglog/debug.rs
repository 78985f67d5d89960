//! The commands with which test suites look inside counters.

use super::{counter, edit};
use crate::collections::hyperloglog::{self, Run, Union};
use crate::commands::prelude::*;

pub fn pfdebug(ctx: &mut Ctx, mut args: Args) -> Result {
    let (subcommand, key) = (args.next()?, args.next()?);
    if is(subcommand, "simd") {
        // As from a Redis without vector instructions.
        if !is(key, "on") && !is(key, "off") {
            return Err(Error::new("ERR Argument must be ON or OFF"));
        }
        ctx.out.simple("disabled");
        return Ok(());
    }
    let mut place = ctx.db.open(key);
    let stored =
        counter(place.string()?.ok_or(Error::new("ERR The specified key does not exist"))?)?;
    if is(subcommand, "encoding") {
        ctx.out.simple(if stored.is_dense() { "dense" } else { "sparse" });
    } else if is(subcommand, "decode") {
        let runs = stored.runs().ok_or(Error::new("ERR HLL encoding is not sparse"))?;
        ctx.out.bulk(runs.map(spell).collect::<Vec<_>>().join(" "));
    } else if is(subcommand, "todense") || is(subcommand, "getreg") {
        let (mut counter, mut union) = (edit(&mut place)?, Union::default());
        let converted = counter.make_dense()?;
        if is(subcommand, "todense") {
            ctx.out.flag(converted);
        } else {
            union.add(&counter)?;
            ctx.out.array(union.registers().len());
            union.registers().iter().for_each(|&value| ctx.out.int(value.into()));
        }
        if converted {
            place.changed(Event::SILENT);
        }
    } else {
        return Err(Error::quoting("ERR Unknown PFDEBUG subcommand '", subcommand, "'"));
    }
    Ok(())
}

fn spell(Run { value, len, is_long }: Run) -> String {
    match value {
        0 if is_long => format!("Z:{len}"),
        0 => format!("z:{len}"),
        _ => format!("v:{value},{len}"),
    }
}

pub fn pfselftest(ctx: &mut Ctx, _: Args) -> Result {
    hyperloglog::self_test().map_err(|check| Error::from_text(format!("TESTFAILED {check}")))?;
    ctx.out.ok();
    Ok(())
}
